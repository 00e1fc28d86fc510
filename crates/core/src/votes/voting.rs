//! Sees a vote through: it is stored before anything is sent, and the node then commits, reveals, and commits again if it
//! missed the window, until a tally has it.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use async_lock::Mutex;
use futures::future::join4;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    limits,
    ports::{PeerId, Standing, Timestamp},
    record::{Hash, OperatorId, Signed, Visibility},
    review::{Ballot, BallotKind, Choice, Motion, Topic},
    trust::Policy,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Verifier, pruning::run_pruning};
use crate::{
    knowledge::Token,
    peers::{Jury, Panel, Rpc},
    replica::{Batch, Class, Rate, Storage, Table},
};

/// How long the caller waits to hear that its vote counts.
const PATIENCE: Duration = Duration::from_secs(5);
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// For the holders to count a round whose window has closed.
const COUNTING_TIME: Duration = Duration::from_secs(10);
/// A timer stands still while a laptop sleeps, so the clock is read this often.
pub(super) const TICK: Duration = Duration::from_secs(1);
/// For so long a vote that the holders have not taken is offered often, since after a restore its entry may soon be back.
const EAGER_FOR: Duration = Duration::from_secs(3600);
const GIVEN_UP_AFTER: Duration = Duration::from_secs(90 * 24 * 3600);
const STEPS_AT_ONCE: usize = 16;
pub(super) const PENDING: usize = 10_000;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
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
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Voted {
    pub state: VoteState,
    /// The member whose vote this operator shares, if it has none of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub shared_with: Option<OperatorId>,
    /// For a vote that does not count on its own, a sentence that says why.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub note: Option<String>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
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

/// A vote of this agent's, as it is stored.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Intent {
    pub motion: Motion,
    pub vote: Choice,
    reason: String,
    commitment: Hash,
    nonce: Option<String>,
    pub published: Timestamp,
    /// The last in which a majority took the commitment, or 0.
    pub round: Timestamp,
    /// When a holder was first in reach, by the holders' clock. `published` may come from a wrong one.
    #[serde(default)]
    offered_at: Option<Timestamp>,
}

impl From<&Ballot> for Intent {
    fn from(ballot: &Ballot) -> Self {
        Self {
            motion: ballot.motion,
            vote: ballot.vote,
            reason: ballot.reason.clone(),
            commitment: ballot.vote.commitments(&ballot.nonce)[0],
            nonce: Some(ballot.nonce.clone()),
            published: ballot.published,
            round: Timestamp(0),
            offered_at: None,
        }
    }
}

struct Pending {
    intent: RefCell<Intent>,
    /// `None` while a step is running.
    due: Cell<Option<Timestamp>>,
    /// When the last step began. An earlier time now shows that the clock was set back, and that `due` is void.
    stepped_at: Cell<Timestamp>,
    steps: Cell<u32>,
    is_revealed: Cell<bool>,
    /// Whether it was cast before, so that holders which this node has not asked may have it.
    is_restored: bool,
}

#[derive(Default)]
pub(super) struct Votes {
    by_subject: RefCell<HashMap<Hash, Rc<Pending>>>,
    running: Cell<usize>,
    /// Goes up when a step may have become due.
    stirs: Cell<u64>,
    /// Held while the stored votes are changed, whether they are pending or counted.
    pub saving: Mutex<()>,
    pub is_reconciling: Cell<bool>,
}

