//! A quick test that spares most words of a text the lookup in a rule's word lists.

/// A bit set of the last two letters of each listed word. The second last selects a row, and the last a bit.
pub struct SuffixFilter([u32; 32]);

#[allow(clippy::indexing_slicing, reason = "the lists are read while compiling, and each row index is below 32")]
impl SuffixFilter {
    pub const EMPTY: Self = Self([0; 32]);

    /// Adds the words of a list that is separated by spaces.
    pub const fn with(mut self, list: &str) -> Self {
        let list = list.as_bytes();
        let mut end = 2;
        while end <= list.len() {
            if end == list.len() || list[end] == b' ' {
                self.0[(list[end - 2] % 32) as usize] |= 1 << (list[end - 1] % 32);
            }
            end += 1;
        }
        self
    }

    /// Whether a word ends in the same two letters as a listed word, in either case. There are false positives.
    pub fn may_contain(&self, word: &str) -> bool {
        let [.., second_last, last] = word.as_bytes() else { return false };
        (self.0[usize::from(second_last % 32)] >> (last % 32)) & 1 == 1
    }
}
