//! Applies every rule for marks within a text.

use super::{PrivacyMark, banners, inline, mark::narrowest, parameters, properties, prose};

/// Finds a mark in an entry's content or title, outside its code. Of several it returns the narrowest.
pub fn mark_in_text(text: &str) -> Option<PrivacyMark> {
    let prose = prose::without_code(text);
    let rules = [parameters::find, properties::find, inline::find, banners::find];
    narrowest(rules.iter().filter_map(|rule| rule(&prose)))
}
