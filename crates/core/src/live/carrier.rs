//! A server's end of the topics. It takes notices from its clients and from gossip, and passes them on to its listeners.
//!
//! Clients do not gossip themselves. A request tells them that a server has their message or will pass on the next one, which
//! GossipSub does not, and it keeps that protocol out of a browser's download.

use std::{cell::RefCell, collections::VecDeque, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::{HashMap, HashSet},
    limits,
    notice::{Body, Notice, PresenceStatus, Topic},
    ports::{PeerId, Signal, Standing, Timestamp, Verdict},
    recent::Recent,
    record::{PublicKey, json},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Live, rooms::PRESENCE_LASTS};
use crate::{
    peers::Rpc,
    replica::{Batch, Budget, Change, Class, Commit, Rate, Record, Source, Version, View},
};

/// For each listener. One that falls further behind is told that it has missed some.
const BACKLOG_BYTES: usize = 1024 * 1024;
/// Of one room, so many members are remembered for newcomers.
const PRESENT: usize = 1000;

/// Changes the topics that are passed on, for as long as the link lasts. The reply says who is present in the new ones.
#[derive(Serialize, Deserialize)]
pub struct Listen {
    pub start: Vec<Topic>,
    pub stop: Vec<Topic>,
}

impl Rpc for Listen {
    const OP: &str = "listen";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = Vec<Box<RawValue>>;
}

/// The sender's own notices. The reply has `null` for each one that is passed on, and the reason for each other.
#[derive(Serialize, Deserialize)]
pub struct Publish {
    pub records: Vec<Box<RawValue>>,
}

impl Rpc for Publish {
    const OP: &str = "publish";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerItem(Class::Broadcast);
    type Reply = Vec<Option<Error>>;
}

#[derive(Serialize, Deserialize)]
pub struct Hear {
    pub records: Vec<Box<RawValue>>,
    pub missed: bool,
}

impl Rpc for Hear {
    const OP: &str = "hear";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    type Reply = ();
}

/// Asks how many are present in each room that the server carries.
#[derive(Serialize, Deserialize)]
pub struct Attendance {}

impl Rpc for Attendance {
    const OP: &str = "attendance";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    type Reply = Vec<(Topic, u32)>;
}

#[derive(Default)]
pub struct Carrier {
    listeners: RefCell<HashMap<PeerId, Rc<Listener>>>,
    channels: RefCell<HashMap<Topic, Channel>>,
    passed_on: Recent,
    gossiped: Recent,
}

#[derive(Default)]
struct Channel {
    listeners: HashSet<PeerId>,
    /// The latest presence of each member, and of those who have just left.
    present: HashMap<PublicKey, Rc<Version>>,
}

#[derive(Default)]
struct Listener {
    topics: RefCell<HashSet<Topic>>,
    backlog: RefCell<Backlog>,
    wake: Signal,
    /// A gateway's listener has no link, and is handed the text of each notice.
    tap: Option<Tap>,
}

type Tap = Box<dyn Fn(&str)>;

#[derive(Default)]
struct Backlog {
    versions: VecDeque<Rc<Version>>,
    bytes: usize,
    missed: bool,
}

impl Backlog {
    fn push(&mut self, version: Rc<Version>) {
        self.bytes += version.signed.text().len();
        self.versions.push_back(version);
        while self.bytes > BACKLOG_BYTES {
            self.missed = true;
            self.drop_first(1);
        }
    }

    fn take(&mut self) -> Hear {
        let records = Budget::page(self.versions.iter().map(|version| &version.signed));
        self.drop_first(records.len());
        Hear { records, missed: std::mem::take(&mut self.missed) }
    }

    fn drop_first(&mut self, count: usize) {
        self.bytes -= self.versions.drain(..count).map(|version| version.signed.text().len()).sum::<usize>();
    }
}

impl Channel {
    fn present(&self, now: Timestamp) -> impl Iterator<Item = &Rc<Version>> {
        let is_there =
            |notice: &Notice| matches!(&notice.body, Body::Presence(it) if it.status != PresenceStatus::Offline);
        self.present
            .values()
            .filter(move |it| it.signed_at().plus(PRESENCE_LASTS) > now && it.notice().is_some_and(is_there))
    }

    fn note_presence(&mut self, version: &Rc<Version>) {
        if self.present.len() >= PRESENT {
            self.present.retain(|_, other| other.signed_at().plus(PRESENCE_LASTS) > version.signed_at());
        }
        let earlier = self.present.get(&version.author());
        if earlier.map_or(self.present.len() < PRESENT, |earlier| earlier.rank() < version.rank()) {
            self.present.insert(version.author(), version.clone());
        }
    }
}

