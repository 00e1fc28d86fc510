//! Marks in the unknown fields of a draft, such as `confidential: true`, at any depth.

use serde_json::Value;

use super::{
    PrivacyMark,
    fields::{Restriction, restriction_of},
    mark::narrowest,
    mark_in_text,
};
use crate::{Error, Result, record::Visibility, text::is_among};

/// A field that restricts readers, or may do so.
struct RestrictingField {
    restriction: Restriction,
    /// Its name and value, as the user is shown them.
    shown: String,
}

/// Finds a mark in a field that a draft does not know, or in the fields within it. It fails if a field is about readers
/// and its value is unclear, unless another field makes the entry private anyway. An empty or null value says nothing.
pub fn mark_in_field(name: &str, value: &Value) -> Result<Option<PrivacyMark>> {
    let mut fields = Vec::new();
    collect(name, value, &mut fields);
    let mark = narrowest(fields.iter().filter_map(|field| match field.restriction {
        Restriction::AtMost(visibility) => {
            Some(PrivacyMark { visibility, reason: format!("it was given with {:?}", field.shown) })
        }
        Restriction::None | Restriction::Unclear => None,
    }));
    let is_private = mark.as_ref().is_some_and(|mark| mark.visibility == Visibility::Private);
    match fields.iter().find(|field| field.restriction == Restriction::Unclear) {
        Some(RestrictingField { shown, .. }) if !is_private => Err(Error::invalid(format!(
            "{shown:?} seems to say who may read the entry, but is not understood, so nothing was stored; \
             give \"visibility\" in its place: private, unlisted or public"
        ))),
        _ => Ok(mark),
    }
}

fn collect(name: &str, value: &Value, found: &mut Vec<RestrictingField>) {
    match value {
        Value::Null => {}
        Value::Array(items) => {
            for item in items {
                collect(name, item, found);
            }
        }
        Value::Object(fields) => {
            for (inner, value) in fields {
                // In `visibility: {value: "private"}`, the outer name is the one that counts.
                let path = if is_among(inner, "value name") { name.to_owned() } else { format!("{name:.80}.{inner}") };
                collect(&path, value, found);
            }
        }
        // Models often send an object as the text of its JSON.
        Value::String(text) => match serde_json::from_str(text) {
            Ok(object @ Value::Object(_)) => collect(name, &object, found),
            _ => collect_from_text(name, text, found),
        },
        Value::Bool(_) | Value::Number(_) => collect_from_text(name, &value.to_string(), found),
    }
}

fn collect_from_text(name: &str, text: &str, found: &mut Vec<RestrictingField>) {
    let mut add = |restriction: Restriction| {
        if restriction != Restriction::None {
            found.push(RestrictingField { restriction, shown: format!("{name:.60}: {text:.40}") });
        }
    };
    add(restriction_of(name, text));
    // Whatever its name, a field may hold a banner, or settings of its own.
    if let Some(mark) = mark_in_text(text) {
        add(Restriction::AtMost(mark.visibility));
    }
    for setting in text.split([',', ';', '\n']).chain(text.split(' ')) {
        add(restriction_of_setting(setting.trim()));
    }
}

/// Reads `name=value` or `name: value` within a field's text.
fn restriction_of_setting(setting: &str) -> Restriction {
    // `visibility: hidden` is CSS.
    let Some((name, value)) = setting.split_once([':', '=']).filter(|(_, value)| value.trim() != "hidden") else {
        return Restriction::None;
    };
    match restriction_of(name, value) {
        // A sentence such as "Access: use the VPN" is no reason to refuse an entry.
        Restriction::Unclear if setting.contains([' ', ':']) => Restriction::None,
        restriction => restriction,
    }
}
