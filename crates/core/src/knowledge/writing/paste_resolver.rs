//! Recognises a draft that is a search result pasted back, so that an agent does not record what it has just read.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Lesson, PublicKey, Visibility},
};

use super::{
    draft::Draft,
    draft_signer::DraftSigner,
    duplicates,
    escapes::unescape,
    own_texts::{self, TextKey},
    paste::{Extent, Paste},
    prepared_draft::PreparedDraft,
};
use crate::{
    knowledge::{lookup::EntryLookup, similar::SimilarEntries, twins::is_same_text},
    registry::Services,
    replica::StoredRecord,
};

pub struct PasteResolver {
    services: Rc<Services>,
    agent: PublicKey,
    lookup: Rc<EntryLookup>,
    similar: Rc<SimilarEntries>,
    signer: Rc<DraftSigner>,
}

impl PasteResolver {
    pub fn new(
        services: &Rc<Services>,
        lookup: &Rc<EntryLookup>,
        similar: &Rc<SimilarEntries>,
        signer: &Rc<DraftSigner>,
    ) -> Self {
        Self {
            services: services.clone(),
            agent: services.identity.agent.public(),
            lookup: lookup.clone(),
            similar: similar.clone(),
            signer: signer.clone(),
        }
    }

    /// Returns the entry that the draft is a mere paste of, if there is one.
    ///
    /// A paste that comes with new fields, or asks for another visibility, is more than that. Its wrapping is removed
    /// from the draft, which can then be written like any other.
    pub async fn resolve(&self, prepared: &mut PreparedDraft) -> Result<Option<Rc<StoredRecord>>> {
        if prepared.corrected.is_some() || prepared.task.is_some() {
            return Ok(None);
        }
        let Some(paste) = Paste::parse(&prepared.draft.content) else { return Ok(None) };
        let now = self.services.runtime.now();
        for record in self.find_candidates(&paste, prepared).await? {
            let Some(lesson) = record.unexpired_lesson(now) else { continue };
            let draft = &mut prepared.draft;
            // If the entry's own text looks wrapped, then repeating it is an ordinary duplicate and no paste.
            if is_same_text(&draft.content, &lesson.body.content) {
                continue;
            }
            let Some(extent) = paste.extent_of(&lesson.body) else { continue };

            let is_own = lesson.author == self.agent;
            if is_own || draft.domain.is_none() {
                draft.domain = Some(lesson.domain.clone());
            }
            draft.content = if extent == Extent::Whole { lesson.body.content.clone() } else { paste.content.clone() };
            let body = draft.to_body(&prepared.lesson_id, Some(&lesson.body), now)?;
            let changes_visibility = draft
                .visibility
                .is_some_and(|requested| requested < lesson.visibility || is_own && requested > lesson.visibility);
            if !changes_visibility && duplicates::additions(draft, &body, &lesson.body, now).is_empty() {
                return Ok(Some(record));
            }
            copy_pasted_fields(draft, &paste, lesson);
            prepared.copied_from = Some(lesson.visibility);
            break;
        }
        Ok(None)
    }

    /// The entries that may have been pasted. A holder sees the text only if the draft would make it public anyway.
    async fn find_candidates(&self, paste: &Paste, prepared: &PreparedDraft) -> Result<Vec<Rc<StoredRecord>>> {
        if let Some(id) = &paste.id {
            return Ok(match self.lookup.find(id).await {
                Ok(Some(record)) => vec![record],
                Ok(None) | Err(_) => Vec::new(),
            });
        }
        let text = unescape(&paste.content);
        let mut candidates = own_texts::with_text(&self.services, TextKey::of(&text)).await?;
        candidates.extend(self.similar.find_locally(&text, None).await?);
        let would_be_public = self.signer.decide_audience(prepared, &candidates)?.visibility == Visibility::Public;
        if would_be_public && prepared.secrets.check("content", &text).is_ok() {
            candidates.extend(self.similar.find_at_holder(&text, None, None).await);
        }
        Ok(candidates)
    }
}

/// The fields above the pasted content count as given, unless the draft has its own.
fn copy_pasted_fields(draft: &mut Draft, paste: &Paste, lesson: &Lesson) {
    if paste.has_field("title") && draft.title.is_none() {
        draft.title.clone_from(&lesson.body.title);
    }
    if paste.has_field("tags") && draft.tags.is_none() {
        draft.tags = Some(lesson.body.tags.clone());
    }
    if paste.has_field("source") && draft.sources.is_none() {
        draft.sources = Some(lesson.body.sources.clone());
    }
}
