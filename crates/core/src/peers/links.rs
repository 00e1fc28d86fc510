//! The table of this node's links, and what follows from it and the ledger: which servers are in reach, which of them
//! hold a key, and what their clocks and rate limits say. Nothing here sends anything.
//!
//! A *server* listens and is certified to serve. A *holder* is a server that stores entries; one that only relays is
//! not.

use std::{
    cell::{Cell, RefCell},
    cmp::Reverse,
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    order::{sorted, sorted_by_key},
    ports::{PeerId, Runtime, Serving, Signal, Standing, Timestamp},
};

use super::{
    link::{ClockReading, Link},
    targets::{ASKED_FIRST, QueryTargets},
};
use crate::replica::{HOLDERS, Placement, RateClass, ReplicaParts, StorageUsage, TrustState};

/// A server keeps links to all the others, or to this many of the nearest. It then sees at once who comes and goes.
pub const SERVER_LINKS: usize = 256;
/// How long a server that could not be reached counts as absent. No server tells a client of its return, so a client
/// looks again sooner.
const ABSENT_FOR_CLIENTS: Duration = Duration::from_secs(60);
const ABSENT_FOR_SERVERS: Duration = Duration::from_secs(600);

/// Is called with a peer and `true` when its link comes up, and with `false` when that goes down.
pub type LinkObserver = Box<dyn Fn(PeerId, bool)>;

pub struct Links {
    pub own: PeerId,
    pub serving: Serving,
    runtime: Runtime,
    trust: Rc<TrustState>,
    usage: Rc<StorageUsage>,
    by_peer: RefCell<HashMap<PeerId, Rc<Link>>>,
    /// These are kept apart from the links, since the first ping is answered before the handshake is.
    latencies: RefCell<HashMap<PeerId, Duration>>,
    absent_since: RefCell<HashMap<PeerId, Timestamp>>,
    relays: Cell<bool>,
    server_changes: Cell<u64>,
    observer: LinkObserver,
    changed: Signal,
}

impl Links {
    pub(super) fn new(local: &ReplicaParts, serving: Serving, observer: LinkObserver) -> Self {
        Self {
            own: local.trust.own_agent().peer_id(),
            relays: Cell::new(serving.relays),
            serving,
            runtime: local.runtime.clone(),
            trust: local.trust.clone(),
            usage: local.usage.clone(),
            by_peer: RefCell::default(),
            latencies: RefCell::default(),
            absent_since: RefCell::default(),
            server_changes: Cell::new(0),
            observer,
            changed: Signal::default(),
        }
    }

    /// Fires when any answer of `Links`, `Connectivity` or `Relays` may have changed. Those depend on trust and on this
    /// server's completeness, so it fires for changes to these too.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Passes the changes of trust and of completeness on to [`changed`](Self::changed).
    pub(super) async fn run_signal_forwarding(self: Rc<Self>) {
        loop {
            self.changed.notify();
            Signal::next_of_any(&[self.trust.changed(), self.usage.changed()]).await;
        }
    }

    pub(super) fn insert(&self, peer: PeerId, link: Link) {
        let had_clock_problem = self.clock_problem().is_some();
        if self.serves(&peer, &link) {
            self.note_server_change();
        }
        self.absent_since.borrow_mut().remove(&peer);
        let replaced = self.by_peer.borrow_mut().insert(peer, Rc::new(link));
        if replaced.is_none() {
            tracing::info!(%peer, "connected");
            (self.observer)(peer, true);
        }
        if !had_clock_problem && let Some(problem) = self.clock_problem() {
            tracing::warn!("{problem}");
        }
        self.changed.notify();
    }

    /// Forgets a peer whose last connection has closed, and returns its link if it had one.
    pub(super) fn remove(&self, peer: PeerId) -> Option<Rc<Link>> {
        self.latencies.borrow_mut().remove(&peer);
        let link = self.by_peer.borrow_mut().remove(&peer)?;
        if self.serves(&peer, &link) {
            self.note_server_change();
            if self.is_server() {
                self.mark_absent(&[peer]);
            } else {
                self.forget_absences_if_offline();
            }
        }
        tracing::info!(%peer, "disconnected");
        (self.observer)(peer, false);
        self.changed.notify();
        Some(link)
    }

    pub fn get(&self, peer: &PeerId) -> Option<Rc<Link>> {
        self.by_peer.borrow().get(peer).cloned()
    }

    /// Returns every link, in order of peer id.
    pub fn all(&self) -> Vec<(PeerId, Rc<Link>)> {
        sorted_by_key(self.by_peer.borrow().clone(), |(peer, _)| *peer)
    }

    pub fn count(&self) -> usize {
        self.by_peer.borrow().len()
    }

    pub fn is_linked(&self, peer: &PeerId) -> bool {
        self.by_peer.borrow().contains_key(peer)
    }

