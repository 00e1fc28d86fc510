//! The web port, on reqwest. Each request has a client of its own, which uses no proxy and follows no redirect.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result, anyhow, ensure};
use async_trait::async_trait;
use nocturne_protocol::{Code, ports::Web};
use reqwest::{Client, ClientBuilder, RequestBuilder, Url, header, redirect};
use tokio::net::lookup_host;
use tokio_rustls::rustls::{DEFAULT_VERSIONS, SupportedProtocolVersion};

use crate::tls;

pub struct HttpClient;

#[async_trait(?Send)]
impl Web for HttpClient {
    async fn addresses(&self, url: &str) -> nocturne_protocol::Result<Vec<IpAddr>> {
        resolve(url).await.map_err(unreachable)
    }

    async fn get(&self, url: &str, address: IpAddr, limit: usize) -> nocturne_protocol::Result<String> {
        get_from(url, address, limit).await.map_err(unreachable)
    }

    async fn exchange(
        &self,
        url: &str,
        json: Option<String>,
        limit: usize,
    ) -> nocturne_protocol::Result<(u16, String)> {
        exchange(url, json, limit).await.map_err(unreachable)
    }
}

/// It reads the URL as reqwest will, so a host that is an IP address in any spelling is checked as that address.
async fn resolve(url: &str) -> Result<Vec<IpAddr>> {
    let url = parse(url)?;
    let addresses = lookup_host((host_of(&url)?.trim_matches(['[', ']']), 0)).await?;
    Ok(addresses.map(|address| address.ip()).collect())
}

async fn get_from(url: &str, address: IpAddr, limit: usize) -> Result<String> {
    let url = parse(url)?;
    // Port 0 stands for the URL's own.
    let client = client(DEFAULT_VERSIONS)?.resolve(host_of(&url)?, SocketAddr::new(address, 0)).build()?;
    let (status, body) = send(client.get(url), limit).await?;
    ensure!(status == 200, "it answered with status {status}");
    Ok(body)
}

async fn exchange(url: &str, json: Option<String>, limit: usize) -> Result<(u16, String)> {
    let client = client(tls::TLS_1_3_ONLY)?.build()?;
    let request = match json {
        Some(json) => client.post(parse(url)?).header(header::CONTENT_TYPE, "application/json").body(json),
        None => client.get(parse(url)?),
    };
    send(request, limit).await
}

fn parse(url: &str) -> Result<Url> {
    let url = Url::parse(url)?;
    ensure!(matches!(url.scheme(), "http" | "https"), "it is no HTTP URL");
    Ok(url)
}

fn host_of(url: &Url) -> Result<&str> {
    url.host_str().context("it names no host")
}

fn client(versions: &[&'static SupportedProtocolVersion]) -> Result<ClientBuilder> {
    let builder = Client::builder().tls_backend_preconfigured(tls::client_config(versions)?);
    Ok(builder.no_proxy().redirect(redirect::Policy::none()))
}

/// Returns the status and the body.
async fn send(request: RequestBuilder, limit: usize) -> Result<(u16, String)> {
    // reqwest's own message only repeats the URL.
    let mut response = request.send().await.map_err(|error| anyhow!("{}", anyhow!(error).root_cause()))?;
    let problem = || format!("its answer is cut off, or over {limit} bytes");
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.with_context(problem)? {
        ensure!(body.len() + chunk.len() <= limit, problem());
        body.extend_from_slice(&chunk);
    }
    Ok((response.status().as_u16(), String::from_utf8_lossy(&body).into()))
}

fn unreachable(error: anyhow::Error) -> nocturne_protocol::Error {
    Code::Unreachable.error(error.to_string())
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::TcpListener,
    };

    use super::*;

    #[tokio::test]
    async fn a_get_goes_to_the_address_that_was_checked_and_not_where_the_name_leads() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://unresolvable.invalid:{}/", listener.local_addr().unwrap().port());
        let answer = async {
            let (mut stream, _) = listener.accept().await.unwrap();
            _ = stream.read(&mut [0; 1024]).await.unwrap();
            stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok").await.unwrap();
        };
        let (body, ()) = tokio::join!(HttpClient.get(&url, Ipv4Addr::LOCALHOST.into(), 2), answer);
        assert_eq!(body.unwrap(), "ok");
    }

    #[tokio::test]
    async fn an_ip_address_in_any_spelling_resolves_to_itself() {
        for url in ["http://127.0.0.1/", "http://0x7f.1/", "http://2130706433/"] {
            assert_eq!(HttpClient.addresses(url).await.unwrap(), [Ipv4Addr::LOCALHOST], "{url}");
        }
    }
}
