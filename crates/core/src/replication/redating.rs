//! Finds what this node signed under a wrong clock, and replaces it with records that are dated now. They keep their
//! ids and their order.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result, limits,
    live_message::{LiveMessage, MessageBody, MessageId},
    order::sorted_by_key,
    ports::Timestamp,
    record::{EntryId, Hash, SecretKey, Visibility},
};
use serde_json::{Value, json};

use super::resigning::{MessageIds, set_field, sign_again};
use crate::{
    peers::PeerParts,
    replica::{Batch, RecordChange, RecordSource, ReplicaParts, Storage, StoredRecord, Table, is_ahead},
};

const SCANNED_AT_ONCE: usize = 512;
/// One request can ask about the votes on this many lessons.
const SIGNED_AT_ONCE: usize = limits::RESULTS;

/// A record that has a wrong date.
struct Misdated {
    id: EntryId,
    hash: Hash,
    /// Its place among the others. Messages of one millisecond are ordered by their ids.
    order: (Timestamp, Option<MessageId>),
    /// If so, other members may have voted on its text.
    is_delivered_lesson: bool,
    visibility: Visibility,
}

pub(super) struct Redater {
    local: Rc<ReplicaParts>,
    peers: Rc<PeerParts>,
}

impl Redater {
    pub fn new(local: &Rc<ReplicaParts>, peers: &Rc<PeerParts>) -> Self {
        Self { local: local.clone(), peers: peers.clone() }
    }

    /// Dates the misdated records anew, and queues those that are shared. The caller has made sure that the clock is
    /// right.
    pub async fn redate_all(&self) -> Result<()> {
        let now = self.local.runtime.now();
        let mut misdated = self.find_dated_behind(now).await?;
        if self.local.dates.has_signed_ahead_of(now) {
            misdated.extend(self.find_dated_ahead(now).await?);
        }
        let misdated = sorted_by_key(misdated, |record| record.order);
        let mut date = now.minus(Duration::from_millis(misdated.len() as u64));
        let mut message_ids = MessageIds::default();
        for page in misdated.chunks(SIGNED_AT_ONCE) {
            self.redate_page(page, &mut date, &mut message_ids).await?;
            self.local.runtime.sleep(Duration::ZERO).await;
        }
        if !misdated.is_empty() {
            tracing::info!("signed {} records again that a wrong clock had dated", misdated.len());
        }
        self.local.dates.reset(&self.local.storage.lock().await, now).await
    }

    async fn find_dated_behind(&self, now: Timestamp) -> Result<Vec<Misdated>> {
        // A suspect was dated too early only if the later time that was known then has turned out to be true.
        let mut suspects = self.local.dates.suspects().await?;
        suspects.retain(|_, known| !is_ahead(*known, now));
        let mut misdated = Vec::new();
        for ids in Vec::from_iter(suspects.keys().copied()).chunks(SCANNED_AT_ONCE) {
            for record in self.local.replica.existing_records(ids).await? {
                let is_behind = suspects.get(&record.id()).is_some_and(|known| is_ahead(*known, record.signed_at()));
                if is_behind && self.may_redate(&record, now) {
                    misdated.push(self.describe(&record));
                }
            }
        }
        Ok(misdated)
    }

    async fn find_dated_ahead(&self, now: Timestamp) -> Result<Vec<Misdated>> {
        // A clock that reads earlier than the founding of the mesh is wrong, even if the servers share it.
        let is_after_founding = !is_ahead(self.local.trust.founded_at(), now);
        let mut misdated = Vec::new();
        let mut pages = self.local.replica.record_pages(&[], SCANNED_AT_ONCE);
        while let Some(records) = pages.next().await? {
            for record in records.iter().filter(|record| is_ahead(record.signed_at(), now)) {
                let is_confirmed =
                    record.visibility() == Visibility::Private && self.local.dates.was_confirmed(record.signed_at());
                let is_wrong = self.local.outbox.contains(&record.id()) || is_after_founding && !is_confirmed;
                if is_wrong && self.may_redate(record, now) {
                    misdated.push(self.describe(record));
                }
            }
            self.local.runtime.sleep(Duration::ZERO).await;
        }
        Ok(misdated)
    }

    fn describe(&self, record: &StoredRecord) -> Misdated {
        let is_delivered = record.visibility() != Visibility::Private && !self.local.outbox.contains(&record.id());
        Misdated {
            id: record.id(),
            hash: record.signed.hash(),
            order: (record.signed_at(), record.message().map(|message| message.id)),
            is_delivered_lesson: is_delivered && record.lesson().is_some(),
            visibility: record.visibility(),
        }
    }

