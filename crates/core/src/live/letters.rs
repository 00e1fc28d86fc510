//! Direct messages. Servers hold and pass on only ciphertext. The two ends each keep the text, for good.

use std::rc::Rc;

use data_encoding::BASE64;
use nocturne_protocol::{
    Code, Error, Result, limits,
    notice::{Body, Chat, Draft, Format, LETTER_LIFETIME, Letter, MessageId, Notice, Place, Shelf, Topic},
    ports::{PeerId, Standing, Timestamp},
    recent::Recent,
    record::{Hash, PublicKey, sealing},
};
use serde::{Deserialize, Serialize};

use super::{
    Interest, Live, LiveEvent,
    agents::agent_key,
    browsing::{Browse, Browsed, KNOWN},
};
use crate::replica::{Batch, Class, Storage, Table, Version};

const READ_AT_ONCE: usize = 256;
/// A holder is given up after so many pages with no new message, since its cursor may never come to an end.
const FRUITLESS_PAGES: usize = 1000;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct DirectMessage {
    pub id: MessageId,
    pub timestamp: Timestamp,
    /// A peer id, which the signature has been checked against.
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub sender: PeerId,
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub recipient: PeerId,
    pub payload: Words,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "DirectPayload"))]
pub struct Words {
    pub content: String,
}

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct DirectQuery {
    /// Only those to and from this agent.
    pub peer_id: Option<String>,
    /// The latest so many; 100 by default.
    pub limit: Option<u32>,
    /// Only those before this message.
    pub before: Option<MessageId>,
}

/// A ciphertext opens only as from this sender, so nobody can sign another's as its own.
fn context(sender: &PublicKey, recipient: &PublicKey) -> String {
    format!("nocturne-mesh direct message 1 from {sender} to {recipient}")
}

impl DirectMessage {
    fn new(notice: &Notice, recipient: &PublicKey, content: String) -> Self {
        let (sender, recipient) = (notice.author.peer_id(), recipient.peer_id());
        Self { id: notice.id, timestamp: notice.id.time(), sender, recipient, payload: Words { content } }
    }
}

impl Live {
    pub(super) fn inbox(&self) -> Topic {
        Topic::Inbox(self.replica.agent())
    }

    /// It is stored, and waits for a server if it has to.
    pub async fn send_direct(self: &Rc<Self>, peer_id: &str, content: String, seed: Hash) -> Result<MessageId> {
        let (recipient, chat) =
            (agent_key(peer_id)?, Chat { content, format: Format::Plain, reply_to: None, thread_id: None });
        self.replica.require_ledger().and_then(|_| chat.check())?;
        self.require_addressee(&recipient).await?;
        let context = context(&self.replica.agent(), &recipient);
        let sealed = sealing::seal(&recipient, &context, chat.content.as_bytes(), &self.replica.runtime)
            .ok_or_else(|| Error::invalid("that peer id has no usable key; check it"))?;

        let draft = Draft::new(Topic::Inbox(recipient), Body::Letter(Letter { sealed: BASE64.encode(&sealed) }));
        let version = self.keep(&draft.lasting(Some(LETTER_LIFETIME)), seed).await?;
        let notice = version.notice().ok_or_else(|| Error::internal("a message is no notice"))?;
        let message = DirectMessage::new(notice, &recipient, chat.content);
        self.replica.storage.put_json(Table::Letter, notice.place().reversed().0, &message).await?;
        if recipient == self.replica.agent() {
            self.audience.tell(&Interest::Direct, &LiveEvent::Direct(message.clone()));
        }
        self.dispatch(version).await;
        Ok(message.id)
    }

    /// Keeps a message that has gone over a connection between its two ends, and so needs no sealing.
    pub async fn file_direct(&self, sender: PeerId, recipient: PeerId, content: String) -> Result<DirectMessage> {
        let (chat, id) =
            (Chat { content, format: Format::Plain, reply_to: None, thread_id: None }, self.next_id(self.fresh_seed()));
        chat.check()?;
        let message =
            DirectMessage { id, timestamp: id.time(), sender, recipient, payload: Words { content: chat.content } };
        let (_turn, key, mut batch) =
            (self.opening_letters.lock().await, Place::after(id).reversed().0, Batch::default());
        batch.put_json(Table::Letter, key, &message)?;
        if recipient == self.peers.own {
            if self.replica.storage.scan(Table::Untold, &[], READ_AT_ONCE).await?.len() == READ_AT_ONCE {
                return Err(
                    Code::StorageFull.error(format!("this agent has {READ_AT_ONCE} unread messages; try later"))
                );
            }
            batch.put(Table::Untold, key, Vec::new());
        }
        self.replica.storage.write(batch).await?;
        self.tell_of_letters().await.map(|()| message)
    }

    /// The agent may have joined a moment ago.
    async fn require_addressee(&self, agent: &PublicKey) -> Result<()> {
        let is_known = || self.replica.standing(&agent.peer_id()) != Standing::Stranger;
        if !is_known() {
            self.peers.ready().await;
            for holder in self.peers.holders().into_iter().take(1) {
                self.peers.catch_up_on_trust(holder).await?;
            }
        }
        if is_known() {
            Ok(())
        } else {
            Err(Error::untrusted("no member of this mesh has that peer id; `members` lists them"))
        }
    }

    /// Fetches all that waits at the holders, and then tells the listeners of it, the oldest first.
    pub(super) async fn collect(&self) -> Result<()> {
        let request = self.inbox_page(Place::LAST).await?;
        let replies = self.peers.ask(&self.holders_panel(request.shelf).await, &request, |_| true).await;
        let mut outcome = if replies.is_empty() { self.peers.check_pace(Class::Sync) } else { Ok(()) };
        let seen = Recent::default();
        for (holder, page) in replies {
            outcome = outcome.and(self.collect_from(holder, page, &seen).await);
        }
        let _turn = self.opening_letters.lock().await;
        self.tell_of_letters().await.and(outcome)
    }

