//! Evaluates the review index against the roster: whose votes count and with what weight, and what they have decided
//! about entries, reputations and quarantines.
//!
//! A *voter* is an operator with a vote of its own. Operators that a member has brought in share that member's vote.

use std::{
    cell::{OnceCell, Ref, RefCell},
    rc::Rc,
};

use nocturne_protocol::{
    hashing::{HashMap, HashSet},
    order::sorted,
    ports::Timestamp,
    record::{EntryId, Hash, OperatorId, PublicKey, Visibility},
    review::{
        Choice, Electorate, Level, ReputationStats, ReviewBody, ReviewCategory, ReviewRecord, STARTING_WEIGHT, Tally,
        Verdict, VoteTarget, Weight, WeightedVote, case_has_passed, latest_per_operator, majority_of, one_per_voter,
    },
    trust::{Identity, Policy, Roster, StartingWeight},
};

use super::{
    holder_set::HolderSet,
    ledger::Ledger,
    placement::Placement,
    review_index::{FollowUp, IndexedRecord, IndexedRecords, ReviewIndex},
};

/// How many cases have passed, for each operator that has any. An odd number means that it is in quarantine.
pub type DecidedCases = Rc<HashMap<OperatorId, u32>>;

/// The length of the ledger and the review index's revision of cases, from which a cached value was worked out.
type Revisions = (usize, u64);

/// Results that are costly to work out, and so outlive one evaluator.
#[derive(Default)]
pub(super) struct EvaluatorCache {
    cases: RefCell<(Revisions, DecidedCases)>,
    electorate: RefCell<(Revisions, Rc<Electorate>)>,
}

impl EvaluatorCache {
    /// Returns the cached cases, if they are still current.
    pub fn decided_cases(&self, ledger_length: usize, index: &ReviewIndex) -> Option<DecidedCases> {
        let (revisions, cases) = &*self.cases.borrow();
        if *revisions == (ledger_length, index.case_revision()) { Some(cases.clone()) } else { None }
    }
}

/// A correction, with the owner and the visibility for which the chain of corrections through it was followed.
pub(super) type ChainLink = (EntryId, Option<OperatorId>, u8);

/// An evaluator borrows the review index, so it must not be held across an `await`.
pub struct ReviewEvaluator<'a> {
    pub records: Ref<'a, IndexedRecords>,
    pub policy: Policy,
    pub now: Timestamp,
    index: &'a ReviewIndex,
    ledger: Option<Rc<Ledger>>,
    identity: &'a Identity,
    cache: &'a EvaluatorCache,
    /// The placement among all certified servers, whether or not they are up.
    placement: OnceCell<Placement>,
    serving_founders: OnceCell<Vec<OperatorId>>,
    /// Where the chains of corrections that have been followed end. A search may match every link of a long one.
    pub(super) chain_ends: RefCell<HashMap<ChainLink, EntryId>>,
}

impl<'a> ReviewEvaluator<'a> {
    pub(super) fn new(
        index: &'a ReviewIndex,
        ledger: Option<Rc<Ledger>>,
        identity: &'a Identity,
        cache: &'a EvaluatorCache,
        now: Timestamp,
    ) -> Self {
        Self {
            records: index.records(),
            policy: ledger.as_ref().map(|ledger| ledger.roster.policy().clone()).unwrap_or_default(),
            now,
            index,
            ledger,
            identity,
            cache,
            placement: OnceCell::new(),
            serving_founders: OnceCell::new(),
            chain_ends: RefCell::default(),
        }
    }

    fn roster(&self) -> Option<&Roster> {
        Some(&self.ledger.as_ref()?.roster)
    }

    fn revisions(&self) -> Revisions {
        (self.ledger.as_ref().map_or(0, |ledger| ledger.log.len()), self.index.case_revision())
    }

    /// Returns an agent's operator. This node's own agent has one even outside a mesh.
    pub fn operator_of(&self, agent: &PublicKey) -> Option<OperatorId> {
        match self.roster().and_then(|roster| roster.author(agent)) {
            Some(member) => Some(member.operator),
            None if *agent == self.identity.agent.public() => Some(self.identity.document().id()),
            None => None,
        }
    }

    /// Returns who owns an author's lessons. An outside key owns its own, so that it can correct no member's.
    pub fn owner_of(&self, author: &PublicKey) -> Option<OperatorId> {
        match self.operator_of(author) {
            None if self.roster()?.outside_key(author).is_some() => Some(author.as_operator()),
            operator => operator,
        }
    }

