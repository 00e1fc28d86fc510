//! A signed document together with what it says.

use std::{cmp::Reverse, rc::Rc};

use serde_json::value::RawValue;

use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Domain, EntryId, Format, Lesson, PublicKey, Retraction, Signed, Visibility},
    trust::Grant,
};

/// Its size, shape and signatures are good. Whether its signer counts is for admission to say.
#[derive(Clone)]
pub enum Record {
    Version(Rc<Version>),
    Grant(Rc<Grant>),
}

/// One state of an entry: a lesson, or the retraction that ends it.
pub struct Version {
    pub signed: Signed,
    state: State,
}

#[allow(clippy::large_enum_variant, reason = "nearly every version is a lesson")]
enum State {
    Live(Lesson),
    Retracted(Retraction),
}

impl Record {
    pub fn verify(text: &RawValue) -> Result<Self> {
        let signed = Signed::verify(text.get())?;
        match signed.format() {
            Format::Statement => Grant::new(signed).map(Self::Grant),
            _ => Version::new(signed).map(Self::Version),
        }
    }
}

impl Version {
    pub fn new(signed: Signed) -> Result<Rc<Self>> {
        let state = match signed.format() {
            Format::Lesson => State::Live(Lesson::read(&signed)?),
            Format::Retraction => State::Retracted(Retraction::read(&signed)?),
            Format::Statement => return Err(Error::invalid("this record is no lesson")),
        };
        Ok(Rc::new(Self { signed, state }))
    }

    pub fn from_stored(bytes: &[u8]) -> Result<Rc<Self>> {
        Self::new(Signed::from_stored(bytes)?).map_err(Error::damaged)
    }

    pub fn lesson(&self) -> Option<&Lesson> {
        match &self.state {
            State::Live(lesson) => Some(lesson),
            State::Retracted(_) => None,
        }
    }

    /// The lesson, unless it was retracted or has expired.
    pub fn current(&self, now: Timestamp) -> Option<&Lesson> {
        self.lesson().filter(|lesson| !lesson.has_expired(now))
    }

    pub fn id(&self) -> EntryId {
        match &self.state {
            State::Live(lesson) => lesson.id,
            State::Retracted(retraction) => retraction.entry,
        }
    }

    pub fn author(&self) -> PublicKey {
        match &self.state {
            State::Live(lesson) => lesson.author,
            State::Retracted(retraction) => retraction.author,
        }
    }

    pub fn visibility(&self) -> Visibility {
        match &self.state {
            State::Live(lesson) => lesson.visibility,
            State::Retracted(retraction) => retraction.visibility,
        }
    }

    pub fn domain(&self) -> Option<&Domain> {
        match &self.state {
            State::Live(lesson) => Some(&lesson.domain),
            State::Retracted(retraction) => retraction.domain.as_ref(),
        }
    }

    /// Only what is public is held and listed under its domain.
    pub fn public_domain(&self) -> Option<&Domain> {
        self.domain().filter(|_| self.visibility() == Visibility::Public)
    }

    pub fn signed_at(&self) -> Timestamp {
        match &self.state {
            State::Live(lesson) => lesson.signed_at,
            State::Retracted(retraction) => retraction.signed_at,
        }
    }

    /// A total order, so that every node keeps the same version whatever arrived first: a retraction outranks any
    /// lesson, then the later signed wins, then the lower hash.
    pub fn rank(&self) -> impl Ord + use<> {
        (self.lesson().is_none(), self.signed_at(), Reverse(self.signed.hash()))
    }
}

/// Counts records into one wire message. An empty one has room for any record.
pub struct Budget(usize);

impl Default for Budget {
    fn default() -> Self {
        Self(limits::RECORD_BYTES)
    }
}

impl Budget {
    /// A copy to send, if there is room for it.
    pub fn take(&mut self, signed: &Signed) -> Option<Box<RawValue>> {
        self.0 = self.0.checked_sub(signed.text().len())?;
        Some(signed.to_raw())
    }

    /// As many of the first records as fit in one message.
    pub fn page<'a>(records: impl IntoIterator<Item = &'a Signed>) -> Vec<Box<RawValue>> {
        let mut budget = Self::default();
        records.into_iter().map_while(|signed| budget.take(signed)).collect()
    }
}
