//! Finds the mesh's other servers on the local network, and is found by them.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result};
use mdns_sd::{IfKind, Receiver, ResolvedService, ServiceDaemon, ServiceEvent, ServiceInfo};
use nocturne_core::Node;
use nocturne_protocol::ports::{Address, PeerId};

const SERVICE: &str = "_nocturne._tcp.local.";
/// How much of the mesh's id is advertised. It is enough to skip other meshes' servers; the handshake proves
/// membership.
const MESH_ID_DIGITS: usize = 12;
const MAX_ADDRESSES: usize = 4;

/// Runs on the interface that the server is bound to, or on all if it is bound to all. With no address it does nothing.
pub async fn run(node: &Node, bound: Option<SocketAddr>) -> Result<()> {
    let Some(bound) = bound else { return Ok(()) };
    let status = node.status();
    let mesh_id = status.mesh_id.context("the server is in no mesh")?.to_string();
    let mesh: String = mesh_id.chars().take(MESH_ID_DIGITS).collect();
    let mut properties = vec![("mesh".to_owned(), mesh.clone()), ("peer".to_owned(), status.peer_id.clone())];
    for (index, address) in status.addresses.iter().take(MAX_ADDRESSES).enumerate() {
        properties.push((format!("address{index}"), address.socket_url()));
    }

    let (_daemon, events) =
        start(&status.peer_id, bound, &properties).context("could not start mDNS; leave out --mdns")?;
    while let Ok(event) = events.recv_async().await {
        if let ServiceEvent::ServiceResolved(service) = event
            && service.get_property_val_str("mesh") == Some(&mesh)
            && let Some((peer, addresses)) = read_contact(&service)
            && peer.to_string() != status.peer_id
        {
            node.server().discover(peer, &addresses);
        }
    }
    Ok(())
}

/// Advertises this server, and starts to look for others.
fn start(
    peer_id: &str,
    bound: SocketAddr,
    properties: &[(String, String)],
) -> Result<(ServiceDaemon, Receiver<ServiceEvent>)> {
    let daemon = ServiceDaemon::new()?;
    if !bound.ip().is_unspecified() {
        daemon.disable_interface(IfKind::All)?;
        daemon.enable_interface(bound.ip())?;
    }
    let no_ips: &[IpAddr] = &[];
    let service = ServiceInfo::new(SERVICE, peer_id, &format!("{peer_id}.local."), no_ips, bound.port(), properties)?;
    daemon.register(service.enable_addr_auto())?;
    let events = daemon.browse(SERVICE)?;
    Ok((daemon, events))
}

fn read_contact(service: &ResolvedService) -> Option<(PeerId, Vec<Address>)> {
    let peer = service.get_property_val_str("peer")?.parse().ok()?;
    let address = |index| service.get_property_val_str(&format!("address{index}"))?.parse().ok();
    Some((peer, (0..MAX_ADDRESSES).filter_map(address).collect()))
}
