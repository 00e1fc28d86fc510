//! Contributing, publishing and retracting. Each is answered once it is durable here and the holders have had their
//! chance, and each can be repeated without a second effect.

use std::rc::Rc;

use serde::Serialize;

use super::{Draft, Knowledge, Token, duplicates};
use crate::{
    Code, Error, Result,
    hashing::HashMap,
    ports::Standing,
    record::{EntryId, Hash, Lesson, Note, Retraction, Visibility},
    replica::{Batch, Record, Source, Version},
    secrets::Secrets,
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
    /// True if the same was recorded already, by this agent or in public. The id is that entry's.
    pub duplicate: bool,
    /// Entries that say nearly the same, if there are any.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, ts(optional))]
    pub similar: Option<Vec<EntryId>>,
}

/// A note to sign, and the visibility that was asked for, if any.
pub(super) type Prepared = (Note, Option<Visibility>);

#[derive(Clone, Copy)]
pub(super) struct Manner {
    pub secrets: Secrets,
    /// Repeating an import must not bring back what was withdrawn since.
    pub skips_retracted: bool,
    pub dry_run: bool,
}

/// The version that stands for a note.
pub(super) struct Written {
    pub version: Rc<Version>,
    pub duplicate: bool,
    /// Whether it was signed just now.
    pub fresh: bool,
}

impl Knowledge {
    pub async fn contribute(&self, draft: Draft, token: Token, secrets: Secrets) -> Result<Contribution> {
        let (note, asked) = self.prepare(draft, token, 0)?;
        // A draft with a credential goes to no holder. Whether it is refused is decided when it is signed.
        let is_safe = secrets.check_note(&note).is_ok();
        let reach = if is_safe { asked.unwrap_or(self.usual_visibility()) } else { Visibility::Private };
        let lookalikes = self.lookalikes(&note, reach).await?;
        let fingerprint = match lookalikes.twin_of(&note, self.replica.runtime.now()) {
            Some(twin) if twin.author == self.replica.agent() => duplicates::fingerprint(&twin.note),
            Some(&Lesson { id, visibility, .. }) if reach == Visibility::Public => {
                return Ok(Contribution { id, visibility, replicas: 1, queued: false, duplicate: true, similar: None });
            }
            _ => duplicates::fingerprint(&note),
        };

        let mut known = note.replaces();
        let manner = Manner { secrets, skips_retracted: false, dry_run: false };
        let written = self.write_as(vec![Ok((note, asked))], vec![fingerprint], manner).await?.pop();
        let Written { version, duplicate, .. } = written.ok_or_else(|| Error::internal("a note got no verdict"))??;
        known.push(version.id());
        let similar = Some(lookalikes.ids_but(&known)).filter(|ids| !ids.is_empty() && !duplicate);
        Ok(Contribution { duplicate, similar, ..self.share(version).await? })
    }

    pub async fn publish(&self, id: &str, visibility: Option<Visibility>, secrets: Secrets) -> Result<Contribution> {
        self.require_writer()?;
        let version = self.find(id).await?.ok_or_else(unknown)?;
        let lesson = version.lesson().ok_or_else(retracted)?;
        if lesson.author != self.replica.agent() {
            return Err(Code::UntrustedNode.error("only the agent that wrote an entry can publish it"));
        }
        if lesson.has_expired(self.replica.runtime.now()) {
            return Err(unknown());
        }
        let visibility = visibility.unwrap_or(Visibility::Public);
        if visibility < lesson.visibility.max(Visibility::Unlisted) {
            return Err(Error::invalid(
                "publishing can only let more people see an entry; to withdraw one, retract it",
            ));
        }
        let wider = self.widen(&version, lesson, visibility, secrets)?.unwrap_or(version.clone());
        self.replica.admit_own(Record::Version(wider.clone())).await?;
        self.share(wider).await
    }

