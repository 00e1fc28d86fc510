//! OLD: use the parts. These forward to them until their callers have moved over.
#![allow(dead_code, reason = "their callers are moving over")]

use std::{any::Any, cell::OnceCell, rc::Rc};

use nocturne_protocol::{
    Result,
    record::{Domain, PublicKey},
};
use nocturne_search::SegmentSet;

use super::{DomainCount, DomainCounter, EntryLookup, KeywordIndex, QueryRouter, require_write_permission};
use crate::{peers::Panel, registry::Services, replica::Version};

pub struct Knowledge {
    services: Services,
    pub lookup: Rc<EntryLookup>,
    pub domains: Rc<DomainCounter>,
    pub router: Rc<QueryRouter>,
    pub index: Rc<KeywordIndex>,
    pub feed: Rc<super::FeedSubscriber>,
    pub semantic: Rc<super::SemanticSlot>,
    pub server: OnceCell<Box<dyn Any>>,
}

impl Knowledge {
    pub(super) fn new(
        services: &Services,
        lookup: &Rc<EntryLookup>,
        domains: &Rc<DomainCounter>,
        router: &Rc<QueryRouter>,
        index: &Rc<KeywordIndex>,
        feed: &Rc<super::FeedSubscriber>,
        semantic: &Rc<super::SemanticSlot>,
    ) -> Self {
        Self {
            services: services.clone(),
            lookup: lookup.clone(),
            domains: domains.clone(),
            router: router.clone(),
            index: index.clone(),
            feed: feed.clone(),
            semantic: semantic.clone(),
            server: OnceCell::new(),
        }
    }

    pub fn watch_servers(&self) {
        self.feed.start();
    }

    pub fn semantic_status(&self) -> Option<super::SemanticStatus> {
        self.semantic.status()
    }

    pub fn survey(&self) -> SegmentSet {
        self.index.public_segments()
    }

    pub fn require_writer(&self) -> Result<()> {
        require_write_permission(&self.services.trust, &self.services.links)
    }

    pub async fn study(&self, id: &str) -> Result<Option<Rc<Version>>> {
        self.lookup.find_with_reviews(id).await
    }

    pub async fn panel(&self, domain: Option<&Domain>) -> Panel {
        self.router.targets_for(domain).await
    }

    pub async fn domains(&self) -> Vec<DomainCount> {
        self.domains.count_all().await
    }

    pub async fn public_domains(&self) -> Vec<DomainCount> {
        self.domains.count_public().await
    }

    pub async fn count_by(&self, authors: &[PublicKey]) -> Option<u32> {
        self.domains.count_by_authors(authors).await
    }
}
