//! Counts a round that is ready. Any holder can, and they take turns: each waits a little longer than the one before it, so
//! that usually only the first does, and one that is silent or lying costs a moment.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;
use nocturne_protocol::{
    Error, Result,
    hashing::HashSet,
    limits,
    order::sorted_by_key,
    record::{EntryId, OperatorId, PublicKey, json},
    review::{Ballot, Count, Motion, SignedCount, Tally, Weight},
};
use serde_json::value::RawValue;

use super::{Clerk, Countersign, urn::RoundKey};
use crate::{
    peers::Jury,
    replica::Judge,
    votes::voting::{Receipt, TICK},
};

const TURN: Duration = Duration::from_millis(300);
/// The pauses between them double from half a second.
const TRIES: u32 = 12;
const TRIES_OF_OPEN_BALLOTS: u32 = 3;
/// For new servers to link up and catch up.
const SETTLING_TIME: Duration = Duration::from_secs(3);

impl Clerk {
    pub(super) async fn keep_counting(self: Rc<Self>) {
        let (runtime, urn) = (&self.replica.runtime, &self.urn);
        loop {
            urn.stirred.until(|| !urn.rounds.borrow().is_empty()).await;
            let (now, policy, stirs) = (runtime.now(), self.replica.judge().policy, urn.stirs.get());
            for (key, round) in urn.rounds.borrow_mut().iter_mut() {
                if !round.is_being_counted && now >= round.retry_at && round.is_ready(key.1, now, &policy) {
                    round.is_being_counted = true;
                    runtime.spawn(self.clone().count_round(*key));
                }
            }
            runtime.timeout(TICK, urn.stirred.until(|| urn.stirs.get() != stirs)).await;
        }
    }

    async fn count_round(self: Rc<Self>, key: RoundKey) {
        let (runtime, jury) = (&self.replica.runtime, self.peers.jury_on(&key.0).await);
        let turn = jury.turn_of(&self.peers.own).unwrap_or(jury.seats.len());
        runtime.timeout(TURN * turn as u32, self.replica.changed.until(|| self.uncounted(&key).is_empty())).await;
        let has_counted_all = self.count(&key.0, self.uncounted(&key), &jury).await;

        let failures =
            self.urn.rounds.borrow().get(&key).map_or(0, |round| round.failures) + u32::from(!has_counted_all);
        let gives_up = failures >= if key.1.0 == 0 { TRIES_OF_OPEN_BALLOTS } else { TRIES };
        if let Err(error) = self.close_round(&key, gives_up).await {
            tracing::warn!("could not close a round of voting: {error}");
        }
        if let Some(round) = self.urn.rounds.borrow_mut().get_mut(&key) {
            let pause = if has_counted_all { Duration::ZERO } else { Duration::from_millis(250 << failures) };
            (round.is_being_counted, round.failures, round.retry_at) = (false, failures, runtime.now().plus(pause));
        }
        self.urn.stir();
    }

    /// A ballot that only some holders can vouch for must not hold up the others, so after a failure each goes alone.
    async fn count(&self, motion: &Motion, ballots: Vec<Box<RawValue>>, jury: &Jury) -> bool {
        let certify = async |ballots: &[Box<RawValue>]| {
            let outcome = self.certify(motion, ballots, jury).await;
            outcome.inspect_err(|error| tracing::debug!("could not make a tally: {error}")).is_ok()
        };
        let mut has_counted_all = true;
        for page in ballots.chunks(Count::BALLOTS) {
            has_counted_all &=
                certify(page).await || page.len() > 1 && !join_all(page.chunks(1).map(certify)).await.contains(&false);
        }
        has_counted_all
    }

