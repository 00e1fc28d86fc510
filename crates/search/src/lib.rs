//! A full-text index over lessons, and the ranking of its matches.
//!
//! Lessons are indexed in immutable [`Segment`]s, which a [`SegmentSet`] merges as they accumulate. A [`Searcher`] runs
//! one query over a set, once [`SearchFilter::with_query`] has cut it down to what matters.
//! The caller stores the segments, and supplies the [`Weights`] of authors and entries.

// In wasm a panic ends the whole node.
#![warn(clippy::indexing_slicing, clippy::expect_used, clippy::panic)]
#![cfg_attr(test, allow(clippy::expect_used, clippy::panic))]

mod corpus_stats;
mod distil;
mod document;
mod filter;
mod hit;
mod language;
mod min_hash;
mod near_duplicates;
mod normalize;
mod passages;
mod postings;
mod query_terms;
mod scoring;
mod searcher;
mod segment;
mod segment_set;
mod similarity;
mod spelling;
mod stop_words;
mod term_lookup;
mod terms;
mod tokenizer;
mod top_hits;
mod vocabulary;
mod word_set;

pub use corpus_stats::CorpusStats;
pub use document::{Document, DocumentGroup};
pub use filter::SearchFilter;
pub use hit::Hit;
pub use min_hash::MinHash;
pub use near_duplicates::WordHashes;
pub use passages::{excerpt_pieces, split_text};
pub use scoring::RELEVANCE_FLOOR;
pub use searcher::{DocumentWeight, RankOptions, Searcher, Weights};
pub use segment::Segment;
pub use segment_set::{DocumentRef, SegmentSet};
pub use similarity::{SimilarityHit, SimilarityHits};
pub use spelling::is_typo;
pub use top_hits::TopHits;
pub use word_set::WordSet;
