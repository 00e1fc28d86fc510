//! A server's side of entries: answering other nodes' searches and lookups, the directory of domains, the live feed, and
//! semantic search, which a client under Node has too.

mod directory;
mod feed_sender;
mod gaps;
mod old;
mod parts;
mod public_search;
mod record_server;
mod review_lister;
mod search_handler;
mod semantic;

pub use parts::{KnowledgeServer, open};
pub use semantic::EmbedRequest;
#[allow(unused_imports, reason = "OLD: their users are moving over")]
pub use {directory::DomainDirectory, public_search::PublicSearch, semantic::EmbeddingWorker};
