//! Merges the lists of this node and of the holders, and works out which version of each entry counts.

use std::{cmp::Reverse, collections::HashMap, rc::Rc, time::Duration};

use futures::future::join_all;
use serde_json::value::RawValue;

use super::{
    Fetch, Knowledge,
    index::Hit,
    search::{HITS, Matches},
};
use crate::{
    order::{sorted, sorted_by_key},
    ports::PeerId,
    record::EntryId,
    replica::Version,
};

const SECOND_OPINION_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Candidate {
    pub hit: Hit,
    pub private: bool,
    /// The holders that have it, each with the record if that came along.
    offers: Vec<(PeerId, Option<Box<RawValue>>)>,
}

/// One list in order. Where scores differ, this node's own comes first, then that of the holder with the most entries.
pub fn merge(private: Vec<Hit>, public: Vec<Hit>, replies: Vec<(PeerId, Matches)>) -> Vec<Candidate> {
    let new = |hit, private| Candidate { hit, private, offers: Vec::new() };
    let own = private.into_iter().map(|hit| new(hit, true)).chain(public.into_iter().map(|hit| new(hit, false)));
    let mut candidates: HashMap<EntryId, Candidate> = own.map(|candidate| (candidate.hit.id, candidate)).collect();
    for (holder, matches) in sorted_by_key(replies, |(holder, matches)| (Reverse(matches.corpus.documents), *holder)) {
        let mut records = matches.records.into_iter();
        for hit in matches.hits.into_iter().take(HITS) {
            candidates.entry(hit.id).or_insert(new(hit, false)).offers.push((holder, records.next().flatten()));
        }
    }
    sorted(candidates.into_values(), |a, b| a.hit.order(&b.hit))
}

impl Knowledge {
    /// A holder that left a candidate out may have its retraction. Where all agree, as usual, nobody is asked.
    pub(super) async fn get_second_opinions(&self, holders: &[PeerId], candidates: &mut [Candidate]) {
        let ask = async |&holder: &PeerId| {
            let shared = candidates.iter().filter(|it| !it.private && !self.replica.outbox.contains(&it.hit.id));
            let omitted = shared.filter(|candidate| candidate.offers.iter().all(|(other, _)| *other != holder));
            let texts = self.fetch(holder, omitted.map(|candidate| candidate.hit.id).collect());
            (holder, self.replica.runtime.timeout(SECOND_OPINION_TIMEOUT, texts).await.unwrap_or_default())
        };
        for (holder, texts) in join_all(holders.iter().map(ask)).await {
            for (id, text) in texts {
                if let Some(candidate) = candidates.iter_mut().find(|candidate| candidate.hit.id == id) {
                    candidate.offers.push((holder, Some(text)));
                }
            }
        }
    }

    /// The version that counts, of this node's own and those on offer.
    pub(super) async fn settle(&self, candidate: &Candidate, mut best: Option<Rc<Version>>) -> Option<Rc<Version>> {
        let id = candidate.hit.id;
        for (holder, text) in &candidate.offers {
            let fetched;
            let text = match text {
                Some(text) if best.as_ref().is_some_and(|best| best.signed.text() == text.get()) => continue,
                Some(text) => text,
                None if best.is_some() => continue,
                None => {
                    fetched = self.fetch(*holder, vec![id]).await;
                    let Some((_, text)) = fetched.first() else { continue };
                    text
                }
            };
            best = best.into_iter().chain(self.check_copy(*holder, id, text).await).max_by_key(|it| it.rank());
        }
        best
    }

    /// Fetches again, in the background, the copies that should have been among the candidates and are not, so that a
    /// retraction replaces them.
    pub(super) fn refresh_copies(
        self: &Rc<Self>,
        holder: PeerId,
        copies: &[Hit],
        candidates: &[Candidate],
        limit: usize,
    ) {
        let belongs = |copy: &&Hit| candidates.get(limit).is_none_or(|last| copy.order(&last.hit).is_lt());
        let is_missing = |copy: &&Hit| candidates.iter().all(|candidate| candidate.hit.id != copy.id);
        let (knowledge, ids) =
            (self.clone(), copies.iter().filter(belongs).filter(is_missing).map(|it| it.id).collect());
        self.replica.runtime.spawn(async move {
            let mut versions = Vec::new();
            for (id, text) in knowledge.fetch(holder, ids).await {
                versions.extend(knowledge.check_copy(holder, id, &text).await);
            }
            knowledge.replica.keep_copies(holder, versions);
        });
    }

    /// What the holder has of these, unverified.
    async fn fetch(&self, holder: PeerId, ids: Vec<EntryId>) -> Vec<(EntryId, Box<RawValue>)> {
        if ids.is_empty() {
            return Vec::new();
        }
        let request = Fetch { ids };
        let texts = self.peers.call(holder, &request).await.unwrap_or_default();
        request.ids.into_iter().zip(texts).filter_map(|(id, text)| Some((id, text?))).collect()
    }
}
