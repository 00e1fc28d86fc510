//! Passwords that nothing names, but that follow a user's name where someone logs in, in code or in a sentence.

use super::{
    slices::{Match, after, ends_in, last_word, strip_opening_quote, take_while, take_word},
    suffix_filter::SuffixFilter,
    values::{Strength, credential_at, is_hexadecimal},
};
use crate::text::is_among;

/// The names of functions and settings end in these, as `HTTPBasicAuth` does.
const LOGIN_ENDS: &str = "auth authenticate authentication login logon signin creds credential credentials";
const FILTER: SuffixFilter = SuffixFilter::EMPTY.with(LOGIN_ENDS);

/// Returns the password of the login that the word at the start of `text` announces.
pub fn find<'a>(before: &str, text: &'a str) -> Match<'a> {
    let word = take_word(text, "", 64);
    let is_login = FILTER.may_contain(word) && ends_in(word, LOGIN_ENDS)
        || is_among(word, "in into") && is_among(last_word(before), "log logs logged logging sign signed");
    if !is_login {
        return None;
    }
    let rest = after(text, word);
    Some((in_arguments(rest).or_else(|| in_sentence(rest))?, "a user's password"))
}

/// Reads `("user", "password")`, as the arguments of a call or as a pair that is assigned.
fn in_arguments(text: &str) -> Option<&str> {
    let arguments = after(text, take_while(text, 8, |c| " =:\"'".contains(c))).strip_prefix(['(', '['])?;
    let user = take_while(arguments, 128, |c| !",)".contains(c));
    let rest = after(arguments, user).strip_prefix(',')?;
    let rest = after(rest, take_while(rest, 64, char::is_whitespace));
    let (password, quote) = strip_opening_quote(rest.strip_prefix("Some(").unwrap_or(rest));
    // Without quotes it is a variable.
    credential_at(password, Some(quote?), Strength::Mixed)
}

/// Reads `user / password` or `user:password` within the next few words.
fn in_sentence(mut rest: &str) -> Option<&str> {
    const MAX_WORDS: usize = 6;
    let mut previous = "";
    for _ in 0..MAX_WORDS {
        rest = after(rest, take_while(rest, 8, |c| " :`*\"'".contains(c)));
        let user = take_word(rest, "._-@", 64);
        if user.is_empty() || user.ends_with('.') {
            return None;
        }
        rest = after(rest, user);
        let gap = take_while(rest, 8, |c| " :/`*\"'".contains(c));
        // With no spaces it may as well be a path or an image's tag, so a word has to announce it.
        let is_announced = previous.is_empty() || is_among(previous, "as with using is are");
        if gap.contains(" / ") || is_announced && matches!(gap, "/" | ":" | "`/`") {
            // "Sign in with Google / Microsoft365" names no user, so there only a random value counts.
            let is_a_user = previous == "as" || is_among(user, "admin root");
            let strength = if is_a_user { Strength::Complex } else { Strength::Random };
            let password = credential_at(after(rest, gap), None, strength);
            return password.filter(|password| is_a_user || !is_hexadecimal(password));
        }
        previous = user;
    }
    None
}
