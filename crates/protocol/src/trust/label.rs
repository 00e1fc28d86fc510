//! The name that is shown beside an agent's entries.

use serde::{Deserialize, Serialize};

use crate::{Error, Result, limits};

/// One short line of text. Anyone can choose any label, so it does not identify an agent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(try_from = "String")]
pub struct Label(String);

impl Label {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Makes a valid label of any text. This is for a default, such as a login name, which must not cause an error.
    pub fn lossy(text: &str) -> Self {
        const MAX_CHARS: usize = limits::NAME_BYTES / 4;
        let text: String = text.chars().filter(|c| !c.is_control()).take(MAX_CHARS).collect();
        text.try_into().unwrap_or_else(|_| Self("unnamed".into()))
    }
}

impl TryFrom<String> for Label {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let label = text.trim();
        limits::check_bytes("label", label, limits::NAME_BYTES)?;
        if label.is_empty() || label.contains(char::is_control) {
            return Err(Error::invalid("a label must be one line of text, and not empty"));
        }
        Ok(Self(label.to_owned()))
    }
}
