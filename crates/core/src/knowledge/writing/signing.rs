//! The step that every contribution and every imported draft takes: who may read it, whether it repeats an entry, and
//! the version that is signed for it.

use std::{cmp::Reverse, rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    order::sorted_by_key,
    record::{Assignment, EntryId, Hash, Lesson, Note, Visibility},
    secrets::Secrets,
};

use super::{
    Draft, EntryWriter,
    audience::{Audience, Circumstances, audience},
    duplicates::{self, Addition},
    own_texts::{self, TextKey},
    paste::quoted_visibility,
    publishing::shown_fields,
};
use crate::{
    peers::Key,
    replica::{Record, Source, Version},
};

const SAME_DAY: Duration = Duration::from_secs(24 * 3600);

/// A draft, with what has been found out about it.
pub(super) struct Proposal {
    pub draft: Draft,
    /// The id that its lesson gets if it is new.
    pub lesson_id: String,
    pub corrected: Option<Corrected>,
    pub task: Option<Assignment>,
    /// The visibility of an entry that its text was taken from without being the same: by a paste, or with words added.
    pub taken_from: Option<Visibility>,
    /// In an import, the visibility of the entry that came from the same origin before.
    pub earlier_import: Option<Visibility>,
}

/// The entry that a draft corrects.
pub(super) struct Corrected {
    pub id: EntryId,
    /// `None` if this node could not find it.
    pub version: Option<Rc<Version>>,
}

/// The versions that one request has signed. They are stored together, and until then later drafts find them here.
pub(super) struct WriteBatch {
    secrets: Secrets,
    /// An import may be run again at any time, so it must not bring back what was retracted or corrected since.
    is_import: bool,
    signed: Vec<Rc<Version>>,
    by_text: HashMap<TextKey, Vec<Rc<Version>>>,
}

/// What became of a draft.
pub(super) struct Written {
    /// The version that stands for the draft.
    pub version: Rc<Version>,
    pub effect: WriteEffect,
    /// Why fewer can read it than the request would have let, in words that follow "because".
    pub narrowed_because: Option<String>,
    pub published: Vec<&'static str>,
    pub notices: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum WriteEffect {
    Created,
    /// An entry with the same text took the draft's new fields.
    Amended,
    /// An entry with nothing but the draft's fields got more readers.
    Widened,
    Duplicate,
}

/// One of this agent's live entries that is the same lesson as the draft.
struct Twin<'a> {
    version: &'a Rc<Version>,
    lesson: &'a Lesson,
    additions: Vec<Addition>,
    corrected_by: Option<EntryId>,
}

impl WriteBatch {
    pub fn new(secrets: Secrets, is_import: bool) -> Self {
        Self { secrets, is_import, signed: Vec::new(), by_text: HashMap::default() }
    }

    pub fn get(&self, id: EntryId) -> Option<Rc<Version>> {
        self.signed.iter().rfind(|version| version.id() == id).cloned()
    }

    pub fn add_all(&mut self, versions: &[Rc<Version>]) {
        self.signed.extend_from_slice(versions);
    }

    fn add(&mut self, key: TextKey, version: &Rc<Version>) {
        let same_text = self.by_text.entry(key).or_default();
        same_text.retain(|earlier| earlier.id() != version.id());
        same_text.push(version.clone());
        self.signed.push(version.clone());
    }
}

impl Written {
    fn new(version: Rc<Version>, effect: WriteEffect) -> Self {
        Self { version, effect, narrowed_because: None, published: Vec::new(), notices: Vec::new() }
    }
}

impl EntryWriter {
    /// Signs whatever the draft needs, and adds it to the batch. The caller holds the write lock.
    pub(super) async fn write_draft(&self, proposal: &Proposal, batch: &mut WriteBatch) -> Result<Written> {
        let key = TextKey::of(&proposal.draft.content);
        let mut same_text = own_texts::with_text(&self.replica, key).await?;
        let unstored = batch.by_text.get(&key).map_or(&[][..], Vec::as_slice);
        same_text.retain(|stored| unstored.iter().all(|newer| newer.id() != stored.id()));
        same_text.extend_from_slice(unstored);

        let audience = self.audience_of(proposal, &same_text)?;
        let (note, mut notices) = self.note_for(proposal, audience.visibility)?;

        if let Some(exact) = own_texts::with_fingerprint(&self.replica, own_texts::fingerprint(&note)).await? {
            let is_recorded_anew = same_text
                .iter()
                .filter_map(|version| version.lesson())
                .any(|lesson| Some(&lesson.domain) == note.domain.as_ref() && lesson.visibility >= exact.visibility());
            if exact.is_retraction() && batch.is_import && !is_recorded_anew {
                let notices = vec!["It was retracted, and an import does not bring it back.".into()];
                return Ok(Written { notices, ..Written::new(exact, WriteEffect::Duplicate) });
            }
            if same_text.iter().all(|known| known.id() != exact.id()) {
                same_text.push(exact);
            }
        }

        let twins = self.twins(&proposal.draft, &note, &same_text);
        let mut written = self.write_beside(&twins, &proposal.draft, &note, &audience, batch).await?;
        if written.effect != WriteEffect::Duplicate {
            batch.add(key, &written.version);
            let visibility = written.version.visibility();
            let corrected = proposal.corrected.iter().filter_map(|corrected| corrected.version.as_ref());
            if let Some(lesson) = written.version.lesson()
                && same_text
                    .iter()
                    .chain(corrected)
                    .any(|other| other.lesson().is_some() && other.visibility() < visibility)
            {
                written.published = shown_fields(&lesson.note);
            }
            written.notices.append(&mut notices);
        }
        written.narrowed_because = audience.reason.filter(|_| written.version.visibility() <= audience.visibility);
        Ok(written)
    }

