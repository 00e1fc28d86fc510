//! Runs the server, from opening its home to a clean stop.

use std::{io::Write, net::SocketAddr, rc::Rc};

use anyhow::{Context, Result};
use nocturne_core::{Config, ConfigureArguments, ImportKeyArguments, InitArguments, JoinArguments, Node, Status};
use nocturne_net::{Acceptor, Libp2p};
use nocturne_protocol::{
    limits,
    ports::{Address, Ports, Serving},
};
use serde_json::json;

use crate::{
    control, elmnet,
    home::{Home, platform},
    http, listen, mdns,
    runtime::Tokio,
    semantic,
    sqlite::SqliteStore,
    tcp,
    web::HttpClient,
    websocket::Dialler,
};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    listen: listen::Options,
    #[command(flatten)]
    semantic: semantic::Options,
    /// The name that members see [default: nocturned]
    #[arg(long)]
    label: Option<String>,
    /// Another server of the mesh; it is remembered
    #[arg(long, value_name = "ADDR")]
    bootstrap: Vec<Address>,
    /// Find the mesh's other servers on the local network, and be found by them
    #[arg(long)]
    mdns: bool,
    /// Carry no circuits between members
    #[arg(long)]
    no_relay: bool,
    /// How many clients may be connected at once [default: 10000]
    #[arg(long, value_name = "N")]
    max_connections: Option<usize>,
    /// How much to hold of entries, as in 500MB; with 0 it only relays [default: what the disk has room for]
    #[arg(long, value_name = "SIZE", value_parser = limits::parse_bytes)]
    max_storage: Option<u64>,
    /// A further name for the DHT, for Nexus clients that use another, as in /nexus/kad/1.1.0
    #[arg(long, value_name = "PROTOCOL")]
    nexus_dht: Option<String>,
    /// Join the mesh of this invitation or provisioned ticket, instead of founding one; repeat it for more endorsements
    #[arg(long, value_name = "TICKET", conflicts_with_all = ["preset", "set", "founder"])]
    join: Vec<String>,
    /// The operator key of another founder of a new mesh
    #[arg(long, value_name = "KEY")]
    founder: Vec<String>,
    /// The policy of a new mesh [default: team]
    #[arg(long)]
    preset: Option<String>,
    /// Change one key of a new mesh's policy, as in max_depth=2
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

pub async fn serve(home: &Home, options: Options, json: bool) -> Result<()> {
    let stopped = platform::stop_signal()?;
    let _lock = home.lock()?;
    let listen::Listeners { http, tls, dashboard, tcp, elmnet, addresses } = options.listen.listen().await?;
    let serving = Serving {
        addresses,
        relays: !options.no_relay,
        max_connections: options.max_connections,
        max_storage: options.max_storage,
        nexus_dht: options.nexus_dht.clone(),
    };

    let store = Rc::new(SqliteStore::open(&home.database()?)?);
    let (mut node, mut acceptor) = open(home, &store, &serving).await?;
    if let Some(ticket) = options.join.iter().find(|ticket| nocturne_protocol::trust::is_provisioned(ticket))
        && node.adopt(ticket).await?
    {
        // The store now has the provisioned identity, which only a new node can run as.
        node.close().await;
        home.retire_key()?;
        (node, acceptor) = open(home, &store, &serving).await?;
    }

    let run = async {
        home.write_key_if_missing(&node.key_file())?;
        let bound = http.local_addr()?;
        let mdns_address = if options.mdns { Some(bound) } else { None };
        let give_model = options.semantic.clone().give_model(&node, !json);
        let serve_as_member = async {
            enter_mesh(&node, options).await?;
            let mut socket = control::ControlSocket::bind(home)?;
            print_ready(&node, bound, elmnet.as_ref().map(|port| port.terms.address.as_str()), json)?;
            tokio::try_join!(
                socket.serve(&node),
                elmnet::serve(elmnet, &node),
                mdns::run(&node, mdns_address),
                give_model
            )
        };
        tokio::try_join!(
            http::serve(http, tls, dashboard, &node, acceptor.clone()),
            tcp::serve(tcp, acceptor),
            serve_as_member
        )
        .map(drop)
    };
    let outcome = tokio::select! {
        outcome = run => outcome,
        error = store.replaced() => Err(error.into()),
        () = stopped => Ok(()),
    };
    node.close().await;
    outcome.inspect(|()| tracing::info!("stopped"))
}

