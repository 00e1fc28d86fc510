//! A query asks the holders and merges their lists with this node's own. Nothing that a holder returns is shown before
//! its signature and author have been checked here, and nothing about a private entry is sent.

use std::{rc::Rc, time::Duration};

use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};

use super::{
    Entry, Knowledge, SearchIndex,
    candidates::{Candidate, Merge},
    draft::without_blanks,
    evidence::EXHIBITS,
    index::{Corpus, Filter, Hit, Likenesses, Search},
    search::{Matches, Place},
};
use crate::{
    Code, Error, Result, if_serving, limits,
    ports::{PeerId, Timestamp},
    record::{Domain, Hash, Lesson, Visibility},
    replica::{Class, Panel},
    review::{Body, Gap, Topic},
};

const DEFAULT_LIMIT: u32 = 20;
/// In a fused search, the words of a private entry that no model has read stand for its meaning too.
const UNREAD_WEIGHT: f64 = 1.75;
const GAP_REPEATS_AFTER: Duration = Duration::from_secs(24 * 3600);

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
    /// `fused` by default, which needs a model here or at a server.
    pub mode: Option<SearchMode>,
    /// Also asks the MESH nodes and directories that members have named, which then see the query.
    pub federated: Option<bool>,
    /// From the page before, with the same query.
    pub cursor: Option<String>,
}

/// By words alone, or by words and meaning.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum SearchMode {
    Keyword,
    Fused,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Page {
    pub results: Vec<Entry>,
    /// True if part of the mesh could not be asked.
    pub partial: bool,
    /// How it was searched: `keyword` too where no model was at hand, or none could read the query.
    pub mode: SearchMode,
    /// Present if there are more results.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, ts(optional))]
    pub cursor: Option<String>,
}

/// `private` is never shown to a holder.
#[derive(Serialize, Deserialize)]
struct Cursor {
    asked_at: Timestamp,
    mode: SearchMode,
    public: Place,
    private: Place,
}

impl Knowledge {
    pub async fn query(self: &Rc<Self>, query: Query) -> Result<Page> {
        let asked_mode = query.mode;
        let (filter, limit, cursor) = query.read()?;
        let by_keyword = filter.text.trim().is_empty()
            || cursor.as_ref().map(|cursor| cursor.mode).or(asked_mode) == Some(SearchMode::Keyword);
        let (own_likenesses, private_likenesses) = match if_serving(self.own_likenesses(&filter)) {
            Some(reading) if !by_keyword => reading.await.unzip(),
            _ => (None, None),
        };
        let asked_at = cursor.as_ref().map_or(self.replica.runtime.now(), |cursor| cursor.asked_at);
        let from = cursor.as_ref().map(|cursor| cursor.public.clone());
        let likenesses =
            own_likenesses.clone().filter(|_| self.covers_the_mesh()).or(by_keyword.then(Likenesses::default));
        let mut request = SearchIndex { filter, limit: limit + 1, asked_at, from, likenesses };
        let (panel, replies) = self.canvass(&mut request, own_likenesses).await;
        let mode = if by_keyword || request.likenesses.is_none() { SearchMode::Keyword } else { SearchMode::Fused };
        if replies.is_empty() && !self.covers_the_mesh() {
            self.peers.check_pace(Class::Query)?;
        }
        let mut credible: Vec<PeerId> =
            replies.iter().filter(|it| !it.1.incomplete).map(|(holder, _)| *holder).collect();
        let holder = replies.first().map(|(holder, _)| *holder);
        let has_full_list = replies.iter().any(|(_, matches)| matches.hits.len() > limit);

        self.learn_from(&replies).await;
        let is_first_page = cursor.is_none();

        let (public, private) = (self.index.search_public(&request.filter), self.index.search_private(&request.filter));
        let corpus = || request.from.as_ref().map_or_else(|| public.corpus(), |from| from.corpus.clone());
        let mut cursor = cursor.unwrap_or_else(|| Cursor::start(asked_at, mode, corpus(), &private.corpus()));
        let best = |search: &Search, answered| self.best(search, &cursor.public, &request, &self.weighs_here(answered));
        let mut own_public = best(&public, holder.is_some());
        if self.ask_after_missing(&own_public, &replies, limit).await {
            own_public = best(&public, true);
        }
        let is_unread = private_likenesses.is_none() && request.likenesses.as_ref().is_some_and(|it| !it.is_empty());
        let private_request = SearchIndex { likenesses: private_likenesses, ..request.clone() };
        let weight = if is_unread { UNREAD_WEIGHT } else { 1.0 };
        let own_private = self.best(&private, &cursor.private, &private_request, &|_| Some(weight));
        let mut merge = Merge::new(self, own_private, own_public, replies);
        if self.keeps_copies && holder.is_some() {
            merge.refresh_copies(self.clone(), &best(&public, false), limit);
        }
        merge.settle(limit, &|lesson| best(&Search::of_lesson(lesson, &request.filter), false).pop()).await?;
        credible.retain(|holder| !merge.discredited.contains(holder));

        let mut candidates = merge.candidates;
        let more = candidates.len() > limit || has_full_list && !candidates.is_empty() && credible.is_empty();
        candidates.truncate(limit);
        let passage = |lesson: &Lesson| {
            let is_private = lesson.visibility == Visibility::Private;
            let (place, asked) =
                if is_private { (&cursor.private, &private_request) } else { (&cursor.public, &request) };
            public
                .passage(lesson, &place.corpus, asked.likenesses.as_ref().unwrap_or(&Likenesses::default()))
                .map(String::from)
        };
        let results = self.entries(&candidates, &request.filter, holder, &passage).await?;
        for Candidate { hit, private, .. } in candidates {
            (if private { &mut cursor.private } else { &mut cursor.public }).after = Some(hit);
        }
        let partial = !self.covers_the_mesh() && panel.depth(&|holder| credible.contains(holder)) == 0;
        // The name of a domain with private entries may be a secret itself.
        if results.is_empty() && is_first_page && !partial && private.corpus().documents == 0 {
            self.note_gap(&request.filter).await;
        }
        Ok(Page { results, partial, mode, cursor: more.then(|| cursor.encode()).transpose()? })
    }

