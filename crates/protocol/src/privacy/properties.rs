//! Marks among a note's own fields: its front matter, and the properties of Logseq, Dataview and Org.

use super::{
    PrivacyMark,
    fields::{Restriction, is_about_readers, restriction_of},
    mark::narrowest,
};
use crate::record::Visibility;

/// Returns the narrowest mark among the fields of a text whose code has been taken out.
pub fn find(prose: &str) -> Option<PrivacyMark> {
    narrowest(in_header(prose).into_iter().chain(prose.lines().filter_map(in_property)))
}

/// Looks at the fields that come before the first line of prose. A tool that adds front matter to a note which has some
/// leaves two blocks, and a title may stand above either.
fn in_header(prose: &str) -> Vec<PrivacyMark> {
    let mut marks = Vec::new();
    let mut is_in_a_block = false;
    // The items of a YAML list belong to the name above them.
    let mut list_name = "";
    for line in prose.lines().map(str::trim).filter(|line| !line.is_empty()) {
        if matches!(line, "---" | "+++" | ";;;" | "---toml" | "---yaml" | "---json") || is_in_a_block && line == "..." {
            is_in_a_block = !is_in_a_block;
        } else if is_in_a_block {
            let line = line.split(" #").next().filter(|field| !field.ends_with(':')).unwrap_or(line);
            let mut fields = Vec::new();
            if let Some(item) = line.strip_prefix("- ") {
                fields.push((list_name, item));
            } else if !line.starts_with('#')
                && let Some((name, value)) = line.split_once([':', '='])
            {
                list_name = name;
                fields.push((name, value));
                // An object may be written on one line.
                let inner = value.trim().strip_prefix('{').unwrap_or_default().split(',');
                fields.extend(inner.filter_map(|field| field.split_once([':', '='])));
            }
            marks.extend(fields.into_iter().filter_map(|(name, value)| in_front_matter(name, value)));
        } else if let Some((name, value)) = line.split_once(':').filter(|(name, _)| name.split(' ').count() <= 3) {
            // With no fence around it this may be CSS or JSON, so less counts.
            if is_about_readers(name)
                && !name.contains('"')
                && !value.contains("hidden")
                && !value.ends_with([';', ','])
                && let Some(mark) = mark_if_clear(name, value, "it starts with")
            {
                marks.push(mark);
            }
        } else if !line.starts_with('#') {
            break;
        }
    }
    marks
}

/// A text cannot be refused for its own words, so a value that is unclear keeps it private.
fn in_front_matter(name: &str, value: &str) -> Option<PrivacyMark> {
    let visibility = match restriction_of(name, value) {
        Restriction::AtMost(visibility) => visibility,
        Restriction::Unclear => Visibility::Private,
        Restriction::None => return None,
    };
    Some(PrivacyMark { visibility, reason: format!("its front matter says {}", quoted(name, value)) })
}

/// Reads `name:: value`, `[name:: value]`, `#+NAME: value`, `:NAME: value`, and the tags at the end of an Org heading.
fn in_property(line: &str) -> Option<PrivacyMark> {
    const REASON: &str = "it has the property";
    if line.starts_with('*')
        && let Some((_, tags)) = line.trim_end().rsplit_once(" :").filter(|(_, tags)| tags.ends_with(':'))
    {
        return mark_if_clear("tags", tags, REASON);
    }
    let line = line.trim_start_matches([' ', '\t', '-', '*']);
    if let Some((name, value)) = line.split_once(":: ") {
        let name = name.rsplit(['[', '(']).next()?;
        let value = if line.starts_with(name) { value } else { value.split([']', ')']).next()? };
        return mark_if_clear(name, value, REASON);
    }
    let (name, value) = line.strip_prefix("#+").or_else(|| line.strip_prefix(':'))?.split_once(": ")?;
    let (name, value) = if name.eq_ignore_ascii_case("property") { value.split_once(' ')? } else { (name, value) };
    mark_if_clear(name, value, REASON)
}

/// Returns a mark if the field clearly asks for fewer readers. `reason` starts the mark's reason.
pub fn mark_if_clear(name: &str, value: &str, reason: &str) -> Option<PrivacyMark> {
    match restriction_of(name, value) {
        Restriction::AtMost(visibility) => {
            Some(PrivacyMark { visibility, reason: format!("{reason} {}", quoted(name, value)) })
        }
        Restriction::None | Restriction::Unclear => None,
    }
}

fn quoted(name: &str, value: &str) -> String {
    let punctuation = [' ', '"', '\'', '*', ':', ','];
    format!("\"{:.40}: {:.40}\"", name.trim_matches(punctuation), value.trim_matches(punctuation))
}
