//! A query asks the holders, which rank and return signed entries in one round trip, and merges their lists with this
//! node's own. Nothing that a holder returns is shown before its signature and author have been checked here.

use std::{cmp::Reverse, collections::HashMap, rc::Rc};

use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Entry, Fetch, Knowledge,
    draft::without_blanks,
    index::{Corpus, Filter, Hit, Search, Window},
};
use crate::{
    Code, Error, Result, limits,
    ports::PeerId,
    record::{Domain, EntryId, Visibility},
    replica::{Key, Rpc, Version},
};

const DEFAULT_LIMIT: u32 = 20;

#[derive(Debug, Default, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct Query {
    /// Words or a question. With none, the newest entries are listed.
    pub query: Option<String>,
    /// Includes the domains below it.
    pub domain: Option<String>,
    /// An entry must have all of them.
    pub tags: Option<Vec<String>>,
    pub min_confidence: Option<f64>,
    /// From 1 to 100; 20 by default.
    pub limit: Option<u32>,
    /// From the page before, with the same query.
    pub cursor: Option<String>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Page {
    pub results: Vec<Entry>,
    /// True if part of the mesh could not be asked.
    pub partial: bool,
    /// Present if there are more results.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, ts(optional))]
    pub cursor: Option<String>,
}

/// Later pages are scored with the first page's corpus, so that writes in between neither repeat nor hide a result.
#[derive(Clone, Serialize, Deserialize)]
struct Cursor {
    after: Hit,
    corpus: Corpus,
}

/// Asks a holder for its best public matches.
#[derive(Serialize, Deserialize)]
pub struct SearchIndex {
    filter: Filter,
    limit: usize,
    cursor: Option<Cursor>,
}

#[derive(Serialize, Deserialize)]
pub struct Matches {
    hits: Vec<Hit>,
    /// Of the first hits, as in a reply to [`Fetch`].
    records: Vec<Option<Box<RawValue>>>,
    corpus: Corpus,
}

impl Rpc for SearchIndex {
    const OP: &str = "search";
    type Reply = Matches;
}

/// A hit, and the holders that returned it, with the record if that came along.
struct Candidate {
    hit: Hit,
    offers: Vec<(PeerId, Option<Box<RawValue>>)>,
}

impl Knowledge {
    pub async fn query(&self, query: Query) -> Result<Page> {
        let request = query.into_request()?;
        let (filter, limit) = (&request.filter, request.limit - 1);
        let key = filter.domain.as_ref().map(Key::domain);
        let replies = self.peers.ask(key, &request, |matches| !matches.hits.is_empty()).await;
        let asked_enough = !replies.is_empty() && (key.is_some() || self.peers.is_small_mesh());
        let mut partial = !asked_enough && !self.covers_the_mesh();

        // Scores compare only within one corpus, and the largest says most about how rare a word is.
        let search = self.index.search_all(filter);
        let corpora = replies.iter().map(|(_, matches)| matches.corpus.clone()).chain([search.corpus()]);
        let largest = corpora.reduce(|best, next| if next.documents > best.documents { next } else { best });
        let corpus =
            request.cursor.as_ref().map(|cursor| cursor.corpus.clone()).or(largest).unwrap_or_else(|| search.corpus());

        let mut candidates = merge(self.best(&search, &corpus, &request), replies);
        let more = candidates.len() > limit;
        candidates.truncate(limit);
        let ids: Vec<EntryId> = candidates.iter().map(|candidate| candidate.hit.id).collect();
        let mut results = Vec::new();
        for (candidate, own) in candidates.iter().zip(self.replica.versions(&ids).await?) {
            let Some(version) = self.settle(candidate, own).await else {
                partial = true;
                continue;
            };
            let lesson = version.current(self.replica.runtime.now());
            let lesson = lesson.filter(|lesson| lesson.visibility != Visibility::Unlisted && filter.allows(lesson));
            results.extend(lesson.and_then(|lesson| Entry::new(lesson, candidate.hit.keyword, &self.replica)));
        }
        let cursor = candidates.last().filter(|_| more).map(|last| Cursor { after: last.hit, corpus }.encode());
        Ok(Page { results, partial, cursor: cursor.transpose()? })
    }

