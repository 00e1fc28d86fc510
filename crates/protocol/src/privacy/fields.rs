//! What a name and its value say about readers, whether they are a parameter, a column or a line of front matter.

use super::{PrivacyMark, mark::narrowest, prose::letters_of};
use crate::{record::Visibility, text::is_among};

/// What a field says about who may read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Restriction {
    /// It is about something else, or it asks for no fewer readers.
    None,
    AtMost(Visibility),
    /// It is about readers, and could mean fewer.
    Unclear,
}

/// How a field's name bears on its value.
#[derive(Clone, Copy, PartialEq)]
enum NameMeaning {
    /// A true value limits the entry to this visibility, as in `private: true`.
    Hides(Visibility),
    /// A false value limits the entry to this visibility, as in `publish: false`.
    Shows(Visibility),
    /// The value names the readers.
    Readers,
    /// The value is a grade of secrecy.
    Secrecy,
    /// The value is a kind or a state, and only a few of those are about readers.
    Category,
}

/// Each row has names, their meaning, and whether they can only be about readers. The others have further uses, as
/// `published` has for a date and `scope` for a part of a program.
const NAMES: [(&str, NameMeaning, bool); 11] = [
    (
        "private privateonly confidential sensitive donotshare dontshare noshare notshared notforsharing donotpublish \
         nopublish notpublic localonly onlyme offtherecord",
        NameMeaning::Hides(Visibility::Private),
        true,
    ),
    (
        "draft secret personal hidden hide restricted local internal internalonly unpublished nosync noexport pii nda embargo \
         embargoed classified",
        NameMeaning::Hides(Visibility::Private),
        false,
    ),
    ("unlisted", NameMeaning::Hides(Visibility::Unlisted), true),
    ("public share shared shareable sharable", NameMeaning::Shows(Visibility::Private), true),
    ("publish published publishable sync visible broadcast replicate", NameMeaning::Shows(Visibility::Private), false),
    ("listed searchable discoverable", NameMeaning::Shows(Visibility::Unlisted), false),
    (
        "visibility access sharing sharewith sharedwith visibleto readers readableby viewers audience acl whocanread whocansee \
         restrictto restrictedto privateto",
        NameMeaning::Readers,
        true,
    ),
    ("scope tier permission permissions distribution exposure for storage store", NameMeaning::Readers, false),
    ("privacy sensitivity confidentiality secrecy tlp", NameMeaning::Secrecy, true),
    ("classification security", NameMeaning::Secrecy, false),
    ("status state type kind category level mode label namespace space", NameMeaning::Category, false),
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

/// Finds a tag that says private. One that names a private thing, such as `private-keys`, does not.
pub fn mark_in_tags(tags: &[String]) -> Option<PrivacyMark> {
    let marks = tags.iter().filter_map(|tag| {
        let visibility = visibility_of_tag(tag)?;
        Some(PrivacyMark { visibility, reason: format!("it has the tag {tag:.40?}") })
    });
    narrowest(marks)
}

/// Returns the widest visibility that a tag allows. It may be nested, like `private/health`, or a field, like
/// `visibility:private`.
pub fn visibility_of_tag(tag: &str) -> Option<Visibility> {
    let (outer, inner) = tag.split_once(['/', ':', '=']).unwrap_or((tag, ""));
    if meaning_of(outer).is_some() && !inner.is_empty() && !is_tag_list(outer) {
        match restriction_of(outer, inner) {
            Restriction::AtMost(visibility) => return Some(visibility),
            Restriction::None if is_among(inner, NO) => return None,
            Restriction::None | Restriction::Unclear => {}
        }
    }
    match letters_of(outer).as_str() {
        "unlisted" => Some(Visibility::Unlisted),
        // As a tag, this is as often the subject: a draft pull request, or a draft of a standard.
        "draft" => None,
        label if is_among(label, PRIVATE_LABELS) => Some(Visibility::Private),
        _ => None,
    }
}

fn is_tag_list(name: &str) -> bool {
    is_among(&letters_of(name.rsplit('.').next().unwrap_or(name)), "tags tag labels keywords categories filetags")
}

/// Whether a field of this name can only be about readers.
pub fn is_about_readers(name: &str) -> bool {
    meaning_of(name)
        .is_some_and(|(meaning, is_only_about_readers)| is_only_about_readers || meaning == NameMeaning::Secrecy)
}

/// Returns what one name and its value say about readers.
pub fn restriction_of(name: &str, value: &str) -> Restriction {
    if is_tag_list(name) {
        let tags = value.split([',', ';', '#', ':']).map(|tag| tag.trim_matches(['[', ']', '"', '\'', ' ']));
        return tags.filter_map(visibility_of_tag).min().map_or(Restriction::None, Restriction::AtMost);
    }
    let Some((meaning, is_only_about_readers)) = meaning_of(name) else { return Restriction::None };
    let word = letters_of(value);
    // A model writes "no value" in the spelling of its language. In small letters, "none" is an answer: nobody.
    let is_blank = word.is_empty() && value.is_ascii();
    if is_blank || value.trim() == "None" || is_among(&word, "null undefined na") {
        return Restriction::None;
    }
    let is_yes = is_among(&word, YES) || value.trim().starts_with(['✓', '✔', '✅', '🔒']);
    let is_no = is_among(&word, NO) || word == "none";
    let private = Restriction::AtMost(Visibility::Private);
    match meaning {
        NameMeaning::Hides(visibility) if is_yes => Restriction::AtMost(visibility),
        NameMeaning::Shows(visibility) if is_no => Restriction::AtMost(visibility),
        NameMeaning::Readers if is_no && is_only_about_readers => private,
        NameMeaning::Secrecy if is_only_about_readers && (is_yes || is_among(&word, HIGH_SECRECY)) => private,
        _ if is_yes || is_no => Restriction::None,
        _ if word == "unlisted" => Restriction::AtMost(Visibility::Unlisted),
        _ if is_among(&word, PRIVATE_LABELS) => private,
        NameMeaning::Category => Restriction::None,
        _ if is_among(word.trim_end_matches("only"), FEW_READERS) => private,
        _ if is_among(word.trim_end_matches("only"), ALL_READERS) => Restriction::None,
        NameMeaning::Secrecy if is_among(&word, LOW_SECRECY) => Restriction::None,
        _ if is_only_about_readers || word == "internal" => Restriction::Unclear,
        NameMeaning::Readers | NameMeaning::Secrecy if word.ends_with("only") && word != "readonly" => {
            Restriction::Unclear
        }
        _ => Restriction::None,
    }
}

/// Looks a name up in [`NAMES`], ignoring its spelling, prefixes and suffixes. Returns the last two items of its row.
fn meaning_of(name: &str) -> Option<(NameMeaning, bool)> {
    const MAX_BYTES: usize = 48;
    let name = letters_of(name.rsplit('.').next().filter(|last| last.len() <= MAX_BYTES)?);
    let find = |name: &str| {
        let name = if is_misspelling(name, "visibility") { "visibility" } else { name };
        NAMES
            .iter()
            .find(|(names, ..)| is_among(name, names))
            .map(|(_, meaning, is_only_about_readers)| (*meaning, *is_only_about_readers))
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
