//! Finds the mesh's other servers on the local network, and is found by them.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result};
use mdns_sd::{IfKind, ResolvedService, ServiceDaemon, ServiceEvent, ServiceInfo};
use nocturne_core::Node;
use nocturne_protocol::ports::{Address, PeerId};

const SERVICE: &str = "_nocturne._tcp.local.";
/// Enough to pass over other meshes' servers. The handshake is what proves membership.
const MESH_DIGITS: usize = 12;
const ADDRESSES: usize = 4;

/// Runs on the interface that the server listens on, or on all if it does.
pub async fn run(node: &Node, bound: Option<SocketAddr>) -> Result<()> {
    let Some(bound) = bound else { return Ok(()) };
    let status = node.status();
    let mesh: String =
        status.mesh_id.context("the server is in no mesh")?.to_string().chars().take(MESH_DIGITS).collect();
    let addresses =
        status.addresses.iter().take(ADDRESSES).enumerate().map(|(n, it)| (format!("address{n}"), it.socket_url()));
    let properties: Vec<(String, String)> =
        [("mesh".into(), mesh.clone()), ("peer".into(), status.peer_id.clone())].into_iter().chain(addresses).collect();

    let start = || {
        let daemon = ServiceDaemon::new()?;
        if !bound.ip().is_unspecified() {
            daemon.disable_interface(IfKind::All)?;
            daemon.enable_interface(bound.ip())?;
        }
        let (host, no_ips): (_, &[IpAddr]) = (format!("{}.local.", status.peer_id), &[]);
        daemon.register(
            ServiceInfo::new(SERVICE, &status.peer_id, &host, no_ips, bound.port(), &*properties)?.enable_addr_auto(),
        )?;
        daemon.browse(SERVICE).map(|events| (daemon, events))
    };
    let (_daemon, events) = start().context("could not start mDNS; leave out --mdns")?;
    while let Ok(event) = events.recv_async().await {
        if let ServiceEvent::ServiceResolved(service) = event
            && let Some((peer, addresses)) =
                read(&service, &mesh).filter(|(peer, _)| peer.to_string() != status.peer_id)
        {
            node.server().discover(peer, &addresses);
        }
    }
    Ok(())
}

fn read(service: &ResolvedService, mesh: &str) -> Option<(PeerId, Vec<Address>)> {
    service.get_property_val_str("mesh").filter(|theirs| *theirs == mesh)?;
    let addresses = (0..ADDRESSES).filter_map(|n| service.get_property_val_str(&format!("address{n}"))?.parse().ok());
    Some((service.get_property_val_str("peer")?.parse().ok()?, addresses.collect()))
}
