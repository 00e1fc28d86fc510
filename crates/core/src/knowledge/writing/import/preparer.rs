//! Prepares an imported draft for signing: finds the entry that it corrects, its visibility and its lesson's id.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    record::{EntryId, Hash, Hex, Visibility},
    secrets::SecretPolicy,
    trust::Identity,
};

use super::origins::{OriginKey, Origins};
use crate::{
    knowledge::{
        lookup::EntryLookup,
        non_blank::non_blank,
        stored::load_record,
        writing::{
            batch::WriteBatch,
            draft::Draft,
            prepared_draft::{CorrectedEntry, PreparedDraft, derive_lesson_id},
        },
    },
    registry::{RequestToken, Services},
    replica::{Replica, StoredRecord},
};

/// A draft's place in an import, and what the rows before it have left.
pub struct RowContext<'a> {
    pub index: usize,
    pub token: RequestToken,
    pub secrets: SecretPolicy,
    /// The visibility that the import as a whole names.
    pub visibility: Option<Visibility>,
    pub origins: &'a Origins<'a>,
    pub batch: &'a WriteBatch<'a>,
}

pub struct ImportPreparer {
    identity: Rc<Identity>,
    replica: Rc<Replica>,
    lookup: Rc<EntryLookup>,
}

impl ImportPreparer {
    pub fn new(services: &Services, lookup: &Rc<EntryLookup>) -> Self {
        Self { identity: services.identity.clone(), replica: services.replica.clone(), lookup: lookup.clone() }
    }

    pub async fn prepare(&self, mut draft: Draft, row: &RowContext<'_>) -> Result<PreparedDraft> {
        let row_names_visibility = draft.visibility.is_some();
        draft.visibility = [draft.visibility, row.visibility].into_iter().flatten().min();
        let corrected = self.find_corrected(&draft, row).await?;
        // The visibility of a whole import is no request to share the correction of a less visible entry.
        if !row_names_visibility
            && let Some(CorrectedEntry { record: Some(corrected), .. }) = &corrected
            && draft.visibility.is_some_and(|of_import| of_import > corrected.visibility())
        {
            draft.visibility = None;
        }
        Ok(PreparedDraft {
            earlier_import: self.visibility_of_earlier_import(&draft, row).await?,
            lesson_id: self.choose_lesson_id(&draft, row).await?,
            draft,
            corrected,
            task: None,
            copied_from: None,
            is_import: true,
            secrets: row.secrets,
        })
    }

    /// The entry that `supersedes` names: one that was imported with that `ref`, or one with that id, or else the one
    /// that a later draft with that `ref` will become.
    async fn find_corrected(&self, draft: &Draft, row: &RowContext<'_>) -> Result<Option<CorrectedEntry>> {
        let Some(name) = draft.corrected_id() else { return Ok(None) };
        let imported = row.origins.latest(OriginKey::of_reference(name)).await?;
        let could_be_an_id = name.len() <= 2 * size_of::<EntryId>() && name.chars().all(|c| c.is_ascii_hexdigit());
        if imported.is_none() && could_be_an_id {
            match self.lookup.find_local_first(name).await {
                Ok(Some(record)) => return Ok(Some(CorrectedEntry::found(record))),
                Ok(None) => {}
                Err(error) if error.code == Code::Unreachable && draft.visibility == Some(Visibility::Private) => {}
                Err(error) => return Err(Error { message: format!("supersedes: {error}"), ..error }),
            }
        }
        let id = imported.unwrap_or_else(|| self.entry_id(&self.lesson_id_of_reference(name)));
        Ok(Some(CorrectedEntry { id, record: self.find_record(id, row).await? }))
    }

    /// For a draft with no visibility, that of the entry which was last imported from the same origin.
    async fn visibility_of_earlier_import(&self, draft: &Draft, row: &RowContext<'_>) -> Result<Option<Visibility>> {
        if draft.visibility.is_none()
            && let Some(key) = OriginKey::of_origin(draft)
            && let Some(id) = row.origins.latest(key).await?
        {
            return Ok(self.find_record(id, row).await?.map(|record| record.visibility()));
        }
        Ok(None)
    }

    /// The first draft with a `ref` gets an id that follows from it, so that a correction in an earlier row can name it.
    async fn choose_lesson_id(&self, draft: &Draft, row: &RowContext<'_>) -> Result<String> {
        if let Some(reference) = non_blank(draft.reference.as_deref()) {
            let lesson_id = self.lesson_id_of_reference(reference);
            if self.find_record(self.entry_id(&lesson_id), row).await?.is_none() {
                return Ok(lesson_id);
            }
        }
        Ok(derive_lesson_id(row.token, row.index))
    }

    /// The hash is keyed with this agent's secret, since a lesson's id is published and a `ref` may be a file's path.
    fn lesson_id_of_reference(&self, reference: &str) -> String {
        let reference = Hex::<32>::decode(reference.as_bytes()).map_or(reference.as_bytes().to_vec(), Vec::from);
        derive_lesson_id(RequestToken(Hash::of(&[b"nocturne-ref:", &self.identity.agent.seed(), &reference])), 0)
    }

    fn entry_id(&self, lesson_id: &str) -> EntryId {
        EntryId::new(&self.identity.agent.public(), lesson_id)
    }

    /// The entry's record in the batch, or else in the store.
    async fn find_record(&self, id: EntryId, row: &RowContext<'_>) -> Result<Option<Rc<StoredRecord>>> {
        match row.batch.get(id) {
            Some(record) => Ok(Some(record)),
            None => load_record(&self.replica, Some(id)).await,
        }
    }
}
