//! Merges this node's lists and the holders' into one list of candidates. Nothing in it is verified yet.

use std::rc::Rc;

use nocturne_protocol::{hashing::HashMap, order::sorted, ports::PeerId, record::EntryId};
use nocturne_search::Hit;
use serde_json::value::RawValue;

use super::{holder_search::HolderResults, local_search::LocalResults};
use crate::{knowledge::search_request::MAX_HITS, replica::StoredRecord};

/// An entry that at least one list has.
pub struct Candidate<'a> {
    /// Until the candidate is verified, this is the best rank that any list claims for it.
    pub hit: Hit,
    pub local_index: Option<LocalIndex>,
    pub claims: Vec<HolderClaim<'a>>,
    /// The highest-ranking verified record of the entry. It is `None` until the candidate is verified.
    pub record: Option<Rc<StoredRecord>>,
    /// The record that this node had stored, once the candidate is verified.
    pub stored: Option<Rc<StoredRecord>>,
    /// Whether verification found it to repeat a better-ranked entry.
    pub is_repeat: bool,
}

/// The index of this node in which a candidate was found.
#[derive(Clone, Copy, PartialEq)]
pub enum LocalIndex {
    Private,
    Public,
}

/// What one holder says about a candidate.
pub struct HolderClaim<'a> {
    pub holder: PeerId,
    pub hit: Hit,
    /// It is `None` if the record did not fit in the reply.
    pub json: Option<&'a RawValue>,
}

impl Candidate<'_> {
    fn new(hit: Hit, local_index: Option<LocalIndex>) -> Self {
        Self { hit, local_index, claims: Vec::new(), record: None, stored: None, is_repeat: false }
    }

    pub fn is_private(&self) -> bool {
        self.local_index == Some(LocalIndex::Private)
    }

    pub fn is_listed_by(&self, holder: &PeerId) -> bool {
        self.claims.iter().any(|claim| claim.holder == *holder)
    }
}

/// One candidate for each entry, in order of rank.
pub fn merge<'a>(local: &LocalResults, remote: &'a HolderResults) -> Vec<Candidate<'a>> {
    let mut by_id: HashMap<EntryId, Candidate> = HashMap::default();
    for (list, index) in [(&local.private, LocalIndex::Private), (&local.public, LocalIndex::Public)] {
        for hit in &list.hits {
            by_id.insert(hit.id, Candidate::new(*hit, Some(index)));
        }
    }
    for (holder, reply) in &remote.replies {
        for (position, hit) in reply.hits.iter().take(MAX_HITS).enumerate() {
            let candidate = by_id.entry(hit.id).or_insert_with(|| Candidate::new(*hit, None));
            if candidate.local_index.is_none() && hit.ranks_before(&candidate.hit) {
                candidate.hit = *hit;
            }
            let json = reply.records.get(position).and_then(Option::as_deref);
            candidate.claims.push(HolderClaim { holder: *holder, hit: *hit, json });
        }
    }
    sorted_by_rank(by_id.into_values().collect())
}

pub fn sorted_by_rank(candidates: Vec<Candidate>) -> Vec<Candidate> {
    sorted(candidates, |a, b| a.hit.order(&b.hit))
}