    /// Stores all that the batch has signed, in one transaction.
    pub(super) async fn store(&self, batch: WriteBatch) -> Result<()> {
        if batch.signed.is_empty() { Ok(()) } else { self.admit_all(&batch.signed).await }
    }

    pub(super) async fn admit_all(&self, versions: &[Rc<Version>]) -> Result<()> {
        let records = versions.iter().map(|version| Ok(Record::Version(version.clone()))).collect();
        self.replica.admit(records, Source::Local).await?.into_iter().try_for_each(|verdict| verdict.map(drop))
    }

    /// `same_text` has this agent's entries with the draft's content, in whatever domain.
    pub(super) fn audience_of(&self, proposal: &Proposal, same_text: &[Rc<Version>]) -> Result<Audience> {
        let draft = &proposal.draft;
        let now = self.replica.runtime.now();
        let repeated = same_text.iter().filter_map(|version| version.current(now)).map(|lesson| lesson.visibility);
        let corrected = proposal.corrected.as_ref().and_then(|corrected| corrected.version.as_ref());
        let audience = audience(&Circumstances {
            asked: draft.visibility,
            usual: self.usual_visibility(),
            corrected: corrected.map(|version| version.visibility()).into_iter().chain(proposal.earlier_import).min(),
            repeated: repeated.chain(quoted_visibility(&draft.content)).chain(proposal.taken_from).min(),
            mark: draft.privacy_mark()?.as_ref(),
        });
        if let Some(reason) = audience.reason.as_ref().filter(|_| proposal.task.is_some()) {
            return Err(Error::invalid(format!(
                "the result of a task must be public, and this is not, because {reason}; nothing was recorded"
            )));
        }
        if audience.visibility > Visibility::Private {
            self.knowledge.require_writer()?;
        }
        Ok(audience)
    }

    /// The note to sign, and notices about what it corrects. A correction with more readers than the corrected entry
    /// inherits nothing from it.
    fn note_for(&self, proposal: &Proposal, visibility: Visibility) -> Result<(Note, Vec<String>)> {
        let corrected = proposal.corrected.as_ref();
        let earlier = corrected.and_then(|corrected| corrected.version.as_ref());
        let inherited = earlier.and_then(|version| version.lesson()).filter(|lesson| lesson.visibility >= visibility);
        let now = self.replica.runtime.now();
        let mut note = proposal.draft.to_note(&proposal.lesson_id, inherited.map(|lesson| &lesson.note), now)?;
        note.supersedes = corrected.map(|corrected| corrected.id);
        note.task.clone_from(&proposal.task);

        let mut notices = Vec::new();
        if visibility == Visibility::Public && earlier.is_some_and(|it| it.visibility() == Visibility::Unlisted) {
            note.supersedes = None;
        }
        if inherited.is_some() {
            let draft = &proposal.draft;
            if draft.tags.is_none() && !note.tags.is_empty() || draft.sources.is_none() && !note.sources.is_empty() {
                notices.push("It keeps the corrected entry's tags and sources, where it gave none of its own.".into());
            }
        }
        Ok((note, notices))
    }

