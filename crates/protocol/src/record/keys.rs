//! Ed25519 keys and signatures, and the encodings that libp2p and the MESH specification use for them.

use data_encoding::BASE64;
use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};

use super::{AgentId, Hash, Hex, OperatorId, hex_bytes};
use crate::{Code, Error, Result, ports::PeerId};

/// The code of a multihash that holds its input unhashed.
const IDENTITY_MULTIHASH: u64 = 0;
/// The header of an identity multihash, and then that of libp2p's protobuf for an Ed25519 key.
const PEER_ID_PREFIX: [u8; 6] = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20];
/// The DER header of an Ed25519 SubjectPublicKeyInfo.
const SPKI_PREFIX: [u8; 12] = [0x30, 0x2a, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x03, 0x21, 0x00];

hex_bytes!(PublicKey, 32);
hex_bytes!(Signature, 64);

#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Hex<32>", into = "Hex<32>")]
pub struct SecretKey(SigningKey);

impl SecretKey {
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(SigningKey::from_bytes(&seed))
    }

    /// Reads a key file: 64 hex digits, however an editor or shell saved them.
    pub fn from_file(contents: &[u8]) -> Result<Self> {
        let byte_order_marks: [&[u8]; 3] = [b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"];
        let text = byte_order_marks.iter().find_map(|mark| contents.strip_prefix(*mark)).unwrap_or(contents);
        // UTF-16 pads each digit with a zero byte.
        let digits: Vec<u8> = text.iter().copied().filter(|&byte| byte != 0 && !byte.is_ascii_whitespace()).collect();
        Hex::decode(&digits).map(Self::from_seed).ok_or_else(|| {
            Error::invalid("the agent's key file must hold 64 hex digits and nothing else; restore it, or move it away")
        })
    }

    pub fn to_file(&self) -> String {
        format!("{}\n", data_encoding::HEXLOWER.encode(&self.seed()))
    }

    pub fn seed(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// Converts the key to X25519, for decrypting.
    pub(super) fn to_x25519(&self) -> [u8; 32] {
        self.0.to_scalar_bytes()
    }

    pub fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.0.sign(message).to_bytes())
    }
}

impl From<Hex<32>> for SecretKey {
    fn from(seed: Hex<32>) -> Self {
        Self::from_seed(seed.0)
    }
}

impl From<SecretKey> for Hex<32> {
    fn from(key: SecretKey) -> Self {
        Self(key.seed())
    }
}

impl PublicKey {
    /// Checks a signature. Verification is strict, so that every host accepts exactly the same signatures.
    pub fn verify(&self, message: &[u8], signature: &Signature) -> Result<()> {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        VerifyingKey::from_bytes(&self.0)
            .and_then(|key| key.verify_strict(message, &signature))
            .map_err(|_| Code::InvalidSignature.error("the signature does not match: the record was changed or forged"))
    }

    /// Converts the key to X25519, for encrypting. Returns `None` if it is not a point on the curve.
    pub(super) fn to_x25519(self) -> Option<[u8; 32]> {
        Some(VerifyingKey::from_bytes(&self.0).ok()?.to_montgomery().to_bytes())
    }

    pub fn agent_id(&self) -> AgentId {
        AgentId(Hash::of(&[&self.0]).0)
    }

    /// Returns the operator id that stands for a key from outside the mesh, which has no real operator.
    pub fn as_operator(&self) -> OperatorId {
        OperatorId(self.agent_id().0)
    }

    #[expect(clippy::expect_used, reason = "the prefix makes any 32 bytes a well-formed peer id")]
    pub fn peer_id(&self) -> PeerId {
        PeerId::from_bytes(&[PEER_ID_PREFIX.as_slice(), &self.0].concat()).expect("an identity multihash")
    }

    pub fn from_peer_id(peer: &PeerId) -> Option<Self> {
        // The first two bytes are the multihash's own header. This runs for each link and request, so it does not
        // allocate.
        let [_, _, prefix @ ..] = PEER_ID_PREFIX;
        let multihash = peer.as_ref();
        if multihash.code() != IDENTITY_MULTIHASH {
            return None;
        }
        Self::from_bytes(multihash.digest(), &prefix)
    }

    /// Returns the MESH node id, which is the key in base58.
    pub fn node_id(&self) -> String {
        bs58::encode(self.0).into_string()
    }

