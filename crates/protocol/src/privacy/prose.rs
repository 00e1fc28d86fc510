//! Separates what a text says from the code that it quotes, where a mark is only an example.

use crate::text::as_read;

/// Stands where code was, so that the words around it do not run together or seem to start the text.
pub const CODE_PLACEHOLDER: char = '\u{fffc}';

/// Returns the text without its code blocks and code spans, and with `\n` as its only line ending.
pub fn without_code(text: &str) -> String {
    let text = as_read(text).replace("\r\n", "\n").replace('\r', "\n");
    let mut prose = String::with_capacity(text.len());
    for paragraph in without_blocks(&text).split_inclusive("\n\n") {
        push_without_spans(paragraph, &mut prose);
    }
    prose
}

fn without_blocks(text: &str) -> String {
    let mut kept = String::with_capacity(text.len());
    // The fence that is open, and how much had been kept before it. A block is cut only once it closes, or a stray
    // fence would hide every mark after it.
    let mut open: Option<(&str, usize)> = None;
    let mut is_in_a_list = false;
    let mut may_start_code = false;
    for line in text.split_inclusive('\n') {
        let bare = line.trim_start_matches([' ', '\t', '>', '-']);
        let is_indented = line.starts_with("    ") || line.starts_with('\t');
        if let Some((fence, start)) = open {
            if let Some(rest) = after_closing_fence(bare, fence) {
                kept.truncate(start);
                kept.push(CODE_PLACEHOLDER);
                kept.push_str(rest);
                open = None;
                continue;
            }
        } else if let Some(fence) = opening_fence(bare) {
            open = Some((fence, kept.len()));
        } else if is_indented && may_start_code && !is_in_a_list && !line.trim().is_empty() {
            kept.push(CODE_PLACEHOLDER);
            kept.push('\n');
            continue;
        }
        may_start_code = line.trim().is_empty();
        if !may_start_code && !is_indented {
            let unnumbered = line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ');
            is_in_a_list = ["- ", "* ", "+ ", ". "].iter().any(|bullet| unnumbered.starts_with(bullet));
        }
        kept.push_str(line);
    }
    kept
}

/// Returns the fence that will close the block which this line opens, in Markdown or in Org.
fn opening_fence(line: &str) -> Option<&str> {
    if ["#+begin_src", "#+BEGIN_SRC", "#+begin_example", "#+BEGIN_EXAMPLE"].iter().any(|start| line.starts_with(start))
    {
        return Some(if line.starts_with("#+b") { "#+end_" } else { "#+END_" });
    }
    let fence_char = line.chars().next().filter(|c| matches!(c, '`' | '~'))?;
    let (fence, info) = line.split_at_checked(line.len() - line.trim_start_matches(fence_char).len())?;
    if fence.len() >= 3 && !info.contains('`') { Some(fence) } else { None }
}

/// Returns what follows the fence, if the line closes the block. A client may have run more parameters into the line.
fn after_closing_fence<'a>(line: &'a str, fence: &str) -> Option<&'a str> {
    let rest = line.strip_prefix(fence)?.trim_start_matches(['`', '~']);
    let closes = fence.starts_with('#') || rest.trim().is_empty() || rest.starts_with(['<', '"', '\'']);
    if closes { Some(rest) } else { None }
}

fn push_without_spans(paragraph: &str, prose: &mut String) {
    let mut rest = paragraph;
    while let Some((before, from_ticks)) = rest.find('`').and_then(|at| rest.split_at_checked(at)) {
        prose.push_str(before);
        let inner = from_ticks.trim_start_matches('`');
        let ticks = "`".repeat((from_ticks.len() - inner.len()).min(3));
        rest = match inner.split_once(&ticks) {
            Some((_, after)) => after.trim_start_matches('`'),
            None => inner,
        };
        prose.push(CODE_PLACEHOLDER);
    }
    prose.push_str(rest);
}

/// Joins a text's words in lower case, so that `doNotShare`, `do_not_share` and "Do not share!" are the same.
pub fn letters_of(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
