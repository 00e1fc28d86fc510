//! The English words that say little or nothing about what a query is after.

use nocturne_protocol::text::is_among;

/// These words are indexed, but left out of any query that has other words, unless the query emphasises them.
const STOP_WORDS: &str = "a about also am an and any anyone are aren as at be because been being but by can could couldn \
    did didn do does doesn doing don for from had has hasn have haven having he her here him his how i if in into is isn it \
    its just me might must my of on or our please shall she should shouldn so some such than that the their them then there \
    these they this those to us very was wasn we were what when where whether which who whom whose why will with won would \
    wouldn you your";

/// These belong to the wording of a question more often than to its subject. They are rare in answers, so their
/// frequency alone would make them count too much.
const QUESTION_WORDS: &str = "available best between difference done get know known make mean means need one possible \
    use used using vs want way ways work works";

pub fn is_stop_word(word: &str) -> bool {
    is_among(word, STOP_WORDS)
}

pub fn is_question_word(word: &str) -> bool {
    is_among(word, QUESTION_WORDS)
}

/// Whether the query has the word in backticks or quotes, or in capitals among lower-case words, as in "a WHERE clause".
pub fn is_emphasized(word: &str, query: &str) -> bool {
    let capitals = word.to_ascii_uppercase();
    let is_in_capitals = word.len() > 1
        && capitals != word
        && !["OR", "AND"].contains(&capitals.as_str())
        && query.contains(char::is_lowercase)
        && query.split(|c: char| !c.is_alphanumeric()).any(|other| other == capitals);
    is_in_capitals || ["`", "\""].iter().any(|quote| query.contains(&[quote, word, quote].concat()))
}
