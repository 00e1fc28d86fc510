//! This node as a MESH directory. It lists the nodes that register but never contacts them, so a search of the
//! directory finds only the lessons that this node holds.

use std::rc::Rc;

use data_encoding::BASE64;
use nocturne_protocol::{Result, limits, ports::Timestamp, record::PublicKey};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    envelope::verify_identity,
    filters::Filters,
    search::{Searcher, clamp_limit},
};
use crate::{
    replica::Table,
    server::gateways::{
        context::GatewayContext,
        json::{record_json, sign, to_json},
    },
};

const REGISTRATIONS_KEY: &str = "mesh-registrations";
/// Past this, the node that has not registered for longest is dropped.
const MAX_REGISTRATIONS: usize = 256;

/// A node that has registered. It is stored.
#[derive(Serialize, Deserialize)]
pub struct Registration {
    pub key: PublicKey,
    pub endpoint: String,
    pub topics: Vec<String>,
    #[serde(rename = "first")]
    pub first_seen: Timestamp,
    #[serde(rename = "last")]
    pub last_seen: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct RegisterRequest {
    /// The node's signed identity document.
    pub identity: Value,
    pub topics: Option<Vec<String>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RegisterReply {
    registered: bool,
    node_id: String,
}

#[derive(Deserialize)]
pub struct DirectorySearch {
    query: String,
    topics: Option<Vec<String>>,
    limit: Option<usize>,
}

#[derive(Serialize)]
pub struct DirectoryResults {
    results: Vec<Value>,
    /// The node ids of the results' authors.
    sources: Vec<String>,
    /// It covers the other fields.
    #[serde(skip_serializing_if = "Option::is_none")]
    signature: Option<DirectorySignature>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct DirectorySignature {
    algorithm: &'static str,
    node_id: String,
    public_key: String,
    sig: String,
}

pub struct Directory {
    context: Rc<GatewayContext>,
    searcher: Rc<Searcher>,
    /// It is held from reading the registrations until they are written.
    write_lock: async_lock::Mutex<()>,
}

impl Directory {
    pub fn new(context: Rc<GatewayContext>, searcher: Rc<Searcher>) -> Self {
        Self { context, searcher, write_lock: async_lock::Mutex::new(()) }
    }

    /// Lists the registered nodes, the latest first.
    pub async fn registrations(&self) -> Result<Vec<Registration>> {
        Ok(self.context.storage.get_json(Table::Meta, REGISTRATIONS_KEY).await?.unwrap_or_default())
    }

    pub async fn on_register(&self, request: RegisterRequest) -> Result<RegisterReply> {
        let key = verify_identity(&request.identity)?;
        let endpoint = request.identity.pointer("/endpoints/mesh").and_then(Value::as_str).unwrap_or_default();
        limits::check_bytes("the endpoint", endpoint, limits::TITLE_BYTES)?;
        let filters = Filters { topics: request.topics, ..Filters::default() };
        filters.check_sizes()?;
        let topics = filters.topics.unwrap_or_default();

        let _lock = self.write_lock.lock().await;
        let now = self.context.runtime.now();
        let mut registrations = self.registrations().await?;
        let first_seen = registrations.iter().find(|other| other.key == key).map_or(now, |earlier| earlier.first_seen);
        registrations.retain(|other| other.key != key);
        registrations.insert(0, Registration { key, endpoint: endpoint.into(), topics, first_seen, last_seen: now });
        registrations.truncate(MAX_REGISTRATIONS);
        self.context.storage.put_json(Table::Meta, REGISTRATIONS_KEY, &registrations).await?;
        Ok(RegisterReply { registered: true, node_id: key.node_id() })
    }

    pub async fn on_search(&self, request: DirectorySearch) -> Result<DirectoryResults> {
        let filters = Filters { topics: request.topics, ..Filters::default() };
        filters.check_sizes()?;
        let limit = clamp_limit(request.limit);
        let mut reply = DirectoryResults { results: Vec::new(), sources: Vec::new(), signature: None };
        for lesson in self.searcher.search_locally(&request.query, &filters, limit).await?.best(limit).lessons {
            reply.results.push(record_json(&lesson.record.signed));
            let source = lesson.record.author().node_id();
            if !reply.sources.contains(&source) {
                reply.sources.push(source);
            }
        }
        let key = &self.context.key;
        reply.signature = Some(DirectorySignature {
            algorithm: "ed25519",
            node_id: key.public().node_id(),
            public_key: BASE64.encode(&key.public().0),
            sig: sign(&to_json(&reply), key),
        });
        Ok(reply)
    }
}