    /// Reads a MESH node id: base58 of the key, or a peer id.
    pub fn from_node_id(node_id: &str) -> Option<Self> {
        // The buffer and the input are bounded, because decoding base58 takes quadratic time.
        let mut bytes = [0; PEER_ID_PREFIX.len() + 32];
        let length = bs58::decode(node_id.get(..64).unwrap_or(node_id)).onto(&mut bytes).ok()?;
        Self::from_bytes(bytes.get(..length)?, &PEER_ID_PREFIX)
    }

    /// Reads base64 of the key, bare or as SPKI.
    pub fn from_base64(text: &str) -> Option<Self> {
        Self::from_bytes(&BASE64.decode(text.as_bytes()).ok()?, &SPKI_PREFIX)
    }

    /// Reads a bare key, or one that follows `optional_prefix`.
    fn from_bytes(bytes: &[u8], optional_prefix: &[u8]) -> Option<Self> {
        bytes.try_into().ok().or_else(|| bytes.strip_prefix(optional_prefix)?.try_into().ok()).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::{EdwardsPoint, Scalar};
    use sha2::{Digest, Sha512};

    use super::*;

    /// Signs with a chosen secret scalar and nonce, which a real signer would never let a caller pick.
    fn sign_with_scalars(secret: u64, nonce: u64, message: &[u8]) -> (PublicKey, Signature) {
        let key = EdwardsPoint::mul_base(&secret.into()).compress().0;
        let r = EdwardsPoint::mul_base(&nonce.into()).compress().0;
        let challenge = Scalar::from_bytes_mod_order_wide(&Sha512::digest([&r, &key, message].concat()).into());
        let s = Scalar::from(nonce) + challenge * Scalar::from(secret);
        (PublicKey(key), Signature([r, s.to_bytes()].concat().try_into().unwrap()))
    }

    #[test]
    fn a_signature_verifies_only_for_its_key_and_message() {
        let (key, signature) = sign_with_scalars(7, 9, b"message");
        assert_eq!(key.verify(b"message", &signature), Ok(()));
        assert_eq!(key.verify(b"another", &signature).unwrap_err().code, Code::InvalidSignature);
        assert!(SecretKey::from_seed([7; 32]).public().verify(b"message", &signature).is_err());
    }

    #[test]
    fn a_key_of_small_order_verifies_nothing() {
        for nonce in 1..100 {
            let (key, signature) = sign_with_scalars(0, nonce, b"message");
            assert!(key.verify(b"message", &signature).is_err());
        }
    }

    #[test]
    fn a_signature_whose_r_has_small_order_is_refused() {
        let (key, signature) = sign_with_scalars(7, 0, b"message");
        assert!(key.verify(b"message", &signature).is_err());
    }

    #[test]
    fn a_signature_whose_s_is_not_reduced_is_refused() {
        let (key, Signature(mut bytes)) = sign_with_scalars(7, 9, b"message");
        // Adding the group's order to `s` leaves the equation true.
        let mut carry = 1;
        for (byte, added) in bytes[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
            [*byte, carry] = (u16::from(*byte) + u16::from(added) + u16::from(carry)).to_le_bytes();
        }
        assert!(key.verify(b"message", &Signature(bytes)).is_err());
    }

    #[test]
    fn a_key_has_the_peer_id_that_libp2p_gives_it() {
        let key = SecretKey::from_seed([7; 32]).public();
        let theirs = libp2p_identity::Keypair::ed25519_from_bytes([7; 32]).unwrap().public().to_peer_id();
        assert_eq!(key.peer_id(), theirs);
        assert_eq!(PublicKey::from_peer_id(&theirs), Some(key));
        assert_eq!(PublicKey::from_node_id(&theirs.to_string()), Some(key));
        assert_eq!(PublicKey::from_node_id(&key.node_id()), Some(key));
    }

    #[test]
    fn a_key_file_reads_the_same_however_it_was_saved() {
        let text = format!("{}\r\n", "aB".repeat(32));
        let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for file in [text.as_bytes(), format!("\u{feff} {text}").as_bytes(), &utf16] {
            assert_eq!(SecretKey::from_file(file).unwrap().seed(), [0xab; 32]);
        }
        assert!(SecretKey::from_file(b"abcd").is_err());
    }
}
