//! Compares the wording of two texts, and finds the entries that are worth comparing with one.

use std::{cmp::Reverse, rc::Rc};

use data_encoding::HEXLOWER;
use nocturne_protocol::{
    order::{sorted, sorted_by_key},
    record::{EntryId, Hash},
    text::is_invisible,
};

use super::{
    segment::Segment,
    terms,
    words::{Role, for_each_word},
};

/// The longest words of a text tend to be its rarest, so their lists are short and telling.
const PROBES: usize = 16;
const CANDIDATES: usize = 8;
/// With fewer words, a text may well be found within another by chance.
const QUOTE_WORDS: usize = 20;

/// The term under which the index has a text as a whole, however it is spaced. No word can spell it.
pub fn whole_term(text: &str) -> String {
    let (mut words, mut after_gap) = (String::with_capacity(text.len()), false);
    for c in text.chars().filter(|c| c.is_ascii() || !is_invisible(*c)) {
        if !c.is_whitespace() {
            if after_gap && !words.is_empty() {
                words.push(' ');
            }
            words.push(c);
        }
        after_gap = c.is_whitespace();
    }
    format!("={}", HEXLOWER.encode(&Hash::of(&[words.as_bytes()]).0[..10]))
}

pub struct Wording {
    whole: String,
    /// Distinct, and in order.
    words: Vec<String>,
}

impl Wording {
    pub fn of(text: &str) -> Self {
        let mut words = Vec::new();
        for_each_word(text, &mut |word, role| words.extend((role == Role::Word).then(|| word.to_owned())));
        let mut words = sorted(words, Ord::cmp);
        words.dedup();
        Self { whole: whole_term(text), words }
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.whole == other.whole
    }

    /// Whether most words of both are the same, or this is an excerpt of the other.
    pub fn resembles(&self, other: &Self) -> bool {
        let (own, theirs) = (self.words.len(), other.words.len());
        let shared = self.words.iter().filter(|word| other.words.binary_search(word).is_ok()).count();
        self.is_same(other) || 20 * shared > 7 * (own + theirs) || own >= QUOTE_WORDS && 20 * shared >= 19 * own
    }

    /// The likeliest first.
    pub fn candidates<'a>(&self, segments: impl Iterator<Item = &'a Rc<Segment>>) -> Vec<EntryId> {
        let longest = sorted_by_key(&self.words, |word| Reverse(word.len()));
        let probes: Vec<_> = longest.into_iter().take(PROBES).map(|word| terms::stem(word)).collect();
        let mut best: Vec<(usize, EntryId)> = Vec::new();
        for segment in segments {
            let mut votes = vec![0; segment.documents().len()];
            for (term, worth) in probes.iter().map(|it| (&**it, 1)).chain([(self.whole.as_str(), PROBES)]) {
                segment
                    .postings(term)
                    .iter()
                    .for_each(|(number, _)| votes.get_mut(number).into_iter().for_each(|it| *it += worth));
            }
            for (votes, document) in votes.into_iter().zip(segment.documents()).filter(|it| 2 * it.0 > probes.len()) {
                best.insert(best.partition_point(|(more, _)| *more >= votes), (votes, document.id));
                best.truncate(CANDIDATES);
            }
        }
        best.into_iter().map(|(_, id)| id).collect()
    }
}
