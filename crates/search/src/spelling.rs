//! Decides whether a word that no entry has is a misspelling, or the beginning, of one that entries do have.

use crate::distil::{SHORT_HASH_DIGITS, is_hash};

/// A shorter word begins, and resembles, too many others.
pub const MIN_LETTERS: usize = 4;

/// Whether a term of the index may be what was meant by a query's term. Both are stems.
pub fn may_mean(typed: &str, indexed: &str) -> bool {
    if indexed.starts_with(typed) {
        return true;
    }
    if is_hash(typed) {
        return indexed.len() >= SHORT_HASH_DIGITS && typed.starts_with(indexed);
    }
    // A code or a version that differs in one digit is another one.
    if typed.bytes().any(|byte| byte.is_ascii_digit()) {
        return false;
    }
    // The stemmer leaves an ending in place if it is misspelt or unfinished: `configuraton` against `configur`.
    let has_unknown_ending = indexed.len() >= 6 && typed.starts_with(indexed) && typed.len() <= indexed.len() + 5;
    has_unknown_ending || is_typo(typed, indexed)
}

/// Whether two neighbouring letters are swapped, or one is missing, added or wrong. The shorter the word, the fewer of
/// these count, since `reach` is no misspelling of `react`.
pub fn is_typo(typed: &str, meant: &str) -> bool {
    // No letter takes more than three bytes, so this rules out most words at once.
    if typed.len().abs_diff(meant.len()) > 3 {
        return false;
    }
    // The stemmer turns a last `y` into `i` only after a consonant, which a typo may have moved.
    let is_same = |(one, other): &(char, char)| one == other || matches!((one, other), ('y', 'i') | ('i', 'y'));
    let typed_length = typed.chars().count();
    let meant_length = meant.chars().count();
    let start = typed.chars().zip(meant.chars()).take_while(is_same).count();
    let end = typed.chars().rev().zip(meant.chars().rev()).take_while(is_same).count();
    let common = (start + end).min(typed_length).min(meant_length);
    match (typed_length - common, meant_length - common) {
        (0, 0) => true,
        (0, 1) | (1, 0) => meant_length >= 5,
        (1, 1) => meant_length >= 6,
        (2, 2) => {
            let mut swapped: Vec<char> = typed.chars().collect();
            swapped.swap(start, start + 1);
            swapped.into_iter().zip(meant.chars()).all(|pair| is_same(&pair))
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_slip_is_forgiven_and_another_word_is_not() {
        for (typed, indexed, expected) in [
            ("dokcer", "docker", true),
            ("memroy", "memori", true),
            ("conect", "connect", true),
            ("configuraton", "configur", true),
            ("kuber", "kubernet", true),
            ("9fceb02", "9fceb02d0ae598e9", true),
            ("9fceb02d0ae598e9", "9fceb02", true),
            ("9fceb03", "9fceb02", false),
            ("ts2345", "ts2346", false),
            ("react", "reach", false),
            ("docker", "doctor", false),
        ] {
            assert_eq!(may_mean(typed, indexed), expected, "{typed} for {indexed}");
        }
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(512))]

        #[test]
        fn any_one_edit_of_a_long_word_is_a_typo(word in "[a-cé]{6,10}", at in 0..5_usize, letter in "[a-dя]") {
            let letters: Vec<char> = word.chars().collect();
            let (start, rest) = letters.split_at(at);
            let new: Vec<char> = letter.chars().collect();
            let (first, second) = (rest.split_at(1), rest.split_at(1).1.split_at(1));
            for edited in [
                [start, first.1].concat(),
                [start, &new, rest].concat(),
                [start, &new, first.1].concat(),
                [start, second.0, first.0, second.1].concat(),
            ] {
                prop_assert!(is_typo(&String::from_iter(edited), &word));
            }
            prop_assert!(!is_typo(&["xx", &word].concat(), &word));
        }
    }
}
