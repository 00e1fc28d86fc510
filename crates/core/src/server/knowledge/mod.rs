//! A server's side of entries: answering other nodes' searches and lookups, the directory of domains, the live feed, and
//! semantic search, which a client under Node has too.

mod directory;
mod feed_sender;
mod gaps;
mod parts;
mod public_search;
mod record_server;
mod review_lister;
mod search_handler;
mod semantic;

pub use parts::open;
pub use public_search::PublicSearch;
pub use semantic::{EmbedRequest, EmbeddingWorker};