impl Carrier {
    fn pass_on(&self, version: &Rc<Version>) {
        let (mut channels, listeners) = (self.channels.borrow_mut(), self.listeners.borrow());
        let Some((notice, channel)) = version.notice().and_then(|it| Some((it, channels.get_mut(&it.topic)?))) else {
            return;
        };
        if !notice.is_broadcast() || !self.passed_on.insert(version.signed.hash()) {
            return;
        }
        if let Body::Presence(_) = notice.body {
            channel.note_presence(version);
        }
        let author = notice.author.peer_id();
        for listener in channel.listeners.iter().filter(|peer| **peer != author).filter_map(|peer| listeners.get(peer))
        {
            listener.backlog.borrow_mut().push(version.clone());
            listener.wake.notify();
        }
    }

    pub fn listeners_of(&self, topic: &Topic) -> Vec<PeerId> {
        self.channels.borrow().get(topic).iter().flat_map(|channel| channel.listeners.iter().copied()).collect()
    }

    /// Its task then takes it off its topics.
    pub fn dismiss(&self, peer: &PeerId) {
        self.listeners.borrow_mut().remove(peer).iter().for_each(|listener| listener.wake.notify());
    }

    fn has(&self, peer: &PeerId, listener: &Rc<Listener>) -> bool {
        self.listeners.borrow().get(peer).is_some_and(|current| Rc::ptr_eq(current, listener))
    }
}

/// What has come late, through an outbox or by repair, reaches the listeners too.
impl View for Carrier {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        let is_news = |change: &&Change| {
            let notice = change.after.as_ref().and_then(|version| version.notice());
            notice.is_some_and(|it| it.topic != Topic::Meta || matches!(change.source, Source::Peer(_)))
        };
        Ok(Box::new(move || {
            changes.iter().filter(is_news).flat_map(|change| &change.after).for_each(|it| self.pass_on(it))
        }))
    }
}

impl Live {
    /// From now on, what the peer listens to goes to the function. `None` takes it off all its topics.
    pub fn tap(self: &Rc<Self>, peer: PeerId, tap: Option<Tap>) {
        self.carrier.dismiss(&peer);
        if tap.is_some() {
            self.welcome(peer, tap);
        }
    }

    fn welcome(self: &Rc<Self>, peer: PeerId, tap: Option<Tap>) -> Rc<Listener> {
        let listener = Rc::new(Listener { tap, ..Listener::default() });
        self.carrier.listeners.borrow_mut().insert(peer, listener.clone());
        self.replica.runtime.spawn(self.clone().serve_listener(peer, listener.clone()));
        listener
    }

    pub async fn on_listen(
        self: &Rc<Self>,
        peer: PeerId,
        Listen { start, stop }: Listen,
    ) -> Result<Vec<Box<RawValue>>> {
        let known = self.carrier.listeners.borrow().get(&peer).cloned();
        if known.is_none() && peer != self.peers.own && !self.peers.is_linked(&peer) {
            return Err(Code::Unreachable.error("the connection was lost"));
        }
        if start.iter().any(|topic| matches!(topic, Topic::Inbox(owner) if owner.peer_id() != peer)) {
            return Err(Error::untrusted("only its owner can listen to an inbox"));
        }
        let listener = known.unwrap_or_else(|| self.welcome(peer, None));
        listener.topics.borrow_mut().retain(|topic| !stop.contains(topic));
        let count = listener.topics.borrow().len() + start.len();
        // A client that has restarted names its topics again.
        limits::check("the list of topics", count, "items", 2 * limits::TOPICS)?;

        listener.topics.borrow_mut().extend(start.iter().cloned());
        for topic in &start {
            self.carrier.channels.borrow_mut().entry(topic.clone()).or_default().listeners.insert(peer);
        }
        for topic in start.iter().filter(|topic| **topic != Topic::Questions) {
            self.peers.network.carry(topic.to_string(), true).await;
        }
        self.take_off(peer, stop).await;

        let (channels, now) = (self.carrier.channels.borrow(), self.replica.runtime.now());
        let present = start.iter().filter_map(|topic| channels.get(topic)).flat_map(|channel| channel.present(now));
        Ok(Budget::page(present.map(|version| &version.signed)))
    }

