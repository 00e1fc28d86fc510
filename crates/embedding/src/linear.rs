//! A linear layer: a matrix and a bias. The matrix and each row of input are rounded to small integers, which are
//! multiplied exactly.

use anyhow::{Result, ensure};
use fearless_simd::Simd;

use crate::{
    floats::{fold, larger, round, round_all},
    matrix,
    onnx::OnnxFile,
};

/// The 8-bit model's weights have this range already, so they lose nothing.
const MAX_WEIGHT: f32 = 64.0;
const MAX_INPUT: f32 = 127.0;
/// AVX2 adds the products of each half of this many inputs in 16 bits (see `matrix/avx2.rs`). Inputs are scaled so that
/// those sums fit, and on every platform, so that all give the same vector.
const BLOCK: usize = 128;
/// Rounding moves each of a half's 64 inputs by up to 0.5, and so lengthens it by up to this.
const ROUNDING_MARGIN: f32 = 4.0;

pub struct Linear {
    weights: Weights,
    /// What a weight of 1 stands for in each column.
    scales: Vec<f32>,
    bias: Vec<f32>,
    inputs: usize,
    /// A dot product is at most the product of the two lengths. So no sum overflows if no half of the input is longer
    /// than this.
    max_input_length: f32,
}

enum Weights {
    Portable(matrix::Packed),
    #[cfg(target_arch = "x86_64")]
    Avx2(matrix::PackedBytes<{ BLOCK / 4 }>),
}

impl Weights {
    fn pack(values: &[i16], columns: usize) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = fearless_simd::Level::new().as_avx2() {
            return Self::Avx2(matrix::PackedBytes::from_rows(avx2, values, columns));
        }
        Self::Portable(matrix::Packed::from_rows(values, columns))
    }
}

impl Linear {
    pub fn load(file: &mut OnnxFile, name: &str, inputs: usize, outputs: usize) -> Result<Self> {
        let bias = format!("{name}.bias");
        let matrix = file.take_matrix(&file.matrix_before(&bias)?, outputs)?;
        ensure!(matrix.rows == inputs, "{name} has {} inputs, and not {inputs}", matrix.rows);
        Ok(Self::new(&Vec::from_iter((0..inputs).map(|row| matrix.row(row))), file.take_vector(&bias, outputs)?))
    }

    fn new(rows: &[Vec<f32>], bias: Vec<f32>) -> Self {
        let mut scales = vec![1e-12; bias.len()];
        for row in rows {
            scales.iter_mut().zip(row).for_each(|(scale, weight)| *scale = larger(*scale, weight.abs() / MAX_WEIGHT));
        }
        let mut weights = Vec::with_capacity(rows.len() * bias.len());
        for row in rows {
            weights.extend(row.iter().zip(&scales).map(|(weight, scale)| round(weight / scale)));
        }
        let max_input_length = (f32::from(i16::MAX) / longest_weight_half(&weights, bias.len())).min(MAX_INPUT);
        Self { weights: Weights::pack(&weights, bias.len()), scales, bias, inputs: rows.len(), max_input_length }
    }

    /// Gives a row of output for each row of input.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, input: &[f32]) -> Vec<f32> {
        let mut rounded = vec![0; input.len()];
        let mut row_scales = Vec::new();
        for (row, rounded) in input.chunks_exact(self.inputs).zip(rounded.chunks_exact_mut(self.inputs)) {
            let factor = (self.max_input_length - ROUNDING_MARGIN) / longest_input_half(row);
            round_all(row, factor, rounded);
            row_scales.push(1.0 / factor);
        }

        let outputs = self.bias.len();
        let mut product = vec![0; row_scales.len() * outputs];
        match &self.weights {
            Weights::Portable(weights) => weights.multiply(simd, &rounded, &mut product),
            #[cfg(target_arch = "x86_64")]
            Weights::Avx2(weights) => weights.multiply(&rounded, &mut product),
        }

        let mut output = vec![0.0; product.len()];
        let rows = output.chunks_exact_mut(outputs).zip(product.chunks_exact(outputs));
        for ((output, product), row_scale) in rows.zip(row_scales) {
            for (((output, sum), scale), bias) in output.iter_mut().zip(product).zip(&self.scales).zip(&self.bias) {
                *output = *sum as f32 * row_scale * scale + bias;
            }
        }
        output
    }
}

/// Which half of its block an input is in.
#[inline(always)]
fn half_of(index: usize) -> usize {
    index / 2 % 2
}

/// The greatest Euclidean length of any half of a block, in any column.
fn longest_weight_half(weights: &[i16], columns: usize) -> f32 {
    let mut longest = 1;
    for block in weights.chunks_exact(BLOCK * columns) {
        let mut squares = [vec![0; columns], vec![0; columns]];
        for (index, row) in block.chunks_exact(columns).enumerate() {
            squares[half_of(index)].iter_mut().zip(row).for_each(|(sum, weight)| *sum += i32::from(weight * weight));
        }
        longest = squares.into_iter().flatten().fold(longest, i32::max);
    }
    (longest as f32).sqrt()
}

#[inline(always)]
fn longest_input_half(row: &[f32]) -> f32 {
    let mut longest = 1e-12;
    for block in row.as_chunks::<BLOCK>().0 {
        let mut squares = [0.0; 2];
        for (index, sum) in fold(block, |sum, value| sum + value * value).iter().enumerate() {
            squares[half_of(index)] += sum;
        }
        longest = larger(longest, larger(squares[0], squares[1]));
    }
    longest.sqrt()
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};

    use super::*;

    #[test]
    fn no_sum_overflows_even_if_the_input_points_the_way_of_the_weights() {
        let patterns: [fn(usize) -> f32; 4] =
            [|_| 1.0, |_| -1.0, |index| (index as f32).sin(), |index| f32::from(index < 2)];
        for pattern in patterns {
            let column = Vec::from_iter((0..2 * BLOCK).map(pattern));
            let layer = Linear::new(&Vec::from_iter(column.iter().map(|weight| vec![*weight; 16])), vec![0.0; 16]);
            let output = dispatch!(Level::new(), simd => layer.apply(simd, &column.repeat(matrix::TILE_ROWS)));
            let exact: f32 = column.iter().map(|weight| weight * weight).sum();
            assert!(output.iter().all(|value| (value / exact - 1.0).abs() < 0.1), "{output:?} is not {exact}");
        }
    }
}
