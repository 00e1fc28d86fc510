//! Splits text into normalised tokens. It handles prose, identifiers in code, and scripts that have no spaces.
//!
//! Segments store these tokens, so a change here is a change of the stored format.

use nocturne_protocol::text::without_terminal_escapes;

use crate::normalize::{MAX_WORD_LENGTH, lowercase_into, without_accents};

/// The endings of English contractions, which are dropped after an apostrophe.
const CONTRACTIONS: [&str; 7] = ["s", "t", "d", "m", "re", "ve", "ll"];
/// The characters that can stand before a flag or the name of a hidden file.
const BEFORE_A_FLAG: [char; 11] = [' ', '\n', '\t', '`', '"', '\'', '“', '(', '[', '/', '*'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TokenKind {
    /// A word, or two adjacent characters in a script without spaces.
    Word,
    /// Words that belong together, joined: `snake_case`, `main.rs`, `--force`. So `useEffect` finds `use_effect`.
    Compound,
    /// A piece of the preceding word: a part of `camelCase`, the number in `TS2345`, `clang++` without its signs, or
    /// one Chinese character.
    Piece,
}

type Visitor<'a> = &'a mut dyn FnMut(&str, TokenKind);

pub fn for_each_token(text: &str, visit: Visitor) {
    let text = without_terminal_escapes(text);
    let text = without_accents(&text);
    let mut rest = &*text;
    let mut compound = CompoundBuilder::default();
    let mut buffer = String::new();
    while let Some(start) = rest.find(char::is_alphanumeric) {
        let is_first = rest.len() == text.len();
        let (gap, from_word) = rest.split_at(start);
        let is_unspaced_run = from_word.starts_with(is_unspaced);
        let ends_word = |c: char| !is_in_word(c) || is_unspaced(c) != is_unspaced_run;
        let (word, after_word) = from_word.split_at(from_word.find(ends_word).unwrap_or(from_word.len()));
        rest = after_word;

        if is_unspaced_run {
            compound.finish(visit);
            visit_bigrams(word, visit);
            continue;
        }
        if gap == "'" && !is_first && CONTRACTIONS.contains(&word) {
            continue;
        }
        let word = without_version_prefix(word);
        lowercase_into(word, &mut buffer);
        compound.add(gap, is_first, &buffer, visit);
        let suffix = language_suffix(word, after_word);
        buffer.push_str(suffix);
        visit(&buffer, TokenKind::Word);
        if !suffix.is_empty() && word.chars().count() > 1 {
            visit(buffer.trim_end_matches('+'), TokenKind::Piece);
        }
        visit_pieces(word, &mut buffer, visit);
    }
    compound.finish(visit);
}

/// The scripts of India join consonants with marks that Unicode does not count as letters.
fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '\u{900}'..='\u{963}' | '\u{980}'..='\u{dff}')
}

/// Version `v18` is version `18`.
fn without_version_prefix(word: &str) -> &str {
    match word.strip_prefix(['v', 'V']) {
        Some(number) if number.parse::<u32>().is_ok() => number,
        _ => word,
    }
}

/// Chinese, Japanese and Thai put no spaces between words, and Korean none before particles.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{eff}' | '\u{3005}' | '\u{3041}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}'
        | '\u{ac00}'..='\u{d7a3}' | '\u{20000}'..='\u{323af}')
}

/// Visits each pair of adjacent characters as a word.
fn visit_bigrams(run: &str, visit: Visitor) {
    let boundaries: Vec<usize> = run.char_indices().map(|(at, _)| at).chain([run.len()]).collect();
    if boundaries.len() == 2 {
        return visit(run, TokenKind::Word);
    }
    for window in boundaries.windows(3) {
        let &[start, middle, end] = window else { continue };
        visit(&run[start..end], TokenKind::Word);
        for character in [&run[start..middle], &run[middle..end]] {
            // An ideograph or a Korean syllable can be a word. A letter of kana or Thai, which sort before them, cannot.
            if character >= "\u{3400}" {
                visit(character, TokenKind::Piece);
            }
        }
    }
}

/// The signs that make `C++` and `C#` differ from `C`.
fn language_suffix(word: &str, after_word: &str) -> &'static str {
    match after_word.as_bytes() {
        [b'+', b'+', ..] => "++",
        [b'#', rest @ ..] if word.len() == 1 && !rest.first().is_some_and(u8::is_ascii_alphabetic) => "#",
        _ => "",
    }
}

/// Visits the parts of a word in camel case, and the number that it ends with.
fn visit_pieces(word: &str, buffer: &mut String, visit: Visitor) {
    let bytes = word.as_bytes();
    let number_start = word.trim_end_matches(|c: char| c.is_ascii_digit()).len();
    // A hash or a key has no pieces that anyone would look for.
    if word.len() > MAX_WORD_LENGTH || !bytes.iter().take(number_start).all(u8::is_ascii_alphabetic) {
        return;
    }
    let is_lower = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_lowercase);
    let is_upper = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_uppercase);
    let starts_part = |at: usize| is_upper(at) && (is_lower(at - 1) || is_lower(at + 1) && is_lower(at + 2));
    let mut start = 0;
    for end in (1..=word.len()).filter(|&at| at == number_start || at == word.len() || starts_part(at)) {
        // One digit is a piece only as the version of a name, as in `python3`.
        let is_version = start == number_start && start > 2 && end > start;
        if is_version || (2..word.len()).contains(&(end - start)) {
            lowercase_into(&word[start..end], buffer);
            visit(buffer, TokenKind::Piece);
        }
        start = end;
    }
}

