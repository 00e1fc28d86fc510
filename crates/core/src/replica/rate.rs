//! What a server does for one operator in a minute, over all its agents, and whom it shuts out.
//!
//! A refusal says how long to wait, and costs nothing more. Only a peer that keeps asking all the same, or keeps sending
//! bad signatures, is banned, for longer each time. Guests pay each for itself, and all together from one pool. A
//! federated node pays as an operator does.
//!
//! A server that starts cannot know whether it was put back from a copy, and so has lost what was written since. Each
//! operator may therefore restore at once as much as its limits allowed in that time.

use std::{cell::RefCell, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    ports::{PeerId, Standing, Timestamp},
    record::{OperatorId, PublicKey},
    trust::Policy,
};
use serde_json::value::RawValue;

use super::{Record, Replica};
use crate::CAN_SERVE;

const WINDOW: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(24 * 3600);
const BANS: [Duration; 4] = [WINDOW, Duration::from_secs(5 * 60), Duration::from_secs(30 * 60), DAY];
/// More than an honest peer can have under way when the first refusal reaches it.
const REFUSALS_BEFORE_A_BAN: u32 = 32;
const FORGERIES_BEFORE_A_BAN: u32 = 10;
/// All guests together get as much as so many operators.
const GUEST_SHARES: u32 = 50;
/// Large things come in many pieces, so their limit is this many times that of lookups.
const PIECES_PER_LOOKUP: u32 = 10;
/// With each so many accounts, those of single keys are dropped, since keys cost nothing.
const ACCOUNTS: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
// RENAME: RateClass
pub enum Class {
    Write,
    Query,
    Lookup,
    Vote,
    Claim,
    /// A notice that is to be kept.
    Message,
    /// A notice that is to be passed on.
    Broadcast,
    /// A listing or a comparison, which a node often makes by itself. It is counted apart from what users ask for.
    Sync,
    /// One piece of something large, such as a file or a room's history.
    Transfer,
    /// An exchange of grants. Each key pays for itself, so that a stolen device cannot hold up its own revocation.
    Trust,
}

/// How a request counts against its sender's rate limits.
#[derive(Clone, Copy)]
pub enum Rate {
    PerRequest(Class),
    /// The handler charges for each record, vote or message. The request is refused only if the limit is reached already.
    PerItem(Class),
    /// It is not counted, for the reason given.
    Exempt(#[allow(dead_code, reason = "the reason is for those who read the code")] &'static str),
}

impl Rate {
    pub const fn class(self) -> Option<Class> {
        match self {
            Self::PerRequest(class) | Self::PerItem(class) => Some(class),
            Self::Exempt(_) => None,
        }
    }
}

impl Class {
    pub const ALL: [Self; 10] = [
        Self::Write,
        Self::Query,
        Self::Lookup,
        Self::Vote,
        Self::Claim,
        Self::Message,
        Self::Broadcast,
        Self::Sync,
        Self::Transfer,
        Self::Trust,
    ];

