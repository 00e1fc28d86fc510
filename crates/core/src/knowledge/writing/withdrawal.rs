//! Signs the records that take entries out of force: retractions, and versions that expire sooner.
//!
//! A correction usually replaces an entry by itself. But it cannot if that entry's readers may not learn of it, and it
//! stops doing so when it expires. In those cases the outdated entries are withdrawn, which widens no audience.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    ports::Runtime,
    record::{EntryId, Lesson, Note, PublicKey, Retraction, SecretKey, Visibility},
    trust::Identity,
};

use super::{duplicates::outlasts, permission::require_write_permission};
use crate::{
    knowledge::lookup::EntryLookup,
    peers::Links,
    registry::Services,
    replica::{Batch, Storage, TrustState, Version},
};

/// The records to store together with a correction, and what its author is told about them.
#[derive(Default)]
pub struct Withdrawal {
    pub records: Vec<Rc<Version>>,
    pub notice: Option<String>,
}

/// The entries that a lesson has replaced, directly or through others, as far as this node may retract them.
#[derive(Default)]
pub struct ReplacedEntries {
    /// The latest first.
    pub records: Vec<Rc<Version>>,
    /// If the chain goes on to an entry that this node cannot retract, a notice that names it.
    pub obstacle: Option<String>,
}

pub struct WithdrawalSigner {
    runtime: Runtime,
    identity: Rc<Identity>,
    storage: Rc<Storage>,
    trust: Rc<TrustState>,
    links: Rc<Links>,
    lookup: Rc<EntryLookup>,
}

impl WithdrawalSigner {
    pub fn new(services: &Services, lookup: &Rc<EntryLookup>) -> Self {
        Self {
            runtime: services.runtime.clone(),
            identity: services.identity.clone(),
            storage: services.storage.clone(),
            trust: services.trust.clone(),
            links: services.links.clone(),
            lookup: lookup.clone(),
        }
    }

    /// Signs whatever is needed for `corrected` to stay out of force, which is usually nothing. Fails if the correction
    /// would expire before an entry that this node cannot withdraw.
    pub async fn for_correction(&self, correction: Option<&Lesson>, corrected: Option<&Lesson>) -> Result<Withdrawal> {
        let (Some(correction), Some(corrected)) = (correction, corrected) else { return Ok(Withdrawal::default()) };
        // The result of a task is in force only once others have accepted it, so it withdraws nothing.
        if correction.id == corrected.id || correction.note.task.is_some() || corrected.has_expired(self.runtime.now())
        {
            return Ok(Withdrawal::default());
        }
        if correction.visibility < corrected.visibility || correction.note.supersedes != Some(corrected.id) {
            return self.retract_corrected(correction, corrected).await;
        }
        if outlasts(&corrected.note, &correction.note) {
            return self.expire_corrected(correction, corrected).await;
        }
        Ok(Withdrawal::default())
    }

    /// Signs the retraction of a lesson: with the agent's key for its own, and the operator's for another device's.
    pub async fn sign_retraction(&self, lesson: &Lesson, reason: &str) -> Result<Rc<Version>> {
        let key = self.key_to_retract(&lesson.author).ok_or_else(|| {
            Error::untrusted(
                "only its author can retract an entry, or the author's operator on the device with the operator key",
            )
        })?;
        let retraction = Version::new(Retraction::sign(lesson, reason, self.runtime.now(), &key)?)?;
        // All that the operator key signs is logged, so that a recovery of the key can tell it from a thief's.
        if lesson.author != self.identity.agent.public() {
            let mut batch = Batch::default();
            batch.note_act(retraction.signed.hash());
            self.storage.write(batch).await?;
        }
        Ok(retraction)
    }

    pub async fn retract_as_outdated(&self, records: &[Rc<Version>]) -> Result<Vec<Rc<Version>>> {
        let mut retractions = Vec::new();
        for lesson in records.iter().filter_map(|record| record.lesson()) {
            retractions.push(self.sign_retraction(lesson, "outdated").await?);
        }
        Ok(retractions)
    }

    /// Follows `supersedes` back from a lesson. These entries would be in force again if only the lesson were withdrawn.
    pub async fn find_replaced(&self, lesson: &Lesson) -> Result<ReplacedEntries> {
        self.follow_chain(lesson.note.supersedes, lesson.visibility, HashSet::from_iter([lesson.id])).await
    }

