//! Finds what this node signed under a wrong clock, and replaces it with records that are dated now. They keep their
//! ids and their order.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result, limits,
    live_message::{LiveMessage, MessageBody, MessageId},
    order::sorted_by_key,
    ports::{Runtime, Timestamp},
    record::{EntryId, Hash, SecretKey, Visibility},
    trust::Identity,
};
use serde_json::{Value, json};

use super::resigning::{MessageIds, set_field, sign_again};
use crate::{
    peers::{Links, PeerParts, ReviewSync},
    replica::{
        Batch, DateTracker, Outbox, RecordChange, RecordSource, Replica, ReplicaParts, ReviewIndex, Storage,
        StoredRecord, Table, TrustState, is_ahead,
    },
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
    runtime: Runtime,
    identity: Rc<Identity>,
    storage: Rc<Storage>,
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    reviews: Rc<ReviewIndex>,
    outbox: Rc<Outbox>,
    dates: Rc<DateTracker>,
    links: Rc<Links>,
    review_sync: Rc<ReviewSync>,
}

impl Redater {
    pub fn new(local: &ReplicaParts, peers: &PeerParts) -> Self {
        Self {
            runtime: local.runtime.clone(),
            identity: local.identity.clone(),
            storage: local.storage.clone(),
            replica: local.replica.clone(),
            trust: local.trust.clone(),
            reviews: local.reviews.clone(),
            outbox: local.outbox.clone(),
            dates: local.dates.clone(),
            links: peers.links.clone(),
            review_sync: peers.review_sync.clone(),
        }
    }

    /// Dates the misdated records anew, and queues those that are shared. The caller has made sure that the clock is
    /// right.
    pub async fn redate_all(&self) -> Result<()> {
        let now = self.runtime.now();
        let mut misdated = self.find_dated_behind(now).await?;
        if self.dates.has_signed_ahead_of(now) {
            misdated.extend(self.find_dated_ahead(now).await?);
        }
        let misdated = sorted_by_key(misdated, |record| record.order);
        let mut date = now.minus(Duration::from_millis(misdated.len() as u64));
        let mut message_ids = MessageIds::default();
        for page in misdated.chunks(SIGNED_AT_ONCE) {
            self.redate_page(page, &mut date, &mut message_ids).await?;
            self.runtime.sleep(Duration::ZERO).await;
        }
        if !misdated.is_empty() {
            tracing::info!("signed {} records again that a wrong clock had dated", misdated.len());
        }
        self.dates.reset(&self.storage.lock().await, now).await
    }

    async fn find_dated_behind(&self, now: Timestamp) -> Result<Vec<Misdated>> {
        // A suspect was dated too early only if the later time that was known then has turned out to be true.
        let mut suspects = self.dates.suspects().await?;
        suspects.retain(|_, known| !is_ahead(*known, now));
        let mut misdated = Vec::new();
        for ids in Vec::from_iter(suspects.keys().copied()).chunks(SCANNED_AT_ONCE) {
            for record in self.replica.existing_records(ids).await? {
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
        let is_after_founding = !is_ahead(self.trust.founded_at(), now);
        let mut misdated = Vec::new();
        let mut pages = self.replica.record_pages(&[], SCANNED_AT_ONCE);
        while let Some(records) = pages.next().await? {
            for record in records.iter().filter(|record| is_ahead(record.signed_at(), now)) {
                let is_confirmed =
                    record.visibility() == Visibility::Private && self.dates.was_confirmed(record.signed_at());
                let is_wrong = self.outbox.contains(&record.id()) || is_after_founding && !is_confirmed;
                if is_wrong && self.may_redate(record, now) {
                    misdated.push(self.describe(record));
                }
            }
            self.runtime.sleep(Duration::ZERO).await;
        }
        Ok(misdated)
    }

    fn describe(&self, record: &StoredRecord) -> Misdated {
        let is_delivered = record.visibility() != Visibility::Private && !self.outbox.contains(&record.id());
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
        let is_unread = self.outbox.contains(&record.id()) || record.has_expired(now);
        let is_fixed = record.message().is_some_and(|message| message.relayed_by.is_some() || !is_unread);
        self.key_that_signed(record).is_some() && !record.is_tally() && !is_fixed
    }

    fn key_that_signed(&self, record: &StoredRecord) -> Option<SecretKey> {
        let operator = self.identity.operator();
        [&self.identity.agent, &operator.key].into_iter().find(|key| key.public() == record.signed.signer()).cloned()
    }

    /// Replaces the records in one batch, whatever their rank. Each is dated a millisecond after the one before.
    async fn redate_page(&self, page: &[Misdated], date: &mut Timestamp, message_ids: &mut MessageIds) -> Result<()> {
        let are_votes_known = self.fetch_votes(page).await;
        let lock = self.storage.lock().await;
        let stored = self.replica.records(&Vec::from_iter(page.iter().map(|misdated| misdated.id))).await?;
        let mut changes = Vec::new();
        let mut batch = Batch::default();
        for (misdated, before) in page.iter().zip(stored) {
            let Some(before) = before.filter(|record| record.signed.hash() == misdated.hash) else { continue };
            let Some(key) = self.key_that_signed(&before) else { continue };
            *date = date.plus(Duration::from_millis(1));
            let keeps_text = misdated.is_delivered_lesson && self.must_keep_text(&before, are_votes_known, *date);
            let after = StoredRecord::new(sign_again(&before, *date, keeps_text, message_ids, &key)?)?;
            if key.public() != self.trust.own_agent() {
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
        self.replica.apply(&lock, &changes, batch).await
    }

    /// Fetches the tallies of the lessons, and returns false if no server answered. In a large mesh, the linked servers
    /// must not be told the id of an unlisted entry.
    async fn fetch_votes(&self, records: &[Misdated]) -> bool {
        let may_be_named = |record: &&Misdated| record.visibility == Visibility::Public || self.links.is_small_mesh();
        let lessons = records.iter().filter(|record| record.is_delivered_lesson).filter(may_be_named);
        let subjects: Vec<Hash> = lessons.map(|record| Hash(record.id.0)).collect();
        subjects.is_empty()
            || self.links.holds_everything()
            || self.review_sync.fetch_reviews(subjects, &self.links.linked_targets()).await
    }

    /// Votes belong to a lesson's text, which has its dates in it. And if servers took a lesson that is dated ahead, it
    /// may be today's clocks that are wrong, so its expiry must not be brought forward.
    fn must_keep_text(&self, lesson: &StoredRecord, are_votes_known: bool, date: Timestamp) -> bool {
        let has_votes =
            self.reviews.records().about(&Hash(lesson.id().0)).iter().any(|record| record.tally().is_some());
        lesson.signed_at() > date || (has_votes || !are_votes_known) && !lesson.has_expired(date)
    }

    /// The sender keeps the text of a direct message under the message's id, which has changed.
    async fn move_direct_message(&self, old: &LiveMessage, new: &LiveMessage, batch: &mut Batch) -> Result<()> {
        let old_key = old.position().reversed().0;
        if matches!(old.body, MessageBody::Sealed(_))
            && let Some(row) = self.storage.get(Table::DirectMessage, old_key).await?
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
