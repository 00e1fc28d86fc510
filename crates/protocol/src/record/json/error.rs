//! The error of parsing JSON, which names the field at fault.

use std::fmt;

use serde::de;

use crate::Error;

/// An error may quote the input, so its path and its cause are each cut to this many characters.
const MAX_CHARS: usize = 300;

/// It is boxed so that each `Result` in the derived code stays small.
#[derive(Debug)]
pub struct ParseError(Box<Details>);

#[derive(Debug)]
struct Details {
    /// Where the value is, as in `.tags[2]`.
    path: String,
    cause: String,
}

impl ParseError {
    /// Puts a segment in front of the path, as the error is passed up from a value to its parent.
    pub fn under(mut self, segment: fmt::Arguments) -> Self {
        self.0.path.insert_str(0, &segment.to_string());
        self
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = &self.0.cause;
        match self.0.path.trim_start_matches('.') {
            "" => write!(f, "{cause:.MAX_CHARS$}"),
            path => write!(f, "{path:.MAX_CHARS$}: {cause:.MAX_CHARS$}"),
        }
    }
}

impl std::error::Error for ParseError {}

impl de::Error for ParseError {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self(Box::new(Details { path: String::new(), cause: cause.to_string() }))
    }
}

impl From<serde_json::Error> for ParseError {
    fn from(error: serde_json::Error) -> Self {
        let prefix = if error.is_data() { "" } else { "not valid JSON: " };
        let message = error.to_string();
        // A line and a column would point into a message that the user never saw.
        let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
        de::Error::custom(format_args!("{prefix}{cause}"))
    }
}

impl From<ParseError> for Error {
    fn from(error: ParseError) -> Self {
        Self::invalid(error.to_string())
    }
}
