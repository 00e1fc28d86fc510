//! The figures that whoever runs a server watches. They are counts only, and name no entry, domain or member.

use std::cell::Cell;

use nocturne_protocol::ports::{NetworkFigures, Timestamp};

use crate::Node;

pub struct Tally {
    started_at: Timestamp,
    requests: Cell<u64>,
    refusals: Cell<u64>,
}

impl Tally {
    pub fn new(started_at: Timestamp) -> Self {
        Self { started_at, requests: Cell::new(0), refusals: Cell::new(0) }
    }

    pub fn count_request(&self, refused: bool) {
        self.requests.update(|count| count + 1);
        self.refusals.update(|count| count + u64::from(refused));
    }
}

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

impl Node {
    pub async fn vitals(&self) -> Vitals {
        let (peers, usage, network) = (&self.peers, &self.replica.usage, self.peers.figures().await);
        let servers = peers.server_links().len();
        Vitals {
            uptime_seconds: self.tally.started_at.until(self.replica.runtime.now()).as_secs(),
            clients: peers.link_count() - servers,
            client_quota: peers.serving.connection_quota(),
            servers,
            holders: peers.holders().len() + usize::from(peers.holds()),
            certified_servers: peers.server_count(),
            online: peers.estimate_online(),
            records: usage.records(),
            bytes: self.replica.bytes_used(),
            storage_quota: self.replica.quota(),
            overflowed: usage.has_overflowed(),
            is_full: self.replica.storage_problem().is_some(),
            outbox: self.replica.queued_count(),
            requests: self.tally.requests.get(),
            refusals: self.tally.refusals.get(),
            network,
        }
    }
}
