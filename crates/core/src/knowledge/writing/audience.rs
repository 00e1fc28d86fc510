//! Decides who may read a write. Publishing cannot be undone, so every doubt is settled in favour of fewer readers.

use nocturne_protocol::{privacy::Mark, record::Visibility};

/// All that bears on who may read one write.
pub struct Circumstances<'a> {
    /// What the request asks for.
    pub asked: Option<Visibility>,
    /// What a write gets when nothing else has a say: public in a mesh, and private outside one.
    pub usual: Visibility,
    /// The visibility of the entry that it corrects.
    pub corrected: Option<Visibility>,
    /// The narrowest visibility among the entries whose text it repeats or quotes.
    pub repeated: Option<Visibility>,
    pub mark: Option<&'a Mark>,
}

#[derive(Debug, PartialEq)]
pub struct Audience {
    pub visibility: Visibility,
    /// Why it is narrower than the request would have made it, in words that follow "because".
    pub reason: Option<String>,
}

/// A write inherits from what it corrects or repeats, unless the request names a visibility. A mark narrows either.
pub fn audience(circumstances: &Circumstances) -> Audience {
    let mut audience = Audience { visibility: circumstances.asked.unwrap_or(circumstances.usual), reason: None };
    let mut narrow = |limit: Visibility, reason: &dyn Fn() -> String| {
        if limit < audience.visibility {
            audience = Audience { visibility: limit, reason: Some(reason()) };
        }
    };
    if circumstances.asked.is_none() {
        if let Some(corrected) = circumstances.corrected {
            narrow(corrected, &|| format!("it corrects an entry that is {corrected}"));
        }
        if let Some(repeated) = circumstances.repeated {
            narrow(repeated, &|| format!("it repeats an entry that is {repeated}"));
        }
    }
    if let Some(mark) = circumstances.mark {
        narrow(mark.visibility, &|| mark.reason.clone());
    }
    audience
}

#[cfg(test)]
mod tests {
    use super::*;
    use nocturne_protocol::record::Visibility::{Private, Public, Unlisted};

    #[test]
    fn only_a_named_visibility_is_wider_than_what_is_corrected_or_repeated_and_nothing_is_wider_than_a_mark() {
        let choices = [None, Some(Private), Some(Unlisted), Some(Public)];
        for case in 0..4_usize.pow(4) {
            let [asked, corrected, repeated, marked] = [0, 2, 4, 6].map(|shift| choices[case >> shift & 3]);
            let mark = marked.map(|visibility| Mark { visibility, reason: "it says so".into() });
            let decided = audience(&Circumstances { asked, usual: Public, corrected, repeated, mark: mark.as_ref() });

            let inherited = [corrected, repeated].into_iter().flatten().min().unwrap_or(Public);
            assert_eq!(decided.visibility, asked.unwrap_or(inherited).min(marked.unwrap_or(Public)));
            assert_eq!(decided.reason.is_some(), decided.visibility < asked.unwrap_or(Public));
        }
    }
}
