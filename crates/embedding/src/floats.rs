//! Arithmetic on floats, in forms that the compiler turns into vector instructions. The standard library's `exp`,
//! `round` and `max` would be calls or branches, and a plain sum must be added one number at a time.
//!
//! Here and in the other modules, `#[inline(always)]` lets a function use the instructions that its caller was compiled
//! for.

/// Sums and maxima are gathered in this many places at once.
const LANES: usize = 16;
/// A float near this number has no bits for a fraction, so adding it rounds, and leaves the integer in the lowest bits.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32;

/// The nearest integer, which must fit the type.
#[inline(always)]
pub fn round(value: f32) -> i16 {
    (value + ROUNDER).to_bits() as i16
}

/// Rounds each value times `factor`.
#[inline(always)]
pub fn round_all(values: &[f32], factor: f32, rounded: &mut [i16]) {
    for (rounded, value) in rounded.iter_mut().zip(values) {
        *rounded = round(value * factor);
    }
}

#[inline(always)]
pub fn larger(one: f32, other: f32) -> f32 {
    if one < other { other } else { one }
}

/// The sum of a function of each value. The number of values must be a multiple of 16.
#[inline(always)]
pub fn sum(values: &[f32], function: impl Fn(f32) -> f32) -> f32 {
    fold(values, |sum, value| sum + function(value)).iter().sum()
}

/// The largest absolute value, but never zero, so that it can be divided by. The number of values must be a multiple of
/// 16.
#[inline(always)]
pub fn largest_magnitude(values: &[f32]) -> f32 {
    fold(values, |largest, value| larger(largest, value.abs())).into_iter().fold(1e-12, larger)
}

/// Folds every sixteenth value into one result.
#[inline(always)]
pub fn fold(values: &[f32], function: impl Fn(f32, f32) -> f32) -> [f32; LANES] {
    let mut results = [0.0; LANES];
    for chunk in values.as_chunks::<LANES>().0 {
        for lane in 0..LANES {
            results[lane] = function(results[lane], chunk[lane]);
        }
    }
    results
}

/// Two to the power of an exponent that is below 128, to about one part in 10,000.
#[inline(always)]
pub fn exp2(exponent: f32) -> f32 {
    let exponent = larger(exponent, -60.0);
    let rounded = exponent + ROUNDER;
    let fraction = exponent - (rounded - ROUNDER);
    // The polynomial is a fit to the power of a fraction from -0.5 to 0.5. The whole part goes into the float's
    // exponent.
    let power = 0.999_928 + fraction * (0.693_261 + fraction * (0.242_611 + fraction * 0.055_172));
    f32::from_bits(power.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// BERT's activation function, in its usual approximation by a logistic function of a cubic.
#[inline(always)]
pub fn gelu(value: f32) -> f32 {
    let bounded = larger(value, -8.0);
    value / (1.0 + exp2(bounded * (-2.302_208 - 0.102_943 * bounded * bounded)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_approximations_are_close() {
        for step in -2000..2000 {
            let value = step as f32 / 37.0;
            assert!((exp2(value) / value.exp2() - 1.0).abs() < 1e-4, "{value}");
            assert_eq!(f32::from(round(value)), value.round_ties_even());
        }
        for (value, exact) in [(-500.0, 0.0), (-2.0, -0.0455), (0.0, 0.0), (1.0, 0.8413), (500.0, 500.0)] {
            assert!((gelu(value) - exact).abs() < 5e-4, "{value}");
        }
    }
}
