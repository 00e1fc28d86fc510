//! Finds the entry that a draft corrects, and tells the writer if the correction does not simply replace it.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    record::{EntryId, Hex, Lesson, PublicKey, Visibility},
};

use super::{draft::Draft, duplicates::outlasts, prepared_draft::CorrectedEntry};
use crate::{
    knowledge::{errors::unknown_entry, lookup::EntryLookup, stored::load_lesson, twins::is_same_text},
    registry::Services,
    replica::{Replica, StoredRecord, TrustState, last_successor, votes_missing},
};

/// The search for an entry that a correction's readers can see goes back past at most this many that they cannot.
const MAX_HIDDEN_CORRECTIONS: usize = 256;

pub struct CorrectionResolver {
    agent: PublicKey,
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    lookup: Rc<EntryLookup>,
}

impl CorrectionResolver {
    pub fn new(services: &Services, lookup: &Rc<EntryLookup>) -> Self {
        Self {
            agent: services.identity.agent.public(),
            replica: services.replica.clone(),
            trust: services.trust.clone(),
            lookup: lookup.clone(),
        }
    }

    /// Finds the entry that the draft's `supersedes` leads to.
    ///
    /// That entry decides who may read the correction. So if no server can be reached to find it, the draft must itself
    /// name a visibility other than public, which could give away the id of an unlisted entry.
    pub async fn find_corrected(&self, draft: &Draft) -> Result<Option<CorrectedEntry>> {
        let Some(given_id) = draft.corrected_id() else { return Ok(None) };
        let error = match self.lookup.find_local_first(given_id).await {
            Ok(Some(named)) => return Ok(Some(CorrectedEntry::found(self.entry_to_replace(named, draft).await?))),
            Ok(None) => unknown_entry(),
            Err(error) => error,
        };
        if error.code == Code::Unreachable
            && draft.visibility.is_some_and(|visibility| visibility < Visibility::Public)
            && let Some(whole_id) = Hex::decode(given_id.as_bytes())
        {
            return Ok(Some(CorrectedEntry { id: EntryId(whole_id), record: None }));
        }
        Err(Error { message: format!("supersedes: {error}; nothing was recorded"), ..error })
    }

    /// A notice if some readers keep the corrected entry, or get it back. Nothing is withdrawn on the writer's behalf,
    /// since a private or a temporary correction may be just what they meant.
    pub fn notice_if_not_replaced(&self, correction: &Lesson, corrected: &Lesson) -> Option<String> {
        let id = corrected.id;
        let remedy = if corrected.author == self.agent { "retract that entry" } else { "vote against that entry" };
        if correction.id == id {
            None
        } else if correction.visibility < corrected.visibility {
            Some(format!(
                "It is {}, so the {} entry {id} that it corrects still stands, and its readers are not told. If they \
                 should be, publish this correction, or {remedy}.",
                correction.visibility, corrected.visibility
            ))
        } else if correction.body.supersedes.is_none() {
            Some(unlisted_entry_notice(id))
        } else if outlasts(&corrected.body, &correction.body) {
            Some(format!(
                "When it expires, {id} is in force again. If it should not be, repeat this with a ttl of 0, or {remedy}."
            ))
        } else {
            None
        }
    }

    /// A notice if the correction needs votes before it replaces the entry, as a correction of another member's does.
    pub fn notice_if_waiting(&self, correction: &Lesson, corrected: &Lesson) -> Option<String> {
        if correction.visibility < corrected.visibility || correction.body.supersedes.is_none() {
            return None;
        }
        let missing = votes_missing(&self.trust.evaluator(), correction, &corrected.author);
        let votes = match missing {
            0 => return None,
            1 => "vote",
            _ => "votes",
        };
        Some(format!(
            "The correction waits for {missing} more {votes}. Until then, searches still give {}.",
            corrected.id
        ))
    }

    /// The entry that the correction must replace for no outdated version to stay in force. Usually it is the named one.
    async fn entry_to_replace(&self, named: Rc<StoredRecord>, draft: &Draft) -> Result<Rc<StoredRecord>> {
        let latest = self.latest_own_correction(&named).await?;
        // A repeat of that correction must name the same entry as it does, to be recognised as a duplicate.
        if let Some(lesson) = latest.as_ref().and_then(|record| record.lesson())
            && is_same_text(&lesson.body.content, &draft.content)
        {
            return Ok(load_lesson(&self.replica, lesson.body.supersedes).await?.unwrap_or(named));
        }
        let target = latest.unwrap_or(named);
        let Some(requested) = draft.visibility else { return Ok(target) };
        Ok(self.nearest_visible_ancestor(target.clone(), requested).await?.unwrap_or(target))
    }

    /// This agent's latest correction of the entry. One with more readers is ignored, or the draft would inherit those.
    async fn latest_own_correction(&self, entry: &StoredRecord) -> Result<Option<Rc<StoredRecord>>> {
        let id = match last_successor(&self.trust.evaluator(), entry.id(), &entry.author(), entry.visibility()) {
            Some(latest) if latest.author == self.agent && latest.visibility == entry.visibility() => Some(latest.id),
            _ => None,
        };
        load_lesson(&self.replica, id).await
    }

    /// Follows `supersedes` back from `entry`, itself included, to the first entry that is at least so visible. A less
    /// visible correction has replaced nothing for those readers.
    async fn nearest_visible_ancestor(
        &self,
        mut entry: Rc<StoredRecord>,
        visibility: Visibility,
    ) -> Result<Option<Rc<StoredRecord>>> {
        for _ in 0..MAX_HIDDEN_CORRECTIONS {
            if entry.visibility() >= visibility {
                return Ok(Some(entry));
            }
            let corrected_id = entry.lesson().and_then(|lesson| lesson.body.supersedes);
            let Some(earlier) = load_lesson(&self.replica, corrected_id).await? else { break };
            entry = earlier;
        }
        Ok(None)
    }
}

/// The notice for a public correction that leaves out the id of the unlisted entry which it corrects.
pub fn unlisted_entry_notice(id: EntryId) -> String {
    format!(
        "It does not name the unlisted entry {id} that it corrects, since the id would let anyone read that one. That \
         entry still stands for those who have its id; retract it if it is wrong."
    )
}
