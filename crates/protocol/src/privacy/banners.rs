//! A warning at the top or the foot of a text, such as "CONFIDENTIAL:" or "Do not share this."
//!
//! The same words start ordinary advice: "Do not share a connection between threads". So a banner is a whole clause.

use super::{
    PrivacyMark,
    prose::{CODE_PLACEHOLDER, letters_of},
};
use crate::text::is_among;

/// The clauses that are banners, as [`letters_of`] writes them.
const BANNERS: &str = "confidential private privateandconfidential privateconfidential privatenote personalnote confidentialnote \
    topsecret internalonly internaluseonly forinternaluseonly formyeyesonly formeonly onlyforme justforme offtherecord \
    betweenus notforsharing notfordistribution notforpublication notforothers notfortheteam nottobeshared notpublic \
    keepprivate keepthisprivate keepitprivate keepconfidential keepthisconfidential keepthistoyourself keepthisbetweenus \
    thisisprivate thisisconfidential thisnoteisprivate thisnoteisconfidential thisdocumentisconfidential undernda tlpred \
    tlpamber vertraulich confidentiel confidencial 机密 機密 保密 社外秘 部外秘";

// Other banners have the form EMPHASIS? PROHIBITION VERB OBJECT? READERS?, as in "Please do not share this with
// anyone".
const EMPHASES: [&str; 6] = ["please", "strictly", "highly", "company", "important", "note"];
const PROHIBITIONS: [&str; 3] = ["donot", "dont", "never"];
const VERBS: [&str; 5] = ["share", "publish", "distribute", "forward", "circulate"];
const OBJECTS: [&str; 6] = ["thisnote", "thisdocument", "thismemory", "thisentry", "this", "it"];
const READERS: &str = "withanyone withanyoneelse withothers withtheteam withthemesh withmyteam withcolleagues externally publicly \
    outside outsidetheteam outsidethecompany further yet orpublish ordistribute orforward";

/// Technical advice says of these that they are private, or not to be shared.
const CREDENTIALS: &str = "key keys token tokens password credentials";
const PARTS_OF_PROGRAMS: &str = "method methods field fields class constructor helper function variable member members modifier \
    module connection instance socket repo repository registry bucket subnet";

/// Returns the banner of a text whose code has been taken out.
pub fn find(prose: &str) -> Option<PrivacyMark> {
    let lines = || {
        prose
            .lines()
            .map(str::trim)
            .filter(|line| line.contains(|c: char| c.is_alphanumeric() || c == CODE_PLACEHOLDER))
    };
    // A title or front matter may stand above the banner.
    let is_header = |line: &&str| {
        line.starts_with('#')
            || line.split_once([':', '=']).is_some_and(|(name, value)| !name.trim().contains(' ') && !value.is_empty())
    };
    let header_lines = lines().take_while(is_header).count();
    let at_the_top = lines().take(header_lines + 1).find_map(banner_in);
    // The last line of a list may well explain a keyword, so at the foot a banner is all of its line.
    let at_the_foot = || {
        lines()
            .next_back()
            .filter(|line| !line.starts_with(['-', '#']) && clauses(line).all(is_banner) && !is_private_keyword(line))
    };
    // Callouts and comments are set apart from the text wherever they are.
    let set_apart = || lines().filter(|line| line.starts_with("<!--") || line.starts_with("> [!")).find_map(banner_in);
    let after_a_sentence = || lines().take(header_lines + 1).chain(lines().next_back()).find_map(closing_banner);
    let banner = at_the_top.or_else(at_the_foot).or_else(set_apart).or_else(after_a_sentence)?;
    Some(PrivacyMark::private(format!("it is marked {:.40?}", banner.trim_matches(|c: char| !c.is_alphanumeric()))))
}

/// Returns the last sentence of a line if it is a banner, as in "Dana is leaving. Do not share this."
fn closing_banner(line: &str) -> Option<&str> {
    let line = line.trim_end_matches(|c: char| !c.is_alphanumeric() && c != CODE_PLACEHOLDER);
    let (before, last) =
        line.trim_end_matches(", please").rsplit_once(['.', '!', '?', ',', ';', ':', '—', '–', '-'])?;
    if !is_banner(last) || is_private_keyword(last) || !before.contains(char::is_alphabetic) {
        return None;
    }
    let says_this = has_word(last, "this");
    // Part of a sentence is often advice, as in "If a test fails, do not publish", unless it points at the text.
    let is_a_sentence = last.starts_with(' ') && line.get(before.len()..)?.starts_with(['.', '!', '?']);
    let previous = before.rsplit(". ").next()?;
    let is_about_a_thing = if says_this {
        !has_word(last, "note document memory entry") && is_about_a_credential(previous)
    } else {
        has_word(last, "it") && is_technical(previous)
    };
    if (is_a_sentence || says_this) && !is_about_a_thing { Some(last) } else { None }
}

