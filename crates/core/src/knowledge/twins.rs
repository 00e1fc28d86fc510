//! Decides whether two texts, or two entries, say the same thing.
//!
//! Two entries that do are _twins_. Each member keeps their own entry of a lesson, so that it outlives the retraction of
//! anyone else's, and a search shows only one of them.

use nocturne_protocol::record::{Lesson, LessonBody};

/// Characters that prose seldom has, and a line of code often does.
const CODE_CHARACTERS: [char; 12] = [':', '=', '(', ')', '{', '}', ';', '$', '#', '|', '<', '>'];

pub fn are_twins(one: &Lesson, other: &Lesson) -> bool {
    one.domain == other.domain
        && have_compatible_titles(&one.body, &other.body)
        && is_same_text(&one.body.content, &other.body.content)
}

/// Titles differ only if both are given, since whoever repeats an entry may leave its title out.
pub fn have_compatible_titles(one: &LessonBody, other: &LessonBody) -> bool {
    match (&one.title, &other.title) {
        (Some(one), Some(other)) => is_same_text(one, other),
        _ => true,
    }
}

/// Whether two texts differ only in spacing that has no meaning. In prose none has; in code, indentation does.
pub fn is_same_text(one: &str, other: &str) -> bool {
    if one == other {
        return true;
    }
    let words = split_words(one);
    let other_words = split_words(other);
    let has_code = one.contains(CODE_CHARACTERS);
    let pairs = || words.iter().zip(&other_words);
    words.len() == other_words.len()
        && pairs().all(|(one, other)| one.text == other.text)
        && pairs().skip(1).all(|(one, other)| is_same_gap(one, other, has_code))
}

/// A run of characters without white space, and the spacing before it.
struct Word<'a> {
    text: &'a str,
    /// The white space before it on its line, without the indentation that all lines share.
    gap: &'a str,
    starts_line: bool,
    /// Whether the gap is inside a Markdown code block or code span.
    in_code: bool,
}

/// Whether the spacing before two words has the same meaning.
fn is_same_gap(one: &Word, other: &Word, has_code: bool) -> bool {
    if one.gap == other.gap && one.starts_line == other.starts_line {
        return true;
    }
    if one.in_code || other.in_code {
        return false;
    }
    // Indentation counts in a text that has any sign of code, and before the marker of a list item.
    let is_indented_differently = one.starts_line && other.starts_line;
    let indentation_counts = has_code || !one.text.starts_with(char::is_alphabetic);
    !(is_indented_differently && indentation_counts)
}

fn split_words(text: &str) -> Vec<Word<'_>> {
    let lines = text.trim_start_matches('\u{feff}').lines();
    let indent_of = |line: &str| line.len() - line.trim_start().len();
    let shared_indent = lines.clone().filter(|line| !line.trim().is_empty()).map(indent_of).min().unwrap_or_default();
    let mut words = Vec::new();
    let mut in_fenced_block = false;
    // Markdown's other kind of code block is indented, and starts after a blank line.
    let mut may_be_indented_block = false;
    for line in lines {
        let is_fence = ["```", "~~~"].iter().any(|fence| line.trim_start().starts_with(fence));
        let mut rest = line.get(shared_indent..).unwrap_or(line).trim_end();
        let in_indented_block = may_be_indented_block && (rest.starts_with("    ") || rest.starts_with('\t'));
        may_be_indented_block = in_indented_block || rest.is_empty() && !words.is_empty();
        let mut starts_line = true;
        let mut in_span = false;
        while !rest.is_empty() {
            let (gap, after_gap) = rest.split_at(indent_of(rest));
            let (text, after_word) = after_gap.split_at(after_gap.find(char::is_whitespace).unwrap_or(after_gap.len()));
            words.push(Word { text, gap, starts_line, in_code: in_fenced_block || in_span || in_indented_block });
            starts_line = false;
            if !is_fence && text.matches('`').count() % 2 == 1 {
                in_span = !in_span;
            }
            rest = after_word;
        }
        if is_fence {
            in_fenced_block = !in_fenced_block;
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spacing_counts_in_code_and_not_in_prose() {
        for (one, other, is_same) in [
            ("Drain the pool first.", "\u{feff} Drain  the\r\n  pool\tfirst. \n\n", true),
            ("Drain the\npool first.", "Drain the\n    pool first.", true),
            ("```\nif a:\n  b()\n```", "```\r\nif a:  \r\n  b()\r\n```\r\n", true),
            ("if a:\n  b()", "    if a:\n      b()", true),
            ("```\nif a:\n  b()\n  stop\n```", "```\nif a:\n  b()\nstop\n```", false),
            ("```\ncd build\nrm x\n```", "```\ncd build rm x\n```", false),
            ("if a:\n  b()\n  c()", "if a:\n  b()\nc()", false),
            ("for x in xs:\n  t += x\n  return t", "for x in xs:\n  t += x\nreturn t", false),
            ("Run\n\n    cd build\n    make clean", "Run\n\n    cd build make clean", false),
            ("db:\n  host: a\n  port: 1", "db:\n  host: a\nport: 1", false),
            ("all:\n    make it", "all:\n\tmake it", false),
            ("- fruit\n  - pear", "- fruit\n- pear", false),
            ("Split at `a  b`.", "Split at `a b`.", false),
            ("Never retry.", "retry.", false),
        ] {
            assert_eq!([is_same_text(one, other), is_same_text(other, one)], [is_same; 2], "{one:?} and {other:?}");
        }
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(256))]

        #[test]
        fn line_ends_and_margins_never_matter_and_a_further_word_always_does(text in "(\\PC|[ \t\n`:]|```){0,60}") {
            let saved_on_windows = format!("\n{} \n", text.replace('\n', " \r\n"));
            prop_assert!(is_same_text(&text, &saved_on_windows));
            let longer = format!("{text} not");
            prop_assert!(!is_same_text(&text, &longer));
        }
    }
}
