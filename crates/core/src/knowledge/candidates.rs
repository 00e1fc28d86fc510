//! Merges the lists of this node and of the holders into one page, taking no holder's word for it.
//!
//! Each entry on the page has had its signature and author checked. Unless all holders gave it the same score, it has been
//! scored here too. A holder that is caught out is discredited, and what only it offered is left out.

use std::{mem, rc::Rc, time::Duration};

use futures::future::join_all;
use nocturne_protocol::{
    Result,
    hashing::HashMap,
    order::sorted,
    ports::PeerId,
    record::{EntryId, Lesson},
};
use serde_json::value::RawValue;

use super::{
    Knowledge,
    index::Hit,
    query::Deadline,
    search::{HITS, Matches},
};
use crate::{
    peers::{Fetch, Key, Placement},
    replica::Version,
};

const SECOND_OPINION_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Candidate {
    /// The best that anyone claims, until it is settled.
    pub hit: Hit,
    pub private: bool,
    /// The version that counts, once it is settled.
    pub version: Option<Rc<Version>>,
    /// The version that this node had.
    pub stored: Option<Rc<Version>>,
    /// Whether it repeats a better-ranked entry, and so is not shown.
    pub is_repeat: bool,
    /// Whether this node's own index has it.
    own: bool,
    offers: Vec<Offer>,
}

struct Offer {
    holder: PeerId,
    hit: Hit,
    text: Option<Box<RawValue>>,
}

pub struct Merge<'a> {
    knowledge: &'a Knowledge,
    holders: Vec<PeerId>,
    /// Those that lack no entry, and have left out repeats.
    skipping: Vec<PeerId>,
    /// In order. The settled ones come first.
    pub candidates: Vec<Candidate>,
    pub discredited: Vec<PeerId>,
    /// Those that let a request time out, and are not asked again.
    silent: Vec<PeerId>,
    deadline: Deadline,
}

impl<'a> Merge<'a> {
    pub fn new(
        knowledge: &'a Knowledge,
        private: &[Hit],
        public: &[Hit],
        replies: Vec<(PeerId, Matches)>,
        deadline: Deadline,
    ) -> Self {
        let new = |hit, private, own| Candidate {
            hit,
            private,
            own,
            version: None,
            stored: None,
            is_repeat: false,
            offers: Vec::new(),
        };
        let own =
            private.iter().map(|hit| new(*hit, true, true)).chain(public.iter().map(|hit| new(*hit, false, true)));
        let mut candidates: HashMap<EntryId, Candidate> = own.map(|candidate| (candidate.hit.id, candidate)).collect();
        let holders = replies.iter().map(|(holder, _)| *holder).collect();
        let skipping = replies.iter().filter(|(_, it)| it.has_left_out_repeats()).map(|(holder, _)| *holder).collect();
        for (holder, matches) in replies {
            let mut records = matches.records.into_iter();
            for hit in matches.hits.into_iter().take(HITS) {
                let candidate = candidates.entry(hit.id).or_insert(new(hit, false, false));
                if !candidate.own && hit.order(&candidate.hit).is_lt() {
                    candidate.hit = hit;
                }
                candidate.offers.push(Offer { holder, hit, text: records.next().flatten() });
            }
        }
        Self {
            knowledge,
            holders,
            skipping,
            candidates: in_order(candidates.into_values().collect()),
            discredited: Vec::new(),
            silent: Vec::new(),
            deadline,
        }
    }

