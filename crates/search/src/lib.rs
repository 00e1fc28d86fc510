//! The keyword index and the ranking of results. It knows neither where segments are stored nor who asks.

// In wasm a panic ends the whole node.
#![warn(clippy::indexing_slicing, clippy::expect_used, clippy::panic)]
#![cfg_attr(test, allow(clippy::expect_used, clippy::panic))]

mod likeness;
mod passage;
mod rank;
mod segment;
mod shelf;
mod sketch;
mod terms;
mod top_hits;
mod wording;
mod words;

pub use likeness::{Likeness, Likenesses};
pub use passage::{parts, passages, piece_ranges};
pub use rank::{Corpus, Filter, Hit, Repute, Search, Window};
pub use segment::{Document, Origin, Segment};
pub use shelf::Shelf;
pub use sketch::Sketch;
pub use top_hits::TopHits;
pub use wording::Wording;
