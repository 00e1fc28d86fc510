//! Decides whether two results say nearly the same. It runs for every candidate of a query, so it compares hashes of plain
//! words, and does without the tokenizer.

use nocturne_protocol::order::sorted;

/// One of these can turn a text into its opposite. `don` is what comes before the apostrophe of "don't".
const OPPOSING_WORDS: &str = "after avoid before cannot disable disabled doesn don enable enabled false isn never no not off \
    shouldn true without won";

/// The distinct words of a text, without its numbers and ids.
pub struct WordHashes {
    /// In sorted order.
    hashes: Vec<u32>,
    /// One bit for each of the [`OPPOSING_WORDS`] that it has.
    opposing: u32,
}

impl WordHashes {
    pub fn of(text: &str) -> Self {
        let words = text.split(|c: char| !c.is_alphanumeric());
        let words = words.filter(|word| !word.is_empty() && !word.bytes().any(|byte| byte.is_ascii_digit()));
        let mut hashes = sorted(words.map(hash), Ord::cmp);
        hashes.dedup();
        let has = |word: &str| hashes.binary_search(&hash(word)).is_ok();
        let opposing = OPPOSING_WORDS.split(' ').fold(0, |bits, word| bits << 1 | u32::from(has(word)));
        Self { hashes, opposing }
    }

    /// Whether they share over four in five of their words, and all that could turn the sense.
    pub fn is_near_duplicate(&self, other: &Self) -> bool {
        let total = self.hashes.len() + other.hashes.len();
        let is_close = |shared: usize| 5 * 2 * shared > 4 * total;
        self.opposing == other.opposing
            && is_close(self.hashes.len().min(other.hashes.len()))
            && is_close(self.hashes.iter().filter(|hash| other.hashes.binary_search(hash).is_ok()).count())
    }
}

/// FNV-1a, with ASCII letters in lower case.
fn hash(word: &str) -> u32 {
    word.bytes().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte.to_ascii_lowercase())).wrapping_mul(0x0100_0193))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_a_word_in_ten_may_differ_but_not_the_sense() {
        let original = WordHashes::of("Enable buffering on the route when the stream stalls behind proxy 7");
        for (text, expected) in [
            ("enable buffering on the route, when the stream stalls behind proxy a81f", true),
            ("Enable buffering on the route when the stream hangs behind proxy 7", true),
            ("Disable buffering on the route when the stream stalls behind proxy 7", false),
            ("Don't enable buffering on the route when the stream stalls behind proxy 7", false),
            ("Enable caching on the server when the page stalls", false),
        ] {
            assert_eq!(original.is_near_duplicate(&WordHashes::of(text)), expected, "{text}");
        }
    }
}
