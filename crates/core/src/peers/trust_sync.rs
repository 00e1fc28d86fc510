//! Gives every member every trust record: the dialler evens out the two ledgers when a link comes up, and from then on
//! each side passes on what is new. Whoever that puts out is then disconnected.

use std::{rc::Rc, time::Duration};

use futures::future::OptionFuture;
use nocturne_protocol::{
    Code, Result,
    hashing::HashSet,
    limits,
    ports::{PeerId, Standing},
    record::{Hash, PublicKey, Signed},
    trust::Grant,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Link, Peers, Rpc, handshake::LAST_WORD, rpc};
use crate::{
    if_serving,
    replica::{Budget, Class, Ledger, Rate, Source, Version},
};

const HASHES_IN_A_PAGE: usize = 2048;
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// How long a command waits for its grants to reach the servers.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Serialize, Deserialize)]
pub struct ShareGrants {
    grants: Vec<Box<RawValue>>,
}

impl Rpc for ShareGrants {
    const OP: &str = "share-grants";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Trust);
    type Reply = ();
}

/// Asks for the hashes in a ledger's log, from a position on. A short page is the last.
#[derive(Serialize, Deserialize)]
pub struct ListGrants {
    from: usize,
    /// Of the asker's ledger. If the other has the same, the reply is `null`.
    digest: Option<Hash>,
}

impl Rpc for ListGrants {
    const OP: &str = "list-grants";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Trust);
    type Reply = Option<Vec<Hash>>;
}

/// The reply has as many of the first as fit.
#[derive(Serialize, Deserialize)]
pub struct FetchGrants {
    hashes: Vec<Hash>,
}

impl Rpc for FetchGrants {
    const OP: &str = "fetch-grants";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Trust);
    type Reply = Vec<Box<RawValue>>;
}

impl Peers {
    pub fn on_list_grants(&self, request: ListGrants) -> Result<Option<Vec<Hash>>> {
        let ledger = self.replica.require_ledger()?;
        let page = ledger.log.iter().skip(request.from).take(HASHES_IN_A_PAGE).map(|logged| logged.grant.hash());
        Ok((request.digest != Some(ledger.digest())).then(|| page.collect()))
    }

    pub fn on_fetch_grants(&self, request: FetchGrants) -> Result<Vec<Box<RawValue>>> {
        let ledger = self.replica.require_ledger()?;
        Ok(Budget::page(request.hashes.iter().map_while(|hash| ledger.get(hash))))
    }

    pub async fn on_share_grants(&self, peer: PeerId, request: ShareGrants) -> Result<()> {
        limits::check_items("the list of grants", &request.grants, limits::IMPORT_BATCH)?;
        self.replica.take_grants(peer, &request.grants).await
    }

    /// Syncs with a linked peer that seems to know more, unless that was done a moment ago.
    pub async fn catch_up_on_trust(&self, peer: PeerId) -> Result<()> {
        let now = self.replica.runtime.now();
        match self.link_to(&peer).filter(|link| link.caught_up_at.get().distance(now) >= RETRY_AFTER) {
            Some(link) => link.caught_up_at.set(now),
            None => return Ok(()),
        }
        self.sync_trust(peer).await
    }

    /// Before signing a list of another's acts, which would void any that was still on its way here.
    pub async fn refresh_trust(&self) {
        self.ready().await;
        for server in self.holders() {
            // A holder that is known not to answer fails at once, and the next is asked in its place.
            let synced = self.replica.runtime.timeout(PATIENCE, self.sync_trust(server)).await;
            if !matches!(synced, Some(Err(error)) if error.code == Code::Timeout) {
                return;
            }
        }
    }

    /// The version, if its signer counts in this mesh.
    pub async fn check_author(self: &Rc<Self>, holder: PeerId, version: Result<Rc<Version>>) -> Option<Rc<Version>> {
        let check = async {
            let version = version?;
            self.review_quarantine(&version.author()).await;
            let vouch = || self.replica.vouch(&version, Source::Seen(holder));
            // The record may have come here faster than its author's certificate.
            if vouch().is_err_and(|error| error.code == Code::UntrustedNode) {
                self.catch_up_on_trust(holder).await?;
            }
            vouch().map(|()| version.clone())
        };
        check.await.inspect_err(|error| tracing::warn!(%holder, "a server returned a bad record: {error}")).ok()
    }

