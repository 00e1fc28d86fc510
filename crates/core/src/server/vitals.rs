//! The figures that whoever runs a server watches. They are counts only, and name no entry, domain or member.

use nocturne_protocol::ports::NetworkFigures;

use super::Server;

pub struct Vitals {
    pub uptime_seconds: u64,
    pub clients: usize,
    pub client_quota: usize,
    pub servers: usize,
    /// This node and the linked servers, as far as they hold entries.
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
    pub network: NetworkFigures,
}

impl Server {
    pub async fn vitals(&self) -> Vitals {
        let (peers, usage, network) = (
            &self.features.services.peers,
            &self.features.services.replica.usage,
            self.features.services.peers.figures().await,
        );
        let servers = peers.server_links().len();
        Vitals {
            uptime_seconds: self.started_at.until(self.features.services.replica.runtime.now()).as_secs(),
            clients: peers.link_count() - servers,
            client_quota: peers.serving.connection_quota(),
            servers,
            holders: peers.holders().len() + usize::from(peers.holds()),
            certified_servers: peers.server_count(),
            online: peers.estimate_online(),
            records: usage.records(),
            bytes: self.features.services.replica.bytes_used(),
            storage_quota: self.features.services.replica.quota(),
            overflowed: usage.has_overflowed(),
            is_full: self.features.services.replica.storage_problem().is_some(),
            outbox: self.features.services.replica.queued_count(),
            requests: self.rpc_counts.all.get(),
            refusals: self.rpc_counts.refused.get(),
            network,
        }
    }
}
