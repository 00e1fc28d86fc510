//! Opens the server's ports, and works out the addresses that others reach them at.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use nocturne_core::server::{ElmnetConfig, http::Dashboard};
use nocturne_protocol::ports::Address;
use tokio::net::TcpListener;
use tokio_rustls::{TlsAcceptor, rustls::ServerConfig};

use crate::{elmnet, home::expand, tls};

#[derive(clap::Args)]
#[group(id = "listening")]
pub struct Options {
    /// The interface to listen on; 0.0.0.0 for all
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The port for HTTP and WebSocket; 0 picks a free one
    #[arg(long, default_value_t = 9090)]
    port: u16,
    /// A second port, for plain TCP from other nocturned servers; 0 picks a free one
    #[arg(long, value_name = "PORT")]
    tcp_port: Option<u16>,
    /// A port for Elmnet, which needs --tls-cert unless it is on loopback; 0 picks a free one
    #[arg(long, value_name = "PORT")]
    elmnet_port: Option<u16>,
    /// How far the time of an Elmnet message can be off
    #[arg(long, value_name = "SECONDS", default_value_t = 300, value_parser = clap::value_parser!(u64).range(1..=3600))]
    elmnet_window: u64,
    /// The address that others reach this server at, if that differs, as behind a proxy
    #[arg(long, value_name = "URL")]
    public_url: Option<Address>,
    /// Serve HTTPS and wss with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Serve the dashboard over plain HTTP beyond this machine, where anyone on the network can take a browser's keys
    #[arg(long)]
    insecure_dashboard: bool,
}

pub struct Listeners {
    pub http: TcpListener,
    pub tls: Option<TlsAcceptor>,
    pub dashboard: Dashboard,
    pub tcp: Option<TcpListener>,
    pub elmnet: Option<elmnet::ElmnetPort>,
    /// Where others reach this server. The first is a WebSocket address.
    pub addresses: Vec<Address>,
}

impl Options {
    pub async fn listen(&self) -> Result<Listeners> {
        ensure!(
            self.public_url.as_ref().is_none_or(Address::is_websocket),
            "--public-url must be an http or https URL"
        );
        let tls = match (&self.tls_cert, &self.tls_key) {
            (Some(cert), Some(key)) => Some(tls::server_config(&expand(cert.clone())?, &expand(key.clone())?)?),
            _ => None,
        };
        let http = self.bind(self.port, "--port").await?;
        let mut addresses = match &self.public_url {
            Some(public) => vec![public.with_peer(None)],
            None => self.addresses_of(http.local_addr()?, if tls.is_some() { "wss" } else { "ws" })?,
        };
        let mut tcp = None;
        if let Some(port) = self.tcp_port {
            let listener = self.bind(port, "--tcp-port").await?;
            let port = listener.local_addr()?.port();
            tcp = Some(listener);
            addresses =
                addresses.into_iter().flat_map(|address| [address.clone(), address.with_tcp_port(port)]).collect();
        }
        let elmnet = match (self.elmnet_port, addresses.first()) {
            (Some(port), Some(address)) => Some(self.listen_for_elmnet(port, address, tls.as_ref()).await?),
            _ => None,
        };
        let dashboard = self.dashboard();
        if dashboard != Dashboard::Everywhere && !addresses.iter().all(Address::is_loopback) {
            tracing::info!(
                "agents can connect, but other machines get no dashboard over plain HTTP; for that, give --tls-cert, an \
                 https --public-url or --insecure-dashboard"
            );
        }
        Ok(Listeners { http, tls: tls.map(tls::http_acceptor), dashboard, tcp, elmnet, addresses })
    }

    fn dashboard(&self) -> Dashboard {
        if self.insecure_dashboard || self.tls_cert.is_some() {
            return Dashboard::Everywhere;
        }
        match &self.public_url {
            Some(public) if public.http_url().starts_with("https:") => Dashboard::Everywhere,
            Some(public) if !public.is_loopback() => Dashboard::Nowhere,
            _ => Dashboard::OnLoopback,
        }
    }

    async fn listen_for_elmnet(
        &self,
        port: u16,
        own: &Address,
        tls: Option<&ServerConfig>,
    ) -> Result<elmnet::ElmnetPort> {
        let listener = self.bind(port, "--elmnet-port").await?;
        let bound = listener.local_addr()?;
        ensure!(
            tls.is_some() || bound.ip().is_loopback(),
            "beyond loopback, Elmnet needs TLS; give --tls-cert and --tls-key"
        );
        let address = own.with_tcp_port(bound.port()).socket_url().replace("tcp://", "");
        let terms = ElmnetConfig { is_local: tls.is_none(), window: Duration::from_secs(self.elmnet_window), address };
        Ok(elmnet::ElmnetPort { listener, tls: tls.map(|config| Arc::new(config.clone()).into()), terms })
    }

    async fn bind(&self, port: u16, flag: &str) -> Result<TcpListener> {
        let listener = TcpListener::bind((self.host_without_brackets(), port)).await;
        listener.with_context(|| format!("could not listen on {}:{port}; choose another --host or {flag}", self.host))
    }

    fn host_without_brackets(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }

    /// A server that is bound to every interface has an address for each. Loopback comes last, since other machines
    /// cannot use it.
    fn addresses_of(&self, bound: SocketAddr, scheme: &str) -> Result<Vec<Address>> {
        // A certificate is valid for the name, and not for its IP address.
        if scheme == "wss" && self.host_without_brackets().parse::<IpAddr>().is_err() {
            return Ok(vec![format!("wss://{}:{}", self.host, bound.port()).parse()?]);
        }
        let mut ips = vec![bound.ip()];
        if bound.ip().is_unspecified() {
            let interfaces =
                if_addrs::get_if_addrs().context("could not list the network interfaces; give --public-url")?;
            ips = interfaces
                .iter()
                .filter(|interface| !interface.is_link_local())
                .map(|interface| interface.ip())
                .collect();
            ips.retain(|ip| ip.is_ipv4() || bound.is_ipv6());
            ips.sort_by_key(|ip| (ip.is_loopback(), ip.is_ipv6()));
        }
        ips.into_iter().map(|ip| Ok(format!("{scheme}://{}", SocketAddr::new(ip, bound.port())).parse()?)).collect()
    }
}
