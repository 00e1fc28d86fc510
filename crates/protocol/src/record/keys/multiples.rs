//! Multiplies one point by many scalars, with additions alone. The time depends on the scalar, so it is for public ones.

use std::iter::successors;

use curve25519_dalek::{EdwardsPoint, Scalar};

/// A scalar is read in digits of so many bits, each from `-HALF` to `HALF`.
const BITS: usize = 6;
const HALF: usize = 1 << (BITS - 1);
/// A reduced scalar has 253 bits, so the last digit carries nothing.
const DIGITS: usize = 256_usize.div_ceil(BITS);

/// For each place of a digit, the point times that place's value times 1 to `HALF`. It takes 220 KB.
pub struct Multiples(Vec<EdwardsPoint>);

impl Multiples {
    pub fn of(mut point: EdwardsPoint) -> Self {
        let mut rows = Vec::with_capacity(DIGITS * HALF);
        for _ in 0..DIGITS {
            rows.extend(successors(Some(point), |multiple| Some(multiple + point)).take(HALF));
            point = rows.last().map_or(point, |half| half + half);
        }
        Self(rows)
    }

    pub fn times(&self, scalar: &Scalar) -> EdwardsPoint {
        let term =
            |(row, digit): (&[EdwardsPoint], isize)| Some((*row.get(digit.unsigned_abs().checked_sub(1)?)?, digit));
        // All are read before any is added, so that the waits for memory overlap.
        let terms = Vec::from_iter(self.0.chunks(HALF).zip(digits(scalar)).filter_map(term));
        terms
            .iter()
            .fold(EdwardsPoint::default(), |sum, (term, digit)| if *digit < 0 { sum - term } else { sum + term })
    }
}

/// The lowest first. One above `HALF` is written as a negative one, and carries into the next.
fn digits(scalar: &Scalar) -> impl Iterator<Item = isize> {
    let byte = |index: usize| scalar.as_bytes().get(index).map_or(0, |byte| isize::from(*byte));
    (0..DIGITS).map(|place| place * BITS).scan(0, move |carry, bit| {
        let digit = *carry + ((byte(bit / 8) | byte(bit / 8 + 1) << 8) >> (bit % 8)) % (1 << BITS);
        *carry = isize::from(digit.unsigned_abs() > HALF);
        Some(digit - (*carry << BITS))
    })
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::constants::EIGHT_TORSION;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn a_product_is_the_librarys(seed: u64, torsion in 0..8_usize, scalars: [[u8; 32]; 16]) {
            let point = EdwardsPoint::mul_base(&seed.into()) + EIGHT_TORSION[torsion];
            let multiples = Multiples::of(point);
            let edges = [0_u64, 1, 32, 33, 63, 64, u64::MAX].map(Scalar::from).into_iter().flat_map(|it| [it, -it]);
            for scalar in scalars.map(Scalar::from_bytes_mod_order).into_iter().chain(edges) {
                prop_assert_eq!(multiples.times(&scalar), point * scalar);
            }
        }
    }
}