    pub fn limit(self, policy: &Policy) -> (u32, &'static str) {
        match self {
            Self::Write => (policy.writes_per_minute, "writes"),
            Self::Query => (policy.queries_per_minute, "queries"),
            Self::Lookup => (policy.lookups_per_minute, "lookups"),
            Self::Vote => (policy.votes_per_minute, "votes"),
            Self::Claim => (policy.claims_per_minute, "claims"),
            Self::Message | Self::Broadcast => (policy.messages_per_minute, "messages"),
            Self::Sync => (policy.lookups_per_minute, "listings"),
            Self::Transfer => (policy.lookups_per_minute.saturating_mul(PIECES_PER_LOOKUP), "pieces of data"),
            Self::Trust => (policy.lookups_per_minute.saturating_mul(PIECES_PER_LOOKUP), "requests for grants"),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Payer {
    Operator(OperatorId),
    /// A single key: a guest, or any agent that exchanges grants.
    Key(PeerId),
    AllGuests,
    /// One key's bad signatures, which its operator's other agents do not pay for.
    Forger(PeerId),
}

#[derive(Default)]
struct Account {
    since: Timestamp,
    /// With no peer, what was used in this window. With one, how often that peer was refused.
    counts: HashMap<(Option<PeerId>, Class), u32>,
    /// How many records the operator has restored since this server started.
    restored: HashMap<Class, u64>,
    forgeries: u32,
    bans: usize,
    banned_until: Timestamp,
}

impl Account {
    fn count(&mut self, peer: Option<PeerId>, class: Class) -> &mut u32 {
        self.counts.entry((peer, class)).or_default()
    }

    /// A day without one forgets the earlier bans.
    fn ban(&mut self, now: Timestamp) {
        let earlier = if self.banned_until.plus(DAY) > now { self.bans } else { 0 };
        self.banned_until = now.plus(BANS.get(earlier).copied().unwrap_or(DAY));
        self.bans = earlier + 1;
    }

    fn check_ban(&self, cause: &str, now: Timestamp) -> Result<()> {
        // No ban is longer than a day, so one that seems to be was given under a clock that was ahead.
        let left = now.until(self.banned_until);
        if left.is_zero() || left > DAY { Ok(()) } else { Err(Error::rate_limited(cause, left)) }
    }
}

#[derive(Default)]
pub struct RateLimits(RefCell<HashMap<Payer, Account>>);

impl Replica {
    /// Counts a request that has just come in. Servers replicate for the whole mesh, so they do not pay for that.
    pub fn charge_request(&self, peer: &PeerId, rate: Rate) -> Result<()> {
        let is_server = self.standing(peer) == Standing::Server;
        match rate {
            Rate::Exempt(_) => Ok(()),
            Rate::PerItem(_) | Rate::PerRequest(Class::Sync | Class::Transfer | Class::Trust) if is_server => Ok(()),
            Rate::PerItem(class) => self.require_rate(peer, class),
            Rate::PerRequest(class) => self.require_rate(peer, class).and_then(|()| self.charge(peer, class)),
        }
    }

    /// The refusal that the peer would get now.
    pub fn check_rate(&self, peer: &PeerId, class: Class) -> Result<()> {
        let (ledger, now) = (self.require_ledger()?, self.runtime.now());
        let (limit, things) = class.limit(ledger.roster.policy());
        self.payers(peer, class).try_for_each(|payer| {
            self.account(payer, |account| {
                account.check_ban("this operator is banned for ignoring the mesh's rate limits", now)?;
                let (limit, whom) = match payer {
                    Payer::AllGuests => (limit.saturating_mul(GUEST_SHARES), "all guests together"),
                    _ => (limit, "one operator"),
                };
                if *account.count(None, class) < limit {
                    return Ok(());
                }
                let cause = format!("this mesh takes {limit} {things} a minute from {whom}");
                Err(Error::rate_limited(&cause, now.until(account.since.plus(WINDOW))))
            })
        })
    }

    /// For the start of a request: as [`check_rate`](Self::check_rate), and a refusal is held against the peer.
    pub fn require_rate(&self, peer: &PeerId, class: Class) -> Result<()> {
        let Err(refusal) = self.check_rate(peer, class) else { return Ok(()) };
        let now = self.runtime.now();
        let note = |account: &mut Account| {
            if account.banned_until <= now {
                *account.count(Some(*peer), class) += 1;
                if *account.count(Some(*peer), class) > REFUSALS_BEFORE_A_BAN {
                    account.ban(now);
                    tracing::warn!(%peer, "banning an operator that ignores the rate limits");
                }
            }
        };
        self.payers(peer, class).take(1).for_each(|payer| self.account(payer, note));
        self.check_rate(peer, class).and(Err(refusal))
    }

    pub fn charge(&self, peer: &PeerId, class: Class) -> Result<()> {
        self.check_rate(peer, class)?;
        self.payers(peer, class).for_each(|payer| self.account(payer, |account| *account.count(None, class) += 1));
        Ok(())
    }

    /// Counts a record that the peer restores. Past its allowance for the `unrecorded` time, it counts as a new one.
    pub(super) fn charge_restored(&self, peer: &PeerId, class: Class, unrecorded: Duration) -> Result<()> {
        let (limit, _) = class.limit(self.require_ledger()?.roster.policy());
        let allowance = u64::from(limit).saturating_mul(unrecorded.as_secs() / WINDOW.as_secs() + 1);
        let spend = |account: &mut Account| {
            let restored = account.restored.entry(class).or_default();
            *restored = restored.saturating_add(1);
            *restored <= allowance
        };
        match self.payers(peer, class).next() {
            Some(operator @ Payer::Operator(_)) if self.account(operator, spend) => Ok(()),
            _ => self.charge(peer, class),
        }
    }

    pub fn check_conduct(&self, peer: &PeerId) -> Result<()> {
        let accounts = self.rates.0.borrow();
        let account = CAN_SERVE.then(|| accounts.get(&Payer::Forger(*peer))).flatten();
        account.map_or(Ok(()), |it| it.check_ban("this agent is banned for sending bad signatures", self.runtime.now()))
    }

    /// Once the peer is banned, the rest are refused unread.
    pub fn verify_from(&self, peer: PeerId, texts: &[Box<RawValue>]) -> Vec<Result<Record>> {
        let note_forgery = |account: &mut Account| {
            account.forgeries += 1;
            if account.forgeries.is_multiple_of(FORGERIES_BEFORE_A_BAN) {
                account.ban(self.runtime.now());
                tracing::warn!(%peer, "banning a peer that sends bad signatures");
            }
        };
        let verify = |text: &RawValue| {
            self.check_conduct(&peer)?;
            let record = Record::verify(text);
            if CAN_SERVE && record.as_ref().is_err_and(|error| error.code == Code::InvalidSignature) {
                self.account(Payer::Forger(peer), note_forgery);
            }
            record
        };
        texts.iter().map(|text| verify(text)).collect()
    }

    fn payers(&self, peer: &PeerId, class: Class) -> impl Iterator<Item = Payer> + use<> {
        let operator = self.ledger().zip(PublicKey::from_peer_id(peer)).and_then(|(ledger, key)| {
            let is_federated = || ledger.roster.outsider(&key).is_some_and(|outsider| outsider.via.is_none());
            ledger.roster.agent(&key).map(|it| it.operator).or_else(|| is_federated().then(|| key.as_operator()))
        });
        let own = operator.filter(|_| class != Class::Trust).map_or(Payer::Key(*peer), Payer::Operator);
        [own].into_iter().chain(operator.is_none().then_some(Payer::AllGuests))
    }

    fn account<T>(&self, payer: Payer, work: impl FnOnce(&mut Account) -> T) -> T {
        let (mut accounts, now) = (self.rates.0.borrow_mut(), self.runtime.now());
        if accounts.len().is_multiple_of(ACCOUNTS) && !accounts.contains_key(&payer) {
            accounts.retain(|payer, _| matches!(payer, Payer::Operator(_) | Payer::AllGuests));
        }
        let account = accounts.entry(payer).or_default();
        if account.since.distance(now) >= WINDOW {
            account.since = now;
            account.counts.clear();
        }
        work(account)
    }
}
