//! The web port: one request on one connection, with no proxy and no redirect.

use std::net::IpAddr;

use crate::tls;
use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use axum::{
    body::{Body, to_bytes},
    http::{Request, Response, Uri, header},
};
use hyper::{
    body::Incoming,
    client::conn::{http1, http2},
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use nocturne_protocol::{Code, ports::Web};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpStream, lookup_host},
};
use tokio_rustls::rustls::{DEFAULT_VERSIONS, SupportedProtocolVersion};

pub struct Hyper;

#[async_trait(?Send)]
impl Web for Hyper {
    async fn addresses(&self, url: &str) -> nocturne_protocol::Result<Vec<IpAddr>> {
        let look_up = async {
            let Target { host, port, .. } = Target::read(url)?;
            Ok(lookup_host((host, port)).await?.map(|address| address.ip()).collect())
        };
        look_up.await.map_err(unreachable)
    }

    async fn get(&self, url: &str, address: IpAddr, limit: usize) -> nocturne_protocol::Result<String> {
        let fetch = async {
            let target = Target::read(url)?;
            let stream = TcpStream::connect((address, target.port)).await?;
            let (status, body) = target.ask(stream, DEFAULT_VERSIONS, None, limit).await?;
            ensure!(status == 200, "it answered with status {status}");
            Ok(body)
        };
        fetch.await.map_err(unreachable)
    }

    async fn exchange(
        &self,
        url: &str,
        json: Option<String>,
        limit: usize,
    ) -> nocturne_protocol::Result<(u16, String)> {
        let fetch = async {
            let target = Target::read(url)?;
            let stream = TcpStream::connect((target.host.as_str(), target.port)).await?;
            target.ask(stream, tls::LATEST_ONLY, json, limit).await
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

    async fn ask(
        &self,
        stream: TcpStream,
        versions: &[&'static SupportedProtocolVersion],
        json: Option<String>,
        limit: usize,
    ) -> Result<(u16, String)> {
        stream.set_nodelay(true)?;
        if !self.is_secure {
            return self.ask_by_http_1(stream, json, limit).await;
        }
        let stream = tls::connector(versions)?.connect(self.host.clone().try_into()?, stream).await?;
        if stream.get_ref().1.alpn_protocol() != Some(tls::HTTP_2) {
            return self.ask_by_http_1(stream, json, limit).await;
        }
        let (mut sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
        let request = request(Request::builder().uri(&self.uri), json)?;
        let answer = async move { read(sender.send_request(request).await?, limit).await };
        tokio::try_join!(answer, async { Ok(connection.await?) }).map(|(answer, ())| answer)
    }

    async fn ask_by_http_1(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        json: Option<String>,
        limit: usize,
    ) -> Result<(u16, String)> {
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        let head = Request::builder()
            .uri(self.uri.path_and_query().map_or("/", |path| path.as_str()))
            .header(header::HOST, self.uri.authority().map_or("", |host| host.as_str()));
        let answer = async move { read(sender.send_request(request(head, json)?).await?, limit).await };
        tokio::try_join!(answer, async { Ok(connection.await?) }).map(|(answer, ())| answer)
    }
}

fn request(head: axum::http::request::Builder, json: Option<String>) -> Result<Request<Body>> {
    Ok(match json {
        Some(json) => head.method("POST").header(header::CONTENT_TYPE, "application/json").body(json.into())?,
        None => head.body(Body::empty())?,
    })
}

async fn read(response: Response<Incoming>, limit: usize) -> Result<(u16, String)> {
    let (status, body) = (response.status().as_u16(), to_bytes(Body::new(response.into_body()), limit).await);
    let body = body.with_context(|| format!("its answer is cut off, or over {limit} bytes"))?;
    Ok((status, String::from_utf8_lossy(&body).into()))
}

fn unreachable(error: anyhow::Error) -> nocturne_protocol::Error {
    Code::Unreachable.error(error.to_string())
}