    /// With `repeat`, an earlier try of this same request may have done it.
    pub async fn retract(&self, id: &str, reason: &str, repeat: bool) -> Result<Contribution> {
        let version = self.find(id).await?.ok_or_else(unknown)?;
        let Some(lesson) = version.lesson() else {
            return if repeat { self.share(version).await } else { Err(retracted()) };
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
        self.share(retraction).await
    }

    pub(super) fn prepare(&self, draft: Draft, token: Token, index: usize) -> Result<Prepared> {
        let visibility = draft.visibility;
        if visibility.unwrap_or(self.usual_visibility()) > Visibility::Private {
            self.require_writer()?;
        }
        Ok((draft.into_note(token, index, self.replica.runtime.now())?, visibility))
    }

    fn usual_visibility(&self) -> Visibility {
        self.replica.ledger().map_or(Visibility::Private, |_| Visibility::Public)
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
    pub(super) async fn write(&self, notes: Vec<Result<Prepared>>, manner: Manner) -> Result<Vec<Result<Written>>> {
        let fingerprints = notes.iter().flatten().map(|(note, _)| duplicates::fingerprint(note)).collect();
        self.write_as(notes, fingerprints, manner).await
    }

    /// Each valid note has a fingerprint, which is that of the entry that would stand in for it.
    async fn write_as(
        &self,
        notes: Vec<Result<Prepared>>,
        fingerprints: Vec<Hash>,
        manner: Manner,
    ) -> Result<Vec<Result<Written>>> {
        let _turn = self.writing.lock().await;
        let stored = fingerprints.iter().zip(duplicates::find(&self.replica, &fingerprints).await?);
        let mut earlier: HashMap<Hash, Rc<Version>> =
            stored.filter_map(|(hash, found)| Some((*hash, found?))).collect();

        let mut fingerprints = fingerprints.into_iter();
        let mut sign = |(note, visibility): Prepared| {
            let fingerprint = fingerprints.next().ok_or_else(|| Error::internal("a note has no fingerprint"))?;
            let written = match earlier.get(&fingerprint) {
                Some(version) if version.lesson().is_none() && manner.skips_retracted => {
                    Written { version: version.clone(), duplicate: true, fresh: false }
                }
                earlier => self.sign(&note, visibility, earlier, manner.secrets)?,
            };
            earlier.insert(fingerprint, written.version.clone());
            Ok(written)
        };
        let written: Vec<Result<Written>> = notes.into_iter().map(|note| note.and_then(&mut sign)).collect();
        let fresh = written.iter().flatten().filter(|written| written.fresh && !manner.dry_run);
        let verdicts =
            self.replica.admit(fresh.map(|it| Ok(Record::Version(it.version.clone()))).collect(), Source::Local);
        verdicts.await?.into_iter().try_for_each(|verdict| verdict.map(drop))?;
        Ok(written)
    }

    fn sign(
        &self,
        note: &Note,
        visibility: Option<Visibility>,
        earlier: Option<&Rc<Version>>,
        secrets: Secrets,
    ) -> Result<Written> {
        let now = self.replica.runtime.now();
        let stands_in = |lesson: &&Lesson| lesson.note.id == note.id || duplicates::lasts_for(lesson, note, now);
        let Some((version, lesson)) = earlier.and_then(|it| Some((it, it.current(now).filter(stands_in)?))) else {
            let visibility = visibility.unwrap_or(self.usual_visibility());
            if visibility > Visibility::Private {
                secrets.check_note(note)?;
            }
            let version = Version::new(note.sign(visibility, now, &self.replica.identity.agent)?)?;
            return Ok(Written { version, duplicate: false, fresh: true });
        };
        // The mesh's default is no request to publish what was private.
        let wider = self.widen(version, lesson, visibility.unwrap_or(lesson.visibility), secrets)?;
        // The same lesson id means that this very request stored it, before its host died.
        Ok(Written {
            duplicate: lesson.note.id != note.id,
            fresh: wider.is_some(),
            version: wider.unwrap_or(version.clone()),
        })
    }

    /// A new version with the visibility, unless this one reaches as far.
    fn widen(
        &self,
        version: &Version,
        lesson: &Lesson,
        visibility: Visibility,
        secrets: Secrets,
    ) -> Result<Option<Rc<Version>>> {
        let (now, key) = (self.replica.runtime.now(), &self.replica.identity.agent);
        let wider = || {
            secrets.check_note(&lesson.note)?;
            Version::new(lesson.republish(&version.signed, visibility, now, key)?)
        };
        (visibility > lesson.visibility).then(wider).transpose()
    }

    async fn share(&self, version: Rc<Version>) -> Result<Contribution> {
        let (id, visibility) = (version.id(), version.visibility());
        let replicas = self.courier.deliver(vec![version]).await.pop().unwrap_or_default();
        let queued = replicas == 0 && self.replica.outbox.contains(&id);
        // A node that has only just connected may have learnt that it is out.
        if queued && self.replica.standing(&self.peers.own) == Standing::Stranger {
            return Err(self.replica.refusal_of(&self.peers.own));
        }
        Ok(Contribution { id, visibility, replicas, queued, duplicate: false, similar: None })
    }
}

fn unknown() -> Error {
    Code::UnknownLesson.error("no entry has this id; it may have expired")
}

fn retracted() -> Error {
    Code::AlreadyRevoked.error("this entry was already retracted")
}
