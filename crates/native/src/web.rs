//! The web port: one GET to one address, with no proxy and no redirect.

use std::net::IpAddr;

use crate::tls;
use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use axum::{
    body::{Body, to_bytes},
    http::{Request, StatusCode, Uri, header},
};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use nocturne_core::{Code, ports::Web};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpStream, lookup_host},
};

pub struct Hyper;

#[async_trait(?Send)]
impl Web for Hyper {
    async fn addresses(&self, url: &str) -> nocturne_core::Result<Vec<IpAddr>> {
        let look_up = async {
            let Target { host, port, .. } = Target::read(url)?;
            Ok(lookup_host((host, port)).await?.map(|address| address.ip()).collect())
        };
        look_up.await.map_err(unreachable)
    }

    async fn get(&self, url: &str, address: IpAddr, limit: usize) -> nocturne_core::Result<String> {
        let fetch = async {
            let Target { uri, host, port, is_secure } = Target::read(url)?;
            let stream = TcpStream::connect((address, port)).await?;
            if !is_secure {
                return exchange(stream, &uri, limit).await;
            }
            exchange(tls::connector()?.connect(host.try_into()?, stream).await?, &uri, limit).await
        };
        fetch.await.map_err(unreachable)
    }
}

struct Target {
    uri: Uri,
    host: String,
    port: u16,
    is_secure: bool,
}

impl Target {
    fn read(url: &str) -> Result<Self> {
        let uri: Uri = url.parse()?;
        let is_secure = uri.scheme_str() == Some("https");
        ensure!(is_secure || uri.scheme_str() == Some("http"), "it is no HTTP URL");
        let host = uri.host().context("it names no host")?.trim_matches(['[', ']']).to_owned();
        Ok(Self { port: uri.port_u16().unwrap_or(if is_secure { 443 } else { 80 }), uri, host, is_secure })
    }
}

async fn exchange(stream: impl AsyncRead + AsyncWrite + Unpin, uri: &Uri, limit: usize) -> Result<String> {
    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
    let answer = async move {
        let request = Request::get(uri.path_and_query().map_or("/", |path| path.as_str()));
        let request =
            request.header(header::HOST, uri.authority().map_or("", |host| host.as_str())).body(Body::empty())?;
        let response = sender.send_request(request).await?;
        ensure!(response.status() == StatusCode::OK, "it answered with status {}", response.status().as_u16());
        let body = to_bytes(Body::new(response.into_body()), limit).await;
        Ok(String::from_utf8_lossy(&body.with_context(|| format!("its answer is cut off, or over {limit} bytes"))?)
            .into())
    };
    tokio::try_join!(answer, async { Ok(connection.await?) }).map(|(body, ())| body)
}

fn unreachable(error: anyhow::Error) -> nocturne_core::Error {
    Code::Unreachable.error(error.to_string())
}
