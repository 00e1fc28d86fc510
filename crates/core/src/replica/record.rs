//! A signed document together with what it says.

use std::{cmp::Reverse, rc::Rc};

use nocturne_protocol::{
    Error, Result, limits,
    notice::Notice,
    ports::Timestamp,
    record::{Domain, EntryId, Format, Hash, Lesson, PublicKey, Retraction, Signed, Visibility},
    review::Remark,
    trust::Grant,
};
use serde_json::value::RawValue;

/// Its size, shape and signatures are good. Whether its signer counts is for admission to say.
#[derive(Clone)]
// RENAME: VerifiedRecord
pub enum Record {
    // RENAME: Stored
    Version(Rc<Version>),
    Grant(Rc<Grant>),
}

/// What is stored under an id: a lesson, the retraction that ends it, a remark or a notice.
// RENAME: StoredRecord
pub struct Version {
    pub signed: Signed,
    state: State,
}

#[allow(clippy::large_enum_variant, reason = "nearly every version is a lesson")]
enum State {
    Live(Lesson),
    Retracted(Retraction),
    Remark(Rc<Remark>),
    Notice(Box<Notice>),
}

impl Record {
    pub fn verify(text: &RawValue) -> Result<Self> {
        let signed = Signed::verify(text.get())?;
        match signed.format() {
            Format::Statement if !Notice::is_one(&signed) && !Remark::is_one(&signed) => {
                Grant::new(signed).map(Self::Grant)
            }
            _ => Version::new(signed).map(Self::Version),
        }
    }
}

impl Version {
    pub fn new(signed: Signed) -> Result<Rc<Self>> {
        let version = Self::read(signed)?;
        version.remark().map_or(Ok(()), |remark| remark.check(&version.signed)).map(|()| version)
    }

    fn read(signed: Signed) -> Result<Rc<Self>> {
        let state = match signed.format() {
            Format::Lesson => State::Live(Lesson::read(&signed)?),
            Format::Retraction => State::Retracted(Retraction::read(&signed)?),
            Format::Statement if Notice::is_one(&signed) => State::Notice(Box::new(Notice::read(&signed)?)),
            Format::Statement => State::Remark(Rc::new(Remark::read(&signed)?)),
        };
        Ok(Rc::new(Self { signed, state }))
    }

    pub fn from_stored(bytes: &[u8]) -> Result<Rc<Self>> {
        Self::read(Signed::from_stored(bytes)?).map_err(Error::damaged)
    }

    pub fn lesson(&self) -> Option<&Lesson> {
        if let State::Live(lesson) = &self.state { Some(lesson) } else { None }
    }

    // RENAME: review
    pub fn remark(&self) -> Option<&Rc<Remark>> {
        if let State::Remark(remark) = &self.state { Some(remark) } else { None }
    }

    // RENAME: message
    pub fn notice(&self) -> Option<&Notice> {
        if let State::Notice(notice) = &self.state { Some(notice) } else { None }
    }

    /// Whether it takes back an entry or a room message.
    pub fn is_retraction(&self) -> bool {
        matches!(self.state, State::Retracted(_)) || self.notice().is_some_and(Notice::is_retraction)
    }

    /// Whether it is sent and fetched before other records when room is short.
    pub fn is_urgent(&self) -> bool {
        self.is_retraction() || self.remark().and_then(|it| it.as_tally()?.motion.case).is_some()
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        match &self.state {
            State::Live(lesson) => lesson.note.expires_at,
            State::Retracted(_) => None,
            State::Remark(remark) => remark.expires_at(),
            State::Notice(notice) => notice.expires_at,
        }
    }

    pub fn is_tally(&self) -> bool {
        self.remark().is_some_and(|remark| remark.as_tally().is_some())
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at().is_some_and(|expiry| expiry <= now)
    }

    /// The entries, operators, tasks and topics that it says something about. An ordinary lesson has none.
    pub fn subjects(&self) -> Vec<Hash> {
        match &self.state {
            State::Live(lesson) => lesson.note.subjects(),
            State::Retracted(retraction) => retraction.subjects.clone(),
            State::Remark(remark) => remark.subjects(),
            State::Notice(_) => Vec::new(),
        }
    }

    /// Holders must agree on weights, levels and tasks, so what those follow from is held by every server.
    pub fn is_for_all(&self) -> bool {
        self.visibility() == Visibility::Public && !self.subjects().is_empty()
            || self.notice().is_some_and(Notice::is_for_all)
            || self.is_unplaced()
    }

    /// A plain MESH revocation does not say where its lesson went, so it has to go everywhere.
    pub fn is_unplaced(&self) -> bool {
        self.is_retraction() && self.visibility() == Visibility::Public && self.domain().is_none()
    }

    /// The author whose loss of trust hides it. A remark or a notice is kept in any case, and judged when it is read.
    // RENAME: entry_author
    pub fn writer(&self) -> Option<PublicKey> {
        matches!(self.state, State::Live(_) | State::Retracted(_)).then(|| self.author())
    }

    /// The lesson, unless it was retracted or has expired.
    pub fn current(&self, now: Timestamp) -> Option<&Lesson> {
        self.lesson().filter(|lesson| !lesson.has_expired(now))
    }

    pub fn id(&self) -> EntryId {
        match &self.state {
            State::Live(lesson) => lesson.id,
            State::Retracted(retraction) => retraction.entry,
            State::Remark(remark) => remark.slot,
            State::Notice(notice) => notice.slot,
        }
    }

    pub fn author(&self) -> PublicKey {
        match &self.state {
            State::Live(lesson) => lesson.author,
            State::Retracted(retraction) => retraction.author,
            State::Remark(remark) => remark.author,
            State::Notice(notice) => notice.author,
        }
    }

    pub fn visibility(&self) -> Visibility {
        match &self.state {
            State::Live(lesson) => lesson.visibility,
            State::Retracted(retraction) => retraction.visibility,
            State::Remark(remark) => remark.visibility(),
            State::Notice(notice) => notice.mesh.map_or(Visibility::Private, |_| Visibility::Unlisted),
        }
    }

    pub fn domain(&self) -> Option<&Domain> {
        match &self.state {
            State::Live(lesson) => Some(&lesson.domain),
            State::Retracted(retraction) => retraction.domain.as_ref(),
            State::Remark(remark) => remark.as_tally()?.domain.as_ref(),
            State::Notice(_) => None,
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
            State::Remark(remark) => remark.published,
            State::Notice(notice) => notice.id.time(),
        }
    }

    /// A total order, so that every node keeps the same version whatever arrived first: a retraction outranks any
    /// lesson, then the later signed wins, then the lower hash.
    pub fn rank(&self) -> impl Ord + use<> {
        (self.is_retraction(), self.signed_at(), self.notice().map(|notice| notice.id), Reverse(self.signed.hash()))
    }
}

/// Counts records into one wire message. An empty one has room for any record.
// RENAME: MessageBudget
pub struct Budget(usize);

impl Default for Budget {
    fn default() -> Self {
        Self(limits::RECORD_BYTES)
    }
}

impl Budget {
    /// For a message that has so many bytes of something else.
    pub fn less(bytes: usize) -> Self {
        Self(limits::RECORD_BYTES.saturating_sub(bytes))
    }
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