    /// Settles the first `limit` candidates. `score` gives a lesson's true place, if it is a match.
    pub async fn settle(&mut self, limit: usize, score: &dyn Fn(&Lesson) -> Option<Hit>) -> Result<()> {
        loop {
            let mut places = 0..;
            let is_open = |it: &mut Candidate| places.next() < Some(limit) && it.version.is_none();
            let mut open: Vec<Candidate> = self.candidates.extract_if(.., is_open).collect();
            if open.is_empty() {
                return Ok(());
            }
            let stored = self.knowledge.replica.versions(&open.iter().map(|it| it.hit.id).collect::<Vec<_>>()).await?;
            for (candidate, stored) in open.iter_mut().zip(stored) {
                candidate.version.clone_from(&stored);
                candidate.stored = stored;
                for (holder, text) in candidate.offers.iter().filter_map(|it| Some((it.holder, it.text.as_ref()?))) {
                    self.weigh(&mut candidate.version, holder, candidate.hit.id, text).await;
                }
            }
            self.get_second_opinions(&mut open).await;
            for mut candidate in open {
                self.fetch_if_missing(&mut candidate).await;
                if let Some(hit) = self.confirm(&candidate, score) {
                    let is_repeat = self.is_repeat(&candidate);
                    self.candidates.push(Candidate { hit, is_repeat, ..candidate });
                }
            }
            let is_credible = |holder: &PeerId| !self.discredited.contains(holder);
            if self.holders.iter().any(is_credible) {
                self.candidates
                    .retain(|it| it.own || it.version.is_some() || it.offers.iter().any(|it| is_credible(&it.holder)));
            }
            self.candidates = in_order(mem::take(&mut self.candidates));
        }
    }

    /// A holder that left a candidate out may have its retraction. Where all agree, as usual, nobody is asked.
    async fn get_second_opinions(&mut self, candidates: &mut [Candidate]) {
        let (replica, placement) = (&self.knowledge.replica, self.knowledge.peers.likely_placement());
        let shared = candidates.iter().filter(|it| !it.private && !replica.outbox.contains(&it.hit.id));
        let doubts: Vec<_> = shared.map(|it| (it.hit.id, self.doubters(it, &placement))).collect();
        let timeout = self.deadline.time_left(&replica.runtime).min(SECOND_OPINION_TIMEOUT);
        let ask = async |&holder: &PeerId| {
            let ids = doubts.iter().filter(|(_, doubters)| doubters.contains(&holder)).map(|(id, _)| *id);
            (holder, replica.runtime.timeout(timeout, self.knowledge.fetch(holder, ids.collect())).await)
        };
        for (holder, texts) in join_all(self.holders.iter().filter(|it| !self.silent.contains(it)).map(ask)).await {
            self.silent.extend(texts.is_none().then_some(holder));
            for (id, text) in texts.into_iter().flatten() {
                if let Some(candidate) = candidates.iter_mut().find(|candidate| candidate.hit.id == id) {
                    self.weigh(&mut candidate.version, holder, id, &text).await;
                }
            }
        }
    }

    /// The holders that left it out, of those that should have it. Unless two should, any might know better.
    fn doubters(&self, candidate: &Candidate, placement: &Placement) -> Vec<PeerId> {
        let omits = |holder: &PeerId| candidate.offers.iter().all(|offer| offer.holder != *holder);
        let mut holders = self.holders.clone();
        if let Some(version) = candidate.version.as_ref().filter(|it| !it.is_for_all() && holders.iter().any(omits)) {
            let keys = Key::all_of(version);
            let should_have = |holder: &PeerId| keys.iter().copied().any(placement.is_held_by(holder));
            if holders.iter().filter(|holder| should_have(holder)).count() >= 2 {
                holders.retain(should_have);
            }
        }
        holders.retain(omits);
        holders
    }

    /// For a record that fitted in no holder's reply.
    async fn fetch_if_missing(&mut self, candidate: &mut Candidate) {
        let (knowledge, id) = (self.knowledge, candidate.hit.id);
        for &Offer { holder, .. } in candidate.offers.iter().filter(|offer| offer.text.is_none()) {
            if candidate.version.is_some() || self.silent.contains(&holder) {
                continue;
            }
            let runtime = &knowledge.replica.runtime;
            let fetched = runtime.timeout(self.deadline.time_left(runtime), knowledge.fetch(holder, vec![id])).await;
            self.silent.extend(fetched.is_none().then_some(holder));
            if let Some((_, text)) = fetched.iter().flatten().next() {
                self.weigh(&mut candidate.version, holder, id, text).await;
            }
        }
    }