    /// Off those of the topics that it has not asked for again.
    async fn take_off(&self, peer: PeerId, topics: Vec<Topic>) {
        for topic in topics {
            if self.carrier.listeners.borrow().get(&peer).is_some_and(|it| it.topics.borrow().contains(&topic)) {
                continue;
            }
            let leave = |channel: &mut Channel| {
                channel.listeners.remove(&peer);
                channel.present.retain(|member, _| Some(*member) != PublicKey::from_peer_id(&peer));
                channel.listeners.is_empty()
            };
            if self.carrier.channels.borrow_mut().get_mut(&topic).is_some_and(leave) {
                self.carrier.channels.borrow_mut().remove(&topic);
                self.peers.network.carry(topic.to_string(), false).await;
            }
        }
    }

    /// One request at a time, so that notices arrive in order and a slow listener gets them in batches.
    async fn serve_listener(self: Rc<Self>, peer: PeerId, listener: Rc<Listener>) {
        let is_gone = || !self.carrier.has(&peer, &listener);
        let has_news = |backlog: &Backlog| backlog.missed || !backlog.versions.is_empty();
        loop {
            listener.wake.until(|| is_gone() || has_news(&listener.backlog.borrow())).await;
            if is_gone() {
                return self.take_off(peer, listener.topics.take().into_iter().collect()).await;
            }
            let news = listener.backlog.borrow_mut().take();
            if let Some(tap) = &listener.tap {
                news.records.iter().for_each(|record| tap(record.get()));
            } else if self.peers.call(peer, &news).await.is_err() {
                listener.backlog.borrow_mut().missed = true;
                self.replica.runtime.sleep(Duration::from_secs(1)).await;
            }
        }
    }

    pub async fn on_publish(&self, peer: PeerId, Publish { records }: Publish) -> Result<Vec<Option<Error>>> {
        limits::check_items("the list of messages", &records, limits::PUBLISH_BATCH)?;
        let mut refusals = Vec::new();
        for record in records {
            refusals.push(self.take_from(peer, record).await.err());
        }
        Ok(refusals)
    }

    async fn take_from(&self, peer: PeerId, record: Box<RawValue>) -> Result<()> {
        self.replica.charge(&peer, Class::Broadcast)?;
        let version = self.verify_live(peer, record).await?;
        let notice = version.notice().filter(|it| it.author.peer_id() == peer && it.topic != Topic::Questions);
        let topic = &notice.ok_or_else(|| Error::invalid("a node can publish only its own messages"))?.topic;
        self.circulate(&version, topic).await;
        Ok(())
    }

    /// To this server's listeners, and to the other servers.
    pub(super) async fn circulate(&self, version: &Rc<Version>, topic: &Topic) {
        self.carrier.pass_on(version);
        if self.carrier.gossiped.insert(version.signed.hash()) {
            self.peers.network.publish(topic.to_string(), version.signed.text().into()).await;
        }
    }

    pub async fn on_published(self: Rc<Self>, server: PeerId, topic: String, message: Vec<u8>) {
        let verified = match str::from_utf8(&message).map_err(Error::internal).and_then(json::parse) {
            Ok(record) => self.verify_live(server, record).await,
            Err(error) => Err(error),
        };
        let verdict = match verified {
            Ok(version) if version.notice().is_some_and(|notice| notice.topic.to_string() == topic) => {
                self.carrier.pass_on(&version);
                Verdict::PassOn
            }
            Err(error) if error.code == Code::InvalidSignature => Verdict::Punish,
            _ => Verdict::Drop,
        };
        self.peers.network.judge(&message, server, verdict).await;
    }

    /// A notice that has just been signed, by someone who is heard here.
    pub(super) async fn verify_live(&self, from: PeerId, record: Box<RawValue>) -> Result<Rc<Version>> {
        let not_one = || Error::invalid("this is no message");
        let Record::Version(version) = self.replica.verify_from(from, &[record]).pop().ok_or_else(not_one)?? else {
            return Err(not_one());
        };
        let notice = version.notice().ok_or_else(not_one)?;
        let author = notice.author.peer_id();
        if !self.is_fresh(notice) {
            return Err(Error::invalid(
                "the message's time is over five minutes off; check the clocks of both machines",
            ));
        }
        if self.peers.check_author(from, Ok(version.clone())).await.is_none() || !self.replica.heeds(notice) {
            return Err(self.replica.refusal_of(&author));
        }
        Ok(version)
    }

    pub fn attendance(&self) -> Vec<(Topic, u32)> {
        let (channels, now) = (self.carrier.channels.borrow(), self.replica.runtime.now());
        let counts = channels.iter().map(|(topic, channel)| (topic.clone(), channel.present(now).count() as u32));
        counts.filter(|(_, count)| *count > 0).take(2 * limits::TOPICS).collect()
    }
}