    async fn certify(&self, motion: &Motion, ballots: &[Box<RawValue>], jury: &Jury) -> Result<()> {
        let domain = self.examine(motion).await?.map_err(|_| Error::invalid("the entry is gone"))?;
        let weigh = |text: &RawValue| Ok(self.weight(self.voter_of(&json::parse(text.get())?)?));
        let writers = self.writers(motion);
        let count = Count {
            motion: *motion,
            domain,
            weights: ballots.iter().map(|text| weigh(text)).collect::<Result<_>>()?,
            ballots: ballots.to_vec(),
            total: self.total_weight(motion),
            holders: jury.operators(),
            counted_at: self.replica.runtime.now(),
            voters: self.other_voters(motion, &writers),
            writers,
        };
        let count = RawValue::from_string(json::canonical(&json::to_value(&count)?)?).map_err(Error::internal)?;
        let signatures = self.gather(jury, &Countersign::Count(count.clone())).await?;
        let signatures = signatures.ok_or_else(|| Error::invalid("too few holders agree"))?;
        let mut signatures = sorted_by_key(signatures, |signature| signature.operator);
        signatures.dedup_by_key(|signature| signature.operator);
        self.knowledge.remark(&SignedCount { count, signatures }).await.map(drop)
    }

    /// A holder signs only what it has seen for itself, or has in an earlier tally, with about the weights that it would give.
    pub(super) async fn check_count(&self, count: &Count) -> Result<()> {
        let ballots = count.verified_ballots(self.replica.require_ledger()?.roster.mesh)?;
        let domain = self.examine(&count.motion).await?;
        let mut agrees = domain.is_ok_and(|domain| domain == count.domain)
            && count.counted_at.distance(self.replica.runtime.now()) < limits::CLOCK_SKEW
            && is_about(count.total, self.total_weight(&count.motion))
            && self.agrees_on_voters(count);
        for (ballot, weight) in ballots.iter().zip(&count.weights) {
            let voter = self.voter_of(ballot)?;
            agrees &= voter != count.motion.owner
                && is_about(*weight, self.weight(voter))
                && (self.admissibility(ballot, voter) == Receipt::Taken || self.was_counted(ballot));
        }
        if agrees { Ok(()) } else { Err(Error::invalid("this holder does not agree with the count")) }
    }

    /// A count must not lower a threshold by leaving voters out. Beyond the thresholds, their number makes no difference.
    fn agrees_on_voters(&self, count: &Count) -> bool {
        let policy = self.replica.judge().policy;
        let Some(own) = self.other_voters(&count.motion, &self.writers(&count.motion)) else { return true };
        let named = count.voters.min(self.other_voters(&count.motion, &count.writers));
        named >= Some(own.min(policy.voters_medium.max(policy.voters_high)))
    }

    /// How many voters an entry has besides its author. A case has no cap on its threshold, and so no such number.
    fn other_voters(&self, motion: &Motion, writers: &[OperatorId]) -> Option<u32> {
        let judge = self.replica.judge();
        motion.case.is_none().then(|| judge.electorate().others(judge.voter_of(motion.owner), &[], writers))
    }

    /// The founding servers of which this holder has a public entry.
    fn writers(&self, motion: &Motion) -> Vec<OperatorId> {
        let judge = self.replica.judge();
        let electorate = judge.electorate();
        if motion.case.is_some() || electorate.founding_servers().is_empty() {
            return Vec::new();
        }
        let founder_behind = |author: &PublicKey| {
            judge.operator_of(author).filter(|operator| electorate.founding_servers().contains(operator))
        };
        let survey = self.knowledge.survey();
        let listings = survey.listings(&|author, _| founder_behind(author).is_some());
        let writers: HashSet<_> =
            listings.iter().filter_map(|listing| founder_behind(&listing.origin.author)).collect();
        sorted_by_key(writers, |founder| *founder)
    }

    /// Whoever has left since, with its entries kept, keeps the votes that were counted.
    fn voter_of(&self, ballot: &Ballot) -> Result<OperatorId> {
        let earlier = self.was_counted(ballot).then(|| self.replica.judge().operator_of(&ballot.public_key)).flatten();
        earlier.map_or_else(|| self.voter(&ballot.public_key), Ok)
    }

