//! Contributes one draft.

use std::rc::Rc;

use futures::future::join;
use nocturne_protocol::{
    Code, Error, Result,
    record::{Assignment, EntryId, Hex, Lesson, Visibility},
    secrets::Secrets,
};

use super::{
    Contribution, Draft, EntryWriter, Token, duplicates,
    outdated::Withdrawal,
    own_texts::{self, TextKey},
    paste::{Extent, Paste, unescaped},
    signing::{Corrected, Proposal, WriteBatch, WriteEffect},
    without_blank,
};
use crate::{knowledge::spacing::is_same_text, replica::Version};

/// An answer names so many similar entries at most.
const SIMILAR: usize = 5;
/// A correction looks back past so many less visible ones for an entry that its own readers can see.
const HIDDEN_CORRECTIONS: usize = 256;

impl EntryWriter {
    /// `task` is the task whose result this is, once its lease has been checked.
    pub async fn contribute(
        &self,
        draft: Draft,
        task: Option<Assignment>,
        token: Token,
        secrets: Secrets,
    ) -> Result<Contribution> {
        let mut ignored: Vec<String> = draft.ignored_fields().cloned().collect();
        for (name, value) in [("ref", &draft.reference), ("origin", &draft.origin)] {
            ignored.extend(without_blank(value.as_deref()).map(|_| name.to_owned()));
        }
        let taken_from = self.knowledge.contains_a_private_entry(&draft.content).await?.then_some(Visibility::Private);
        let corrected = self.find_corrected(&draft).await?;
        let mut proposal =
            Proposal { draft, lesson_id: token.lesson_id(0), corrected, task, taken_from, earlier_import: None };
        if let Some(echo) = self.unwrap_paste(&mut proposal, secrets).await? {
            return Ok(Contribution { duplicate: true, ignored, ..self.report_on(echo).await? });
        }

        self.recover_domain(&mut proposal).await?;
        let (written, withdrawal) = {
            let _lock = self.write_lock.lock().await;
            let mut batch = WriteBatch::new(secrets, false);
            let written = self.write_draft(&proposal, &mut batch).await?;
            let corrected = proposal.corrected.as_ref().and_then(|corrected| corrected.version.as_ref()?.lesson());
            let withdrawal = match (written.version.lesson(), corrected) {
                (Some(correction), Some(corrected)) => self.withdraw_outdated(correction, corrected).await?,
                _ => Withdrawal::default(),
            };
            batch.add_all(&withdrawal.records);
            self.store(batch).await?;
            (written, withdrawal)
        };

        let is_new = written.effect == WriteEffect::Created;
        let lesson = written.version.lesson().filter(|_| is_new);
        let (shared, similar) = join(self.share(written.version.clone()), self.similar_to(lesson)).await;
        if !withdrawal.records.is_empty() {
            self.knowledge.courier.deliver(withdrawal.records).await;
        }
        let shared = shared?;
        let mut notices = Vec::from_iter(
            (written.narrowed_because).map(|reason| format!("It is {}, because {reason}.", shared.visibility)),
        );
        notices.extend(written.notices);
        notices.extend(withdrawal.notices);
        notices.extend(self.notice_if_waiting(&written.version, proposal.corrected.as_ref()));
        Ok(Contribution {
            duplicate: matches!(written.effect, WriteEffect::Duplicate | WriteEffect::Widened),
            similar,
            published: written.published,
            ignored,
            notices,
            ..shared
        })
    }

    /// A correction may leave its domain out, even if it is sent again after it had the corrected entry retracted.
    async fn recover_domain(&self, proposal: &mut Proposal) -> Result<()> {
        let corrected = proposal.corrected.as_ref().and_then(|corrected| corrected.version.as_ref());
        let Some(retraction) = corrected.filter(|version| version.is_retraction()) else { return Ok(()) };
        if proposal.draft.domain.is_none() {
            let same_text = own_texts::with_text(&self.replica, TextKey::of(&proposal.draft.content)).await?;
            let mut lessons = same_text.iter().filter_map(|version| version.lesson());
            let earlier_try = lessons.find(|lesson| {
                lesson.note.supersedes == Some(retraction.id()) && proposal.draft.visibility <= Some(lesson.visibility)
            });
            proposal.draft.domain = retraction.public_domain().or(earlier_try.map(|lesson| &lesson.domain)).cloned();
        }
        Ok(())
    }

