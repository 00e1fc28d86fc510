//! The one error type. It is sent unchanged to peers and to local clients.

use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with a code for programs and a message for people that gives the cause and the next step.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Failure"))]
#[serde(rename_all = "camelCase")]
#[error("{message}")]
pub struct Error {
    pub code: Code,
    pub message: String,
    /// With `RATE_LIMITED`, how long the caller must wait before a retry can succeed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub retry_after_ms: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "ErrorCode"))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Code {
    InvalidRequest,
    InvalidSignature,
    UntrustedNode,
    UnknownLesson,
    UnknownCapability,
    UnknownContent,
    AlreadyRevoked,
    RateLimited,
    TooLarge,
    SecretFound,
    InviteInvalid,
    Unreachable,
    Timeout,
    Cancelled,
    HandlerFailed,
    StorageFull,
    StorageDamaged,
    StorageFailed,
    FormatTooNew,
    /// A peer runs a release with another wire version.
    UpgradeRequired,
    Closed,
    /// A fault of this software. An unknown code is also read as this one.
    #[serde(other)]
    Internal,
}

impl Code {
    pub fn error(self, message: impl Into<String>) -> Error {
        Error { code: self, message: message.into(), retry_after_ms: None }
    }
}

impl Error {
    pub fn invalid(message: impl Into<String>) -> Self {
        Code::InvalidRequest.error(message)
    }

    pub fn internal(cause: impl std::fmt::Display) -> Self {
        Code::Internal.error(format!("internal error: {cause}"))
    }

    pub fn untrusted(message: impl Into<String>) -> Self {
        Code::UntrustedNode.error(message)
    }

    pub fn rate_limited(cause: &str, wait: std::time::Duration) -> Self {
        let milliseconds = u32::try_from(wait.as_millis()).unwrap_or(u32::MAX);
        let message = format!("{cause}; try again in {} s", milliseconds.div_ceil(1000));
        Self { retry_after_ms: Some(milliseconds), ..Code::RateLimited.error(message) }
    }

    pub fn closed() -> Self {
        Code::Closed.error("the node has stopped; open it again")
    }

    pub fn damaged(cause: impl std::fmt::Display) -> Self {
        Code::StorageDamaged.error(format!(
            "the database is damaged ({cause}). Nothing was changed; restore it from a backup, or use a new home"
        ))
    }

    /// Explains a failure of SQLite, on whichever host it runs, from its result code.
    pub fn from_sqlite(result_code: i32, detail: &str) -> Self {
        const IO_ERROR: i32 = 10;
        const CORRUPT: i32 = 11;
        const FULL: i32 = 13;
        const NOT_A_DATABASE: i32 = 26;
        match result_code & 0xff {
            CORRUPT | NOT_A_DATABASE => Self::damaged(detail),
            // SQLite reports a quota, a file size limit or a failure to grow its shared memory as an I/O error.
            FULL | IO_ERROR if matches!(result_code >> 8, 0 | 3 | 19) => Code::StorageFull.error(format!(
                "the disk is full or refuses writes ({detail}). What was stored is safe; free some space and try again"
            )),
            _ => Code::StorageFailed
                .error(format!("the database failed ({detail}); check the disk and the home folder's permissions")),
        }
    }
}
