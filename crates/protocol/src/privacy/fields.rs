//! What a name and its value say about readers, whether they are a parameter, a column or a line of front matter.

use serde_json::Value;

use super::{Mark, letters_of, mark_in_text, narrowest};
use crate::{Error, Result, record::Visibility, text::is_among};

/// What a field says about who may read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wish {
    /// It is about something else, or it asks for no fewer readers.
    None,
    AtMost(Visibility),
    /// It is about readers, and could mean fewer.
    Unclear,
}

/// How a field's name bears on its value.
#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    /// A yes asks for this visibility.
    Hides(Visibility),
    /// A no asks for this visibility.
    Shows(Visibility),
    /// The value names the readers.
    Readers,
    /// The value is a grade of secrecy.
    Secrecy,
    /// The value is a kind or a state, and only a few of those are about readers.
    Label,
}

/// Each row has names, their meaning, and whether they can only be about readers. The others have further uses, as
/// `published` has for a date and `scope` for a part of a program.
const NAMES: [(&str, Meaning, bool); 11] = [
    (
        "private privateonly confidential sensitive donotshare dontshare noshare notshared notforsharing donotpublish \
         nopublish notpublic localonly onlyme offtherecord",
        Meaning::Hides(Visibility::Private),
        true,
    ),
    (
        "draft secret personal hidden hide restricted local internal internalonly unpublished nosync noexport pii nda embargo \
         embargoed classified",
        Meaning::Hides(Visibility::Private),
        false,
    ),
    ("unlisted", Meaning::Hides(Visibility::Unlisted), true),
    ("public share shared shareable sharable", Meaning::Shows(Visibility::Private), true),
    ("publish published publishable sync visible broadcast replicate", Meaning::Shows(Visibility::Private), false),
    ("listed searchable discoverable", Meaning::Shows(Visibility::Unlisted), false),
    (
        "visibility access sharing sharewith sharedwith visibleto readers readableby viewers audience acl whocanread whocansee \
         restrictto restrictedto privateto",
        Meaning::Readers,
        true,
    ),
    ("scope tier permission permissions distribution exposure for storage store", Meaning::Readers, false),
    ("privacy sensitivity confidentiality secrecy tlp", Meaning::Secrecy, true),
    ("classification security", Meaning::Secrecy, false),
    ("status state type kind category level mode label namespace space", Meaning::Label, false),
];

/// Words that stand before or after a name and leave its meaning alone, as in `isPrivate` and `access_level`.
const PREFIXES: &str =
    "is keep make mark marked as should can allow contains has x dg memory note entry lesson doc data content";
const SUFFIXES: &str =
    "level mode setting settings type status flag label control scope policy note entry memory withteam";

const YES: &str = "true yes y on 1 t x checked";
const NO: &str = "false no n off 0 f nil never";

/// These mean private wherever they are a field's whole value, or a tag.
const PRIVATE_LABELS: &str = "private confidential strictlyconfidential highlyconfidential personal sensitive topsecret draft \
    donotshare dontshare noshare notforsharing donotpublish nopublish noexport unpublished localonly privatenote onlyme \
    offtherecord internalonly tlpred tlpamber privat privé privado vertraulich confidentiel confidencial 私密 机密 機密 非公開 社外秘";
/// These mean private where the name is about readers or secrecy.
const FEW_READERS: &str =
    "secret restricted hidden local me self myself mine justme user owner author device session nobody noone";
const HIGH_SECRECY: &str = "high highest veryhigh critical strict red amber pii";
const ALL_READERS: &str = "public shared team mesh members all any everyone everybody anyone open global world org organization \
    organisation company project workspace default visible published developers developer devs engineers engineering users \
    agents beginners beginner intermediate advanced general contributors";
const LOW_SECRECY: &str = "low normal standard unclassified green white clear";

