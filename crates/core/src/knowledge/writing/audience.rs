//! Decides who may read a write. Publishing cannot be undone, so every doubt is settled in favour of fewer readers.

use nocturne_protocol::{privacy::PrivacyMark, record::Visibility};

/// Everything that affects who may read one write.
pub struct AudienceInputs<'a> {
    /// The visibility that the request names.
    pub requested: Option<Visibility>,
    /// The visibility if nothing else applies: public in a mesh, and private outside one.
    pub default: Visibility,
    /// The visibility of the entry that the write corrects.
    pub corrected: Option<Visibility>,
    /// The narrowest visibility among the entries whose text it repeats or quotes.
    pub repeated: Option<Visibility>,
    /// A sign in the draft that it is not for others, such as a "confidential" heading.
    pub mark: Option<&'a PrivacyMark>,
}

#[derive(Debug, PartialEq)]
pub struct Audience {
    pub visibility: Visibility,
    /// Why it is narrower than the request would have made it, in words that follow "because".
    pub reason: Option<String>,
}

impl Audience {
    /// A write is no more visible than what it corrects or repeats, unless the request names a visibility. A privacy
    /// mark narrows it in either case.
    pub fn decide(inputs: &AudienceInputs) -> Self {
        let mut audience = Self { visibility: inputs.requested.unwrap_or(inputs.default), reason: None };
        if inputs.requested.is_none() {
            if let Some(corrected) = inputs.corrected {
                audience.narrow_to(corrected, format!("it corrects an entry that is {corrected}"));
            }
            if let Some(repeated) = inputs.repeated {
                audience.narrow_to(repeated, format!("it repeats an entry that is {repeated}"));
            }
        }
        if let Some(mark) = inputs.mark {
            audience.narrow_to(mark.visibility, mark.reason.clone());
        }
        audience
    }

    fn narrow_to(&mut self, visibility: Visibility, reason: String) {
        if visibility < self.visibility {
            *self = Self { visibility, reason: Some(reason) };
        }
    }
}

#[cfg(test)]
mod tests {
    use nocturne_protocol::record::Visibility::{Private, Public, Unlisted};

    use super::*;

    #[test]
    fn only_a_named_visibility_is_wider_than_what_is_corrected_or_repeated_and_nothing_is_wider_than_a_mark() {
        let choices = [None, Some(Private), Some(Unlisted), Some(Public)];
        // Each pair of bits picks the choice for one input, so this covers every combination.
        for case in 0..4_usize.pow(4) {
            let [requested, corrected, repeated, marked] = [0, 2, 4, 6].map(|shift| choices[case >> shift & 3]);
            let mark = marked.map(|visibility| PrivacyMark { visibility, reason: "it says so".into() });
            let inputs = AudienceInputs { requested, default: Public, corrected, repeated, mark: mark.as_ref() };
            let audience = Audience::decide(&inputs);

            let inherited = corrected.unwrap_or(Public).min(repeated.unwrap_or(Public));
            assert_eq!(audience.visibility, requested.unwrap_or(inherited).min(marked.unwrap_or(Public)));
            assert_eq!(audience.reason.is_some(), audience.visibility < requested.unwrap_or(Public));
        }
    }
}
