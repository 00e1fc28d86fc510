//! The request with which a node searches a holder's public entries. One round trip returns the hits with their records.

use nocturne_protocol::{
    limits,
    ports::{Standing, Timestamp},
};
use nocturne_search::{CorpusStats, Hit, SearchFilter, SimilarityHits};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    peers::{ListReviews, RecordRef, Rpc},
    replica::{Rate, RateClass},
};

/// One more than the largest page, which shows whether there is a further page.
pub const MAX_HITS: usize = limits::RESULTS + 1;
/// A reply names at most this many review records, which leaves room for the entries.
pub const MAX_REVIEWS: usize = ListReviews::MAX_RECORDS / 2;

/// How far a ranked list has been read. The rest is scored with the same statistics, so that writes in between neither
/// repeat nor hide a result.
#[derive(Clone, Serialize, Deserialize)]
pub struct ListPosition {
    pub after: Option<Hit>,
    pub corpus: CorpusStats,
}

impl ListPosition {
    pub fn start(corpus: CorpusStats) -> Self {
        Self { after: None, corpus }
    }
}

/// It is answered by `SearchHandler::on_search` in `server/knowledge`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SearchRequest {
    pub filter: SearchFilter,
    pub limit: usize,
    /// The ages of entries are counted to this time.
    pub asked_at: Timestamp,
    /// If it is `None`, the holder starts at the top and ranks with its own statistics.
    pub from: Option<ListPosition>,
    /// Whether to list an entry that repeats a better-ranked one, for an asker that counts those.
    pub keeps_repeats: bool,
    /// If it is `None`, a holder that has an embedding model ranks with its own.
    pub similarities: Option<SimilarityHits>,
}

impl Rpc for SearchRequest {
    const OP: &str = "search";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Query);
    type Reply = SearchReply;
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SearchReply {
    /// The best first.
    pub hits: Vec<Hit>,
    /// The signed records of as many of the first hits as fit in the reply.
    pub records: Vec<Option<Box<RawValue>>>,
    /// The statistics that the holder ranked with.
    pub corpus: CorpusStats,
    /// The holder's own similarities, if it ranked with those.
    pub similarities: Option<SimilarityHits>,
    /// Whether the holder may lack entries, because it is new or full.
    pub incomplete: bool,
    /// Whether the holder has left out entries that repeat a better-ranked one.
    pub skipped_repeats: bool,
    /// The tallies and corrections that the scores depend on.
    pub reviews: Vec<RecordRef>,
}

impl SearchReply {
    /// Whether an entry that is missing from the hits can be taken for a repeat.
    pub fn omits_only_repeats(&self) -> bool {
        self.skipped_repeats && !self.incomplete
    }
}
