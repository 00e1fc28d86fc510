//! Puts one question to several servers, so that none that is slow, empty or lying decides the answer.

use std::{rc::Rc, time::Duration};

use futures::{FutureExt, StreamExt, stream::FuturesUnordered};

use nocturne_protocol::{
    Result,
    order::sorted_by_key,
    ports::{PeerId, Timestamp},
};
use serde_json::value::RawValue;

use super::{Jury, Key, Outgoing, Peers, Placement, Rpc, rpc::read_reply};

const DEADLINE: Duration = Duration::from_secs(5);
/// How long the others get once one server has given a useful answer, and once two have.
const AFTER_ONE: Duration = Duration::from_secs(1);
const AFTER_TWO: Duration = Duration::from_millis(250);
/// Of the holders of one key, so many are asked first. The rest are asked if those are slow, or have nothing.
const ASKED_FIRST: usize = 5;
const ASK_THE_REST_AFTER: Duration = Duration::from_millis(500);
/// A question about many keys goes to so many servers at most, and to two holders of each key as far as that allows.
const FAN_OUT: usize = 32;

/// How long the network gets to report that a connection has closed, after a request has failed with it.
const CLOSING_TIME: Duration = Duration::from_millis(250);

/// Takes a server's reply, and says whether it is useful.
type Take<'a> = &'a mut dyn FnMut(PeerId, &RawValue) -> Result<bool>;

/// The servers that a question goes to.
// RENAME: QueryTargets
pub struct Panel {
    first: Vec<PeerId>,
    rest: Vec<PeerId>,
    /// For each key that the question is about, those of them that hold it.
    parts: Vec<Vec<PeerId>>,
    /// If so, no wait is cut short before so many have given a useful answer.
    quorum: Option<usize>,
    /// Nobody is waited for after this, whenever the question was put.
    deadline: Option<Timestamp>,
}

impl Panel {
    /// All are asked at once, and any can answer.
    pub fn of(servers: Vec<PeerId>) -> Self {
        Self { parts: vec![servers.clone()], first: servers, rest: Vec::new(), quorum: None, deadline: None }
    }

    pub fn with(mut self, server: PeerId) -> Self {
        self.first.push(server);
        self.parts.iter_mut().for_each(|holders| holders.push(server));
        self
    }

    /// For a question that is one step of a request, whose steps share a deadline.
    pub fn until(self, deadline: Timestamp) -> Self {
        Self { deadline: Some(deadline), ..self }
    }

    /// How many of these servers hold the key that has the fewest of them. With 0, an answer is incomplete.
    pub fn depth(&self, is_counted: &dyn Fn(&PeerId) -> bool) -> usize {
        let depths = self.parts.iter().map(|holders| holders.iter().filter(|holder| is_counted(holder)).count());
        depths.min().unwrap_or(usize::MAX)
    }

    /// For a question about further keys, which nobody could name.
    pub fn leaving_a_gap(mut self) -> Self {
        self.parts.push(Vec::new());
        self
    }

    /// For a question whose answer is only a hint.
    pub fn foremost(&self) -> Self {
        Self::of(self.first.first().copied().into_iter().collect())
    }

    /// The depth, leaving aside the keys that none of the servers holds.
    fn attainable_depth(&self, is_counted: &dyn Fn(&PeerId) -> bool) -> usize {
        let held = self.parts.iter().filter(|holders| !holders.is_empty());
        held.map(|holders| holders.iter().filter(|holder| is_counted(holder)).count()).min().unwrap_or(0)
    }
}

impl Peers {
    pub async fn panel(self: &Rc<Self>, key: Key) -> Panel {
        self.ready().await;
        let mut panel = Panel::of(sorted_by_key(self.holders_of(key).await, |holder| self.is_overdue(holder)));
        let rightful = self.rightful_placement().holders(key);
        panel.parts.iter_mut().for_each(|holders| holders.retain(|holder| rightful.contains(holder)));
        panel.rest = panel.first.split_off(ASKED_FIRST.min(panel.first.len()));
        panel
    }

    /// For a question that any server can answer. Members differ in whom they ask first.
    pub async fn nearby_panel(self: &Rc<Self>) -> Panel {
        self.panel(Key::peer(&self.own)).await
    }

    /// A few of the holders that are linked already.
    pub fn panel_at_hand(&self) -> Panel {
        let holders = sorted_by_key(self.holders(), |holder| self.is_overdue(holder));
        Panel::of(holders.into_iter().take(ASKED_FIRST).collect())
    }

