//! Splits text into words, as prose, code and the scripts without spaces each have them. Case and accents are dropped.
//!
//! Segments hold these words, so a change here is a change of the stored format.

use std::borrow::Cow;

use nocturne_protocol::text::is_invisible;
use unicode_normalization::char::{compose, decompose_canonical};

/// Longer words, such as encoded data, are cut.
const WORD_CHARACTERS: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// One that stands on its own, or two neighbours in a script without spaces.
    Word,
    /// Words that belong together, as one: `snake_case`, `main.rs`, `--force`. So `useEffect` finds `use_effect`.
    Compound,
    /// A piece of the word before: a hump of `camelCase`, the number of `TS2345`, `clang++` without its signs,
    /// one Chinese character.
    Piece,
}

pub fn for_each_word(text: &str, visit: &mut dyn FnMut(&str, Role)) {
    let text = without_accents(text);
    let (mut rest, mut name, mut word) = (&*text, Name::default(), String::new());
    while let Some(start) = rest.find(char::is_alphanumeric) {
        let (gap, from_word) = rest.split_at(start);
        let is_first = rest.len() == text.len();
        let unspaced = from_word.starts_with(is_unspaced);
        let goes_on = |c: char| c.is_alphanumeric() && is_unspaced(c) == unspaced;
        let spelling;
        (spelling, rest) = from_word.split_at(from_word.find(|c| !goes_on(c)).unwrap_or(from_word.len()));
        if unspaced {
            name.end(visit);
            for_each_pair(spelling, visit);
        } else if !(gap == "'" && !is_first && ["s", "t", "d", "m", "re", "ve", "ll"].contains(&spelling)) {
            lower(spelling, &mut word);
            name.add(gap, is_first, &word, visit);
            let suffix = language_suffix(spelling, rest);
            word.push_str(suffix);
            visit(&word, Role::Word);
            if !suffix.is_empty() && spelling.chars().count() > 1 {
                visit(word.trim_end_matches('+'), Role::Piece);
            }
            for_each_piece(spelling, &mut word, visit);
        }
    }
    name.end(visit);
}

/// Chinese, Japanese and Thai put no spaces between words, and Korean none before particles.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{eff}' | '\u{3005}' | '\u{3041}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}'
        | '\u{ac00}'..='\u{d7a3}' | '\u{20000}'..='\u{323af}')
}

fn for_each_pair(run: &str, visit: &mut dyn FnMut(&str, Role)) {
    let bounds: Vec<usize> = run.char_indices().map(|(at, _)| at).chain([run.len()]).collect();
    if bounds.len() == 2 {
        return visit(run, Role::Word);
    }
    for window in bounds.windows(3) {
        let &[start, middle, end] = window else { continue };
        visit(&run[start..end], Role::Word);
        // An ideograph or a Korean syllable can be a word. A letter of kana or Thai cannot.
        [&run[start..middle], &run[middle..end]]
            .into_iter()
            .filter(|character| *character >= "\u{3400}")
            .for_each(|character| visit(character, Role::Piece));
    }
}

/// What makes `C++` and `C#` differ from `C`.
fn language_suffix(word: &str, after: &str) -> &'static str {
    match after.as_bytes() {
        [b'+', b'+', ..] => "++",
        [b'#', rest @ ..] if word.len() == 1 && !rest.first().is_some_and(u8::is_ascii_alphabetic) => "#",
        _ => "",
    }
}

fn for_each_piece(word: &str, buffer: &mut String, visit: &mut dyn FnMut(&str, Role)) {
    let letters = word.as_bytes();
    let number = word.trim_end_matches(|c: char| c.is_ascii_digit()).len();
    // A hash or a key has no pieces that anyone would look for.
    if word.len() > WORD_CHARACTERS || !letters.iter().take(number).all(u8::is_ascii_alphabetic) {
        return;
    }
    let is_lower = |at: usize| letters.get(at).is_some_and(u8::is_ascii_lowercase);
    let is_hump = |at: usize| {
        letters.get(at).is_some_and(u8::is_ascii_uppercase)
            && (is_lower(at - 1) || is_lower(at + 1) && is_lower(at + 2))
    };
    let mut start = 0;
    for end in (1..=word.len()).filter(|&at| at == number || at == word.len() || is_hump(at)) {
        if (2..word.len()).contains(&(end - start)) {
            lower(&word[start..end], buffer);
            visit(buffer, Role::Piece);
        }
        start = end;
    }
}

fn lower(word: &str, into: &mut String) {
    into.clear();
    if word.is_ascii() {
        into.push_str(&word[..word.len().min(WORD_CHARACTERS)]);
        return into.make_ascii_lowercase();
    }
    for c in word.chars().flat_map(char::to_lowercase).take(WORD_CHARACTERS) {
        match PLAIN_LETTERS.iter().find(|(letter, _)| *letter == c) {
            Some((_, plain)) => into.push_str(plain),
            None => into.push(c),
        }
    }
}

/// Those that Unicode does not take apart, and that people type so.
#[rustfmt::skip]
const PLAIN_LETTERS: [(char, &str); 12] = [
    ('ß', "ss"), ('æ', "ae"), ('œ', "oe"), ('ø', "o"), ('ł', "l"), ('đ', "d"), ('ı', "i"), ('þ', "th"), ('ς', "σ"),
    ('ﬀ', "ff"), ('ﬁ', "fi"), ('ﬂ', "fl"),
];

