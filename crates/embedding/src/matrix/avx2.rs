//! Multiplies matrices of bytes with AVX2, about twice as fast as the portable way.
//!
//! The instruction `maddubs` multiplies unsigned bytes by signed ones, and adds adjacent products in 16 bits. Widening
//! each result would cost as much again, so those of a whole block of rows are first added in 16 bits. That is exact
//! if:
//!
//! - the right numbers are from -64 to 64, since `maddubs` would otherwise saturate;
//! - the left numbers are from -127 to 127;
//! - each _half_ of a block sums to a number that fits 16 bits. Of every four rows, the first two are in one half.

use std::arch::x86_64::{__m256i, _mm256_maddubs_epi16};

use fearless_simd::{Avx2, i8x32, i16x16, i32x8, prelude::*};

use super::TILE_ROWS;

/// A _panel_ is as many adjacent columns as this many vectors hold.
const VECTORS: usize = 2;
const VECTOR_COLUMNS: usize = 8;
const PANEL_COLUMNS: usize = VECTORS * VECTOR_COLUMNS;
/// This is added to the left numbers, to make them unsigned.
const OFFSET: i16 = 128;

/// `4 * STEPS` rows of a panel.
#[derive(Clone)]
#[repr(align(32))]
struct Block<const STEPS: usize> {
    /// Each vector has four rows, with the four numbers of each column side by side.
    steps: [[[i8; 32]; VECTORS]; STEPS],
    /// Each half's sum starts at the opposite of what the offset adds to it. It may wrap around on the way.
    starts: [[i16; 16]; VECTORS],
}

/// A right matrix, panel by panel. It has whole numbers of panels, and of blocks of `4 * STEPS` rows.
pub struct PackedBytes<const STEPS: usize> {
    avx2: Avx2,
    blocks: Vec<Block<STEPS>>,
    depth: usize,
    columns: usize,
}

impl<const STEPS: usize> PackedBytes<STEPS> {
    pub fn from_rows(avx2: Avx2, values: &[i16], columns: usize) -> Self {
        let mut blocks = Vec::with_capacity(values.len() / (4 * STEPS * PANEL_COLUMNS));
        for first_column in (0..columns).step_by(PANEL_COLUMNS) {
            for rows in values.chunks_exact(4 * STEPS * columns) {
                let mut block = Block { steps: [[[0; 32]; VECTORS]; STEPS], starts: [[0; 16]; VECTORS] };
                for (row, values) in rows.chunks_exact(columns).enumerate() {
                    for (column, value) in values[first_column..][..PANEL_COLUMNS].iter().enumerate() {
                        let (vector, place) = (column / VECTOR_COLUMNS, column % VECTOR_COLUMNS * 4 + row % 4);
                        block.steps[row / 4][vector][place] = *value as i8;
                        let start = &mut block.starts[vector][place / 2];
                        *start = start.wrapping_sub(OFFSET * value);
                    }
                }
                blocks.push(block);
            }
        }
        Self { avx2, blocks, depth: values.len() / columns, columns }
    }

    /// Writes `left` times this matrix to `product`.
    #[inline(always)]
    pub fn multiply(&self, left: &[i16], product: &mut [i32]) {
        let left: Vec<u8> = left.iter().map(|number| (number + OFFSET) as u8).collect();
        multiply_unsigned(self.avx2, &left, self, product);
    }
}

fearless_simd::kernel!(
    fn multiply_unsigned<const STEPS: usize>(avx2: Avx2, left: &[u8], right: &PackedBytes<STEPS>, product: &mut [i32]) {
        let PackedBytes { depth, columns, .. } = *right;
        let blocks = depth / (4 * STEPS);
        let left = left.as_chunks::<4>().0.as_chunks::<STEPS>().0;
        for (index, panel) in right.blocks.chunks_exact(blocks).enumerate() {
            for (tile, product) in
                left.chunks_exact(TILE_ROWS * blocks).zip(product.chunks_exact_mut(TILE_ROWS * columns))
            {
                let mut totals = [[i32x8::splat(avx2, 0); VECTORS]; TILE_ROWS];
                for (number, block) in panel.iter().enumerate() {
                    let rows: [_; TILE_ROWS] = std::array::from_fn(|row| &tile[row * blocks + number]);
                    let mut sums = [block.starts.map(|start| i16x16::load_array(avx2, start)); TILE_ROWS];
                    for (step, vectors) in block.steps.iter().enumerate() {
                        for row in 0..TILE_ROWS {
                            let repeated: __m256i = i32x8::splat(avx2, i32::from_le_bytes(rows[row][step])).into();
                            for (sums, vector) in sums[row].iter_mut().zip(vectors) {
                                let pairs = _mm256_maddubs_epi16(repeated, i8x32::load_array_ref(avx2, vector).into());
                                *sums += i16x16::simd_from(avx2, pairs);
                            }
                        }
                    }
                    for (totals, sums) in totals.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
                        *totals += sums.pairwise_dot_product(1);
                    }
                }
                for (row, totals) in totals.iter().enumerate() {
                    let product = &mut product[row * columns + index * PANEL_COLUMNS..][..PANEL_COLUMNS];
                    for (totals, product) in totals.iter().zip(product.as_chunks_mut().0) {
                        totals.store_array(product);
                    }
                }
            }
        }
    }
);
