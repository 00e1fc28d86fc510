//! Derives tasks and leases them out. `TaskBoard` works out which tasks there are, and `TaskFinder` which of them are
//! free. `ClaimCoordinator` picks one for an agent, and each holder's `TaskLeases` decides whether to grant it.

pub mod claim_coordinator;
pub mod lease_store;
pub mod task_board;
pub mod task_finder;
pub mod task_leases;
