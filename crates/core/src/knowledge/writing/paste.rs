//! Parses an entry as `mesh_query` or the command line displayed it: fenced, with a heading, escaped or cut short.
//!
//! Agents paste results into new drafts. The wrapping is removed only to compare, so a text that repeats no entry is
//! recorded exactly as it came.

use std::borrow::Cow;

use nocturne_protocol::record::{Hex, LessonBody, Visibility};
use nocturne_search::excerpt_pieces;

use super::{
    escapes::unescape,
    result_lines::{CUT_SHORT, FENCE_NAME, strip_result_lines},
};
use crate::knowledge::twins::is_same_text;

/// The fields that an MCP result lists above an entry's content.
const MCP_FIELDS: [&str; 7] = ["author", "domain", "title", "type", "tags", "sources", "disputed because"];
/// The fields that the command line lists there.
const CLI_FIELDS: [&str; 9] = [
    "disputed because",
    "nearly the same",
    "tags",
    "source",
    "supersedes",
    "superseded by",
    "verified by",
    "corrections waiting",
    "expires",
];
/// A shorter text that names no entry could be part of one by chance.
const MIN_UNNAMED_EXCERPT_BYTES: usize = 200;

pub struct Paste {
    /// The id of the entry that it names, or the start of that id.
    pub id: Option<String>,
    /// What was displayed of the entry's content.
    pub content: String,
    /// The names and values of the fields above the content.
    fields: Vec<(String, String)>,
    is_cut_short: bool,
}

/// How much of an entry's content a paste has.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    Excerpt,
}

impl Paste {
    /// Returns `None` for a text without any wrapping, and for one with the writer's own words after the fence.
    pub fn parse(text: &str) -> Option<Self> {
        let stripped = strip_result_lines(text);
        let mut rest = stripped.as_str();
        let mut id = None;
        let mut fields = Vec::new();
        if let Some(opening) = rest.strip_prefix(&fence_opening()) {
            let (tag, after_tag) = opening.split_once('>')?;
            let closing = format!("</{FENCE_NAME}-{}>", tag.split(' ').next()?);
            let (inside, after_fence) = after_tag.split_once(&closing).unwrap_or((after_tag, ""));
            if !after_fence.is_empty() {
                return None;
            }
            id = Some(attribute(tag, "id")?);
            rest = inside.trim();
        } else if let Some(heading) = CliHeading::parse(rest) {
            id = Some(heading.id);
            if let Some(title) = heading.title {
                fields.push(("title".to_owned(), title.to_owned()));
            }
            rest = take_fields(heading.rest, &CLI_FIELDS, &mut fields);
        }
        if rest.starts_with("author: ") && rest.lines().nth(1).is_some_and(|line| line.starts_with("domain: ")) {
            rest = take_fields(rest, &MCP_FIELDS, &mut fields);
        }
        let has_escapes = || matches!(unescape(rest), Cow::Owned(_));
        if id.is_none() && fields.is_empty() && !has_escapes() {
            return None;
        }
        let content = rest.trim_start_matches(['\r', '\n']).to_owned();
        Some(Self { id: id.map(str::to_owned), content, fields, is_cut_short: text.contains(CUT_SHORT) })
    }

    /// Whether a field above the content has a name that starts with this.
    pub fn has_field(&self, name: &str) -> bool {
        self.fields.iter().any(|(field, _)| field.starts_with(name))
    }

    /// How much of the entry it repeats, or `None` if anything was changed, even by deleting one word.
    pub fn extent_of(&self, entry: &LessonBody) -> Option<Extent> {
        if !self.fields.iter().all(|(name, value)| matches_field(name, value, entry)) {
            return None;
        }
        let pasted = unescape(&self.content);
        let stored = strip_result_lines(&entry.content);
        let stored = unescape(&stored);
        // A listing on the command line puts the content on one line.
        let is_one_line = !pasted.contains('\n');
        if is_same_text(pasted.trim(), stored.trim())
            || is_one_line && without_spaces(&pasted) == without_spaces(&stored)
        {
            return Some(Extent::Whole);
        }
        let is_long_enough = self.id.is_some() || pasted.len() >= MIN_UNNAMED_EXCERPT_BYTES;
        let keeps_spacing = is_one_line || stored.contains(pasted.trim());
        if is_long_enough && keeps_spacing && self.is_excerpt_of(&entry.content) { Some(Extent::Excerpt) } else { None }
    }

