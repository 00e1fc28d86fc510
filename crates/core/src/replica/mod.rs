//! What this node stores, and whom it trusts. Nothing here touches the network.
//!
//! | Part | Holds |
//! |---|---|
//! | [`Storage`] | The tables of the store, and the write lock |
//! | [`Replica`] | The records, and admission, the one path by which they are written |
//! | [`TrustState`] | The ledger of grants, and each peer's standing |
//! | `ReviewIndex` | Tallies and corrections by subject, which a `ReviewEvaluator` reads |
//! | [`Outbox`] | The records that no holder has yet |
//! | [`RateLimiter`] | What each operator has asked of this node in the last minute |
//! | [`StorageUsage`] | A server's quota, and whether it has all that it should hold |

mod admission;
mod authorization;
mod budget;
mod cache;
mod collections;
mod corrections;
mod dates;
mod evaluator;
mod expiry;
mod grant_queue;
mod holder_set;
mod ledger;
mod local_replica;
mod outbox;
mod parts;
mod placement;
mod rate_class;
mod rate_limiter;
mod record;
mod review_index;
mod source;
mod storage;
mod summaries;
mod table;
mod trust_state;
mod usage;
mod view;

pub use admission::AdmissionOutcome;
pub use budget::MessageBudget;
pub use corrections::{last_successor, successor, votes_missing, waiting_corrections};
pub use dates::is_ahead;
pub use evaluator::ReviewEvaluator;
pub use holder_set::HolderSet;
pub use ledger::Ledger;
pub use local_replica::Replica;
pub use outbox::Outbox;
pub use parts::ReplicaParts;
pub use placement::{HOLDERS, Placement, PlacementKey};
pub use rate_class::{Rate, RateClass};
pub use rate_limiter::RateLimiter;
pub use record::{StoredRecord, VerifiedRecord};
pub use review_index::{FollowUp, IndexedRecord, ReviewIndex};
pub use source::RecordSource;
pub use storage::{Storage, key_after};
pub use summaries::{Summaries, Summary};
pub use table::{Batch, Table};
pub use trust_state::TrustState;
pub use usage::StorageUsage;
pub use view::{Commit, RecordChange, View};