    /// Keeps the holder's copy if it is good, and outranks the best so far.
    async fn weigh(&mut self, best: &mut Option<Rc<Version>>, holder: PeerId, id: EntryId, text: &RawValue) {
        if best.as_ref().is_none_or(|best| best.signed.text() != text.get()) {
            let runtime = &self.knowledge.replica.runtime;
            let checking = self.knowledge.check_copy(holder, id, text);
            let copy = runtime.timeout(self.deadline.time_left(runtime), checking).await.flatten();
            self.discredited.extend(copy.is_none().then_some(holder));
            *best = best.take().into_iter().chain(copy).max_by_key(|version| version.rank());
        }
    }

    /// Its true place, if it has one. What was retracted keeps the place that it was offered at, so that the page does
    /// not reach past the end of that holder's list.
    fn confirm(&mut self, candidate: &Candidate, score: &dyn Fn(&Lesson) -> Option<Hit>) -> Option<Hit> {
        let agrees =
            |holder: &PeerId| candidate.offers.iter().any(|it| it.holder == *holder && it.hit == candidate.hit);
        let now = self.knowledge.replica.runtime.now();
        let hit = match candidate.version.as_ref().map(|version| version.current(now)) {
            Some(Some(lesson)) if !candidate.own && !self.holders.iter().all(agrees) => score(lesson),
            Some(_) => return Some(candidate.hit),
            None => None,
        };
        let mistaken = candidate.offers.iter().filter(|offer| Some(offer.hit) != hit);
        self.discredited.extend(mistaken.map(|offer| offer.holder));
        hit
    }

    /// Whether the holders of its domain, which have all of its twins, have left it out as a repeat. A server that holds
    /// it only under its id cannot know that. An offer from any holder of the domain settles it, so no liar hides an entry.
    fn is_repeat(&self, candidate: &Candidate) -> bool {
        let Some(domain) = candidate.version.as_ref().and_then(|version| version.public_domain()) else { return false };
        if self.skipping.is_empty() || self.knowledge.replica.outbox.contains(&candidate.hit.id) {
            return false;
        }
        let peers = &self.knowledge.peers;
        let holders = peers.likely_placement().holders(Key::domain(domain));
        let is_offered = candidate.own && holders.contains(&peers.own)
            || candidate.offers.iter().any(|offer| holders.contains(&offer.holder));
        !is_offered && self.skipping.iter().any(|holder| holders.contains(holder) && !self.discredited.contains(holder))
    }

    /// Fetches again, in the background, the copies that should have been among the candidates and are not, so that a
    /// retraction replaces them.
    pub fn refresh_copies(&self, knowledge: Rc<Knowledge>, copies: &[Hit], limit: usize) {
        let belongs = |copy: &&Hit| self.candidates.get(limit).is_none_or(|last| copy.order(&last.hit).is_lt());
        let is_missing = |copy: &&Hit| self.candidates.iter().all(|candidate| candidate.hit.id != copy.id);
        let ids = copies.iter().filter(belongs).filter(is_missing).map(|it| it.id).collect();
        let Some(&holder) = self.holders.first() else { return };
        self.knowledge.replica.runtime.spawn(async move {
            let mut versions = Vec::new();
            for (id, text) in knowledge.fetch(holder, ids).await {
                versions.extend(knowledge.check_copy(holder, id, &text).await);
            }
            knowledge.replica.keep_copies(holder, versions);
        });
    }
}

fn in_order(candidates: Vec<Candidate>) -> Vec<Candidate> {
    sorted(candidates, |a, b| a.hit.order(&b.hit))
}

impl Knowledge {
    /// What the holder has of these, unverified.
    async fn fetch(&self, holder: PeerId, ids: Vec<EntryId>) -> Vec<(EntryId, Box<RawValue>)> {
        if ids.is_empty() {
            return Vec::new();
        }
        let request = Fetch { ids };
        let texts = self.peers.call(holder, &request).await.unwrap_or_default();
        request.ids.into_iter().zip(texts).filter_map(|(id, text)| Some((id, text?))).collect()
    }
}
