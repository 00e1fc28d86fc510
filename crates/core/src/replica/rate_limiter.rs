//! Limits what this node does for one operator in a minute, over all its agents, and bans peers that misbehave.
//!
//! A refusal says how long to wait, and costs nothing more. Only a peer that keeps asking all the same, or keeps
//! sending bad signatures, is banned, for longer each time. Each guest has its own allowance, and all guests share a
//! further one. A federated node counts as an operator.

use std::{cell::RefCell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    ports::{PeerId, Runtime, Standing, Timestamp},
    rate_window::RateWindow,
    record::{OperatorId, PublicKey},
};
use serde_json::value::RawValue;

use super::{
    rate_class::{Rate, RateClass},
    record::VerifiedRecord,
    trust_state::TrustState,
};

const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(24 * 3600);
const BAN_DURATIONS: [Duration; 4] = [MINUTE, Duration::from_secs(5 * 60), Duration::from_secs(30 * 60), DAY];
/// This is more than an honest peer can have under way when the first refusal reaches it.
const REFUSALS_BEFORE_A_BAN: u32 = 32;
const BAD_SIGNATURES_BEFORE_A_BAN: u32 = 10;
/// All guests together get as much as this many operators.
const GUEST_SHARES: u32 = 50;
/// Each time that there are this many more accounts, those of single keys are dropped, since keys cost nothing to make.
const ACCOUNTS_BEFORE_PRUNING: usize = 20_000;

/// Whose account something is counted in.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Payer {
    Operator(OperatorId),
    /// A single key: a guest, or any agent that exchanges grants.
    Key(PeerId),
    AllGuests,
    /// One key's bad signatures, which its operator's other agents do not pay for.
    Forger(PeerId),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Counter {
    Used(RateClass),
    /// How often one of the payer's peers has been refused.
    Refused(PeerId, RateClass),
}

#[derive(Default)]
struct Account {
    window: RateWindow<HashMap<Counter, u32>>,
    /// How many records the operator has restored since this server started.
    restored: HashMap<RateClass, u64>,
    bad_signatures: u32,
    bans: usize,
    banned_until: Timestamp,
}

impl Account {
    fn count(&mut self, counter: Counter, now: Timestamp) -> &mut u32 {
        self.window.current(MINUTE, now).entry(counter).or_default()
    }

    /// Starts a ban that is longer than the last one, unless a day has passed since that ended.
    fn ban(&mut self, now: Timestamp) {
        let earlier = if self.banned_until.plus(DAY) > now { self.bans } else { 0 };
        self.banned_until = now.plus(BAN_DURATIONS.get(earlier).copied().unwrap_or(DAY));
        self.bans = earlier + 1;
    }

    fn check_not_banned(&self, cause: &str, now: Timestamp) -> Result<()> {
        // No ban is longer than a day, so one that seems to be was given under a clock that was ahead.
        let left = now.until(self.banned_until);
        if left.is_zero() || left > DAY { Ok(()) } else { Err(Error::rate_limited(cause, left)) }
    }
}

pub struct RateLimiter {
    runtime: Runtime,
    trust: Rc<TrustState>,
    accounts: RefCell<HashMap<Payer, Account>>,
}

impl RateLimiter {
    pub(super) fn new(runtime: Runtime, trust: Rc<TrustState>) -> Self {
        Self { runtime, trust, accounts: RefCell::default() }
    }

    /// Counts a request that has just come in. Servers replicate for the whole mesh, so they do not pay for that.
    pub fn charge_request(&self, peer: &PeerId, rate: Rate) -> Result<()> {
        let is_server = self.trust.standing(peer) == Standing::Server;
        match rate {
            Rate::Exempt(_) => Ok(()),
            Rate::PerItem(_) | Rate::PerRequest(RateClass::Sync | RateClass::Transfer | RateClass::Trust)
                if is_server =>
            {
                Ok(())
            }
            Rate::PerItem(class) => self.require_allowance(peer, class),
            Rate::PerRequest(class) => {
                self.require_allowance(peer, class)?;
                self.charge(peer, class)
            }
        }
    }

    /// Returns the refusal that the peer would get now, and counts nothing.
    pub fn check_allowance(&self, peer: &PeerId, class: RateClass) -> Result<()> {
        let limit = class.per_minute(self.trust.require_ledger()?.roster.policy());
        let now = self.runtime.now();
        for payer in self.payers(peer, class) {
            let (limit, whom) = match payer {
                Payer::AllGuests => (limit.saturating_mul(GUEST_SHARES), "all guests together"),
                _ => (limit, "one operator"),
            };
            self.with_account(payer, |account| {
                account.check_not_banned("this operator is banned for ignoring the mesh's rate limits", now)?;
                if *account.count(Counter::Used(class), now) < limit {
                    return Ok(());
                }
                let cause = format!("this mesh takes {limit} {} a minute from {whom}", class.plural_name());
                Err(Error::rate_limited(&cause, account.window.time_left(MINUTE, now)))
            })?;
        }
        Ok(())
    }

