//! The sizes and times past which input is refused. They are the same on every host.

use std::time::Duration;

use crate::{Code, Error, Result};

const KIB: usize = 1024;

/// Something live whose time is further off is a replay, or from a wrong clock.
pub const CLOCK_SKEW: Duration = Duration::from_secs(5 * 60);

pub const CONTENT_BYTES: usize = 64 * KIB;
pub const TITLE_BYTES: usize = 512;
/// Of a domain, a tag, a label, a type or a lesson's own id.
pub const NAME_BYTES: usize = 128;
pub const SOURCE_BYTES: usize = 2 * KIB;
/// Of an entry's tags, and of its sources.
pub const LIST_ITEMS: usize = 32;
/// With a reason in which every character is escaped.
pub const BALLOT_BYTES: usize = 5 * KIB;
pub const SNAPSHOT_BYTES: usize = 16 * KIB;
pub const QUERY_BYTES: usize = 8 * KIB;
pub const RESULTS: usize = 100;
pub const JSON_DEPTH: usize = 32;
pub const IMPORT_BATCH: usize = 1000;
pub const OUTBOX_RECORDS: usize = 500_000;
/// Of the copies that a browser keeps.
pub const CACHE_ENTRIES: usize = 10_000;
pub const CACHE_BYTES: usize = 32 * KIB * KIB;
/// In one mesh. Its founders can sign as many again, so that they can revoke whoever has filled it.
pub const GRANTS: usize = 200_000;
pub const FOUNDERS: usize = 32;
/// Of what is said in a room or a direct message, of a question, and of an answer.
pub const MESSAGE_BYTES: usize = 32 * KIB;
/// Of the notices in one request to pass them on.
pub const PUBLISH_BATCH: usize = 100;
/// Of a signed envelope, which stock GossipSub can then carry.
pub const ENVELOPE_BYTES: usize = 60 * KIB;
/// Of a capability's input, and of its output.
pub const CALL_BYTES: usize = 128 * KIB;
/// The longest that a caller waits, and one who asks a question.
pub const CALL_WAIT_MS: u32 = 3_600_000;
pub const QUESTION_WAIT_MS: u32 = 300_000;
/// The links that a question crosses.
pub const QUESTION_HOPS: u32 = 16;
/// That one node listens to.
pub const TOPICS: usize = 1024;
/// Of the pieces of a file. This is what IPFS uses.
pub const CHUNK_BYTES: usize = 256 * KIB;
pub const BLOCK_BYTES: usize = KIB * KIB;
/// Of one file, which makes 4 GiB.
pub const CHUNKS: usize = 16 * KIB;
/// Of one call's page of messages. The SDK asks for further ones.
pub const HISTORY_PAGE: usize = 500;

/// Of one message between peers.
pub const WIRE_BYTES: usize = 256 * KIB;
/// Of the body of an HTTP request. Hosts pass on no more than one byte beyond it.
pub const BODY_BYTES: usize = WIRE_BYTES;
/// Of one record, and of all the records in one message, which leaves room for the rest of it.
pub const RECORD_BYTES: usize = 224 * KIB;
/// Of one WebSocket message. Hosts close a socket that sends more.
pub const FRAME_BYTES: usize = 512 * KIB;
/// Of one message from a local client.
pub const CLIENT_MESSAGE_BYTES: usize = 8 * KIB * KIB;
/// Of one local client. The SDK holds further ones back.
pub const REQUESTS_IN_FLIGHT: usize = 64;

/// Reads a size such as `500MB`, `2GiB` or `4096`.
pub fn parse_bytes(text: &str) -> Result<u64> {
    let lower = text.trim().to_ascii_lowercase();
    let (number, unit) = lower.split_at(lower.find(|c: char| c.is_alphabetic()).unwrap_or(lower.len()));
    let (prefix, base) =
        unit.strip_suffix("ib").map_or((unit.trim_end_matches('b'), 1000_f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().zip(0..).find(|(known, _)| **known == prefix).map(|(_, power)| power);
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * base.powi(power));
    let bytes = bytes.filter(|bytes| *bytes == 0.0 || *bytes >= 1.0).map(|bytes| bytes.round() as u64);
    bytes.ok_or_else(|| Error::invalid(format!("{text:?} is not a size such as 500MB or 2GiB")))
}

pub fn check_bytes(field: &str, text: &str, limit: usize) -> Result<()> {
    check(field, text.len(), "bytes", limit)
}

pub fn check_items<T>(field: &str, items: &[T], limit: usize) -> Result<()> {
    check(field, items.len(), "items", limit)
}

pub fn check(field: &str, size: usize, unit: &str, limit: usize) -> Result<()> {
    if size > limit {
        return Err(
            Code::TooLarge.error(format!("{field} has {size} {unit}, and the limit is {limit}; shorten or split it"))
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_read_with_its_unit() {
        let sizes = ["0", "4096", " 500 MB", "1.5g", "2GiB"].map(|text| parse_bytes(text).unwrap());
        assert_eq!(sizes, [0, 4096, 500_000_000, 1_500_000_000, 2 << 30]);
        assert!(["", "MB", "-1", "0.5", "1e3", "5 apples", "nan"].iter().all(|text| parse_bytes(text).is_err()));
    }
}
