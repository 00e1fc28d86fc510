//! Sees a vote through: it is stored before anything is sent, and the node then commits, reveals, and commits again if it
//! missed the window, until a tally has it.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use async_lock::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Verifier;
use crate::{
    Code, Error, Result,
    hashing::HashMap,
    knowledge::Token,
    ports::{PeerId, Standing, Timestamp},
    record::{Hash, OperatorId, Signed, Visibility},
    replica::{Batch, Class, Jury, Panel, Rate, Rpc, Storage, Table},
    review::{Ballot, BallotKind, Choice, Motion, Topic},
    trust::Policy,
};

/// How long the caller waits to hear that its vote counts.
const PATIENCE: Duration = Duration::from_secs(5);
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// For the holders to count a round whose window has closed.
const COUNTING_TIME: Duration = Duration::from_secs(10);
/// A timer stands still while a laptop sleeps, so the clock is read this often.
pub(super) const TICK: Duration = Duration::from_secs(1);
const GIVEN_UP_AFTER: Duration = Duration::from_secs(90 * 24 * 3600);
const STEPS_AT_ONCE: usize = 16;
const PENDING: usize = 10_000;

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS), ts(optional_fields))]
pub struct VoteOptions {
    pub id: String,
    pub vote: Choice,
    /// Members can read it once the vote is counted.
    pub reason: Option<String>,
    /// SHA-256 in hex of the vote, `1` or `-1`, and then the nonce. Without `nonce`, the vote waits for a call with that.
    pub commitment: Option<Hash>,
    pub nonce: Option<String>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Voted {
    pub state: VoteState,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum VoteState {
    Counted,
    Pending,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cast {
    Commit { motion: Motion, round: Timestamp, seal: Hash },
    Reveal(Box<RawValue>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Receipt {
    Taken,
    Counted,
    /// The holder lacks the entry, or its clock is behind.
    Later,
    /// It is late, or opens no commitment.
    Refused,
    /// The entry is retracted, or has another text.
    Moot,
}

impl Rpc for Cast {
    const OP: &str = "cast";
    const CALLER: Standing = Standing::Member;
    const RATE: Rate = Rate::PerItem(Class::Vote);
    type Reply = Receipt;
}

/// Rounds follow each other without a gap, and are named by the time at which their commitments close.
pub(super) fn round_at(now: Timestamp, policy: &Policy) -> Timestamp {
    let window = 1000 * u64::from(policy.commit_window);
    Timestamp(now.0.checked_div(window).map_or(0, |rounds| (rounds + 1) * window))
}

pub(super) fn reveals_end(round: Timestamp, policy: &Policy) -> Timestamp {
    round.plus(Duration::from_secs(policy.reveal_window.max(1).into()))
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Intent {
    pub motion: Motion,
    pub vote: Choice,
    reason: String,
    commitment: Hash,
    nonce: Option<String>,
    published: Timestamp,
    /// The last in which a majority took the commitment, or 0.
    pub round: Timestamp,
}

struct Pending {
    intent: RefCell<Intent>,
    /// `None` while a step is running.
    due: Cell<Option<Timestamp>>,
    steps: Cell<u32>,
    is_revealed: Cell<bool>,
}

#[derive(Default)]
pub(super) struct Votes {
    by_subject: RefCell<HashMap<Hash, Rc<Pending>>>,
    running: Cell<usize>,
    /// Goes up when a step may have become due.
    stirs: Cell<u64>,
    saving: Mutex<()>,
}

impl Votes {
    pub async fn load(storage: &Storage) -> Result<Self> {
        let votes = Self::default();
        storage.for_each(Table::Ballot, 1000, |(_, row)| Storage::read_json(&row).map(|it| _ = votes.add(it))).await?;
        Ok(votes)
    }

    pub fn intent(&self, motion: &Motion) -> Option<Intent> {
        let intent = self.by_subject.borrow().get(&motion.subject)?.intent.borrow().clone();
        (intent.motion == *motion).then_some(intent)
    }

    /// The operators that this agent has a pending vote about.
    pub fn accused(&self) -> Vec<OperatorId> {
        let motions = Vec::from_iter(self.by_subject.borrow().values().map(|pending| pending.intent.borrow().motion));
        motions.iter().filter(|motion| motion.case.is_some()).map(|motion| motion.owner).collect()
    }

    fn add(&self, intent: Intent) -> Rc<Pending> {
        let (subject, due) = (intent.motion.subject, Cell::new(Some(Timestamp(0))));
        let pending = Rc::new(Pending { intent: intent.into(), due, steps: 0.into(), is_revealed: false.into() });
        self.by_subject.borrow_mut().insert(subject, pending.clone());
        self.stirs.update(|stirs| stirs + 1);
        pending
    }
}

impl Verifier {
    pub async fn vote(&self, options: VoteOptions, token: Token) -> Result<Voted> {
        self.knowledge.require_writer()?;
        let version = self.knowledge.study(&options.id).await?;
        let lesson = version.as_ref().and_then(|version| version.current(self.replica.runtime.now()));
        let lesson = lesson.filter(|it| it.visibility > Visibility::Private && self.replica.trusts(&it.author));
        let motion = lesson.and_then(|it| Some(Motion::on_entry(it, self.replica.judge().owner_of(&it.author)?)));
        let unknown =
            || Code::UnknownLesson.error("no shared entry has this id; it may have been retracted, or expired");
        self.cast(motion.ok_or_else(unknown)?, options, token).await
    }

    /// With `quarantine` false, the motion is to reinstate. A vote that comes after its motion has passed is added to it.
    pub async fn vote_on_member(
        &self,
        id: OperatorId,
        quarantine: bool,
        options: VoteOptions,
        token: Token,
    ) -> Result<Voted> {
        self.knowledge.require_writer()?;
        self.peers.consult(vec![Topic::Cases.subject()], &self.common_panel().await).await;
        let case = self.replica.next_case(&id).checked_sub(u32::from(self.replica.is_quarantined(&id) == quarantine));
        let case = case.ok_or_else(|| Error::invalid("this operator is not in quarantine"))?;
        self.cast(Motion::on_operator(id, case), options, token).await
    }

    async fn cast(&self, motion: Motion, options: VoteOptions, token: Token) -> Result<Voted> {
        if motion.owner == self.operator() {
            return Err(Error::invalid("no operator can vote on itself or its own entries; ask another member"));
        }
        let Some(intent) = self.intend(motion, options, token)? else { return Ok(Voted { state: VoteState::Counted }) };
        let turn = self.votes.saving.lock().await;
        if self.votes.by_subject.borrow().len() >= PENDING {
            return Err(Code::TooLarge.error(format!("{PENDING} votes wait to be counted, which is the limit")));
        }
        self.replica.storage.put_json(Table::Ballot, motion.subject.0, &intent).await?;
        let pending = self.votes.add(intent.clone());
        drop(turn);
        self.replica.changed.notify();
        self.replica.runtime.timeout(PATIENCE, self.replica.changed.until(|| pending.steps.get() > 0)).await;
        Ok(Voted { state: if self.is_counted(&intent) { VoteState::Counted } else { VoteState::Pending } })
    }

    /// `None` if the same vote is counted already.
    fn intend(&self, motion: Motion, options: VoteOptions, token: Token) -> Result<Option<Intent>> {
        let VoteOptions { vote, reason, commitment, nonce, .. } = options;
        let (earlier, counted) = (self.votes.intent(&motion), self.counted(&motion));
        let (commitment, nonce) = match (commitment, nonce, &earlier) {
            (Some(commitment), nonce, _) => (commitment, nonce),
            (None, Some(nonce), Some(it)) if it.nonce.is_none() => (it.commitment, Some(nonce)),
            (None, None, Some(it)) if it.vote == vote && it.nonce.is_some() => (it.commitment, it.nonce.clone()),
            (None, nonce, _) => {
                let own =
                    || Hash::of(&[b"nocturne-nonce:", &self.replica.identity.agent.seed(), &token.0.0]).to_string();
                let nonce = nonce.unwrap_or_else(own);
                (vote.commitments(&nonce)[0], Some(nonce))
            }
        };
        if nonce.as_ref().is_some_and(|nonce| !vote.commitments(nonce).contains(&commitment)) {
            return Err(Error::invalid("the commitment is not the SHA-256 of this vote followed by this nonce"));
        }
        let same = earlier.as_ref().filter(|earlier| earlier.commitment == commitment);
        let reason = reason.or_else(|| Some(same?.reason.clone())).unwrap_or_default();
        Ballot::check(&reason, nonce.as_deref().unwrap_or_default())?;
        let is_known = counted.as_ref().is_some_and(|it| it.vote == vote && (reason.is_empty() || it.reason == reason));
        let last = counted.map(|it| it.published).max(earlier.as_ref().map(|it| it.published)).unwrap_or_default();
        let (published, round) = (self.peers.mesh_time().max(Timestamp(last.0 + 1)), same.map(|it| it.round));
        let nonce = nonce.or_else(|| same?.nonce.clone());
        let intent = Intent { motion, vote, reason, commitment, nonce, published, round: round.unwrap_or_default() };
        Ok((!is_known || earlier.is_some()).then_some(intent))
    }

    pub(super) fn operator(&self) -> OperatorId {
        self.replica.judge().operator_of(&self.replica.agent()).unwrap_or(self.replica.identity.document().id())
    }

    fn counted(&self, motion: &Motion) -> Option<Ballot> {
        let (own, judge) = (self.operator(), self.replica.judge());
        judge.votes_on(motion).iter().find(|vote| vote.operator == own).map(|vote| vote.ballot.clone())
    }

    /// Or overtaken by a later vote from another agent of the operator.
    fn is_counted(&self, intent: &Intent) -> bool {
        self.counted(&intent.motion).is_some_and(|ballot| ballot.published >= intent.published)
    }

    /// Resolves once no vote that is due is on its way.
    pub async fn idle(&self) {
        self.replica.changed.until(|| self.votes.running.get() == 0).await;
    }

    pub async fn keep_voting(self: Rc<Self>) {
        let (runtime, changed, votes) = (&self.replica.runtime, &self.replica.changed, &self.votes);
        loop {
            changed.until(|| !votes.by_subject.borrow().is_empty()).await;
            let (now, stirs, mut pause) = (self.peers.mesh_time(), votes.stirs.get(), TICK);
            for pending in votes.by_subject.borrow().values() {
                match pending.due.get() {
                    Some(due) if due > now => pause = pause.min(now.until(due)),
                    Some(_) if votes.running.get() < STEPS_AT_ONCE => {
                        pending.due.set(None);
                        votes.running.update(|running| running + 1);
                        runtime.spawn(self.clone().advance(pending.clone()));
                    }
                    _ => {}
                }
            }
            runtime.timeout(pause, changed.until(|| votes.stirs.get() != stirs)).await;
        }
    }

    async fn advance(self: Rc<Self>, pending: Rc<Pending>) {
        let mut intent = pending.intent.borrow().clone();
        let due = self.step(&mut intent, &pending).await.unwrap_or_else(|error| {
            tracing::warn!("could not cast a vote: {error}");
            Some(self.peers.mesh_time().plus(LONGEST_PAUSE))
        });
        let (subject, turn) = (intent.motion.subject, self.votes.saving.lock().await);
        if self.votes.by_subject.borrow().get(&subject).is_some_and(|it| Rc::ptr_eq(it, &pending)) {
            let mut batch = Batch::default();
            if due.is_none() {
                self.votes.by_subject.borrow_mut().remove(&subject);
                batch.delete(Table::Ballot, subject.0);
            } else if pending.intent.replace(intent.clone()).round != intent.round {
                _ = batch.put_json(Table::Ballot, subject.0, &intent);
            }
            // What is lost here is found out again: the round costs another commitment, and the end another step.
            _ = self.replica.storage.write(batch).await;
        }
        drop(turn);
        pending.due.set(due);
        pending.steps.update(|steps| steps + 1);
        self.votes.running.update(|running| running - 1);
        self.votes.stirs.update(|stirs| stirs + 1);
        self.replica.changed.notify();
    }

    /// Returns when the next step is due, or `None` if the vote has come to an end.
    async fn step(&self, intent: &mut Intent, pending: &Pending) -> Result<Option<Timestamp>> {
        let jury = self.peers.jury_on(&intent.motion).await;
        let (now, policy) = (self.peers.mesh_time(), self.replica.require_ledger()?.roster.policy().clone());
        if self.is_counted(intent) || intent.published.plus(GIVEN_UP_AFTER) < now {
            return Ok(None);
        }
        if jury.seats.is_empty() {
            return Ok(Some(now.plus(TICK)));
        }
        let grace = if pending.is_revealed.get() { COUNTING_TIME } else { Duration::ZERO };
        let (round, end) = (round_at(now, &policy), reveals_end(intent.round, &policy).plus(grace));
        if policy.commit_window == 0 || now >= end {
            if std::mem::take(&mut intent.round).0 > 0 {
                pending.is_revealed.set(false);
                // The reveal may have been counted while this node was away.
                self.peers.consult(vec![intent.motion.subject], &panel(&jury, &|_| true)).await;
                return Ok(Some(now));
            }
        } else if now < intent.round || intent.nonce.is_none() {
            return Ok(Some(if now < intent.round { intent.round } else { end }));
        }

        let request = if intent.round.0 == 0 && policy.commit_window > 0 {
            Cast::Commit {
                motion: intent.motion,
                round,
                seal: intent.motion.seal(intent.commitment, self.operator(), round),
            }
        } else if let Some(nonce) = intent.nonce.clone() {
            Cast::Reveal(self.sign_ballot(intent, nonce, &jury)?)
        } else {
            return Ok(Some(now.plus(LONGEST_PAUSE)));
        };
        let receipts =
            self.peers.ask_jury(&jury, &request, |_, it| matches!(it, Receipt::Taken | Receipt::Counted)).await;
        let receipts = &receipts;
        let says = |receipt| move |server: &PeerId| receipts.contains(&(*server, receipt));
        let (taken, counted, refused) = (says(Receipt::Taken), says(Receipt::Counted), says(Receipt::Refused));
        self.peers.consult(vec![intent.motion.subject], &panel(&jury, &counted)).await;
        if self.is_counted(intent) || jury.has_majority(&says(Receipt::Moot)) {
            return Ok(None);
        }
        let is_taken = jury.has_majority(&|server| taken(server) || counted(server));
        match request {
            Cast::Commit { .. } if is_taken => intent.round = round,
            Cast::Reveal(_) if !jury.has_majority(&|server| !refused(server)) => intent.round = Timestamp(0),
            Cast::Reveal(_) => pending.is_revealed.update(|is_revealed| is_revealed || is_taken),
            Cast::Commit { .. } => {}
        }
        // A round that still lies ahead is waited for to the moment. Otherwise the pauses grow with the wait so far.
        let waited = intent.round.max(intent.published).until(now);
        let pause = (waited / 4).clamp(SHORTEST_PAUSE, if is_taken { LONGEST_PAUSE } else { COUNTING_TIME });
        Ok(Some(if intent.round > now { intent.round } else { now.plus(pause) }))
    }

    fn sign_ballot(&self, intent: &Intent, nonce: String, jury: &Jury) -> Result<Box<RawValue>> {
        let Intent { motion, vote, round, published, .. } = *intent;
        let ballot = Ballot {
            kind: BallotKind::Vote,
            mesh: self.replica.require_ledger()?.roster.mesh,
            public_key: self.replica.agent(),
            motion,
            round,
            vote,
            nonce,
            reason: intent.reason.clone(),
            quorum: jury.majority() as u32,
            published,
        };
        Ok(Signed::statement(&ballot, &self.replica.identity.agent)?.to_raw())
    }
}

fn panel(jury: &Jury, is_asked: &dyn Fn(&PeerId) -> bool) -> Panel {
    Panel::of(jury.seats.iter().map(|(server, _)| *server).filter(is_asked).collect())
}
