//! Upgrades a store of format 3, whose keyword index has other terms and which has no index of this agent's texts.
//!
//! The old segments are still readable, so searches use them while their entries are indexed again in the background.
//! The list of those entries is stored, so the work goes on where it was when the node stopped.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{Result, record::EntryId};

use super::{keyword_index::KeywordIndex, writing::OwnTextIndex};
use crate::{
    registry::Services,
    replica::{Batch, RecordChange, RecordSource, StoredRecord, Table, View},
};

const RECORDS_PER_BATCH: usize = 128;
/// The keys of the rows in [`Table::Meta`] that list entries to index again lie between these.
const BACKLOG_START: &[u8] = b"reindex/";
const BACKLOG_END: &[u8] = b"reindex0";

/// Indexes this agent's texts, which a write needs at once, and lists the entries of the keyword index. The new format
/// number is written last, so if this is interrupted it starts again.
pub async fn begin(services: &Services, index: &KeywordIndex) -> Result<()> {
    let own_texts = OwnTextIndex { agent: services.identity.agent.public() };
    let mut pages = services.replica.record_pages(&[], RECORDS_PER_BATCH);
    while let Some(records) = pages.next().await? {
        restage(services, &own_texts, records, Batch::default()).await?;
    }

    let sets = [index.private_segments(), index.public_segments()];
    let mut backlog = Batch::default();
    for documents in
        sets.iter().flat_map(|set| set.segments()).flat_map(|segment| segment.documents().chunks(RECORDS_PER_BATCH))
    {
        let ids: Vec<u8> = documents.iter().flat_map(|document| document.id.0).collect();
        backlog.put(Table::Meta, [BACKLOG_START, ids.get(..32).unwrap_or_default()].concat(), ids);
    }
    services.storage.write(backlog).await?;
    services.storage.note_upgraded().await
}

/// Works off the list. After a failure, such as a full disk, the rest waits for the next start.
pub async fn reindex(services: Rc<Services>, index: Rc<KeywordIndex>) {
    if let Err(error) = reindex_all(&services, &index).await {
        tracing::warn!("could not finish rebuilding the search index: {error}");
    }
}

async fn reindex_all(services: &Services, index: &KeywordIndex) -> Result<()> {
    while let Some((key, ids)) = services.storage.scan_between(Table::Meta, BACKLOG_START, BACKLOG_END, 1).await?.pop()
    {
        let ids: Vec<EntryId> = ids.as_chunks().0.iter().copied().map(EntryId).collect();
        let mut batch = Batch::default();
        batch.delete(Table::Meta, key);
        let lock = services.storage.lock().await;
        restage(services, index, services.replica.existing_records(&ids).await?, batch).await?;
        drop(lock);
        // In wasm only a timer lets the host's event loop run.
        services.runtime.sleep(Duration::ZERO).await;
    }
    Ok(())
}

/// Has a view take in records as if each had replaced itself, and writes its rows together with the batch.
async fn restage(services: &Services, view: &dyn View, records: Vec<Rc<StoredRecord>>, mut batch: Batch) -> Result<()> {
    let as_change = |record: Rc<StoredRecord>| RecordChange {
        id: record.id(),
        source: RecordSource::Local,
        before: Some(record.clone()),
        after: Some(record),
    };
    let changes: Vec<RecordChange> = records.into_iter().map(as_change).collect();
    let commit = view.stage(&changes, &mut batch)?;
    services.storage.write(batch).await?;
    commit();
    Ok(())
}
