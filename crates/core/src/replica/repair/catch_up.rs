//! A server that is new, or has been full, calls its answers incomplete until it has fetched what the others hold.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{Result, ports::Contact};

use super::Repair;
use crate::peers::Key;

/// In a mesh where no one server has everything.
const NEIGHBOURS_ASKED: usize = 3;
const RETRY_AFTER: Duration = Duration::from_secs(30);

impl Repair {
    pub async fn keep_catching_up(self: Rc<Self>) {
        let (runtime, changed, usage) = (&self.replica.runtime, &self.replica.changed, &self.replica.usage);
        loop {
            changed.until(|| self.peers.holds() && !usage.is_complete() && self.replica.has_room()).await;
            let before = self.peers.server_changes();
            if let Err(error) = self.catch_up().await {
                tracing::debug!("could not catch up: {error}");
            }
            let has_moved = || usage.is_complete() || self.peers.server_changes() != before;
            runtime.timeout(RETRY_AFTER, changed.until(has_moved)).await;
        }
    }

    /// Where no server vouches for its own holdings, it takes all of those that this node knows of.
    async fn catch_up(&self) -> Result<()> {
        let is_linked = |contact: &Contact| contact.peer.is_some_and(|peer| self.peers.is_linked(&peer));
        if !self.peers.contacts.is_empty() {
            self.peers.ready().await;
        }
        let mut has_asked_all = self.peers.contacts.all().iter().all(is_linked);
        let mut wanted = if self.peers.is_small_mesh() { 1 } else { NEIGHBOURS_ASKED };
        for holder in Key::peer(&self.peers.own).nearest(self.peers.holders()) {
            let pulled = self.pull_holdings(holder).await;
            has_asked_all &= pulled.is_ok();
            wanted -= usize::from(pulled == Ok(true));
            if wanted == 0 || !self.replica.has_room() {
                break;
            }
        }
        if wanted == 0 || has_asked_all {
            self.replica.note_complete().await?;
        }
        Ok(())
    }
}