    fn was_counted(&self, ballot: &Ballot) -> bool {
        let is_same =
            |it: &Ballot| (it.public_key, it.published, it.vote) == (ballot.public_key, ballot.published, ballot.vote);
        self.replica
            .judge()
            .votes_under(ballot.motion.subject, &|it| *it == ballot.motion)
            .iter()
            .any(|it| is_same(it.ballot))
    }

    /// Whether such a tally has the ballot, or a later one of its operator's.
    pub(super) fn counting(&self, ballot: &Ballot, is_good: &dyn Fn(&Judge, &Tally) -> bool) -> bool {
        let judge = self.replica.judge();
        let voter = judge.operator_of(&ballot.public_key);
        let votes = judge.votes_under(ballot.motion.subject, &|motion| *motion == ballot.motion);
        votes.iter().any(|it| {
            Some(it.operator) == voter && it.ballot.published >= ballot.published && is_good(&judge, it.tally)
        })
    }

    fn weight(&self, operator: OperatorId) -> Weight {
        let judge = self.replica.judge();
        judge.weight(&judge.merits(operator))
    }

    /// Whether the operator is in quarantine, or shares the vote of one that is.
    pub(super) fn is_silenced(&self, operator: OperatorId) -> bool {
        self.replica.is_quarantined(&operator) || self.replica.is_quarantined(&self.replica.judge().voter_of(operator))
    }

    fn total_weight(&self, motion: &Motion) -> Weight {
        let weigh = |id| if self.is_silenced(id) { 0 } else { self.weight(id) };
        motion.case.map_or(0, |_| self.replica.judge().all_weight_but(motion.owner, &weigh))
    }

    /// When the holders change so much that a tally has lost its backing, they sign it anew, with today's weights. The oldest
    /// go first, since later weights rest on them.
    pub(super) async fn keep_renewing_tallies(self: Rc<Self>) {
        let (runtime, changed) = (&self.replica.runtime, &self.replica.changed);
        let mut seen = None;
        loop {
            changed.until(|| Some(self.peers.server_changes()) != seen && self.peers.holds()).await;
            runtime.sleep(SETTLING_TIME).await;
            seen = Some(self.peers.server_changes());
            for (record, motion) in self.lapsed_tallies() {
                let jury = self.peers.jury_on(&motion).await;
                let would_help = self.replica.judge().would_back(&motion, &|it| jury.operators().contains(it));
                if would_help && let Some(turn) = jury.turn_of(&self.peers.own) {
                    runtime.sleep(TURN * turn as u32).await;
                    self.count(&motion, self.lapsed_ballots(record).await.unwrap_or_default(), &jury).await;
                }
            }
        }
    }

    fn lapsed_tallies(&self) -> Vec<(EntryId, Motion)> {
        let judge = self.replica.judge();
        let has_lapsed = |tally: &Tally| tally.ballots.iter().any(|(ballot, _)| self.has_lapsed(ballot));
        let lapsed = judge
            .files
            .all()
            .filter_map(|it| Some((it.id, it.tally().filter(|it| !judge.is_backed(it) && has_lapsed(it))?)));
        sorted_by_key(lapsed, |(_, tally)| tally.counted_at).into_iter().map(|(id, tally)| (id, tally.motion)).collect()
    }

    fn has_lapsed(&self, ballot: &Ballot) -> bool {
        self.was_counted(ballot) && !self.counting(ballot, &|judge, tally| judge.is_backed(tally))
    }

    async fn lapsed_ballots(&self, record: EntryId) -> Option<Vec<Box<RawValue>>> {
        let version = self.replica.versions(&[record]).await.ok()?.pop()??;
        let count: Count = json::parse(json::parse::<SignedCount>(version.signed.text()).ok()?.count.get()).ok()?;
        let ballots = count.ballots.into_iter().zip(&version.remark()?.as_tally()?.ballots);
        Some(ballots.filter(|(_, (ballot, _))| self.has_lapsed(ballot)).map(|(text, _)| text).collect())
    }
}

/// Holders may be a few tallies apart. Whether an operator has any weight is not left to that.
fn is_about(named: Weight, own: Weight) -> bool {
    named.abs_diff(own) <= own / 10
}
