//! A parameter that ended up within a text, because a model closed the text wrongly or its client read the call
//! wrongly.
//!
//! The call then has no `visibility`, though its writer gave one.

use super::{PrivacyMark, fields::is_about_readers, mark::narrowest, properties::mark_if_clear};

const REASON: &str = "a parameter was run into its text:";

/// Returns the narrowest such parameter in a text whose code has been taken out.
pub fn find(prose: &str) -> Option<PrivacyMark> {
    narrowest([in_markup(prose), in_arguments(prose), on_last_line(prose)].into_iter().flatten())
}

/// Reads the forms in which models write calls: `<parameter name="a">b`, `<parameter=a>b`, `<arg_key>a</arg_key>
/// <arg_value>b`, and `<a>b</a>` after the end of the content or as the end of the text.
fn in_markup(prose: &str) -> Option<PrivacyMark> {
    let mut marks = Vec::new();
    let mut is_after_the_content = false;
    let mut key = "";
    let mut elements = prose.split('<').skip(1).filter_map(|element| element.split_once('>')).peekable();
    while let Some((tag, value)) = elements.next() {
        let name = if tag.contains("param") || tag.starts_with("arg ") {
            tag.split_once('=')
                .and_then(|(_, rest)| rest.trim_start_matches(['"', '\'', '\\']).split(['"', '\'', '\\', ' ']).next())
        } else if tag == "arg_value" {
            Some(key)
        } else {
            let ends_the_text = elements.peek().is_none()
                || prose
                    .trim_end()
                    .strip_suffix('>')
                    .and_then(|text| text.strip_suffix(tag))
                    .is_some_and(|text| text.ends_with("</"));
            if is_after_the_content || (tag == "visibility" && ends_the_text) { Some(tag) } else { None }
        };
        if let Some(name) = name
            && !name.starts_with('/')
            && let Some(mark) = mark_if_clear(name, value, REASON)
        {
            marks.push(mark);
        }
        is_after_the_content |= matches!(tag, "/content" | "/parameter");
        if tag == "arg_key" {
            key = value;
        }
    }
    narrowest(marks.into_iter())
}

/// Reads the rest of a call in JSON or Python: `…", "visibility": "private"}`. An object or a call that the text quotes
/// whole has its opening bracket too.
fn in_arguments(prose: &str) -> Option<PrivacyMark> {
    let mut marks = Vec::new();
    let mut depth = 0_usize;
    let mut is_after_the_content = false;
    let mut previous = "";
    for piece in prose.split(',') {
        let has_a_stray_quote = previous.matches('"').count() % 2 == 1 && previous.trim_end().ends_with(['"', '}']);
        is_after_the_content |= has_a_stray_quote || previous.ends_with(['\'', '”']);
        if is_after_the_content
            && depth == 0
            && let Some((name, value)) = piece.split_once([':', '='])
            && is_about_readers(name)
            && let Some(mark) = mark_if_clear(name, value, REASON)
        {
            marks.push(mark);
        }
        depth = (depth + piece.matches(['{', '(']).count()).saturating_sub(piece.matches(['}', ')']).count());
        previous = piece;
    }
    narrowest(marks.into_iter())
}

/// Reads a `visibility: private` that stands as the last line, or after the last sentence.
fn on_last_line(prose: &str) -> Option<PrivacyMark> {
    let (before, last) = prose.trim_end().trim_end_matches('.').rsplit_once(['\n', '.'])?;
    let (name, value) = last.split_once([':', '='])?;
    let is_visibility = name.trim_matches([' ', '"', '\'', '*', '(', '[', '{']).eq_ignore_ascii_case("visibility");
    // After a colon it is the example that the sentence announces, and `hidden` is CSS.
    let is_example = before.trim_end().ends_with(':') || value.contains("hidden");
    if is_visibility && !is_example { mark_if_clear(name, value, REASON) } else { None }
}
