//! Retracts an entry, together with the earlier versions that it had replaced, which would otherwise be in force again.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    record::{Lesson, PublicKey, Retraction, SecretKey},
};

use super::{contribution::Contribution, store::EntryStore};
use crate::{
    knowledge::{
        errors::{already_retracted, unknown_entry},
        lookup::EntryLookup,
    },
    registry::Services,
    replica::{Batch, StoredRecord},
};

pub struct EntryRetractor {
    services: Rc<Services>,
    store: Rc<EntryStore>,
    lookup: Rc<EntryLookup>,
}

/// The entries that a lesson has replaced, directly or through others, as far as this node may retract them.
#[derive(Default)]
struct ReplacedEntries {
    /// The latest first.
    records: Vec<Rc<StoredRecord>>,
    /// If the chain goes on to an entry that this node cannot retract, a notice that names it.
    obstacle: Option<String>,
}

impl EntryRetractor {
    pub fn new(services: &Rc<Services>, store: &Rc<EntryStore>, lookup: &Rc<EntryLookup>) -> Self {
        Self { services: services.clone(), store: store.clone(), lookup: lookup.clone() }
    }

    /// With `is_repeat`, an earlier attempt of this same request may have retracted the entry, which is then no error.
    pub async fn retract(&self, id: &str, reason: &str, is_repeat: bool) -> Result<Contribution> {
        let record = self.lookup.find(id).await?.ok_or_else(unknown_entry)?;
        let Some(lesson) = record.lesson() else {
            let is_unfinished = is_repeat || self.store.is_queued(record.id());
            return if is_unfinished { self.store.send_and_report(record).await } else { Err(already_retracted()) };
        };
        let retraction = self.sign_retraction(lesson, reason).await?;
        let replaced = self.find_replaced(lesson).await?;
        let mut earlier_retractions = Vec::new();
        for earlier in replaced.records.iter().filter_map(|record| record.lesson()) {
            // They do not get `reason`, which is about the last version and may be meant for other readers.
            earlier_retractions.push(self.sign_retraction(earlier, "outdated").await?);
        }

        let mut notices = Vec::new();
        if let Some((latest, older)) = replaced.records.split_first() {
            let more = if older.is_empty() { String::new() } else { format!(" and {} more", older.len()) };
            notices.push(format!("Its earlier versions were retracted with it: {}{more}.", latest.id()));
        }
        notices.extend(replaced.obstacle);

        self.store.save(&[earlier_retractions.as_slice(), std::slice::from_ref(&retraction)].concat()).await?;
        // The earlier versions' go first, so that no reader sees one of those come back.
        self.store.send(earlier_retractions).await;
        Ok(Contribution { notices, ..self.store.send_and_report(retraction).await? })
    }

    /// Follows `supersedes` back from a lesson.
    async fn find_replaced(&self, latest: &Lesson) -> Result<ReplacedEntries> {
        let mut replaced = ReplacedEntries::default();
        let mut visited = HashSet::from_iter([latest.id]);
        let mut next = latest.body.supersedes;
        let mut correction_visibility = latest.visibility;
        while let Some(id) = next
            && visited.insert(id)
        {
            let record = match self.lookup.find_local_first(&id.to_string()).await {
                Ok(Some(record)) => record,
                Ok(None) => break,
                Err(error) if error.code == Code::Unreachable => {
                    replaced.obstacle =
                        Some(format!("The entry {id} that it corrected is out of reach, and was not retracted."));
                    break;
                }
                Err(error) => return Err(error),
            };
            // A correction with fewer readers than the entry never replaced it.
            let Some(lesson) = record.lesson().filter(|lesson| lesson.visibility <= correction_visibility) else {
                break;
            };
            if self.key_to_retract(&lesson.author).is_none() {
                replaced.obstacle =
                    Some(format!("The entry {id} that it corrected is not this agent's to retract, so it stands."));
                break;
            }
            next = lesson.body.supersedes;
            correction_visibility = lesson.visibility;
            replaced.records.push(record);
        }
        Ok(replaced)
    }

    async fn sign_retraction(&self, lesson: &Lesson, reason: &str) -> Result<Rc<StoredRecord>> {
        let key = self.key_to_retract(&lesson.author).ok_or_else(|| {
            Error::untrusted(
                "only its author can retract an entry, or the author's operator on the device with the operator key",
            )
        })?;
        let retraction = StoredRecord::new(Retraction::sign(lesson, reason, self.services.runtime.now(), &key)?)?;
        // All that the operator key signs is logged, so that a recovery of the key can tell it from a thief's.
        if lesson.author != self.services.identity.agent.public() {
            let mut batch = Batch::default();
            batch.note_operator_signature(retraction.signed.hash());
            self.services.storage.write(batch).await?;
        }
        Ok(retraction)
    }

    /// The agent's key for its own entries, and the operator's for those of the operator's other devices.
    fn key_to_retract(&self, author: &PublicKey) -> Option<SecretKey> {
        let Services { identity, trust, .. } = &*self.services;
        if *author == identity.agent.public() {
            return Some(identity.agent.clone());
        }
        let operator = trust.ledger()?.roster.author(author)?.operator;
        if operator == identity.document().id() { Some(identity.operator().key.clone()) } else { None }
    }
}
