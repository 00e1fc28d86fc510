//! This node's share of the mesh's records: how they get in, where they are kept, and how they reach their holders.

mod admission;
mod cache;
mod clock_watch;
mod courier;
mod dates;
mod deposit;
mod docket;
mod expiry;
mod granting;
mod judge;
mod ledger;
mod outbox;
mod parts;
mod rate;
mod record;
mod redating;
mod repair;
mod shelves;
mod storage;
mod summaries;
mod table;
mod usage;

use std::{cell::RefCell, rc::Rc};

pub use admission::{Change, Commit, Outcome, Source, View};
use cache::Cache;
pub use courier::Courier;
use dates::Dates;
pub use deposit::{Deposit, DepositNotices, Restore, holds_nothing};
pub use docket::{Docket, Filed, Files, Sequel};
pub use judge::Judge;
use judge::Quarantine;
pub use ledger::Ledger;
use nocturne_protocol::{
    Code, Error, Result,
    ports::{PeerId, Runtime, Serving, Signal, Standing, Timestamp},
    record::{EntryId, PublicKey},
    trust::{Access, Genesis, Identity, Role},
};
pub use outbox::Outbox;
#[allow(unused_imports)]
pub use parts::{RateLimiter, ReplicaParts, StorageUsage, TrustState};
use rate::RateLimits;
pub use rate::{Class, Rate};
pub use record::{Budget, Record, Version};
pub use repair::{Compare, Inventory, Offer, Pull, Repair, Summarize};
pub use storage::{Pages, Storage};
use summaries::Summaries;
pub use table::{Batch, Table};
use usage::Usage;

pub struct Replica {
    pub runtime: Runtime,
    pub storage: Rc<Storage>,
    pub identity: Rc<Identity>,
    pub outbox: Rc<Outbox>,
    pub cache: Cache,
    pub usage: Usage,
    pub docket: Rc<Docket>,
    /// Fires when the ledger, the outbox or the set of linked peers changes.
    pub changed: Signal,
    ledger: RefCell<Option<Rc<Ledger>>>,
    summaries: Summaries,
    dates: Dates,
    views: RefCell<Vec<Rc<dyn View>>>,
    rates: RateLimits,
    quarantine: Quarantine,
}

impl Replica {
    pub async fn open(runtime: Runtime, storage: Storage, identity: Identity, serving: &Serving) -> Result<Self> {
        let ledger = Ledger::load(&storage).await?.map(Rc::new);
        let outbox = Outbox::load(&storage).await?;
        let founded_at = ledger.as_deref().map(founding_time).unwrap_or_default();
        Ok(Self {
            ledger: RefCell::new(ledger),
            summaries: Summaries::load(&storage).await?,
            dates: Dates::load(&storage, outbox.last_signed_at(), founded_at).await?,
            outbox: Rc::new(outbox),
            cache: Cache::load(&storage).await?,
            usage: Usage::load(&storage, serving, founded_at, runtime.now()).await?,
            docket: Rc::new(Docket::load(&storage).await?),
            quarantine: Quarantine::default(),
            runtime,
            storage: Rc::new(storage),
            identity: Rc::new(identity),
            changed: Signal::default(),
            views: RefCell::default(),
            rates: RateLimits::default(),
        })
    }

    /// Keeps a view up to date from now on. Features add theirs while the node opens, before any record is admitted.
    pub fn add_view(&self, view: Rc<dyn View>) {
        self.views.borrow_mut().push(view);
    }

    pub fn agent(&self) -> PublicKey {
        self.identity.agent.public()
    }

    /// `None` until the node founds or joins a mesh. It is a snapshot: one that is held while a grant comes in has the whole
    /// ledger copied.
    pub fn ledger(&self) -> Option<Rc<Ledger>> {
        self.ledger.borrow().clone()
    }

    pub fn require_ledger(&self) -> Result<Rc<Ledger>> {
        self.ledger().ok_or_else(|| {
            Code::InvalidRequest
                .error("this node is in no mesh, so all it keeps is private; join a mesh or found one first")
        })
    }

    /// When the mesh was founded, by its founder's clock.
    fn founded_at(&self) -> Timestamp {
        self.ledger().as_deref().map(founding_time).unwrap_or_default()
    }

