//! The commitments and reveals that this holder has taken. Whether one came in time is something that only a holder can have
//! seen, so they are passed to nobody, and are on the disk before they are acknowledged.

use std::{
    cell::{Cell, RefCell},
    time::Duration,
};

use async_lock::Mutex;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    ports::{PeerId, Signal, Timestamp},
    record::{Domain, EntryId, Hash, OperatorId, Visibility, json},
    review::{Ballot, Motion},
    trust::Policy,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Clerk, key_of};
use crate::{
    replica::{Batch, Class, Storage, Table},
    votes::voting::{Cast, Receipt, reveals_end, round_at},
};

/// How long a voter's request waits for the tally.
const PATIENCE: Duration = Duration::from_secs(2);
const ROUNDS: usize = 100_000;

pub type RoundKey = (Motion, Timestamp);

#[derive(Clone, Serialize, Deserialize)]
struct Slip {
    motion: Motion,
    round: Timestamp,
    operator: OperatorId,
    /// `None` for an open ballot, which is not stored: its voter repeats it until it is counted.
    seal: Option<Hash>,
    ballot: Option<Box<RawValue>>,
}

impl Slip {
    fn key(&self) -> Hash {
        self.motion.seal(Hash([0; 32]), self.operator, self.round)
    }
}

/// An operator has one slip, which its latest commitment replaces, so it cannot keep two to choose from.
#[derive(Default)]
pub struct Round {
    slips: HashMap<OperatorId, Slip>,
    pub is_being_counted: bool,
    pub failures: u32,
    pub retry_at: Timestamp,
}

impl Round {
    pub fn is_ready(&self, round: Timestamp, now: Timestamp, policy: &Policy) -> bool {
        self.slips.values().all(|slip| slip.ballot.is_some()) || now >= reveals_end(round, policy)
    }

    pub fn ballots(&self) -> Vec<Box<RawValue>> {
        self.slips.values().filter_map(|slip| slip.ballot.clone()).collect()
    }
}

#[derive(Default)]
pub struct Urn {
    pub rounds: RefCell<HashMap<RoundKey, Round>>,
    /// Goes up, and fires, when a round may have become ready.
    pub stirs: Cell<u64>,
    pub stirred: Signal,
    writing: Mutex<()>,
}

impl Urn {
    pub async fn load(storage: &Storage) -> Result<Self> {
        let urn = Self::default();
        storage.for_each(Table::Urn, 1000, |(_, row)| Storage::read_json(&row).map(|slip| urn.add(slip))).await?;
        Ok(urn)
    }

    pub fn stir(&self) {
        self.stirs.update(|stirs| stirs + 1);
        self.stirred.notify();
    }

    /// The entries and operators that the operator has a vote under way on.
    pub fn subjects_of(&self, operator: &OperatorId) -> impl Iterator<Item = Hash> {
        let rounds = self.rounds.borrow();
        Vec::from_iter(rounds.iter().filter(|(_, it)| it.slips.contains_key(operator)).map(|(key, _)| key.0.subject))
            .into_iter()
    }

    fn add(&self, slip: Slip) {
        let mut rounds = self.rounds.borrow_mut();
        let round = rounds.entry((slip.motion, slip.round)).or_default();
        (round.failures, round.retry_at) = (0, Timestamp(0));
        round.slips.insert(slip.operator, slip);
        self.stir();
    }

    fn slip(&self, key: &RoundKey, operator: &OperatorId) -> Option<Slip> {
        self.rounds.borrow().get(key)?.slips.get(operator).cloned()
    }
}

impl Clerk {
    pub async fn on_cast(&self, from: PeerId, cast: Cast) -> Result<Receipt> {
        let operator = self.voter(&key_of(&from)?)?;
        let (slip, ballot) = match cast {
            Cast::Commit { motion, round, seal } => {
                (Slip { motion, round, operator, seal: Some(seal), ballot: None }, None)
            }
            Cast::Reveal(text) => {
                let ballot = Ballot::verify(text.get())?;
                if ballot.public_key.peer_id() != from || ballot.mesh != self.replica.require_ledger()?.roster.mesh {
                    return Err(Error::invalid("the ballot is another agent's, or for another mesh"));
                }
                (
                    Slip { motion: ballot.motion, round: ballot.round, operator, seal: None, ballot: Some(text) },
                    Some(ballot),
                )
            }
        };
        let is_counted = || ballot.as_ref().is_some_and(|ballot| self.counting(ballot, &|_, _| true));
        if is_counted() {
            return Ok(Receipt::Counted);
        }
        if let Err(receipt) = self.examine(&slip.motion).await? {
            return Ok(receipt);
        }
        let (key, receipt) = ((slip.motion, slip.round), self.take(slip, ballot.as_ref(), &from).await?);
        let (now, policy) = (self.replica.runtime.now(), self.replica.judge().policy);
        if receipt == Receipt::Taken
            && self.urn.rounds.borrow().get(&key).is_some_and(|it| it.is_ready(key.1, now, &policy))
        {
            self.replica.runtime.timeout(PATIENCE, self.replica.changed.until(is_counted)).await;
        }
        Ok(if is_counted() { Receipt::Counted } else { receipt })
    }

