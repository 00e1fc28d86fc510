//! The text form of a ticket: the prefix `nocturne`, then base32 of its bytes and their CRC-32.
//!
//! A ticket is usually pasted from a chat, which may wrap, quote and capitalise it and put words around it. So the text
//! is split into words, and the checksum tells which of them make up a ticket.

use data_encoding::BASE32_NOPAD;

use crate::record::{Checksum, checksum};

pub const PREFIX: &str = "nocturne";

pub fn encode(mut bytes: Vec<u8>) -> String {
    bytes.extend(checksum(&[&bytes]).to_be_bytes());
    format!("{PREFIX}{}", BASE32_NOPAD.encode(&bytes).to_ascii_lowercase())
}

/// Returns the bytes of each ticket in a text, or `None` if something starts as a ticket and has no valid checksum.
pub fn decode_all(text: &str) -> Option<Vec<Vec<u8>>> {
    let text = text.to_ascii_lowercase().replace("%3d", "=");
    let words: Vec<&str> = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let mut tickets = Vec::new();
    let mut rest = words.as_slice();
    while let Some((first, after_first)) = rest.split_first() {
        if let Some((bytes, after_ticket)) = decode_first(rest) {
            tickets.push(bytes);
            rest = after_ticket;
        } else if first.starts_with(PREFIX) && first.len() > 3 * PREFIX.len() {
            // A shorter word may be part of a host's name, or of `nocturne-mesh join`.
            return None;
        } else {
            rest = after_first;
        }
    }
    Some(tickets)
}

/// Returns the bytes of the ticket that the first words spell together, and the words after it.
///
/// Any word may be the last, and anyone can send a link, so this must take linear time. Only the last few letters are
/// decoded again for each word, and the search ends where the next ticket could start.
fn decode_first<'a>(mut words: &'a [&'a str]) -> Option<(Vec<u8>, &'a [&'a str])> {
    /// Eight letters make five whole bytes, which is more than the checksum has.
    const BLOCK_LETTERS: usize = 8;
    let decode = |base32: &str| BASE32_NOPAD.decode(base32.to_ascii_uppercase().as_bytes()).ok();
    // The prefix, and then the letters that are not in `bytes` yet.
    let mut pending = String::new();
    let mut bytes = Vec::new();
    let mut running_checksum = Checksum::default();
    while let Some((word, rest)) = words.split_first() {
        pending.push_str(word);
        words = rest;
        let Some(letters) = pending.strip_prefix(PREFIX) else {
            // The prefix itself may be wrapped.
            if PREFIX.starts_with(&pending) { continue } else { return None }
        };
        let is_base32 = !word.contains(['0', '1', '8', '9']);
        if letters.contains(PREFIX) || !is_base32 {
            return None;
        }
        let (blocks, tail) =
            letters.split_at(letters.len().saturating_sub(BLOCK_LETTERS) / BLOCK_LETTERS * BLOCK_LETTERS);
        let block_bytes = decode(blocks)?;
        running_checksum.update(&block_bytes);
        bytes.extend(block_bytes);
        let tail_bytes = decode(tail).unwrap_or_default();
        if let Some((last_bytes @ [_, ..], stated_checksum)) = tail_bytes.split_last_chunk()
            && running_checksum.value_after(last_bytes) == u32::from_be_bytes(*stated_checksum)
        {
            bytes.extend(last_bytes);
            return Some((bytes, words));
        }
        pending = format!("{PREFIX}{tail}");
    }
    None
}
