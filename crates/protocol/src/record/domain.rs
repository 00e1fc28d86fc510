//! A domain is the subject under which an entry is filed, such as `go/concurrency`.

use serde::{Deserialize, Serialize};

use crate::{Error, Result, limits, text::is_invisible};

/// A normalised domain: lower case, with single slashes between its parts and hyphens in place of spaces.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(try_from = "String")]
pub struct Domain(String);

impl Domain {
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.replace(is_invisible, "");
        let parts = text.split(['/', '\\']).map(|part| part.split_whitespace().collect::<Vec<_>>().join("-"));
        let domain = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join("/").to_lowercase();
        limits::check_bytes("domain", &domain, limits::NAME_BYTES)?;
        if domain.is_empty() || domain.contains(char::is_control) {
            return Err(Error::invalid("domain must name a subject, such as \"git\" or \"go/concurrency\""));
        }
        Ok(Self(domain))
    }

    /// The domain of an entry that names none.
    pub fn general() -> Self {
        Self("general".into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Returns the first part: `go` for `go/concurrency`.
    pub fn top_level(&self) -> &str {
        self.0.split('/').next().unwrap_or_default()
    }

    /// Returns the first part as a domain of its own.
    pub fn root(&self) -> Self {
        Self(self.top_level().into())
    }

    /// Whether `domain` is this one or below it. `go` includes `go/concurrency`, but not `golang`.
    pub fn includes(&self, domain: &str) -> bool {
        domain.strip_prefix(&self.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

impl TryFrom<String> for Domain {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        Self::parse(&text)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn case_spaces_and_stray_slashes_do_not_matter() {
        assert_eq!(Domain::parse(" /Go // Error  Handling/ ").unwrap().as_str(), "go/error-handling");
        assert_eq!(Domain::parse("\u{feff}go\\maps\\").unwrap().as_str(), "go/maps");
        assert!(Domain::parse(" / ").is_err());
    }

    #[test]
    fn a_domain_includes_those_below_it() {
        let go = Domain::parse("go").unwrap();
        assert_eq!(["go", "go/maps", "golang", "g"].map(|other| go.includes(other)), [true, true, false, false]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn parsing_a_parsed_domain_changes_nothing(text in "(\\PC|[ /]){0,30}") {
            if let Ok(domain) = Domain::parse(&text) {
                prop_assert_eq!(Domain::parse(domain.as_str()), Ok(domain));
            }
        }
    }
}
