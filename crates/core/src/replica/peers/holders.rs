//! Placement: the holders of a key are the 20 servers closest to it.
//!
//! While a mesh has no more than 20, that is all of them for every key. Kademlia has then found them once, when the
//! node linked up, and no operation waits for a lookup.

use std::{rc::Rc, time::Duration};

use futures::{StreamExt, future::join_all, stream::FuturesUnordered};

use super::{Peers, Rpc};
use crate::{
    ports::{PeerId, Standing},
    record::{Domain, EntryId, Hash, Visibility},
    replica::Version,
};

pub const HOLDERS: usize = 20;
const DEADLINE: Duration = Duration::from_secs(5);
/// How long the other holders get, once one has given a useful answer.
const GRACE: Duration = Duration::from_millis(250);

/// The name of a set of records in the DHT.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub [u8; 32]);

impl Key {
    pub fn entry(id: EntryId) -> Self {
        Self(id.0)
    }

    pub fn domain(domain: &Domain) -> Self {
        Self(Hash::of(&[b"domain_index:", domain.top_level().as_bytes()]).0)
    }

    /// The keys that a version is held under.
    pub fn all_of(version: &Version) -> Vec<Self> {
        match (version.visibility(), version.domain()) {
            (Visibility::Private, _) => vec![],
            (Visibility::Public, Some(domain)) => vec![Self::entry(version.id()), Self::domain(domain)],
            _ => vec![Self::entry(version.id())],
        }
    }
}

impl Peers {
    /// Whether this node is a server.
    pub fn holds(&self) -> bool {
        crate::CAN_SERVE
            && !self.addresses.is_empty()
            && self.replica.standing(&self.replica.agent().peer_id()) == Standing::Server
    }

    /// Whether every server holds every entry.
    pub fn is_small_mesh(&self) -> bool {
        self.replica.ledger().is_none_or(|ledger| ledger.roster.server_count() <= HOLDERS)
    }

    pub fn holds_everything(&self) -> bool {
        self.holds() && self.is_small_mesh()
    }

    pub fn is_only_server(&self) -> bool {
        self.holds() && self.replica.ledger().is_some_and(|ledger| ledger.roster.server_count() == 1)
    }

    pub fn has_holder(&self) -> bool {
        self.is_only_server() || !self.servers().is_empty()
    }

    /// The holders in reach, linked, and without this node.
    pub async fn holders(self: &Rc<Self>, key: Key) -> Vec<PeerId> {
        if self.is_small_mesh() {
            return self.servers();
        }
        self.link_closest(&key.0).await
    }

    pub async fn link_closest(self: &Rc<Self>, key: &[u8]) -> Vec<PeerId> {
        let closest = self.network.closest(key.to_vec()).await;
        join_all(closest.iter().map(|contact| self.link(contact))).await.into_iter().flatten().collect()
    }

    /// Asks the holders of a key, or with no key the linked servers, all at once. Returns the replies that came in time.
    pub async fn ask<R: Rpc>(
        self: &Rc<Self>,
        key: Option<Key>,
        request: &R,
        is_useful: impl Fn(&R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        self.ready().await;
        let holders = match key {
            Some(key) => self.holders(key).await,
            None => self.servers(),
        };
        let call = async |holder| {
            let reply = self.call(holder, request).await;
            reply.inspect_err(|error| tracing::debug!(%holder, "{} failed: {error}", R::OP)).map(|it| (holder, it))
        };
        let mut pending: FuturesUnordered<_> = holders.into_iter().map(call).collect();
        let runtime = &self.replica.runtime;
        let (mut replies, mut deadline) = (Vec::new(), runtime.now().plus(DEADLINE));
        while let Some(Some(outcome)) = runtime.timeout(runtime.now().until(deadline), pending.next()).await {
            if let Ok(reply) = outcome {
                if is_useful(&reply.1) {
                    deadline = deadline.min(runtime.now().plus(GRACE));
                }
                replies.push(reply);
            }
        }
        replies
    }
}
