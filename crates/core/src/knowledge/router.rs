//! Chooses the servers to ask about a domain, or about all domains.

use std::rc::Rc;

use nocturne_protocol::record::Domain;

use super::directory::{DomainSet, ReadDirectory};
use crate::{
    peers::{Connectivity, HolderFinder, Links, QueryTargets, RpcClient},
    registry::Services,
    replica::PlacementKey,
};

pub struct QueryRouter {
    links: Rc<Links>,
    connectivity: Rc<Connectivity>,
    holders: Rc<HolderFinder>,
    rpc: Rc<RpcClient>,
}

impl QueryRouter {
    pub fn new(services: &Services) -> Self {
        Self {
            links: services.links.clone(),
            connectivity: services.connectivity.clone(),
            holders: services.holders.clone(),
            rpc: services.rpc.clone(),
        }
    }

    /// The holders of a domain, or without one, servers that hold every domain between them.
    pub async fn targets_for(&self, domain: Option<&Domain>) -> QueryTargets {
        self.connectivity.ready().await;
        match domain {
            Some(domain) => self.holders.targets_for(PlacementKey::domain(domain)).await,
            None if self.links.is_small_mesh() => self.holders.nearby_targets().await,
            None => self.targets_for_all_domains().await,
        }
    }

    /// Whether this node's own answer is complete, because it holds everything or there are no servers to ask.
    pub fn has_all_entries(&self) -> bool {
        self.links.holds_everything() || !self.connectivity.expects_servers()
    }

    async fn targets_for_all_domains(&self) -> QueryTargets {
        let directory_holders = self.holders.targets_for(PlacementKey::directory()).await;
        let replies = self.rpc.ask(&directory_holders, &ReadDirectory {}, |set| !set.domains().is_empty()).await;
        let mut directory = DomainSet::default();
        for (_, set) in &replies {
            directory.merge(set);
        }
        let keys: Vec<PlacementKey> = directory.domains().iter().map(PlacementKey::domain).collect();
        let targets = self.holders.targets_across(&keys).await;
        let may_miss_domains = replies.is_empty() || directory.is_truncated();
        if may_miss_domains { targets.with_uncovered_keys() } else { targets }
    }
}
