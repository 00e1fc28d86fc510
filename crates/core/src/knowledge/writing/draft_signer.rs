//! The step that every contributed or imported draft takes. It decides who may read the draft and whether it repeats one
//! of this agent's entries, and signs the record that results.

use std::{cmp::Reverse, rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    record::{EntryId, Lesson, LessonBody, Visibility},
};

use super::{
    audience::{Audience, AudienceInputs},
    batch::WriteBatch,
    contribution::text_fields,
    draft::Draft,
    duplicates::{self, Addition},
    lesson_signer,
    own_texts::{self, TextKey, fingerprint},
    paste::quoted_visibility,
    permission::require_write_permission,
    prepared_draft::PreparedDraft,
};
use crate::{
    knowledge::lookup::EntryLookup,
    registry::Services,
    replica::{StoredRecord, last_successor},
};

/// A duplicate's `createdAt` is reported as not stored only if it is more than this before the entry's.
const DATE_TOLERANCE: Duration = Duration::from_secs(24 * 3600);

/// What became of a draft.
pub struct DraftOutcome {
    /// The record that stands for the draft. For a duplicate, it is the existing entry's.
    pub record: Rc<StoredRecord>,
    pub effect: WriteEffect,
    /// Why it is less visible than the request would have made it, in words that follow "because".
    pub narrowed_because: Option<String>,
    /// If it shares what had been less visible, the fields that others can now read.
    pub published: Vec<&'static str>,
    pub notices: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum WriteEffect {
    Created,
    /// An entry with the same text gained the draft's new fields.
    Amended,
    /// An entry that has nothing but the draft's fields gained readers.
    Widened,
    /// Nothing was signed.
    Duplicate,
}

impl DraftOutcome {
    fn new(record: Rc<StoredRecord>, effect: WriteEffect) -> Self {
        Self { record, effect, narrowed_because: None, published: Vec::new(), notices: Vec::new() }
    }

    fn duplicate_of(record: &Rc<StoredRecord>) -> Self {
        Self::new(record.clone(), WriteEffect::Duplicate)
    }

    fn with_notice(mut self, notice: String) -> Self {
        self.notices.push(notice);
        self
    }
}

/// One of this agent's unexpired entries that states the same lesson as the draft.
struct ExistingEntry<'a> {
    record: &'a Rc<StoredRecord>,
    lesson: &'a Lesson,
    /// What the draft has and the entry lacks.
    additions: Vec<Addition>,
    /// The correction that has replaced the entry.
    corrected_by: Option<EntryId>,
}

pub struct DraftSigner {
    services: Rc<Services>,
    lookup: Rc<EntryLookup>,
}

impl DraftSigner {
    pub fn new(services: &Rc<Services>, lookup: &Rc<EntryLookup>) -> Self {
        Self { services: services.clone(), lookup: lookup.clone() }
    }

    /// Signs a record for the draft and adds it to the batch, unless the draft is a duplicate.
    pub async fn sign(&self, prepared: &PreparedDraft, batch: &mut WriteBatch<'_>) -> Result<DraftOutcome> {
        let text_key = TextKey::of(&prepared.draft.content);
        let mut same_text = self.find_same_text(text_key, batch).await?;
        let audience = self.decide_audience(prepared, &same_text)?;
        let body = self.build_body(prepared, audience.visibility)?;

        // The fingerprint finds a retracted entry too, and one that is beyond the few that are read by their text.
        if let Some(exact) = own_texts::with_fingerprint(&self.services, fingerprint(&body)).await? {
            if prepared.is_import && exact.is_retraction() && !was_recorded_again(&exact, &body, &same_text) {
                let notice = "It was retracted, and an import does not bring it back.";
                return Ok(DraftOutcome::duplicate_of(&exact).with_notice(notice.into()));
            }
            if same_text.iter().all(|record| record.id() != exact.id()) {
                same_text.push(exact);
            }
        }

        let existing = self.find_existing(&prepared.draft, &body, &same_text);
        let mut outcome = self.reuse_or_create(prepared, &body, audience.visibility, &existing, batch).await?;
        if outcome.effect != WriteEffect::Duplicate {
            batch.add_lesson(text_key, &outcome.record);
            outcome.published = newly_published_fields(&outcome.record, &same_text, prepared);
            if has_inherited_lists(&prepared.draft, &body) {
                outcome
                    .notices
                    .push("It keeps the corrected entry's tags and sources, where it gave none of its own.".into());
            }
        }
        if outcome.record.visibility() <= audience.visibility {
            outcome.narrowed_because = audience.reason;
        }
        Ok(outcome)
    }

