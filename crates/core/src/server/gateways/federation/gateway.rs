//! Puts the parts of federation together, and answers the routes that other MESH nodes call.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    ports::Timestamp,
    record::{Domain, PublicKey},
    trust::{TrustLevel, base_url},
};
use serde::Serialize;
use serde_json::Value;

use super::{
    activity::ActivityTable,
    announcer::Announcer,
    client::FederationClient,
    directory::Directory,
    envelope::{self, Received},
    intake::Intake,
    journal::Journal,
    outbound::OutboundWorker,
    route::Route,
    search::Searcher,
    sync::{SyncClient, on_sync},
};
use crate::{
    membership::{FederateOptions, FederatedNode},
    peers::Connectivity,
    registry::{Registry, Services},
    replica::RateClass,
    server::gateways::{
        context::{Access, Caller, GatewayContext},
        http::{HttpReply, HttpRequest, status_of},
        interfaces::{OutsideNodes, PublicLessons},
        json::{from_json, to_json},
    },
};

#[derive(Serialize)]
struct PeerList {
    peers: Vec<PeerInfo>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct PeerInfo {
    node_id: String,
    endpoint: String,
    trust_level: TrustLevel,
    last_seen: Timestamp,
    connected_since: Timestamp,
    /// Only a node that has registered has stated its topics.
    #[serde(skip_serializing_if = "Option::is_none")]
    topics: Option<Vec<String>>,
}

pub struct FederationGateway {
    context: Rc<GatewayContext>,
    connectivity: Rc<Connectivity>,
    outside_nodes: Rc<dyn OutsideNodes>,
    activity: Rc<ActivityTable>,
    client: Rc<FederationClient>,
    journal: Rc<Journal>,
    intake: Rc<Intake>,
    searcher: Rc<Searcher>,
    directory: Directory,
}

impl FederationGateway {
    pub async fn open(
        context: Rc<GatewayContext>,
        services: &Services,
        lessons: Rc<dyn PublicLessons>,
        outside_nodes: Rc<dyn OutsideNodes>,
        registry: &mut Registry,
    ) -> Result<Self> {
        let activity = Rc::new(ActivityTable::default());
        let client = Rc::new(FederationClient::new(context.clone(), services.web.clone(), activity.clone()));
        let journal = Rc::new(Journal::open(context.clone()).await?);
        let intake = Rc::new(Intake::new(context.clone(), services));
        let searcher = Rc::new(Searcher::new(context.clone(), lessons.clone(), client.clone(), intake.clone()));
        let directory = Directory::new(context.clone(), searcher.clone());
        if context.links.serving.listens() {
            let worker = OutboundWorker {
                context: context.clone(),
                lessons,
                client: client.clone(),
                activity: activity.clone(),
                announcer: Announcer { context: context.clone(), journal: journal.clone(), client: client.clone() },
                sync: SyncClient { storage: services.storage.clone(), client: client.clone(), intake: intake.clone() },
            };
            registry.hooks.tasks.add(worker.run());
        }
        let connectivity = services.connectivity.clone();
        Ok(Self { context, connectivity, outside_nodes, activity, client, journal, intake, searcher, directory })
    }

    /// Lists the nodes that founders have named, with what this node has seen of them.
    pub async fn list_nodes(&self) -> Vec<FederatedNode> {
        self.connectivity.ready().await;
        let mut nodes = self.outside_nodes.list();
        for node in &mut nodes {
            let Some(key) = PublicKey::from_node_id(&node.node_id) else { continue };
            let activity = self.activity.get(&key);
            node.last_seen = activity.last_seen;
            node.problem = activity.problems.into_values().next();
        }
        nodes
    }

    /// Names an outside node. One that is named by its URL is first asked for its key.
    pub async fn add_node(&self, mut options: FederateOptions) -> Result<FederatedNode> {
        if options.node.contains(':') {
            let url = base_url(&options.node)?;
            let explain = |error: Error| error.code.error(format!("could not learn the key of {url}: {error}"));
            options.node = self.client.fetch_key(&url).await.map_err(explain)?.node_id();
            options.url.get_or_insert(url);
        }
        self.outside_nodes.add(options).await
    }

    /// Handles a member's federated query. Returns whether every partner answered.
    pub async fn search_partners(&self, query: &str, domain: Option<&Domain>) -> Result<bool> {
        self.searcher.fetch_from_partners(query, domain).await
    }