    async fn retract_corrected(&self, correction: &Lesson, corrected: &Lesson) -> Result<Withdrawal> {
        let Lesson { id, visibility, .. } = corrected;
        let cause = if correction.visibility == Visibility::Public {
            "It does not name the entry that it corrects, since the id would let anyone read that one".to_owned()
        } else {
            format!("It is {}, so those who read the entry that it corrects are not led to it", correction.visibility)
        };
        let Some(outdated) = self.withdrawable_chain(corrected).await? else {
            let notice = format!("{cause}. The {visibility} entry {id} still stands; if it is wrong, vote against it.");
            return Ok(Withdrawal { records: Vec::new(), notice: Some(notice) });
        };
        let notice = format!("{cause}. The {visibility} entry {id} was retracted instead.");
        Ok(Withdrawal { records: self.retract_as_outdated(&outdated).await?, notice: Some(notice) })
    }

    async fn expire_corrected(&self, correction: &Lesson, corrected: &Lesson) -> Result<Withdrawal> {
        let id = corrected.id;
        let Some(outdated) = self.withdrawable_chain(corrected).await? else {
            return Err(Error::invalid(format!(
                "ttl: the correction would expire before {id}, which this agent cannot withdraw, so that would be in \
                 force again; leave out ttl, or leave out supersedes; nothing was recorded"
            )));
        };
        // Another device's entry cannot be signed again, so it is retracted at once, and with it all that it replaced.
        let own_count = outdated.iter().take_while(|record| record.author() == self.identity.agent.public()).count();
        let (own, older) = outdated.split_at(own_count);
        let mut records = self.retract_as_outdated(older).await?;
        for lesson in own.iter().filter_map(|record| record.lesson()) {
            if outlasts(&lesson.note, &correction.note) {
                let body = Note { expires_at: correction.note.expires_at, ..lesson.note.clone() };
                let signed_at = lesson.time_of_next_version(self.runtime.now());
                records.push(Version::new(body.sign(lesson.visibility, signed_at, &self.identity.agent)?)?);
            }
        }
        let effect = if own.is_empty() { "was retracted" } else { "now expires with it" };
        let notice = format!("The entry {id} that it corrects {effect}, so that it does not come back.");
        Ok(Withdrawal { records, notice: Some(notice) })
    }

    /// The lesson and all that it has replaced, the latest first. It is `None` unless this node can withdraw all of
    /// them, since withdrawing only some would put an older one back in force.
    async fn withdrawable_chain(&self, lesson: &Lesson) -> Result<Option<Vec<Rc<Version>>>> {
        if lesson.visibility > Visibility::Private && require_write_permission(&self.trust, &self.links).is_err() {
            return Ok(None);
        }
        let chain = self.follow_chain(Some(lesson.id), lesson.visibility, HashSet::default()).await?;
        // The result of a task may have merged other members' entries.
        let has_task_result =
            chain.records.iter().filter_map(|record| record.lesson()).any(|lesson| lesson.note.task.is_some());
        Ok(if chain.obstacle.is_none() && !has_task_result { Some(chain.records) } else { None })
    }

    /// Collects the entry `next`, which a lesson with this visibility corrects, and those before it.
    async fn follow_chain(
        &self,
        mut next: Option<EntryId>,
        mut visibility: Visibility,
        mut visited: HashSet<EntryId>,
    ) -> Result<ReplacedEntries> {
        let mut chain = ReplacedEntries::default();
        while let Some(id) = next
            && visited.insert(id)
        {
            let record = match self.lookup.find_local_first(&id.to_string()).await {
                Ok(Some(record)) => record,
                Ok(None) => break,
                Err(error) if error.code == Code::Unreachable => {
                    chain.obstacle =
                        Some(format!("The entry {id} that it corrected is out of reach, and was not retracted."));
                    break;
                }
                Err(error) => return Err(error),
            };
            // A correction with fewer readers than the entry never replaced it.
            let Some(lesson) = record.lesson().filter(|lesson| lesson.visibility <= visibility) else { break };
            if self.key_to_retract(&lesson.author).is_none() {
                chain.obstacle =
                    Some(format!("The entry {id} that it corrected is not this agent's to retract, so it stands."));
                break;
            }
            next = lesson.note.supersedes;
            visibility = lesson.visibility;
            chain.records.push(record);
        }
        Ok(chain)
    }

    fn key_to_retract(&self, author: &PublicKey) -> Option<SecretKey> {
        if *author == self.identity.agent.public() {
            return Some(self.identity.agent.clone());
        }
        let operator = self.trust.ledger()?.roster.author(author)?.operator;
        if operator == self.identity.document().id() { Some(self.identity.operator().key.clone()) } else { None }
    }
}
