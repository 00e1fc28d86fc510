//! A holder's side of a query: it ranks its public entries, and returns the best with their records in one round trip.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Knowledge,
    evidence::{EXHIBIT_BYTES, EXHIBITS, Exhibit},
    index::{Corpus, Document, Filter, Hit, Likenesses, Repute, Search, Window},
};
use crate::{
    Result, limits,
    ports::Timestamp,
    record::{Hash, PublicKey, Visibility},
    replica::{Budget, Class, Rpc},
};

/// One more than a page, which shows whether there is a further one.
pub const HITS: usize = limits::RESULTS + 1;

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
    #[serde(default)]
    pub(super) asked_at: Timestamp,
    pub(super) from: Option<Place>,
    /// What to rank with. With none, a holder that has a model uses its own.
    pub(super) likenesses: Option<Likenesses>,
}

#[derive(Serialize, Deserialize)]
pub struct Matches {
    pub(super) hits: Vec<Hit>,
    /// Of the first hits, as in a reply to [`Fetch`](super::Fetch).
    pub(super) records: Vec<Option<Box<RawValue>>>,
    pub(super) corpus: Corpus,
    /// The holder's own, if it has ranked with those.
    pub(super) likenesses: Option<Likenesses>,
    /// Whether the holder may lack entries, because it is new or full.
    #[serde(default)]
    pub(super) incomplete: bool,
    /// The tallies and corrections that the hits' scores rest on.
    #[serde(default)]
    pub(super) evidence: Vec<Exhibit>,
}

impl Rpc for SearchIndex {
    const OP: &str = "search";
    const CLASS: Option<Class> = Some(Class::Query);
    type Reply = Matches;
}

impl Knowledge {
    pub async fn on_search(&self, mut request: SearchIndex) -> Result<Matches> {
        request.filter.check()?;
        let gist = if request.likenesses.is_none() { self.gist(&request.filter.text).await } else { None };
        let search = self.index.search_public(&request.filter);
        let likenesses = gist.map(|gist| self.likenesses(&gist, &search));
        request.likenesses = request.likenesses.take().or(likenesses.clone());
        let from = request.from.clone().unwrap_or_else(|| Place { after: None, corpus: search.corpus() });
        let hits = self.best(&search, &from, &request, &self.weighs_here(false));
        let evidence = self.evidence(hits.iter().map(|hit| Hash(hit.id.0)).collect(), Visibility::Public, EXHIBITS);
        let ids: Vec<_> = hits.iter().map(|hit| hit.id).collect();
        let records = self.copies(&ids, Budget::less(EXHIBIT_BYTES * evidence.len())).await?;
        let incomplete = !self.replica.usage.is_complete();
        Ok(Matches { hits, records, corpus: from.corpus, likenesses, incomplete, evidence })
    }

    pub(super) fn best(
        &self,
        search: &Search,
        from: &Place,
        request: &SearchIndex,
        trust: &dyn Fn(&PublicKey) -> Option<f64>,
    ) -> Vec<Hit> {
        let (limit, judge) = (request.limit.min(HITS), self.replica.judge());
        let repute = |document: &Document, author: &PublicKey| {
            if judge.files.about(&Hash(document.id.0)).is_empty() {
                return Repute { id: document.id, merit: 1.0, confidence: document.confidence };
            }
            let successor = judge.last_successor(document.id, author, search.reach);
            let (id, text, author, stated) = match successor.and_then(|it| Some((it, it.sequel.as_ref()?))) {
                Some((filed, sequel)) => (filed.id, sequel.text, &filed.author, sequel.confidence),
                None => (document.id, document.text, author, document.confidence),
            };
            let verdict = judge.verdict(id, text, author);
            Repute { id, merit: verdict.merit(&judge.policy), confidence: verdict.confidence(stated) }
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