    /// The most visible first.
    fn twins<'a>(&self, draft: &Draft, note: &Note, same_text: &'a [Rc<Version>]) -> Vec<Twin<'a>> {
        let judge = self.replica.judge();
        let twins = same_text.iter().filter_map(|version| {
            let lesson = version.current(judge.now)?;
            let additions = duplicates::additions(draft, note, lesson, judge.now)?;
            let correction = judge.last_successor(lesson.id, &lesson.author, lesson.visibility);
            Some(Twin { version, lesson, additions, corrected_by: correction.map(|filed| filed.id) })
        });
        sorted_by_key(twins, |twin| Reverse(twin.lesson.visibility))
    }

    /// Repeats, widens or amends one of the twins, or else creates an entry.
    async fn write_beside(
        &self,
        twins: &[Twin<'_>],
        draft: &Draft,
        note: &Note,
        audience: &Audience,
        batch: &WriteBatch,
    ) -> Result<Written> {
        let visibility = audience.visibility;
        // The same lesson id means that this very request stored it, before its host died.
        if let Some(twin) = twins.iter().find(|twin| twin.lesson.note.id == note.id) {
            return Ok(Written::new(twin.version.clone(), WriteEffect::Created));
        }

        let standing = || twins.iter().filter(|twin| twin.corrected_by.is_none());
        let complete = || standing().filter(|twin| twin.additions.is_empty());
        let as_asked = complete().find(|twin| Some(twin.lesson.visibility) == draft.visibility);
        if let Some(twin) = as_asked.or_else(|| complete().find(|twin| twin.lesson.visibility >= visibility)) {
            return Ok(self.repeat(twin, draft, note, audience));
        }
        if let Some(twin) = complete().find(|twin| duplicates::has_nothing_more(&twin.lesson.note, note)) {
            let wider = self.republish(twin.version, twin.lesson, visibility, batch.secrets)?;
            return Ok(Written::new(wider, WriteEffect::Widened));
        }

        let mut notices = Vec::new();
        if let Some(twin) = standing().find(|twin| twin.lesson.visibility == visibility) {
            let fields = Vec::from_iter(twin.additions.iter().map(|addition| addition.field())).join(", ");
            // Votes belong to the exact text that they were cast on, so amending an entry would drop them.
            if batch.get(twin.lesson.id).is_some() || !self.may_have_votes(twin.lesson).await {
                let amended = duplicates::amended(&twin.lesson.note, note, &twin.additions);
                amended.check()?;
                let version = self.sign(&amended, visibility, Some(twin.lesson), batch.secrets)?;
                let notices = vec![format!("This lesson was recorded already, and now has the new {fields} too.")];
                return Ok(Written { notices, ..Written::new(version, WriteEffect::Amended) });
            }
            if twin.additions.iter().all(|addition| addition.is_opinion()) {
                let notices = vec![format!("Not stored: {fields}, since changing the entry would drop its votes.")];
                return Ok(Written { notices, ..Written::new(twin.version.clone(), WriteEffect::Duplicate) });
            }
        } else if let Some((twin, correction)) = twins.iter().find_map(|twin| Some((twin, twin.corrected_by?))) {
            if batch.is_import {
                let notices = vec![format!("It was corrected by {correction}, and an import does not bring it back.")];
                return Ok(Written { notices, ..Written::new(twin.version.clone(), WriteEffect::Duplicate) });
            }
            if note.supersedes.is_none() {
                notices.push(format!(
                    "The same text was corrected earlier by {correction}, which still stands. Retract or correct that one if it is now wrong."
                ));
            }
        }
        let version = self.sign(note, visibility, None, batch.secrets)?;
        Ok(Written { notices, ..Written::new(version, WriteEffect::Created) })
    }

    /// A duplicate, with a notice for each thing that the draft asked for and does not get.
    fn repeat(&self, twin: &Twin, draft: &Draft, note: &Note, audience: &Audience) -> Written {
        let mut written = Written::new(twin.version.clone(), WriteEffect::Duplicate);
        let stored = twin.lesson.visibility;
        if stored > audience.visibility && (draft.visibility.is_some() || draft.privacy_mark() != Ok(None)) {
            written.notices.push(format!(
                "It is {stored} already, and cannot be made {}. Retract it to withdraw it.",
                audience.visibility
            ));
        }
        if draft.ttl.is_some() && duplicates::outlasts(&twin.lesson.note, note) {
            written.notices.push("Not stored: ttl, since the entry already lasts longer.".into());
        }
        if draft.created_at.is_some_and(|date| date.plus(SAME_DAY) < twin.lesson.created_at) {
            written
                .notices
                .push("Not stored: createdAt, since the entry keeps the date that it was recorded with.".into());
        }
        written
    }

    /// True also if no holder could say.
    async fn may_have_votes(&self, lesson: &Lesson) -> bool {
        if lesson.visibility > Visibility::Private && !self.replica.outbox.contains(&lesson.id) {
            let peers = &self.knowledge.peers;
            let holders = peers.panel(Key::entry(lesson.id)).await;
            if !peers.consult(vec![Hash(lesson.id.0)], &holders).await && !self.knowledge.covers_the_mesh() {
                return true;
            }
        }
        !self.replica.judge().votes_on_entry(lesson.id, lesson.text, &lesson.author).is_empty()
    }

    /// Signs a note, as a later version of `earlier` if there is one. Whatever is shared is first scanned for credentials.
    pub(super) fn sign(
        &self,
        note: &Note,
        visibility: Visibility,
        earlier: Option<&Lesson>,
        secrets: Secrets,
    ) -> Result<Rc<Version>> {
        if visibility > Visibility::Private {
            secrets.check_note(note)?;
        }
        let now = self.replica.runtime.now();
        let time = earlier.map_or(now, |earlier| earlier.time_of_next_version(now));
        Version::new(note.sign(visibility, time, &self.replica.identity.agent)?)
    }
}