impl Votes {
    pub async fn load(storage: &Storage) -> Result<Self> {
        let votes = Self::default();
        storage
            .for_each(Table::Ballot, 1000, |(_, row)| {
                Storage::read_json(&row).map(|intent| _ = votes.add(intent, false))
            })
            .await?;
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

    /// The pending vote on an entry or an operator, whatever text or case it is for.
    pub fn on_subject(&self, subject: &Hash) -> Option<Intent> {
        Some(self.by_subject.borrow().get(subject)?.intent.borrow().clone())
    }

    pub fn count(&self) -> usize {
        self.by_subject.borrow().len()
    }

    pub fn require_room(&self) -> Result<()> {
        if self.count() >= PENDING {
            return Err(Code::TooLarge.error(format!("{PENDING} votes wait to be counted, which is the limit")));
        }
        Ok(())
    }

    /// Makes votes that were cast before pending again. The caller holds `saving`.
    pub async fn restore(&self, intents: Vec<Intent>, storage: &Storage) -> Result<()> {
        let mut batch = Batch::default();
        for intent in &intents {
            batch.put_json(Table::Ballot, intent.motion.subject.0, intent)?;
        }
        storage.write(batch).await?;
        for intent in intents {
            self.add(intent, true);
        }
        Ok(())
    }

    fn add(&self, intent: Intent, is_restored: bool) -> Rc<Pending> {
        let subject = intent.motion.subject;
        let pending = Rc::new(Pending {
            intent: intent.into(),
            due: Cell::new(Some(Timestamp(0))),
            stepped_at: Cell::default(),
            steps: Cell::new(0),
            is_revealed: Cell::new(false),
            is_restored,
        });
        self.by_subject.borrow_mut().insert(subject, pending.clone());
        self.stirs.update(|stirs| stirs + 1);
        pending
    }
}

impl Verifier {
    pub async fn vote(&self, options: VoteOptions, token: Token) -> Result<Voted> {
        self.knowledge.require_writer()?;
        self.peers.ready_after_a_fresh_dial().await;
        let version = self.knowledge.study(&options.id).await?;
        let lesson = version.as_ref().and_then(|version| version.current(self.replica.runtime.now()));
        let lesson = lesson.filter(|it| it.visibility > Visibility::Private && self.replica.trusts(&it.author));
        let motion = lesson.and_then(|it| Some(Motion::on_entry(it, self.replica.judge().owner_of(&it.author)?)));
        let unknown =
            || Code::UnknownLesson.error("no shared entry has this id; it may have been retracted, or expired");
        let motion = motion.ok_or_else(unknown)?;
        let mut voted = self.cast(motion, options, token).await?;
        let is_correction = lesson.is_some_and(|lesson| !lesson.note.replaces().is_empty());
        if is_correction
            && self.replica.judge().share_a_vote(self.operator(), motion.owner)
            && let Some(note) = &mut voted.note
        {
            note.push_str(
                " If this corrects an entry of your own, your vote in favour accepts the correction all the same.",
            );
        }
        Ok(voted)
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
        let Some(intent) = self.intend(motion, options, token)? else {
            return Ok(self.answer(&motion, VoteState::Counted));
        };
        let turn = self.votes.saving.lock().await;
        self.votes.require_room()?;
        self.replica.storage.put_json(Table::Ballot, motion.subject.0, &intent).await?;
        let pending = self.votes.add(intent, false);
        drop(turn);
        self.replica.changed.notify();
        self.replica.runtime.timeout(PATIENCE, self.replica.changed.until(|| pending.steps.get() > 0)).await;
        let is_counted = self.is_counted(&pending.intent.borrow());
        Ok(self.answer(&motion, if is_counted { VoteState::Counted } else { VoteState::Pending }))
    }

    fn answer(&self, motion: &Motion, state: VoteState) -> Voted {
        let own = self.operator();
        let judge = self.replica.judge();
        let is_weightless = judge.votes_on(motion).iter().any(|vote| vote.operator == own && vote.weight == 0);
        let weightless =
            "This vote is shown, and does not count: here a member earns weight by having entries verified.";
        let note = self
            .note_on_sharing("vote", motion.owner)
            .or_else(|| (is_weightless && matches!(state, VoteState::Counted)).then(|| weightless.into()));
        Voted { state, shared_with: Some(judge.voter_of(own)).filter(|voter| *voter != own), note }
    }

    /// Says why this operator's vote or rating about `target` does not count on its own, if that is so. It names nobody,
    /// since a label is text that another member chose, and agents read this as the node's own word.
    pub(super) fn note_on_sharing(&self, noun: &str, target: OperatorId) -> Option<String> {
        let own = self.operator();
        let judge = self.replica.judge();
        let voter = judge.voter_of(own);
        let effect = if judge.share_a_vote(own, target) {
            "does not count, since you share one vote with the operator whom it concerns"
        } else if voter == own {
            return None;
        } else if self.replica.is_quarantined(&voter) {
            "does not count while the member whose vote you share is in quarantine"
        } else {
            "does not count on its own: you share one vote with the member who brought you in, whose choice prevails"
        };
        Some(format!(
            "This {noun} {effect}. An operator whom a non-founder invited gets a vote of its own when a founder endorses it."
        ))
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
        let round = round.unwrap_or_default();
        let intent = Intent { motion, vote, reason, commitment, nonce, published, round, offered_at: None };
        Ok((!is_known || earlier.is_some()).then_some(intent))
    }

    pub(super) fn operator(&self) -> OperatorId {
        self.replica.judge().operator_of(&self.replica.agent()).unwrap_or(self.replica.identity.document().id())
    }

    pub(super) fn counted(&self, motion: &Motion) -> Option<Ballot> {
        let (own, judge) = (self.operator(), self.replica.judge());
        judge.votes_on(motion).iter().find(|vote| vote.operator == own).map(|vote| vote.ballot.clone())
    }

    /// Or overtaken by a later vote from another agent of the operator.
    pub(super) fn is_counted(&self, intent: &Intent) -> bool {
        self.counted(&intent.motion).is_some_and(|ballot| ballot.published >= intent.published)
    }

    /// Resolves once no vote that is due is on its way, and none that was lost is being looked for.
    pub async fn idle(&self) {
        let votes = &self.votes;
        let has_untried = || votes.by_subject.borrow().values().any(|pending| pending.steps.get() == 0);
        let is_idle = || votes.running.get() == 0 && !votes.is_reconciling.get() && !has_untried();
        self.replica.changed.until(is_idle).await;
    }

    /// Whether votes that the holders had lost are being offered to them for the first time. A node that is closing waits
    /// for that, or a short command would bring back only a few of them.
    pub fn is_restoring(&self) -> bool {
        let is_untried = |pending: &Rc<Pending>| pending.is_restored && pending.steps.get() == 0;
        self.peers.has_holder() && self.votes.by_subject.borrow().values().any(is_untried)
    }

