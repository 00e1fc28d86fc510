//! A member's federated query. Its servers search the nodes and directories that their operators have named, and take in what
//! they find, which the query then ranks with the rest.

use futures::future::join_all;
use nocturne_protocol::{
    Result, limits,
    ports::{PeerId, Standing},
    record::{Domain, Hash},
    trust::Roster,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Mesh,
    envoy::Partner,
    search::{lesson_in, results_of},
};
use crate::{
    peers::{Peers, Rpc},
    replica::{Class, Rate},
};

const LIMIT: usize = 20;

/// The reply says whether all of them answered.
#[derive(Serialize, Deserialize)]
pub struct Scout {
    query: String,
    domain: Option<Domain>,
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

impl Mesh {
    pub async fn on_scout(&self, Scout { query, domain }: Scout) -> Result<bool> {
        limits::check_bytes("query", &query, limits::QUERY_BYTES)?;
        let replica = &self.inside.replica;
        let (origin, id) = (replica.agent().node_id(), Hash(replica.runtime.random()).to_string());
        self.is_new_search(&origin, &id);
        let topics: Vec<&str> = domain.iter().map(Domain::top_level).collect();
        let search = async |partner: &Partner| -> Result<()> {
            let request = match partner.is_directory {
                true => json!({ "query": query, "topics": topics, "limit": LIMIT }),
                false => json!({
                    "type": "search",
                    "query": query,
                    "filters": if topics.is_empty() { json!({}) } else { json!({ "topics": topics }) },
                    "limit": LIMIT,
                    "hops": 2,
                    "ttl": 1,
                    "requestId": id,
                    "origin": origin,
                }),
            };
            let reply = self.search_at(partner, request, 2).await?;
            self.take_fetched(partner, &results_of(&reply).map(lesson_in).collect::<Vec<_>>()).await
        };
        Ok(join_all(self.partners().iter().map(search)).await.iter().all(Result::is_ok))
    }
}