    pub fn is_open(&self) -> bool {
        self.ledger.borrow().as_ref().is_some_and(|ledger| ledger.roster.policy().access == Access::Open)
    }

    pub fn standing(&self, peer: &PeerId) -> Standing {
        let ledger = self.ledger.borrow();
        let Some((Ledger { roster, .. }, key)) = ledger.as_deref().zip(PublicKey::from_peer_id(peer)) else {
            return Standing::Stranger;
        };
        match roster.agent(&key) {
            Some(agent) if agent.can(Role::Serve) => Standing::Server,
            // The mesh may have no other servers than those of an operator in quarantine, so they keep their place.
            Some(agent) if self.is_quarantined(&agent.operator) && key != self.agent() => Standing::Stranger,
            Some(_) => Standing::Member,
            None if self.is_open() && !roster.is_barred(&key) && !roster.is_shut_out(&key) => Standing::Guest,
            None => Standing::Stranger,
        }
    }

    /// Why an agent may not do what members do.
    pub fn refusal_of(&self, peer: &PeerId) -> Error {
        let is_barred =
            self.ledger().zip(PublicKey::from_peer_id(peer)).is_some_and(|(it, key)| it.roster.is_barred(&key));
        Error::untrusted(match self.standing(peer) {
            _ if is_barred => {
                "this agent was revoked; if a thief did that with your operator key, run `nocturne-mesh key recover`"
            }
            _ if PublicKey::from_peer_id(peer).is_some_and(|key| self.is_in_quarantine(&key)) => {
                "this operator is in quarantine, until the other members vote to reinstate it"
            }
            Standing::Guest => {
                "a guest can only read and talk; get invitations or endorsements from members, and give them to `join`"
            }
            _ => "this mesh is for members only; joining needs an invitation or endorsements",
        })
    }

    /// Whether entries by this author count here.
    pub fn trusts(&self, author: &PublicKey) -> bool {
        let writes = |Ledger { roster, .. }: &Ledger| {
            roster.author(author).map_or_else(|| roster.outsider(author).is_some(), |agent| agent.can(Role::Write))
        };
        self.ledger.borrow().as_deref().is_some_and(writes) && !self.is_in_quarantine(author) || *author == self.agent()
    }

    /// An outside key shares the quarantine of the operator that vouches for it.
    pub fn is_in_quarantine(&self, agent: &PublicKey) -> bool {
        let operator = || {
            let roster = &self.ledger()?.roster;
            roster.author(agent).map(|it| it.operator).or_else(|| Some(roster.outsider(agent)?.voucher))
        };
        self.docket.case_revision() > 0 && operator().is_some_and(|operator| self.is_quarantined(&operator))
    }

    /// Goes up whenever someone may have been put out, or let back in.
    pub fn upheavals(&self) -> u64 {
        self.ledger().map_or(0, |ledger| ledger.rebuilds) + self.docket.case_revision()
    }

    /// How much an author's entries weigh in a search.
    pub fn trust(&self, author: &PublicKey) -> f64 {
        let ledger = self.ledger.borrow();
        let Some(Ledger { roster, .. }) = ledger.as_deref() else { return 1.0 };
        let of_a_member = roster.author(author).map(|agent| roster.trust(agent));
        of_a_member.or_else(|| Some(roster.outsider(author)?.trust())).unwrap_or(1.0)
    }

    /// The version that this node has of each entry.
    pub async fn versions(&self, ids: &[EntryId]) -> Result<Vec<Option<Rc<Version>>>> {
        let stored = self.storage.get_all(Table::Entry, ids.iter().map(|id| id.0)).await?;
        stored.iter().map(|bytes| bytes.as_deref().map(Version::from_stored).transpose()).collect()
    }

    /// Up to `limit` versions in order of id, from the first whose id is not below `from`.
    pub async fn scan_versions(&self, from: &[u8], limit: usize) -> Result<Vec<Rc<Version>>> {
        self.storage.scan(Table::Entry, from, limit).await?.iter().map(|row| Version::from_stored(&row.1)).collect()
    }
}

fn founding_time(ledger: &Ledger) -> Timestamp {
    Genesis::read(&ledger.genesis).map(|genesis| genesis.published).unwrap_or_default()
}
