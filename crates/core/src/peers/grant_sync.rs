//! Gives every member every grant. The side that dialled evens out the two ledgers when a link comes up, and from then
//! on each side passes on what is new.

use std::{cell::OnceCell, rc::Rc, time::Duration};

use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Code, Result,
    hashing::HashSet,
    limits,
    ports::{Network, PeerId, Standing},
    record::{Hash, Signed},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    connectivity::Connectivity,
    link::Link,
    links::Links,
    rpc::{self, OutgoingRequest, Rpc, parse_reply},
    rpc_client::RpcClient,
};
use crate::replica::{MessageBudget, Rate, RateClass, RecordSource, ReplicaParts, VerifiedRecord};

const HASHES_IN_A_PAGE: usize = 2048;
const RETRY_PAUSE: Duration = Duration::from_secs(5);
/// How long a command waits for grants to reach the servers, or to come from them.
const SYNC_TIMEOUT: Duration = Duration::from_secs(3);

/// Gives the peer grants that it may lack.
#[derive(Serialize, Deserialize)]
pub struct ShareGrants {
    pub grants: Vec<Box<RawValue>>,
}

impl Rpc for ShareGrants {
    const OP: &str = "share-grants";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Trust);
    type Reply = ();
}

/// Asks for a page of the hashes in the peer's ledger, from a position on. A short page is the last.
#[derive(Serialize, Deserialize)]
pub struct ListGrants {
    from: usize,
    /// The digest of the asker's ledger. If the peer's is the same, the reply is `null`.
    digest: Option<Hash>,
}

impl Rpc for ListGrants {
    const OP: &str = "list-grants";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Trust);
    type Reply = Option<Vec<Hash>>;
}

/// Asks for grants by hash. The reply has as many of the first as fit.
#[derive(Serialize, Deserialize)]
pub struct FetchGrants {
    hashes: Vec<Hash>,
}

impl Rpc for FetchGrants {
    const OP: &str = "fetch-grants";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Trust);
    type Reply = Vec<Box<RawValue>>;
}

/// Is called with the position of the first new grant in the log, before the new grants are sent over each link.
pub type GrantAnnouncer = Box<dyn Fn(usize) -> LocalBoxFuture<'static, ()>>;

pub struct GrantSync {
    local: Rc<ReplicaParts>,
    network: Rc<dyn Network>,
    links: Rc<Links>,
    connectivity: Rc<Connectivity>,
    rpc: Rc<RpcClient>,
    announcer: OnceCell<GrantAnnouncer>,
}

impl GrantSync {
    pub(super) fn new(
        local: &Rc<ReplicaParts>,
        network: Rc<dyn Network>,
        links: Rc<Links>,
        connectivity: Rc<Connectivity>,
        rpc: Rc<RpcClient>,
    ) -> Self {
        Self { local: local.clone(), network, links, connectivity, rpc, announcer: OnceCell::new() }
    }

    /// Lets a server tell the other servers of new grants by gossip.
    pub fn set_announcer(&self, announcer: GrantAnnouncer) {
        _ = self.announcer.set(announcer);
    }

    pub fn on_list_grants(&self, request: ListGrants) -> Result<Option<Vec<Hash>>> {
        let ledger = self.local.trust.require_ledger()?;
        if request.digest == Some(ledger.digest()) {
            return Ok(None);
        }
        Ok(Some(ledger.log.iter().skip(request.from).take(HASHES_IN_A_PAGE).map(|entry| entry.grant.hash()).collect()))
    }

    pub fn on_fetch_grants(&self, request: FetchGrants) -> Result<Vec<Box<RawValue>>> {
        let ledger = self.local.trust.require_ledger()?;
        Ok(MessageBudget::page(request.hashes.iter().map_while(|hash| ledger.get(hash))))
    }

    pub async fn on_share_grants(&self, peer: PeerId, request: ShareGrants) -> Result<()> {
        limits::check_items("the list of grants", &request.grants, limits::IMPORT_BATCH)?;
        self.receive(peer, &request.grants).await
    }

