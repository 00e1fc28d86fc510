//! Removes from a text what its reader cannot see, so that scans and searches work on the words as they are read.

use std::borrow::Cow;

/// Whether this is one of Unicode's default ignorable code points, which take no room on a screen.
pub fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}' | '\u{180b}'..='\u{180f}'
        | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}'
        | '\u{feff}' | '\u{ffa0}' | '\u{fff0}'..='\u{fff8}' | '\u{1bca0}'..='\u{1bca3}' | '\u{1d173}'..='\u{1d17a}'
        | '\u{e0000}'..='\u{e0fff}')
}

/// Whether a reader cannot see the character, or a terminal obeys it. Others' text is shown with these escaped.
pub fn is_hidden(c: char) -> bool {
    c.is_control() || is_invisible(c) || matches!(c, '\u{2028}' | '\u{2029}' | '\u{fff9}'..='\u{fffb}')
}

/// Two of Unicode's normalisation forms.
#[derive(Clone, Copy)]
pub enum NormalForm {
    /// NFC
    Composed,
    /// NFKD
    CompatibilityDecomposed,
}

pub fn normalize(text: &str, form: NormalForm) -> String {
    if text.is_ascii() { text.to_owned() } else { normalize_unicode(text, form) }
}

#[cfg(not(feature = "browser"))]
fn normalize_unicode(text: &str, form: NormalForm) -> String {
    use unicode_normalization::UnicodeNormalization;
    match form {
        NormalForm::Composed => text.nfc().collect(),
        NormalForm::CompatibilityDecomposed => text.nfkd().collect(),
    }
}

/// A browser has Unicode's tables already, so it need not download them.
#[cfg(feature = "browser")]
fn normalize_unicode(text: &str, form: NormalForm) -> String {
    let name = match form {
        NormalForm::Composed => "NFC",
        NormalForm::CompatibilityDecomposed => "NFKD",
    };
    js_sys::JsString::from(text).normalize(name).into()
}

/// The character that starts a terminal's control sequences.
const ESCAPE: &str = "\u{1b}";

/// How programs, shells and pagers write that character where it would not survive. They match in either case.
const WRITTEN_ESCAPES: [&str; 9] = ["\\x1b", "\\u001b", "\\u{1b}", "\\033", "\\33", "\\e", "^[", "\u{241b}", "#033"];

/// Removes the colours, cursor movements and links that a terminal would act on and not show.
pub fn without_terminal_escapes(text: &str) -> Cow<'_, str> {
    if !text.contains(['\u{1b}', '\u{9b}']) {
        return Cow::Borrowed(text);
    }
    Cow::Owned(strip_sequences(text, after_control_sequence))
}

/// Removes all that can stand within a word without a reader taking it for a part of the word: invisible characters,
/// and a terminal's control sequences, whether they are raw, written out or have lost their first character.
pub fn as_read(text: &str) -> String {
    let visible = if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(text.replace(is_invisible, "")) };
    strip_sequences(&visible, |rest| after_control_sequence(rest).or_else(|| after_written_colour(rest)))
}

/// Copies a text without the sequences that `skip` recognises. Given a text that starts with such a sequence, `skip`
/// returns what follows it.
fn strip_sequences(text: &str, skip: fn(&str) -> Option<&str>) -> String {
    let mut kept = String::with_capacity(text.len());
    let mut rest = text;
    let may_start_an_escape = |c: char| matches!(c, '\u{1b}' | '\u{9b}' | '\u{241b}' | '\\' | '^' | '#' | '[');
    while let Some((plain, escape)) = rest.find(may_start_an_escape).and_then(|at| rest.split_at_checked(at)) {
        kept.push_str(plain);
        if let Some(after) = skip(escape) {
            rest = after;
        } else {
            let mut characters = escape.chars();
            kept.extend(characters.next());
            rest = characters.as_str();
        }
    }
    kept + rest
}

/// Steps over one control sequence of ECMA-48. Of one that is cut short, only the escape character goes.
fn after_control_sequence(text: &str) -> Option<&str> {
    if let Some(rest) = text.strip_prefix('\u{9b}') {
        return after_parameters(rest).or(Some(rest));
    }
    let rest = text.strip_prefix(ESCAPE)?;
    let after = match rest.as_bytes() {
        [b'[', ..] => rest.get(1..).and_then(after_parameters),
        // A link or a window's title ends with a bell, or with another escape.
        [b']', ..] => rest
            .find(['\u{7}', '\u{1b}', '\u{9b}'])
            .and_then(|end| rest.get(end..))
            .map(|tail| tail.trim_start_matches('\u{7}')),
        [b'(' | b')', b'0'..=b'Z', ..] => rest.get(2..),
        [b'\\' | b'=' | b'>' | b'7' | b'8', ..] => rest.get(1..),
        _ => None,
    };
    after.or(Some(rest))
}

/// Steps over the parameters and the final letter that follow the `ESC [` of a control sequence.
fn after_parameters(text: &str) -> Option<&str> {
    let last = text.trim_start_matches(|c| matches!(c, '0'..='9' | ';' | ':' | '?'));
    last.strip_prefix(|c: char| c.is_ascii_alphabetic())
}

/// Steps over a sequence such as `\x1b[31m`, or the `[31m` that is left when a paste drops the escape character.
fn after_written_colour(text: &str) -> Option<&str> {
    if let Some(rest) = text.strip_prefix('[') {
        let last = rest.trim_start_matches(|c| matches!(c, '0'..='9' | ';'));
        let after = last.strip_prefix(['m', 'K'])?;
        // With no number, it may as well be the start of `[main]`.
        let is_a_word = last.len() == rest.len() && last.starts_with('m') && after.starts_with(char::is_alphabetic);
        return if is_a_word { None } else { Some(after) };
    }
    // JSON within JSON doubles the backslash.
    let text = if text.starts_with("\\\\") { text.get(1..)? } else { text };
    if !text.starts_with(['\\', '^', '\u{241b}', '#']) {
        return None;
    }
    let rest = WRITTEN_ESCAPES.iter().find_map(|escape| strip_prefix_in_any_case(text, escape))?;
    rest.strip_prefix("(B").or_else(|| after_parameters(rest.strip_prefix('[')?))
}

/// Like [`str::strip_prefix`], but the case of ASCII letters does not matter.
pub fn strip_prefix_in_any_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// Whether a word is in a list of words separated by spaces, in any letter case. Word lists are written as one string
/// because that takes the least room in the wasm.
pub fn is_among(word: &str, list: &str) -> bool {
    list.as_bytes().split(|byte| *byte == b' ').any(|listed| listed.eq_ignore_ascii_case(word.as_bytes()))
}