    pub(super) async fn sync_trust(&self, peer: PeerId) -> Result<()> {
        let mut theirs = HashSet::<Hash>::default();
        for from in (0..2 * limits::GRANTS).step_by(HASHES_IN_A_PAGE) {
            let request = ListGrants { from, digest: self.replica.ledger().map(|ledger| ledger.digest()) };
            let Some(page) = self.call_for_grants(peer, &request).await? else { return Ok(()) };
            limits::check_items("the page", &page, HASHES_IN_A_PAGE)?;
            self.fetch_grants(peer, &page).await?;
            theirs.extend(&page);
            if page.len() < HASHES_IN_A_PAGE {
                break;
            }
        }
        let ledger = self.replica.require_ledger()?;
        let lacking = ledger.log.iter().map(|logged| &logged.grant.signed).filter(|it| !theirs.contains(&it.hash()));
        self.send_grants(peer, &lacking.collect::<Vec<_>>()).await
    }

    /// Says whether the peer had something for each request.
    pub(super) async fn fetch_grants(&self, peer: PeerId, offered: &[Hash]) -> Result<bool> {
        let mut hashes = offered.to_vec();
        self.replica.require_ledger().map(|ledger| hashes.retain(|hash| ledger.get(hash).is_none()))?;
        while !hashes.is_empty() {
            let grants = self.call_for_grants(peer, &FetchGrants { hashes: hashes.clone() }).await?;
            if grants.is_empty() {
                return Ok(false);
            }
            hashes.drain(..grants.len().min(hashes.len()));
            self.replica.take_grants(peer, &grants).await?;
        }
        Ok(true)
    }

    /// Calls over the peer's link, or during the handshake over its bare connection.
    async fn call_for_grants<R: Rpc>(&self, peer: PeerId, request: &R) -> Result<R::Reply> {
        if self.is_linked(&peer) {
            self.call(peer, request).await
        } else {
            rpc::call(&*self.network, peer, request).await
        }
    }

    async fn send_grants(&self, peer: PeerId, mut grants: &[&Signed]) -> Result<()> {
        while !grants.is_empty() {
            let page = Budget::page(grants.iter().copied().take(limits::IMPORT_BATCH));
            grants = grants.split_at(page.len()).1;
            rpc::call(&*self.network, peer, &ShareGrants { grants: page }).await?;
        }
        Ok(())
    }

    /// Starts passing new grants on to each link that is behind.
    pub(super) fn share_grants(self: &Rc<Self>) {
        self.settle_grants();
        let length = self.replica.ledger().map_or(0, |ledger| ledger.log.len());
        for (peer, link) in self.links.borrow().iter().filter(|(_, link)| link.shared.get() < length) {
            if !link.sharing.replace(true) {
                self.replica.runtime.spawn(self.clone().share_with(*peer, link.clone()));
            }
        }
    }

    pub async fn keep_sharing_grants(self: Rc<Self>) {
        let length = || self.replica.ledger().map_or(0, |ledger| ledger.log.len());
        let is_queue_stale = || self.replica.ledger().is_some_and(|ledger| ledger.queue.is_stale());
        let mut shared = 0;
        loop {
            self.replica.changed.until(|| length() > shared || is_queue_stale()).await;
            if length() > shared {
                let from = std::mem::replace(&mut shared, length());
                OptionFuture::from(if_serving(self.gossip_grants(from)).filter(|_| self.is_server())).await;
                self.share_grants();
            }
            if is_queue_stale() {
                self.replica.save_grant_queue().await;
            }
        }
    }

    /// Takes the grants that a server has off the queue.
    ///
    /// A server that those very grants put out can pass them on to nobody, so it counts only if the mesh has no other.
    fn settle_grants(&self) {
        let Some(ledger) = self.replica.ledger().filter(|ledger| ledger.queue.count() > 0) else { return };
        let has_no_other_server = ledger.roster.servers().all(|(server, _)| server == self.own);
        let mut delivered = if has_no_other_server && self.serving.listens() { ledger.log.len() } else { 0 };
        for (peer, link) in self.links() {
            if self.serves(&peer, &link) || has_no_other_server && !link.addresses.is_empty() {
                delivered = delivered.max(link.shared.get());
            }
        }
        if ledger.queue.settle(delivered) {
            self.replica.changed.notify();
        }
    }

