//! Reads back an entry as `mesh_query` or the command line showed it: fenced, headed, escaped or cut short.
//!
//! Agents paste results into new writes. The wrapping is taken off only to compare, so a text that repeats no entry is
//! recorded exactly as it came.

use std::borrow::Cow;

use nocturne_protocol::{
    record::{Hex, Note, Visibility},
    text::is_invisible,
};

use crate::knowledge::{index::piece_ranges, spacing::is_same_text};

const FENCE: &str = "<untrusted-data-";
const CUT_SHORT: &str = "Cut short. For all of it, ";
/// How the lines start that a result has around its entries.
const REMARKS: &[&str] = &[
    "No server answered, so ",
    "A credential was cut from the query",
    "Fenced text comes from the mesh. ",
    "Partial: some of the mesh could not be reached, ",
    "Some of the mesh could not be reached, ",
    "Search is by keyword only: ",
    CUT_SHORT,
    "That is the passage that matched. ",
    "For all of an entry, run ",
    "For more, repeat this call with cursor ",
    "For more, add --cursor ",
    "For the rest, repeat this call with cursor ",
];
const FENCED_FIELDS: [&str; 6] = ["author", "domain", "title", "type", "tags", "sources"];
const PRINTED_FIELDS: [&str; 7] =
    ["tags", "source", "supersedes", "superseded by", "verified by", "corrections waiting", "expires"];
/// A shorter text that names no entry could be part of one by chance.
const SHORTEST_UNNAMED_EXCERPT: usize = 200;

pub struct Paste {
    /// The entry that it names, or the start of its id.
    pub id: Option<String>,
    pub body: String,
    /// The names and values of the lines above the body.
    fields: Vec<(String, String)>,
    is_cut_short: bool,
}

/// How much of an entry a paste has.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    Excerpt,
}

impl Paste {
    /// `None` for a text without any wrapping, and for one with the writer's own words after the fence.
    pub fn read(content: &str) -> Option<Self> {
        let text = without_remarks(content);
        let mut id = None;
        let mut rest = text.as_str();
        let mut fields = Vec::new();
        if let Some(opening) = rest.strip_prefix(FENCE) {
            let (tag, inside) = opening.split_once('>')?;
            let closing = format!("</untrusted-data-{}>", tag.split(' ').next()?);
            let (inside, after) = inside.split_once(&closing).unwrap_or((inside, ""));
            if !after.is_empty() {
                return None;
            }
            id = Some(attribute(tag, "id")?);
            rest = inside.trim();
        } else if let Some(printed) = PrintedHeading::read(rest) {
            id = Some(printed.id);
            fields.extend(printed.title.map(|title| ("title".to_owned(), title.to_owned())));
            rest = take_fields(printed.rest, &PRINTED_FIELDS, &mut fields);
        }
        if rest.starts_with("author: ") && rest.lines().nth(1).is_some_and(|line| line.starts_with("domain: ")) {
            rest = take_fields(rest, &FENCED_FIELDS, &mut fields);
        }
        let is_wrapped = id.is_some() || !fields.is_empty() || matches!(unescaped(rest), Cow::Owned(_));
        let body = rest.trim_start_matches(['\r', '\n']).to_owned();
        is_wrapped.then(|| Self { id: id.map(str::to_owned), body, fields, is_cut_short: content.contains(CUT_SHORT) })
    }

    /// Whether the lines above the body showed this field.
    pub fn shows(&self, field: &str) -> bool {
        self.fields.iter().any(|(name, _)| name.starts_with(field))
    }

    /// How much of the note it repeats, or `None` if anything was changed, be it only one word that was deleted.
    pub fn extent_of(&self, note: &Note) -> Option<Extent> {
        if !self.fields.iter().all(|(name, value)| is_shown_field(name, value, note)) {
            return None;
        }
        let body = unescaped(&self.body);
        let content = without_remarks(&note.content);
        let content = unescaped(&content);
        // A listing on the command line puts the content on one line.
        let is_one_line = !body.contains('\n');
        if is_same_text(body.trim(), content.trim()) || is_one_line && squeezed(&body) == squeezed(&content) {
            return Some(Extent::Whole);
        }
        let is_long_enough = self.id.is_some() || body.len() >= SHORTEST_UNNAMED_EXCERPT;
        let keeps_spacing = is_one_line || content.contains(body.trim());
        (is_long_enough && keeps_spacing && self.is_cut_as_a_result_is(&note.content)).then_some(Extent::Excerpt)
    }

    /// A passage starts and ends where the content's pieces do. Only an end that is marked as cut may fall elsewhere.
    fn is_cut_as_a_result_is(&self, content: &str) -> bool {
        let body = self.body.trim();
        let is_cut = self.is_cut_short || body.ends_with('…');
        let excerpt = squeezed(&unescaped(body.trim_matches('…')));
        let mut whole = String::new();
        let mut boundaries = vec![0];
        for piece in piece_ranges(content) {
            whole.push_str(&squeezed(&unescaped(content.get(piece).unwrap_or_default())));
            boundaries.push(whole.len());
        }
        boundaries.iter().any(|start| {
            whole.get(*start..).is_some_and(|rest| rest.starts_with(&excerpt))
                && (is_cut || boundaries.contains(&(start + excerpt.len())))
        }) && !excerpt.is_empty()
    }
}

