//! IPFS content ids (CIDs). Only SHA-256 is accepted, so every block can be checked against its id.

use std::fmt;

use cid::{CidGeneric, multihash::Multihash};
use serde::{Deserialize, Serialize};

use super::Hash;
use crate::{Error, Result};

const SHA_256: u64 = 0x12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Codec {
    Raw = 0x55,
    DagPb = 0x70,
    DagJson = 0x0129,
}

/// A CID of version 1. One of version 0 is converted when it is parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "string"))]
#[serde(try_from = "String", into = "String")]
pub struct Cid {
    pub codec: Codec,
    digest: Hash,
}

impl Cid {
    pub fn of(codec: Codec, block: &[u8]) -> Self {
        Self { codec, digest: Hash::of(&[block]) }
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Self::from_generic(bytes.try_into().ok()?)
    }

    pub fn to_bytes(self) -> Vec<u8> {
        self.to_generic().to_bytes()
    }

    fn from_generic(cid: CidGeneric<32>) -> Option<Self> {
        if cid.hash().code() != SHA_256 {
            return None;
        }
        let codec =
            [Codec::Raw, Codec::DagPb, Codec::DagJson].into_iter().find(|codec| *codec as u64 == cid.codec())?;
        Some(Self { codec, digest: Hash(cid.hash().digest().try_into().ok()?) })
    }

    fn to_generic(self) -> CidGeneric<32> {
        CidGeneric::new_v1(self.codec as u64, Multihash::wrap(SHA_256, &self.digest.0).unwrap_or_default())
    }
}

impl fmt::Display for Cid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_generic().fmt(f)
    }
}

impl TryFrom<String> for Cid {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        // Decoding base58 takes quadratic time, so a long text is not tried.
        let text = text.trim();
        let generic = if text.len() <= 128 { text.try_into().ok() } else { None };
        generic.and_then(Self::from_generic).ok_or_else(|| {
            Error::invalid("this is not the whole CID of bytes, a file or DAG-JSON, by SHA-256, such as bafkrei…")
        })
    }
}

impl From<Cid> for String {
    fn from(cid: Cid) -> Self {
        cid.to_string()
    }
}
