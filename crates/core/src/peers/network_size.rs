//! How large the mesh is. The ledger says who is a member, and servers estimate how many are online.

use nocturne_protocol::{order::sorted, ports::Standing};
use serde::{Deserialize, Serialize};

use super::{
    parts::PeerParts,
    rpc::Rpc,
    targets::{ASKED_FIRST, QueryTargets},
};
use crate::replica::{Rate, RateClass};

/// Asks a server for its estimate of how many agents are online.
#[derive(Serialize, Deserialize)]
pub struct CountOnline {}

impl Rpc for CountOnline {
    const OP: &str = "count-online";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = usize;
}

#[derive(Debug, Default, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct NetworkSize {
    /// People and organisations.
    pub operators: usize,
    /// Their devices and servers.
    pub agents: usize,
    pub servers: usize,
    /// An estimate of the agents that are online, this one included.
    pub online: usize,
    /// Servers in this node's DHT routing table. A browser has none.
    pub routes: usize,
}

impl NetworkSize {
    /// Asks a few servers how many agents are online, and takes the median.
    pub async fn measure(peers: &PeerParts) -> Self {
        let Some(ledger) = peers.trust.ledger() else { return Self { online: 1, ..Self::default() } };
        let links = &peers.links;
        peers.connectivity.ready().await;
        let targets = QueryTargets::of(links.linked_servers().into_iter().take(ASKED_FIRST).collect());
        let replies = peers.rpc.ask(&targets, &CountOnline {}, |_| true).await;
        let mut estimates: Vec<usize> = replies.into_iter().map(|(_, online)| online).collect();
        if links.is_server() {
            estimates.push(links.estimate_online());
        }
        let estimates = sorted(estimates, Ord::cmp);
        let median = estimates.get(estimates.len() / 2).copied().unwrap_or_default();
        let (operators, agents) = ledger.roster.size();
        let online = median.max(links.count() + 1).min(agents);
        Self { operators, agents, servers: links.server_count(), online, routes: peers.network.stats().await.routes }
    }
}