    /// Whether this is still the link to the peer, and has been neither lost nor replaced.
    pub fn is_current(&self, peer: &PeerId, link: &Rc<Link>) -> bool {
        self.by_peer.borrow().get(peer).is_some_and(|current| Rc::ptr_eq(current, link))
    }

    /// Keeps those of the peers that are linked.
    pub fn only_linked(&self, mut peers: Vec<PeerId>) -> Vec<PeerId> {
        peers.retain(|peer| self.is_linked(peer));
        peers
    }

    pub fn latency(&self, peer: &PeerId) -> Option<Duration> {
        self.latencies.borrow().get(peer).copied()
    }

    pub fn on_latency(&self, peer: PeerId, latency: Duration) {
        self.latencies.borrow_mut().insert(peer, latency);
    }

    /// Whether the peer was late with an answer, and has not answered a probe since.
    pub fn is_overdue(&self, peer: &PeerId) -> bool {
        self.get(peer).is_some_and(|link| link.health.is_overdue.get() || link.health.is_silent.get())
    }

    /// Whether this node is a server.
    pub fn is_server(&self) -> bool {
        self.serving.listens() && self.is_certified_server(&self.own)
    }

    /// Whether this node is a server that holds entries.
    pub fn is_holder(&self) -> bool {
        self.is_server() && self.serving.max_storage != Some(0)
    }

    /// Whether this node has every shared entry of the mesh.
    pub fn holds_everything(&self) -> bool {
        self.is_holder() && self.is_small_mesh() && self.usage.is_complete()
    }

    /// Whether this node is a holder, and every other server is known to only relay.
    pub fn is_only_holder(&self) -> bool {
        self.is_holder() && self.server_count() == 1 + self.server_links().len() - self.holder_links().len()
    }

    /// Whether this node carries circuits for others.
    pub fn is_relaying(&self) -> bool {
        self.serving.listens() && self.relays.get()
    }

    pub(super) fn set_relaying(&self, relays: bool) {
        self.relays.set(relays);
    }

    pub(super) fn is_certified_server(&self, peer: &PeerId) -> bool {
        self.trust.standing(peer) == Standing::Server
    }

    /// Whether a linked peer is a server. One that is certified to serve may still be running as a client.
    pub fn serves(&self, peer: &PeerId, link: &Link) -> bool {
        link.listens() && self.is_certified_server(peer)
    }

    /// Returns how many servers are certified, whether or not they are up.
    pub fn server_count(&self) -> usize {
        self.trust.ledger().map_or(0, |ledger| ledger.roster.server_count())
    }

    /// Whether the mesh has so few servers that each holds every entry.
    pub fn is_small_mesh(&self) -> bool {
        self.server_count() <= HOLDERS
    }

    /// Returns all certified servers but this node, whether or not they are up.
    pub fn other_servers(&self) -> Vec<PeerId> {
        let Some(ledger) = self.trust.ledger() else { return Vec::new() };
        ledger.roster.servers().map(|(server, _)| server).filter(|server| *server != self.own).collect()
    }

    /// Returns how many servers this node keeps links to.
    pub(super) fn server_link_quota(&self) -> usize {
        if self.is_server() { SERVER_LINKS } else { HOLDERS }
    }

    /// Returns a number that goes up whenever a link to a server comes or goes, and whenever someone may have lost
    /// trust.
    pub fn server_revision(&self) -> u64 {
        self.server_changes.get() + self.trust.revision()
    }

    pub(super) fn note_server_change(&self) {
        self.server_changes.update(|count| count + 1);
        self.changed.notify();
    }

    pub(super) fn matching(&self, is_wanted: &dyn Fn(&PeerId, &Link) -> bool) -> Vec<(PeerId, Rc<Link>)> {
        let links = self.by_peer.borrow();
        links.iter().filter(|(peer, link)| is_wanted(peer, link)).map(|(peer, link)| (*peer, link.clone())).collect()
    }