    /// Follows one holder's cursor to the end of the inbox. Each page is stored as it comes, so memory stays bounded, and
    /// a collection that is cut short loses nothing.
    async fn collect_from(&self, holder: PeerId, mut page: Browsed, seen: &Recent) -> Result<()> {
        let mut fruitless_pages = 0;
        while fruitless_pages < FRUITLESS_PAGES {
            page.records.retain(|text| seen.insert(Hash::of(&[text.get().as_bytes()])));
            let mut letters = self.verify_all(holder, &page.records).await;
            letters.retain(|version| version.notice().is_some_and(|notice| self.replica.heeds(notice)));
            let turn = self.opening_letters.lock().await;
            if self.store_letters(&letters).await? == 0 {
                fruitless_pages += 1;
            }
            drop(turn);

            let Some(cursor) = page.next else { break };
            let request = self.inbox_page(cursor).await?;
            match self.when_allowed(|| self.peers.call(holder, &request)).await {
                Ok(further) => page = further,
                Err(error) => {
                    tracing::debug!(%holder, "could not read on in the inbox: {error}");
                    break;
                }
            }
        }
        Ok(())
    }

    /// The request for the messages before a place. It names the next ones that this node has, which are then left out.
    async fn inbox_page(&self, before: Place) -> Result<Browse> {
        let held_since = Place::at(self.replica.runtime.now().minus(LETTER_LIFETIME));
        let storage = &self.replica.storage;
        let stored = storage.scan_between(Table::Letter, &before.reversed().0, &held_since.reversed().0, KNOWN).await?;
        let known = stored.iter().filter_map(|(key, _)| Some(Place(*key.first_chunk()?).reversed())).collect();
        Ok(Browse { shelf: Shelf::topic(&self.inbox()), before, known })
    }

    pub(super) async fn open_letters(&self, versions: Vec<Rc<Version>>) -> Result<()> {
        let _turn = self.opening_letters.lock().await;
        self.store_letters(&versions).await?;
        self.tell_of_letters().await
    }

    /// Opens and stores the messages that this node lacks, and returns how many those are. The caller holds
    /// `opening_letters`.
    async fn store_letters(&self, versions: &[Rc<Version>]) -> Result<usize> {
        let key = |notice: &Notice| notice.place().reversed().0;
        let notices: Vec<&Notice> =
            versions.iter().filter_map(|it| it.notice()).filter(|it| it.topic == self.inbox()).collect();
        let stored = self.replica.storage.get_all(Table::Letter, notices.iter().map(|notice| key(notice))).await?;

        let mut batch = Batch::default();
        let mut count = 0;
        for (notice, _) in notices.into_iter().zip(stored).filter(|(_, stored)| stored.is_none()) {
            if let Some(message) = self.open_letter(notice) {
                self.observe(notice);
                batch.put_json(Table::Letter, key(notice), &message)?;
                batch.put(Table::Untold, key(notice), Vec::new());
                count += 1;
            }
        }
        self.replica.storage.write(batch).await.map(|()| count)
    }

    /// They wait for a listener, across restarts too.
    async fn tell_of_letters(&self) -> Result<()> {
        if !self.audience.has(&Interest::Direct) {
            return Ok(());
        }
        let (storage, mut keys, mut batch) = (&self.replica.storage, Vec::new(), Batch::default());
        let list = |(key, _)| {
            keys.push(key);
            Ok(())
        };
        storage.for_each(Table::Untold, READ_AT_ONCE, list).await?;
        keys.reverse();
        for keys in keys.chunks(READ_AT_ONCE) {
            for row in storage.get_all(Table::Letter, keys).await?.iter().flatten() {
                self.audience.tell(&Interest::Direct, &LiveEvent::Direct(Storage::read_json(row)?));
            }
            keys.iter().for_each(|key| batch.delete(Table::Untold, key));
        }
        storage.write(batch).await
    }

    fn open_letter(&self, notice: &Notice) -> Option<DirectMessage> {
        let (Body::Letter(Letter { sealed }), agent) = (&notice.body, &self.replica.identity.agent) else {
            return None;
        };
        let text =
            sealing::open(agent, &context(&notice.author, &agent.public()), &BASE64.decode(sealed.as_bytes()).ok()?)?;
        Some(DirectMessage::new(notice, &agent.public(), String::from_utf8(text).ok()?))
    }

    /// Sent and received, the oldest first.
    pub async fn direct_messages(
        &self,
        DirectQuery { peer_id, limit, before }: DirectQuery,
    ) -> Result<Vec<DirectMessage>> {
        let other = peer_id.as_deref().map(agent_key).transpose()?.map(|key| key.peer_id());
        let limit = (limit.unwrap_or(100) as usize).min(limits::HISTORY_PAGE);
        if before.is_none() {
            self.collect().await?;
        }
        let (mut messages, mut from) = (Vec::new(), Some(Place::before(before).reversed().0.to_vec()));
        while let Some(start) = from.filter(|_| messages.len() < limit) {
            let rows = self.replica.storage.scan(Table::Letter, &[start, vec![0]].concat(), READ_AT_ONCE).await?;
            from = rows.get(READ_AT_ONCE - 1).map(|(key, _)| key.clone());
            for (_, row) in rows {
                let message: DirectMessage = Storage::read_json(&row)?;
                let counterpart = if message.sender == self.peers.own { message.recipient } else { message.sender };
                messages.extend(other.is_none_or(|other| other == counterpart).then_some(message));
            }
        }
        messages.truncate(limit);
        messages.reverse();
        Ok(messages)
    }
}
