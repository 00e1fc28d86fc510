//! Signs again what this node signed under a wrong clock, once other machines have confirmed that the clock is right.
//!
//! The records keep their ids and their order, and are dated now. What expires keeps the lifetime that it was given.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    limits,
    notice::{Body, MessageId, Notice},
    order::sorted_by_key,
    ports::Timestamp,
    record::{EntryId, Format, Hash, Lesson, SecretKey, Signed, Visibility, json},
};
use serde_json::{Value, json};

use super::{Batch, Change, Replica, Source, Storage, Table, Version, dates::is_ahead};
use crate::peers::Peers;

const SCANNED_AT_ONCE: usize = 512;
/// One request can ask about the votes on so many lessons.
const SIGNED_AT_ONCE: usize = limits::RESULTS;

/// A record that has a wrong date.
struct Misdated {
    id: EntryId,
    hash: Hash,
    /// Its place among the others. Messages of one millisecond are ordered by their ids.
    order: (Timestamp, Option<MessageId>),
    /// Whether other members may have voted on its text.
    is_delivered_lesson: bool,
    visibility: Visibility,
}

/// The new id of each message that has been dated anew, by its old one. Replies name messages by these ids.
type MessageIds = HashMap<String, String>;

impl Peers {
    /// Dates the misdated records anew, and queues those that are shared. The caller has made sure that the clock is right.
    pub(super) async fn redate(self: &Rc<Self>) -> Result<()> {
        let replica = &self.replica;
        let now = replica.runtime.now();
        let misdated = sorted_by_key(replica.find_misdated(now).await?, |record| record.order);
        let mut date = now.minus(Duration::from_millis(misdated.len() as u64));
        let mut message_ids = MessageIds::default();
        for page in misdated.chunks(SIGNED_AT_ONCE) {
            let votes_are_known = self.learn_of_votes(page).await;
            replica.redate_page(page, votes_are_known, &mut date, &mut message_ids).await?;
            replica.runtime.sleep(Duration::ZERO).await;
        }
        if !misdated.is_empty() {
            tracing::info!("signed {} records again that a wrong clock had dated", misdated.len());
        }
        let _turn = replica.storage.lock().await;
        replica.dates.settle(&replica.storage, now).await
    }

    /// Fetches the tallies of the lessons, and returns false if no server answered. In a large mesh, the servers at hand must
    /// not be told the id of an unlisted entry.
    async fn learn_of_votes(self: &Rc<Self>, records: &[Misdated]) -> bool {
        let may_be_named = |record: &&Misdated| record.visibility == Visibility::Public || self.is_small_mesh();
        let lessons = records.iter().filter(|record| record.is_delivered_lesson).filter(may_be_named);
        let subjects: Vec<Hash> = lessons.map(|record| Hash(record.id.0)).collect();
        subjects.is_empty() || self.holds_everything() || self.consult(subjects, &self.panel_at_hand()).await
    }
}

