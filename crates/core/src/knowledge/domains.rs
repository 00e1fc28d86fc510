//! The domains that have entries, and how many each has.

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    limits,
    order::sorted,
    ports::Standing,
    record::{Domain, PublicKey},
};
use serde::{Deserialize, Serialize};

use super::Knowledge;
use crate::{
    peers::Rpc,
    replica::{Class, Rate},
};

/// As many as are sure to fit in one message.
const DOMAINS: usize = 800;

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct DomainCount {
    pub domain: Domain,
    /// Without those of the domains below it.
    pub count: u32,
}

/// Asks a holder for the counts of its public entries.
#[derive(Serialize, Deserialize)]
pub struct CountDomains {
    /// By default, everyone's.
    authors: Option<Vec<PublicKey>>,
}

impl Rpc for CountDomains {
    const OP: &str = "domains";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Lookup);
    type Reply = Vec<DomainCount>;
}

impl Knowledge {
    /// In order of name.
    pub async fn domains(&self) -> Vec<DomainCount> {
        let (mut counts, _) = self.count_public(&CountDomains { authors: None }).await;
        self.index.count_private(self.replica.runtime.now(), &|_| true, &mut counts);
        largest(counts)
    }

    /// Without the private entries, whose domains may be secrets themselves.
    pub async fn public_domains(&self) -> Vec<DomainCount> {
        largest(self.count_public(&CountDomains { authors: None }).await.0)
    }

    /// How many public entries these agents have, if a holder could say.
    pub async fn count_by(&self, authors: &[PublicKey]) -> Option<u32> {
        let mut total = 0_u32;
        for authors in authors.chunks(limits::IMPORT_BATCH) {
            let (counts, is_known) = self.count_public(&CountDomains { authors: Some(authors.to_vec()) }).await;
            total = is_known.then_some(counts)?.into_values().fold(total, u32::saturating_add);
        }
        Some(total)
    }

    /// Holders have the same entries, so the highest count stands. It also says whether any holder counted.
    async fn count_public(&self, request: &CountDomains) -> (HashMap<Domain, u32>, bool) {
        let replies = self.peers.ask(&self.panel(None).await, request, |counts| !counts.is_empty()).await;
        let answered = !replies.is_empty();
        let mut counts = self.count_here(request, answered);
        for DomainCount { domain, count } in replies.into_iter().flat_map(|(_, counts)| counts) {
            let highest = counts.entry(domain).or_default();
            *highest = count.max(*highest);
        }
        (counts, answered || self.covers_the_mesh())
    }

    pub fn on_count_domains(&self, request: &CountDomains) -> Result<Vec<DomainCount>> {
        limits::check_items(
            "the list of authors",
            request.authors.as_deref().unwrap_or_default(),
            limits::IMPORT_BATCH,
        )?;
        Ok(largest(self.count_here(request, false)))
    }

    fn count_here(&self, request: &CountDomains, holder_answered: bool) -> HashMap<Domain, u32> {
        let (mut counts, counts_here) = (HashMap::default(), self.counts_here(holder_answered));
        // Authors who are asked for by name count even while they are hidden, so that a preview can say what would come back.
        let is_counted = |author: &PublicKey| match &request.authors {
            Some(wanted) => wanted.contains(author),
            None => counts_here(author),
        };
        self.index.count_public(self.replica.runtime.now(), &is_counted, &mut counts);
        counts
    }
}

fn largest(counts: HashMap<Domain, u32>) -> Vec<DomainCount> {
    let all = counts.into_iter().map(|(domain, count)| DomainCount { domain, count });
    let mut largest = sorted(all, |a, b| b.count.cmp(&a.count).then_with(|| a.domain.cmp(&b.domain)));
    largest.truncate(DOMAINS);
    sorted(largest, |a, b| a.domain.cmp(&b.domain))
}