    async fn take(&self, mut slip: Slip, ballot: Option<&Ballot>, from: &PeerId) -> Result<Receipt> {
        let _turn = self.urn.writing.lock().await;
        let (now, policy) = (self.replica.runtime.now(), self.replica.judge().policy);
        let earlier = self.urn.slip(&(slip.motion, slip.round), &slip.operator);
        let receipt = match ballot {
            _ if slip.operator == slip.motion.owner => Receipt::Moot,
            Some(ballot) => self.admissibility(ballot, slip.operator),
            None if policy.commit_window > 0 && slip.round == round_at(now, &policy) => Receipt::Taken,
            None => Receipt::Refused,
        };
        let text = |slip: &Slip| slip.ballot.as_ref().map(|ballot| ballot.get().to_owned());
        slip.seal = slip.seal.or(earlier.as_ref().and_then(|earlier| earlier.seal));
        if receipt != Receipt::Taken
            || earlier.as_ref().is_some_and(|it| it.seal == slip.seal && text(it) == text(&slip))
        {
            return Ok(receipt);
        }
        if ballot.is_none() || slip.seal.is_none() {
            // Votes that were queued or lost all come when their voters connect, which is no sign of collusion.
            if ballot.is_none_or(|ballot| ballot.published.until(now) < limits::CLOCK_SKEW) {
                self.sentry.note_vote(slip.operator, slip.motion.subject, &self.replica);
            }
            self.replica.require_rate(from, Class::Vote).and_then(|()| self.replica.charge(from, Class::Vote))?;
            if self.urn.rounds.borrow().len() >= ROUNDS {
                return Err(Code::TooLarge.error(format!("the server has {ROUNDS} rounds open, which is the limit")));
            }
        }
        if slip.seal.is_some() {
            self.replica.storage.put_json(Table::Urn, slip.key().0, &slip).await?;
        }
        self.urn.add(slip);
        Ok(receipt)
    }

    /// Whether the ballot is an open one where those are the rule, or opens a commitment within its window.
    pub(super) fn admissibility(&self, ballot: &Ballot, operator: OperatorId) -> Receipt {
        let (now, policy) = (self.replica.runtime.now(), self.replica.judge().policy);
        // A vote that was counted while the holders' clocks were ahead must not keep its voter from changing it.
        let follows_a_counted_one = || {
            let just_before = Ballot { published: ballot.published.minus(Duration::from_secs(1)), ..ballot.clone() };
            self.counting(&just_before, &|_, _| true)
        };
        let is_early = ballot.published > now.plus(limits::CLOCK_SKEW) && !follows_a_counted_one();
        if is_early || ballot.round > now || ballot.motion.case.is_some() && self.is_silenced(operator) {
            return Receipt::Later;
        }
        let is_in_time = |slip: &Slip| now < reveals_end(slip.round, &policy) || slip.ballot.is_some();
        let slip = self.urn.slip(&(ballot.motion, ballot.round), &operator).filter(is_in_time);
        let is_open = ballot.round == Timestamp(0) && policy.commit_window == 0;
        let opens = slip.and_then(|slip| slip.seal).is_some_and(|seal| ballot.opens(seal, operator));
        if is_open || opens { Receipt::Taken } else { Receipt::Refused }
    }

    /// For a motion that can be voted on, the domain of its entry if that is public.
    pub(super) async fn examine(&self, motion: &Motion) -> Result<Result<Option<Domain>, Receipt>> {
        if let Some(case) = motion.case {
            let is_placed = self.replica.require_ledger()?.roster.operator(&motion.owner).is_some();
            return Ok(match case > self.replica.next_case(&motion.owner) {
                _ if !is_placed || *motion != Motion::on_operator(motion.owner, case) => Err(Receipt::Moot),
                true => Err(Receipt::Later),
                false => Ok(None),
            });
        }
        let version = self.replica.versions(&[EntryId(motion.subject.0)]).await?.pop().flatten();
        let Some(version) = version.filter(|it| it.visibility() > Visibility::Private) else {
            return Ok(Err(Receipt::Later));
        };
        let judge = self.replica.judge();
        let held = version.current(judge.now).and_then(|it| Some(Motion::on_entry(it, judge.owner_of(&it.author)?)));
        Ok(if held == Some(*motion) { Ok(version.public_domain().cloned()) } else { Err(Receipt::Moot) })
    }

    /// Empties a round, unless a ballot that is still to be counted has come in meanwhile.
    pub(super) async fn close_round(&self, key: &RoundKey, gives_up: bool) -> Result<()> {
        let (_turn, mut batch) = (self.urn.writing.lock().await, Batch::default());
        if gives_up || self.uncounted(key).is_empty() {
            let slips = self.urn.rounds.borrow_mut().remove(key).unwrap_or_default().slips;
            slips.values().filter(|slip| slip.seal.is_some()).for_each(|slip| batch.delete(Table::Urn, slip.key().0));
        }
        self.replica.storage.write(batch).await
    }

    /// A tally that this holder has not signed, and that too few others have, may have understated a weight.
    pub(super) fn uncounted(&self, key: &RoundKey) -> Vec<Box<RawValue>> {
        let mut ballots = self.urn.rounds.borrow().get(key).map(Round::ballots).unwrap_or_default();
        let own = self.replica.judge().operator_of(&self.replica.agent());
        ballots.retain(|text| {
            json::parse(text.get()).is_ok_and(|ballot| {
                !self.counting(&ballot, &|judge, tally| {
                    tally.signers.iter().any(|(signer, _)| Some(*signer) == own) || judge.is_backed(tally)
                })
            })
        });
        ballots
    }
}