    /// Among this node's public entries and its private ones, if it has a model.
    async fn own_likenesses(&self, filter: &Filter) -> Option<(Likenesses, Likenesses)> {
        self.catch_up_on_meanings().await;
        let gist = self.gist(&filter.text).await?;
        let (public, private) = (self.index.search_public(filter), self.index.search_private(filter));
        Some((self.likenesses(&gist, &public), self.likenesses(&gist, &private)))
    }

    async fn learn_from(&self, replies: &[(PeerId, Matches)]) {
        for (holder, matches) in replies {
            self.peers.learn(*holder, &matches.evidence).await;
        }
        if let Some((holder, matches)) = replies.iter().find(|(_, matches)| matches.evidence.len() >= EXHIBITS) {
            for hits in matches.hits.chunks(10) {
                self.peers.consult(hits.iter().map(|hit| Hash(hit.id.0)).collect(), &Panel::of(vec![*holder])).await;
            }
        }
    }

    /// One of this node's entries that the holders should have listed, and have not, may have been voted down or
    /// corrected. Says whether that brought news.
    async fn ask_after_missing(&self, own: &[Hit], replies: &[(PeerId, Matches)], limit: usize) -> bool {
        let omits = |matches: &Matches, hit: &Hit| {
            matches.hits.iter().all(|it| it.id != hit.id)
                && matches.hits.get(limit).is_none_or(|it| hit.order(it).is_lt())
        };
        let is_missing =
            |hit: &&Hit| !self.replica.outbox.contains(&hit.id) && replies.iter().all(|it| omits(&it.1, hit));
        let (missing, before) =
            (Vec::from_iter(own.iter().filter(is_missing).map(|it| Hash(it.id.0))), self.replica.docket.revision());
        if !missing.is_empty() {
            self.peers.consult(missing, &Panel::of(replies.iter().map(|(holder, _)| *holder).collect())).await;
        }
        self.replica.docket.revision() != before
    }

    /// Tells the mesh that a domain had no answer, and never what the question was.
    async fn note_gap(&self, filter: &Filter) {
        let is_plain = !filter.typing && filter.tags.is_empty() && filter.min_confidence == 0.0;
        let Some(domain) = filter.domain.clone().filter(|_| is_plain && self.require_writer().is_ok()) else { return };
        let since = self.replica.runtime.now().minus(GAP_REPEATS_AFTER);
        let is_known = (self.replica.judge().remarks(Topic::Gaps.subject()).iter())
            .any(|(_, it)| it.published > since && matches!(&it.body, Body::Gap(gap) if gap.domain == domain));
        if !is_known && let Err(error) = self.remark(&Gap { domain }).await {
            tracing::debug!("could not note a gap: {error}");
        }
    }

    /// An entry that has been corrected gives way to its last successor.
    async fn entries(
        &self,
        candidates: &[Candidate],
        filter: &Filter,
        holder: Option<PeerId>,
        passage: &dyn Fn(&Lesson) -> Option<String>,
    ) -> Result<Vec<Entry>> {
        let is_shown = |lesson: &&Lesson| lesson.visibility != Visibility::Unlisted && filter.allows(lesson);
        let (mut entries, mut to_keep) = (Vec::new(), Vec::new());
        for Candidate { hit, version, stored, .. } in candidates {
            let Some(version) = version else { continue };
            to_keep.extend(self.is_worth_keeping(version, stored.as_deref()).then(|| version.clone()));
            let Some(lesson) = version.current(self.replica.runtime.now()).filter(is_shown) else { continue };
            let successor =
                self.replica.judge().last_successor(lesson.id, &lesson.author, lesson.visibility).map(|it| it.id);
            let successor = self.replica.versions(successor.as_slice()).await?.pop().flatten();
            let shown = successor.as_ref().and_then(|it| it.lesson()).unwrap_or(lesson);
            let entry = Entry::new(shown, hit.score, &self.replica).map(|it| Entry { passage: passage(shown), ..it });
            let is_new = |entry: &Entry| entries.iter().all(|other: &Entry| other.id != entry.id);
            entries.extend(entry.filter(|entry| entry.confidence >= filter.min_confidence && is_new(entry)));
        }
        if let Some(holder) = holder {
            self.replica.keep_copies(holder, to_keep);
        }
        Ok(entries)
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
    fn start(asked_at: Timestamp, mode: SearchMode, corpus: Corpus, private: &Corpus) -> Self {
        let private = Place { after: None, corpus: private.plus(&corpus) };
        Self { asked_at, mode, private, public: Place { after: None, corpus } }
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
