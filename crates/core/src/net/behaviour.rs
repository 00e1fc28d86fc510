//! The protocols that a node speaks, and their settings.

use std::time::Duration;

use futures::{StreamExt, channel::mpsc};
use libp2p::{
    StreamProtocol, Swarm, Transport,
    connection_limits::{self, ConnectionLimits},
    core::upgrade::Version,
    identity::Keypair,
    kad::{self, store::MemoryStore},
    noise, ping,
    request_response::{self, ProtocolSupport},
    swarm::{self, Executor, NetworkBehaviour},
    yamux,
};

use super::{codec::WholeStream, gate::Gate, transport::WebSockets};
use crate::{
    Error, Result,
    ports::{NetworkSetup, Runtime},
};

pub const RPC: StreamProtocol = StreamProtocol::new("/nocturne/rpc/1");
const KADEMLIA: StreamProtocol = StreamProtocol::new("/nexus/kad/1.0.0");

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(5);
/// Pings decide whether a connection is alive, so being idle is no reason to close one.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20 * 24 * 3600);
const STREAMS: usize = 64;

#[derive(NetworkBehaviour)]
pub struct Behaviour {
    limits: connection_limits::Behaviour,
    /// Open to strangers, who need it to join. The node checks each request.
    pub rpc: request_response::Behaviour<WholeStream>,
    pub members: Gate<ForMembers>,
}

#[derive(NetworkBehaviour)]
pub struct ForMembers {
    pub kademlia: kad::Behaviour<MemoryStore>,
    ping: ping::Behaviour,
}

pub fn swarm(sockets: WebSockets, setup: &NetworkSetup) -> Result<Swarm<Behaviour>> {
    let key = Keypair::ed25519_from_bytes(setup.seed).map_err(Error::internal)?;
    let peer = key.public().to_peer_id();
    let transport = sockets
        .upgrade(Version::V1Lazy)
        .authenticate(noise::Config::new(&key).map_err(Error::internal)?)
        .multiplex(yamux::Config::default())
        .timeout(HANDSHAKE_TIMEOUT)
        .boxed();

    // Kademlia only routes: it stores no record, and takes a peer into its table only once that is a certified server.
    let mut config = kad::Config::new(KADEMLIA);
    config
        .set_query_timeout(LOOKUP_TIMEOUT)
        .disjoint_query_paths(true)
        .set_kbucket_inserts(kad::BucketInserts::Manual)
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_replication_interval(None)
        .set_publication_interval(None)
        .set_provider_publication_interval(None);
    let mut kademlia = kad::Behaviour::with_config(peer, MemoryStore::new(peer), config);
    kademlia.set_mode(Some(if setup.serving { kad::Mode::Server } else { kad::Mode::Client }));

    let limits = ConnectionLimits::default()
        .with_max_pending_incoming(Some(1024))
        .with_max_established(Some(16_384))
        .with_max_established_per_peer(Some(8));
    let rpc =
        request_response::Config::default().with_request_timeout(REQUEST_TIMEOUT).with_max_concurrent_streams(STREAMS);
    let behaviour = Behaviour {
        limits: connection_limits::Behaviour::new(limits),
        rpc: request_response::Behaviour::new([(RPC, ProtocolSupport::Full)], rpc),
        members: Gate::new(
            ForMembers { kademlia, ping: ping::Behaviour::default() },
            setup.standing.clone(),
            setup.runtime.clone(),
        ),
    };

    let config = swarm::Config::with_executor(executor(&setup.runtime))
        .with_idle_connection_timeout(IDLE_TIMEOUT)
        .with_substream_upgrade_protocol_override(Version::V1Lazy);
    Ok(Swarm::new(transport, behaviour, peer, config))
}

/// The swarm wants an executor that could cross threads, which a runtime cannot. The connection limits bound the queue.
fn executor(runtime: &Runtime) -> impl Executor + Send + use<> {
    let (queue, tasks) = mpsc::unbounded();
    let spawner = runtime.clone();
    runtime.spawn(tasks.map(move |task| spawner.spawn_anywhere(task)).collect());
    move |task| _ = queue.unbounded_send(task)
}
