//! The lower layers of a node, which every feature builds on.

use std::rc::Rc;

use nocturne_protocol::{
    ports::{Network, Runtime, Web},
    trust::Identity,
};

use crate::{
    peers::{Connectivity, Contacts, GrantSync, Handshaker, HolderFinder, Links, Relays, ReviewSync, RpcClient},
    replica::{Outbox, RateLimiter, Replica, ReviewIndex, Storage, StorageUsage, Summaries, TrustState},
    replication::{Follower, Inventory, Reconciler, Replicator, Restorer},
};

/// A [`View`](crate::replica::View) must not keep the whole, since the replica owns its views and neither would be freed.
pub struct Services {
    pub runtime: Runtime,
    pub identity: Rc<Identity>,
    pub storage: Rc<Storage>,
    pub replica: Rc<Replica>,
    pub reviews: Rc<ReviewIndex>,
    pub outbox: Rc<Outbox>,
    pub trust: Rc<TrustState>,
    pub rates: Rc<RateLimiter>,
    pub usage: Rc<StorageUsage>,
    pub summaries: Rc<Summaries>,
    pub contacts: Rc<Contacts>,
    pub network: Rc<dyn Network>,
    pub links: Rc<Links>,
    pub connectivity: Rc<Connectivity>,
    pub rpc: Rc<RpcClient>,
    pub holders: Rc<HolderFinder>,
    pub handshaker: Rc<Handshaker>,
    pub grant_sync: Rc<GrantSync>,
    pub review_sync: Rc<ReviewSync>,
    pub relays: Rc<Relays>,
    pub replicator: Rc<Replicator>,
    pub inventory: Rc<Inventory>,
    pub reconciler: Rc<Reconciler>,
    pub follower: Rc<Follower>,
    pub restorer: Rc<Restorer>,
    /// The host's HTTP client. A browser has none.
    pub web: Option<Rc<dyn Web>>,
}
