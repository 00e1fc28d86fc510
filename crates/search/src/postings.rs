//! Posting lists: for one term, the documents of a segment that have it.

use std::borrow::Cow;

/// The frequency that one occurrence of an ordinary word counts as. It is 2 so that a piece of a word can count half.
pub const WORD_FREQUENCY: u8 = 2;

/// A document's index in its segment, as two little-endian bytes, and the term's frequency in that document.
pub type Posting = [u8; 3];

pub fn encode_posting(document: u16, frequency: u8) -> Posting {
    let [low, high] = document.to_le_bytes();
    [low, high, frequency]
}

/// Returns the document's index and the frequency.
pub fn decode_posting(&[low, high, frequency]: &Posting) -> (usize, u8) {
    (u16::from_le_bytes([low, high]).into(), frequency)
}

/// A term's postings, in the order of the documents.
pub struct Postings<'a>(pub Cow<'a, [Posting]>);

impl Postings<'_> {
    /// Yields each document's index, with the term's frequency in it.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, u8)> {
        self.0.iter().map(decode_posting)
    }
}
