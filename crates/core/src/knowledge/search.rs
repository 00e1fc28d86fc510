//! A holder's side of a query: it ranks its public entries, and returns the best with their records in one round trip.

use std::rc::Rc;

use nocturne_protocol::{
    Result, limits,
    ports::{PeerId, Standing, Timestamp},
    record::{Domain, EntryId, Hash, Lesson, PublicKey, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Knowledge,
    evidence::{EXHIBIT_BYTES, EXHIBITS},
    index::{Corpus, Document, Filter, Hit, Likenesses, Repute, Search, TopHits, Window},
    writing::are_twins,
};
use crate::{
    peers::{Exhibit, Rpc},
    replica::{Budget, Class, Rate, Version},
};

/// One more than a page, which shows whether there is a further one.
pub const HITS: usize = limits::RESULTS + 1;
/// For lessons that pass a gateway's own filters.
const PAGES_SIFTED: usize = 10;
/// While repeats are being skipped, the index is asked for this many hits at a time.
const SKIPPING_PAGE_SIZE: usize = 1024;

/// A list of hits in which no text comes twice, or repeats one of an earlier page.
pub struct DistinctHits {
    pub hits: Vec<Hit>,
    pub skipped_repeats: bool,
}

/// How far a list has been read. The rest is scored with the same corpus, so that writes in between neither repeat nor
/// hide a result.
#[derive(Clone, Serialize, Deserialize)]
pub struct Place {
    pub after: Option<Hit>,
    pub corpus: Corpus,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SearchIndex {
    pub(super) filter: Filter,
    pub(super) limit: usize,
    pub(super) asked_at: Timestamp,
    pub(super) from: Option<Place>,
    /// What to rank with. With none, a holder that has a model uses its own.
    pub(super) likenesses: Option<Likenesses>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Matches {
    pub(super) hits: Vec<Hit>,
    /// Of the first hits, as in a reply to [`Fetch`](crate::peers::Fetch).
    pub(super) records: Vec<Option<Box<RawValue>>>,
    pub(super) corpus: Corpus,
    /// The holder's own, if it has ranked with those.
    pub(super) likenesses: Option<Likenesses>,
    /// Whether the holder may lack entries, because it is new or full.
    pub(super) incomplete: bool,
    /// Whether the holder has left out entries that repeat a better-ranked one.
    pub(super) skipped_repeats: bool,
    /// The tallies and corrections that the hits' scores rest on.
    pub(super) evidence: Vec<Exhibit>,
}

impl Matches {
    /// Whether an entry that the list lacks can be taken for a repeat.
    pub(super) fn has_left_out_repeats(&self) -> bool {
        self.skipped_repeats && !self.incomplete
    }
}

impl Rpc for SearchIndex {
    const OP: &str = "search";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Query);
    type Reply = Matches;
}

impl Knowledge {
    pub async fn on_search(&self, asker: PeerId, mut request: SearchIndex) -> Result<Matches> {
        request.filter.check()?;
        let gist = if request.likenesses.is_none() { self.gist(&request.filter.text).await } else { None };
        let search = self.index.search_public(&request.filter);
        let likenesses = gist.map(|gist| self.likenesses(&gist, &search));
        request.likenesses = request.likenesses.take().or(likenesses.clone());
        let from = request.from.clone().unwrap_or_else(|| Place { after: None, corpus: search.corpus() });
        let DistinctHits { hits, skipped_repeats } =
            self.best_distinct(&search, &from, &request, &self.weighs_here(false), &|_| true).await?;
        let evidence = self.evidence(hits.iter().map(|hit| Hash(hit.id.0)).collect(), Visibility::Public, EXHIBITS);
        let ids: Vec<_> = hits.iter().map(|hit| hit.id).collect();
        let records = self.copies(&ids, Budget::less(EXHIBIT_BYTES * evidence.len())).await?;
        let incomplete = !self.replica.usage.is_complete();
        let matches = Matches { hits, records, corpus: from.corpus, likenesses, incomplete, skipped_repeats, evidence };
        if self.replica.standing(&asker).is_member() {
            self.note_if_gap(&request, &matches).await;
        }
        Ok(matches)
    }

    /// For a gateway: the best public lessons that this node holds itself, each with its score, and whether there may be more.
    /// It asks no other server, so a stranger's query costs the mesh nothing.
    pub async fn search_here(
        &self,
        text: &str,
        domain: Option<Domain>,
        limit: usize,
        is_wanted: &dyn Fn(&Version) -> bool,
    ) -> Result<(Vec<(f64, Rc<Version>)>, bool)> {
        let filter = Filter { text: text.into(), typing: false, domain, tags: Vec::new(), min_confidence: 0.0 };
        filter.check()?;
        let gist = if text.trim().is_empty() { None } else { self.gist(text).await };
        let (search, asked_at) = (self.index.search_public(&filter), self.replica.runtime.now());
        let likenesses = gist.map(|gist| self.likenesses(&gist, &search));
        let request = SearchIndex { filter: filter.clone(), limit: limit + 1, asked_at, from: None, likenesses };
        let (mut from, mut found) = (Place { after: None, corpus: search.corpus() }, Vec::<(f64, Rc<Version>)>::new());
        for page in 0..PAGES_SIFTED {
            let request = SearchIndex { limit: if page == 0 { limit + 1 } else { HITS }, ..request.clone() };
            let hits = self.best(&search, &from, &request, &self.weighs_here(false));
            for hit in &hits {
                let Some(version) = self.in_force(hit.id).await? else { continue };
                if found.iter().all(|(_, other)| other.id() != version.id()) && is_wanted(&version) {
                    if found.len() == limit {
                        return Ok((found, true));
                    }
                    found.push((hit.score, version));
                }
            }
            if hits.len() < request.limit.min(HITS) {
                return Ok((found, !self.peers.is_small_mesh()));
            }
            from.after = hits.last().copied();
        }
        Ok((found, true))
    }

    /// The public lesson, or its last successor.
    async fn in_force(&self, id: EntryId) -> Result<Option<Rc<Version>>> {
        let Some(version) = self.replica.versions(&[id]).await?.pop().flatten() else { return Ok(None) };
        let successor = self.replica.judge().last_successor(id, &version.author(), Visibility::Public).map(|it| it.id);
        let version = self.replica.versions(successor.as_slice()).await?.pop().flatten().unwrap_or(version);
        let is_public =
            version.current(self.replica.runtime.now()).is_some_and(|it| it.visibility == Visibility::Public);
        Ok(is_public.then_some(version))
    }

    pub(super) fn best(
        &self,
        search: &Search,
        from: &Place,
        request: &SearchIndex,
        trust: &dyn Fn(&PublicKey) -> Option<f64>,
    ) -> Vec<Hit> {
        self.top_hits(search, from, request.limit.min(HITS), request, trust, &|_| true).hits()
    }

    /// As [`best`](Self::best), without the entries that have a better-ranked twin on this page or an earlier one.
    pub(super) async fn best_distinct(
        &self,
        search: &Search<'_>,
        from: &Place,
        request: &SearchIndex,
        trust: &dyn Fn(&PublicKey) -> Option<f64>,
        counts: &dyn Fn(&EntryId) -> bool,
    ) -> Result<DistinctHits> {
        let limit = request.limit.min(HITS);
        let mut distinct = DistinctHits { hits: Vec::new(), skipped_repeats: false };
        let mut from = from.clone();
        let mut page_size = limit;
        while distinct.hits.len() < limit {
            let page = self.top_hits(search, &from, page_size, request, trust, counts).hits_with_twin_candidates();
            for (hit, candidates) in &page {
                if self.is_last_a_repeat(candidates).await? {
                    distinct.skipped_repeats = true;
                } else {
                    distinct.hits.push(*hit);
                }
                if distinct.hits.len() == limit {
                    break;
                }
            }
            if page.len() < page_size {
                break;
            }
            from.after = page.last().map(|(hit, _)| *hit);
            page_size = SKIPPING_PAGE_SIZE;
        }
        Ok(distinct)
    }

    async fn is_last_a_repeat(&self, ids: &[EntryId]) -> Result<bool> {
        if ids.len() < 2 {
            return Ok(false);
        }
        let versions = self.replica.versions(ids).await?;
        let mut shown: Vec<&Lesson> = Vec::new();
        let mut is_repeat = false;
        for version in &versions {
            let lesson = version.as_ref().and_then(|version| version.lesson());
            is_repeat = lesson.is_some_and(|lesson| shown.iter().any(|better| are_twins(better, lesson)));
            if !is_repeat {
                shown.extend(lesson);
            }
        }
        Ok(is_repeat)
    }

    fn top_hits(
        &self,
        search: &Search,
        from: &Place,
        limit: usize,
        request: &SearchIndex,
        trust: &dyn Fn(&PublicKey) -> Option<f64>,
        counts: &dyn Fn(&EntryId) -> bool,
    ) -> TopHits {
        let judge = self.replica.judge();
        let repute = |document: &Document, author: &PublicKey| {
            if !counts(&document.id) {
                return None;
            }
            if judge.files.about(&Hash(document.id.0)).is_empty() {
                return Some(Repute { id: document.id, merit: 1.0, confidence: document.confidence });
            }
            let successor = judge.last_successor(document.id, author, search.reach);
            let (id, text, author, stated) = match successor.and_then(|it| Some((it, it.sequel.as_ref()?))) {
                Some((filed, sequel)) => (filed.id, sequel.text, &filed.author, sequel.confidence),
                None => (document.id, document.text, author, document.confidence),
            };
            let verdict = judge.verdict(id, text, author);
            Some(Repute { id, merit: verdict.merit(&judge.policy), confidence: verdict.confidence(stated) })
        };
        let (after, now, asked_at) = (from.after, judge.now, request.asked_at);
        let likenesses = &request.likenesses.clone().unwrap_or_default();
        search.best(&from.corpus, &Window { after, limit, now, asked_at, likenesses, trust, repute: &repute })
    }

    pub(super) fn weighs_here(&self, holder_answered: bool) -> impl Fn(&PublicKey) -> Option<f64> {
        let counts = self.counts_here(holder_answered);
        move |author| counts(author).then(|| self.replica.trust(author))
    }
}
