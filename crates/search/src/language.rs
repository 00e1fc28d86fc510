//! The languages other than English that are written in Latin letters, and how to tell which one a text is in.
//!
//! Every word is indexed as if it were English. An entry in one of these languages has its words' stems in that language
//! too. A query is too short to tell its language, so it is stemmed in each language that a segment has.

use nocturne_protocol::text::{NormalForm, is_among, normalize};
use rust_stemmers::{Algorithm, Stemmer};

use crate::normalize::MAX_WORD_LENGTH;

/// A text's language is told from this many of its first words.
const SAMPLE_WORDS: usize = 48;

pub struct Language {
    /// What its stems start with in the index. No word does.
    pub prefix: &'static str,
    stemmer: Algorithm,
    /// Letters that few other languages have.
    letters: &'static str,
    /// Its commonest words, but for those that are English too.
    stop_words: &'static str,
}

const fn language(
    prefix: &'static str,
    stemmer: Algorithm,
    letters: &'static str,
    stop_words: &'static str,
) -> Language {
    Language { prefix, stemmer, letters, stop_words }
}

#[rustfmt::skip]
pub static LANGUAGES: [Language; 13] = [
    language("~da", Algorithm::Danish, "æøå", "af den der det en er et hvad hvordan ikke jeg kan med og på som til"),
    language("~de", Algorithm::German, "äöüß", "auf bei das dem den der die ein eine für ich ist mit nach nicht sind und von vor werden wie wird zu"),
    language("~es", Algorithm::Spanish, "ñáíóú", "al antes cómo con de del el en es la las los para por que qué se un una y"),
    language("~fi", Algorithm::Finnish, "äö", "ei ennen että ja jos kanssa kun mikä miten mutta ovat tai"),
    language("~fr", Algorithm::French, "àçèéê", "au avant avec comment dans de des du est et il je la le les ne pas pour que sont sur un une"),
    language("~hu", Algorithm::Hungarian, "őűáé", "az egy előtt és ha hogy hogyan kell meg nem vagy"),
    language("~it", Algorithm::Italian, "àèìòù", "che come con dei del della di è gli il la le non per prima sono un una"),
    language("~nl", Algorithm::Dutch, "", "de dat een en het hoe ik met niet op te van voor worden wordt zijn"),
    language("~no", Algorithm::Norwegian, "æøå", "av den det en er et hva hvordan ikke jeg kan med og på som til"),
    language("~pt", Algorithm::Portuguese, "ãõçê", "antes com como da das de dos é em não o os para que um uma"),
    language("~ro", Algorithm::Romanian, "ăâîșțşţ", "că cu cum de din este în la nu pe pentru să și sunt un"),
    language("~sv", Algorithm::Swedish, "åäö", "är att av den det en ett för hur inte jag kan med och på som till vad"),
    language("~tr", Algorithm::Turkish, "çğışü", "bir bu da de değil için ile nasıl önce sonra ve"),
];

impl Language {
    /// The term for a word of [`written_words`].
    pub fn term(&self, word: &str) -> String {
        [self.prefix, &Stemmer::create(self.stemmer).stem(word)].concat()
    }

    pub fn is_stop_word(&self, word: &str) -> bool {
        is_among(word, self.stop_words)
    }
}

/// The languages that a text may be in, or none if it is English. A short text can fit related languages equally well.
pub fn languages_of(text: &str) -> Vec<&'static Language> {
    let words = || split_words(text).take(SAMPLE_WORDS);
    let english = words().filter(|word| is_common_in_english(word)).count();
    if 12 * english > words().count() + 12 {
        return Vec::new();
    }
    let sample: Vec<String> = written_words(text).take(SAMPLE_WORDS).collect();
    let signs_of = |language: &Language| {
        let has_own_letter = |word: &str| !word.is_ascii() && word.contains(|c| language.letters.contains(c));
        sample.iter().filter(|word| language.is_stop_word(word) || has_own_letter(word)).count()
    };
    let counts: Vec<usize> = LANGUAGES.iter().map(signs_of).collect();
    let least_count = counts.iter().copied().fold(english + 1, usize::max);
    LANGUAGES.iter().zip(counts).filter(|(_, count)| *count >= least_count).map(|(language, _)| language).collect()
}

/// The words of a text in lower case and with their accents, which the stemmers need.
pub fn written_words(text: &str) -> impl Iterator<Item = String> {
    split_words(text).map(|word| normalize(&word.to_lowercase(), NormalForm::Composed))
}

fn split_words(text: &str) -> impl Iterator<Item = &str> {
    let is_separator = |c: char| !c.is_alphabetic() && !matches!(c, '\u{300}'..='\u{36f}');
    text.split(is_separator).filter(|word| (1..=MAX_WORD_LENGTH).contains(&word.len()))
}

/// Every entry is tested with this, so it is a `match` and no list.
#[rustfmt::skip]
fn is_common_in_english(word: &str) -> bool {
    matches!(word, "the" | "The" | "and" | "to" | "of" | "is" | "it" | "be" | "can" | "if" | "If" | "or" | "that" | "this"
        | "with" | "when" | "When" | "you" | "You" | "I" | "for" | "from" | "by" | "are" | "not" | "have")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::terms::stem;

    #[test]
    fn a_sentence_tells_its_language() {
        for (text, expected) in [
            ("Drain the pool before a deploy, or the old workers die.", ""),
            ("kubectl rollout restart", ""),
            ("Die Verbindungen werden vor dem Neustart geschlossen.", "~de"),
            ("Cierra las conexiones antes del despliegue.", "~es"),
            ("Fermez les connexions avant le déploiement.", "~fr"),
            ("Det er ikke nok.", "~da~no"),
        ] {
            assert_eq!(String::from_iter(languages_of(text).iter().map(|language| language.prefix)), expected);
        }
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(2048))]

        #[test]
        fn no_word_makes_a_stemmer_panic(word in "[a-zà-žа-я]{1,9}|[ά-ώ]{1,9}|[ء-ي]{1,9}|[அ-்]{1,9}|\\PC{1,6}") {
            prop_assert!(!stem(&word).is_empty());
            for language in &LANGUAGES {
                prop_assert!(language.term(&word).starts_with(language.prefix));
            }
        }
    }
}
