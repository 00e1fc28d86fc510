//! The routes that tell of a running server. In a mesh for members only, they name no node but this one.

use serde_json::json;

use super::{Body, Response};
use crate::{live::RoomInfo, server::Server, server::vitals::Vitals};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const PROTOCOL_VERSION: u32 = 1;
const OLDEST_CLIENT: &str = "0.1.0";

pub async fn respond(path: &str, node: &Server) -> Option<Response> {
    Some(match path {
        "api/v1/health" => health(node, &node.vitals().await),
        "api/v1/bootstrap" => bootstrap(node, &node.vitals().await, node.public_rooms().await.0),
        "api/v1/network" => network(&node.vitals().await, node.public_rooms().await),
        "api/v1/rooms" => Response::json(200, &json!({ "rooms": node.public_rooms().await.1 })),
        "metrics" => metrics(&node.vitals().await),

        _ => return None,
    })
}

fn health(node: &Server, vitals: &Vitals) -> Response {
    let status = crate::features::status(&node.features);
    // Anyone can read this, and a problem may name the server's folders.
    let semantic =
        status.semantic.map(|it| json!({ "ready": it.ready, "pending": it.pending, "failed": it.problem.is_some() }));
    let health = json!({
        // The code stays 200, since a full server still answers queries and takes retractions.
        "status": if vitals.is_full { "storage_full" } else { "ok" },
        "version": VERSION,
        "uptime": vitals.uptime_seconds,
        "peerId": status.peer_id,
        "connectedPeers": vitals.clients + vitals.servers,
        "dhtSize": vitals.network.routes,
        "gossipsubTopics": vitals.network.topics,
        "semantic": semantic,
    });
    Response::json(200, &health)
}

/// A member learns of the other servers once it has connected. Any site's page may ask where to connect.
fn bootstrap(node: &Server, vitals: &Vitals, room_count: usize) -> Response {
    let network = json!({
        "peerCount": vitals.online,
        "roomCount": room_count,
        "protocolVersion": PROTOCOL_VERSION,
        "minClientVersion": OLDEST_CLIENT,
    });
    let mut response =
        Response::json(200, &json!({ "peers": crate::features::status(&node.features).addresses, "network": network }));
    response.headers.push(("access-control-allow-origin", "*"));
    response
}

fn network(vitals: &Vitals, (room_count, rooms): (usize, Vec<RoomInfo>)) -> Response {
    let network = json!({
        "peerCount": vitals.online,
        "roomCount": room_count,
        "rooms": rooms,
        "storageProviders": vitals.holders,
        "protocolVersion": PROTOCOL_VERSION,
        "uptime": vitals.uptime_seconds,
    });
    Response::json(200, &network)
}

/// In Prometheus's text format, where the name of a counter ends in `_total`.
fn metrics(vitals: &Vitals) -> Response {
    let metrics = [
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
    let quota = vitals.storage_quota.map(|bytes| ("storage_quota_bytes", "How large the stored records may be", bytes));
    let lines = metrics.into_iter().chain(quota).map(|(name, help, value)| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        format!("# HELP nocturne_{name} {help}.\n# TYPE nocturne_{name} {kind}\nnocturne_{name} {value}\n")
    });
    Response::new(200, "text/plain; version=0.0.4; charset=utf-8", Body::Text(lines.collect()))
}
