//! Deletes entries whose time is up. Readers check the time themselves, so this only frees space.

use std::{rc::Rc, time::Duration};

use super::{Batch, Change, Replica, Table, Version};
use crate::{Error, Result, record::EntryId};

const INTERVAL: Duration = Duration::from_secs(60);
const PAGE: usize = 256;

pub(super) fn stage(change: &Change, batch: &mut Batch) {
    let key = |version: &Option<Rc<Version>>| {
        Some([version.as_ref()?.expires_at()?.0.to_be_bytes().as_slice(), &change.id.0].concat())
    };
    if let Some(key) = key(&change.before) {
        batch.delete(Table::Expiry, key);
    }
    if let Some(key) = key(&change.after) {
        batch.put(Table::Expiry, key, Vec::new());
    }
}

impl Replica {
    pub async fn keep_sweeping(self: Rc<Self>) {
        loop {
            let swept =
                self.sweep().await.inspect_err(|error| tracing::warn!("could not delete expired entries: {error}"));
            self.runtime.sleep(if swept == Ok(PAGE) { Duration::ZERO } else { INTERVAL }).await;
        }
    }

    async fn sweep(&self) -> Result<usize> {
        let _turn = self.turn.lock().await;
        let mut due = Vec::new();
        for (key, _) in self.storage.scan(Table::Expiry, &[], PAGE).await? {
            let (time, id) = key.split_last_chunk().ok_or_else(|| Error::damaged("an expiry row has a short key"))?;
            if time <= self.runtime.now().0.to_be_bytes().as_slice() {
                due.push(EntryId(*id));
            }
        }
        self.delete(&due).await?;
        Ok(due.len())
    }
}
