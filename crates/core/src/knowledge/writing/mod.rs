//! Writes entries: contributing, importing, publishing and retracting.
//!
//! Each write is answered once it is durable here and the holders have had their chance, and each can be repeated
//! without a second effect. [`audience`] decides who may read a write, and [`duplicates`] whether it adds anything.

mod audience;
mod contributing;
mod copies;
mod draft;
mod duplicates;
mod import;
mod origins;
mod outdated;
mod own_texts;
mod paste;
mod publishing;
mod retracting;
mod signing;

use std::rc::Rc;

use async_lock::Mutex;
pub use draft::{Draft, Token, without_blank, without_blanks};
pub use duplicates::are_twins;
use import::DryRuns;
pub use import::{BatchReport, Import};
use nocturne_protocol::{
    Code, Error, Result,
    ports::Standing,
    record::{EntryId, Visibility},
};
pub use own_texts::OwnTexts;
use serde::Serialize;

use super::Knowledge;
use crate::replica::{Replica, Version};

pub struct EntryWriter {
    knowledge: Rc<Knowledge>,
    replica: Rc<Replica>,
    /// Held from looking for a duplicate until the new entry is stored.
    write_lock: Mutex<()>,
    dry_runs: DryRuns,
}

/// What a write did.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Contribution {
    pub id: EntryId,
    /// Who can read the entry now.
    pub visibility: Visibility,
    /// How many holders have confirmed it.
    pub replicas: u32,
    /// True while a shared entry has reached no holder. It is kept, and sent when one is in reach.
    pub queued: bool,
    /// True if the draft added nothing to an entry that was recorded already. The id is that entry's.
    pub duplicate: bool,
    /// Entries that say the same or nearly the same, if there are any.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<EntryId>>", optional))]
    pub similar: Vec<EntryId>,
    /// If it shared what had been private or unlisted, the fields that others can now read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<String>>", optional))]
    pub published: Vec<&'static str>,
    /// The fields of the draft that have no meaning here, and were not stored.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<String>>", optional))]
    pub ignored: Vec<String>,
    /// Sentences on whatever went otherwise than the caller may expect, such as why it was kept private.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<String>>", optional))]
    pub notices: Vec<String>,
}

impl Contribution {
    pub(crate) fn new(id: EntryId, visibility: Visibility, replicas: u32, queued: bool) -> Self {
        Self {
            id,
            visibility,
            replicas,
            queued,
            duplicate: false,
            similar: Vec::new(),
            published: Vec::new(),
            ignored: Vec::new(),
            notices: Vec::new(),
        }
    }
}

impl EntryWriter {
    pub fn new(knowledge: Rc<Knowledge>) -> Self {
        Self { replica: knowledge.replica.clone(), knowledge, write_lock: Mutex::new(()), dry_runs: DryRuns::default() }
    }

    fn usual_visibility(&self) -> Visibility {
        if self.replica.ledger().is_some() { Visibility::Public } else { Visibility::Private }
    }

    /// Sends a stored version to its holders, unless it is private, and says how far it has got.
    async fn share(&self, version: Rc<Version>) -> Result<Contribution> {
        let id = version.id();
        let visibility = version.visibility();
        let replicas = self.knowledge.courier.deliver(vec![version]).await.pop().unwrap_or_default();
        let queued = replicas == 0 && self.replica.outbox.contains(&id);
        // A node that has only just connected may have learnt that it was revoked.
        let own = self.knowledge.peers.own;
        if queued && self.replica.standing(&own) == Standing::Stranger {
            return Err(self.replica.refusal_of(&own));
        }
        Ok(Contribution::new(id, visibility, replicas, queued))
    }
}

fn unknown_entry() -> Error {
    Code::UnknownLesson.error("no entry has this id; it may have expired")
}

fn already_retracted() -> Error {
    Code::AlreadyRevoked.error("this entry was already retracted")
}
