//! Checks the signatures of those who sign often in half the time, from tables of their keys' multiples.
//!
//! It accepts exactly what `verify_strict` does. Batch verification does not, and nodes would then disagree about records.

use std::{cell::RefCell, sync::LazyLock};

use curve25519_dalek::{Scalar, constants::ED25519_BASEPOINT_POINT};
use ed25519_dalek::VerifyingKey;
use sha2::{Digest, Sha512};

use super::{PublicKey, Signature, multiples::Multiples};

/// A key's first byte decides its seat. Their tables take 3.5 MB at most.
const SEATS: usize = 16;
/// The good signatures that earn a table. Making one costs about as much as checking seven.
const REGULAR: u8 = 32;

static BASE: LazyLock<Multiples> = LazyLock::new(|| Multiples::of(ED25519_BASEPOINT_POINT));

thread_local! {
    static SEATING: RefCell<[Seat; SEATS]> = RefCell::default();
}

/// It goes to the key that has most of the recent good signatures, so a crowd of passing ones has no table made.
#[derive(Default)]
struct Seat {
    key: [u8; 32],
    /// The key's signatures less those of others, up to `REGULAR`.
    lead: u8,
    multiples: Option<Multiples>,
}

/// Whether the signature is good, or `None` if the key has no table.
pub fn verify(key: &PublicKey, message: &[u8], signature: &Signature) -> Option<bool> {
    with_seat(key, |seat| {
        let multiples = seat.multiples.as_ref().filter(|_| seat.key == key.0)?;
        Some(equation_holds(key, multiples, message, signature))
    })?
}

/// Counts a good signature. So no weak key gets a table.
pub fn note(key: &PublicKey) {
    with_seat(key, |seat| {
        if seat.key == key.0 {
            seat.lead = REGULAR.min(seat.lead + 1);
        } else if seat.lead > 0 {
            seat.lead -= 1;
        } else {
            *seat = Seat { key: key.0, lead: 1, multiples: None };
        }
        if seat.lead == REGULAR && seat.multiples.is_none() {
            seat.multiples = VerifyingKey::from_bytes(&key.0).ok().map(|key| Multiples::of(key.to_edwards()));
        }
    });
}

fn with_seat<T>(PublicKey([first, ..]): &PublicKey, work: impl FnOnce(&mut Seat) -> T) -> Option<T> {
    SEATING.with_borrow_mut(|seats| seats.get_mut(usize::from(*first) % SEATS).map(work))
}

/// RFC 8032, 5.1.7, without the cofactor: `s` is reduced, and `R` is not of small order and is `[s]B - [k]A` byte for byte.
fn equation_holds(key: &PublicKey, multiples: &Multiples, message: &[u8], signature: &Signature) -> bool {
    let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
    let Some(s) = Scalar::from_canonical_bytes(*signature.s_bytes()).into_option() else { return false };
    let digest = Sha512::new().chain_update(signature.r_bytes()).chain_update(key.0).chain_update(message).finalize();
    let r = BASE.times(&s) - multiples.times(&Scalar::from_bytes_mod_order_wide(&digest.into()));
    !r.is_small_order() && r.compress().as_bytes() == signature.r_bytes()
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::{EdwardsPoint, constants::EIGHT_TORSION};
    use proptest::prelude::*;

    use super::*;
    use crate::record::SecretKey;

    /// One who signs by hand, and so can add a point of small order to its key or to `R`.
    struct Forger {
        secret: Scalar,
        key: PublicKey,
    }

    impl Forger {
        fn new(secret: u64, torsion: usize) -> Self {
            let key = EdwardsPoint::mul_base(&secret.into()) + EIGHT_TORSION[torsion];
            Self { secret: secret.into(), key: PublicKey(key.compress().0) }
        }

        fn sign(&self, message: &[u8], nonce: u64, torsion: usize) -> Signature {
            let r = (EdwardsPoint::mul_base(&nonce.into()) + EIGHT_TORSION[torsion]).compress().0;
            let k = Scalar::from_bytes_mod_order_wide(&Sha512::digest([&r, &self.key.0, message].concat()).into());
            Signature([r, (Scalar::from(nonce) + k * self.secret).to_bytes()].concat().try_into().unwrap())
        }
    }

    /// With the group's order added to `s`, which leaves the equation true.
    fn unreduced(Signature(mut bytes): Signature) -> Signature {
        let mut carry = 1;
        for (byte, added) in bytes[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
            [*byte, carry] = (u16::from(*byte) + u16::from(added) + u16::from(carry)).to_le_bytes();
        }
        Signature(bytes)
    }

    fn has_table(key: &SecretKey) -> bool {
        verify(&key.public(), b"", &key.sign(b"")) == Some(true)
    }

    fn sign_often(key: &SecretKey, times: u8) {
        (0..times).for_each(|n| key.public().verify(&[n], &key.sign(&[n])).unwrap());
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]

        #[test]
        fn a_table_gives_the_strict_verdict(secret in 1_u64.., torsion in 0..8_usize, message: Vec<u8>, bit in 0..512_usize) {
            let forger = Forger::new(secret, torsion);
            (0..=2 * REGULAR).for_each(|_| note(&forger.key));
            let mut accepted = 0;
            for (nonce, torsion) in (0..12).flat_map(|nonce| (0..8).map(move |torsion| (nonce, torsion))) {
                let signature = forger.sign(&message, nonce, torsion);
                let mut changed = signature;
                changed.0[bit / 8] ^= 1 << (bit % 8);
                for signature in [signature, changed, unreduced(signature)] {
                    let strict = forger.key.verify_strictly(&message, &signature);
                    prop_assert_eq!(verify(&forger.key, &message, &signature), Some(strict));
                    accepted += usize::from(strict);
                }
            }
            prop_assert!(accepted > 0);
        }
    }

    #[test]
    fn a_weak_key_gets_no_table() {
        let forger = Forger::new(0, 0);
        for nonce in 1..100 {
            assert!(forger.key.verify(b"anything", &forger.sign(b"anything", nonce, 0)).is_err());
        }
    }

    #[test]
    fn a_seat_goes_to_the_key_that_signs_most_and_its_table_serves_no_other() {
        let keys = (0..=255).map(|seed| SecretKey::from_seed([seed; 32]));
        let mut rivals = keys.filter(|key| usize::from(key.public().0[0]) % SEATS == 0);
        let (first, second) = (rivals.next().unwrap(), rivals.next().unwrap());
        sign_often(&first, REGULAR - 1);
        assert!(!has_table(&first));
        sign_often(&first, 1);
        sign_often(&second, REGULAR);
        assert_eq!((has_table(&first), has_table(&second)), (true, false));
        assert!(second.public().verify(b"", &first.sign(b"")).is_err());
        sign_often(&second, REGULAR);
        assert_eq!((has_table(&first), has_table(&second)), (false, true));
    }
}
