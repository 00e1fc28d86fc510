//! Keeps the commitments and reveals that this holder has taken, until their round is counted.
//!
//! Only a holder can have seen whether one came in time. So they are passed to nobody, and a commitment and its reveal
//! are on the disk before they are acknowledged.

use std::{cell::RefCell, rc::Rc};

use async_lock::{Mutex, MutexGuard};
use nocturne_protocol::{
    Code, Result,
    hashing::{HashMap, HashSet},
    ports::{Signal, Timestamp},
    record::{Hash, OperatorId},
    review::VoteTarget,
    trust::Policy,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    registry::Services,
    replica::{Batch, Storage, Table},
    votes::reveal_deadline,
};

const MAX_OPEN_ROUNDS: usize = 100_000;

/// Held from looking at a round until it is changed.
pub type BallotGuard<'a> = MutexGuard<'a, ()>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RoundId {
    pub target: VoteTarget,
    /// When its commitments close, or `NO_ROUND` for open ballots.
    pub closes_at: Timestamp,
}

/// One operator's commitment, its reveal, or both.
#[derive(Clone, Serialize, Deserialize)]
pub struct ReceivedVote {
    #[serde(rename = "motion")]
    pub target: VoteTarget,
    pub round: Timestamp,
    pub operator: OperatorId,
    /// The commitment. An open ballot has none, and is not written to the disk: its voter repeats it until it is
    /// counted.
    pub seal: Option<Hash>,
    pub ballot: Option<Box<RawValue>>,
}

impl ReceivedVote {
    pub fn round_id(&self) -> RoundId {
        RoundId { target: self.target, closes_at: self.round }
    }

    pub fn has_same_content(&self, other: &Self) -> bool {
        self.seal == other.seal
            && self.ballot.as_deref().map(RawValue::get) == other.ballot.as_deref().map(RawValue::get)
    }

    /// Hashes the target, the operator and the round, for which `bind_commitment` serves with an empty commitment.
    fn row_key(&self) -> Hash {
        self.target.bind_commitment(Hash([0; 32]), self.operator, self.round)
    }
}

#[derive(Default)]
struct Round {
    /// An operator's latest commitment replaces its earlier one, so that it cannot keep two to choose from.
    votes: HashMap<OperatorId, ReceivedVote>,
    is_being_counted: bool,
    /// How often counting has failed since the last vote came.
    failures: u32,
    retry_at: Timestamp,
}

impl Round {
    fn is_ready(&self, id: &RoundId, now: Timestamp, policy: &Policy) -> bool {
        self.votes.values().all(|vote| vote.ballot.is_some()) || now >= reveal_deadline(id.closes_at, policy)
    }
}

pub struct BallotStore {
    storage: Rc<Storage>,
    rounds: RefCell<HashMap<RoundId, Round>>,
    lock: Mutex<()>,
    changed: Signal,
}

impl BallotStore {
    /// Reads the rounds that were open when the node last stopped.
    pub async fn load(services: &Services) -> Result<Self> {
        let store = Self {
            storage: services.storage.clone(),
            rounds: RefCell::default(),
            lock: Mutex::new(()),
            changed: Signal::default(),
        };
        for (_, row) in services.storage.read_all(Table::ReceivedVote).await? {
            store.insert(Storage::read_json(&row)?);
        }
        Ok(store)
    }

    pub async fn lock(&self) -> BallotGuard<'_> {
        self.lock.lock().await
    }

    /// Fires when a vote has come, and when an attempt to count a round has ended.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    pub fn is_empty(&self) -> bool {
        self.rounds.borrow().is_empty()
    }

    pub fn vote_of(&self, id: &RoundId, operator: &OperatorId) -> Option<ReceivedVote> {
        self.rounds.borrow().get(id)?.votes.get(operator).cloned()
    }

    /// Returns the entries and operators on which the operator has a vote that waits to be counted.
    pub fn subjects_voted_on_by(&self, operator: &OperatorId) -> HashSet<Hash> {
        let rounds = self.rounds.borrow();
        rounds.iter().filter(|(_, round)| round.votes.contains_key(operator)).map(|(id, _)| id.target.subject).collect()
    }

    /// Returns the signed ballots that have been revealed in the round.
    pub fn ballots(&self, id: &RoundId) -> Vec<Box<RawValue>> {
        let rounds = self.rounds.borrow();
        let Some(round) = rounds.get(id) else { return Vec::new() };
        round.votes.values().filter_map(|vote| vote.ballot.clone()).collect()
    }

    /// Says whether all who committed in the round have revealed, or the time for that is over.
    pub fn is_ready(&self, id: &RoundId, now: Timestamp, policy: &Policy) -> bool {
        self.rounds.borrow().get(id).is_some_and(|round| round.is_ready(id, now, policy))
    }

    pub fn require_room(&self) -> Result<()> {
        if self.rounds.borrow().len() >= MAX_OPEN_ROUNDS {
            let message = format!("the server has {MAX_OPEN_ROUNDS} rounds open, which is the limit");
            return Err(Code::TooLarge.error(message));
        }
        Ok(())
    }

    pub async fn add(&self, _: &BallotGuard<'_>, vote: ReceivedVote) -> Result<()> {
        if vote.seal.is_some() {
            self.storage.put_json(Table::ReceivedVote, vote.row_key().0, &vote).await?;
        }
        self.insert(vote);
        Ok(())
    }

    fn insert(&self, vote: ReceivedVote) {
        let mut rounds = self.rounds.borrow_mut();
        let round = rounds.entry(vote.round_id()).or_default();
        round.failures = 0;
        round.retry_at = Timestamp(0);
        round.votes.insert(vote.operator, vote);
        self.changed.notify();
    }

    pub async fn remove(&self, _: &BallotGuard<'_>, id: &RoundId) -> Result<()> {
        let round = self.rounds.borrow_mut().remove(id).unwrap_or_default();
        let mut batch = Batch::default();
        for vote in round.votes.values().filter(|vote| vote.seal.is_some()) {
            batch.delete(Table::ReceivedVote, vote.row_key().0);
        }
        self.storage.write(batch).await
    }

    /// Returns the rounds that are due to be counted. None is returned again before its
    /// [`end_counting`](Self::end_counting).
    pub fn begin_counting(&self, now: Timestamp, policy: &Policy) -> Vec<RoundId> {
        let mut due = Vec::new();
        for (id, round) in self.rounds.borrow_mut().iter_mut() {
            if !round.is_being_counted && now >= round.retry_at && round.is_ready(id, now, policy) {
                round.is_being_counted = true;
                due.push(*id);
            }
        }
        due
    }

    pub fn failures(&self, id: &RoundId) -> u32 {
        self.rounds.borrow().get(id).map_or(0, |round| round.failures)
    }

    pub fn end_counting(&self, id: &RoundId, failures: u32, retry_at: Timestamp) {
        if let Some(round) = self.rounds.borrow_mut().get_mut(id) {
            round.is_being_counted = false;
            round.failures = failures;
            round.retry_at = retry_at;
        }
        self.changed.notify();
    }
}
