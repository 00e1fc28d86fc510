//! Keeps a node's blocks in line with its pins: a holder fetches what it is its turn to keep, and every node drops what nobody
//! pins any more.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use async_lock::Semaphore;
use futures::{
    FutureExt,
    future::{LocalBoxFuture, OptionFuture, Shared},
};
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    notice::{Pin, Shelf},
    ports::{PeerId, Standing},
    recent::Recent,
    record::{Cid, PublicKey},
};
use serde::{Deserialize, Serialize};

use super::lapsing::Retained;
use crate::{
    if_serving,
    live::{Live, log},
    peers::{Key, Rpc},
    replica::{Class, Rate},
};

/// Of content on a server with no storage quota. With one, content may take half, so that files leave room for lessons.
const DEFAULT_QUOTA: u64 = 10_000_000_000;
const PULLS_AT_ONCE: usize = 8;
/// A holder says within this time whether it has finished.
const REPORT_AFTER: Duration = Duration::from_secs(5);
const PACE: Duration = Duration::from_secs(1);
const RETRY_AFTER: Duration = Duration::from_secs(5 * 60);
const INTERVAL: Duration = Duration::from_secs(3600);

/// Asks a holder to fetch what the sender has pinned. The reply is false while that is under way.
#[derive(Serialize, Deserialize)]
pub struct Keep {
    root: Cid,
}

impl Rpc for Keep {
    const OP: &str = "keep";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = bool;
}

type Pull = Shared<LocalBoxFuture<'static, Result<u64>>>;

pub struct Keeper {
    pub(super) favourites: RefCell<HashMap<Cid, PeerId>>,
    /// The providers that the log has named for a wrong block.
    pub(super) liars: Recent,
    pulls: RefCell<HashMap<Cid, Pull>>,
    /// Roots that are being stored, and get their pins next.
    pinning: RefCell<Vec<Cid>>,
    slots: Semaphore,
    /// What the pulls under way may yet add.
    reserved: Cell<u64>,
    /// Roots that could not be fetched. With a peer, it is worth another try as soon as that one is back.
    unfinished: RefCell<HashMap<Cid, Option<PeerId>>>,
}

impl Default for Keeper {
    fn default() -> Self {
        Self {
            favourites: RefCell::default(),
            liars: Recent::default(),
            pulls: RefCell::default(),
            pinning: RefCell::default(),
            slots: Semaphore::new(PULLS_AT_ONCE),
            reserved: Cell::default(),
            unfinished: RefCell::default(),
        }
    }
}

impl Live {
    /// Runs work that stores a root and then pins it. In between, the root is not taken for one that nobody wants.
    pub(in crate::live) async fn pinning<T>(&self, root: Cid, work: impl Future<Output = T>) -> T {
        self.keeper.pinning.borrow_mut().push(root);
        let outcome = work.await;
        let mut pinning = self.keeper.pinning.borrow_mut();
        if let Some(place) = pinning.iter().position(|other| *other == root) {
            pinning.swap_remove(place);
        }
        self.blocks.due.borrow_mut().insert(root);
        outcome
    }

    pub(super) fn is_pinning(&self, root: Cid) -> bool {
        self.keeper.pinning.borrow().contains(&root)
    }

    pub(super) async fn have_kept(&self, holder: PeerId, root: Cid) -> Result<()> {
        let request = Keep { root };
        while !self.when_allowed(|| self.peers.call_within(2 * REPORT_AFTER, holder, &request)).await? {}
        Ok(())
    }

    pub async fn on_keep(self: &Rc<Self>, peer: PeerId, Keep { root }: Keep) -> Result<bool> {
        let found = self.browse_here(Shelf::content(root)).await?;
        let wish = found.pins().find(|(author, pin)| author.peer_id() == peer && pin.min_pinners > 0);
        let (_, pin) = wish.ok_or_else(|| Error::invalid("this server has no pin of that content from the sender"))?;
        Ok(self.replica.runtime.timeout(REPORT_AFTER, self.keep_for(peer, pin)).await.transpose()?.is_some())
    }

    /// Fetches what another has pinned, if there is room, and returns its size. The work goes on if the caller stops waiting.
    pub(in crate::live) async fn keep_for(
        self: &Rc<Self>,
        author: PeerId,
        Pin { cid: root, size, .. }: Pin,
    ) -> Result<u64> {
        if self.is_root(root).await? {
            return Ok(size);
        }
        let start = || {
            let live = self.clone();
            let pull = async move {
                let outcome = live.pull_within_quota(author, root, size).await;
                live.keeper.pulls.borrow_mut().remove(&root);
                outcome
            };
            self.replica.runtime.detach(pull).boxed_local().shared()
        };
        let pull = self.keeper.pulls.borrow_mut().entry(root).or_insert_with(start).clone();
        pull.await
    }

    async fn pull_within_quota(self: &Rc<Self>, author: PeerId, root: Cid, size: u64) -> Result<u64> {
        let _slot = self.keeper.slots.acquire().await;
        let mut lacking = size.saturating_sub(self.bytes_under(root).await?);
        let is_for_a_member =
            PublicKey::from_peer_id(&author).is_some_and(|key| self.retention_for(&key) == Retained::Yes);
        if is_for_a_member && self.shortfall(lacking) > 0 {
            self.reclaim(self.shortfall(lacking)).await?;
            lacking = size.saturating_sub(self.bytes_under(root).await?);
        }
        if self.shortfall(lacking) > 0 {
            let quota = self.content_quota();
            let cause = format!("it does not fit in the server's {quota} bytes for content; raise its storage quota");
            return Err(Code::StorageFull.error(cause));
        }
        if self.peers.is_linked(&author) {
            self.favour(root, author);
        }
        self.keeper.reserved.update(|reserved| reserved.saturating_add(lacking));
        let outcome = self.pull(root, size).await;
        self.keeper.reserved.update(|reserved| reserved - lacking);
        // Its pin may have been taken back meanwhile.
        self.blocks.due.borrow_mut().extend(outcome.is_ok().then_some(root));
        outcome
    }

