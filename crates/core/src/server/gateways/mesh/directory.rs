//! This node as a directory. It lists the nodes that register and never contacts them, so its index is what it holds.

use data_encoding::BASE64;
use nocturne_protocol::{Result, limits, ports::Timestamp, record::PublicKey};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Mesh,
    envelope::identified,
    search::{Filters, best, limit_of},
};
use crate::{
    replica::{Class, Table},
    server::gateways::{
        access::{Caller, Need},
        read, signature_of, value_of, with,
    },
};

const KEY: &str = "mesh-registrations";
/// Past this, the one that has not registered for longest goes.
const REGISTRATIONS: usize = 256;

#[derive(Serialize, Deserialize)]
pub struct Registration {
    pub key: PublicKey,
    endpoint: String,
    topics: Vec<String>,
    first: Timestamp,
    last: Timestamp,
}

impl Registration {
    pub fn as_peer(&self) -> Value {
        json!({
            "nodeId": self.key.node_id(),
            "endpoint": self.endpoint,
            "trustLevel": "none",
            "lastSeen": self.last,
            "connectedSince": self.first,
            "topics": self.topics,
        })
    }
}

impl Mesh {
    pub(super) async fn registrations(&self) -> Result<Vec<Registration>> {
        Ok(self.inside.replica.storage.get_json(Table::Meta, KEY).await?.unwrap_or_default())
    }

    pub(super) async fn on_register(&self, caller: Caller<'_>, payload: &Value) -> Result<Value> {
        #[derive(Deserialize)]
        struct Request {
            identity: Value,
            topics: Option<Vec<String>>,
        }

        self.inside.charge(&self.inside.let_in(caller, Need::Read)?, Class::Write)?;
        let Request { identity, topics } = read(payload)?;
        let key = identified(&identity)?;

        let endpoint = identity.pointer("/endpoints/mesh").and_then(Value::as_str).unwrap_or_default().to_owned();
        limits::check_bytes("the endpoint", &endpoint, limits::TITLE_BYTES)?;
        let topics = Filters { topics, ..Filters::default() }.checked()?.topics.unwrap_or_default();

        let (_turn, now) = (self.registering.lock().await, self.inside.replica.runtime.now());
        let mut all = self.registrations().await?;
        let first = all.extract_if(.., |it| it.key == key).next().map_or(now, |earlier| earlier.first);
        all.insert(0, Registration { key, endpoint, topics, first, last: now });
        all.truncate(REGISTRATIONS);
        self.inside.replica.storage.put_json(Table::Meta, KEY, &all).await?;
        Ok(json!({ "registered": true, "nodeId": key.node_id() }))
    }

    pub(super) async fn on_search_directory(&self, caller: Caller<'_>, payload: &Value) -> Result<Value> {
        #[derive(Deserialize)]
        struct Request {
            query: String,
            topics: Option<Vec<String>>,
            limit: Option<usize>,
        }

        self.inside.charge(&self.inside.let_in(caller, Need::Read)?, Class::Query)?;
        let Request { query, topics, limit } = read(payload)?;
        let (filters, limit) = (Filters { topics, ..Filters::default() }.checked()?, limit_of(limit));
        let (found, _) = best(self.search_here(&query, &filters, limit).await?.0, limit);
        let mut sources = Vec::new();
        for source in found.iter().map(|it| it.version.author().node_id()) {
            sources.extend((!sources.contains(&source)).then_some(source));
        }
        let results: Vec<Value> = found.iter().map(|it| value_of(&it.version.signed)).collect();
        let (reply, key) = (json!({ "results": results, "sources": sources }), &self.inside.replica.identity.agent);
        let signature = json!({
            "algorithm": "ed25519",
            "nodeId": key.public().node_id(),
            "publicKey": BASE64.encode(&key.public().0),
            "sig": signature_of(&reply, key),
        });
        Ok(with(reply, "signature", signature))
    }
}
