//! Exact products of integer matrices, where nearly all of the model's time goes.
//!
//! A left matrix and a product are slices, row by row. A right matrix is _packed_: stored in the order in which the
//! multiplication reads it. Its number of rows is the _depth_.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;

#[cfg(target_arch = "x86_64")]
pub use avx2::PackedBytes;
pub use portable::{PANEL_COLUMNS, Packed};

/// This many rows of the left matrix are multiplied at once, so it must have a multiple of them. Their sums have to
/// stay in registers, and those of wasm are narrow.
pub const TILE_ROWS: usize = if cfg!(target_arch = "wasm32") { 2 } else { 4 };