    /// Returns the operator whose vote this one shares, which is itself if it has a vote of its own.
    pub fn voter_of(&self, operator: OperatorId) -> OperatorId {
        self.roster().and_then(|roster| roster.voter_of(&operator)).unwrap_or(operator)
    }

    pub fn share_a_vote(&self, one: OperatorId, other: OperatorId) -> bool {
        self.voter_of(one) == self.voter_of(other)
    }

    pub fn electorate(&self) -> Rc<Electorate> {
        let Some(roster) = self.roster() else { return Rc::default() };
        if self.cache.electorate.borrow().0 != self.revisions() {
            let electorate = Electorate::new(roster, &|operator| self.is_quarantined(operator));
            self.cache.electorate.replace((self.revisions(), Rc::new(electorate)));
        }
        self.cache.electorate.borrow().1.clone()
    }

    /// Whether a record counts: it has not expired, and its author is trusted and not in quarantine.
    pub fn is_live(&self, record: &IndexedRecord) -> bool {
        let is_trusted = self.owner_of(&record.author).is_some_and(|owner| !self.is_quarantined(&owner));
        is_trusted && record.expires_at.is_none_or(|expiry| expiry > self.now)
    }

    /// Returns the live review records about a subject, each with its author's operator.
    pub fn reviews(&self, subject: Hash) -> Vec<(OperatorId, &ReviewRecord)> {
        let live = self.records.about(&subject).iter().filter(|record| self.is_live(record));
        live.filter_map(|record| Some((self.operator_of(&record.author)?, record.review.as_deref()?))).collect()
    }

    /// Returns the latest snapshot. One from before this node joined the mesh counts only while the mesh has none.
    pub fn latest_snapshot(&self) -> Option<(OperatorId, &ReviewRecord)> {
        let snapshots = self.reviews(ReviewCategory::Snapshots.subject());
        snapshots.into_iter().max_by_key(|(_, snapshot)| (snapshot.mesh, snapshot.published, snapshot.slot))
    }

