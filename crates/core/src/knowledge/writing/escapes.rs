//! Undoes the escapes in a displayed result: `\u` for hidden characters, and `&lt;` before the name of a fence.

use std::borrow::Cow;

use nocturne_protocol::{record::Hex, text::is_hidden};

use super::result_lines::FENCE_NAME;

/// It cannot tell a result's escapes from those that an author typed, so its output is only for comparing texts.
pub fn unescape(text: &str) -> Cow<'_, str> {
    if !text.contains("\\u") && !text.contains(FENCE_NAME) {
        return Cow::Borrowed(text);
    }
    let with_fences = text
        .replace(&format!("&lt;{FENCE_NAME}"), &format!("<{FENCE_NAME}"))
        .replace(&format!("&lt;/{FENCE_NAME}"), &format!("</{FENCE_NAME}"));
    // An escape is one UTF-16 code unit, so a character may take two.
    let mut parts = with_fences.split("\\u");
    let mut units: Vec<u16> = parts.next().unwrap_or_default().encode_utf16().collect();
    for part in parts {
        match parse_hidden_unit(part) {
            Some((unit, rest)) => units.extend([unit].into_iter().chain(rest.encode_utf16())),
            None => units.extend("\\u".encode_utf16().chain(part.encode_utf16())),
        }
    }
    let unescaped = String::from_utf16_lossy(&units);
    if unescaped == text { Cow::Borrowed(text) } else { Cow::Owned(unescaped) }
}

/// Parses four hex digits that stand for a character which results escape, or for a surrogate. Returns the rest too.
fn parse_hidden_unit(text: &str) -> Option<(u16, &str)> {
    let (digits, rest) = text.split_at_checked(4)?;
    let unit = u16::from_be_bytes(Hex::decode(digits.as_bytes())?);
    let is_escaped = char::from_u32(unit.into()).is_none_or(is_hidden);
    if is_escaped { Some((unit, rest)) } else { None }
}
