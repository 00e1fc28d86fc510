//! A member's federated query. Its servers search the nodes and directories that their operators have named, and take in what
//! they find, which the query then ranks with the rest.

use futures::future::join_all;
use nocturne_protocol::{
    Result, limits,
    record::{Domain, Hash},
};
use serde_json::json;

use super::{
    Mesh,
    envoy::Partner,
    search::{lesson_in, results_of},
};
use crate::knowledge::Scout;

const LIMIT: usize = 20;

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