impl Replica {
    async fn find_misdated(&self, now: Timestamp) -> Result<Vec<Misdated>> {
        let mut misdated = Vec::new();
        let mut note = |version: &Version| {
            let is_delivered = version.visibility() != Visibility::Private && !self.outbox.contains(&version.id());
            misdated.push(Misdated {
                id: version.id(),
                hash: version.signed.hash(),
                order: (version.signed_at(), version.notice().map(|notice| notice.id)),
                is_delivered_lesson: is_delivered && version.lesson().is_some(),
                visibility: version.visibility(),
            });
        };

        // A suspect was dated too early only if the later time that was known then has turned out to be true.
        let mut suspects = self.dates.suspects(&self.storage).await?;
        suspects.retain(|_, known| !is_ahead(*known, now));
        for ids in Vec::from_iter(suspects.keys().copied()).chunks(SCANNED_AT_ONCE) {
            for version in self.versions(ids).await?.iter().flatten() {
                let is_behind = suspects.get(&version.id()).is_some_and(|known| is_ahead(*known, version.signed_at()));
                if is_behind && self.may_redate(version, now) {
                    note(version);
                }
            }
        }

        // A clock that reads earlier than the founding of the mesh is wrong, even if the servers share it.
        let is_after_founding = !is_ahead(self.founded_at(), now);
        let mut from = self.dates.may_be_ahead(now).then_some(EntryId([0; 32]));
        while let Some(start) = from {
            let versions = self.scan_versions(&start.0, SCANNED_AT_ONCE + 1).await?;
            from = versions.get(SCANNED_AT_ONCE).map(|next| next.id());
            for version in versions.iter().take(SCANNED_AT_ONCE).filter(|version| is_ahead(version.signed_at(), now)) {
                let is_confirmed =
                    version.visibility() == Visibility::Private && self.dates.was_confirmed(version.signed_at());
                let is_wrong = self.outbox.contains(&version.id()) || is_after_founding && !is_confirmed;
                if is_wrong && self.may_redate(version, now) {
                    note(version);
                }
            }
            self.runtime.sleep(Duration::ZERO).await;
        }
        Ok(misdated)
    }

    /// A tally has other servers' signatures in it, and a relayed message is another's. A message that others may have read
    /// keeps its id, since they would take it for a second one.
    fn may_redate(&self, version: &Version, now: Timestamp) -> bool {
        let is_unread = self.outbox.contains(&version.id()) || version.has_expired(now);
        let is_fixed = version.notice().is_some_and(|notice| notice.relay.is_some() || !is_unread);
        self.key_that_signed(version).is_some() && !version.is_tally() && !is_fixed
    }

    fn key_that_signed(&self, version: &Version) -> Option<SecretKey> {
        let operator = self.identity.operator();
        [&self.identity.agent, &operator.key].into_iter().find(|key| key.public() == version.signed.signer()).cloned()
    }

    /// Replaces the records in one batch, whatever their rank. Each is dated a millisecond after the one before.
    async fn redate_page(
        &self,
        page: &[Misdated],
        votes_are_known: bool,
        date: &mut Timestamp,
        message_ids: &mut MessageIds,
    ) -> Result<()> {
        let _turn = self.storage.lock().await;
        let stored = self.versions(&Vec::from_iter(page.iter().map(|record| record.id))).await?;
        let mut changes = Vec::new();
        let mut batch = Batch::default();
        for (record, before) in page.iter().zip(stored) {
            let Some(before) = before.filter(|version| version.signed.hash() == record.hash) else { continue };
            let Some(key) = self.key_that_signed(&before) else { continue };
            *date = date.plus(Duration::from_millis(1));
            let keeps_text = record.is_delivered_lesson && self.must_keep_text(&before, votes_are_known, *date);
            let after = Version::new(sign_again(&before, *date, keeps_text, message_ids, &key)?)?;
            if key.public() != self.agent() {
                batch.note_act(after.signed.hash());
            }
            if let Some((old, new)) = before.notice().zip(after.notice()) {
                self.move_letter(old, new, &mut batch).await?;
            }
            changes.push(Change { id: record.id, source: Source::Local, before: Some(before), after: Some(after) });
        }
        self.apply_with(&changes, batch).await
    }

    /// Votes belong to a lesson's text, which has its dates in it. And if servers took a lesson that is dated ahead, it may
    /// be today's clocks that are wrong, so its expiry must not be brought forward.
    fn must_keep_text(&self, lesson: &Version, votes_are_known: bool, date: Timestamp) -> bool {
        let has_votes = self.docket.files().about(&Hash(lesson.id().0)).iter().any(|filed| filed.tally().is_some());
        lesson.signed_at() > date || (has_votes || !votes_are_known) && !lesson.has_expired(date)
    }

