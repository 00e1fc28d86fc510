//! Multiplies matrices of 16-bit integers, with the vector instructions of any processor.

use fearless_simd::{i16x32, i32x16, prelude::*};

use super::TILE_ROWS;

/// A _panel_ is this many adjacent columns.
pub const PANEL_COLUMNS: usize = 16;

/// Two rows of a panel, with the two numbers of each column side by side.
type RowPair = [[i16; 2]; PANEL_COLUMNS];

/// A right matrix, panel by panel. It has an even depth, and a whole number of panels.
pub struct Packed {
    pairs: Vec<RowPair>,
    depth: usize,
    columns: usize,
}

impl Packed {
    #[inline(always)]
    pub fn from_rows(values: &[i16], columns: usize) -> Self {
        let depth = values.len() / columns;
        let mut pairs = vec![RowPair::default(); values.len() / (2 * PANEL_COLUMNS)];
        for (index, rows) in values.chunks_exact(2 * columns).enumerate() {
            let (upper, lower) = rows.split_at(columns);
            let panels = upper.as_chunks::<PANEL_COLUMNS>().0.iter().zip(lower.as_chunks::<PANEL_COLUMNS>().0);
            for (panel, (upper, lower)) in panels.enumerate() {
                pairs[panel * depth / 2 + index] = std::array::from_fn(|column| [upper[column], lower[column]]);
            }
        }
        Self { pairs, depth, columns }
    }

    #[inline(always)]
    pub fn from_columns(values: &[i16], depth: usize) -> Self {
        let mut pairs = vec![RowPair::default(); values.len() / (2 * PANEL_COLUMNS)];
        for (column, values) in values.chunks_exact(depth).enumerate() {
            let panel = &mut pairs[column / PANEL_COLUMNS * depth / 2..];
            for (pair, values) in panel.iter_mut().zip(values.as_chunks().0) {
                pair[column % PANEL_COLUMNS] = *values;
            }
        }
        Self { pairs, depth, columns: values.len() / depth }
    }

    /// Writes `left` times this matrix to `product`. The caller keeps the numbers small enough for each sum to fit.
    ///
    /// Inside a larger function of wasm, V8 would keep the sums in memory and not in registers.
    #[inline(never)]
    pub fn multiply<S: Simd>(&self, simd: S, left: &[i16], product: &mut [i32]) {
        simd.vectorize(
            #[inline(always)]
            || self.multiply_inline(simd, left, product),
        );
    }

    #[inline(always)]
    fn multiply_inline<S: Simd>(&self, simd: S, left: &[i16], product: &mut [i32]) {
        let Self { depth, columns, .. } = *self;
        for (tile, product) in left.chunks_exact(TILE_ROWS * depth).zip(product.chunks_exact_mut(TILE_ROWS * columns)) {
            let rows: [&[[i16; 2]]; TILE_ROWS] =
                std::array::from_fn(|row| &tile[row * depth..].as_chunks().0[..depth / 2]);
            for (index, panel) in self.pairs.chunks_exact(depth / 2).enumerate() {
                let mut sums = [i32x16::splat(simd, 0); TILE_ROWS];
                for step in 0..depth / 2 {
                    let right = i16x32::from_slice(simd, panel[step].as_flattened());
                    for row in 0..TILE_ROWS {
                        let [low, high] = rows[row][step].map(|number| i32::from(number.cast_unsigned()));
                        let repeated: i16x32<S> = i32x16::splat(simd, low | high << 16).bitcast();
                        sums[row] += right.pairwise_dot_product(repeated);
                    }
                }
                for (row, sums) in sums.iter().enumerate() {
                    sums.store_slice(&mut product[row * columns + index * PANEL_COLUMNS..][..PANEL_COLUMNS]);
                }
            }
        }
    }
}
