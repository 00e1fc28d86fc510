//! A query asks the holders and merges their lists with this node's own. Nothing that a holder returns is shown before
//! its signature and author have been checked here, and nothing about a private entry is sent.

use std::rc::Rc;

use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};

use super::{
    Entry, Knowledge, SearchIndex,
    candidates::{self, Candidate},
    draft::without_blanks,
    index::{Corpus, Filter},
    search::Place,
};
use crate::{
    Code, Error, Result, limits,
    ports::PeerId,
    record::{Domain, EntryId, Visibility},
    replica::Key,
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
    /// For searching as someone types: a last word that no entry has stands for the words that it begins.
    pub typing: Option<bool>,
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

/// Only `public` is ever shown to a holder.
#[derive(Serialize, Deserialize)]
struct Cursor {
    public: Place,
    private: Place,
}

impl Knowledge {
    pub async fn query(self: &Rc<Self>, query: Query) -> Result<Page> {
        let (filter, limit, cursor) = query.read()?;
        let request =
            SearchIndex { filter, limit: limit + 1, from: cursor.as_ref().map(|cursor| cursor.public.clone()) };
        let key = request.filter.domain.as_ref().map(Key::domain);
        let replies = self.peers.ask(key, &request, |matches| !matches.hits.is_empty()).await;
        let holders: Vec<PeerId> = replies.iter().map(|(holder, _)| *holder).collect();
        let answered = !holders.is_empty();
        let complete = self.covers_the_mesh() || answered && (key.is_some() || self.peers.is_small_mesh());

        let (public, private) = (self.index.search_public(&request.filter), self.index.search_private(&request.filter));
        let theirs = replies.iter().map(|(_, matches)| &matches.corpus);
        let mut cursor = cursor.unwrap_or_else(|| Cursor::start(theirs, public.corpus(), &private.corpus()));
        let best = |search, from, answered| self.best(search, from, request.limit, answered);
        let mut candidates = candidates::merge(
            best(&private, &cursor.private, answered),
            best(&public, &cursor.public, answered),
            replies,
        );
        if let Some(&holder) = holders.first().filter(|_| self.keeps_copies) {
            self.refresh_copies(holder, &best(&public, &cursor.public, false), &candidates, limit);
        }

        let more = candidates.len() > limit;
        candidates.truncate(limit);
        self.get_second_opinions(&holders, &mut candidates).await;
        let (results, all_verified) = self.entries(&candidates, &request.filter, holders.first().copied()).await?;
        for Candidate { hit, private, .. } in candidates {
            (if private { &mut cursor.private } else { &mut cursor.public }).after = Some(hit);
        }
        Ok(Page { results, partial: !(complete && all_verified), cursor: more.then(|| cursor.encode()).transpose()? })
    }

    /// Also says whether every candidate had a genuine record.
    async fn entries(
        &self,
        candidates: &[Candidate],
        filter: &Filter,
        holder: Option<PeerId>,
    ) -> Result<(Vec<Entry>, bool)> {
        let ids: Vec<EntryId> = candidates.iter().map(|candidate| candidate.hit.id).collect();
        let (mut entries, mut to_keep, mut all_verified) = (Vec::new(), Vec::new(), true);
        for (candidate, own) in candidates.iter().zip(self.replica.versions(&ids).await?) {
            let Some(version) = self.settle(candidate, own.clone()).await else {
                all_verified = false;
                continue;
            };
            let lesson = version.current(self.replica.runtime.now());
            let lesson = lesson.filter(|lesson| lesson.visibility != Visibility::Unlisted && filter.allows(lesson));
            entries.extend(lesson.and_then(|lesson| Entry::new(lesson, candidate.hit.keyword, &self.replica)));
            to_keep.extend(self.is_worth_keeping(&version, own.as_deref()).then_some(version));
        }
        if let Some(holder) = holder {
            self.replica.keep_copies(holder, to_keep);
        }
        Ok((entries, all_verified))
    }
}

impl Query {
    fn read(self) -> Result<(Filter, usize, Option<Cursor>)> {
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
            typing: self.typing.unwrap_or_default(),
            domain: given(self.domain).as_deref().map(Domain::parse).transpose()?,
            tags: without_blanks(self.tags),
            min_confidence,
        };
        filter.check()?;
        Ok((filter, limit, given(self.cursor).as_deref().map(Cursor::decode).transpose()?))
    }
}

impl Cursor {
    /// Scores compare only within one corpus, and the largest says most about how rare a word is.
    fn start<'a>(theirs: impl Iterator<Item = &'a Corpus>, own: Corpus, private: &Corpus) -> Self {
        let corpus =
            theirs.filter(|it| it.documents >= own.documents).max_by_key(|it| it.documents).cloned().unwrap_or(own);
        Self { private: Place { after: None, corpus: private.plus(&corpus) }, public: Place { after: None, corpus } }
    }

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
