//! Gives every member every trust record: the dialler evens out the two ledgers when a link comes up, and from then on
//! each side passes on what is new.

use std::{collections::HashSet, rc::Rc, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Link, Peers, Rpc, rpc};
use crate::{
    Result, limits,
    ports::PeerId,
    record::{Hash, Signed},
    replica::{Budget, Deposit, Record, Source},
};

const HASHES_IN_A_PAGE: usize = 2048;
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// Asks for the hashes in a ledger's log, from a position on. A short page is the last.
#[derive(Serialize, Deserialize)]
pub struct ListGrants {
    from: usize,
}

impl Rpc for ListGrants {
    const OP: &str = "list-grants";
    type Reply = Vec<Hash>;
}

/// The reply has as many of the first as fit.
#[derive(Serialize, Deserialize)]
pub struct FetchGrants {
    hashes: Vec<Hash>,
}

impl Rpc for FetchGrants {
    const OP: &str = "fetch-grants";
    type Reply = Vec<Box<RawValue>>;
}

impl Peers {
    pub fn on_list_grants(&self, request: ListGrants) -> Result<Vec<Hash>> {
        let ledger = self.replica.require_ledger()?;
        Ok(ledger.log.iter().skip(request.from).take(HASHES_IN_A_PAGE).map(|logged| logged.record.grant.hash).collect())
    }

    pub fn on_fetch_grants(&self, request: FetchGrants) -> Result<Vec<Box<RawValue>>> {
        let ledger = self.replica.require_ledger()?;
        Ok(Budget::page(request.hashes.iter().map_while(|hash| ledger.get(hash))))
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

    pub(super) async fn sync_trust(&self, peer: PeerId) -> Result<()> {
        let mut theirs = HashSet::<Hash>::new();
        for from in (0..limits::GRANTS).step_by(HASHES_IN_A_PAGE) {
            let page = rpc::call(&*self.network, peer, &ListGrants { from }).await?;
            limits::check_items("the page", &page, HASHES_IN_A_PAGE)?;
            self.fetch_grants(peer, &page).await?;
            theirs.extend(&page);
            if page.len() < HASHES_IN_A_PAGE {
                break;
            }
        }
        let ledger = self.replica.require_ledger()?;
        let lacking = ledger.log.iter().map(|logged| &logged.record.signed).filter(|it| !theirs.contains(&it.hash()));
        self.send_grants(peer, &lacking.collect::<Vec<_>>()).await
    }

    async fn fetch_grants(&self, peer: PeerId, offered: &[Hash]) -> Result<()> {
        let ledger = self.replica.require_ledger()?;
        let mut hashes: Vec<Hash> = offered.iter().copied().filter(|hash| ledger.get(hash).is_none()).collect();
        while !hashes.is_empty() {
            let grants = rpc::call(&*self.network, peer, &FetchGrants { hashes: hashes.clone() }).await?;
            hashes.drain(..grants.len().clamp(1, hashes.len()));
            self.replica.admit(Record::verify_grants(&grants), Source::Peer(peer)).await?;
        }
        Ok(())
    }

    async fn send_grants(&self, peer: PeerId, mut grants: &[&Signed]) -> Result<()> {
        while !grants.is_empty() {
            let records = Budget::page(grants.iter().copied());
            grants = grants.split_at(records.len()).1;
            rpc::call(&*self.network, peer, &Deposit { records }).await?;
        }
        Ok(())
    }

    /// Starts passing new grants on to each link that is behind.
    pub(super) fn share_grants(self: &Rc<Self>) {
        let length = self.replica.ledger().map_or(0, |ledger| ledger.log.len());
        for (peer, link) in self.links.borrow().iter().filter(|(_, link)| link.shared.get() < length) {
            if !link.sharing.replace(true) {
                self.replica.runtime.spawn(self.clone().share_with(*peer, link.clone()));
            }
        }
    }

    pub async fn keep_sharing_grants(self: Rc<Self>) {
        let mut shared = 0;
        loop {
            let length = || self.replica.ledger().map_or(0, |ledger| ledger.log.len());
            self.replica.changed.until(|| length() > shared).await;
            shared = length();
            self.share_grants();
        }
    }

    async fn share_with(self: Rc<Self>, peer: PeerId, link: Rc<Link>) {
        while let Some(ledger) =
            self.replica.ledger().filter(|it| link.shared.get() < it.log.len() && self.is_linked(&peer))
        {
            let news = ledger.log.iter().skip(link.shared.get()).filter(|logged| logged.source != Source::Peer(peer));
            match self.send_grants(peer, &news.map(|logged| &logged.record.signed).collect::<Vec<_>>()).await {
                Ok(()) => link.shared.set(ledger.log.len()),
                Err(_) => self.replica.runtime.sleep(RETRY_AFTER).await,
            }
        }
        link.sharing.set(false);
    }
}