    pub async fn panel_across(self: &Rc<Self>, keys: &[Key]) -> Panel {
        let placement = self.link_chosen(&|placement| self.cover(placement, keys)).await;
        let first = self.linked(self.cover(&placement, keys));
        let rightful = self.rightful_placement();
        let holders = |key: &Key| rightful.holders(*key).into_iter().filter(|holder| first.contains(holder)).collect();
        Panel { parts: keys.iter().map(holders).collect(), first, rest: Vec::new(), quorum: None, deadline: None }
    }

    /// Few servers that hold each key once, and then a second time. Each pick is the one that holds most of what is
    /// left, and of equals a linked one.
    fn cover(&self, placement: &Placement, keys: &[Key]) -> Vec<PeerId> {
        let mut holdings: Vec<(PeerId, Vec<usize>)> = Vec::new();
        let rightful = self.rightful_placement();
        for (number, key) in keys.iter().enumerate() {
            let (mut holders, rightful) = (placement.holders(*key), rightful.holders(*key));
            holders.retain(|it| *it != self.own && !self.is_overdue(it));
            let has_rightful = holders.iter().any(|it| rightful.contains(it));
            for holder in holders.into_iter().filter(|it| !has_rightful || rightful.contains(it)) {
                match holdings.iter_mut().find(|(server, _)| *server == holder) {
                    Some((_, held)) => held.push(number),
                    None => holdings.push((holder, vec![number])),
                }
            }
        }
        let (mut chosen, mut depths) = (Vec::new(), vec![0_u8; keys.len()]);
        for wanted in [1_u8, 2] {
            while chosen.len() < FAN_OUT {
                let gain = |held: &[usize]| {
                    held.iter().filter(|key| depths.get(**key).is_some_and(|depth| *depth < wanted)).count()
                };
                let merits = holdings
                    .iter()
                    .enumerate()
                    .map(|(place, (server, held))| (gain(held), self.is_linked(server), place));
                let Some((1.., _, place)) = merits.max() else { break };
                let (server, held) = holdings.swap_remove(place);
                held.iter().for_each(|key| depths.get_mut(*key).into_iter().for_each(|depth| *depth += 1));
                chosen.push(server);
            }
        }
        chosen
    }