    pub async fn on_search(&self, request: SearchIndex) -> Result<Matches> {
        request.filter.check()?;
        let search = self.index.search_public(&request.filter);
        let corpus = request.cursor.as_ref().map_or_else(|| search.corpus(), |cursor| cursor.corpus.clone());
        let hits = self.best(&search, &corpus, &request);
        let records = self.on_fetch(Fetch { ids: hits.iter().map(|hit| hit.id).collect() }).await?;
        Ok(Matches { hits, records, corpus })
    }

    fn best(&self, search: &Search, corpus: &Corpus, request: &SearchIndex) -> Vec<Hit> {
        let window = Window {
            after: request.cursor.as_ref().map(|cursor| cursor.after),
            limit: request.limit.min(limits::RESULTS + 1),
            now: self.replica.runtime.now(),
            trusts: &|author| self.replica.trusts(author),
        };
        search.best(corpus, &window)
    }

    /// The version of a candidate that counts, of this node's own and those on offer.
    async fn settle(&self, candidate: &Candidate, mut best: Option<Rc<Version>>) -> Option<Rc<Version>> {
        let id = candidate.hit.id;
        for (holder, text) in &candidate.offers {
            let fetched;
            let text = match text {
                Some(text) if best.as_ref().is_some_and(|best| best.signed.text() == text.get()) => continue,
                Some(text) => text,
                None if best.is_some() => continue,
                None => {
                    fetched = self.peers.call(*holder, &Fetch { ids: vec![id] }).await.unwrap_or_default();
                    let Some(Some(text)) = fetched.first() else { continue };
                    text
                }
            };
            best =
                best.into_iter().chain(self.check_copy(*holder, id, text).await).max_by_key(|version| version.rank());
        }
        best
    }
}

/// One list in order. Where scores differ, this node's own comes first, then that of the holder with the most entries.
fn merge(own: Vec<Hit>, mut replies: Vec<(PeerId, Matches)>) -> Vec<Candidate> {
    let mut candidates: HashMap<EntryId, Candidate> =
        own.into_iter().map(|hit| (hit.id, Candidate { hit, offers: Vec::new() })).collect();
    replies.sort_by_key(|(holder, matches)| (Reverse(matches.corpus.documents), *holder));
    for (holder, matches) in replies {
        let mut records = matches.records.into_iter();
        for hit in matches.hits.into_iter().take(limits::RESULTS + 1) {
            let candidate = candidates.entry(hit.id).or_insert(Candidate { hit, offers: Vec::new() });
            candidate.offers.push((holder, records.next().flatten()));
        }
    }
    let mut candidates: Vec<Candidate> = candidates.into_values().collect();
    candidates.sort_unstable_by(|a, b| a.hit.order(&b.hit));
    candidates
}

impl Query {
    /// Asks for one more than the limit, which shows whether there is a further page.
    fn into_request(self) -> Result<SearchIndex> {
        let limit = self.limit.unwrap_or(DEFAULT_LIMIT) as usize;
        if !(1..=limits::RESULTS).contains(&limit) {
            let code = if limit == 0 { Code::InvalidRequest } else { Code::TooLarge };
            return Err(code.error(format!("limit must be from 1 to {}; a cursor leads to more", limits::RESULTS)));
        }
        let min_confidence = self.min_confidence.unwrap_or_default();
        if !(0.0..=1.0).contains(&min_confidence) {
            return Err(Error::invalid(format!("minConfidence must be from 0 to 1, not {min_confidence}")));
        }
        let given = |text: Option<String>| text.filter(|text| !text.trim().is_empty());
        let filter = Filter {
            text: self.query.unwrap_or_default(),
            domain: given(self.domain).as_deref().map(Domain::parse).transpose()?,
            tags: without_blanks(self.tags),
            min_confidence,
        };
        filter.check()?;
        Ok(SearchIndex {
            filter,
            limit: limit + 1,
            cursor: given(self.cursor).as_deref().map(Cursor::decode).transpose()?,
        })
    }
}

impl Cursor {
    fn encode(&self) -> Result<String> {
        Ok(BASE64URL_NOPAD.encode(&postcard::to_allocvec(self).map_err(Error::internal)?))
    }

    fn decode(text: &str) -> Result<Self> {
        let bytes =
            BASE64URL_NOPAD.decode(text.trim().as_bytes()).ok().filter(|bytes| bytes.len() <= limits::QUERY_BYTES);
        (bytes.and_then(|bytes| postcard::from_bytes(&bytes).ok()))
            .ok_or_else(|| Error::invalid("cursor is not one that a query returned; copy it whole, or leave it out"))
    }
}
