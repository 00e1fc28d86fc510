//! Brings a store of format 3 up to date, by deriving the search index and the table of this agent's texts anew.
//!
//! The records stay as they are. The format is written last, so an upgrade that is cut short starts again.

use std::rc::Rc;

use nocturne_protocol::{Result, record::PublicKey};

use super::{index::Index, writing::OwnTexts};
use crate::replica::{Batch, Change, Source, Storage, Table, Version, View};

const PAGE: usize = 128;

pub(super) async fn upgrade(storage: &Storage, agent: PublicKey) -> Result<()> {
    let mut batch = Batch::default();
    let delete = |(key, _)| {
        batch.delete(Table::Segment, key);
        Ok(())
    };
    storage.for_each(Table::Segment, 4, delete).await?;
    storage.write(batch).await?;

    let index = Index::default();
    let own_texts = OwnTexts { agent };
    let mut from = Some(Vec::new());
    while let Some(start) = from {
        let rows = storage.scan(Table::Entry, &start, PAGE).await?;
        from = rows.get(PAGE - 1).map(|(last, _)| [last.as_slice(), &[0]].concat());
        let added = |version: Rc<Version>| Change {
            id: version.id(),
            source: Source::Local,
            before: None,
            after: Some(version),
        };
        let changes = rows.iter().map(|(_, row)| Version::from_stored(row).map(added)).collect::<Result<Vec<_>>>()?;
        let mut batch = Batch::default();
        let commits = [index.stage(&changes, &mut batch)?, own_texts.stage(&changes, &mut batch)?];
        storage.write(batch).await?;
        commits.into_iter().for_each(|commit| commit());
    }
    storage.note_upgraded().await
}
