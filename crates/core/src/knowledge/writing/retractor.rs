//! Retracts an entry, together with the earlier versions that it had replaced.

use std::rc::Rc;

use nocturne_protocol::Result;

use super::{contribution::Contribution, store::EntryStore, withdrawal::WithdrawalSigner};
use crate::{
    knowledge::{
        errors::{already_retracted, unknown_entry},
        lookup::EntryLookup,
    },
    registry::Services,
};

pub struct EntryRetractor {
    withdrawals: WithdrawalSigner,
    store: Rc<EntryStore>,
    lookup: Rc<EntryLookup>,
}

impl EntryRetractor {
    pub fn new(services: &Services, store: &Rc<EntryStore>, lookup: &Rc<EntryLookup>) -> Self {
        Self { withdrawals: WithdrawalSigner::new(services, lookup), store: store.clone(), lookup: lookup.clone() }
    }

    /// With `is_repeat`, an earlier attempt of this same request may have retracted the entry, which is then no error.
    pub async fn retract(&self, id: &str, reason: &str, is_repeat: bool) -> Result<Contribution> {
        let record = self.lookup.find(id).await?.ok_or_else(unknown_entry)?;
        let Some(lesson) = record.lesson() else {
            let is_unfinished = is_repeat || self.store.is_queued(record.id());
            return if is_unfinished { self.store.send_and_report(record).await } else { Err(already_retracted()) };
        };
        let retraction = self.withdrawals.sign_retraction(lesson, reason).await?;
        let replaced = self.withdrawals.find_replaced(lesson).await?;
        // They do not get `reason`, which is about the last version and may be meant for other readers.
        let earlier_retractions = self.withdrawals.retract_as_outdated(&replaced.records).await?;

        let mut notices = Vec::new();
        if let Some((latest, older)) = replaced.records.split_first() {
            let more = if older.is_empty() { String::new() } else { format!(" and {} more", older.len()) };
            notices.push(format!("Its earlier versions were retracted with it: {}{more}.", latest.id()));
        }
        notices.extend(replaced.obstacle);

        self.store.save(&[earlier_retractions.as_slice(), std::slice::from_ref(&retraction)].concat()).await?;
        // The earlier versions' go first, so that no reader sees one of those come back.
        self.store.send(earlier_retractions).await;
        Ok(Contribution { notices, ..self.store.send_and_report(retraction).await? })
    }
}
