//! The first step of a federated query: having servers fetch matching entries from the outside nodes that they know.

use futures::future::join_all;
use nocturne_protocol::{
    ports::{PeerId, Standing},
    record::Domain,
    trust::Roster,
};
use serde::{Deserialize, Serialize};

use crate::{
    peers::{Peers, Rpc},
    replica::{Class, Rate},
};

/// The reply says whether all of them answered.
#[derive(Serialize, Deserialize)]
// RENAME: FederatedSearch
pub struct Scout {
    pub query: String,
    pub domain: Option<Domain>,
}

impl Rpc for Scout {
    const OP: &str = "scout";
    const CALLER: Standing = Standing::Member;
    const RATE: Rate = Rate::PerRequest(Class::Query);
    type Reply = bool;
}

impl Scout {
    pub fn new(query: Option<&str>, domain: Option<&str>) -> Self {
        Self { query: query.unwrap_or_default().into(), domain: domain.and_then(|it| Domain::parse(it).ok()) }
    }

    /// Asks a server of each operator that has given a URL, and says whether all have had their answers.
    pub async fn send(&self, peers: &Peers) -> bool {
        peers.ready().await;
        let ask_one = async |servers: Vec<PeerId>| {
            // The other side may have named only one of them.
            for server in servers.into_iter().filter(|it| peers.is_linked(it) || *it == peers.own && peers.is_server())
            {
                if peers.call(server, self).await == Ok(true) {
                    return true;
                }
            }
            false
        };
        let teams = peers.replica.ledger().map(|ledger| servers_of_those_with_urls(&ledger.roster)).unwrap_or_default();
        !join_all(teams.into_iter().map(ask_one)).await.contains(&false)
    }
}

fn servers_of_those_with_urls(roster: &Roster) -> Vec<Vec<PeerId>> {
    let mut operators = Vec::new();
    for (.., word) in roster.named_keys().iter().flat_map(|key| roster.words_on(key)) {
        if word.url.is_some() && roster.outsider(&word.node).is_some() && !operators.contains(&word.operator) {
            operators.push(word.operator);
        }
    }
    operators
        .iter()
        .map(|id| roster.servers().filter(|(_, operator)| operator == id).map(|it| it.0).collect())
        .collect()
}
