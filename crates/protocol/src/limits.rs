//! The maximum sizes, counts and times, past which input is refused. They are the same on every host.

use std::time::Duration;

use crate::{Code, Error, Result};

const KIB: usize = 1024;

/// How far a live message's time may be from this node's clock. Beyond that it is a replay, or a clock is wrong.
pub const CLOCK_SKEW: Duration = Duration::from_secs(5 * 60);

/// The size of an entry's content.
pub const CONTENT_BYTES: usize = 64 * KIB;
/// The size of a title, of most reasons, and of a URL.
pub const TITLE_BYTES: usize = 512;
/// The size of a domain, a tag, a label, a type or a lesson's own id.
pub const NAME_BYTES: usize = 128;
/// The size of one of an entry's sources, of a description, and of a retraction's reason.
pub const SOURCE_BYTES: usize = 2 * KIB;
/// The number of items in a list, such as an entry's tags or sources.
pub const LIST_ITEMS: usize = 32;
/// The size of a signed ballot. It has room for a reason in which every character is escaped.
pub const BALLOT_BYTES: usize = 5 * KIB;
pub const SNAPSHOT_BYTES: usize = 16 * KIB;
/// A query as it is given, which may be a whole log.
pub const RAW_QUERY_BYTES: usize = 256 * KIB;
/// What is left of it when it is sent.
pub const QUERY_BYTES: usize = 8 * KIB;
/// The number of results in one page of a search.
pub const RESULTS: usize = 100;
pub const JSON_DEPTH: usize = 32;
/// The number of rows in one import request.
pub const IMPORT_BATCH: usize = 1000;
pub const OUTBOX_RECORDS: usize = 500_000;
/// The number of other authors' entries that a browser caches.
pub const CACHE_ENTRIES: usize = 10_000;
pub const CACHE_BYTES: usize = 32 * KIB * KIB;
/// The number of grants in a mesh. Founders may sign as many again, so that they can revoke whoever has filled it.
pub const GRANTS: usize = 200_000;
pub const FOUNDERS: usize = 32;
/// The size of the text of a room message, a direct message, a question or an answer.
pub const MESSAGE_BYTES: usize = 32 * KIB;
/// The number of live messages in one request to publish them.
pub const PUBLISH_BATCH: usize = 100;
/// The size of a signed live message. It is small enough for GossipSub's default limit.
pub const ENVELOPE_BYTES: usize = 60 * KIB;
/// The size of a capability's input, and of its output.
pub const CALL_BYTES: usize = 128 * KIB;
/// How long a caller may wait for a capability's output.
pub const CALL_WAIT_MS: u32 = 3_600_000;
/// How long an asker may wait for the answers to a question.
pub const QUESTION_WAIT_MS: u32 = 300_000;
/// The number of links that a question may cross.
pub const QUESTION_HOPS: u32 = 16;
/// The number of topics that one node may subscribe to.
pub const TOPICS: usize = 1024;
/// The size of the chunks into which a file is cut. It is IPFS's default.
pub const CHUNK_BYTES: usize = 256 * KIB;
pub const BLOCK_BYTES: usize = KIB * KIB;
/// The number of chunks in one file, which makes 4 GiB.
pub const CHUNKS: usize = 16 * KIB;
/// The number of messages that one history request returns. The SDK asks again for more.
pub const HISTORY_PAGE: usize = 500;

/// The size of one message between peers.
pub const WIRE_BYTES: usize = 256 * KIB;
/// The size of an HTTP request's body. Hosts pass on at most one byte more, so that the core can refuse it.
pub const BODY_BYTES: usize = WIRE_BYTES;
/// The size of one record, and of all the records in one message. It leaves room for the rest of the message.
pub const RECORD_BYTES: usize = 224 * KIB;
/// The size of one WebSocket message. Hosts close a socket that sends more.
pub const FRAME_BYTES: usize = 512 * KIB;
/// The size of one message from a local client.
pub const CLIENT_MESSAGE_BYTES: usize = 8 * KIB * KIB;
/// The number of requests that one local client may have running. The SDK queues further ones.
pub const REQUESTS_IN_FLIGHT: usize = 64;

/// Parses a size such as `500MB`, `2GiB` or `4096`.
pub fn parse_bytes(text: &str) -> Result<u64> {
    let invalid = || Error::invalid(format!("{text:?} is not a size such as 500MB or 2GiB"));
    let lower = text.trim().to_ascii_lowercase();
    let (number, unit) = lower.split_at(lower.find(char::is_alphabetic).unwrap_or(lower.len()));
    let (prefix, base) = match unit.strip_suffix("ib") {
        Some(prefix) => (prefix, 1024_f64),
        None => (unit.trim_end_matches('b'), 1000_f64),
    };
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix).ok_or_else(invalid)?;
    let bytes = number.trim().parse::<f64>().map_err(|_| invalid())? * base.powi(power as i32);
    if bytes == 0.0 || bytes >= 1.0 { Ok(bytes.round() as u64) } else { Err(invalid()) }
}

pub fn check_bytes(field: &str, text: &str, limit: usize) -> Result<()> {
    check(field, text.len(), "bytes", limit)
}

pub fn check_items<T>(field: &str, items: &[T], limit: usize) -> Result<()> {
    check(field, items.len(), "items", limit)
}

/// Fails with `TOO_LARGE`, naming `field`, if `size` is over `limit`.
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