    /// Whether it is an excerpt that a result could have shown. Such an excerpt starts and ends where the content's
    /// pieces do, except that an end which is marked as cut may fall anywhere.
    fn is_excerpt_of(&self, content: &str) -> bool {
        let pasted = self.content.trim();
        let may_end_anywhere = self.is_cut_short || pasted.ends_with('…');
        let excerpt = comparable(pasted.trim_matches('…'));
        if excerpt.is_empty() {
            return false;
        }
        let mut whole = String::new();
        let mut boundaries = vec![0];
        for piece in excerpt_pieces(content) {
            whole.push_str(&comparable(content.get(piece).unwrap_or_default()));
            boundaries.push(whole.len());
        }
        boundaries.iter().any(|start| {
            whole.get(*start..).is_some_and(|rest| rest.starts_with(&excerpt))
                && (may_end_anywhere || boundaries.contains(&(start + excerpt.len())))
        })
    }
}

/// The narrowest visibility among the private and unlisted entries that a text quotes with their wrapping, whether or
/// not it changes them.
pub fn quoted_visibility(text: &str) -> Option<Visibility> {
    let opening = fence_opening();
    let in_fences = text.split(&opening).skip(1).filter_map(|tag| attribute(tag.split('>').next()?, "visibility"));
    let line_pairs = text.lines().zip(text.lines().skip(1));
    let in_headings = line_pairs
        .filter(|(first, second)| CliHeading::id_in(first, second).is_some())
        .filter_map(|(_, second)| second.trim_end().rsplit(", ").next());
    let parse = |name| [Visibility::Private, Visibility::Unlisted].into_iter().find(|known| known.to_string() == name);
    in_fences.chain(in_headings).filter_map(parse).min()
}

/// The two lines with which the command line starts an entry: its id, domain and title, and then its author.
struct CliHeading<'a> {
    id: &'a str,
    title: Option<&'a str>,
    /// The text after the heading.
    rest: &'a str,
}

impl<'a> CliHeading<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (first, rest) = text.split_once('\n')?;
        let (second, rest) = rest.split_once('\n')?;
        Some(Self { id: Self::id_in(first, second)?, title: first.splitn(3, "  ").nth(2), rest })
    }

    /// The short id, if the two lines are a heading.
    fn id_in(first: &'a str, second: &str) -> Option<&'a str> {
        let (id, _) = first.trim_start().split_once(' ')?;
        let is_heading = Hex::<8>::decode(id.as_bytes()).is_some() && second.trim_start().starts_with("by ");
        if is_heading { Some(id) } else { None }
    }
}

fn fence_opening() -> String {
    format!("<{FENCE_NAME}-")
}

/// The value of an attribute in a fence's opening tag.
fn attribute<'a>(tag: &'a str, name: &str) -> Option<&'a str> {
    let (_, from_value) = tag.split_once(&format!(" {name}=\""))?;
    from_value.split('"').next()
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

/// Whether a pasted field says only what the entry has. A long value is displayed cut short.
fn matches_field(name: &str, value: &str, entry: &LessonBody) -> bool {
    let stored = match name {
        "title" => entry.title.clone().unwrap_or_default(),
        "tags" => entry.tags.join(","),
        "source" | "sources" => entry.sources.concat(),
        _ => return true,
    };
    let stored = comparable(&stored);
    let pasted = comparable(value);
    match pasted.strip_suffix('…') {
        Some(start) => stored.starts_with(start),
        // The command line gives each source a line of its own.
        None if name == "source" => stored.contains(&pasted),
        None => stored == pasted,
    }
}

/// The text without its escapes and its white space.
fn comparable(text: &str) -> String {
    without_spaces(&unescape(text))
}

fn without_spaces(text: &str) -> String {
    text.split_whitespace().collect()
}
