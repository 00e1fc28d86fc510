//! Builds the swarm: the transport, the protocols that a node speaks, and their settings.

use std::{error::Error as StdError, io, time::Duration};

use either::Either::{self, Left, Right};
use futures::{StreamExt, channel::mpsc, future::BoxFuture};
use libp2p::{
    StreamProtocol, Swarm, Transport,
    core::{muxing::StreamMuxerBox, transport::timeout::TransportTimeoutError, upgrade::Version},
    identity::Keypair,
    noise, ping,
    relay::{self, client::transport::Error as CircuitError, outbound::hop},
    request_response::{self, ProtocolSupport},
    swarm::{self, Executor, NetworkBehaviour},
};
use nocturne_protocol::{
    Error, Result,
    ports::{NetworkSetup, Runtime},
};

use crate::{
    codec::WholeStreamCodec,
    connection_limits::ConnectionLimits,
    cork::CorkedYamux,
    failure::{DialFailure, FailedDial, root_cause},
    gate::Gate,
    server::ServerBehaviour,
    timeouts::{HANDSHAKE_TIMEOUT, REQUEST_TIMEOUT, unless_simulated},
    transport::HostTransport,
};

const RPC_PROTOCOL: StreamProtocol = StreamProtocol::new("/nocturne/rpc/1");
const MAX_RPC_STREAMS: usize = 64;
const PING_INTERVAL: Duration = Duration::from_secs(15);
const PING_TIMEOUT: Duration = Duration::from_secs(10);
/// Pings decide whether a connection is alive, so being idle is no reason to close one.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20 * 24 * 3600);
/// Connections beyond the quota of clients: for servers, strangers, and clients who are being told that there is no
/// room.
const SPARE_CONNECTIONS: usize = 1024;

#[derive(NetworkBehaviour)]
pub struct Behaviour {
    limits: ConnectionLimits,
    /// Requests are open to strangers, who need them to join. The node checks each one.
    pub rpc: request_response::Behaviour<WholeStreamCodec>,
    pub gated: Gate<GatedBehaviour>,
}

/// The protocols that a stranger's connection lacks.
#[derive(NetworkBehaviour)]
pub struct GatedBehaviour {
    pub server: ServerBehaviour,
    relay_client: relay::client::Behaviour,
    ping: ping::Behaviour,
}

pub fn build_swarm(sockets: HostTransport, setup: &NetworkSetup) -> Result<Swarm<Behaviour>> {
    let key = Keypair::ed25519_from_bytes(setup.seed).map_err(Error::internal)?;
    let peer = key.public().to_peer_id();
    let (circuits, relay_client) = relay::client::new(peer);
    let transport = circuits
        .or_transport(sockets)
        .upgrade(Version::V1Lazy)
        .authenticate(noise::Config::new(&key).map_err(Error::internal)?)
        .multiplex(CorkedYamux::new(&setup.runtime))
        .timeout(unless_simulated(HANDSHAKE_TIMEOUT))
        .map(|(peer, muxer), _| (peer, StreamMuxerBox::new(muxer)))
        .map_err(classify)
        .boxed();

    let rpc_config = request_response::Config::default()
        .with_request_timeout(unless_simulated(REQUEST_TIMEOUT))
        .with_max_concurrent_streams(MAX_RPC_STREAMS);
    let ping_config =
        ping::Config::new().with_interval(unless_simulated(PING_INTERVAL)).with_timeout(unless_simulated(PING_TIMEOUT));
    let gated = GatedBehaviour {
        server: ServerBehaviour::new(&key, setup)?,
        relay_client,
        ping: ping::Behaviour::new(ping_config),
    };
    let behaviour = Behaviour {
        limits: ConnectionLimits::new(setup.serving.connection_quota().saturating_add(SPARE_CONNECTIONS)),
        rpc: request_response::Behaviour::new([(RPC_PROTOCOL, ProtocolSupport::Full)], rpc_config),
        gated: Gate::new(gated, setup.standing.clone(), setup.runtime.clone()),
    };

    let config = swarm::Config::with_executor(executor(&setup.runtime))
        .with_idle_connection_timeout(IDLE_TIMEOUT)
        .with_substream_upgrade_protocol_override(Version::V1Lazy);
    let mut swarm = Swarm::new(transport, behaviour, peer, config);
    // A relay grants no reservation until it has an address to name in it.
    for address in &setup.serving.addresses {
        swarm.add_external_address(address.to_multiaddr());
    }
    Ok(swarm)
}

/// The error of the transport above. Each layer wraps that of the layer beneath it in `Left`.
type LayeredError<Noise, Yamux> = TransportTimeoutError<Either<Either<Either<CircuitError, io::Error>, Noise>, Yamux>>;

/// Reads the transport's error while its type is still known, which boxing the transport ends.
fn classify(error: LayeredError<impl StdError + 'static, impl StdError + 'static>) -> FailedDial {
    use TransportTimeoutError::{Other, Timeout};
    let kind = match &error {
        Other(Left(Left(Right(socket_error)))) => return FailedDial::from_socket(socket_error),
        Other(Left(Left(Left(CircuitError::Connect(hop::ConnectError::ResourceLimitExceeded))))) => {
            DialFailure::RelayFull
        }
        Timeout => DialFailure::TimedOut,
        _ => DialFailure::Other,
    };
    kind.because(root_cause(&error))
}

/// The swarm wants an executor that could cross threads, which a runtime cannot. The connection limits bound the queue.
fn executor(runtime: &Runtime) -> impl Executor + Send + use<> {
    let (sender, mut tasks) = mpsc::unbounded::<BoxFuture<'static, ()>>();
    let spawner = runtime.clone();
    runtime.spawn(async move {
        while let Some(task) = tasks.next().await {
            spawner.spawn_boxed(task);
        }
    });
    move |task| _ = sender.unbounded_send(task)
}
