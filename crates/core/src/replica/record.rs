//! Signed documents, each together with its parsed content.

use std::{cmp::Reverse, rc::Rc};

use nocturne_protocol::{
    Error, Result,
    live_message::LiveMessage,
    ports::Timestamp,
    record::{Domain, EntryId, Hash, Lesson, PublicKey, RecordFormat, Retraction, Signed, Visibility},
    review::ReviewRecord,
    trust::Grant,
};
use serde_json::value::RawValue;

/// A document whose size, shape and signatures are good. Admission decides whether its signer is trusted.
#[derive(Clone)]
pub enum VerifiedRecord {
    Stored(Rc<StoredRecord>),
    Grant(Rc<Grant>),
}

impl VerifiedRecord {
    pub fn verify(text: &RawValue) -> Result<Self> {
        let signed = Signed::verify(text.get())?;
        if signed.format() == RecordFormat::Statement
            && !LiveMessage::is_kind_of(&signed)
            && !ReviewRecord::is_kind_of(&signed)
        {
            Grant::new(signed).map(Self::Grant)
        } else {
            StoredRecord::new(signed).map(Self::Stored)
        }
    }

    pub fn grants_among(records: &[Result<Self>]) -> Vec<Rc<Grant>> {
        let grants = records.iter().filter_map(|record| match record {
            Ok(Self::Grant(grant)) => Some(grant.clone()),
            _ => None,
        });
        grants.collect()
    }
}

/// What is stored under an id: a lesson, the retraction that replaces it, a review record or a live message.
pub struct StoredRecord {
    pub signed: Signed,
    content: Content,
}

#[allow(clippy::large_enum_variant, reason = "nearly every record is a lesson")]
enum Content {
    Lesson(Lesson),
    Retraction(Retraction),
    Review(Rc<ReviewRecord>),
    Message(Box<LiveMessage>),
}

impl StoredRecord {
    /// Parses a document, and verifies the further signatures that a tally carries.
    pub fn new(signed: Signed) -> Result<Rc<Self>> {
        let record = Self::parse(signed)?;
        if let Some(review) = record.review() {
            review.check(&record.signed)?;
        }
        Ok(record)
    }

    /// Parses a row of the store. Its signatures were verified when it was admitted.
    pub fn from_stored(bytes: &[u8]) -> Result<Rc<Self>> {
        Self::parse(Signed::from_stored(bytes)?).map_err(Error::damaged)
    }

    fn parse(signed: Signed) -> Result<Rc<Self>> {
        let content = match signed.format() {
            RecordFormat::Lesson => Content::Lesson(Lesson::read(&signed)?),
            RecordFormat::Retraction => Content::Retraction(Retraction::read(&signed)?),
            RecordFormat::Statement if LiveMessage::is_kind_of(&signed) => {
                Content::Message(Box::new(LiveMessage::read(&signed)?))
            }
            RecordFormat::Statement => Content::Review(Rc::new(ReviewRecord::read(&signed)?)),
        };
        Ok(Rc::new(Self { signed, content }))
    }

    pub fn lesson(&self) -> Option<&Lesson> {
        if let Content::Lesson(lesson) = &self.content { Some(lesson) } else { None }
    }

    /// Returns the lesson, unless it has expired.
    pub fn unexpired_lesson(&self, now: Timestamp) -> Option<&Lesson> {
        self.lesson().filter(|lesson| !lesson.has_expired(now))
    }

    pub fn review(&self) -> Option<&Rc<ReviewRecord>> {
        if let Content::Review(review) = &self.content { Some(review) } else { None }
    }

    pub fn message(&self) -> Option<&LiveMessage> {
        if let Content::Message(message) = &self.content { Some(message) } else { None }
    }

    /// Whether it takes back an entry or a room message.
    pub fn is_retraction(&self) -> bool {
        matches!(self.content, Content::Retraction(_)) || self.message().is_some_and(LiveMessage::is_retraction)
    }

    pub fn is_tally(&self) -> bool {
        self.review().is_some_and(|review| review.as_tally().is_some())
    }