    pub fn server_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        self.matching(&|peer, link| self.serves(peer, link))
    }

    pub fn linked_servers(&self) -> Vec<PeerId> {
        self.server_links().into_iter().map(|(peer, _)| peer).collect()
    }

    pub(super) fn linked_servers_newest_first(&self) -> Vec<PeerId> {
        sorted_by_key(self.server_links(), |(_, link)| Reverse(link.since)).into_iter().map(|(peer, _)| peer).collect()
    }

    pub fn holder_links(&self) -> Vec<(PeerId, Rc<Link>)> {
        self.matching(&|peer, link| link.is_holder && self.serves(peer, link))
    }

    /// Returns the linked servers that hold entries.
    pub fn holders(&self) -> Vec<PeerId> {
        self.holder_links().into_iter().map(|(peer, _)| peer).collect()
    }

    /// Whether an entry could be given to a holder now.
    pub fn has_holder(&self) -> bool {
        self.is_only_holder() || self.holder_links().iter().any(|(_, link)| !link.health.is_silent.get())
    }

    /// Returns a few of the holders that are linked already, for a question that any of them can answer.
    pub fn linked_targets(&self) -> QueryTargets {
        let holders = sorted_by_key(self.holders(), |holder| self.is_overdue(holder));
        QueryTargets::of(holders.into_iter().take(ASKED_FIRST).collect())
    }

    /// Adds this node to the targets, if it is a holder.
    pub fn including_self(&self, targets: QueryTargets) -> QueryTargets {
        if self.is_holder() { targets.with_server(self.own) } else { targets }
    }

    /// Estimates how many agents are online. Each client links to 20 servers, so one server sees its share of them.
    pub fn estimate_online(&self) -> usize {
        let servers = self.server_links().len() + 1;
        let own_clients = self.count() + 1 - servers;
        servers + own_clients * servers.max(HOLDERS) / HOLDERS
    }

    /// Whether this node has lately failed to reach the server.
    pub(super) fn is_absent(&self, server: &PeerId) -> bool {
        let duration = if self.is_server() { ABSENT_FOR_SERVERS } else { ABSENT_FOR_CLIENTS };
        self.absent_since.borrow().get(server).is_some_and(|since| since.distance(self.runtime.now()) < duration)
    }

    /// Marks those of the servers as absent that are not linked.
    pub(super) fn mark_absent(&self, servers: &[PeerId]) {
        for server in servers.iter().filter(|server| !self.is_linked(server)) {
            self.absent_since.borrow_mut().insert(*server, self.runtime.now());
        }
        self.forget_absences_if_offline();
        self.changed.notify();
    }

    /// With no server in reach, it is this node that is away.
    fn forget_absences_if_offline(&self) {
        if self.server_links().is_empty() {
            self.absent_since.borrow_mut().clear();
        }
    }

    /// Returns the placement among this node and the holders that it is linked to.
    pub fn placement(&self) -> Placement {
        self.placement_with(&|_| false)
    }

    /// Returns the placement in which the servers that this node would link to on demand count as up, unless absent.
    pub fn likely_placement(&self) -> Placement {
        let links_on_demand = self.server_count() > self.server_link_quota();
        self.placement_with(&|server| links_on_demand && !self.is_absent(server))
    }

    /// Returns the placement in which every certified server counts as up. A server that holds a key only while others
    /// are away may never have had its entries.
    pub(super) fn full_placement(&self) -> Placement {
        self.placement_with(&|_| true)
    }

    fn placement_with(&self, is_presumed_up: &dyn Fn(&PeerId) -> bool) -> Placement {
        let Some(ledger) = self.trust.ledger() else { return Placement::among([]) };
        let links = self.by_peer.borrow();
        Placement::among(ledger.roster.servers().filter(|(server, _)| match links.get(server) {
            Some(link) => link.is_holder,
            None if *server == self.own => self.is_holder(),
            None => is_presumed_up(server),
        }))
    }

    /// Remembers that a server has asked this node to wait, if its refusal says so.
    pub fn note_rate_limit(&self, server: &PeerId, class: RateClass, refusal: &Error) {
        if let Some(link) = self.get(server) {
            link.pace.note_refusal(class, refusal, self.runtime.now());
        }
    }

    /// Fails if every linked holder has asked this node to wait.
    pub fn check_rate_limit(&self, class: RateClass) -> Result<()> {
        let checks = self.holder_links().into_iter().map(|(_, link)| link.pace.check(class, self.runtime.now()));
        checks.reduce(Result::or).unwrap_or(Ok(()))
    }

    /// Remembers the time that a peer has just given, and returns whether that agrees with this node's clock.
    pub fn note_peer_time(&self, peer: &PeerId, theirs: Timestamp) -> bool {
        let reading = ClockReading { ours: self.runtime.now(), theirs };
        if let Some(link) = self.get(peer) {
            link.clocks.set(reading);
            self.changed.notify();
        }
        reading.agrees()
    }

    /// Returns the time by the median of the holders' clocks, which is what opens and closes rounds of voting.
    pub fn mesh_time(&self) -> Timestamp {
        let now = self.runtime.now();
        let mut times: Vec<_> =
            self.holder_links().iter().map(|(_, link)| link.clocks.get().their_time_at(now)).collect();
        if self.is_holder() {
            times.push(now);
        }
        let times = sorted(times, Ord::cmp);
        times.get(times.len().saturating_sub(1) / 2).copied().unwrap_or(now)
    }

    /// Returns an error if most of the linked servers had another time than this node when they were last asked.
    pub fn clock_problem(&self) -> Option<Error> {
        let mut links = self.server_links();
        let servers = links.len() + usize::from(self.is_server());
        links.retain(|(_, link)| !link.clocks.get().agrees());
        let (_, link) = links.first()?;
        if 2 * links.len() > servers { Some(link.clocks.get().to_error()) } else { None }
    }
}