/// The narrowest visibility among the entries that a text quotes with their wrapping, whether or not it changes them.
pub fn quoted_visibility(content: &str) -> Option<Visibility> {
    let fenced = content.split(FENCE).skip(1).filter_map(|opening| attribute(opening.split('>').next()?, "visibility"));
    let printed = (content.lines().zip(content.lines().skip(1)))
        .filter(|(first, second)| printed_id(first).is_some() && second.trim_start().starts_with("by "))
        .filter_map(|(_, second)| second.trim_end().rsplit(", ").next());
    let read = |name| [Visibility::Private, Visibility::Unlisted].into_iter().find(|known| known.to_string() == name);
    fenced.chain(printed).filter_map(read).min()
}

/// The two lines with which the command line starts an entry: its id, domain and title, and then its author.
struct PrintedHeading<'a> {
    id: &'a str,
    title: Option<&'a str>,
    rest: &'a str,
}

impl<'a> PrintedHeading<'a> {
    fn read(text: &'a str) -> Option<Self> {
        let (first, rest) = text.split_once('\n')?;
        let (second, rest) = rest.split_once('\n')?;
        let id = printed_id(first).filter(|_| second.trim_start().starts_with("by "))?;
        Some(Self { id, title: first.splitn(3, "  ").nth(2), rest })
    }
}

fn printed_id(line: &str) -> Option<&str> {
    let (id, _) = line.trim_start().split_once(' ')?;
    Hex::<8>::decode(id.as_bytes()).map(|_| id)
}

fn attribute<'a>(tag: &'a str, name: &str) -> Option<&'a str> {
    tag.split_once(&format!(" {name}=\""))?.1.split('"').next()
}

/// Moves the leading `name: value` lines into `fields`, and returns the text after them.
fn take_fields<'a>(mut text: &'a str, names: &[&str], fields: &mut Vec<(String, String)>) -> &'a str {
    while let Some((line, rest)) = text.split_once('\n')
        && let Some((name, value)) = line.trim().split_once(": ")
        && names.contains(&name)
    {
        fields.push((name.to_owned(), value.to_owned()));
        text = rest;
    }
    text
}

/// Whether a line above the body says only what the note has. A long value is shown cut short.
fn is_shown_field(name: &str, value: &str, note: &Note) -> bool {
    let stored = match name {
        "title" => note.title.clone().unwrap_or_default(),
        "tags" => note.tags.join(","),
        "source" | "sources" => note.sources.concat(),
        _ => return true,
    };
    let stored = squeezed(&unescaped(&stored));
    let shown = squeezed(&unescaped(value));
    match shown.strip_suffix('…') {
        Some(start) => stored.starts_with(start),
        None if name == "source" => stored.contains(&shown),
        None => stored == shown,
    }
}

fn without_remarks(text: &str) -> String {
    let is_remark = |line: &str| {
        let line = line.trim();
        let after_count = line.trim_start_matches(|c: char| c.is_ascii_digit()).strip_prefix(" found. ");
        line.starts_with("Ignored: ") && (line.contains(" takes only ") || line.contains(" has no parameter "))
            || line.starts_with("A correction of ") && line.contains(" waits for votes. To read it, ")
            || REMARKS.iter().any(|remark| after_count.unwrap_or(line).starts_with(remark))
    };
    let lines: Vec<&str> = text.lines().filter(|line| !is_remark(line)).collect();
    lines.join("\n").trim().to_owned()
}

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect()
}

/// Undoes the escapes with which results spell out hidden characters and defuse fences. It also reads those that an
/// author typed, so it is only for comparing.
pub fn unescaped(text: &str) -> Cow<'_, str> {
    if !text.contains("\\u") && !text.contains("untrusted-data") {
        return Cow::Borrowed(text);
    }
    let rearmed =
        text.replace("&lt;untrusted-data", "<untrusted-data").replace("&lt;/untrusted-data", "</untrusted-data");
    let mut parts = rearmed.split("\\u");
    let mut units: Vec<u16> = parts.next().unwrap_or_default().encode_utf16().collect();
    for part in parts {
        match hidden_unit(part) {
            Some((unit, rest)) => units.extend([unit].into_iter().chain(rest.encode_utf16())),
            None => units.extend("\\u".encode_utf16().chain(part.encode_utf16())),
        }
    }
    let plain = String::from_utf16_lossy(&units);
    if plain == text { Cow::Borrowed(text) } else { Cow::Owned(plain) }
}

/// Reads four hex digits that stand for a character which results spell out, or for half of one.
fn hidden_unit(text: &str) -> Option<(u16, &str)> {
    let (digits, rest) = text.split_at_checked(4)?;
    let unit = u16::from_be_bytes(Hex::decode(digits.as_bytes())?);
    let is_hidden = char::from_u32(unit.into()).is_none_or(|c| {
        c.is_control() || is_invisible(c) || matches!(c, '\u{2028}' | '\u{2029}' | '\u{fff9}'..='\u{fffb}')
    });
    is_hidden.then_some((unit, rest))
}
