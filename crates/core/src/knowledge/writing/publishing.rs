//! Lets more people read one of this agent's entries.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    record::{EntryId, Hash, Lesson, Note, Visibility},
    secrets::Secrets,
};

use super::{Contribution, EntryWriter, already_retracted, outdated::Withdrawal, unknown_entry};
use crate::replica::Version;

impl EntryWriter {
    pub async fn publish(&self, id: &str, visibility: Option<Visibility>, secrets: Secrets) -> Result<Contribution> {
        self.knowledge.require_writer()?;
        let version = self.knowledge.find(id).await?.ok_or_else(unknown_entry)?;
        let lesson = version.lesson().ok_or_else(already_retracted)?;
        if lesson.author != self.replica.agent() {
            return Err(Error::untrusted("only the agent that wrote an entry can publish it"));
        }
        if lesson.has_expired(self.replica.runtime.now()) {
            return Err(unknown_entry());
        }
        let visibility = visibility.unwrap_or(Visibility::Public);
        if visibility < lesson.visibility.max(Visibility::Unlisted) {
            return Err(Error::invalid(
                "publishing can only let more people see an entry; to withdraw one, retract it",
            ));
        }
        if visibility == lesson.visibility {
            return self.share(version).await;
        }
        if visibility == Visibility::Unlisted && self.is_named_in_public(lesson.id) {
            return Err(Error::invalid(
                "a public correction names this entry's id, so anyone could read it; make it public, or leave it private",
            ));
        }

        let hidden_correction = (self.replica.judge().last_successor(lesson.id, &lesson.author, lesson.visibility))
            .filter(|last| last.visibility < visibility)
            .map(|last| last.id);
        if let Some(correction) = hidden_correction {
            return Err(Error::invalid(format!(
                "this entry was corrected by {correction}, which others cannot read; publish that instead"
            )));
        }
        let unlisted = self.unlisted_entry_named_by(lesson).await?.filter(|_| visibility == Visibility::Public);
        let wider = match unlisted {
            Some(_) => {
                self.sign(&Note { supersedes: None, ..lesson.note.clone() }, visibility, Some(lesson), secrets)?
            }
            None => self.republish(&version, lesson, visibility, secrets)?,
        };
        let withdrawal = match (wider.lesson(), unlisted.as_ref().and_then(|version| version.lesson())) {
            (Some(correction), Some(corrected)) => self.withdraw_outdated(correction, corrected).await?,
            _ => Withdrawal::default(),
        };
        let published = wider.lesson().map(|lesson| shown_fields(&lesson.note)).unwrap_or_default();
        self.admit_all(&[std::slice::from_ref(&wider), &withdrawal.records].concat()).await?;
        let shared = self.share(wider).await?;
        if !withdrawal.records.is_empty() {
            self.knowledge.courier.deliver(withdrawal.records).await;
        }
        Ok(Contribution { published, notices: withdrawal.notices, ..shared })
    }

    /// A later version of the same lesson, with more readers.
    pub(super) fn republish(
        &self,
        version: &Version,
        lesson: &Lesson,
        visibility: Visibility,
        secrets: Secrets,
    ) -> Result<Rc<Version>> {
        secrets.check_note(&lesson.note)?;
        let now = self.replica.runtime.now();
        Version::new(lesson.republish(&version.signed, visibility, now, &self.replica.identity.agent)?)
    }

    fn is_named_in_public(&self, id: EntryId) -> bool {
        self.replica.judge().sequels(Hash(id.0), Visibility::Public).next().is_some()
    }

    async fn unlisted_entry_named_by(&self, lesson: &Lesson) -> Result<Option<Rc<Version>>> {
        let Some(corrected) = lesson.note.supersedes else { return Ok(None) };
        let version = self.knowledge.find_nearby(&corrected.to_string()).await?;
        Ok(version.filter(|version| version.visibility() == Visibility::Unlisted))
    }
}

/// The fields of a note that have any of its author's words.
pub(super) fn shown_fields(note: &Note) -> Vec<&'static str> {
    let fields = [
        ("domain", true),
        ("title", note.title.is_some()),
        ("content", true),
        ("tags", !note.tags.is_empty()),
        ("sources", !note.sources.is_empty()),
    ];
    fields.into_iter().filter(|(_, is_set)| *is_set).map(|(name, _)| name).collect()
}
