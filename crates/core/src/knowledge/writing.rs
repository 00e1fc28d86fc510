//! Contributing, publishing and retracting. Each is answered once it is durable here and the holders have had their
//! chance, and each can be repeated without a second effect.

use std::{collections::HashMap, rc::Rc};

use serde::Serialize;

use super::{Draft, Knowledge, Token, duplicates};
use crate::{
    Code, Error, Result,
    record::{EntryId, Hash, Lesson, Note, Retraction, Visibility},
    replica::{Batch, Record, Source, Version},
    trust::Role,
};

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Contribution {
    pub id: EntryId,
    pub visibility: Visibility,
    /// How many holders have confirmed it.
    pub replicas: u32,
    /// True while a shared entry has reached no holder. It is kept, and sent when one is in reach.
    pub queued: bool,
    /// True if this agent had recorded the same already. The id is that entry's.
    pub duplicate: bool,
}

/// A note to sign, and the visibility that was asked for, if any.
pub(super) type Prepared = (Note, Option<Visibility>);

/// What to do with a note that this agent has recorded and retracted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Retracted {
    WriteAgain,
    /// Repeating an import must not bring back what was withdrawn since.
    Skip,
}

/// The version that stands for a note.
pub(super) struct Written {
    pub version: Rc<Version>,
    pub duplicate: bool,
    /// Whether it was signed just now.
    pub fresh: bool,
}

impl Knowledge {
    pub async fn contribute(&self, draft: Draft, token: Token) -> Result<Contribution> {
        let written = self.write(vec![self.prepare(draft, token, 0)], Retracted::WriteAgain).await?.pop();
        let written = written.ok_or_else(|| Error::internal("a note got no verdict"))??;
        Ok(Contribution { duplicate: written.duplicate, ..self.share(written.version).await })
    }

    pub async fn publish(&self, id: &str) -> Result<Contribution> {
        self.require_writer()?;
        let version = self.find(id).await?.ok_or_else(unknown)?;
        let lesson = version.lesson().ok_or_else(retracted)?;
        if lesson.author != self.replica.agent() {
            return Err(Code::UntrustedNode.error("only the agent that wrote an entry can publish it"));
        }
        if lesson.has_expired(self.replica.runtime.now()) {
            return Err(unknown());
        }
        let public = self.widen(&version, lesson, Visibility::Public)?.unwrap_or(version.clone());
        self.replica.admit_own(Record::Version(public.clone())).await?;
        Ok(self.share(public).await)
    }

    /// With `repeat`, an earlier try of this same request may have done it.
    pub async fn retract(&self, id: &str, reason: &str, repeat: bool) -> Result<Contribution> {
        let version = self.find(id).await?.ok_or_else(unknown)?;
        let Some(lesson) = version.lesson() else {
            return if repeat { Ok(self.share(version).await) } else { Err(retracted()) };
        };
        let identity = &self.replica.identity;
        let operator = self.replica.ledger().and_then(|ledger| Some(ledger.roster.author(&lesson.author)?.operator));
        let key = &if lesson.author == self.replica.agent() {
            identity.agent.clone()
        } else if operator == Some(identity.document().id()) {
            identity.operator().key.clone()
        } else {
            return Err(Code::UntrustedNode.error(
                "only its author can retract an entry, or the author's operator on the device with the operator key",
            ));
        };
        let retraction = Version::new(Retraction::sign(lesson, reason, self.replica.runtime.now(), key)?)?;
        if lesson.author != self.replica.agent() {
            let mut batch = Batch::default();
            batch.note_act(retraction.signed.hash());
            self.replica.storage.write(batch).await?;
        }
        self.replica.admit_own(Record::Version(retraction.clone())).await?;
        Ok(self.share(retraction).await)
    }

    pub(super) fn prepare(&self, draft: Draft, token: Token, index: usize) -> Result<Prepared> {
        let visibility = draft.visibility;
        if visibility.map_or(self.replica.ledger().is_some(), |visibility| visibility > Visibility::Private) {
            self.require_writer()?;
        }
        Ok((draft.into_note(token, index, self.replica.runtime.now())?, visibility))
    }