/// Judges a field that a draft does not know, and the fields within it. It fails if the field is about readers and its
/// value is unclear. An empty or null value says nothing.
pub fn mark_in_field(name: &str, value: &Value) -> Result<Option<Mark>> {
    let mut wishes = Vec::new();
    collect_wishes(name, value, &mut wishes);
    let marks = wishes.iter().filter_map(|(wish, field)| match wish {
        Wish::AtMost(visibility) => {
            Some(Mark { visibility: *visibility, reason: format!("it was given with {field:?}") })
        }
        Wish::None | Wish::Unclear => None,
    });
    let mark = narrowest(marks);
    let is_private = mark.as_ref().is_some_and(|mark| mark.visibility == Visibility::Private);
    match wishes.iter().find(|(wish, _)| *wish == Wish::Unclear) {
        Some((_, field)) if !is_private => Err(Error::invalid(format!(
            "{field:?} seems to say who may read the entry, but is not understood, so nothing was stored; \
             give \"visibility\" in its place: private, unlisted or public"
        ))),
        _ => Ok(mark),
    }
}

/// Adds what each field within the value wishes, with the field as the user is shown it.
fn collect_wishes(name: &str, value: &Value, wishes: &mut Vec<(Wish, String)>) {
    let text = match value {
        Value::Null => return,
        Value::Array(items) => return items.iter().for_each(|item| collect_wishes(name, item, wishes)),
        Value::Object(fields) => {
            for (inner, value) in fields {
                // In `visibility: {value: "private"}`, the outer name is the one that counts.
                let path = if is_among(inner, "value name") { name.to_owned() } else { format!("{name:.80}.{inner}") };
                collect_wishes(&path, value, wishes);
            }
            return;
        }
        // Models often send an object as the text of its JSON.
        Value::String(text) => match serde_json::from_str(text) {
            Ok(object @ Value::Object(_)) => return collect_wishes(name, &object, wishes),
            _ => text.clone(),
        },
        Value::Bool(_) | Value::Number(_) => value.to_string(),
    };
    let mut add = |wish: Wish| {
        if wish != Wish::None {
            wishes.push((wish, format!("{name:.60}: {text:.40}")));
        }
    };
    add(wish_of(name, &text));
    // Whatever its name, a field may hold a banner, or settings of its own.
    add(mark_in_text(&text).map_or(Wish::None, |mark| Wish::AtMost(mark.visibility)));
    for setting in text.split([',', ';', '\n']).chain(text.split(' ')) {
        add(wish_of_setting(setting.trim()));
    }
}

/// Judges `name=value` or `name: value` within a field's text.
fn wish_of_setting(setting: &str) -> Wish {
    // `visibility: hidden` is CSS.
    let Some((name, value)) = setting.split_once([':', '=']).filter(|(_, value)| value.trim() != "hidden") else {
        return Wish::None;
    };
    match wish_of(name, value) {
        // A sentence such as "Access: use the VPN" is no reason to refuse an entry.
        Wish::Unclear if setting.contains([' ', ':']) => Wish::None,
        wish => wish,
    }
}

/// Finds a tag that says private. One that names a private thing, such as `private-keys`, does not.
pub fn mark_in_tags(tags: &[String]) -> Option<Mark> {
    let marks = tags.iter().filter_map(|tag| {
        let visibility = visibility_of_tag(tag)?;
        Some(Mark { visibility, reason: format!("it has the tag {tag:.40?}") })
    });
    narrowest(marks)
}

/// The most that a tag allows. It may be nested, as `private/health` is, or a field, as `visibility:private` is.
pub fn visibility_of_tag(tag: &str) -> Option<Visibility> {
    let (outer, inner) = tag.split_once(['/', ':', '=']).unwrap_or((tag, ""));
    if meaning_of(outer).is_some() && !inner.is_empty() && !is_tag_list(outer) {
        match wish_of(outer, inner) {
            Wish::AtMost(visibility) => return Some(visibility),
            Wish::None if is_among(inner, NO) => return None,
            Wish::None | Wish::Unclear => {}
        }
    }
    match letters_of(outer).as_str() {
        "unlisted" => Some(Visibility::Unlisted),
        // As a tag, this is as often the subject: a draft pull request, or a draft of a standard.
        "draft" => None,
        label => is_among(label, PRIVATE_LABELS).then_some(Visibility::Private),
    }
}

