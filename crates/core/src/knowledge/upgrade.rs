//! Upgrades a store of format 3, by rebuilding the keyword index and the index of this agent's texts from the records.
//!
//! The new format number is written last, so an upgrade that is interrupted starts again.

use nocturne_protocol::{Result, record::PublicKey};

use super::{
    keyword_index::{KeywordIndex, SEGMENTS_PER_READ},
    writing::OwnTextIndex,
};
use crate::replica::{Batch, RecordChange, RecordSource, Replica, Storage, Table, View};

const RECORDS_PER_BATCH: usize = 128;

pub async fn rebuild_indexes(storage: &Storage, replica: &Replica, agent: PublicKey) -> Result<()> {
    let mut deletions = Batch::default();
    let delete_segment = |(key, _)| {
        deletions.delete(Table::Segment, key);
        Ok(())
    };
    storage.for_each(Table::Segment, SEGMENTS_PER_READ, delete_segment).await?;
    storage.write(deletions).await?;

    let keyword_index = KeywordIndex::default();
    let own_text_index = OwnTextIndex { agent };
    let mut pages = replica.record_pages(&[], RECORDS_PER_BATCH);
    while let Some(records) = pages.next().await? {
        let changes: Vec<RecordChange> = records
            .into_iter()
            .map(|record| RecordChange {
                id: record.id(),
                source: RecordSource::Local,
                before: None,
                after: Some(record),
            })
            .collect();
        let mut batch = Batch::default();
        let commits = [keyword_index.stage(&changes, &mut batch)?, own_text_index.stage(&changes, &mut batch)?];
        storage.write(batch).await?;
        for commit in commits {
            commit();
        }
    }
    storage.note_upgraded().await
}