    /// Whether it is a tally of votes on putting an operator in quarantine, or on reinstating it.
    pub fn is_quarantine_tally(&self) -> bool {
        self.review().and_then(|review| review.as_tally()?.target.case).is_some()
    }

    /// Whether it is sent and fetched before other records when room is short.
    pub fn has_priority(&self) -> bool {
        self.is_retraction() || self.is_quarantine_tally()
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        match &self.content {
            Content::Lesson(lesson) => lesson.body.expires_at,
            Content::Retraction(_) => None,
            Content::Review(review) => review.expires_at(),
            Content::Message(message) => message.expires_at,
        }
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at().is_some_and(|expiry| expiry <= now)
    }

    /// Returns the entries, operators, tasks and categories that it says something about. An ordinary lesson has none.
    pub fn subjects(&self) -> Vec<Hash> {
        match &self.content {
            Content::Lesson(lesson) => lesson.body.subjects(),
            Content::Retraction(retraction) => retraction.subjects.clone(),
            Content::Review(review) => review.subjects(),
            Content::Message(_) => Vec::new(),
        }
    }

    /// Whether every server holds it. Servers must agree on weights, levels and tasks, so all hold what those follow
    /// from.
    pub fn is_held_by_all(&self) -> bool {
        self.visibility() == Visibility::Public && !self.subjects().is_empty()
            || self.message().is_some_and(LiveMessage::is_held_by_all_servers)
            || self.is_retraction_without_domain()
    }

    /// Whether it is a plain MESH revocation. That does not say where its lesson is held, so it has to go everywhere.
    pub fn is_retraction_without_domain(&self) -> bool {
        self.is_retraction() && self.visibility() == Visibility::Public && self.domain().is_none()
    }

    /// Returns the author of a lesson or of its retraction, and `None` for a review record or a live message.
    ///
    /// An entry is hidden once its author loses trust. The other records are passed on anyway, and judged when read.
    pub fn entry_author(&self) -> Option<PublicKey> {
        match self.content {
            Content::Lesson(_) | Content::Retraction(_) => Some(self.author()),
            Content::Review(_) | Content::Message(_) => None,
        }
    }

    pub fn id(&self) -> EntryId {
        match &self.content {
            Content::Lesson(lesson) => lesson.id,
            Content::Retraction(retraction) => retraction.entry,
            Content::Review(review) => review.slot,
            Content::Message(message) => message.slot,
        }
    }

    pub fn author(&self) -> PublicKey {
        match &self.content {
            Content::Lesson(lesson) => lesson.author,
            Content::Retraction(retraction) => retraction.author,
            Content::Review(review) => review.author,
            Content::Message(message) => message.author,
        }
    }

    pub fn visibility(&self) -> Visibility {
        match &self.content {
            Content::Lesson(lesson) => lesson.visibility,
            Content::Retraction(retraction) => retraction.visibility,
            Content::Review(review) => review.visibility(),
            Content::Message(message) if message.mesh.is_some() => Visibility::Unlisted,
            Content::Message(_) => Visibility::Private,
        }
    }

    pub fn domain(&self) -> Option<&Domain> {
        match &self.content {
            Content::Lesson(lesson) => Some(&lesson.domain),
            Content::Retraction(retraction) => retraction.domain.as_ref(),
            Content::Review(review) => review.as_tally()?.domain.as_ref(),
            Content::Message(_) => None,
        }
    }

    /// Returns the domain of a public record. No other record is held or listed under its domain.
    pub fn public_domain(&self) -> Option<&Domain> {
        if self.visibility() == Visibility::Public { self.domain() } else { None }
    }

    pub fn signed_at(&self) -> Timestamp {
        match &self.content {
            Content::Lesson(lesson) => lesson.signed_at,
            Content::Retraction(retraction) => retraction.signed_at,
            Content::Review(review) => review.published,
            Content::Message(message) => message.id.time(),
        }
    }

    /// Orders the records that have one id, so that every node keeps the same one whichever arrived first. A retraction
    /// outranks any lesson, then the later signed wins, then the lower hash.
    pub fn rank(&self) -> impl Ord + use<> {
        (self.is_retraction(), self.signed_at(), self.message().map(|message| message.id), Reverse(self.signed.hash()))
    }
}
