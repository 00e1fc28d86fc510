//! Brings a store of an earlier format up to date. The records stay as they are, and the format is written last, so an
//! upgrade that is cut short starts again.

use std::rc::Rc;

use super::index::Index;
use crate::{
    Result,
    replica::{Batch, Change, Docket, Source, Storage, Table, Version, View},
};

const PAGE: usize = 512;

pub(super) async fn upgrade(storage: &Storage) -> Result<()> {
    let mut batch = Batch::default();
    let delete = |(key, _)| {
        batch.delete(Table::Segment, key);
        Ok(())
    };
    storage.for_each(Table::Segment, 4, delete).await?;
    storage.write(batch).await?;

    let (index, docket, mut from) = (Index::default(), Docket::default(), Some(Vec::new()));
    while let Some(start) = from {
        let rows = storage.scan(Table::Entry, &start, PAGE).await?;
        from = rows.get(PAGE - 1).map(|(last, _)| [last.as_slice(), &[0]].concat());
        let change = |it: Rc<Version>| Change { id: it.id(), source: Source::Local, before: None, after: Some(it) };
        let changes = rows.iter().map(|(_, row)| Version::from_stored(row).map(change)).collect::<Result<Vec<_>>>()?;
        let mut batch = Batch::default();
        let commits = [index.stage(&changes, &mut batch)?, docket.stage(&changes, &mut batch)?];
        storage.write(batch).await?;
        commits.into_iter().for_each(|commit| commit());
    }
    storage.note_upgraded().await
}
