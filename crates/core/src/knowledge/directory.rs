//! The directory of top-level domains. In a mesh too large for any server to hold everything, it tells a node which
//! holders to ask about all domains. The holders of one fixed key keep it, in memory only.

use std::collections::BTreeSet;

use nocturne_protocol::{ports::Standing, record::Domain};
use serde::{Deserialize, Serialize};

use crate::{
    peers::Rpc,
    replica::{Rate, RateClass},
};

/// As many as are sure to fit in one message.
const MAX_DOMAINS: usize = 900;

/// Asks a holder of the directory for it.
#[derive(Serialize, Deserialize)]
pub struct ReadDirectory {}

impl Rpc for ReadDirectory {
    const OP: &str = "read-directory";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = DomainSet;
}

/// Tells a holder of the directory which domains the sender knows of.
#[derive(Serialize, Deserialize)]
pub struct AnnounceDomains(pub DomainSet);

impl Rpc for AnnounceDomains {
    const OP: &str = "announce-domains";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    type Reply = ();
}

/// A bounded set of top-level domains.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DomainSet {
    domains: BTreeSet<Domain>,
    #[serde(rename = "cut")]
    is_truncated: bool,
}

impl DomainSet {
    pub fn domains(&self) -> &BTreeSet<Domain> {
        &self.domains
    }

    /// Whether there are more domains than fit in the set.
    pub fn is_truncated(&self) -> bool {
        self.is_truncated
    }

    /// Adds the top level of a domain, and returns whether the set has changed.
    pub fn insert(&mut self, domain: &Domain) -> bool {
        let top_level = domain.root();
        if self.domains.len() < MAX_DOMAINS || self.domains.contains(&top_level) {
            return self.domains.insert(top_level);
        }
        self.mark_truncated()
    }

    /// Adds all of another set, and returns whether this one has changed.
    pub fn merge(&mut self, other: &Self) -> bool {
        let mut has_changed = other.is_truncated && self.mark_truncated();
        for domain in &other.domains {
            has_changed |= self.insert(domain);
        }
        has_changed
    }

    fn mark_truncated(&mut self) -> bool {
        let has_changed = !self.is_truncated;
        self.is_truncated = true;
        has_changed
    }
}
