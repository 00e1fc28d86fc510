//! The routes that describe a running server. In a mesh for members only, they name no node but this one.

use nocturne_protocol::ports::Address;
use serde::Serialize;

use super::response::{Body, Response};
use crate::{
    features,
    live::RoomInfo,
    server::{Server, vitals::Vitals},
};

/// The version of Nexus's protocol, whose routes these are.
const PROTOCOL_VERSION: u32 = 1;
const MIN_CLIENT_VERSION: &str = "0.1.0";

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Health {
    status: &'static str,
    version: &'static str,
    uptime: u64,
    peer_id: String,
    connected_peers: usize,
    dht_size: usize,
    gossipsub_topics: usize,
    semantic: Option<SemanticHealth>,
}

/// It leaves out the text of a problem, which anyone could read here and which may name the server's folders.
#[derive(Serialize)]
struct SemanticHealth {
    ready: bool,
    pending: usize,
    failed: bool,
}

#[derive(Serialize)]
struct Bootstrap {
    /// This server's own addresses. A member learns of the other servers once it has connected.
    peers: Vec<Address>,
    network: BootstrapNetwork,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct BootstrapNetwork {
    peer_count: usize,
    room_count: usize,
    protocol_version: u32,
    min_client_version: &'static str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct NetworkSummary {
    peer_count: usize,
    room_count: usize,
    rooms: Vec<RoomInfo>,
    storage_providers: usize,
    protocol_version: u32,
    uptime: u64,
}

#[derive(Serialize)]
struct RoomList {
    rooms: Vec<RoomInfo>,
}

/// Returns `None` if the path is not one of these routes.
pub async fn respond(path: &str, server: &Server) -> Option<Response> {
    Some(match path {
        "api/v1/health" => health(server).await,
        "api/v1/bootstrap" => bootstrap(server).await,
        "api/v1/network" => network(server).await,
        "api/v1/rooms" => {
            let (_, rooms) = server.public_rooms().await;
            Response::json(200, &RoomList { rooms })
        }
        "metrics" => metrics(&server.vitals().await),
        _ => return None,
    })
}

async fn health(server: &Server) -> Response {
    let vitals = server.vitals().await;
    let status = features::status(&server.features);
    let health = Health {
        status: if vitals.is_full { "storage_full" } else { "ok" },
        version: env!("CARGO_PKG_VERSION"),
        uptime: vitals.uptime_seconds,
        peer_id: status.peer_id,
        connected_peers: vitals.clients + vitals.servers,
        dht_size: vitals.network.routes,
        gossipsub_topics: vitals.network.topics,
        semantic: status.semantic.map(|semantic| SemanticHealth {
            ready: semantic.ready,
            pending: semantic.pending,
            failed: semantic.problem.is_some(),
        }),
    };
    // A full server answers with 200 too, since it still answers queries and takes retractions.
    Response::json(200, &health)
}

async fn bootstrap(server: &Server) -> Response {
    let (room_count, _) = server.public_rooms().await;
    let network = BootstrapNetwork {
        peer_count: server.vitals().await.online,
        room_count,
        protocol_version: PROTOCOL_VERSION,
        min_client_version: MIN_CLIENT_VERSION,
    };
    let mut response = Response::json(200, &Bootstrap { peers: features::status(&server.features).addresses, network });
    // Any site's page may ask where to connect.
    response.headers.push(("access-control-allow-origin", "*"));
    response
}

async fn network(server: &Server) -> Response {
    let vitals = server.vitals().await;
    let (room_count, rooms) = server.public_rooms().await;
    let summary = NetworkSummary {
        peer_count: vitals.online,
        room_count,
        rooms,
        storage_providers: vitals.holders,
        protocol_version: PROTOCOL_VERSION,
        uptime: vitals.uptime_seconds,
    };
    Response::json(200, &summary)
}

/// Writes Prometheus's text format, where the name of a counter ends in `_total`.
fn metrics(vitals: &Vitals) -> Response {
    let mut metrics = vec![
        ("uptime_seconds", "Time since the node started", vitals.uptime_seconds),
        ("clients", "Linked clients", vitals.clients as u64),
        ("clients_quota", "How many clients may be linked", vitals.client_quota as u64),
        ("servers", "Other servers that are linked", vitals.servers as u64),
        ("servers_certified", "Servers in the mesh, up or not", vitals.certified_servers as u64),
        ("dht_routes", "Servers in the routing table", vitals.network.routes as u64),
        ("gossip_peers", "Linked servers whose gossip score is not negative", vitals.network.gossip_peers as u64),
        ("records", "Stored records, but for those about trust", vitals.records),
        ("storage_bytes", "Size of the stored records, their index and content", vitals.bytes),
        ("storage_full", "1 while the disk or the quota leaves no room for new entries", vitals.is_full.into()),
        ("storage_overflowed", "1 once an entry was turned away at the quota", vitals.overflowed.into()),
        ("outbox", "Own entries that wait for a holder", vitals.outbox as u64),
        ("requests_total", "Requests from peers", vitals.requests),
        ("refusals_total", "Requests from peers that were answered with an error", vitals.refusals),
        ("relay_reservations_total", "Reservations granted", vitals.network.reservations),
        ("relay_circuits_total", "Circuits carried", vitals.network.circuits),
    ];
    if let Some(quota) = vitals.storage_quota {
        metrics.push(("storage_quota_bytes", "How large the stored records may be", quota));
    }
    let mut text = String::new();
    for (name, help, value) in metrics {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        text += &format!("# HELP nocturne_{name} {help}.\n# TYPE nocturne_{name} {kind}\nnocturne_{name} {value}\n");
    }
    Response::new(200, "text/plain; version=0.0.4; charset=utf-8", Body::Text(text))
}
