//! Moves records between this node and their holders. A server's side of it is in `server::repair`.
//!
//! | Part | Does |
//! |---|---|
//! | `Replicator` | Sends what this node writes to its holders, and retries from the outbox |
//! | [`Reconciler`] | Finds and fetches the records that a server has and this node lacks |
//! | [`Follower`] | Keeps a copy of the domains that the user follows |
//! | [`Restorer`] | Gives a server this node's records again if it has lost them |
//! | `ClockWatch` | Has records signed again that a wrong clock has dated |

mod clock_watch;
mod deposit;
mod follower;
mod inventory;
mod parts;
mod reconciler;
mod redating;
mod replicator;
mod resigning;
mod restorer;

pub use deposit::{Deposit, DepositMessages, Refusals, Restore};
pub use follower::Follower;
pub use inventory::{Inventory, InventoryItem};
pub use parts::ReplicationParts;
pub use reconciler::{
    Compare, CompareReply, Pull, Reconciled, Reconciler, SyncScope, answer_comparison, comparable_set,
    garbled_comparison,
};
pub use replicator::Replicator;
pub use restorer::{Restorer, Summarize};
