//! A member's federated query. Its servers search the nodes and directories that their operators have named, and take in what
//! they find, which the query then ranks with the rest.

use futures::future::join_all;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Mesh,
    envoy::Partner,
    search::{lesson_in, results_of},
};
use crate::{
    Result, limits,
    record::{Domain, Hash},
    replica::{Class, Peers, Rpc},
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
    const CLASS: Option<Class> = Some(Class::Query);
    type Reply = bool;
}

impl Scout {
    pub fn new(query: Option<&str>, domain: Option<&str>) -> Self {
        Self { query: query.unwrap_or_default().into(), domain: domain.and_then(|it| Domain::parse(it).ok()) }
    }

    /// Asks a server of each operator that has given a URL, and says whether all have had their answers.
    pub async fn send(&self, peers: &Peers) -> bool {
        peers.ready().await;
        let Some(ledger) = peers.replica.ledger() else { return true };
        let (roster, mut scouts) = (&ledger.roster, Vec::new());
        for (.., word) in roster.named_keys().iter().flat_map(|key| roster.words_on(key)) {
            let mut servers = roster.servers().filter(|(_, operator)| *operator == word.operator).map(|it| it.0);
            let scout = servers.find(|server| peers.is_linked(server) || *server == peers.own && peers.is_server());
            if word.url.is_some() && roster.outsider(&word.node).is_some() && !scouts.contains(&scout) {
                scouts.push(scout);
            }
        }
        drop(ledger);
        let replies = join_all(scouts.iter().flatten().map(|server| peers.call(*server, self))).await;
        !scouts.contains(&None) && replies.iter().all(|reply| *reply == Ok(true))
    }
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
