//! Elmnet's envelope: its version, its signature, and the window of time in which it is taken once.

use std::{cell::RefCell, collections::BTreeSet, time::Duration};

use data_encoding::BASE64;
use nocturne_protocol::{
    Code, Error, Result,
    ports::Timestamp,
    record::{Hash, PublicKey},
    trust::IsoTime,
};
use serde::Serialize;
use serde_json::Value;

use super::messages::{Refusal, RefusalCode};
use crate::server::gateways::{
    context::GatewayContext,
    json::{check_signature, sign, text_field, to_json, with_field, without_signature},
};

pub const PROTOCOL: &str = "elmnet/0.2";
/// The most messages that are remembered within one window.
const MAX_REMEMBERED: usize = 200_000;

/// One line of the protocol. A signature covers the line without the envelope's `signature` field.
#[derive(Serialize)]
struct Line<'a> {
    envelope: &'a Value,
    message: &'a Value,
}

#[derive(Serialize)]
struct Envelope {
    protocol: &'static str,
    message_id: String,
    timestamp: IsoTime,
    node_id: String,
    public_key: String,
}

/// Returns the line that sends a message under this node's signature.
pub fn seal(context: &GatewayContext, message: &Value) -> Value {
    let key = context.key.public();
    let envelope = to_json(&Envelope {
        protocol: PROTOCOL,
        message_id: uuid::Builder::from_random_bytes(context.runtime.random()).into_uuid().to_string(),
        timestamp: IsoTime(context.runtime.now()),
        node_id: node_id(&key),
        public_key: BASE64.encode(&key.0),
    });
    let signature = sign(&to_json(&Line { envelope: &envelope, message }), &context.key);
    to_json(&Line { envelope: &with_field(envelope, "signature", signature), message })
}

/// A message whose envelope has been checked.
pub struct Received<'a> {
    /// The whole line, as it was signed.
    pub line: &'a Value,
    pub message: &'a Value,
    pub signer: Option<PublicKey>,
    /// The hash of its signer and its id.
    digest: Hash,
    stale_at: Timestamp,
}

impl<'a> Received<'a> {
    pub fn open(line: &'a Value, allows_unsigned: bool, window: Duration, now: Timestamp) -> Result<Self, Refusal> {
        let (Some(envelope), Some(message @ Value::Object(_))) = (line.get("envelope"), line.get("message")) else {
            return Err(Error::invalid("a line needs an envelope and a message").into());
        };
        check_protocol(envelope)?;
        let time = text_field(envelope, "timestamp").and_then(parse_time);
        let (Some(id), Some(time)) = (text_field(envelope, "message_id"), time) else {
            return Err(Error::invalid("the envelope needs a message_id, and a timestamp in RFC 3339").into());
        };
        let signer = match text_field(envelope, "signature") {
            None | Some("") if allows_unsigned => None,
            None | Some("") => {
                return Err(Code::InvalidSignature.error("in live mode, every envelope must be signed").into());
            }
            Some(signature) => {
                let key = stated_key(envelope)?;
                check_signature(&to_json(&Line { envelope: &without_signature(envelope), message }), &key, signature)?;
                Some(key)
            }
        };
        if time.distance(now) > window {
            let cause = format!("the timestamp is over {} s off; check both clocks", window.as_secs());
            return Err(Refusal::new(RefusalCode::StaleMessage, Error::untrusted(cause)));
        }
        let digest = Hash::of(&[&signer.map_or([0; 32], |key| key.0), id.as_bytes()]);
        Ok(Self { line, message, signer, digest, stale_at: time.plus(window) })
    }

    pub fn require_signer(&self) -> Result<PublicKey> {
        self.signer.ok_or_else(|| Code::InvalidSignature.error("this type of message must be signed"))
    }
}

/// Remembers each message until it is stale, so that none is taken twice.
#[derive(Default)]
pub struct ReplayGuard {
    seen: RefCell<BTreeSet<Hash>>,
    by_expiry: RefCell<BTreeSet<(Timestamp, Hash)>>,
}

impl ReplayGuard {
    pub fn check(&self, received: &Received, now: Timestamp) -> Result<(), Refusal> {
        let mut seen = self.seen.borrow_mut();
        let mut by_expiry = self.by_expiry.borrow_mut();
        while let Some(&(stale_at, digest)) = by_expiry.first()
            && stale_at < now
        {
            by_expiry.pop_first();
            seen.remove(&digest);
        }
        if seen.len() >= MAX_REMEMBERED {
            return Err(Error::rate_limited("too many messages have come", Duration::from_secs(10)).into());
        }
        if !seen.insert(received.digest) {
            return Err(Refusal::new(RefusalCode::ReplayedMessage, Error::untrusted("this message_id has been used")));
        }
        by_expiry.insert((received.stale_at, received.digest));
        Ok(())
    }
}

/// A node id is the Base58Check of the key's hash, with no version byte.
pub fn node_id(key: &PublicKey) -> String {
    let digest = Hash::of(&[&key.0]).0;
    let Hash([a, b, c, d, ..]) = Hash::of(&[&Hash::of(&[&digest]).0]);
    bs58::encode([digest.as_slice(), &[a, b, c, d]].concat()).into_string()
}

/// Reads the `public_key` of an envelope or a `version` message, and checks its `node_id` against that.
pub fn stated_key(object: &Value) -> Result<PublicKey> {
    match text_field(object, "public_key").and_then(PublicKey::from_base64) {
        Some(key) if text_field(object, "node_id") == Some(&node_id(&key)) => Ok(key),
        _ => Err(Code::InvalidSignature
            .error("public_key must be an Ed25519 key in base64, and node_id base58check of its SHA-256")),
    }
}

/// Checks the `protocol` of an envelope or a `version` message. Any version with the major number 0 will do.
pub fn check_protocol(object: &Value) -> Result<(), Refusal> {
    match text_field(object, "protocol").and_then(|protocol| protocol.strip_prefix("elmnet/")?.split('.').next()) {
        Some("0") => Ok(()),
        _ => Err(Refusal::new(RefusalCode::UnsupportedVersion, Error::invalid(format!("this node speaks {PROTOCOL}")))),
    }
}

/// Reads a time in RFC 3339, with any offset.
fn parse_time(text: &str) -> Option<Timestamp> {
    let (local, offset) = match text.rfind(['+', '-']) {
        Some(index) if index + "+00:00".len() == text.len() => text.split_at_checked(index)?,
        _ => (text.trim_end_matches(['Z', 'z']), "+00:00"),
    };
    let (hours, minutes) = offset.get(1..)?.split_once(':')?;
    let shift = Duration::from_secs(3600 * hours.parse::<u64>().ok()? + 60 * minutes.parse::<u64>().ok()?);
    let IsoTime(time) = format!("{}Z", local.to_ascii_uppercase()).try_into().ok()?;
    Some(if offset.starts_with('+') { time.minus(shift) } else { time.plus(shift) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_the_same_in_every_offset() {
        let times = ["2026-03-01T12:00:00.5Z", "2026-03-01t13:30:00.500000+01:30", "2026-03-01T07:00:00.5-05:00"];
        assert_eq!(times.map(parse_time), [Some(Timestamp(1_772_366_400_500)); 3]);
        assert_eq!(["", "noon", "+00:00", "2026-03-01T12:00:00+é:00"].map(parse_time), [None; 4]);
    }
}
