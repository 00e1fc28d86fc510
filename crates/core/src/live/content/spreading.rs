//! Has the servers fetch what this agent has pinned. What was pinned with none in reach is spread when one is.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;
use nocturne_protocol::{
    Code, Result,
    notice::{Body, Pin, Shelf},
    ports::PeerId,
    record::Cid,
};

use crate::{
    live::{Live, log},
    peers::Key,
    replica::{Batch, Table, Version},
};

/// A holder gets a minute, and then a second for each so many bytes.
const SLOWEST_BYTES_A_SECOND: u64 = 50_000;
const WAITING_AT_ONCE: usize = 1024;

impl Live {
    /// Returns how many servers have the blocks. Where one refuses, the next in turn is asked.
    pub(super) async fn spread_pin(self: &Rc<Self>, version: Rc<Version>, pin: Pin) -> Result<u32> {
        if self.dispatch(version).await == 0 {
            return Ok(0);
        }
        let mut holders = self.peers.holders_of(Key::shelf(Shelf::content(pin.cid))).await.into_iter();
        let (mut copies, mut refusal) = (u32::from(self.peers.holds()), None);
        loop {
            let next: Vec<PeerId> = holders.by_ref().take(pin.min_pinners.saturating_sub(copies) as usize).collect();
            if next.is_empty() {
                break;
            }
            let time = Duration::from_secs(60 + pin.size / SLOWEST_BYTES_A_SECOND);
            let ask = |holder| self.replica.runtime.timeout(time, self.have_kept(holder, pin.cid));
            for outcome in join_all(next.into_iter().map(ask)).await.into_iter().flatten() {
                copies += u32::from(outcome.is_ok());
                refusal = outcome.err().filter(|error| error.code == Code::StorageFull).or(refusal);
            }
        }
        match refusal.filter(|_| copies == 0) {
            Some(full) if !pin.listed => Err(full.code.error(format!(
                "{} is kept on this node only, because {full}. Storage providers take it only if it is stored as `listed`",
                pin.cid
            ))),
            Some(full) => Err(full.code.error(format!("{} is kept on this node only, because {full}", pin.cid))),
            None => Ok(copies),
        }
    }

    pub(super) async fn note_unspread(&self, root: Cid) -> Result<()> {
        let mut batch = Batch::default();
        batch.put(Table::Unspread, root.to_bytes(), Vec::new());
        self.replica.storage.write(batch).await
    }

    /// Fails if some of it is still on this node only.
    pub async fn spread_waiting(self: &Rc<Self>) -> Result<()> {
        let mut outcome = Ok(());
        for (key, _) in self.replica.storage.scan(Table::Unspread, &[], WAITING_AT_ONCE).await? {
            let Some(root) = Cid::from_bytes(&key) else { continue };
            let found = self.browse_here(Shelf::content(root)).await?;
            let own = found.versions.into_iter().find(|version| version.author() == self.replica.agent());
            let spread = match own.as_ref().and_then(|version| Some((version, &version.notice()?.body))) {
                Some((version, Body::Pin(pin))) if pin.held => self.spread_pin(version.clone(), *pin).await,
                _ => Ok(1),
            };
            if spread == Ok(0) {
                outcome = Err(Code::Unreachable.error(format!("no server has fetched {root} yet; it is kept here")));
                continue;
            }
            let mut batch = Batch::default();
            batch.delete(Table::Unspread, key);
            self.replica.storage.write(batch).await?;
            outcome = outcome.and(spread.map(drop));
        }
        outcome
    }

    pub(in crate::live) async fn keep_spreading(self: Rc<Self>) {
        loop {
            self.replica.changed.until(|| self.peers.has_holder()).await;
            log("spread pins", self.spread_waiting().await);
            self.replica.changed.until(|| !self.peers.has_holder()).await;
        }
    }
}
