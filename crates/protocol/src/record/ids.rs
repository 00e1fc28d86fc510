//! Ids are full SHA-256 hashes, written as lower-case hex.

use data_encoding::HEXLOWER_PERMISSIVE;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest, Sha256};

/// Defines a newtype over a byte array that is hex in JSON and plain bytes in binary formats.
macro_rules! hex_bytes {
    ($(#[$doc:meta])* $name:ident, $size:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "string"))]
        pub struct $name(pub [u8; $size]);

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                data_encoding::HEXLOWER.encode_write(&self.0, f)
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $crate::record::Hex(self.0).serialize(serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $crate::record::Hex::deserialize(deserializer).map(|hex| Self(hex.0))
            }
        }
    };
}
pub(crate) use hex_bytes;

hex_bytes!(Hash, 32);
hex_bytes!(
    /// The hash of a mesh's genesis.
    MeshId, 32
);
hex_bytes!(
    /// The hash of an operator's identity document.
    OperatorId, 32
);
hex_bytes!(
    /// The hash of an agent's public key.
    AgentId, 32
);

impl Hash {
    /// Hashes the concatenated parts. Give every part but the last a fixed length, or two inputs could collide.
    pub fn of(parts: &[&[u8]]) -> Self {
        Self(parts.iter().fold(Sha256::new(), |hasher, part| hasher.chain_update(part)).finalize().into())
    }
}

/// A byte array that is serialized as hex in JSON, and as plain bytes in binary formats.
pub struct Hex<const N: usize>(pub [u8; N]);

impl<const N: usize> Hex<N> {
    pub fn decode(text: &[u8]) -> Option<[u8; N]> {
        HEXLOWER_PERMISSIVE.decode(text).ok()?.try_into().ok()
    }
}

impl<const N: usize> Serialize for Hex<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(&HEXLOWER_PERMISSIVE.encode(&self.0))
        } else {
            serializer.serialize_bytes(&self.0)
        }
    }
}

impl<'de, const N: usize> Deserialize<'de> for Hex<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = if deserializer.is_human_readable() {
            Self::decode(String::deserialize(deserializer)?.as_bytes())
        } else {
            <&[u8]>::deserialize(deserializer)?.try_into().ok()
        };
        bytes.map(Self).ok_or_else(|| de::Error::custom(format_args!("expected {} hex digits", 2 * N)))
    }
}