/// Puts the identity from a backup into a home that no server has run in.
pub async fn restore(home: &Home, backup: String, passphrase: String) -> Result<Status> {
    let _lock = home.lock()?;
    let store = Rc::new(SqliteStore::open(&home.database()?)?);
    let (node, _) = open(home, &store, &Serving::default()).await?;
    let arguments = ImportKeyArguments { backup, passphrase };
    let restored = tokio::select! {
        answer = node.request("importKey", &arguments) => answer.map(drop).map_err(Into::into),
        () = node.replaced() => home.retire_key(),
    };
    node.close().await;
    restored?;
    let (node, _) = open(home, &store, &Serving::default()).await?;
    let status = node.status();
    node.close().await;
    Ok(status)
}

async fn open(home: &Home, store: &Rc<SqliteStore>, serving: &Serving) -> Result<(Node, Acceptor)> {
    let (network, acceptor) = Libp2p::new(Dialler);
    let ports = Ports {
        store: store.clone(),
        network: Box::new(network),
        clock: Rc::new(Tokio),
        random: Rc::new(Tokio),
        spawn: Rc::new(Tokio),
        web: Some(Rc::new(HttpClient)),
    };
    let config = Config {
        default_label: "nocturned".into(),
        machine_name: gethostname::gethostname().into_string().ok(),
        key_file: home.read_key()?,
        bootstrap_file: home.read_bootstrap()?,
        serving: serving.clone(),
        keeps_copies: false,
    };
    Ok((Node::open(ports, config).await?, acceptor))
}

async fn enter_mesh(node: &Node, options: Options) -> Result<()> {
    let label = options.label.map(TryInto::try_into).transpose()?;
    let has_bootstrap = !options.bootstrap.is_empty();
    node.request("configure", &ConfigureArguments { label, bootstrap: Some(options.bootstrap), key_file: None })
        .await?;
    if !options.join.is_empty() {
        node.request("join", &JoinArguments { ticket: options.join.join(" ") }).await?;
    } else if !node.is_in_a_mesh() {
        node.request(
            "init",
            &InitArguments { preset: options.preset, set: Some(options.set), founders: Some(options.founder) },
        )
        .await?;
        tracing::info!("founded a new mesh");
        if has_bootstrap {
            tracing::warn!("--bootstrap joins no mesh; to join that one, start an empty home with --join TICKET");
        }
    } else if options.preset.is_some() || !options.set.is_empty() || !options.founder.is_empty() {
        tracing::warn!("--preset, --set and --founder apply only to a new mesh; to change this one, use `policy set`");
    }
    Ok(())
}

fn print_ready(node: &Node, bound: SocketAddr, elmnet: Option<&str>, json: bool) -> Result<()> {
    let status = node.status();
    let url = status.addresses.first().context("the server has no address")?.http_url();
    let line = if json {
        let mut ready = json!({
            "event": "ready",
            "peerId": status.peer_id,
            "meshId": status.mesh_id,
            "url": url,
            "addresses": status.addresses,
            "listen": bound,
        });
        if let Some(address) = elmnet {
            ready["elmnet"] = address.into();
        }
        ready.to_string()
    } else {
        let elmnet = elmnet.map(|address| format!(", and Elmnet at {address}")).unwrap_or_default();
        format!("Serving at {url}{elmnet}\nInvite someone with `nocturned invite`, giving it the same --home.")
    };
    // Nobody may be reading, which is no reason to stop serving.
    _ = writeln!(std::io::stdout(), "{line}");
    Ok(())
}
