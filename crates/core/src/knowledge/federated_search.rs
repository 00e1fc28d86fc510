//! The first step of a federated query. Servers fetch matching entries from the outside nodes that members have named,
//! and store them, so that the ordinary search which follows finds them.

use futures::future::join_all;
use nocturne_protocol::{
    ports::{PeerId, Standing},
    record::{Domain, OperatorId},
    trust::Roster,
};
use serde::{Deserialize, Serialize};

use crate::{
    peers::Rpc,
    registry::Services,
    replica::{Rate, RateClass},
};

/// Asks a server to search the outside nodes that its operator has named. The reply says whether all of them answered.
#[derive(Serialize, Deserialize)]
pub struct FederatedSearch {
    pub query: String,
    pub domain: Option<Domain>,
}

impl Rpc for FederatedSearch {
    const OP: &str = "federated-search";
    const CALLER: Standing = Standing::Member;
    const RATE: Rate = Rate::PerRequest(RateClass::Query);
    type Reply = bool;
}

/// Sends the request to a server of each operator that has named an outside node. Returns whether all nodes answered.
pub async fn search(services: &Services, request: &FederatedSearch) -> bool {
    services.connectivity.ready().await;
    let servers_by_operator = match services.trust.ledger() {
        Some(ledger) => federating_servers(&ledger.roster),
        None => Vec::new(),
    };
    let answers =
        join_all(servers_by_operator.into_iter().map(|servers| ask_in_turn(services, servers, request))).await;
    !answers.contains(&false)
}

/// Tries an operator's servers until one succeeds, since an outside node may accept only one of them.
async fn ask_in_turn(services: &Services, servers: Vec<PeerId>, request: &FederatedSearch) -> bool {
    for server in servers {
        let is_reachable =
            services.links.is_linked(&server) || server == services.links.own && services.links.is_server();
        if is_reachable && services.rpc.call(server, request).await == Ok(true) {
            return true;
        }
    }
    false
}

/// For each operator that has given the URL of an outside node, its servers.
fn federating_servers(roster: &Roster) -> Vec<Vec<PeerId>> {
    let mut operators: Vec<OperatorId> = Vec::new();
    for (.., grant) in roster.federated_nodes().iter().flat_map(|key| roster.federation_grants(key)) {
        if grant.url.is_some() && roster.outside_key(&grant.node).is_some() && !operators.contains(&grant.operator) {
            operators.push(grant.operator);
        }
    }
    let servers_of = |wanted: &OperatorId| {
        roster.servers().filter(|(_, operator)| operator == wanted).map(|(server, _)| server).collect()
    };
    operators.iter().map(servers_of).collect()
}