    /// Decides who may read the draft, and fails if this agent may not write for those readers. `same_text` has this
    /// agent's entries with the draft's content, in any domain.
    pub fn decide_audience(&self, prepared: &PreparedDraft, same_text: &[Rc<StoredRecord>]) -> Result<Audience> {
        let draft = &prepared.draft;
        let now = self.services.runtime.now();
        let corrected = prepared.corrected_record().map(|record| record.visibility());
        let repeated =
            same_text.iter().filter_map(|record| record.unexpired_lesson(now)).map(|lesson| lesson.visibility).min();
        let audience = Audience::decide(&AudienceInputs {
            requested: draft.visibility,
            default: if self.services.trust.ledger().is_some() { Visibility::Public } else { Visibility::Private },
            corrected: [corrected, prepared.earlier_import].into_iter().flatten().min(),
            repeated: [repeated, quoted_visibility(&draft.content), prepared.copied_from].into_iter().flatten().min(),
            mark: draft.privacy_mark()?.as_ref(),
        });
        if prepared.task.is_some()
            && let Some(reason) = &audience.reason
        {
            return Err(Error::invalid(format!(
                "the result of a task must be public, and this is not, because {reason}; nothing was recorded"
            )));
        }
        if audience.visibility > Visibility::Private {
            require_write_permission(&self.services.trust, &self.services.links)?;
        }
        Ok(audience)
    }

    /// This agent's lessons whose content has this key, in the store or in the batch.
    async fn find_same_text(&self, key: TextKey, batch: &WriteBatch<'_>) -> Result<Vec<Rc<StoredRecord>>> {
        let mut records = own_texts::with_text(&self.services, key).await?;
        let unsaved = batch.with_text(key);
        records.retain(|stored| unsaved.iter().all(|newer| newer.id() != stored.id()));
        records.extend_from_slice(unsaved);
        Ok(records)
    }

    /// A correction inherits the fields that it leaves out, unless it has more readers than the entry that it corrects.
    fn build_body(&self, prepared: &PreparedDraft, visibility: Visibility) -> Result<LessonBody> {
        let inherited = prepared.corrected_lesson().filter(|corrected| corrected.visibility >= visibility);
        let now = self.services.runtime.now();
        let mut body = prepared.draft.to_body(&prepared.lesson_id, inherited.map(|lesson| &lesson.body), now)?;
        body.task.clone_from(&prepared.task);
        // Anyone who has an unlisted entry's id can read it, so a public correction must not name it.
        let corrects_unlisted =
            prepared.corrected_record().is_some_and(|record| record.visibility() == Visibility::Unlisted);
        if !(corrects_unlisted && visibility == Visibility::Public) {
            body.supersedes = prepared.corrected.as_ref().map(|corrected| corrected.id);
        }
        Ok(body)
    }

    /// Those of `same_text` that state the same lesson as the draft, the most visible first.
    fn find_existing<'a>(
        &self,
        draft: &Draft,
        body: &LessonBody,
        same_text: &'a [Rc<StoredRecord>],
    ) -> Vec<ExistingEntry<'a>> {
        let evaluator = self.services.trust.evaluator();
        let existing = same_text.iter().filter_map(|record| {
            let lesson =
                record.unexpired_lesson(evaluator.now).filter(|lesson| duplicates::is_same_lesson(body, lesson))?;
            let additions = duplicates::additions(draft, body, &lesson.body, evaluator.now);
            let correction = last_successor(&evaluator, lesson.id, &lesson.author, lesson.visibility);
            Some(ExistingEntry { record, lesson, additions, corrected_by: correction.map(|correction| correction.id) })
        });
        sorted_by_key(existing, |entry| Reverse(entry.lesson.visibility))
    }

    /// Does the least that gives the draft what it asks for: repeats, widens or amends an entry, or else creates one.
    async fn reuse_or_create(
        &self,
        prepared: &PreparedDraft,
        body: &LessonBody,
        visibility: Visibility,
        existing: &[ExistingEntry<'_>],
        batch: &WriteBatch<'_>,
    ) -> Result<DraftOutcome> {
        // The same lesson id means that this very request has stored it, and its host died before answering.
        if let Some(entry) = existing.iter().find(|entry| entry.lesson.body.id == body.id) {
            return Ok(DraftOutcome::new(entry.record.clone(), WriteEffect::Created));
        }

        let in_force = || existing.iter().filter(|entry| entry.corrected_by.is_none());
        let lacking_nothing = || in_force().filter(|entry| entry.additions.is_empty());
        let as_requested = lacking_nothing().find(|entry| Some(entry.lesson.visibility) == prepared.draft.visibility);
        if let Some(entry) =
            as_requested.or_else(|| lacking_nothing().find(|entry| entry.lesson.visibility >= visibility))
        {
            return Ok(report_duplicate(entry, &prepared.draft, body, visibility));
        }
        if let Some(entry) = lacking_nothing().find(|entry| duplicates::reveals_nothing_more(&entry.lesson.body, body))
        {
            let record =
                lesson_signer::widen(&self.services, entry.record, entry.lesson, visibility, prepared.secrets)?;
            return Ok(DraftOutcome::new(record, WriteEffect::Widened));
        }

        let mut notices = Vec::new();
        if let Some(entry) = in_force().find(|entry| entry.lesson.visibility == visibility) {
            if let Some(outcome) = self.try_to_amend(entry, prepared, body, batch).await? {
                return Ok(outcome);
            }
        } else if let Some((entry, correction)) = existing.iter().find_map(|entry| Some((entry, entry.corrected_by?))) {
            if prepared.is_import {
                let notice = format!("It was corrected by {correction}, and an import does not bring it back.");
                return Ok(DraftOutcome::duplicate_of(entry.record).with_notice(notice));
            }
            if body.supersedes.is_none() {
                notices.push(format!(
                    "The same text was corrected earlier by {correction}, which still stands. Retract or correct that \
                     one if it is now wrong."
                ));
            }
        }
        let record = lesson_signer::sign(&self.services, body, visibility, None, prepared.secrets)?;
        Ok(DraftOutcome { notices, ..DraftOutcome::new(record, WriteEffect::Created) })
    }

    /// Adds the draft's new fields to an entry. Votes are cast on an exact body, so an entry that has any is left as it
    /// is. The result is then `None` if the new fields are worth a second entry.
    async fn try_to_amend(
        &self,
        entry: &ExistingEntry<'_>,
        prepared: &PreparedDraft,
        body: &LessonBody,
        batch: &WriteBatch<'_>,
    ) -> Result<Option<DraftOutcome>> {
        let fields = Vec::from_iter(entry.additions.iter().map(|addition| addition.field())).join(", ");
        let is_unsaved = batch.get(entry.lesson.id).is_some();
        if is_unsaved || !self.may_have_votes(entry.lesson).await {
            let amended = duplicates::amend(&entry.lesson.body, body, &entry.additions);
            amended.check()?;
            let visibility = entry.lesson.visibility;
            let record =
                lesson_signer::sign(&self.services, &amended, visibility, Some(entry.lesson), prepared.secrets)?;
            let notice = format!("This lesson was recorded already, and now has the new {fields} too.");
            return Ok(Some(DraftOutcome::new(record, WriteEffect::Amended).with_notice(notice)));
        }
        if entry.additions.iter().all(|addition| addition.is_opinion()) {
            let notice = format!("Not stored: {fields}, since changing the entry would drop its votes.");
            return Ok(Some(DraftOutcome::duplicate_of(entry.record).with_notice(notice)));
        }
        Ok(None)
    }

    /// Whether the lesson has votes, or others may have seen it and no holder could be asked.
    async fn may_have_votes(&self, lesson: &Lesson) -> bool {
        let has_been_sent = lesson.visibility > Visibility::Private && !self.services.outbox.contains(&lesson.id);
        if has_been_sent && !self.lookup.refresh_reviews(lesson.id).await {
            return true;
        }
        !self.services.trust.evaluator().votes_on_entry(lesson.id, lesson.text_hash, &lesson.author).is_empty()
    }
}