    /// The corrected entry decides who may read the correction. So if it cannot be found, the draft must itself name a
    /// visibility that could not give an unlisted id away.
    async fn find_corrected(&self, draft: &Draft) -> Result<Option<Corrected>> {
        let Some(given) = draft.corrects() else { return Ok(None) };
        let in_field = |error: Error| Error { message: format!("supersedes: {error}; nothing was recorded"), ..error };
        let is_kept_back = draft.visibility.is_some_and(|visibility| visibility < Visibility::Public);
        match (self.knowledge.find_nearby(given).await, Hex::decode(given.as_bytes())) {
            (Ok(Some(named)), _) => {
                let version = self.entry_to_replace(named, draft).await?;
                Ok(Some(Corrected { id: version.id(), version: Some(version) }))
            }
            (Err(error), Some(id)) if error.code == Code::Unreachable && is_kept_back => {
                Ok(Some(Corrected { id: EntryId(id), version: None }))
            }
            (Ok(None), _) => Err(in_field(super::unknown_entry())),
            (Err(error), _) => Err(in_field(error)),
        }
    }

    /// The entry whose place the correction has to take, for no outdated version to stay in force. It is the named one,
    /// unless this agent has corrected that already, or that is itself a correction which fewer can read than this one.
    async fn entry_to_replace(&self, named: Rc<Version>, draft: &Draft) -> Result<Rc<Version>> {
        let stored = async |id: Option<EntryId>| {
            let version = self.replica.versions(id.as_slice()).await?.pop().flatten();
            Ok::<_, Error>(version.filter(|version| version.lesson().is_some()))
        };
        let corrected_by = |version: &Version| version.lesson()?.note.supersedes;

        let last = (self.replica.judge().last_successor(named.id(), &named.author(), named.visibility()))
            // One with more readers is left alone, or this correction would inherit those.
            .filter(|last| last.author == self.replica.agent() && last.visibility == named.visibility())
            .map(|last| last.id);
        let target = match stored(last).await? {
            // A repeat of the last correction has to name what that one names, to be known as a duplicate.
            Some(last) if last.lesson().is_some_and(|lesson| is_same_text(&lesson.note.content, &draft.content)) => {
                return Ok(stored(corrected_by(&last)).await?.unwrap_or(named));
            }
            last => last.unwrap_or(named),
        };

        let mut ancestor = target.clone();
        for _ in 0..HIDDEN_CORRECTIONS {
            if draft.visibility.is_none_or(|asked| asked <= ancestor.visibility()) {
                return Ok(ancestor);
            }
            let earlier = self.replica.versions(corrected_by(&ancestor).as_slice()).await?.pop().flatten();
            let Some(earlier) = earlier else { break };
            ancestor = earlier;
        }
        Ok(target)
    }

    /// Returns the entry that the draft merely echoes, if it is a pasted result. A paste of an entry that comes with
    /// new fields, or that asks for other readers, is instead turned into a plain draft of what was pasted.
    async fn unwrap_paste(&self, proposal: &mut Proposal, secrets: Secrets) -> Result<Option<Rc<Version>>> {
        let is_plain = proposal.corrected.is_none() && proposal.task.is_none();
        let Some(paste) = Paste::read(&proposal.draft.content).filter(|_| is_plain) else { return Ok(None) };
        let now = self.replica.runtime.now();
        for version in self.paste_candidates(&paste, proposal, secrets).await? {
            let Some(lesson) = version.current(now) else { continue };
            let draft = &mut proposal.draft;
            // A text that is the entry's own, escapes and all, has no wrapping. It is an ordinary repeat.
            let is_wrapped = !is_same_text(&draft.content, &lesson.note.content);
            let Some(extent) = paste.extent_of(&lesson.note).filter(|_| is_wrapped) else { continue };

            let is_own = lesson.author == self.replica.agent();
            if is_own || draft.domain.is_none() {
                draft.domain = Some(lesson.domain.clone());
            }
            draft.content = if extent == Extent::Whole { lesson.note.content.clone() } else { paste.body.clone() };
            let note = draft.to_note(&proposal.lesson_id, Some(&lesson.note), now)?;
            let asks_for_other_readers =
                draft.visibility.is_some_and(|asked| asked < lesson.visibility || is_own && asked > lesson.visibility);
            if !asks_for_other_readers && duplicates::added_fields(draft, &note, &lesson.note, now).is_empty() {
                return Ok(Some(version));
            }
            take_shown_fields(draft, &paste, lesson);
            proposal.taken_from = Some(lesson.visibility);
            break;
        }
        Ok(None)
    }

