//! Self-attention: each token takes a weighted mean of all tokens' values, with the most weight for those whose keys
//! match its query. Each _head_ does this for its own part of the columns.

use std::f32::consts::LOG2_E;

use fearless_simd::Simd;

use crate::{
    floats::{exp2, largest_magnitude, round, round_all},
    matrix::{PANEL_COLUMNS, Packed, TILE_ROWS},
};

/// The size of a token's state, query, key and value.
pub const WIDTH: usize = 384;
const HEAD_WIDTH: usize = 32;

/// The ranges to which numbers are rounded. Neither 32 products of a query and a key overflow 32 bits, nor 512 of a
/// weight and a value.
const MAX_QUERY_OR_KEY: f32 = 4095.0;
const MAX_VALUE: f32 = 511.0;
const WEIGHT_BITS: f32 = 13.0;

/// The inputs have a row for each of `tokens`, and then rows of padding, which get no weight.
#[inline(always)]
pub fn attend<S: Simd>(simd: S, queries: &[f32], keys: &[f32], values: &[f32], tokens: usize) -> Vec<f32> {
    let rows = tokens.next_multiple_of(PANEL_COLUMNS);
    let mut output = vec![0.0; queries.len()];
    let mut scores = vec![0; TILE_ROWS * rows];
    let mut weights = vec![0; TILE_ROWS * rows];
    let (queries, query_scale) = split_heads(&queries[..tokens * WIDTH], rows, MAX_QUERY_OR_KEY);
    let (keys, key_scale) = split_heads(&keys[..tokens * WIDTH], rows, MAX_QUERY_OR_KEY);
    let (values, value_scale) = split_heads(&values[..tokens * WIDTH], rows, MAX_VALUE);
    let score_scale = query_scale * key_scale * LOG2_E / (HEAD_WIDTH as f32).sqrt();

    for head in 0..WIDTH / HEAD_WIDTH {
        let part = head * rows * HEAD_WIDTH..(head + 1) * rows * HEAD_WIDTH;
        let keys = Packed::from_columns(&keys[part.clone()], HEAD_WIDTH);
        let values = Packed::from_rows(&values[part.clone()], HEAD_WIDTH);
        let tiles = queries[part].chunks_exact(TILE_ROWS * HEAD_WIDTH);
        for (queries, output) in tiles.zip(output.chunks_exact_mut(TILE_ROWS * WIDTH)) {
            keys.multiply(simd, queries, &mut scores);
            let mut totals = [0; TILE_ROWS];
            for (row, total) in totals.iter_mut().enumerate() {
                *total = weigh(&scores[row * rows..][..rows], tokens, score_scale, &mut weights[row * rows..][..rows]);
            }
            let mut sums = [[0; HEAD_WIDTH]; TILE_ROWS];
            values.multiply(simd, &weights, sums.as_flattened_mut());
            for ((output, sums), total) in output.chunks_exact_mut(WIDTH).zip(&sums).zip(totals) {
                let scale = value_scale / total as f32;
                for (output, sum) in output[head * HEAD_WIDTH..][..HEAD_WIDTH].iter_mut().zip(sums) {
                    *output = *sum as f32 * scale;
                }
            }
        }
    }
    output
}

/// Rounds a matrix to integers of up to `limit`, and puts each head's part after the last one's, padded to `rows`. It
/// also returns what an integer of 1 stands for.
#[inline(always)]
fn split_heads(matrix: &[f32], rows: usize, limit: f32) -> (Vec<i16>, f32) {
    let factor = limit / largest_magnitude(matrix);
    let mut heads = vec![[0; HEAD_WIDTH]; rows * WIDTH / HEAD_WIDTH];
    let mut rounded = [0; WIDTH];
    for (row, values) in matrix.chunks_exact(WIDTH).enumerate() {
        round_all(values, factor, &mut rounded);
        for (head, part) in rounded.as_chunks().0.iter().enumerate() {
            heads[head * rows + row] = *part;
        }
    }
    (heads.into_flattened(), 1.0 / factor)
}

/// A softmax that leaves the division to its caller: it writes the weights, and returns their sum.
#[inline(always)]
fn weigh(scores: &[i32], tokens: usize, scale: f32, weights: &mut [i16]) -> i32 {
    let mut highest = i32::MIN;
    for score in &scores[..tokens] {
        highest = highest.max(*score);
    }
    // A loop over whole vectors is faster than one that stops at the padding.
    for (weight, score) in weights.iter_mut().zip(scores) {
        *weight = round(exp2((score - highest) as f32 * scale + WEIGHT_BITS));
    }
    weights[tokens..].fill(0);
    weights.iter().map(|weight| i32::from(*weight)).sum()
}
