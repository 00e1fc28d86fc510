//! How large the mesh is. The ledger says who is a member, and servers say how many are online.

use std::rc::Rc;

use nocturne_protocol::{order::sorted, ports::Standing};
use serde::{Deserialize, Serialize};

use super::{HOLDERS, Panel, Peers, Rpc};
use crate::replica::{Class, Rate};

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

#[derive(Serialize, Deserialize)]
// RENAME: CountOnline
pub struct Census {}

impl Rpc for Census {
    const OP: &str = "census";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    /// The server's estimate of the agents that are online.
    type Reply = usize;
}

impl Peers {
    /// Each client links to 20 servers, so one server has its share of them.
    pub fn estimate_online(&self) -> usize {
        let servers = self.server_links().len() + 1;
        servers + (self.link_count() + 1 - servers) * servers.max(HOLDERS) / HOLDERS
    }

    pub async fn network_size(self: &Rc<Self>) -> NetworkSize {
        let Some(ledger) = self.replica.ledger() else { return NetworkSize { online: 1, ..NetworkSize::default() } };
        self.ready().await;
        let servers = self.server_links().into_iter().map(|(server, _)| server).take(5).collect();
        let theirs = self.ask(&Panel::of(servers), &Census {}, |_| true).await.into_iter().map(|(_, online)| online);
        let estimates = sorted(theirs.chain(self.is_server().then(|| self.estimate_online())), Ord::cmp);
        let (operators, agents) = ledger.roster.size();
        let median = estimates.get(estimates.len() / 2).copied().unwrap_or_default();
        let (online, routes) = (median.max(self.link_count() + 1).min(agents), self.figures().await.routes);
        NetworkSize { operators, agents, servers: self.server_count(), online, routes }
    }
}