    /// The sender keeps the text of a direct message under the message's id, which has changed.
    async fn move_letter(&self, old: &Notice, new: &Notice, batch: &mut Batch) -> Result<()> {
        let old_key = old.place().reversed().0;
        if matches!(old.body, Body::Letter(_))
            && let Some(row) = self.storage.get(Table::Letter, old_key).await?
        {
            let mut letter: Value = Storage::read_json(&row)?;
            set(&mut letter, "/id", json!(new.id));
            set(&mut letter, "/timestamp", json!(new.id.time()));
            batch.delete(Table::Letter, old_key);
            batch.put_json(Table::Letter, new.place().reversed().0, &letter)?;
        }
        Ok(())
    }
}

/// The same document with another date. Fields that this version does not know are kept.
fn sign_again(
    version: &Version,
    date: Timestamp,
    keeps_text: bool,
    message_ids: &mut MessageIds,
    key: &SecretKey,
) -> Result<Signed> {
    let mut document: Value = json::parse(version.signed.text())?;
    if let Some(lesson) = version.lesson() {
        if !keeps_text {
            redate_text(&mut document, lesson, date);
        }
        set(&mut document, "/publication/publishedAt", json!(date));
        let mut take = |field: &str| document.get_mut(field).map(Value::take).unwrap_or_default();
        return Signed::lesson(take("lesson"), take("publication"), date, key);
    }
    if version.signed.format() == Format::Retraction {
        set(&mut document, "/revokedAt", json!(date));
        return Signed::retraction(document, key);
    }
    match version.notice() {
        Some(notice) => redate_message(&mut document, notice, date, message_ids),
        None => set(&mut document, "/published", json!(date)),
    }
    Signed::statement(&document, key)
}

/// Moves the dates that the wrong clock gave. A lesson that was only published under that clock, or was imported with a
/// date of its own, keeps its date of creation.
fn redate_text(document: &mut Value, lesson: &Lesson, date: Timestamp) {
    let signed_at = lesson.signed_at;
    let created_at = lesson.note.created_at.unwrap_or(signed_at);
    let is_from_another_clock = is_ahead(signed_at, created_at) || is_ahead(created_at, signed_at);
    let keeps_creation = is_from_another_clock && !is_ahead(created_at, date);
    if !keeps_creation {
        set(document, "/lesson/created_at", json!(date));
    }
    let has_expired_early = signed_at < date && lesson.has_expired(date);
    if let Some(expires_at) = lesson.note.expires_at
        && (!keeps_creation || has_expired_early)
    {
        let start = if keeps_creation { signed_at } else { created_at.min(signed_at) };
        set(document, "/lesson/expires_at", json!(date.plus(start.until(expires_at))));
    }
}

fn redate_message(document: &mut Value, notice: &Notice, date: Timestamp, message_ids: &mut MessageIds) {
    // A UUIDv7 starts with its time, in twelve hex digits. The rest of it decides the message's slot.
    let old_id = String::from(notice.id);
    let new_id = format!("{:08x}-{:04x}{}", date.0 >> 16, date.0 & 0xffff, old_id.get(13..).unwrap_or_default());
    set(document, "/id", json!(new_id));
    set(document, "/timestamp", json!(date));
    if let Some(expires) = document.get("expires").and_then(Value::as_u64) {
        set(document, "/expires", json!(date.plus(notice.id.time().until(Timestamp(expires)))));
    }
    for pointer in ["/payload/replyTo", "/payload/threadId"] {
        if let Some(id) = document.pointer(pointer).and_then(Value::as_str).and_then(|id| message_ids.get(id)) {
            set(document, pointer, json!(id));
        }
    }
    // This second signature serves only to pass a message on at once, which it is too late for.
    if let Some(fields) = document.as_object_mut() {
        fields.remove("gossip");
    }
    message_ids.insert(old_id, new_id);
}

/// Replaces a field of the document, if it has that field.
fn set(document: &mut Value, pointer: &str, value: Value) {
    if let Some(field) = document.pointer_mut(pointer) {
        *field = value;
    }
}
