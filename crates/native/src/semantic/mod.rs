//! Search by meaning: which model the server uses, and where that comes from. The server serves while the model is
//! downloaded and loaded.

mod cache;
mod command;
mod download;
mod model;
mod options;

pub use command::Command;
pub use options::Options;
