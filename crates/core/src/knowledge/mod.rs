//! Entries: writing them, finding them and retracting them. This is the side of a node that asks. The side that answers
//! other nodes is in `server/knowledge`.
//!
//! A write starts at [`EntryWriter::contribute`](writing::EntryWriter::contribute), and a query at
//! [`QueryRunner::run`](query::QueryRunner::run).

mod api;
mod directory;
mod domains;
mod entry;
mod errors;
mod export;
mod federated_search;
mod feed;
mod keyword_index;
mod lookup;
mod non_blank;
mod parts;
mod query;
mod ranker;
mod remote_records;
mod router;
mod search_request;
mod semantic;
mod similar;
mod stored;
mod twins;
mod upgrade;
mod verified_cache;
mod writing;

pub use directory::{AnnounceDomains, DomainSet, ReadDirectory};
pub use domains::{CountDomains, DomainCount, DomainCounter};
pub use entry::{Entry, EntryRenderer};
pub use export::{Export, ExportForm, ExportPage};
pub use federated_search::FederatedSearch;
pub use feed::{FeedUpdate, MAX_FEED_BACKLOG, WatchFeed};
pub use keyword_index::KeywordIndex;
pub use lookup::{CompleteId, EntryLookup};
pub use parts::{KnowledgeParts, open};
pub use ranker::{DistinctHits, RankParams, Ranker, Scope};
pub use router::QueryRouter;
pub use search_request::{ListPosition, MAX_HITS, MAX_REVIEWS, SearchReply, SearchRequest};
pub use semantic::{LocalSimilarities, SemanticSearch, SemanticStatus};
pub use similar::{FindSimilar, MAX_SIMILAR, SimilarEntries};
pub use stored::{ids_with_prefix, load_record, load_replacement};
pub use writing::{BatchReport, Contribution, Draft, Import, require_write_permission};
#[cfg(feature = "testing")]
pub use writing::{DEFAULT_ENTRY_TYPE, FENCE_NAME, RESULT_LINES, SUPERSEDES_ALIASES};
