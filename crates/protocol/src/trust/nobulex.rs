//! The grants about an operator's key, in the JSON of the Nobulex specification. What that calls an agent is an
//! operator here.
//!
//! A field marked `skip_deserializing` is written because Nobulex requires it, and is never read.

use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Hash, OperatorId, PublicKey},
};

const MAX_ENDPOINTS: usize = 4;

/// The `nobulex` field.
#[derive(Clone, Copy, Debug, Default)]
struct NobulexVersion;

impl Serialize for NobulexVersion {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str("1.0")
    }
}

/// A time that is written in ISO 8601, in UTC.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct IsoTime(pub Timestamp);

impl TryFrom<String> for IsoTime {
    type Error = Error;

    /// A date without a time means midnight at its start.
    fn try_from(text: String) -> Result<Self> {
        let invalid = || Error::invalid("write the time in UTC, as in 2026-03-01 or 2026-03-01T14:30:00Z");
        let text = if text.contains(':') { text.trim().to_owned() } else { format!("{}T00:00:00", text.trim()) };
        let time = humantime::parse_rfc3339_weak(&text).map_err(|_| invalid())?;
        let since_epoch = time.duration_since(UNIX_EPOCH).map_err(|_| invalid())?;
        Ok(Self(Timestamp(0).plus(since_epoch)))
    }
}

impl From<IsoTime> for String {
    fn from(time: IsoTime) -> Self {
        const END_OF_YEAR_9999: u64 = 253_402_300_799_999;
        humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(time.0.0.min(END_OF_YEAR_9999))).to_string()
    }
}

/// A `key-rotation`, which the previous key signs, or a `key-revocation` (a *recovery*), which the recovery key signs.
/// Both name the next key, and keep a list of the earlier keys' grants valid.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct KeyChange {
    #[serde(skip_deserializing)]
    nobulex: NobulexVersion,
    kind: String,
    pub agent_id: OperatorId,
    #[serde(skip_serializing_if = "Option::is_none")]
    previous_key: Option<PublicKey>,
    #[serde(skip_serializing_if = "Option::is_none")]
    previous_sequence: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    revoked_key: Option<PublicKey>,
    #[serde(skip_serializing_if = "Option::is_none", skip_deserializing)]
    revoked_sequence: Option<u32>,
    pub new_key: PublicKey,
    pub new_sequence: u32,
    /// The hashes of the pages of that list.
    #[serde(default)]
    pub keeps: Vec<Hash>,
    #[serde(skip_deserializing)]
    reason: &'static str,
    pub published: IsoTime,
}

impl KeyChange {
    pub fn rotation(from: KeyBinding, new_key: PublicKey, keeps: Vec<Hash>, now: Timestamp) -> Self {
        Self {
            nobulex: NobulexVersion,
            kind: "key-rotation".into(),
            agent_id: from.agent_id,
            previous_key: Some(from.public_key),
            previous_sequence: from.sequence,
            revoked_key: None,
            revoked_sequence: None,
            new_key,
            new_sequence: from.sequence.unwrap_or_default().saturating_add(1),
            keeps,
            reason: "scheduled-rotation",
            published: IsoTime(now),
        }
    }

    pub fn recovery(from: KeyBinding, new_key: PublicKey, keeps: Vec<Hash>, now: Timestamp) -> Self {
        Self {
            kind: "key-revocation".into(),
            previous_key: None,
            previous_sequence: None,
            revoked_key: Some(from.public_key),
            revoked_sequence: from.sequence,
            reason: "key-compromise",
            ..Self::rotation(from, new_key, keeps, now)
        }
    }

    pub fn old_key(&self) -> Option<PublicKey> {
        self.previous_key.or(self.revoked_key)
    }

    pub fn is_recovery(&self) -> bool {
        self.kind == "key-revocation"
    }

    pub(super) fn check(&self, signer: PublicKey) -> Result<()> {
        let follows = self.previous_sequence.and_then(|previous| previous.checked_add(1)) == Some(self.new_sequence);
        if self.is_recovery() || (follows && self.previous_key == Some(signer)) {
            return Ok(());
        }
        Err(Error::invalid("a rotation must be signed by the previous key, and raise the sequence by one"))
    }
}

/// Lists the URLs at which an operator's current key can be confirmed. That key signs it.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "key-record", rename_all = "camelCase")]
pub struct KeyRecord {
    #[serde(skip_deserializing)]
    nobulex: NobulexVersion,
    pub agent_id: OperatorId,
    #[serde(skip_deserializing)]
    previous_key: Option<PublicKey>,
    pub endpoints: Vec<String>,
    #[serde(skip_deserializing)]
    capabilities: [&'static str; 0],
    pub published: IsoTime,
    pub expires: IsoTime,
    pub sequence: u32,
}

impl KeyRecord {
    pub const LIFETIME: Duration = Duration::from_secs(30 * 24 * 3600);

    pub fn new(key: KeyBinding, previous_key: Option<PublicKey>, endpoints: Vec<String>, now: Timestamp) -> Self {
        Self {
            nobulex: NobulexVersion,
            agent_id: key.agent_id,
            previous_key,
            endpoints,
            capabilities: [],
            published: IsoTime(now),
            expires: IsoTime(now.plus(Self::LIFETIME)),
            sequence: key.sequence.unwrap_or(1),
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        limits::check_items("the list of endpoints", &self.endpoints, MAX_ENDPOINTS)?;
        for url in &self.endpoints {
            limits::check_bytes("an endpoint", url, limits::TITLE_BYTES)?;
        }
        Ok(())
    }
}

/// An operator with one of its keys.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct KeyBinding {
    pub agent_id: OperatorId,
    pub public_key: PublicKey,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sequence: Option<u32>,
}

/// One operator's statement that a key belongs to another.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "key-attestation")]
pub struct Attestation {
    #[serde(skip_deserializing)]
    nobulex: NobulexVersion,
    pub subject: KeyBinding,
    pub attester: KeyBinding,
    pub confidence: f64,
    #[serde(skip_deserializing)]
    evidence: [&'static str; 0],
    pub published: IsoTime,
    pub expires: IsoTime,
}

impl Attestation {
    pub fn new(attester: KeyBinding, subject: KeyBinding, confidence: f64, now: Timestamp, lifetime: Duration) -> Self {
        Self {
            nobulex: NobulexVersion,
            subject,
            attester: KeyBinding { sequence: None, ..attester },
            confidence,
            evidence: [],
            published: IsoTime(now),
            expires: IsoTime(now.plus(lifetime)),
        }
    }

    pub(super) fn check(&self, signer: PublicKey) -> Result<()> {
        if !(0.0..=1.0).contains(&self.confidence) {
            return Err(Error::invalid("confidence must be from 0 to 1"));
        }
        if self.attester.public_key != signer {
            return Err(Error::invalid("an attestation must be signed by its attester"));
        }
        Ok(())
    }
}
