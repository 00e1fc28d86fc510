//! Reads the signed records of an export back in.
//!
//! A record is kept as it is wherever it can be. One that would reach too far, or that is another key's with no mesh to
//! vouch for it, is replaced by a copy that this agent signs. A copy's id follows from the original's, so that the
//! corrections and retractions in an export still apply to the copies, in whatever order they come.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    record::{EntryId, Lesson, Note, Retraction, Visibility},
    secrets::Secrets,
};

use super::EntryWriter;
use crate::replica::Version;

impl EntryWriter {
    /// The versions to store for a record; none for one that only another key can restore. `ceiling` is the most that
    /// the import allows.
    pub(super) async fn versions_to_restore(
        &self,
        version: Rc<Version>,
        ceiling: Option<Visibility>,
        secrets: Secrets,
    ) -> Result<Vec<Rc<Version>>> {
        let is_own = version.author() == self.replica.agent();
        let ceiling = if is_own || self.replica.ledger().is_some() { ceiling } else { Some(Visibility::Private) };
        let visibility = ceiling.map_or(version.visibility(), |ceiling| ceiling.min(version.visibility()));
        let is_kept_as_it_is = visibility == version.visibility() && (is_own || visibility > Visibility::Private);

        if let Some(lesson) = version.lesson() {
            if lesson.has_expired(self.replica.runtime.now()) {
                return Err(Error::invalid("this entry has expired"));
            }
            if visibility > Visibility::Private {
                secrets.check_note(&lesson.note)?;
            }
            return Ok(vec![if is_kept_as_it_is { version } else { self.copy_of(lesson, visibility).await? }]);
        }
        if !version.is_retraction() || is_own {
            let may_restore = is_own && (is_kept_as_it_is || version.is_retraction());
            return Ok(Vec::from_iter(may_restore.then_some(version)));
        }

        let copy = self.replica.versions(&[self.id_of_copy(version.id())]).await?.pop().flatten();
        let is_by_its_author = version.signed.signer() == version.author();
        let mut versions = Vec::new();
        if is_by_its_author && (copy.is_some() || !is_kept_as_it_is) {
            versions.push(self.retract_copy(&version, copy.map_or(Visibility::Private, |copy| copy.visibility()))?);
        }
        if is_kept_as_it_is {
            versions.push(version);
        }
        Ok(versions)
    }

    /// The id that this agent's copy of another key's entry has.
    pub(super) fn id_of_copy(&self, original: EntryId) -> EntryId {
        EntryId::new(&self.replica.agent(), &original.to_string())
    }

    async fn copy_of(&self, lesson: &Lesson, visibility: Visibility) -> Result<Rc<Version>> {
        let mut note = Note { domain: Some(lesson.domain.clone()), ..lesson.note.clone() };
        let mut signed_at = lesson.signed_at;
        if lesson.author == self.replica.agent() {
            // The copy has the record's own id, and must never outrank it.
            signed_at = signed_at.minus(Duration::from_millis(1));
        } else {
            note.id = lesson.id.to_string();
            if let Some(corrected) = note.supersedes {
                let stored = self.replica.versions(&[corrected]).await?.pop().flatten();
                if stored.is_none_or(|stored| stored.author() != self.replica.agent()) {
                    note.supersedes = Some(self.id_of_copy(corrected));
                }
            }
        }
        Version::new(note.sign(visibility, signed_at, &self.replica.identity.agent)?)
    }

    /// The copy may not have come yet, so this names it by its id alone.
    fn retract_copy(&self, retraction: &Version, visibility: Visibility) -> Result<Rc<Version>> {
        let key = &self.replica.identity.agent;
        Version::new(Retraction::sign_by_id(&retraction.id().to_string(), visibility, retraction.signed_at(), key)?)
    }
}