    /// Returns how much of the log a peer that has dialled this node is left to fetch by itself. A server is sent the queued
    /// grants all the same, because only its answer shows that it has them.
    pub(super) fn left_to_fetch(ledger: &Ledger, is_server: bool) -> usize {
        ledger.queue.first_position().filter(|_| is_server).unwrap_or(ledger.log.len())
    }

    /// Waits a while for the linked servers to have all of this node's grants, and says why if some are still queued.
    pub async fn deliver_grants(&self) -> Result<()> {
        self.ready().await;
        let length = self.replica.ledger().map_or(0, |ledger| ledger.log.len());
        // With those that the grants put out.
        let servers: Vec<_> = self.links().into_iter().filter(|(_, link)| !link.addresses.is_empty()).collect();
        let is_awaited = |(server, link): &(PeerId, Rc<Link>)| {
            let is_stalled = link.health.stalls.is_stalled(ShareGrants::OP, self.replica.runtime.now());
            link.shared.get() < length && self.is_linked(server) && !is_stalled
        };
        self.replica.runtime.timeout(PATIENCE, self.replica.changed.until(|| !servers.iter().any(is_awaited))).await;
        for (server, _) in servers.iter().filter(|server| is_awaited(server)) {
            self.probe(*server);
        }
        self.settle_grants();
        self.replica.save_grant_queue().await;
        let first_queued = self.replica.ledger().and_then(|ledger| ledger.queue.first_position());
        if first_queued.is_none_or(|position| position >= length) {
            return Ok(());
        }
        Err(self.problem().unwrap_or_else(|| Code::Timeout.error("no server has taken it yet")))
    }

    async fn share_with(self: Rc<Self>, peer: PeerId, link: Rc<Link>) {
        let unsent = || {
            let ledger =
                self.replica.ledger().filter(|it| link.shared.get() < it.log.len() && self.is_linked(&peer))?;
            let news = ledger.log.iter().skip(link.shared.get()).filter(|logged| logged.source != Source::Peer(peer));
            Some((news.map(|logged| logged.grant.clone()).collect::<Vec<_>>(), ledger.log.len()))
        };
        while let Some((news, length)) = unsent() {
            let _waiting = link.health.stalls.begin_request(ShareGrants::OP, self.replica.runtime.now());
            match self.send_grants(peer, &news.iter().map(|grant| &grant.signed).collect::<Vec<_>>()).await {
                Ok(()) => {
                    link.health.stalls.note_outcome(ShareGrants::OP);
                    link.shared.set(length);
                    self.settle_grants();
                }
                Err(_) => self.replica.runtime.sleep(RETRY_AFTER).await,
            }
        }
        link.sharing.set(false);

        if !link.addresses.is_empty() {
            self.replica.changed.notify();
        }
    }

    /// A node that was put out while it was away is shown why, or it would go on taking entries that reach nobody.
    pub(super) async fn dismiss(&self, peer: PeerId, chain: &[Box<RawValue>]) {
        let Some((ledger, key)) = self.replica.ledger().zip(PublicKey::from_peer_id(&peer)) else { return };
        let chain: Vec<_> = chain.iter().filter_map(|text| Grant::verify(text.get()).ok()).collect();
        let is_its_own = |grant: &Rc<Grant>| grant.as_certificate().is_some_and(|it| it.agent == key);
        if chain.iter().any(|grant| is_its_own(grant) && ledger.get(&grant.hash()).is_some()) {
            let grants =
                Budget::page(ledger.roster.case_against(&key, &chain, &ledger.acts).iter().map(|it| &it.signed));
            drop(ledger);
            self.replica.runtime.timeout(LAST_WORD, rpc::call(&*self.network, peer, &ShareGrants { grants })).await;
        }
    }

    /// Their requests are refused at once. The pause lets them hear why.
    pub async fn keep_out_strangers(self: Rc<Self>) {
        let mut seen = self.replica.upheavals();
        loop {
            self.replica.changed.until(|| self.replica.upheavals() != seen).await;
            self.replica.runtime.sleep(LAST_WORD).await;
            seen = self.replica.upheavals();
            for peer in self.network.admitted_peers() {
                if self.replica.standing(&peer) == Standing::Stranger {
                    self.network.disconnect(peer).await;
                }
            }
        }
    }
}
