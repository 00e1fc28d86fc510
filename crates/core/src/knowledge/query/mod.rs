//! Runs a query: asks the holders, and merges their lists with this node's own. [`QueryRunner::run`] names the steps.
//!
//! Nothing that a holder returns is shown before its signature and author have been checked here. Nothing about a
//! private entry is sent, and a query signs nothing.

mod candidate;
mod cursor;
mod deadline;
mod folding;
mod holder_search;
mod local_search;
mod page;
mod page_builder;
mod plan;
mod request;
mod runner;
mod verifier;

pub use runner::QueryRunner;
