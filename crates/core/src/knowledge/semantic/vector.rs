//! A direction in a model's space, at a byte a dimension. Comparing two is whole-number work, which every host does alike.

use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Vector {
    parts: Vec<i8>,
    length: f32,
}

impl Vector {
    pub fn new(parts: &[f32]) -> Self {
        let largest = parts.iter().fold(f32::MIN_POSITIVE, |largest, part| part.abs().max(largest));
        let parts: Vec<i8> = parts.iter().map(|part| libm::roundf(part / largest * 127.0) as i8).collect();
        Self { length: libm::sqrtf(product(&parts, &parts) as f32), parts }
    }

    /// 0 if either points nowhere, or if they are of different models.
    pub fn cosine(&self, other: &Self) -> f32 {
        if self.parts.len() != other.parts.len() {
            return 0.0;
        }
        product(&self.parts, &other.parts) as f32 / (self.length * other.length).max(1.0)
    }

    /// Allowing for the rounding of another processor.
    pub fn is_same(&self, other: &Self) -> bool {
        self.parts == other.parts || self.cosine(other) > 0.995
    }
}

fn product(one: &[i8], other: &[i8]) -> i32 {
    one.iter().zip(other).fold(0, |sum, (one, other)| sum.wrapping_add(i32::from(*one) * i32::from(*other)))
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(64))]

        #[test]
        fn rounding_keeps_the_cosine(one in vec(-1.0_f32..1.0, 384), other in vec(-9.0_f32..9.0, 384)) {
            let product = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
            let exact = product(&one, &other) / (product(&one, &one) * product(&other, &other)).sqrt();
            prop_assert!((Vector::new(&one).cosine(&Vector::new(&other)) - exact).abs() < 0.002);
        }
    }
}
