//! Chooses the servers to ask about a domain, or about all domains.

use std::rc::Rc;

use nocturne_protocol::record::Domain;

use super::directory::{DomainSet, ReadDirectory};
use crate::{peers::QueryTargets, registry::Services, replica::PlacementKey};

pub struct QueryRouter {
    services: Rc<Services>,
}

impl QueryRouter {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone() }
    }

    /// The holders of a domain, or without one, servers that hold every domain between them.
    pub async fn targets_for(&self, domain: Option<&Domain>) -> QueryTargets {
        self.services.connectivity.ready().await;
        match domain {
            Some(domain) => self.services.holders.targets_for(PlacementKey::domain(domain)).await,
            None if self.services.links.is_small_mesh() => self.services.holders.nearby_targets().await,
            None => self.targets_for_all_domains().await,
        }
    }

    /// Whether this node's own answer is complete, because it holds everything or there are no servers to ask.
    pub fn has_all_entries(&self) -> bool {
        self.services.links.holds_everything() || !self.services.connectivity.expects_servers()
    }

    async fn targets_for_all_domains(&self) -> QueryTargets {
        let Services { holders, rpc, .. } = &*self.services;
        let directory_holders = holders.targets_for(PlacementKey::directory()).await;
        let replies = rpc.ask(&directory_holders, &ReadDirectory {}, |set| !set.domains().is_empty()).await;
        let mut directory = DomainSet::default();
        for (_, set) in &replies {
            directory.merge(set);
        }
        let keys: Vec<PlacementKey> = directory.domains().iter().map(PlacementKey::domain).collect();
        let targets = holders.targets_across(&keys).await;
        let may_miss_domains = replies.is_empty() || directory.is_truncated();
        if may_miss_domains { targets.with_uncovered_keys() } else { targets }
    }
}
