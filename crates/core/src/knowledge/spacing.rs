//! Tells whether two texts differ only in spacing that has no meaning. In prose none has; in code, indentation does.

/// Characters that prose seldom has, and a line of code often does.
const CODE_SIGNS: [char; 12] = [':', '=', '(', ')', '{', '}', ';', '$', '#', '|', '<', '>'];

/// A run of characters without white space, and what stands before it.
struct Word<'a> {
    text: &'a str,
    /// The white space before it on its line. For the first word of a line, without the indentation that all lines share.
    gap: &'a str,
    /// The whole line, if this word starts it.
    starts_line: Option<&'a str>,
    /// Whether the gap is inside a fenced block or a code span.
    in_code: bool,
}

pub fn is_same_text(one: &str, other: &str) -> bool {
    if one == other {
        return true;
    }
    let ones = words(one);
    let others = words(other);
    let mut previous = "";
    ones.len() == others.len()
        && ones.iter().zip(&others).all(|(one, other)| {
            let is_same = one.text == other.text && (previous.is_empty() || is_same_gap(previous, one, other));
            previous = one.text;
            is_same
        })
}

fn is_same_gap(previous_word: &str, one: &Word, other: &Word) -> bool {
    if one.gap == other.gap && one.starts_line.is_some() == other.starts_line.is_some() {
        return true;
    }
    if one.in_code || other.in_code {
        return false;
    }
    // Where only one of the texts breaks the line, it was wrapped differently.
    let Some((line, _)) = one.starts_line.zip(other.starts_line) else { return true };
    let looks_like_code = previous_word.ends_with([':', '{', '(', '[', '\\'])
        || line.contains(CODE_SIGNS)
        || !one.text.starts_with(char::is_alphabetic);
    !looks_like_code
}

fn words(text: &str) -> Vec<Word<'_>> {
    let lines = || text.trim_start_matches('\u{feff}').lines().filter(|line| !line.trim().is_empty());
    let shared_indent = lines().map(|line| line.len() - line.trim_start().len()).min().unwrap_or_default();
    let mut words = Vec::new();
    let mut in_block = false;
    for line in lines() {
        let is_fence = ["```", "~~~"].iter().any(|fence| line.trim_start().starts_with(fence));
        let mut rest = line.get(shared_indent..).unwrap_or(line).trim_end();
        let mut starts_line = Some(line);
        let mut in_span = false;
        while !rest.is_empty() {
            let (gap, after_gap) = rest.split_at(rest.len() - rest.trim_start().len());
            let (text, after) = after_gap.split_at(after_gap.find(char::is_whitespace).unwrap_or(after_gap.len()));
            words.push(Word { text, gap, starts_line: starts_line.take(), in_code: in_block || in_span });
            in_span ^= !is_fence && text.matches('`').count() % 2 == 1;
            rest = after;
        }
        in_block ^= is_fence;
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
        #![proptest_config(crate::tests::seeded(256))]

        #[test]
        fn line_ends_and_margins_never_matter_and_a_further_word_always_does(text in "(\\PC|[ \t\n`:]|```){0,60}") {
            let saved_on_windows = format!("\n{} \n", text.replace('\n', " \r\n"));
            prop_assert!(is_same_text(&text, &saved_on_windows));
            let longer = format!("{text} not");
            prop_assert!(!is_same_text(&text, &longer));
        }
    }
}