/// Joins the words of an identifier such as `force-with-lease`, and emits its [`TokenKind::Compound`] tokens.
#[derive(Default)]
struct CompoundBuilder {
    /// The preceding identifier in a path or a dotted name.
    parent: String,
    /// The dashes of a flag, or the dot of a hidden file.
    prefix: &'static str,
    /// The identifier's words so far, without separators.
    joined: String,
    word_count: usize,
}

impl CompoundBuilder {
    /// `gap` is the text before the word. Unless it joins words, it ends the current identifier.
    fn add(&mut self, gap: &str, is_first_in_text: bool, word: &str, visit: Visitor) {
        let follows_identifier = self.word_count > 0;
        if !(follows_identifier && matches!(gap, "_" | "__" | "-")) {
            self.finish(visit);
            if follows_identifier && matches!(gap, "." | "/" | "\\" | "::" | "->") {
                self.parent.push_str(&self.joined);
                // Otherwise version 1.2 would be taken for 12.
                if self.parent.ends_with(char::is_numeric) && word.starts_with(char::is_numeric) {
                    self.parent.push('.');
                    // The version in `python3.11` is `3.11`.
                    self.parent = self.parent.trim_start_matches(char::is_alphabetic).to_owned();
                }
            }
            self.prefix = if word.starts_with(char::is_alphabetic) { flag_prefix(gap, is_first_in_text) } else { "" };
            self.joined.clear();
        }
        self.joined.push_str(word);
        self.word_count += 1;
    }

    fn finish(&mut self, visit: Visitor) {
        if self.word_count > 0 && self.joined.len() <= MAX_WORD_LENGTH {
            if self.word_count > 1 {
                visit(&self.joined, TokenKind::Compound);
            } else if !self.prefix.is_empty() {
                visit(&[self.prefix, &self.joined].concat(), TokenKind::Compound);
            }
            if (1..=MAX_WORD_LENGTH).contains(&self.parent.len()) {
                self.parent.push_str(&self.joined);
                visit(&self.parent, TokenKind::Compound);
            }
        }
        self.parent.clear();
        self.word_count = 0;
    }
}

/// The dashes or the dot with which `gap` ends, if they start a flag or the name of a hidden file.
fn flag_prefix(gap: &str, is_first_in_text: bool) -> &'static str {
    let can_precede = |before: &str| before.is_empty() && is_first_in_text || before.ends_with(BEFORE_A_FLAG);
    ["--", "-", "."].into_iter().find(|prefix| gap.strip_suffix(prefix).is_some_and(can_precede)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use unicode_normalization::UnicodeNormalization;

    use super::*;

    /// Compounds are in brackets, and pieces follow a tilde.
    fn tokens(text: &str) -> String {
        let mut all = Vec::new();
        for_each_token(text, &mut |token, kind| {
            all.push(match kind {
                TokenKind::Word => token.to_owned(),
                TokenKind::Compound => format!("[{token}]"),
                TokenKind::Piece => format!("~{token}"),
            });
        });
        all.join(" ")
    }

    #[test]
    fn text_is_split_as_a_reader_would_split_it() {
        for (text, expected) in [
            ("C++, C# and C", "c++ c# and c"),
            ("retries++ with clang++", "retries++ ~retries with clang++ ~clang"),
            (".env or --force-with-lease", "env [.env] or force with lease [forcewithlease]"),
            ("rm -rf. Done", "rm rf [-rf] done"),
            ("snake_case snakeCase", "snake case [snakecase] snakecase ~snake ~case"),
            ("parseHTTPHeader URLs", "parsehttpheader ~parse ~http ~header urls"),
            ("src/main.rs v1.2", "src main [srcmain] rs [mainrs] 1 2 [1.2]"),
            ("python3.11", "python3 ~python ~3 11 [3.11]"),
            ("\u{1b}[1;31mECONNRESET\u{1b}[0m", "econnreset"),
            ("ｻｰﾊﾞｰ ﬃ 𝐆𝐨 Node™", "サー ーバ バー ffi go node"),
            ("новый கோப்பு", "новый கோப்பு"),
            ("TS2345 E0382 9fceb02", "ts2345 ~ts ~2345 e0382 ~0382 9fceb02"),
            ("L’Été, Straße; Ｇｏ doesn't", "l ete strasse go doesn"),
            ("Git数据库", "git 数据 ~数 ~据 据库 ~据 ~库"),
            ("ビルド 책을", "ビル ルド 책을 ~책 ~을"),
            ("hid\u{200b}den \"*) --", "hidden"),
        ] {
            assert_eq!(tokens(text), expected);
        }
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(512))]

        #[test]
        fn composed_and_decomposed_text_have_the_same_tokens(text in "[a-cA-C1é-ïŁ가-갛か-ご数 ._+#/'-]{0,24}") {
            prop_assert_eq!(tokens(&text), tokens(&text.nfd().collect::<String>()));
        }

        #[test]
        fn no_text_has_an_empty_token(text in any::<String>()) {
            for_each_token(&text, &mut |token, _| assert!(!token.is_empty()));
        }
    }
}
