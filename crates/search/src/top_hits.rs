//! Collects the best matches of a search that rank after a given hit.

use nocturne_protocol::{hashing::HashMap, order::sorted, record::EntryId};

use crate::hit::Hit;

/// A hit is compared with at most this many better matches that may have its text.
const MAX_TWIN_CANDIDATES: usize = 16;

/// A hit, with what is needed to tell whether it repeats another.
#[derive(Clone, Copy)]
pub(crate) struct Match {
    pub hit: Hit,
    /// The entry that a result shows: the hit's own, or the one that has replaced it.
    pub shown_id: EntryId,
    /// The checksum of the shown entry's domain and content.
    pub text_key: u32,
}

/// One page of a ranking.
pub struct TopHits {
    after: Option<Hit>,
    limit: usize,
    /// The matches on the page, best first.
    page: Vec<Match>,
    /// The matches on earlier pages, in no order.
    earlier: Vec<Match>,
}

impl TopHits {
    pub(crate) fn new(after: Option<Hit>, limit: usize) -> Self {
        Self { after, limit, page: Vec::new(), earlier: Vec::new() }
    }

    /// A match with a lower score than this can no longer get on the page.
    pub(crate) fn lowest_useful_score(&self) -> f64 {
        match self.page.last() {
            Some(last) if self.page.len() >= self.limit => last.hit.score,
            _ => f64::NEG_INFINITY,
        }
    }

    /// Puts a match on the page if it is among the best so far.
    pub(crate) fn offer(&mut self, new: Match) {
        if self.after.is_some_and(|after| !after.ranks_before(&new.hit)) {
            self.earlier.push(new);
            return;
        }
        let beats_the_last = self.page.last().is_some_and(|last| new.hit.ranks_before(&last.hit));
        if self.page.len() < self.limit || beats_the_last {
            let position = self.page.partition_point(|better| better.hit.ranks_before(&new.hit));
            self.page.insert(position, new);
            self.page.truncate(self.limit);
        }
    }

    /// The hits on the page, best first.
    pub fn hits(&self) -> Vec<Hit> {
        self.page.iter().map(|found| found.hit).collect()
    }

    /// The hits on the page, each with the entries that may have its text: those of better matches in order of rank,
    /// whatever their page, and last its own. The index knows only checksums, so the caller must compare the texts.
    pub fn hits_with_twin_candidates(&self) -> Vec<(Hit, Vec<EntryId>)> {
        let mut by_text: HashMap<u32, Vec<EntryId>> =
            self.page.iter().map(|found| (found.text_key, Vec::new())).collect();
        let earlier = self.earlier.iter().filter(|found| by_text.contains_key(&found.text_key));
        let earlier = sorted(earlier, |a, b| a.hit.order(&b.hit));

        let mut hits = Vec::new();
        for (position, found) in earlier.iter().copied().chain(&self.page).enumerate() {
            let better = by_text.entry(found.text_key).or_default();
            if position >= earlier.len() {
                hits.push((found.hit, [better.as_slice(), &[found.shown_id]].concat()));
            }
            if better.len() < MAX_TWIN_CANDIDATES {
                better.push(found.shown_id);
            }
        }
        hits
    }
}