    /// A tally has other servers' signatures in it, and a relayed message is another's. A message that others may have
    /// read keeps its id, since they would take it for a second one.
    fn may_redate(&self, record: &StoredRecord, now: Timestamp) -> bool {
        let is_unread = self.local.outbox.contains(&record.id()) || record.has_expired(now);
        let is_fixed = record.message().is_some_and(|message| message.relayed_by.is_some() || !is_unread);
        self.key_that_signed(record).is_some() && !record.is_tally() && !is_fixed
    }

    fn key_that_signed(&self, record: &StoredRecord) -> Option<SecretKey> {
        let identity = &self.local.identity;
        let operator = identity.operator();
        [&identity.agent, &operator.key].into_iter().find(|key| key.public() == record.signed.signer()).cloned()
    }

    /// Replaces the records in one batch, whatever their rank. Each is dated a millisecond after the one before.
    async fn redate_page(&self, page: &[Misdated], date: &mut Timestamp, message_ids: &mut MessageIds) -> Result<()> {
        let are_votes_known = self.fetch_votes(page).await;
        let lock = self.local.storage.lock().await;
        let stored = self.local.replica.records(&Vec::from_iter(page.iter().map(|misdated| misdated.id))).await?;
        let mut changes = Vec::new();
        let mut batch = Batch::default();
        for (misdated, before) in page.iter().zip(stored) {
            let Some(before) = before.filter(|record| record.signed.hash() == misdated.hash) else { continue };
            let Some(key) = self.key_that_signed(&before) else { continue };
            *date = date.plus(Duration::from_millis(1));
            let keeps_text = misdated.is_delivered_lesson && self.must_keep_text(&before, are_votes_known, *date);
            let after = StoredRecord::new(sign_again(&before, *date, keeps_text, message_ids, &key)?)?;
            if key.public() != self.local.trust.own_agent() {
                batch.note_operator_signature(after.signed.hash());
            }
            if let (Some(old), Some(new)) = (before.message(), after.message()) {
                self.move_direct_message(old, new, &mut batch).await?;
            }
            changes.push(RecordChange {
                id: misdated.id,
                source: RecordSource::Local,
                before: Some(before),
                after: Some(after),
            });
        }
        self.local.replica.apply(&lock, &changes, batch).await
    }

    /// Fetches the tallies of the lessons, and returns false if no server answered. In a large mesh, the linked servers
    /// must not be told the id of an unlisted entry.
    async fn fetch_votes(&self, records: &[Misdated]) -> bool {
        let PeerParts { links, review_sync, .. } = &*self.peers;
        let may_be_named = |record: &&Misdated| record.visibility == Visibility::Public || links.is_small_mesh();
        let lessons = records.iter().filter(|record| record.is_delivered_lesson).filter(may_be_named);
        let subjects: Vec<Hash> = lessons.map(|record| Hash(record.id.0)).collect();
        subjects.is_empty()
            || links.holds_everything()
            || review_sync.fetch_reviews(subjects, &links.linked_targets()).await
    }

    /// Votes belong to a lesson's text, which has its dates in it. And if servers took a lesson that is dated ahead, it
    /// may be today's clocks that are wrong, so its expiry must not be brought forward.
    fn must_keep_text(&self, lesson: &StoredRecord, are_votes_known: bool, date: Timestamp) -> bool {
        let has_votes =
            self.local.reviews.records().about(&Hash(lesson.id().0)).iter().any(|record| record.tally().is_some());
        lesson.signed_at() > date || (has_votes || !are_votes_known) && !lesson.has_expired(date)
    }

    /// The sender keeps the text of a direct message under the message's id, which has changed.
    async fn move_direct_message(&self, old: &LiveMessage, new: &LiveMessage, batch: &mut Batch) -> Result<()> {
        let old_key = old.position().reversed().0;
        if matches!(old.body, MessageBody::Sealed(_))
            && let Some(row) = self.local.storage.get(Table::DirectMessage, old_key).await?
        {
            let mut message: Value = Storage::read_json(&row)?;
            set_field(&mut message, "/id", json!(new.id));
            set_field(&mut message, "/timestamp", json!(new.id.time()));
            batch.delete(Table::DirectMessage, old_key);
            batch.put_json(Table::DirectMessage, new.position().reversed().0, &message)?;
        }
        Ok(())
    }
}
