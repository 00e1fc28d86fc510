//! Nobulex's key records, under `/.well-known/nobulex/`. A member's records are grants in the ledger. Anyone else's are
//! stored as foreign records, which have no bearing on trust in the mesh.

mod claim;
mod gateway;
mod key_history;

pub use gateway::NobulexGateway;
