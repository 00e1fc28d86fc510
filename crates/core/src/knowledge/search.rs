//! A holder's side of a query: it ranks its public entries, and returns the best with their records in one round trip.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Knowledge,
    index::{Corpus, Filter, Hit, Search, Window},
};
use crate::{
    Result, limits,
    ports::Timestamp,
    record::PublicKey,
    replica::{Class, Rpc},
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

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SearchIndex {
    pub(super) filter: Filter,
    pub(super) limit: usize,
    #[serde(default)]
    pub(super) asked_at: Timestamp,
    pub(super) from: Option<Place>,
}

#[derive(Serialize, Deserialize)]
pub struct Matches {
    pub(super) hits: Vec<Hit>,
    /// Of the first hits, as in a reply to [`Fetch`](super::Fetch).
    pub(super) records: Vec<Option<Box<RawValue>>>,
    pub(super) corpus: Corpus,
    /// Whether the holder may lack entries, because it is new or full.
    #[serde(default)]
    pub(super) incomplete: bool,
}

impl Rpc for SearchIndex {
    const OP: &str = "search";
    const CLASS: Option<Class> = Some(Class::Query);
    type Reply = Matches;
}

impl Knowledge {
    pub async fn on_search(&self, request: SearchIndex) -> Result<Matches> {
        request.filter.check()?;
        let search = self.index.search_public(&request.filter);
        let from = request.from.clone().unwrap_or_else(|| Place { after: None, corpus: search.corpus() });
        let hits = self.best(&search, &from, &request, &self.weighs_here(false));
        let records = self.copies(&hits.iter().map(|hit| hit.id).collect::<Vec<_>>()).await?;
        Ok(Matches { hits, records, corpus: from.corpus, incomplete: !self.replica.usage.is_complete() })
    }

    pub(super) fn best(
        &self,
        search: &Search,
        from: &Place,
        request: &SearchIndex,
        trust: &dyn Fn(&PublicKey) -> Option<f64>,
    ) -> Vec<Hit> {
        let (limit, now) = (request.limit.min(HITS), self.replica.runtime.now());
        search.best(&from.corpus, &Window { after: from.after, limit, now, asked_at: request.asked_at, trust })
    }

    pub(super) fn weighs_here(&self, holder_answered: bool) -> impl Fn(&PublicKey) -> Option<f64> {
        let counts = self.counts_here(holder_answered);
        move |author| counts(author).then(|| self.replica.trust(author))
    }
}