/// Whether a sentence ends with a credential, or says where one is. One about "a key customer" does neither.
fn is_about_a_credential(sentence: &str) -> bool {
    let subject = sentence.split(" is in ").next().unwrap_or(sentence);
    is_among(subject.rsplit(' ').next().unwrap_or(subject), CREDENTIALS)
}

fn is_technical(text: &str) -> bool {
    text.contains(CODE_PLACEHOLDER) || has_word(text, CREDENTIALS) || has_word(text, PARTS_OF_PROGRAMS)
}

fn has_word(text: &str, words: &str) -> bool {
    text.split(|c: char| !c.is_alphanumeric()).any(|word| is_among(word, words))
}

fn clauses(line: &str) -> impl Iterator<Item = &str> {
    line.split([':', '.', '!', ';', '[', ']', '(', ')', '|', '—', '–', '：', '【', '】'])
        .flat_map(|clause| clause.split(" - "))
        .filter(|clause| clause.contains(|c: char| c.is_alphanumeric() || c == CODE_PLACEHOLDER))
}

/// Returns the banner that starts a line, or that ends a title in brackets, after a dash or in capitals.
fn banner_in(line: &str) -> Option<&str> {
    let mut clauses =
        clauses(line).skip_while(|clause| is_among(&letters_of(clause), "note warning important caution danger nb"));
    let first = clauses.next()?;
    let second = clauses.next();
    // `private:` is also a label of C++, and `private: true` a setting that the sentence is about.
    let is_code = first.trim() == "private"
        && line.contains(':')
        && second.is_none_or(|rest| is_among(rest.split_whitespace().next().unwrap_or_default(), "true false no"));
    let is_setting = line.starts_with(['"', '{']) || second.is_some_and(|value| is_among(value.trim(), "false no"));
    let before_a_comma = first.split(',').next().filter(|clause| !is_private_keyword(clause));
    if (is_banner(first) || before_a_comma.is_some_and(is_banner) || first.trim_matches(['#', '*', ' ']) == "DRAFT")
        && !is_code
        && !is_setting
    {
        return Some(first);
    }
    let last = clauses.last().or(second)?;
    let title = line.trim_end_matches([')', ']']).strip_suffix(last).unwrap_or_default();
    let is_label = [" (", " [", " - ", " —", " –"].iter().any(|separator| title.ends_with(separator));
    let stands_out = if is_private_keyword(last) {
        is_label && !is_technical(title)
    } else {
        is_label || line.ends_with([')', ']']) || !last.contains(char::is_lowercase)
    };
    if stands_out && is_banner(last) { Some(last) } else { None }
}

/// Whether it is the one word "private", not in capitals, which is also a keyword of many languages.
fn is_private_keyword(clause: &str) -> bool {
    letters_of(clause) == "private" && !clause.contains("PRIVATE")
}

fn is_banner(clause: &str) -> bool {
    const MAX_BYTES: usize = 80;
    if clause.len() > MAX_BYTES || clause.contains(CODE_PLACEHOLDER) {
        return false;
    }
    let letters = letters_of(clause);
    let letters = letters.trim_end_matches("please").trim_end_matches("fornow");
    let letters = strip_any_prefix(letters, &EMPHASES).unwrap_or(letters);
    let letters = letters.strip_prefix("confidential").filter(|rest| rest.starts_with("do")).unwrap_or(letters);
    let prohibited = strip_any_prefix(letters, &PROHIBITIONS).and_then(|rest| strip_any_prefix(rest, &VERBS));
    let readers = prohibited.map(|rest| strip_any_prefix(rest, &OBJECTS).unwrap_or(rest));
    is_among(letters, BANNERS) || readers.is_some_and(|readers| readers.is_empty() || is_among(readers, READERS))
}

fn strip_any_prefix<'a>(text: &'a str, prefixes: &[&str]) -> Option<&'a str> {
    prefixes.iter().find_map(|prefix| text.strip_prefix(prefix))
}