    /// A holder is shown the pasted text only if that would be public anyway.
    async fn paste_candidates(&self, paste: &Paste, proposal: &Proposal, secrets: Secrets) -> Result<Vec<Rc<Version>>> {
        if let Some(id) = &paste.id {
            return Ok(Vec::from_iter(self.knowledge.find(id).await.ok().flatten()));
        }
        let text = unescaped(&paste.body);
        let mut candidates = own_texts::with_text(&self.replica, TextKey::of(&text)).await?;
        candidates.extend(self.knowledge.lookalikes_here(&text, None).await?);
        if self.audience_of(proposal, &candidates)?.visibility == Visibility::Public
            && secrets.check("content", &text).is_ok()
        {
            candidates.extend(self.knowledge.lookalikes_at_a_holder(&text, None, None).await);
        }
        Ok(candidates)
    }

    /// How far an entry has got that this request did not write.
    async fn report_on(&self, version: Rc<Version>) -> Result<Contribution> {
        if version.author() == self.replica.agent() {
            return self.share(version).await;
        }
        let replicas = self.knowledge.count_holders_with(version.id()).await;
        Ok(Contribution::new(version.id(), version.visibility(), replicas, false))
    }

    /// Only a lesson that is public is shown to a holder for this. It is a hint, so a failure gives none.
    async fn similar_to(&self, lesson: Option<&Lesson>) -> Vec<EntryId> {
        let Some(lesson) = lesson else { return Vec::new() };
        let mut found = self.knowledge.lookalikes_here(&lesson.note.content, Some(lesson.id)).await.unwrap_or_default();
        if lesson.visibility == Visibility::Public {
            found.extend(
                self.knowledge
                    .lookalikes_at_a_holder(&lesson.note.content, Some(&lesson.domain), Some(lesson.id))
                    .await,
            );
        }
        let replaced = lesson.note.replaces();
        let mut ids = Vec::new();
        for id in found.iter().map(|version| version.id()) {
            if !replaced.contains(&id) && !ids.contains(&id) && ids.len() < SIMILAR {
                ids.push(id);
            }
        }
        ids
    }

    /// A correction of someone else's entry takes its place only once others have voted for it.
    fn notice_if_waiting(&self, correction: &Version, corrected: Option<&Corrected>) -> Option<String> {
        let earlier = corrected?.version.as_ref()?.lesson()?;
        let correction = correction.lesson().filter(|lesson| lesson.visibility >= earlier.visibility)?;
        let missing = self.replica.judge().votes_missing(correction, &earlier.author);
        let votes = if missing == 1 { "vote" } else { "votes" };
        (missing > 0 && correction.note.supersedes.is_some()).then(|| {
            format!("The correction waits for {missing} more {votes}. Until then, searches still give {}.", earlier.id)
        })
    }
}

/// The fields that stood above the pasted text were given too, unless the draft has its own.
fn take_shown_fields(draft: &mut Draft, paste: &Paste, lesson: &Lesson) {
    if paste.shows("title") && draft.title.is_none() {
        draft.title.clone_from(&lesson.note.title);
    }
    if paste.shows("tags") {
        draft.tags.get_or_insert_with(|| lesson.note.tags.clone());
    }
    if paste.shows("source") {
        draft.sources.get_or_insert_with(|| lesson.note.sources.clone());
    }
}
