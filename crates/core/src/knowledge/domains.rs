//! Counts the entries in each domain, here and at the holders.

use std::rc::Rc;

use nocturne_protocol::{
    hashing::HashMap,
    limits,
    order::sorted,
    ports::Standing,
    record::{Domain, PublicKey},
};
use nocturne_search::is_typo;
use serde::{Deserialize, Serialize};

use super::{keyword_index::KeywordIndex, router::QueryRouter};
use crate::{
    peers::Rpc,
    registry::Services,
    replica::{Rate, RateClass},
};

/// Only the largest domains are listed: as many as are sure to fit in one message.
const MAX_DOMAINS: usize = 800;

type Counts = HashMap<Domain, u32>;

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
    /// Whose entries to count. By default it is every trusted author's.
    pub authors: Option<Vec<PublicKey>>,
}

impl Rpc for CountDomains {
    const OP: &str = "count-domains";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Lookup);
    type Reply = Vec<DomainCount>;
}

/// Each list of counts that it returns is in order of the domains' names.
pub struct DomainCounter {
    services: Rc<Services>,
    agent: PublicKey,
    index: Rc<KeywordIndex>,
    router: Rc<QueryRouter>,
}

impl DomainCounter {
    pub fn new(services: &Rc<Services>, index: &Rc<KeywordIndex>, router: &Rc<QueryRouter>) -> Self {
        Self {
            services: services.clone(),
            agent: services.identity.agent.public(),
            index: index.clone(),
            router: router.clone(),
        }
    }

    /// Counts the mesh's public entries and this node's private ones.
    pub async fn count_all(&self) -> Vec<DomainCount> {
        let (mut counts, _) = self.count_in_mesh(&CountDomains { authors: None }).await;
        self.index.private_segments().count_by_domain(self.services.runtime.now(), &|_| true, &mut counts);
        list_largest(counts)
    }

    /// The largest domain whose name is nearly this one's, unless this one has entries.
    pub async fn nearest_to(&self, asked: &Domain) -> Option<Domain> {
        let counts = self.count_all().await;
        if counts.iter().any(|known| asked.includes(known.domain.as_str())) {
            return None;
        }
        let near_misses = counts.into_iter().filter(|known| is_near_miss(asked, &known.domain));
        Some(near_misses.max_by_key(|known| known.count)?.domain)
    }

    /// Counts the public entries alone, for a caller that shows them to others. A private domain's name may be a secret.
    pub async fn count_public(&self) -> Vec<DomainCount> {
        let (counts, _) = self.count_in_mesh(&CountDomains { authors: None }).await;
        list_largest(counts)
    }

    /// How many public entries these agents have, or `None` if no holder could say.
    pub async fn count_by_authors(&self, authors: &[PublicKey]) -> Option<u32> {
        let mut total = 0_u32;
        for authors in authors.chunks(limits::IMPORT_BATCH) {
            let (counts, is_complete) = self.count_in_mesh(&CountDomains { authors: Some(authors.to_vec()) }).await;
            if !is_complete {
                return None;
            }
            total = counts.into_values().fold(total, u32::saturating_add);
        }
        Some(total)
    }

    /// Counts the public entries that this node stores.
    pub fn count_stored(&self, request: &CountDomains) -> Vec<DomainCount> {
        list_largest(self.count_locally(request, false))
    }

    /// Returns the counts, and whether they are a holder's. Holders have the same entries, so the highest count is taken.
    async fn count_in_mesh(&self, request: &CountDomains) -> (Counts, bool) {
        let Services { links, rpc, .. } = &*self.services;
        let replies = rpc.ask(&self.router.targets_for(None).await, request, |counts| !counts.is_empty()).await;
        let has_answer = !replies.is_empty();
        // A client's copies of others' entries may have been retracted since, so they count only while no holder answers.
        let mut counts = self.count_locally(request, has_answer && !links.is_holder());
        for DomainCount { domain, count } in replies.into_iter().flat_map(|(_, counts)| counts) {
            let highest = counts.entry(domain).or_default();
            *highest = count.max(*highest);
        }
        (counts, has_answer || self.router.has_all_entries())
    }

    fn count_locally(&self, request: &CountDomains, own_only: bool) -> Counts {
        let is_counted = |author: &PublicKey| match &request.authors {
            // These count even if they are not trusted now, so that a preview of readmitting them can say what comes back.
            Some(authors) => authors.contains(author),
            None if own_only => *author == self.agent,
            None => self.services.trust.trusts(author),
        };
        let mut counts = Counts::default();
        self.index.public_segments().count_by_domain(self.services.runtime.now(), &is_counted, &mut counts);
        counts
    }
}

/// Whether the names differ by a typo, an ending or punctuation, or `asked` is one part of `known`: `postgers`,
/// `postgresql`, `node.js` for `nodejs`, `concurrency` for `go/concurrency`.
fn is_near_miss(asked: &Domain, known: &Domain) -> bool {
    let letters = |name: &str| name.replace(['-', '_', '.'], "");
    let extends = |long: &str, short: &str| short.len() > 1 && long.starts_with(short) && long.len() <= short.len() + 4;
    let asked = letters(asked.as_str());
    let known = letters(known.as_str());
    let mut names = known.split('/').chain([known.as_str()]);
    names.any(|name| is_typo(&asked, name) || extends(&asked, name) || extends(name, &asked))
        || asked.strip_prefix(&known).is_some_and(|rest| rest.starts_with('/'))
}

fn list_largest(counts: Counts) -> Vec<DomainCount> {
    let all = counts.into_iter().map(|(domain, count)| DomainCount { domain, count });
    let mut largest = sorted(all, |a, b| b.count.cmp(&a.count).then_with(|| a.domain.cmp(&b.domain)));
    largest.truncate(MAX_DOMAINS);
    sorted(largest, |a, b| a.domain.cmp(&b.domain))
}
