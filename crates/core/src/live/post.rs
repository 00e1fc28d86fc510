//! A node's own end of the topics: signing notices, handing them to servers, and listening.
//!
//! A topic's speakers and listeners each use the two of their servers that are nearest to it. Where all are linked to the same
//! servers they meet there, so a message reaches whoever has finished joining. Otherwise gossip carries it across.

use std::{
    cell::{Cell, RefCell},
    rc::{Rc, Weak},
    time::Duration,
};

use async_lock::Mutex;
use futures::{
    FutureExt, StreamExt,
    future::{join, join_all},
    stream::FuturesUnordered,
};
use nocturne_protocol::{
    Code, Error, Result,
    hashing::{HashMap, HashSet},
    limits,
    notice::{Body, Draft, MessageId, Notice, Sequence, Shelf, Topic, Voice},
    ports::{Backoff, PeerId, Standing},
    recent::Recent,
    record::{Hash, Signed},
    trust::Role,
};
use serde_json::value::RawValue;

use super::{ClientRef, Hear, Interest, Listen, Live, log};
use crate::{
    peers::{Key, Link},
    replica::{Outcome, Record, Source, Version},
};

const SERVERS_OF_A_TOPIC: usize = 2;
const PATIENCE: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// Over which link a server has agreed to pass on which topics.
type Tuning = (Weak<Link>, HashSet<Topic>);

#[derive(Default)]
pub struct Post {
    sequence: Sequence,
    tuned: RefCell<HashMap<PeerId, Tuning>>,
    tuning: Mutex<()>,
    revision: Cell<u64>,
    /// The texts of what has been heard, so that a second copy costs no signature.
    heard: Recent,
}

impl Live {
    /// For a notice that no request will repeat.
    pub(super) fn fresh_seed(&self) -> Hash {
        Hash(self.replica.runtime.random())
    }

    pub fn next_id(&self, seed: Hash) -> MessageId {
        self.post.sequence.next(self.peers.mesh_time(), seed)
    }

    pub(super) fn sign(&self, draft: &Draft, seed: Hash) -> Result<Rc<Version>> {
        self.sign_with_id(draft, self.next_id(seed))
    }

    fn sign_with_id(&self, draft: &Draft, id: MessageId) -> Result<Rc<Version>> {
        let mesh = match draft.body {
            Body::Pin(_) => self.replica.ledger(),
            _ => Some(self.replica.require_ledger()?),
        };
        let (mesh, voice) =
            (mesh.map(|it| it.roster.mesh), if self.replica.is_open() { Voice::Aloud } else { Voice::Own });
        let version = Version::new(draft.sign(id, mesh, &self.replica.identity.agent, voice)?)?;
        version.notice().filter(|it| it.mesh.is_some()).map_or(Ok(()), |it| self.require_voice(it)).map(|()| version)
    }

    /// A client's knowledge of a quarantine may be stale, so it leaves that to the servers.
    fn require_voice(&self, notice: &Notice) -> Result<()> {
        match self.replica.require_ledger()?.roster.agent(&notice.author) {
            Some(agent) if agent.can(Role::Write) || matches!(notice.body, Body::Profile(_)) => Ok(()),
            Some(_) => Err(Error::untrusted("this server was provisioned to hold and pass on, and not to speak")),
            None if notice.is_open_to_guests() && self.replica.standing(&self.peers.own) == Standing::Guest => Ok(()),
            None => Err(self.replica.refusal_of(&self.peers.own)),
        }
    }

    /// Signs and stores. A message that has been stored with the same seed is returned in place of a new one.
    pub(super) async fn keep(&self, draft: &Draft, seed: Hash) -> Result<Rc<Version>> {
        let mut version = self.sign(draft, seed)?;
        if let Some(stored) = self.replica.versions(&[version.id()]).await?.pop().flatten() {
            if matches!(draft.body, Body::Chat(_) | Body::Letter(_)) {
                return Ok(stored);
            }
            if let Some(earlier) = stored.notice().filter(|_| stored.rank() > version.rank()) {
                version = self.sign_with_id(draft, earlier.id.successor(seed))?;
            }
        }
        self.replica.admit_own(Record::Version(version.clone())).await.map(|()| version)
    }

