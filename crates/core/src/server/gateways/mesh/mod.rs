//! MESH over HTTP: the routes that other nodes call. [`envoy`] and [`announcing`] have the other direction.

mod announcing;
mod directory;
mod envelope;
mod envoy;
mod intake;
mod journal;
mod scouting;
mod search;
mod sync;

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use envelope::Envelope;
pub use journal::Journal;
use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    ports::{Timestamp, Web},
    recent::Recent,
    record::PublicKey,
    trust::TrustLevel,
};
use serde_json::{Value, json};

use super::{
    HttpReply, HttpRequest, Inside,
    access::{Caller, Need},
    status_of,
};
use crate::{membership::FederatedNode, replica::Class};

pub struct Mesh {
    inside: Rc<Inside>,
    journal: Rc<Journal>,
    web: Option<Rc<dyn Web>>,
    searches: Recent,
    contacts: RefCell<HashMap<PublicKey, Contact>>,
    /// Held from reading the registrations until they are written.
    registering: async_lock::Mutex<()>,
}

/// How things stand with a federated node, since this one started.
#[derive(Default)]
struct Contact {
    first_seen: Option<Timestamp>,
    last_seen: Option<Timestamp>,
    /// Until then it has asked not to be searched.
    busy_until: Timestamp,
    /// By the path that was asked for.
    problems: BTreeMap<&'static str, String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Announce,
    Search,
    Sync,
    Peers,
    Register,
    SearchDirectory,
}

impl Route {
    const ALL: [Self; 6] =
        [Self::Announce, Self::Search, Self::Sync, Self::Peers, Self::Register, Self::SearchDirectory];

    fn path(self) -> &'static str {
        match self {
            Self::Announce => "mesh/v1/announce",
            Self::Search => "mesh/v1/search",
            Self::Sync => "mesh/v1/sync",
            Self::Peers => "mesh/v1/peers",
            Self::Register => "directory/register",
            Self::SearchDirectory => "directory/search",
        }
    }

    /// A signature counts only on these types. Anyone can get a node to sign a reply, and could pass that off as a request.
    fn requests(self) -> &'static [&'static str] {
        match self {
            Self::Announce => &["publication", "revocation"],
            Self::Search | Self::SearchDirectory => &["search", "searchRequest", "directorySearch"],
            Self::Sync => &["syncRequest", "sync"],
            Self::Peers => &["peersRequest"],
            Self::Register => &["register", "registration"],
        }
    }

    /// The type of its reply.
    fn answer(self) -> &'static str {
        match self {
            Self::Announce | Self::Register => "ack",
            Self::Search | Self::SearchDirectory => "searchResponse",
            Self::Sync => "syncResponse",
            Self::Peers => "peers",
        }
    }
}

impl Mesh {
    pub fn new(inside: Rc<Inside>, journal: Rc<Journal>, web: Option<Rc<dyn Web>>) -> Self {
        let (searches, contacts, registering) = Default::default();
        Self { inside, journal, web, searches, contacts, registering }
    }

    pub(super) async fn respond(&self, request: &HttpRequest<'_>) -> Option<HttpReply> {
        if !request.is_post && matches!(request.path, ".well-known/mesh/identity" | "mesh/v1/identity") {
            return Some((200, self.identity()));
        }
        let route = Route::ALL.into_iter().find(|route| route.path() == request.path)?;
        Some(self.answer(route, request).await.map_or_else(
            |error| {
                self.inside.log_refusal("MESH", request.client, &error);
                (status_of(&error), self.refusal(&error))
            },
            |reply| (200, reply),
        ))
    }

    async fn answer(&self, route: Route, request: &HttpRequest<'_>) -> Result<Value> {
        let envelope = match (request.is_post, route) {
            (true, _) => self.open(request.json()?)?,
            (false, Route::Peers) => Envelope::bare(json!({})),
            (false, _) => return Err(Error::invalid("this route takes a POST")),
        };
        let is_request = envelope.variety.as_deref().is_some_and(|variety| route.requests().contains(&variety));
        let caller = Caller { key: envelope.signer.filter(|_| is_request), address: request.client };
        self.inside.peers.informed().await;
        let payload = match route {
            Route::Announce => self.on_announce(caller, &envelope).await,
            Route::Search => self.on_search(caller, &envelope.payload).await,
            Route::Sync => self.on_sync(caller, &envelope.payload).await,
            Route::Peers => self.on_peers(caller).await,
            Route::Register => self.on_register(caller, &envelope.payload).await,
            Route::SearchDirectory => self.on_search_directory(caller, &envelope.payload).await,
        }?;
        if let Some(key) = caller.key.filter(|key| self.inside.level_of(key).is_some()) {
            self.note_seen(key);
        }
        // The specification shows a directory's messages with no envelope.
        let stays_bare = envelope.variety.is_none() && matches!(route, Route::Register | Route::SearchDirectory);
        Ok(if stays_bare { payload } else { self.seal(route.answer(), payload, None) })
    }

    async fn on_peers(&self, caller: Caller<'_>) -> Result<Value> {
        self.inside.charge(&self.inside.let_in(caller, Need::Read)?, Class::Lookup)?;
        let registered = self.registrations().await?;
        let (mut named, contacts) = (self.federation(), self.contacts.borrow());
        named.retain(|node| node.trust_level > Some(TrustLevel::None));
        let endpoint_of = |node: &FederatedNode| node.url.as_ref().map(|url| format!("{url}/mesh"));
        let trusted = named.iter().map(|node| {
            json!({
                "nodeId": node.node_id,
                "endpoint": endpoint_of(node).unwrap_or_default(),
                "trustLevel": node.trust_level,
                "lastSeen": node.last_seen.unwrap_or_default(),
                "connectedSince": contacts.get(&node.key).and_then(|it| it.first_seen).unwrap_or_default(),
            })
        });
        let others = registered.iter().filter(|it| named.iter().all(|node| node.key != it.key)).map(|it| it.as_peer());
        Ok(json!({ "peers": trusted.chain(others).collect::<Vec<_>>() }))
    }

    /// The nodes that founders have named, with what this node has seen of them.
    pub fn federation(&self) -> Vec<FederatedNode> {
        let (mut nodes, contacts) = (self.inside.membership.federation(), self.contacts.borrow());
        for node in &mut nodes {
            if let Some(Contact { last_seen, problems, .. }) = contacts.get(&node.key) {
                (node.last_seen, node.problem) = (*last_seen, problems.values().next().cloned());
            }
        }
        nodes
    }

    fn note_seen(&self, node: PublicKey) {
        let (mut contacts, now) = (self.contacts.borrow_mut(), self.inside.replica.runtime.now());
        let contact = contacts.entry(node).or_default();
        (contact.first_seen, contact.last_seen) = (contact.first_seen.or(Some(now)), Some(now));
    }
}
