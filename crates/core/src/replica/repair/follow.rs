//! A client's synced copy of some domains, or of everything public, for searching offline.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{Code, Result, limits, ports::Backoff, record::Domain};

use super::{Repair, reconcile::Scope};
use crate::{peers::Key, replica::Table};

const KEY: &str = "followed";
const INTERVAL: Duration = Duration::from_secs(300);
/// Between two syncs, however much news there is.
const PACE: Duration = Duration::from_secs(1);
/// One of them may be behind.
const HOLDERS_ASKED: usize = 3;

impl Repair {
    /// `None` stands for everything.
    pub async fn followed(&self) -> Result<Vec<Option<Domain>>> {
        Ok(self.replica.storage.get_json(Table::Meta, KEY).await?.unwrap_or_default())
    }

    /// The copies stay when following ends.
    pub async fn set_following(&self, domain: Option<Domain>, following: bool) -> Result<()> {
        self.replica.require_ledger()?;
        let _turn = self.replica.storage.lock().await;
        let mut followed = self.followed().await?;
        followed.retain(|other| *other != domain);
        followed.extend(following.then_some(domain));
        limits::check_items("the list of followed domains", &followed, limits::RESULTS)?;
        self.replica.storage.put_json(Table::Meta, KEY, &followed).await
    }

    /// Says whether a holder that lacks nothing was in reach.
    pub async fn sync(&self, domain: Option<Domain>) -> Result<bool> {
        self.peers.ready().await;
        let holders = match &domain {
            // Each public entry is on some server, and there is no telling which of them are enough.
            None if !self.peers.is_small_mesh() => {
                self.peers.link_chosen(&|_| self.peers.other_servers()).await;
                self.peers.holders()
            }
            _ => {
                let key = domain.as_ref().map_or(Key::peer(&self.peers.own), Key::domain);
                self.peers.holders_of(key).await.into_iter().take(HOLDERS_ASKED).collect()
            }
        };
        let (scope, mut outcome) = (Scope::Public(domain), Ok(false));
        for holder in holders {
            let pulled = self.pull_from(holder, &scope).await;
            outcome = if outcome == Ok(true) { outcome } else { pulled };
        }
        outcome
    }

    pub fn note_news(&self) {
        self.news.update(|count| count + 1);
        self.replica.changed.notify();
    }

    pub async fn keep_following(self: Rc<Self>) {
        let (runtime, changed) = (&self.replica.runtime, &self.replica.changed);
        let causes = || (self.peers.server_changes(), self.news.get());
        let mut backoff = Backoff::default();
        loop {
            changed.until(|| !self.peers.holders().is_empty()).await;
            let (before, mut was_put_off) = (causes(), false);
            for domain in self.followed().await.unwrap_or_default() {
                if let Err(error) = self.sync(domain).await {
                    tracing::warn!("could not sync what is followed: {error}");
                    was_put_off |= error.code == Code::RateLimited;
                }
            }
            runtime.sleep(PACE).await;
            if was_put_off {
                runtime.sleep(backoff.next(INTERVAL, runtime)).await;
            } else {
                backoff = Backoff::default();
                runtime.timeout(INTERVAL, changed.until(|| causes() != before)).await;
            }
        }
    }
}
