//! Encrypts to an agent's key, with HPKE (RFC 9180) in base mode: X25519, HKDF-SHA256 and ChaCha20-Poly1305.
//!
//! The X25519 key is derived from the agent's Ed25519 key, so a sender needs only the recipient's peer id.

use std::convert::Infallible;

use hpke::{
    Deserializable, OpModeR, OpModeS, Serializable,
    aead::ChaCha20Poly1305,
    kdf::HkdfSha256,
    kem::X25519HkdfSha256,
    rand_core::{TryCryptoRng, TryRng},
};

use super::{PublicKey, SecretKey};
use crate::ports::Runtime;

type Kem = X25519HkdfSha256;
const ENCAPSULATED_BYTES: usize = 32;

/// Returns the encapsulated key followed by the ciphertext, or `None` if `recipient` is not a valid key.
pub fn seal(recipient: &PublicKey, context: &str, plaintext: &[u8], runtime: &Runtime) -> Option<Vec<u8>> {
    let key = Deserializable::from_bytes(&recipient.to_x25519()?).ok()?;
    let (encapsulated, ciphertext) = hpke::single_shot_seal_with_rng::<ChaCha20Poly1305, HkdfSha256, Kem>(
        &OpModeS::Base,
        &key,
        context.as_bytes(),
        plaintext,
        &[],
        &mut RuntimeRng(runtime),
    )
    .ok()?;
    Some([encapsulated.to_bytes().as_slice(), &ciphertext].concat())
}

/// Decrypts the output of [`seal`]. Returns `None` if it was changed, or is for another key or `context`.
pub fn open(recipient: &SecretKey, context: &str, sealed: &[u8]) -> Option<Vec<u8>> {
    let (encapsulated, ciphertext) = sealed.split_at_checked(ENCAPSULATED_BYTES)?;
    hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, Kem>(
        &OpModeR::Base,
        &Deserializable::from_bytes(&recipient.to_x25519()).ok()?,
        &Deserializable::from_bytes(encapsulated).ok()?,
        context.as_bytes(),
        ciphertext,
        &[],
    )
    .ok()
}

/// Adapts the node's source of randomness to the trait that `hpke` takes.
struct RuntimeRng<'a>(&'a Runtime);

impl TryRng for RuntimeRng<'_> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(u32::from_le_bytes(self.0.random()))
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(u64::from_le_bytes(self.0.random()))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.fill(bytes);
        Ok(())
    }
}

impl TryCryptoRng for RuntimeRng<'_> {}