    /// Verifies grants that a peer has sent, and adds them to the ledger.
    pub(super) async fn receive(&self, peer: PeerId, texts: &[Box<RawValue>]) -> Result<()> {
        let grants = VerifiedRecord::grants_among(&self.local.rates.verify_records(peer, texts));
        self.local.trust.add_peer_grants(peer, grants).await
    }

    /// Evens out the ledgers with a linked peer that seems to know more, unless that was done a moment ago.
    pub async fn catch_up_with(&self, peer: PeerId) -> Result<()> {
        let now = self.local.runtime.now();
        match self.links.get(&peer) {
            Some(link) if link.grants.compared_at.get().distance(now) >= RETRY_PAUSE => {
                link.grants.compared_at.set(now)
            }
            _ => return Ok(()),
        }
        self.sync_with(peer).await
    }

    /// Fetches the latest grants from a holder, if one answers in time. Call it before signing a list of another's
    /// grants, since that list voids any which is still on its way here.
    pub async fn refresh(&self) {
        self.connectivity.ready().await;
        for holder in self.links.holders() {
            // A holder that is known not to answer fails at once, and the next is asked in its place.
            let synced = self.local.runtime.timeout(SYNC_TIMEOUT, self.sync_with(holder)).await;
            if !matches!(synced, Some(Err(error)) if error.code == Code::Timeout) {
                return;
            }
        }
    }

    /// Fetches the grants that the peer has and this node lacks, and then sends it those that it lacks.
    pub(super) async fn sync_with(&self, peer: PeerId) -> Result<()> {
        let mut theirs = HashSet::<Hash>::default();
        for from in (0..2 * limits::GRANTS).step_by(HASHES_IN_A_PAGE) {
            let request = ListGrants { from, digest: self.local.trust.ledger().map(|ledger| ledger.digest()) };
            let Some(page) = parse_reply::<ListGrants>(&self.request(peer, OutgoingRequest::new(&request)?).await?)?
            else {
                return Ok(());
            };
            limits::check_items("the page", &page, HASHES_IN_A_PAGE)?;
            self.fetch(peer, &page).await?;
            theirs.extend(&page);
            if page.len() < HASHES_IN_A_PAGE {
                break;
            }
        }
        let ledger = self.local.trust.require_ledger()?;
        let lacking = ledger.grants().filter(|grant| !theirs.contains(&grant.hash())).map(|grant| &grant.signed);
        self.send(peer, &Vec::from_iter(lacking)).await
    }

    /// Fetches those of the grants that this node lacks. Returns false if the peer turned out not to have one.
    pub async fn fetch(&self, peer: PeerId, hashes: &[Hash]) -> Result<bool> {
        let ledger = self.local.trust.require_ledger()?;
        let mut lacking: Vec<Hash> = hashes.iter().copied().filter(|hash| ledger.get(hash).is_none()).collect();
        drop(ledger);
        while !lacking.is_empty() {
            let request = OutgoingRequest::new(&FetchGrants { hashes: lacking.clone() })?;
            let grants = parse_reply::<FetchGrants>(&self.request(peer, request).await?)?;
            if grants.is_empty() {
                return Ok(false);
            }
            lacking.drain(..grants.len().min(lacking.len()));
            self.receive(peer, &grants).await?;
        }
        Ok(true)
    }

    /// Sends over the peer's link, or during the handshake over its bare connection.
    async fn request(&self, peer: PeerId, request: OutgoingRequest) -> Result<Box<RawValue>> {
        if self.links.is_linked(&peer) {
            self.rpc.send(peer, &request).await
        } else {
            request.send(&*self.network, peer).await
        }
    }

    /// Grants go over the bare connection. They must not wait behind other requests, and must reach a peer that they
    /// revoke.
    async fn send(&self, peer: PeerId, mut grants: &[&Signed]) -> Result<()> {
        while !grants.is_empty() {
            let page = MessageBudget::page(grants.iter().copied().take(limits::IMPORT_BATCH));
            grants = grants.split_at(page.len()).1;
            rpc::call(&*self.network, peer, &ShareGrants { grants: page }).await?;
        }
        Ok(())
    }

