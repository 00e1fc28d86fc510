//! Runs the server, from opening its home to a clean stop.

use std::{
    io::Write,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    rc::Rc,
};

use anyhow::{Context, Result};
use nocturne_core::{
    Config, Node,
    api::Request,
    net::{Acceptor, Libp2p},
    ports::{Address, Ports},
};
use serde_json::json;
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
};

use crate::{control, home::Home, http, runtime::Tokio, sqlite::Sqlite, tls, websocket::Dialler};

const SIGXFSZ: i32 = 25;

#[derive(clap::Args)]
pub struct Options {
    /// The interface to listen on; 0.0.0.0 for all
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The port for HTTP and WebSocket; 0 picks a free one
    #[arg(long, default_value_t = 9090)]
    port: u16,
    /// The address that others reach this server at, if that differs, as behind a proxy
    #[arg(long, value_name = "URL")]
    public_url: Option<Address>,
    /// Serve HTTPS and wss with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The name that members see [default: nocturned]
    #[arg(long)]
    label: Option<String>,
    /// Another server of the mesh; it is remembered
    #[arg(long, value_name = "ADDR")]
    bootstrap: Vec<Address>,
    /// Join the mesh of this invitation or provisioned ticket, instead of founding one
    #[arg(long, value_name = "TICKET", conflicts_with_all = ["preset", "set"])]
    join: Option<String>,
    /// The policy of a new mesh [default: team]
    #[arg(long)]
    preset: Option<String>,
    /// Change one key of a new mesh's policy, as in max_depth=2
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

pub async fn serve(home: &Home, options: Options, json: bool) -> Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // Caught, so that a write past a file size limit fails like one to a full disk, and does not end the process.
    let _file_too_large = signal(SignalKind::from_raw(SIGXFSZ))?;
    let tls = options
        .tls_cert
        .as_ref()
        .zip(options.tls_key.as_ref())
        .map(|(cert, key)| tls::acceptor(cert, key))
        .transpose()?;
    let _lock = home.lock()?;
    let listener =
        TcpListener::bind((options.host.trim_matches(['[', ']']), options.port)).await.with_context(|| {
            format!("could not listen on {}:{}; choose another --host or --port", options.host, options.port)
        })?;
    let addresses = match &options.public_url {
        Some(public) => vec![public.with_peer(None)],
        None => addresses_of(&options.host, listener.local_addr()?, if tls.is_some() { "wss" } else { "ws" })?,
    };

    let (mut node, mut acceptor) = open(home, &addresses).await?;
    // A provisioned ticket brings an identity of its own, and the node has to start again with that.
    if let Some(ticket) = options.join.clone().filter(|ticket| nocturne_core::is_provisioned(ticket)) {
        let joined = tokio::select! { joined = node.request(Request::Join { ticket }) => Some(joined), () = node.replaced() => None };
        node.close().await;
        match joined {
            Some(outcome) => drop(outcome?),
            None => home.retire_key()?,
        }
        (node, acceptor) = open(home, &addresses).await?;
    }

    let run = async {
        home.keep_key(&node.key_file())?;
        let become_member = async {
            enter_mesh(&node, options).await?;
            let socket = control::Socket::bind(home)?;
            announce(&node, json)?;
            socket.serve(&node).await
        };
        tokio::try_join!(http::serve(listener, tls, acceptor), become_member).map(drop)
    };
    let outcome = tokio::select! {
        outcome = run => outcome,
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
    };
    node.close().await;
    outcome.inspect(|()| tracing::info!("stopped"))
}

async fn open(home: &Home, addresses: &[Address]) -> Result<(Node, Acceptor)> {
    let (network, acceptor) = Libp2p::new(Dialler);
    let ports = Ports {
        store: Rc::new(Sqlite::open(&home.database()?)?),
        network: Box::new(network),
        clock: Rc::new(Tokio),
        random: Rc::new(Tokio),
        spawn: Rc::new(Tokio),
    };
    let config = Config {
        default_label: "nocturned".into(),
        key_file: home.read_key()?,
        addresses: addresses.to_vec(),
        keeps_copies: false,
    };
    Ok((Node::open(ports, config).await?, acceptor))
}

async fn enter_mesh(node: &Node, options: Options) -> Result<()> {
    let label = options.label.map(TryInto::try_into).transpose()?;
    node.request(Request::Configure { label, bootstrap: Some(options.bootstrap), key_file: None }).await?;
    if let Some(ticket) = options.join {
        node.request(Request::Join { ticket }).await?;
    } else if !node.is_in_a_mesh() {
        node.request(Request::Init { preset: options.preset, set: Some(options.set) }).await?;
        tracing::info!("founded a new mesh");
    } else if options.preset.is_some() || !options.set.is_empty() {
        tracing::warn!("--preset and --set apply only to a new mesh; this one keeps its policy");
    }
    Ok(())
}

fn announce(node: &Node, json: bool) -> Result<()> {
    let status = node.status();
    let url = status.addresses.first().context("the server has no address")?.http_url();
    let line = if json {
        let (peer, mesh, addresses) = (status.peer_id, status.mesh_id, status.addresses);
        json!({ "event": "ready", "peerId": peer, "meshId": mesh, "url": url, "addresses": addresses }).to_string()
    } else {
        format!("Serving at {url}\nInvite someone with `nocturned invite`, giving it the same --home.")
    };
    // Nobody may be reading, which is no reason to stop serving.
    _ = writeln!(std::io::stdout(), "{line}");
    Ok(())
}

/// A server on every interface is reached at any of them, and by other machines not at loopback.
fn addresses_of(host: &str, bound: SocketAddr, scheme: &str) -> Result<Vec<Address>> {
    // A certificate is for a name.
    if scheme == "wss" && host.trim_matches(['[', ']']).parse::<IpAddr>().is_err() {
        return Ok(vec![format!("wss://{host}:{}", bound.port()).parse()?]);
    }
    let mut ips = vec![bound.ip()];
    if bound.ip().is_unspecified() {
        let interfaces =
            if_addrs::get_if_addrs().context("could not list the network interfaces; give --public-url")?;
        ips = interfaces.iter().filter(|it| !it.is_link_local()).map(|interface| interface.ip()).collect();
        ips.retain(|ip| ip.is_ipv4() || bound.is_ipv6());
        ips.sort_by_key(|ip| (ip.is_loopback(), ip.is_ipv6()));
    }
    ips.into_iter().map(|ip| Ok(format!("{scheme}://{}", SocketAddr::new(ip, bound.port())).parse()?)).collect()
}