    pub fn require_writer(&self) -> Result<()> {
        let (ledger, agent) = (self.replica.require_ledger()?, self.replica.agent());
        // A client's knowledge of a quarantine may be stale, so it leaves that to the servers.
        match ledger.roster.agent(&agent).filter(|_| !(self.peers.holds() && self.replica.is_in_quarantine(&agent))) {
            Some(agent) if agent.can(Role::Write) => Ok(()),
            Some(_) => Err(Error::untrusted("this server was provisioned to hold entries, and not to write any")),
            None => Err(self.replica.refusal_of(&self.peers.own)),
        }
    }

    /// Signs and stores, in one batch, those of the notes that this agent has not recorded yet.
    pub(super) async fn write(
        &self,
        notes: Vec<Result<Prepared>>,
        retracted: Retracted,
    ) -> Result<Vec<Result<Written>>> {
        let _turn = self.writing.lock().await;
        let fingerprints: Vec<Hash> = notes.iter().flatten().map(|(note, _)| duplicates::fingerprint(note)).collect();
        let stored = fingerprints.iter().zip(duplicates::find(&self.replica, &fingerprints).await?);
        let mut earlier: HashMap<Hash, Rc<Version>> =
            stored.filter_map(|(hash, found)| Some((*hash, found?))).collect();

        let mut fingerprints = fingerprints.into_iter();
        let mut sign = |(note, visibility): Prepared| {
            let fingerprint = fingerprints.next().ok_or_else(|| Error::internal("a note has no fingerprint"))?;
            let written = match earlier.get(&fingerprint) {
                Some(version) if version.lesson().is_none() && retracted == Retracted::Skip => {
                    Written { version: version.clone(), duplicate: true, fresh: false }
                }
                earlier => self.sign(&note, visibility, earlier)?,
            };
            earlier.insert(fingerprint, written.version.clone());
            Ok(written)
        };
        let written: Vec<Result<Written>> = notes.into_iter().map(|note| note.and_then(&mut sign)).collect();
        let fresh = written.iter().flatten().filter(|written| written.fresh);
        let verdicts =
            self.replica.admit(fresh.map(|it| Ok(Record::Version(it.version.clone()))).collect(), Source::Local);
        verdicts.await?.into_iter().try_for_each(|verdict| verdict.map(drop))?;
        Ok(written)
    }

    fn sign(&self, note: &Note, visibility: Option<Visibility>, earlier: Option<&Rc<Version>>) -> Result<Written> {
        let now = self.replica.runtime.now();
        // One that expires stands in only while it has half of the life that is now asked for.
        let lasts = |end| note.expires_at.is_some_and(|asked| now.until(end) * 2 >= now.until(asked));
        let stands_in = |lesson: &&Lesson| lesson.note.id == note.id || lesson.note.expires_at.is_none_or(lasts);
        let Some((version, lesson)) = earlier.and_then(|it| Some((it, it.current(now).filter(stands_in)?))) else {
            let usual = self.replica.ledger().map_or(Visibility::Private, |_| Visibility::Public);
            let version = Version::new(note.sign(visibility.unwrap_or(usual), now, &self.replica.identity.agent)?)?;
            return Ok(Written { version, duplicate: false, fresh: true });
        };
        // The mesh's default is no request to publish what was private.
        let wider = self.widen(version, lesson, visibility.unwrap_or(lesson.visibility))?;
        // The same lesson id means that this very request stored it, before its host died.
        Ok(Written {
            duplicate: lesson.note.id != note.id,
            fresh: wider.is_some(),
            version: wider.unwrap_or(version.clone()),
        })
    }

    /// A new version with the visibility, unless this one reaches as far.
    fn widen(&self, version: &Version, lesson: &Lesson, visibility: Visibility) -> Result<Option<Rc<Version>>> {
        let (now, key) = (self.replica.runtime.now(), &self.replica.identity.agent);
        let wider = || Version::new(lesson.republish(&version.signed, visibility, now, key)?);
        (visibility > lesson.visibility).then(wider).transpose()
    }

    async fn share(&self, version: Rc<Version>) -> Contribution {
        let (id, visibility) = (version.id(), version.visibility());
        let replicas = self.courier.deliver(vec![version]).await.pop().unwrap_or_default();
        Contribution {
            id,
            visibility,
            replicas,
            queued: replicas == 0 && self.replica.outbox.contains(&id),
            duplicate: false,
        }
    }
}

fn unknown() -> Error {
    Code::UnknownLesson.error("no entry has this id; it may have expired")
}

fn retracted() -> Error {
    Code::AlreadyRevoked.error("this entry was already retracted")
}
