//! The figures that whoever runs a server watches. They are counts only, and name no entry, domain or member.

use nocturne_protocol::ports::{NetworkStats, Timestamp};

use crate::registry::{RpcCounts, Services};

/// The help lines in `http/status.rs` say what each of these counts.
pub struct Vitals {
    pub uptime_seconds: u64,
    pub clients: usize,
    pub client_quota: usize,
    pub servers: usize,
    /// How many of this node and the linked servers hold entries.
    pub holders: usize,
    pub certified_servers: usize,
    pub online: usize,
    pub records: u64,
    pub bytes: u64,
    pub storage_quota: Option<u64>,
    pub overflowed: bool,
    /// Whether its disk or its quota leaves no room for new entries at present.
    pub is_full: bool,
    pub outbox: usize,
    pub requests: u64,
    pub refusals: u64,
    pub network: NetworkStats,
}

impl Vitals {
    pub(super) async fn collect(services: &Services, started_at: Timestamp, rpc_counts: &RpcCounts) -> Self {
        let network = services.network.stats().await;
        let Services { links, usage, .. } = services;
        let servers = links.server_links().len();
        Self {
            uptime_seconds: started_at.until(services.runtime.now()).as_secs(),
            clients: links.count() - servers,
            client_quota: links.serving.connection_quota(),
            servers,
            holders: links.holders().len() + usize::from(links.is_holder()),
            certified_servers: links.server_count(),
            online: links.estimate_online(),
            records: usage.record_count(),
            bytes: usage.bytes_used(),
            storage_quota: usage.effective_quota(),
            overflowed: usage.has_overflowed(),
            is_full: usage.problem().is_some(),
            outbox: services.replicator.queued_count(),
            requests: rpc_counts.all.get(),
            refusals: rpc_counts.refused.get(),
            network,
        }
    }
}