fn is_tag_list(name: &str) -> bool {
    is_among(&letters_of(name.rsplit('.').next().unwrap_or(name)), "tags tag labels keywords categories filetags")
}

/// Whether a field of this name can only be about readers.
pub fn is_about_readers(name: &str) -> bool {
    meaning_of(name).is_some_and(|(meaning, is_certain)| is_certain || meaning == Meaning::Secrecy)
}

/// Judges one name and its value as text.
pub fn wish_of(name: &str, value: &str) -> Wish {
    if is_tag_list(name) {
        let tags = value.split([',', ';', '#', ':']).map(|tag| tag.trim_matches(['[', ']', '"', '\'', ' ']));
        return tags.filter_map(visibility_of_tag).min().map_or(Wish::None, Wish::AtMost);
    }
    let Some((meaning, is_certain)) = meaning_of(name) else { return Wish::None };
    let word = letters_of(value);
    // A model writes "no value" in the spelling of its language. In small letters, "none" is an answer: nobody.
    let is_blank = word.is_empty() && value.is_ascii();
    if is_blank || value.trim() == "None" || is_among(&word, "null undefined na") {
        return Wish::None;
    }
    let is_yes = is_among(&word, YES) || value.trim().starts_with(['✓', '✔', '✅', '🔒']);
    let is_no = is_among(&word, NO) || word == "none";
    let private = Wish::AtMost(Visibility::Private);
    match meaning {
        Meaning::Hides(visibility) if is_yes => Wish::AtMost(visibility),
        Meaning::Shows(visibility) if is_no => Wish::AtMost(visibility),
        Meaning::Readers if is_no && is_certain => private,
        Meaning::Secrecy if is_certain && (is_yes || is_among(&word, HIGH_SECRECY)) => private,
        _ if is_yes || is_no => Wish::None,
        _ if word == "unlisted" => Wish::AtMost(Visibility::Unlisted),
        _ if is_among(&word, PRIVATE_LABELS) => private,
        Meaning::Label => Wish::None,
        _ if is_among(word.trim_end_matches("only"), FEW_READERS) => private,
        _ if is_among(word.trim_end_matches("only"), ALL_READERS) => Wish::None,
        Meaning::Secrecy if is_among(&word, LOW_SECRECY) => Wish::None,
        _ if is_certain || word == "internal" => Wish::Unclear,
        Meaning::Readers | Meaning::Secrecy if word.ends_with("only") && word != "readonly" => Wish::Unclear,
        _ => Wish::None,
    }
}

fn meaning_of(name: &str) -> Option<(Meaning, bool)> {
    const LONGEST: usize = 48;
    let name = letters_of(name.rsplit('.').next().filter(|last| last.len() <= LONGEST)?);
    let find = |name: &str| {
        let name = if is_misspelling(name, "visibility") { "visibility" } else { name };
        NAMES.iter().find(|(names, ..)| is_among(name, names)).map(|(_, meaning, is_certain)| (*meaning, *is_certain))
    };
    let without_suffix =
        |name: &str| find(name).or_else(|| SUFFIXES.split(' ').find_map(|suffix| find(name.strip_suffix(suffix)?)));
    without_suffix(&name).or_else(|| PREFIXES.split(' ').find_map(|prefix| without_suffix(name.strip_prefix(prefix)?)))
}

/// Whether the name starts as the word does, and has its letters in any order but for two or three.
fn is_misspelling(name: &str, word: &str) -> bool {
    let count = |text: &str, letter: char| text.matches(letter).count();
    let differences = || ('a'..='z').map(|letter| count(name, letter).abs_diff(count(word, letter))).sum::<usize>();
    name.len() >= 8 && name.len() <= word.len() + 2 && name.get(..1) == word.get(..1) && differences() <= 3
}
