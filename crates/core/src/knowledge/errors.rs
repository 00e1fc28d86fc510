//! The errors that several operations on an entry give.

use nocturne_protocol::{Code, Error};

pub fn unknown_entry() -> Error {
    Code::UnknownLesson.error("no entry has this id; it may have expired")
}

pub fn already_retracted() -> Error {
    Code::AlreadyRevoked.error("this entry was already retracted")
}