    /// Passes each new grant on to all links, and keeps the stored queue up to date.
    pub(super) async fn run_sharing(self: Rc<Self>) {
        let mut shared = 0;
        loop {
            let has_work = || self.local.trust.ledger_length() > shared || self.local.trust.is_grant_queue_stale();
            self.local.trust.changed().until(has_work).await;
            if self.local.trust.ledger_length() > shared {
                let first_new = std::mem::replace(&mut shared, self.local.trust.ledger_length());
                if let Some(announce) = self.announcer.get() {
                    announce(first_new).await;
                }
                self.share_with_all();
            }
            if self.local.trust.is_grant_queue_stale() {
                self.local.trust.save_grant_queue().await;
            }
        }
    }

    /// Starts a task for each link whose peer lacks grants, unless one is running.
    pub(super) fn share_with_all(self: &Rc<Self>) {
        self.mark_delivered();
        let length = self.local.trust.ledger_length();
        for (peer, link) in self.links.matching(&|_, link| link.grants.shared.get() < length) {
            if !link.grants.is_sharing.replace(true) {
                self.local.runtime.spawn(self.clone().share_with(peer, link));
            }
        }
    }

    async fn share_with(self: Rc<Self>, peer: PeerId, link: Rc<Link>) {
        while link.grants.shared.get() < self.local.trust.ledger_length() && self.links.is_linked(&peer) {
            let Some(ledger) = self.local.trust.ledger() else { break };
            let length = ledger.log.len();
            let unsent = ledger.log.iter().skip(link.grants.shared.get());
            let grants: Vec<_> = unsent
                .filter(|entry| entry.source != RecordSource::Peer(peer))
                .map(|entry| entry.grant.clone())
                .collect();
            drop(ledger);

            let _waiting = link.health.stalls.begin_request(ShareGrants::OP, self.local.runtime.now());
            if self.send(peer, &Vec::from_iter(grants.iter().map(|grant| &grant.signed))).await.is_ok() {
                link.health.stalls.note_outcome(ShareGrants::OP);
                link.grants.shared.set(length);
                self.mark_delivered();
            } else {
                self.local.runtime.sleep(RETRY_PAUSE).await;
            }
        }
        link.grants.is_sharing.set(false);
        if link.listens() {
            self.links.changed().notify();
        }
    }

    /// Takes the grants that a server has off the queue.
    ///
    /// A server that those very grants revoke can pass them on to nobody, so it counts only if the mesh has no other.
    fn mark_delivered(&self) {
        if self.local.trust.queued_grant_count() == 0 {
            return;
        }
        let has_no_other_server = self.links.other_servers().is_empty();
        if has_no_other_server && self.links.serving.listens() {
            return self.local.trust.mark_grants_delivered(self.local.trust.ledger_length());
        }
        let counts =
            |peer: &PeerId, link: &Link| self.links.serves(peer, link) || has_no_other_server && link.listens();
        let delivered = self.links.matching(&counts).iter().map(|(_, link)| link.grants.shared.get()).max();
        self.local.trust.mark_grants_delivered(delivered.unwrap_or(0));
    }

    /// Waits a while for the linked servers to have all of this node's grants. Fails with the cause if some stay
    /// queued.
    pub async fn deliver(&self) -> Result<()> {
        self.connectivity.ready().await;
        let length = self.local.trust.ledger_length();
        // This includes any server that the grants revoke.
        let servers = self.links.matching(&|_, link| link.listens());
        let is_awaited = |(server, link): &(PeerId, Rc<Link>)| {
            let is_stalled = link.health.stalls.is_stalled(ShareGrants::OP, self.local.runtime.now());
            link.grants.shared.get() < length && self.links.is_linked(server) && !is_stalled
        };
        let all_have_them = self.links.changed().until(|| !servers.iter().any(is_awaited));
        self.local.runtime.timeout(SYNC_TIMEOUT, all_have_them).await;
        for (server, _) in servers.iter().filter(|server| is_awaited(server)) {
            self.rpc.note_timeout(*server);
        }
        self.mark_delivered();
        self.local.trust.save_grant_queue().await;
        let first_queued = self.local.trust.ledger().and_then(|ledger| ledger.queue.first_position());
        if first_queued.is_none_or(|position| position >= length) {
            return Ok(());
        }
        Err(self.connectivity.problem().unwrap_or_else(|| Code::Timeout.error("no server has taken it yet")))
    }
}