/// Whether this agent has recorded a retracted lesson again, in the same domain and for as many readers.
fn was_recorded_again(retraction: &StoredRecord, body: &LessonBody, same_text: &[Rc<StoredRecord>]) -> bool {
    let mut lessons = same_text.iter().filter_map(|record| record.lesson());
    lessons.any(|lesson| Some(&lesson.domain) == body.domain.as_ref() && lesson.visibility >= retraction.visibility())
}

/// Whether the body has tags or sources that the draft did not give.
fn has_inherited_lists(draft: &Draft, body: &LessonBody) -> bool {
    draft.tags.is_none() && !body.tags.is_empty() || draft.sources.is_none() && !body.sources.is_empty()
}

/// The fields of a new record, if it is more visible than a lesson that it repeats or corrects.
fn newly_published_fields(
    record: &StoredRecord,
    same_text: &[Rc<StoredRecord>],
    prepared: &PreparedDraft,
) -> Vec<&'static str> {
    let Some(lesson) = record.lesson() else { return Vec::new() };
    let is_less_visible = |earlier: &Lesson| earlier.visibility < lesson.visibility;
    let repeats_one = same_text.iter().filter_map(|earlier| earlier.lesson()).any(is_less_visible);
    if repeats_one || prepared.corrected_lesson().is_some_and(is_less_visible) {
        text_fields(lesson)
    } else {
        Vec::new()
    }
}

/// The outcome for a duplicate, with a notice for each thing that the draft asked for and does not get.
fn report_duplicate(entry: &ExistingEntry, draft: &Draft, body: &LessonBody, visibility: Visibility) -> DraftOutcome {
    let mut outcome = DraftOutcome::duplicate_of(entry.record);
    let stored = entry.lesson.visibility;
    if stored > visibility && (draft.visibility.is_some() || draft.privacy_mark() != Ok(None)) {
        outcome
            .notices
            .push(format!("It is {stored} already, and cannot be made {visibility}. Retract it to withdraw it."));
    }
    if draft.ttl.is_some() && duplicates::outlasts(&entry.lesson.body, body) {
        outcome.notices.push("Not stored: ttl, since the entry already lasts longer.".into());
    }
    if draft.created_at.is_some_and(|date| date.plus(DATE_TOLERANCE) < entry.lesson.created_at) {
        outcome.notices.push("Not stored: createdAt, since the entry keeps the date that it was recorded with.".into());
    }
    outcome
}