/// Also makes composed and decomposed text alike, and wide letters narrow.
fn without_accents(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let mut plain = String::with_capacity(text.len());
    let mut push = |c: char| match c {
        '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5bd}' | '\u{64b}'..='\u{65f}' | '\u{e47}'..='\u{e4e}' => {}
        '’' => plain.push('\''),
        '\u{2010}' | '\u{2011}' => plain.push('-'),
        '\u{ff01}'..='\u{ff5e}' => plain.extend(char::from_u32(u32::from(c) - 0xfee0)),
        _ if is_invisible(c) => {}
        _ => match plain.chars().next_back().filter(|_| !c.is_ascii()).and_then(|last| compose(last, c)) {
            Some(composed) => {
                plain.pop();
                plain.push(composed);
            }
            None => plain.push(c),
        },
    };
    text.chars().for_each(|c| decompose_canonical(c, &mut push));
    plain.into()
}

/// The identifier that is being read, such as `force-with-lease`, and what leads up to it.
#[derive(Default)]
struct Name {
    /// The identifier before it, in a path or a dotted name.
    parent: String,
    /// The dashes of a flag, or the dot of a hidden file.
    mark: &'static str,
    joined: String,
    words: usize,
}

impl Name {
    fn add(&mut self, gap: &str, is_first: bool, word: &str, visit: &mut dyn FnMut(&str, Role)) {
        let follows = self.words > 0;
        if !(follows && matches!(gap, "_" | "__" | "-")) {
            self.end(visit);
            if follows && matches!(gap, "." | "/" | "\\" | "::" | "->") {
                self.parent.push_str(&self.joined);
                if self.parent.ends_with(char::is_numeric) && word.starts_with(char::is_numeric) {
                    self.parent.push('.');
                }
            }
            let opens = |before: &str| before.is_empty() && is_first || before.ends_with(OPENERS);
            let mark = ["--", "-", "."].into_iter().find(|mark| gap.strip_suffix(mark).is_some_and(opens));
            self.mark = mark.filter(|_| word.starts_with(char::is_alphabetic)).unwrap_or_default();
            self.joined.clear();
        }
        self.joined.push_str(word);
        self.words += 1;
    }

    fn end(&mut self, visit: &mut dyn FnMut(&str, Role)) {
        if self.words > 0 && self.joined.len() <= WORD_CHARACTERS {
            if self.words > 1 {
                visit(&self.joined, Role::Compound);
            } else if !self.mark.is_empty() {
                visit(&[self.mark, &self.joined].concat(), Role::Compound);
            }
            if (1..=WORD_CHARACTERS).contains(&self.parent.len()) {
                self.parent.push_str(&self.joined);
                visit(&self.parent, Role::Compound);
            }
        }
        self.parent.clear();
        self.words = 0;
    }
}

/// What can stand before a flag or the name of a hidden file.
const OPENERS: [char; 11] = [' ', '\n', '\t', '`', '"', '\'', '“', '(', '[', '/', '*'];

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use unicode_normalization::UnicodeNormalization;

    use super::*;

    /// Compounds are in brackets, and pieces follow a tilde.
    fn words(text: &str) -> String {
        let mut all = Vec::new();
        for_each_word(text, &mut |word, role| {
            all.push(match role {
                Role::Word => word.to_owned(),
                Role::Compound => format!("[{word}]"),
                Role::Piece => format!("~{word}"),
            });
        });
        all.join(" ")
    }

    #[test]
    fn text_comes_apart_as_its_readers_would_take_it() {
        for (text, expected) in [
            ("C++, C# and C", "c++ c# and c"),
            ("retries++ with clang++", "retries++ ~retries with clang++ ~clang"),
            (".env or --force-with-lease", "env [.env] or force with lease [forcewithlease]"),
            ("rm -rf. Done", "rm rf [-rf] done"),
            ("snake_case snakeCase", "snake case [snakecase] snakecase ~snake ~case"),
            ("parseHTTPHeader URLs", "parsehttpheader ~parse ~http ~header urls"),
            ("src/main.rs v1.2", "src main [srcmain] rs [mainrs] v1 2 [v1.2]"),
            ("TS2345 E0382 9fceb02", "ts2345 ~ts ~2345 e0382 ~0382 9fceb02"),
            ("L’Été, Straße; Ｇｏ doesn't", "l ete strasse go doesn"),
            ("Git数据库", "git 数据 ~数 ~据 据库 ~据 ~库"),
            ("ビルド 책을", "ビル ルド 책을 ~책 ~을"),
            ("hid\u{200b}den \"*) --", "hidden"),
        ] {
            assert_eq!(words(text), expected);
        }
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(512))]

        #[test]
        fn composed_and_decomposed_text_have_the_same_words(text in "[a-cA-C1é-ïŁ가-갛か-ご数 ._+#/'-]{0,24}") {
            prop_assert_eq!(words(&text), words(&text.nfd().collect::<String>()));
        }

        #[test]
        fn no_text_has_an_empty_word(text in any::<String>()) {
            for_each_word(&text, &mut |word, _| assert!(!word.is_empty()));
        }
    }
}