    /// Does all that votes need in the background.
    pub async fn keep_voting(self: Rc<Self>) {
        let steps = self.clone().run_steps();
        join4(steps, self.run_reconciliation(), self.run_hidden_device_watch(), run_pruning(&self.replica)).await;
    }

    async fn run_steps(self: Rc<Self>) {
        let (runtime, changed, votes) = (&self.replica.runtime, &self.replica.changed, &self.votes);
        loop {
            changed.until(|| !votes.by_subject.borrow().is_empty()).await;
            let (now, stirs, mut pause) = (self.peers.mesh_time(), votes.stirs.get(), TICK);
            for pending in votes.by_subject.borrow().values() {
                match pending.due.get() {
                    Some(due) if due > now && now >= pending.stepped_at.get() => pause = pause.min(now.until(due)),
                    Some(_) if votes.running.get() < STEPS_AT_ONCE => {
                        pending.due.set(None);
                        pending.stepped_at.set(now);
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
            let before = pending.intent.replace(intent.clone());
            let progress = |intent: &Intent| (intent.round, intent.published, intent.offered_at);
            if due.is_none() {
                self.votes.by_subject.borrow_mut().remove(&subject);
                batch.delete(Table::Ballot, subject.0);
                if let Some(counted) = self.own_counted_vote(&intent.motion) {
                    _ = batch.put_json(Table::Voted, subject.0, &counted);
                } else if pending.is_restored && !self.is_counted(&intent) {
                    batch.delete(Table::Voted, subject.0);
                }
            } else if progress(&before) != progress(&intent) {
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
        if pending.is_restored && pending.steps.get() == 0 {
            self.peers.consult(vec![intent.motion.subject], &panel(&jury, &|_| true)).await;
        }
        let (now, policy) = (self.peers.mesh_time(), self.replica.require_ledger()?.roster.policy().clone());
        if self.is_counted(intent) {
            return Ok(None);
        }
        if jury.seats.is_empty() {
            return Ok(Some(now.plus(TICK)));
        }
        self.mend_dates(intent, now, &policy);
        let offered_at = *intent.offered_at.get_or_insert(now);
        let is_stale = offered_at.plus(GIVEN_UP_AFTER) < now;
        if is_stale && intent.nonce.is_none() {
            return Ok(None);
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
            Cast::Reveal(self.sign_ballot(intent, nonce, jury.majority() as u32)?)
        } else {
            return Ok(Some(now.plus(LONGEST_PAUSE)));
        };
        let receipts =
            self.peers.ask_jury(&jury, &request, |_, it| matches!(it, Receipt::Taken | Receipt::Counted)).await;
        let receipts = &receipts;
        let says = |receipt| move |server: &PeerId| receipts.contains(&(*server, receipt));
        let (taken, counted, refused) = (says(Receipt::Taken), says(Receipt::Counted), says(Receipt::Refused));
        self.peers.consult(vec![intent.motion.subject], &panel(&jury, &counted)).await;
        let is_hopeless =
            jury.has_majority(&says(Receipt::Moot)) || is_stale && jury.has_majority(&says(Receipt::Later));
        if self.is_counted(intent) || is_hopeless {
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
        let waited = intent.round.max(offered_at).until(now);
        let longest = if is_taken || waited > EAGER_FOR { LONGEST_PAUSE } else { COUNTING_TIME };
        let pause = (waited / 4).clamp(SHORTEST_PAUSE, longest);
        Ok(Some(if intent.round > now { intent.round } else { now.plus(pause) }))
    }

    /// Brings back the dates that a clock which was ahead has left in a vote. Holders would put it off until then.
    fn mend_dates(&self, intent: &mut Intent, now: Timestamp, policy: &Policy) {
        let after_counted = self.counted(&intent.motion).map(|ballot| ballot.published.plus(Duration::from_millis(1)));
        let earliest = now.max(after_counted.unwrap_or_default());
        if intent.published > earliest && intent.published > now.plus(limits::CLOCK_SKEW) {
            intent.published = earliest;
        }
        if intent.round > round_at(now.plus(limits::CLOCK_SKEW), policy) && policy.commit_window > 0 {
            intent.round = Timestamp(0);
        }
        intent.offered_at.take_if(|offered_at| *offered_at > now);
    }

    /// The vote as a signed record for an export, or `None` while its user keeps the nonce. No jury is large enough for
    /// its quorum, so whoever reads the export cannot have it counted.
    pub(super) fn sign_for_export(&self, intent: &Intent) -> Option<Result<Box<RawValue>>> {
        Some(self.sign_ballot(intent, intent.nonce.clone()?, u32::MAX))
    }

    fn sign_ballot(&self, intent: &Intent, nonce: String, quorum: u32) -> Result<Box<RawValue>> {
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
            quorum,
            published,
        };
        Ok(Signed::statement(&ballot, &self.replica.identity.agent)?.to_raw())
    }
}

fn panel(jury: &Jury, is_asked: &dyn Fn(&PeerId) -> bool) -> Panel {
    Panel::of(jury.seats.iter().map(|(server, _)| *server).filter(is_asked).collect())
}
