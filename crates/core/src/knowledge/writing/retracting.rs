//! Withdraws an entry, together with the earlier versions that it had replaced.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    record::{EntryId, Lesson, PublicKey, Retraction, SecretKey, Visibility},
};

use super::{Contribution, EntryWriter, already_retracted, unknown_entry};
use crate::replica::{Batch, Version};

impl EntryWriter {
    /// With `repeat`, an earlier try of this same request may have done it.
    pub async fn retract(&self, id: &str, reason: &str, repeat: bool) -> Result<Contribution> {
        let version = self.knowledge.find(id).await?.ok_or_else(unknown_entry)?;
        let Some(lesson) = version.lesson() else {
            let is_unfinished = repeat || self.replica.outbox.contains(&version.id());
            return if is_unfinished { self.share(version).await } else { Err(already_retracted()) };
        };
        let retraction = self.sign_retraction(lesson, reason).await?;
        let (earlier, mut notices) =
            self.earlier_versions(Some(lesson.id), lesson.note.supersedes, lesson.visibility).await?;
        // The reason is about the last version, and may be for more readers than an earlier one had.
        let retractions = self.retract_all(&earlier).await?;
        if let Some(latest) = earlier.first() {
            let more = if earlier.len() > 1 { format!(" and {} more", earlier.len() - 1) } else { String::new() };
            notices.insert(0, format!("Its earlier versions were retracted with it: {}{more}.", latest.id()));
        }

        self.admit_all(&[retractions.as_slice(), std::slice::from_ref(&retraction)].concat()).await?;
        // The earlier ones go first, so that no reader sees one of them come back.
        self.knowledge.courier.deliver(retractions).await;
        Ok(Contribution { notices, ..self.share(retraction).await? })
    }

    pub(super) async fn retract_all(&self, outdated: &[Rc<Version>]) -> Result<Vec<Rc<Version>>> {
        let mut retractions = Vec::new();
        for lesson in outdated.iter().filter_map(|version| version.lesson()) {
            retractions.push(self.sign_retraction(lesson, "outdated").await?);
        }
        Ok(retractions)
    }

    /// The chain of entries that this one has replaced, the latest first, as far as this node may retract them. They
    /// were found to be wrong, and would otherwise be in force again. A notice names the first that has to stay.
    pub(super) async fn earlier_versions(
        &self,
        last: Option<EntryId>,
        mut next: Option<EntryId>,
        mut reach: Visibility,
    ) -> Result<(Vec<Rc<Version>>, Vec<String>)> {
        let mut versions: Vec<Rc<Version>> = Vec::new();
        let mut seen = HashSet::from_iter(last);
        while let Some(id) = next.filter(|id| seen.insert(*id)) {
            let version = match self.knowledge.find_nearby(&id.to_string()).await {
                Err(error) if error.code == Code::Unreachable => {
                    let notice = format!("The entry {id} that it corrected is out of reach, and was not retracted.");
                    return Ok((versions, vec![notice]));
                }
                found => found?,
            };
            // A correction with fewer readers than the entry never took its place.
            let Some(lesson) = version.as_ref().and_then(|version| version.lesson()) else { break };
            if lesson.visibility > reach {
                break;
            }
            if self.key_to_retract(&lesson.author).is_none() {
                let notice = format!("The entry {id} that it corrected is not this agent's to retract, so it stands.");
                return Ok((versions, vec![notice]));
            }
            next = lesson.note.supersedes;
            reach = lesson.visibility;
            versions.extend(version);
        }
        Ok((versions, Vec::new()))
    }

    async fn sign_retraction(&self, lesson: &Lesson, reason: &str) -> Result<Rc<Version>> {
        let key = self.key_to_retract(&lesson.author).ok_or_else(|| {
            Error::untrusted(
                "only its author can retract an entry, or the author's operator on the device with the operator key",
            )
        })?;
        let retraction = Version::new(Retraction::sign(lesson, reason, self.replica.runtime.now(), &key)?)?;
        if lesson.author != self.replica.agent() {
            let mut batch = Batch::default();
            batch.note_act(retraction.signed.hash());
            self.replica.storage.write(batch).await?;
        }
        Ok(retraction)
    }

    /// The agent's key for its own entries, and the operator's for those of the operator's other devices.
    fn key_to_retract(&self, author: &PublicKey) -> Option<SecretKey> {
        let identity = &self.replica.identity;
        if *author == self.replica.agent() {
            return Some(identity.agent.clone());
        }
        let operator = self.replica.ledger()?.roster.author(author)?.operator;
        (operator == identity.document().id()).then(|| identity.operator().key.clone())
    }
}