    /// Checks the allowance at the start of a request. A refusal counts towards a ban.
    pub fn require_allowance(&self, peer: &PeerId, class: RateClass) -> Result<()> {
        let Err(refusal) = self.check_allowance(peer, class) else { return Ok(()) };
        let now = self.runtime.now();
        self.with_account(own_payer(self.operator_of(peer), peer, class), |account| {
            if account.banned_until > now {
                return;
            }
            let refusals = account.count(Counter::Refused(*peer, class), now);
            *refusals += 1;
            if *refusals > REFUSALS_BEFORE_A_BAN {
                account.ban(now);
                tracing::warn!(%peer, "banning an operator that ignores the rate limits");
            }
        });
        // If that has begun a ban, the peer is told of the ban instead.
        self.check_allowance(peer, class)?;
        Err(refusal)
    }

    /// Takes one from the peer's allowance, or fails if none is left.
    pub fn charge(&self, peer: &PeerId, class: RateClass) -> Result<()> {
        self.check_allowance(peer, class)?;
        let now = self.runtime.now();
        for payer in self.payers(peer, class) {
            self.with_account(payer, |account| *account.count(Counter::Used(class), now) += 1);
        }
        Ok(())
    }

    /// Counts a record that the peer sends again because this server has lost it.
    ///
    /// A server that starts cannot know whether it was put back from a copy. So each operator may restore at once as
    /// much as its limits allowed in the `unrecorded` time, of which the store knows nothing. Any more counts as new.
    pub(super) fn charge_restored(&self, peer: &PeerId, class: RateClass, unrecorded: Duration) -> Result<()> {
        let limit = class.per_minute(self.trust.require_ledger()?.roster.policy());
        let allowance = u64::from(limit).saturating_mul(unrecorded.as_secs() / MINUTE.as_secs() + 1);
        let Some(operator) = self.operator_of(peer) else { return self.charge(peer, class) };
        let restored = self.with_account(Payer::Operator(operator), |account| {
            let restored = account.restored.entry(class).or_default();
            *restored = restored.saturating_add(1);
            *restored
        });
        if restored <= allowance { Ok(()) } else { self.charge(peer, class) }
    }

    /// Fails if the peer is banned for sending bad signatures.
    pub fn check_not_banned(&self, peer: &PeerId) -> Result<()> {
        let cause = "this agent is banned for sending bad signatures";
        match self.accounts.borrow().get(&Payer::Forger(*peer)) {
            Some(account) => account.check_not_banned(cause, self.runtime.now()),
            None => Ok(()),
        }
    }

    /// Verifies documents that a peer has sent. Bad signatures count towards a ban, after which the rest are refused
    /// unread.
    pub fn verify_records(&self, peer: PeerId, texts: &[Box<RawValue>]) -> Vec<Result<VerifiedRecord>> {
        let verify = |text: &RawValue| {
            self.check_not_banned(&peer)?;
            let record = VerifiedRecord::verify(text);
            if record.as_ref().is_err_and(|error| error.code == Code::InvalidSignature) {
                self.note_bad_signature(peer);
            }
            record
        };
        texts.iter().map(|text| verify(text)).collect()
    }

    fn note_bad_signature(&self, peer: PeerId) {
        self.with_account(Payer::Forger(peer), |account| {
            account.bad_signatures += 1;
            if account.bad_signatures.is_multiple_of(BAD_SIGNATURES_BEFORE_A_BAN) {
                account.ban(self.runtime.now());
                tracing::warn!(%peer, "banning a peer that sends bad signatures");
            }
        });
    }

    /// Returns the operator that pays for a peer. A guest has none, and a federated node is its own.
    fn operator_of(&self, peer: &PeerId) -> Option<OperatorId> {
        let ledger = self.trust.ledger()?;
        let key = PublicKey::from_peer_id(peer)?;
        match ledger.roster.active_agent(&key) {
            Some(agent) => Some(agent.operator),
            None if ledger.roster.outside_key(&key)?.via.is_none() => Some(key.as_operator()),
            None => None,
        }
    }

    fn payers(&self, peer: &PeerId, class: RateClass) -> Vec<Payer> {
        let operator = self.operator_of(peer);
        let own = own_payer(operator, peer, class);
        if operator.is_some() { vec![own] } else { vec![own, Payer::AllGuests] }
    }

    fn with_account<T>(&self, payer: Payer, work: impl FnOnce(&mut Account) -> T) -> T {
        let mut accounts = self.accounts.borrow_mut();
        if accounts.len().is_multiple_of(ACCOUNTS_BEFORE_PRUNING) && !accounts.contains_key(&payer) {
            accounts.retain(|payer, _| matches!(payer, Payer::Operator(_) | Payer::AllGuests));
        }
        work(accounts.entry(payer).or_default())
    }
}

fn own_payer(operator: Option<OperatorId>, peer: &PeerId, class: RateClass) -> Payer {
    match operator {
        Some(operator) if class != RateClass::Trust => Payer::Operator(operator),
        _ => Payer::Key(*peer),
    }
}
