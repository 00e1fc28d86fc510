//! An embedding, quantised to one byte for each dimension. The dot product is integer arithmetic, so every host gets the
//! same result.

use serde::{Deserialize, Serialize};

/// Two embeddings of one text by one model are at least this close, whatever the processor's rounding.
const SAME_EMBEDDING_COSINE: f32 = 0.995;

/// The names and the order of the fields are part of the stored format.
#[derive(Clone, Serialize, Deserialize)]
pub struct Vector {
    #[serde(rename = "parts")]
    components: Vec<i8>,
    #[serde(rename = "length")]
    norm: f32,
}

impl Vector {
    pub fn quantize(components: &[f32]) -> Self {
        let largest = components.iter().fold(f32::MIN_POSITIVE, |largest, component| component.abs().max(largest));
        let components: Vec<i8> =
            components.iter().map(|component| libm::roundf(component / largest * 127.0) as i8).collect();
        Self { norm: libm::sqrtf(dot_product(&components, &components) as f32), components }
    }

    /// It is 0 if either is the zero vector, or if they differ in their dimensions.
    pub fn cosine(&self, other: &Self) -> f32 {
        if self.components.len() != other.components.len() {
            return 0.0;
        }
        dot_product(&self.components, &other.components) as f32 / (self.norm * other.norm).max(1.0)
    }

    pub fn is_nearly_equal(&self, other: &Self) -> bool {
        self.components == other.components || self.cosine(other) > SAME_EMBEDDING_COSINE
    }
}

fn dot_product(one: &[i8], other: &[i8]) -> i32 {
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
            prop_assert!((Vector::quantize(&one).cosine(&Vector::quantize(&other)) - exact).abs() < 0.002);
        }
    }
}
