//! How much a server stores, whether it has room for more, and whether it may lack what it should hold. A client keeps no
//! count, and pays nothing for one.

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::{Batch, Change, Commit, Replica, Storage, Table, Version, View};
use crate::{Code, Result, notice::Body, ports::Serving, record::Signed};

const KEY: &str = "usage";

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Account {
    /// With retractions.
    records: u64,
    /// Of their JSON.
    bytes: u64,
    /// False until it has compared what it holds with the other servers, and again once it has turned an entry away.
    #[serde(default)]
    complete: bool,
    /// The size of an entry that it has turned away since it was last complete.
    refused: Option<u64>,
}

#[derive(Default)]
pub struct Usage {
    account: Cell<Option<Account>>,
    stored: Cell<Option<Account>>,
    quota: Option<u64>,
}

impl Usage {
    pub(super) async fn load(storage: &Storage, serving: &Serving) -> Result<Self> {
        let stored: Option<Account> = storage.get_json(Table::Meta, KEY).await?;
        // An account from when this home last served goes with the next write.
        if !serving.listens() {
            return Ok(Self { stored: Cell::new(stored), ..Self::default() });
        }
        let mut account = stored.unwrap_or_default();
        if stored.is_none() {
            let count = |(_, row): (_, Vec<u8>)| Signed::from_stored(&row).map(|signed| account.add(&signed));
            storage.for_each(Table::Entry, 512, count).await?;
        }
        // One that only relays misses what is written meanwhile.
        account.complete &= serving.max_storage != Some(0);
        Ok(Self { account: Cell::new(Some(account)), stored: Cell::new(stored), quota: serving.max_storage })
    }

    pub fn records(&self) -> u64 {
        self.account().records
    }

    pub fn quota(&self) -> Option<u64> {
        self.quota
    }

    /// Whether its lack of an entry shows that there is none.
    pub fn is_complete(&self) -> bool {
        self.account().complete
    }

    pub fn has_overflowed(&self) -> bool {
        self.account().refused.is_some()
    }

    pub(super) fn is_saved(&self) -> bool {
        self.account.get() == self.stored.get()
    }

    /// Counts one more version into `used`. What is urgent, or frees content, is always let in.
    pub(super) fn make_room(&self, used: &mut u64, version: &Version, replaced: Option<&Version>) -> Result<()> {
        let size = |version: &Version| version.signed.text().len() as u64;
        let growth = size(version).saturating_sub(replaced.map_or(0, size));
        let unpins =
            replaced.is_some() && version.notice().is_some_and(|it| matches!(it.body, Body::Pin(pin) if !pin.held));
        if let Some(quota) =
            self.quota.filter(|quota| growth > 0 && !version.is_urgent() && !unpins && *used + growth > *quota)
        {
            self.amend(false, self.account().refused.max(Some(growth)));
            return Err(Code::StorageFull.error(format!(
                "the server has reached its storage quota of {quota} bytes; raise the quota, or add a server"
            )));
        }
        *used += growth;
        Ok(())
    }

    pub(super) fn stage(&self, changes: &[Change], batch: &mut Batch) -> Result<Commit<'_>> {
        let mut account = self.account.get();
        if let Some(account) = &mut account {
            changes.iter().flat_map(|change| &change.after).for_each(|version| account.add(&version.signed));
            changes.iter().flat_map(|change| &change.before).for_each(|version| account.remove(&version.signed));
        }
        match account {
            _ if account == self.stored.get() => {}
            Some(account) => batch.put_json(Table::Meta, KEY, &account)?,
            None => batch.delete(Table::Meta, KEY),
        }
        Ok(Box::new(move || {
            self.account.set(account);
            self.stored.set(account);
        }))
    }

    fn account(&self) -> Account {
        self.account.get().unwrap_or_default()
    }

    fn amend(&self, complete: bool, refused: Option<u64>) {
        self.account.update(|account| account.map(|account| Account { complete, refused, ..account }));
    }
}

impl Replica {
    /// What the quota bounds: the records' JSON, and the index and the docket, which are in memory.
    pub fn bytes_used(&self) -> u64 {
        self.usage.account().bytes
            + self.docket.bytes() as u64
            + self.views.iter().map(|view| view.bytes() as u64).sum::<u64>()
    }

    /// Whether what it has turned away would fit now.
    pub(super) fn has_room(&self) -> bool {
        let refusal = self.usage.account().refused.zip(self.usage.quota);
        refusal.is_none_or(|(size, quota)| self.bytes_used() + size <= quota)
    }

    pub(super) async fn note_complete(&self) -> Result<()> {
        let _turn = self.turn.lock().await;
        if self.has_room() {
            self.usage.amend(true, None);
        }
        self.apply(&[]).await
    }
}

impl Account {
    fn add(&mut self, record: &Signed) {
        (self.records, self.bytes) = (self.records + 1, self.bytes + record.text().len() as u64);
    }

    fn remove(&mut self, record: &Signed) {
        (self.records, self.bytes) =
            (self.records.saturating_sub(1), self.bytes.saturating_sub(record.text().len() as u64));
    }
}