    /// Returns every counted vote that is indexed under the subject and has a wanted target, superseded votes too.
    ///
    /// A vote has no weight if its operator shares a vote with the one whom it is about. Nor has a vote on an entry
    /// whose operator shares the vote of someone in quarantine.
    pub fn votes_about(&self, subject: Hash, is_wanted: &dyn Fn(&VoteTarget) -> bool) -> Vec<WeightedVote<'_>> {
        let mut votes = Vec::new();
        for record in self.records.about(&subject) {
            let Some(tally) = record.tally().filter(|tally| is_wanted(&tally.target)) else { continue };
            let target = &tally.target;
            // Votes on cases decide who is in quarantine, so they must not depend on that.
            let may_vote = |operator: &OperatorId| target.case.is_some() || !self.is_quarantined(operator);
            let is_backed = OnceCell::new();
            for (ballot, stated_weight) in &tally.ballots {
                let Some(operator) = self.operator_of(&ballot.public_key) else { continue };
                if operator == target.owner || !may_vote(&operator) {
                    continue;
                }
                let voter = self.voter_of(operator);
                let starting_weight = self.starting_weight(&operator);
                let weight = if voter == self.voter_of(target.owner) || !may_vote(&voter) {
                    0
                } else if *stated_weight > starting_weight && *is_backed.get_or_init(|| self.is_backed(tally)) {
                    *stated_weight
                } else {
                    starting_weight
                };
                votes.push(WeightedVote { operator, voter, weight, ballot, tally, record: record.id });
            }
        }
        votes
    }

    /// Returns each operator's latest vote on the target. Of operators that share a vote, only one has weight.
    pub fn votes_on(&self, target: &VoteTarget) -> Vec<WeightedVote<'_>> {
        one_per_voter(latest_per_operator(&self.votes_about(target.subject, &|other| other == target)))
    }

    pub fn votes_on_entry(&self, id: EntryId, text_hash: Hash, author: &PublicKey) -> Vec<WeightedVote<'_>> {
        let subject = Hash(id.0);
        if self.records.about(&subject).is_empty() {
            return Vec::new();
        }
        let Some(owner) = self.owner_of(author) else { return Vec::new() };
        self.votes_on(&VoteTarget { subject, owner, text_hash: Some(text_hash), case: None })
    }

    /// Returns each voter's latest vote, for each target that is indexed under the subject.
    pub fn votes_by_target(&self, subject: Hash) -> impl Iterator<Item = Vec<WeightedVote<'_>>> {
        let mut by_target = HashMap::<VoteTarget, Vec<WeightedVote>>::default();
        for vote in self.votes_about(subject, &|_| true) {
            by_target.entry(vote.tally.target).or_default().push(vote);
        }
        by_target.into_values().map(|votes| one_per_voter(latest_per_operator(&votes)))
    }

    /// Returns each voter's latest vote, for each public text of the operator's. A retraction takes none of them back.
    ///
    /// Only holders can tell that there was such a text, so votes that count against the operator need their backing.
    pub fn votes_on_entries_of(&self, operator: OperatorId) -> impl Iterator<Item = Vec<WeightedVote<'_>>> {
        self.votes_by_target(ReviewCategory::Reputation(operator).subject()).filter(|votes| {
            self.verdict_of(votes).level(&self.policy) > Level::Low
                || votes.iter().any(|vote| self.is_backed(vote.tally))
        })
    }

    pub fn verdict(&self, id: EntryId, text_hash: Hash, author: &PublicKey) -> Verdict {
        self.verdict_of(&self.votes_on_entry(id, text_hash, author))
    }

    /// Sums up the votes on one entry. With none, the thresholds make no difference and are left uncapped.
    fn verdict_of(&self, votes: &[WeightedVote]) -> Verdict {
        match votes.first() {
            Some(vote) => self.verdict_for(vote.tally.target.owner, votes, None),
            None => Verdict::from_votes(votes),
        }
    }

    /// Sums up the votes on an entry of `owner`, with the thresholds capped by the number of other voters. `writer` is
    /// an operator that the caller knows to have written an entry.
    pub fn verdict_for(&self, owner: OperatorId, votes: &[WeightedVote], writer: Option<OperatorId>) -> Verdict {
        let weighted = || votes.iter().filter(|vote| vote.weight > 0);
        let have_voted: Vec<_> = weighted().map(|vote| vote.voter).collect();
        let have_written: Vec<_> = votes.iter().flat_map(|vote| &vote.tally.writers).copied().chain(writer).collect();
        let voters_now = self.electorate().count_other_voters(self.voter_of(owner), &have_voted, &have_written);
        // Only holders know how many voters there were at the time of a tally, so that number needs their backing.
        let voters_then = weighted().filter(|vote| vote.ballot.vote == Choice::Up).filter_map(|vote| {
            vote.tally.voters.filter(|voters| *voters < self.policy.voters_medium && self.is_backed(vote.tally))
        });
        Verdict::from_votes(votes).with_voter_count(voters_now, voters_then.min())
    }

    /// Whether a tally is signed by a majority of today's holders, or of the founders who have servers.
    ///
    /// Anyone can check a tally's ballots and their starting weights. Whatever else it says is believed only while it
    /// is backed, since nobody can know who the holders were when it was made. The founders count so that servers which
    /// are certified and switched off do not stand in the way.
    pub fn is_backed(&self, tally: &Tally) -> bool {
        self.would_back(&tally.target, &|voter| {
            tally.signers.iter().any(|(signer, _)| self.voter_of(*signer) == *voter)
        })
    }

    /// Whether a tally on the target would be [backed](Self::is_backed) if the voters for which `signs` holds signed
    /// it.
    pub fn would_back(&self, target: &VoteTarget, signs: &dyn Fn(&OperatorId) -> bool) -> bool {
        let Some(roster) = self.roster() else { return false };
        let founders = self.serving_founders.get_or_init(|| {
            let operators = roster.servers().map(|(_, operator)| operator);
            let mut founders = sorted(operators.filter(|operator| roster.is_founder(operator)), Ord::cmp);
            founders.dedup();
            founders
        });
        let impartial = || founders.iter().filter(|founder| target.case.is_none() || **founder != target.owner);
        if impartial().filter(|founder| signs(founder)).count() >= majority_of(impartial().count()) {
            return true;
        }
        let holders =
            HolderSet::for_target(target, self.placement.get_or_init(|| Placement::among(roster.servers())), roster);
        holders.operators().iter().filter(|operator| signs(operator)).count() >= holders.majority()
    }

    pub fn starting_weight(&self, operator: &OperatorId) -> Weight {
        let has_weight = self.policy.starting_weight == StartingWeight::Everyone
            || self.roster().is_some_and(|roster| roster.is_founder(operator));
        if has_weight { STARTING_WEIGHT } else { 0 }
    }

    /// Returns what a vote weighs now, for an operator with this reputation.
    pub fn weight(&self, reputation: &ReputationStats) -> Weight {
        self.starting_weight(&reputation.operator) + libm::round(1000.0 * reputation.score(self.now)) as Weight
    }

    /// Counts the operator's verified and disputed entries, and the ratings that others have given it.
    pub fn reputation(&self, operator: OperatorId) -> ReputationStats {
        let mut reputation = self.reputation_from_votes(operator);
        // One rating counts for each voter: its own, or else the latest of those who share its vote.
        let mut ratings = HashMap::default();
        for (rater, review) in self.reviews(ReviewCategory::Reputation(operator).subject()) {
            let ReviewBody::Rating(rating) = &review.body else { continue };
            let voter = self.voter_of(rater);
            let has_weight = || self.starting_weight(&rater) > 0 || self.reputation_from_votes(rater).verified > 0;
            if voter != self.voter_of(operator) && !self.is_quarantined(&voter) && has_weight() {
                let candidate = (rater == voter, review.published, rating.vote == Choice::Up);
                let counted = ratings.entry(voter).or_insert(candidate);
                *counted = candidate.max(*counted);
            }
        }
        for (.., is_praise) in ratings.into_values() {
            if is_praise {
                reputation.ratings_up += 1;
            } else {
                reputation.ratings_down += 1;
            }
        }
        reputation
    }

    fn reputation_from_votes(&self, operator: OperatorId) -> ReputationStats {
        let mut reputation = ReputationStats::empty(operator);
        for votes in self.votes_on_entries_of(operator) {
            let verdict = self.verdict_of(&votes);
            reputation.disputed += u32::from(verdict.is_disputed());
            if verdict.level(&self.policy) > Level::Low {
                reputation.verified += 1;
                for vote in votes.iter().filter(|vote| vote.weight > 0 && vote.ballot.vote == Choice::Up) {
                    let voted_at = vote.ballot.published.min(vote.tally.counted_at);
                    reputation.verified_at = reputation.verified_at.max(voted_at);
                }
            }
        }
        reputation
    }

    /// Returns the operators on whose quarantine anyone has voted.
    pub fn accused(&self) -> HashSet<OperatorId> {
        let tallies = self.records.about(&ReviewCategory::Cases.subject()).iter().filter_map(|record| record.tally());
        tallies.map(|tally| tally.target.owner).collect()
    }

    fn is_quarantined(&self, operator: &OperatorId) -> bool {
        self.index.case_revision() > 0 && self.decided_cases().get(operator).is_some_and(|passed| passed % 2 == 1)
    }

    pub(super) fn decided_cases(&self) -> DecidedCases {
        if self.cache.cases.borrow().0 != self.revisions() {
            let passed = self.accused().into_iter().map(|operator| (operator, self.cases_passed(operator)));
            let cases = passed.filter(|(_, passed)| *passed > 0).collect();
            self.cache.cases.replace((self.revisions(), Rc::new(cases)));
        }
        self.cache.cases.borrow().1.clone()
    }

    /// Counts the cases about an operator that have passed. Each counts only once all before it have.
    fn cases_passed(&self, operator: OperatorId) -> u32 {
        let votes =
            |case| self.votes_about(Hash(operator.0), &|target| *target == VoteTarget::on_operator(operator, case));
        (0..).take_while(|case| self.passes(operator, &votes(*case))).count() as u32
    }

    /// Whether these votes, all on one case about the operator, are enough to pass it.
    pub fn passes(&self, accused: OperatorId, votes: &[WeightedVote]) -> bool {
        let starting_total = OnceCell::new();
        let total_weight = |tally: &Tally| {
            if self.is_backed(tally) {
                return tally.total;
            }
            *starting_total.get_or_init(|| self.total_weight_without(accused, &|other| self.starting_weight(&other)))
        };
        case_has_passed(votes, &total_weight)
    }

    /// Sums the weights of all voters but the accused's. Those who share a vote weigh as much as the heaviest of them.
    pub fn total_weight_without(&self, accused: OperatorId, weigh: &dyn Fn(OperatorId) -> Weight) -> Weight {
        let Some(roster) = self.roster() else { return 0 };
        let mut by_voter = HashMap::<OperatorId, Weight>::default();
        for (id, _) in roster.operators() {
            if roster.active_operator(&id).is_some() && !self.share_a_vote(id, accused) {
                let weight = by_voter.entry(self.voter_of(id)).or_default();
                *weight = weigh(id).max(*weight);
            }
        }
        by_voter.into_values().fold(0, Weight::saturating_add)
    }

    /// Returns the live follow-ups that name the subject and have at least this visibility.
    pub fn follow_ups(
        &self,
        subject: Hash,
        visibility: Visibility,
    ) -> impl Iterator<Item = (&IndexedRecord, &FollowUp)> {
        let records = self.records.about(&subject).iter();
        let live = records.filter(move |record| record.visibility >= visibility && self.is_live(record));
        live.filter_map(|record| Some((&**record, record.follow_up.as_ref()?)))
    }
}