    /// Returns the replies that came in time. The servers that are left behind are probed.
    pub async fn ask<R: Rpc>(
        self: &Rc<Self>,
        panel: &Panel,
        request: &R,
        is_useful: impl Fn(&R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        let mut replies = Vec::new();
        let mut take = |server, reply: &RawValue| {
            let reply = read_reply::<R>(reply)?;
            let useful = is_useful(&reply);
            replies.push((server, reply));
            Ok(useful)
        };
        match Outgoing::new(request) {
            Ok(request) => self.gather(panel, &request, &mut take).await,
            Err(error) => tracing::debug!("could not ask for {}: {error}", R::OP),
        }
        replies
    }

    /// As [`ask`](Self::ask), and waits for a majority of the operators to agree.
    pub async fn ask_jury<R: Rpc>(
        self: &Rc<Self>,
        jury: &Jury,
        request: &R,
        agrees: impl Fn(&PeerId, &R::Reply) -> bool,
    ) -> Vec<(PeerId, R::Reply)> {
        let servers = jury.seats.iter().map(|(server, _)| *server).collect();
        let panel = Panel { quorum: Some(jury.majority()), ..Panel::of(servers) };
        let (mut replies, mut agreeing) = (Vec::new(), Vec::new());
        let mut take = |server, reply: &RawValue| {
            let (reply, before) = (read_reply::<R>(reply)?, jury.operators_of(&|it| agreeing.contains(it)).len());
            agreeing.extend(agrees(&server, &reply).then_some(server));
            replies.push((server, reply));
            Ok(jury.operators_of(&|it| agreeing.contains(it)).len() > before)
        };
        match Outgoing::new(request) {
            Ok(request) => self.gather(&panel, &request, &mut take).await,
            Err(error) => tracing::debug!("could not ask for {}: {error}", R::OP),
        }
        replies
    }

    /// A connection to a machine that has restarted looks open until something is sent on it. So if every link that was used
    /// has broken, the question is put again on new ones. Each question that goes to a panel is safe to repeat.
    async fn gather(self: &Rc<Self>, panel: &Panel, request: &Outgoing, take: Take<'_>) {
        let runtime = &self.replica.runtime;
        let deadline = runtime.now().plus(DEADLINE).min(panel.deadline.unwrap_or(Timestamp(u64::MAX)));
        let links = Vec::from_iter(panel.first.iter().filter_map(|server| self.link_to(server)));
        let is_answered = self.gather_until(deadline, panel, request, take).await;
        let are_broken = !links.is_empty() && links.iter().all(|link| link.health.is_broken.get());
        // A round of dialling asks questions too, and must not wait for itself.
        if is_answered || !are_broken || !self.rounds.is_idle() {
            return;
        }
        let relink = async {
            runtime.timeout(CLOSING_TIME, self.replica.changed.until(|| self.is_alone())).await;
            self.ready().await;
        };
        runtime.timeout(runtime.now().until(deadline).min(DEADLINE), relink).await;
        self.gather_until(deadline, panel, request, take).await;
    }

    /// Returns whether any server answered.
    async fn gather_until(
        self: &Rc<Self>,
        deadline: Timestamp,
        panel: &Panel,
        request: &Outgoing,
        take: Take<'_>,
    ) -> bool {
        let runtime = &self.replica.runtime;
        if runtime.now() >= deadline {
            return false;
        }
        let call = |server: PeerId| self.send(server, request).map(move |reply| (server, reply));
        let mut calls: FuturesUnordered<_> = panel.first.iter().copied().map(call).collect();
        let mut wait = Wait::new(panel, runtime.now(), deadline);
        while let Some(time) = wait.next(self, &mut |server| calls.push(call(server))) {
            match runtime.timeout(time, calls.next()).await.flatten() {
                Some((server, reply)) => {
                    let is_useful = reply.and_then(|reply| take(server, &reply));
                    wait.note(
                        server,
                        is_useful.inspect_err(|error| tracing::debug!(%server, "no answer: {error}")).ok(),
                    );
                }
                None => wait.now = wait.now.plus(time),
            }
        }
        wait.pending.into_iter().for_each(|server| self.note_late(server));
        wait.answered
    }
}

/// Decides how long to wait for further replies, and when to ask the rest of a panel.
struct Wait<'a> {
    panel: &'a Panel,
    unasked: &'a [PeerId],
    pending: Vec<PeerId>,
    useful: Vec<PeerId>,
    answered: bool,
    /// It moves on with each timer too, so a clock that stands still or is set back ends no wait late.
    now: Timestamp,
    widen_at: Timestamp,
    deadline: Timestamp,
}

impl<'a> Wait<'a> {
    fn new(panel: &'a Panel, now: Timestamp, deadline: Timestamp) -> Self {
        let pending = panel.first.clone();
        let widen_at = now.plus(ASK_THE_REST_AFTER);
        // The clock may have been set back since the deadline was fixed.
        let deadline = deadline.min(now.plus(DEADLINE));
        Self { panel, unasked: &panel.rest, pending, useful: Vec::new(), answered: false, now, widen_at, deadline }
    }

    /// `is_useful` is `None` for a failure.
    fn note(&mut self, server: PeerId, is_useful: Option<bool>) {
        self.pending.retain(|other| *other != server);
        self.answered |= is_useful.is_some();
        self.useful.extend((is_useful == Some(true)).then_some(server));
    }

    /// `None` when it is time to stop.
    fn next(&mut self, peers: &Peers, ask: &mut dyn FnMut(PeerId)) -> Option<Duration> {
        self.now = self.now.max(peers.replica.runtime.now());
        let depth = self.panel.attainable_depth(&|server| self.useful.contains(server));
        if depth < 2 && (self.pending.is_empty() || self.now >= self.widen_at) {
            self.pending.extend(self.unasked);
            std::mem::take(&mut self.unasked).iter().copied().for_each(ask);
        }
        let only_overdue =
            self.answered && self.unasked.is_empty() && self.pending.iter().all(|it| peers.is_overdue(it));
        let has_enough = self.panel.quorum.map_or(depth > 0 || only_overdue, |quorum| depth >= quorum);
        if has_enough {
            let grace = if depth > 1 || only_overdue || self.panel.quorum.is_some() { AFTER_TWO } else { AFTER_ONE };
            self.deadline = self.deadline.min(self.now.plus(grace));
        }
        let wake = if depth < 2 && !self.unasked.is_empty() { self.deadline.min(self.widen_at) } else { self.deadline };
        (!self.pending.is_empty() && self.now < self.deadline).then(|| self.now.until(wake))
    }
}