    /// Sends a stored notice both ways, and returns how many holders have it.
    pub(super) async fn dispatch(self: &Rc<Self>, version: Rc<Version>) -> u32 {
        let (_, mut copies) = join(self.broadcast(&version), self.courier.deliver(vec![version.clone()])).await;
        copies.pop().unwrap_or_default()
    }

    /// Returns once a server has taken it.
    pub(super) async fn broadcast(self: &Rc<Self>, version: &Rc<Version>) -> Result<()> {
        let Some(notice) = version.notice().filter(|notice| notice.is_broadcast()) else { return Ok(()) };
        self.peers.ready().await;
        let publish = |server| self.publish_at(server, version.clone());
        let mut calls: FuturesUnordered<_> = self.servers_for(&notice.topic).into_iter().map(publish).collect();
        let mut outcome = Err(self.no_server());
        while let Some(next) = calls.next().await {
            outcome = next;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    pub(super) fn no_server(&self) -> Error {
        self.peers.problem().unwrap_or_else(|| Code::Unreachable.error("no server has answered; try again"))
    }

    /// A server is always one of its own.
    fn servers_for(&self, topic: &Topic) -> Vec<PeerId> {
        let linked = self.peers.server_links().into_iter().map(|(server, _)| server);
        let own = self.peers.is_server().then_some(self.peers.own);
        let mut servers =
            Key::shelf(Shelf::topic(topic)).nearest(linked.filter(|it| !self.peers.is_overdue(it)).chain(own));
        servers.truncate(SERVERS_OF_A_TOPIC);
        servers.extend(own.filter(|own| !servers.contains(own)));
        servers
    }

    pub(super) fn is_fresh(&self, notice: &Notice) -> bool {
        notice.id.time().distance(self.peers.mesh_time()) <= limits::CLOCK_SKEW
    }

    /// Returns once the servers in reach know.
    pub async fn attend(self: &Rc<Self>, interest: Interest, client: &ClientRef, attends: bool) {
        let is_direct = attends && interest == Interest::Direct;
        self.audience.set(interest, client, attends);
        self.note_interests_changed();
        self.peers.ready().await;
        self.tune().await;
        if is_direct {
            self.catch_up(&self.inbox());
        }
    }

    pub(super) fn note_interests_changed(&self) {
        self.post.revision.update(|revision| revision + 1);
        self.replica.changed.notify();
    }

    pub(super) fn listens(&self) -> bool {
        !self.audience.is_empty() || !self.rooms.is_empty() || self.offer.borrow().storage > 0
    }

    pub(super) fn topics(&self) -> Vec<Topic> {
        let mut topics = self.rooms.topics();
        let hears_meta = self.audience.has(&Interest::Agents) || self.offer.borrow().storage > 0;
        topics.extend(hears_meta.then_some(Topic::Meta));
        topics.extend(self.audience.has(&Interest::Questions).then_some(Topic::Questions));
        topics.extend(self.audience.has(&Interest::Direct).then(|| self.inbox()));
        topics
    }

    pub(super) async fn keep_tuned(self: Rc<Self>) {
        let (runtime, changed, mut backoff) = (&self.replica.runtime, &self.replica.changed, Backoff::default());
        let causes = || (self.post.revision.get(), self.peers.server_changes(), self.peers.is_server());
        loop {
            let before = causes();
            let is_tuned = self.tune().await;
            let change = changed.until(|| causes() != before);
            if is_tuned {
                backoff = Backoff::default();
                change.await;
            } else {
                runtime.timeout(backoff.next(LONGEST_PAUSE, runtime), change).await;
            }
        }
    }

    /// Tells each server what has changed in the topics that it is to pass on, and says whether all have agreed.
    pub(super) async fn tune(self: &Rc<Self>) -> bool {
        let _turn = self.post.tuning.lock().await;
        let link = |server: &PeerId| self.peers.link_to(server).as_ref().map_or(Weak::new(), Rc::downgrade);
        self.post.tuned.borrow_mut().retain(|server, (over, topics)| !topics.is_empty() && over.ptr_eq(&link(server)));

        let mut plan: HashMap<PeerId, HashSet<Topic>> =
            self.post.tuned.borrow().keys().map(|server| (*server, HashSet::default())).collect();
        for topic in self.topics() {
            for server in self.servers_for(&topic) {
                plan.entry(server).or_default().insert(topic.clone());
            }
        }
        let has_servers = !plan.is_empty() || !self.listens() || self.peers.server_links().is_empty();
        let tunings =
            plan.into_iter().map(|(server, topics)| self.tune_at(server, link(&server), topics).boxed_local());
        let outcomes = join_all(tunings).await;
        outcomes.iter().flatten().flatten().for_each(|topic| self.catch_up(topic));
        has_servers && outcomes.iter().all(Result::is_ok)
    }

    /// Returns the topics that are new there.
    async fn tune_at(self: &Rc<Self>, server: PeerId, link: Weak<Link>, topics: HashSet<Topic>) -> Result<Vec<Topic>> {
        let before = self.post.tuned.borrow().get(&server).map(|(_, topics)| topics.clone()).unwrap_or_default();
        let request = Listen {
            start: topics.difference(&before).cloned().collect(),
            stop: before.difference(&topics).cloned().collect(),
        };
        if request.start.is_empty() && request.stop.is_empty() {
            return Ok(Vec::new());
        }
        let present = self.peers.call_within(PATIENCE, server, &request).await?;
        self.post.tuned.borrow_mut().insert(server, (link, topics));
        let present = self.verify_all(server, &present).await;
        present.iter().filter_map(|version| version.notice()).for_each(|notice| self.hear_presence(notice));
        Ok(request.start)
    }

    /// Fetches, in the background, what was said on the topic while this node did not hear it.
    pub(super) fn catch_up(self: &Rc<Self>, topic: &Topic) {
        let live = self.clone();
        match topic {
            Topic::Room(id, _) => self.catch_up_on_room(id),
            Topic::Inbox(_) => self.replica.runtime.spawn(async move { log("collect messages", live.collect().await) }),
            Topic::Meta | Topic::Questions => {}
        }
    }

    /// Those of the records that are notices, with a good signature, from someone of this mesh.
    pub(super) async fn verify_all(&self, server: PeerId, texts: &[Box<RawValue>]) -> Vec<Rc<Version>> {
        let mut versions = Vec::new();
        for text in texts {
            let version = self.peers.check_author(server, Signed::verify(text.get()).and_then(Version::new)).await;
            versions.extend(version.filter(|version| version.notice().is_some()));
        }
        versions
    }

    pub async fn on_hear(self: &Rc<Self>, server: PeerId, Hear { mut records, missed }: Hear) -> Result<()> {
        if self.replica.standing(&server) != Standing::Server {
            return Err(Error::untrusted("only a server passes messages on"));
        }
        records.retain(|text| !self.post.heard.contains(&Hash::of(&[text.get().as_bytes()])));
        let (mut chat, mut letters) = (Vec::new(), Vec::new());
        for version in self.verify_all(server, &records).await {
            let Some(notice) = version.notice().filter(|notice| self.replica.heeds(notice)) else { continue };
            self.post.heard.insert(Hash::of(&[version.signed.text().as_bytes()]));
            self.observe(notice);
            match &notice.body {
                Body::Chat(_) | Body::Retraction(_) => chat.push(version.clone()),
                Body::Letter(_) => letters.push(version.clone()),
                Body::Presence(_) => self.hear_presence(notice),
                Body::Profile(_) => self.discover(&version),
                Body::Room(_) | Body::Pin(_) => self.hear_of_content(notice),
                Body::Question(_) | Body::Response(_) | Body::Testimony(_) => {}
            }
        }
        if missed {
            self.topics().iter().for_each(|topic| self.catch_up(topic));
        }
        let outcome = self.hear_chat(chat).await;
        if letters.is_empty() { outcome } else { outcome.and(self.open_letters(letters).await) }
    }

    pub(super) fn observe(&self, notice: &Notice) {
        self.post.sequence.observe(notice.id, self.peers.mesh_time());
    }

    /// Stores notices that have come from servers, and returns those that it did not have.
    pub(super) async fn adopt(&self, versions: Vec<Rc<Version>>) -> Result<Vec<Rc<Version>>> {
        if versions.is_empty() {
            return Ok(versions);
        }
        let records = versions.iter().cloned().map(Record::Version).map(Ok).collect();
        let verdicts = self.replica.admit(records, Source::Pulled(self.peers.own)).await?;
        let mut new = Vec::new();
        for (version, verdict) in versions.into_iter().zip(verdicts) {
            new.extend((verdict? == Outcome::Stored).then_some(version));
        }
        Ok(new)
    }
}