    /// How many bytes of content this node may hold.
    fn content_quota(&self) -> u64 {
        let configured = self.replica.usage.quota().map_or(DEFAULT_QUOTA, |whole| whole / 2);
        let on_this_disk = self.replica.quota().map_or(u64::MAX, |whole| whole / 2);
        let as_a_holder = if self.peers.holds() { configured.min(on_this_disk) } else { 0 };
        as_a_holder.max(self.offer.borrow().storage)
    }

    /// By how many bytes this node would pass a quota, if it fetched `bytes` beside the pulls that are under way.
    fn shortfall(&self, bytes: u64) -> u64 {
        let wanted = self.keeper.reserved.get().saturating_add(bytes);
        let excess = |used: u64, quota: u64| used.saturating_add(wanted).saturating_sub(quota);
        let of_the_store = self.replica.quota().map_or(0, |whole| excess(self.replica.bytes_used(), whole));
        excess(self.blocks.total(), self.content_quota()).max(of_the_store)
    }

    pub(in crate::live) async fn keep_content(self: Rc<Self>) {
        let (runtime, changed) = (&self.replica.runtime, &self.replica.changed);
        let servers = || self.peers.holds().then(|| self.peers.server_changes());
        let is_back = || self.keeper.unfinished.borrow().values().flatten().any(|author| self.peers.is_linked(author));
        let (mut servers_before, mut surveyed_at) = (None, runtime.now());
        if self.may_have_leftovers().await == Ok(true) {
            log("collect garbage", self.collect_garbage().await);
        }
        loop {
            let has_work = || !self.blocks.due.borrow().is_empty() || servers() != servers_before || is_back();
            let is_woken = runtime.timeout(RETRY_AFTER, changed.until(has_work)).await.is_some();
            runtime.sleep(PACE).await;

            let is_time = surveyed_at.distance(runtime.now()) >= INTERVAL;
            if is_time || servers() != servers_before {
                (servers_before, surveyed_at) = (servers(), if is_time { runtime.now() } else { surveyed_at });
                log("list the pins", self.survey().await);
            }
            let is_worth_a_try =
                |_: &Cid, author: &mut Option<PeerId>| !is_woken || author.is_some_and(|it| self.peers.is_linked(&it));
            let mut due = self.blocks.due.take();
            due.extend(self.keeper.unfinished.borrow_mut().extract_if(is_worth_a_try).map(|(root, _)| root));
            let mut has_garbage = is_time;
            for root in due {
                log("review a pin", self.review(root).await.map(|dropped| has_garbage |= dropped));
            }
            if has_garbage {
                log("collect garbage", self.collect_garbage().await);
            }
        }
    }

    /// Makes every root due that this node has, or has a pin of.
    async fn survey(&self) -> Result<()> {
        let roots = self.roots().await?;
        self.blocks.due.borrow_mut().extend(roots);
        self.visit_pins(&mut |_, pin| self.blocks.due.borrow_mut().extend([pin.cid])).await
    }

    /// Fetches or drops a root, as its pins demand, and says whether it has dropped it.
    pub(super) async fn review(self: &Rc<Self>, root: Cid) -> Result<bool> {
        let stored = self.stored_pins(root).await?;
        let mut is_pinned = self.retention_by(&stored) > Retained::No;
        // A provider's own record lapses while it is away, which does not show that nobody wants the content.
        let has_let_go = stored.iter().any(|version| version.author() == self.replica.agent());
        if !is_pinned && !has_let_go && self.offer.borrow().storage > 0 && self.is_root(root).await? {
            let found = self.browse(Shelf::content(root)).await?;
            is_pinned = !found.is_answered || found.pins().any(|(author, pin)| self.asks_for_copies(&author, &pin));
        }
        match (is_pinned, self.is_root(root).await?) {
            (false, true) if !self.is_pinning(root) => {
                return self.drop_root(root).await.map(|()| true);
            }
            (true, false) if self.peers.holds() => {
                OptionFuture::from(if_serving(self.take_turn(root))).await.transpose()?;
            }
            _ => {}
        }
        Ok(false)
    }

    async fn take_turn(self: &Rc<Self>, root: Cid) -> Result<()> {
        let (shelf, own) = (Shelf::content(root), self.peers.own);
        let turn = self.peers.placement().holders(Key::shelf(shelf)).iter().position(|holder| *holder == own);
        for (author, pin) in self.browse_here(shelf).await?.pins() {
            let author = author.peer_id();
            if turn.is_some_and(|turn| turn < pin.min_pinners as usize) {
                let Err(error) = self.keep_for(author, pin).await else { return Ok(()) };
                tracing::debug!(%root, "could not fetch pinned content: {error}");
                let is_away = author != own && !self.peers.is_linked(&author);
                self.keeper.unfinished.borrow_mut().insert(root, is_away.then_some(author));
            }
        }
        Ok(())
    }
}