    /// Returns `None` if the path is not one of MESH's.
    pub async fn respond(&self, request: &HttpRequest<'_>) -> Option<HttpReply> {
        if !request.is_post && matches!(request.path, ".well-known/mesh/identity" | "mesh/v1/identity") {
            return Some(HttpReply { status: 200, body: envelope::own_identity(&self.context) });
        }
        let route = Route::from_path(request.path)?;
        Some(match self.answer(route, request).await {
            Ok(body) => HttpReply { status: 200, body },
            Err(error) => {
                self.context.log_refusal("MESH", request.client, &error);
                HttpReply { status: status_of(&error), body: envelope::seal_error(&self.context, &error) }
            }
        })
    }

    async fn answer(&self, route: Route, request: &HttpRequest<'_>) -> Result<Value> {
        let message = if request.is_post {
            Received::open(&self.context, request.json()?)?
        } else if route == Route::Peers {
            Received::bare(Value::Null)
        } else {
            return Err(Error::invalid("this route takes a POST"));
        };
        let is_request = message.kind.as_deref().is_some_and(|kind| route.request_types().contains(&kind));
        let caller = Caller { key: if is_request { message.signer } else { None }, address: request.client };
        // A server that has just started may learn here that the caller is no longer trusted.
        self.connectivity.wait_for_first_round().await;
        let reply = self.dispatch(route, caller, &message).await?;
        if let Some(key) = caller.key
            && self.context.trust_level(&key).is_some()
        {
            self.activity.note_seen(key, self.context.runtime.now());
        }
        // The specification shows a directory's messages with no envelope.
        if message.kind.is_none() && matches!(route, Route::Register | Route::SearchDirectory) {
            return Ok(reply);
        }
        Ok(envelope::seal(&self.context, route.reply_type(), reply, None))
    }

    /// Returns the reply's payload.
    async fn dispatch(&self, route: Route, caller: Caller<'_>, message: &Received) -> Result<Value> {
        let authorize = |access, class| self.context.authorize_and_charge(caller, access, class);
        let payload = &message.payload;
        Ok(match route {
            Route::Announce => to_json(&self.intake.on_announce(caller, message).await?),
            Route::Search => {
                authorize(Access::Read, RateClass::Query)?;
                to_json(&self.searcher.on_search(caller, payload).await?)
            }
            Route::Sync => {
                authorize(Access::Sync, RateClass::Lookup)?;
                to_json(&on_sync(&self.journal, from_json(payload)?).await?)
            }
            Route::Peers => {
                authorize(Access::Read, RateClass::Lookup)?;
                to_json(&self.list_peers().await?)
            }
            Route::Register => {
                authorize(Access::Read, RateClass::Write)?;
                to_json(&self.directory.on_register(from_json(payload)?).await?)
            }
            Route::SearchDirectory => {
                authorize(Access::Read, RateClass::Query)?;
                to_json(&self.directory.on_search(from_json(payload)?).await?)
            }
        })
    }

    /// Lists the trusted nodes, and then the others that have registered.
    async fn list_peers(&self) -> Result<PeerList> {
        let mut registrations = self.directory.registrations().await?;
        let mut peers = Vec::new();
        for node in self.outside_nodes.list() {
            let Some(trust_level) = node.trust_level.filter(|level| *level > TrustLevel::None) else { continue };
            let Some(key) = PublicKey::from_node_id(&node.node_id) else { continue };
            registrations.retain(|registration| registration.key != key);
            let activity = self.activity.get(&key);
            peers.push(PeerInfo {
                node_id: node.node_id,
                endpoint: node.url.map(|url| format!("{url}/mesh")).unwrap_or_default(),
                trust_level,
                last_seen: activity.last_seen.unwrap_or_default(),
                connected_since: activity.first_seen.unwrap_or_default(),
                topics: None,
            });
        }
        for registration in registrations {
            peers.push(PeerInfo {
                node_id: registration.key.node_id(),
                endpoint: registration.endpoint,
                trust_level: TrustLevel::None,
                last_seen: registration.last_seen,
                connected_since: registration.first_seen,
                topics: Some(registration.topics),
            });
        }
        Ok(PeerList { peers })
    }
}
