//! The domains that have entries, and how many each has.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Knowledge;
use crate::{record::Domain, replica::Rpc};

/// As many as are sure to fit in one message.
const DOMAINS: usize = 800;

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct DomainCount {
    pub domain: Domain,
    /// Without those of the domains below it.
    pub count: u32,
}

/// Asks a holder for the counts of its public entries.
#[derive(Serialize, Deserialize)]
pub struct CountDomains {}

impl Rpc for CountDomains {
    const OP: &str = "domains";
    type Reply = Vec<DomainCount>;
}

impl Knowledge {
    /// In order of name. Holders have the same entries, so the highest count stands, and private entries add to it.
    pub async fn domains(&self) -> Vec<DomainCount> {
        let replies = self.peers.ask(&self.panel(None).await, &CountDomains {}, |counts| !counts.is_empty()).await;
        let (now, counts_here) = (self.replica.runtime.now(), self.counts_here(!replies.is_empty()));
        let mut counts = BTreeMap::new();
        self.index.count_public(now, &counts_here, &mut counts);
        for DomainCount { domain, count } in replies.into_iter().flat_map(|(_, counts)| counts) {
            let highest = counts.entry(domain).or_default();
            *highest = count.max(*highest);
        }
        self.index.count_private(now, &counts_here, &mut counts);
        largest(counts)
    }

    pub fn on_count_domains(&self) -> Vec<DomainCount> {
        let mut counts = BTreeMap::new();
        self.index.count_public(self.replica.runtime.now(), &self.counts_here(false), &mut counts);
        largest(counts)
    }
}

fn largest(mut counts: BTreeMap<Domain, u32>) -> Vec<DomainCount> {
    let mut floor = 0_u32;
    while counts.len() > DOMAINS && floor < u32::MAX {
        let mut excess = counts.len() - DOMAINS;
        floor = floor.saturating_mul(2).max(1);
        counts.retain(|_, count| {
            let goes = excess > 0 && *count <= floor;
            excess -= usize::from(goes);
            !goes
        });
    }
    counts.into_iter().map(|(domain, count)| DomainCount { domain, count }).collect()
}
