//! Elmnet's envelope: its version, its signature, and the window in which it is taken once.

use std::{cell::RefCell, collections::BTreeSet, time::Duration};

use data_encoding::BASE64;
use nocturne_protocol::{
    Code, Error, Result,
    ports::Timestamp,
    record::{Hash, PublicKey},
    trust::IsoTime,
};
use serde_json::{Value, json};

use super::{ElmnetTerms, Refusal, refusal};
use crate::{
    replica::Replica,
    server::gateways::{check_signature, signature_of, text, with, without_signature},
};

pub const PROTOCOL: &str = "elmnet/0.2";
/// Within one window.
const REMEMBERED: usize = 200_000;

pub struct Received {
    pub message: Value,
    pub signer: Option<PublicKey>,
    /// Of its sender and its id.
    digest: Hash,
    stale_at: Timestamp,
}

/// The messages that are still within the window.
#[derive(Default)]
pub struct Replays {
    seen: RefCell<BTreeSet<Hash>>,
    by_expiry: RefCell<BTreeSet<(Timestamp, Hash)>>,
}

/// Base58Check of the key's hash, with no version byte.
pub fn node_id(key: &PublicKey) -> String {
    let digest = Hash::of(&[&key.0]).0;
    let Hash([a, b, c, d, ..]) = Hash::of(&[&Hash::of(&[&digest]).0]);
    bs58::encode([digest.as_slice(), &[a, b, c, d]].concat()).into_string()
}

/// Of an object with `public_key` and `node_id`.
pub fn key_in(object: &Value) -> Result<PublicKey> {
    let key = text(object, "public_key").and_then(PublicKey::from_base64);
    key.filter(|key| text(object, "node_id") == Some(&node_id(key))).ok_or_else(|| {
        Code::InvalidSignature
            .error("public_key must be an Ed25519 key in base64, and node_id base58check of its SHA-256")
    })
}

pub fn check_protocol(protocol: Option<&str>) -> Result<(), Refusal> {
    match protocol.and_then(|it| it.strip_prefix("elmnet/")?.split('.').next()) {
        Some("0") => Ok(()),
        _ => Err(("unsupported_version", Error::invalid(format!("this node speaks {PROTOCOL}")))),
    }
}

pub fn seal(message: &Value, replica: &Replica) -> Value {
    let key = &replica.identity.agent;
    let envelope = json!({
        "protocol": PROTOCOL,
        "message_id": uuid::Builder::from_random_bytes(replica.runtime.random()).into_uuid().to_string(),
        "timestamp": IsoTime(replica.runtime.now()),
        "node_id": node_id(&key.public()),
        "public_key": BASE64.encode(&key.public().0),
    });
    let signature = signature_of(&json!({ "envelope": envelope, "message": message }), key);
    json!({ "envelope": with(envelope, "signature", signature), "message": message })
}

/// RFC 3339, with any offset.
fn read_time(text: &str) -> Option<Timestamp> {
    let (local, offset) = match text.rfind(['+', '-']).filter(|at| at + "+00:00".len() == text.len()) {
        Some(at) => text.split_at_checked(at)?,
        None => (text.trim_end_matches(['Z', 'z']), "+00:00"),
    };
    let (hours, minutes) = offset.get(1..)?.split_once(':')?;
    let ahead = Duration::from_secs(3600 * hours.parse::<u64>().ok()? + 60 * minutes.parse::<u64>().ok()?);
    let IsoTime(time) = format!("{}Z", local.to_ascii_uppercase()).try_into().ok()?;
    Some(if offset.starts_with('+') { time.minus(ahead) } else { time.plus(ahead) })
}

impl Received {
    pub fn read(line: &Value, terms: &ElmnetTerms, now: Timestamp) -> Result<Self, Refusal> {
        let parts = line.get("envelope").zip(line.get("message").filter(|it| it.is_object()));
        let (envelope, message) =
            parts.ok_or_else(|| refusal(Error::invalid("a line needs an envelope and a message")))?;
        check_protocol(text(envelope, "protocol"))?;
        let stamp = text(envelope, "message_id").zip(text(envelope, "timestamp").and_then(read_time));
        let (id, time) = stamp
            .ok_or_else(|| refusal(Error::invalid("the envelope needs a message_id, and a timestamp in RFC 3339")))?;
        let signer = match text(envelope, "signature").filter(|it| !it.is_empty()) {
            Some(signature) => {
                let (key, signed) = (key_in(envelope).map_err(refusal)?, without_signature(envelope));
                check_signature(&json!({ "envelope": signed, "message": message }), &key, signature)
                    .map_err(refusal)?;
                Some(key)
            }
            None if terms.is_local => None,
            None => return Err(refusal(Code::InvalidSignature.error("in live mode, every envelope must be signed"))),
        };
        if time.distance(now) > terms.window {
            let cause = format!("the timestamp is over {} s off; check both clocks", terms.window.as_secs());
            return Err(("stale_message", Error::untrusted(cause)));
        }
        let digest = Hash::of(&[&signer.map_or([0; 32], |key| key.0), id.as_bytes()]);
        Ok(Self { message: message.clone(), signer, digest, stale_at: time.plus(terms.window) })
    }
}

impl Replays {
    pub fn check(&self, received: &Received, now: Timestamp) -> Result<(), Refusal> {
        let (mut seen, mut by_expiry) = (self.seen.borrow_mut(), self.by_expiry.borrow_mut());
        while let Some(&(_, digest)) = by_expiry.first().filter(|(stale_at, _)| *stale_at < now) {
            by_expiry.pop_first();
            seen.remove(&digest);
        }
        if seen.len() >= REMEMBERED {
            return Err(refusal(Error::rate_limited("too many messages have come", Duration::from_secs(10))));
        }
        if !seen.insert(received.digest) {
            return Err(("replayed_message", Error::untrusted("this message_id has been used")));
        }
        by_expiry.insert((received.stale_at, received.digest));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_the_same_in_every_offset() {
        let times = ["2026-03-01T12:00:00.5Z", "2026-03-01t13:30:00.500000+01:30", "2026-03-01T07:00:00.5-05:00"];
        assert_eq!(times.map(read_time), [Some(Timestamp(1_772_366_400_500)); 3]);
        assert_eq!(["", "noon", "+00:00", "2026-03-01T12:00:00+é:00"].map(read_time), [None; 4]);
    }
}
