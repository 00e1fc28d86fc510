//! The protocols that a node speaks, and their settings.

use std::time::Duration;

use futures::{StreamExt, channel::mpsc, future::BoxFuture};
use libp2p::{
    StreamProtocol, Swarm, Transport,
    core::upgrade::Version,
    identity::Keypair,
    noise, ping, relay,
    request_response::{self, ProtocolSupport},
    swarm::{self, Executor, NetworkBehaviour},
};
use nocturne_protocol::{
    Error, Result,
    ports::{NetworkSetup, Runtime},
};

use super::{
    codec::WholeStream, cork::CorkedYamux, gate::Gate, limits::Limits, routing::Routing, timers, transport::WebSockets,
};

const RPC: StreamProtocol = StreamProtocol::new("/nocturne/rpc/1");

pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
const PING_INTERVAL: Duration = Duration::from_secs(15);
const PING_TIMEOUT: Duration = Duration::from_secs(10);
/// Pings decide whether a connection is alive, so being idle is no reason to close one.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20 * 24 * 3600);
const STREAMS: usize = 64;
/// Beyond the quota of clients: for servers, strangers, and clients who are being told that there is no room.
const SPARE_CONNECTIONS: usize = 1024;

#[derive(NetworkBehaviour)]
pub struct Behaviour {
    limits: Limits,
    /// Open to strangers, who need it to join. The node checks each request.
    pub rpc: request_response::Behaviour<WholeStream>,
    pub members: Gate<ForMembers>,
}

#[derive(NetworkBehaviour)]
pub struct ForMembers {
    pub routing: Routing,
    circuits: relay::client::Behaviour,
    ping: ping::Behaviour,
}

pub fn swarm(sockets: WebSockets, setup: &NetworkSetup) -> Result<Swarm<Behaviour>> {
    let key = Keypair::ed25519_from_bytes(setup.seed).map_err(Error::internal)?;
    let peer = key.public().to_peer_id();
    let (through_relays, circuits) = relay::client::new(peer);
    let transport = through_relays
        .or_transport(sockets)
        .upgrade(Version::V1Lazy)
        .authenticate(noise::Config::new(&key).map_err(Error::internal)?)
        .multiplex(CorkedYamux::new(&setup.runtime))
        .timeout(timers::real(HANDSHAKE_TIMEOUT))
        .boxed();

    let rpc = request_response::Config::default()
        .with_request_timeout(timers::real(REQUEST_TIMEOUT))
        .with_max_concurrent_streams(STREAMS);
    let ping = ping::Config::new().with_interval(timers::real(PING_INTERVAL)).with_timeout(timers::real(PING_TIMEOUT));
    let behaviour = Behaviour {
        limits: Limits::new(setup.serving.connection_quota().saturating_add(SPARE_CONNECTIONS)),
        rpc: request_response::Behaviour::new([(RPC, ProtocolSupport::Full)], rpc),
        members: Gate::new(
            ForMembers { routing: Routing::new(&key, setup)?, circuits, ping: ping::Behaviour::new(ping) },
            setup.standing.clone(),
            setup.runtime.clone(),
        ),
    };

    let config = swarm::Config::with_executor(executor(&setup.runtime))
        .with_idle_connection_timeout(IDLE_TIMEOUT)
        .with_substream_upgrade_protocol_override(Version::V1Lazy);
    let mut swarm = Swarm::new(transport, behaviour, peer, config);
    // A relay grants no reservation until it has an address to name in it.
    setup.serving.addresses.iter().for_each(|address| swarm.add_external_address(address.to_multiaddr()));
    Ok(swarm)
}

/// The swarm wants an executor that could cross threads, which a runtime cannot. The connection limits bound the queue.
fn executor(runtime: &Runtime) -> impl Executor + Send + use<> {
    let (queue, tasks) = mpsc::unbounded::<BoxFuture<'static, ()>>();
    let spawner = runtime.clone();
    runtime.spawn(tasks.map(move |task| spawner.spawn_boxed(task)).collect());
    move |task| _ = queue.unbounded_send(task)
}
