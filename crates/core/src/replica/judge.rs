//! Reads the docket in the light of the roster: whose votes count and with what weight, which correction is in force, and
//! who is in quarantine.

use std::{
    cell::{OnceCell, Ref, RefCell},
    cmp::Reverse,
    rc::Rc,
};

use nocturne_protocol::{
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    ports::Timestamp,
    record::{EntryId, Hash, Lesson, OperatorId, PublicKey, Visibility},
    review::{
        Body, Choice, Electorate, Level, Merits, Motion, Remark, STARTING_WEIGHT, Tally, Topic, Verdict, Vote, Weight,
        has_passed, latest, majority_of, one_per_voter,
    },
    trust::{Policy, StartingWeight},
};

use super::{Filed, Files, Ledger, Replica, Sequel};
use crate::peers::{Jury, Placement};

/// An entry, with the owner and the reach for which its chain of corrections was followed.
type ChainStart = (EntryId, Option<OperatorId>, u8);

/// It borrows the docket, so it must not be held across an `await`.
// RENAME: ReviewEvaluator
pub struct Judge<'a> {
    pub files: Ref<'a, Files>,
    pub policy: Policy,
    pub now: Timestamp,
    replica: &'a Replica,
    ledger: Option<Rc<Ledger>>,
    /// Among all certified servers, up or not.
    placement: OnceCell<Placement>,
    serving_founders: OnceCell<Vec<OperatorId>>,
    /// Where the chains that have been followed end. A search may match every link of a long one.
    chain_ends: RefCell<HashMap<ChainStart, EntryId>>,
}

/// What a correction is judged by, whether it is in the docket or not.
struct Correction<'a> {
    id: EntryId,
    text: Hash,
    author: &'a PublicKey,
    /// Whether it is the result of a task.
    is_result: bool,
}

impl<'a> Correction<'a> {
    fn of(filed: &'a Filed, sequel: &Sequel) -> Self {
        Self { id: filed.id, text: sequel.text, author: &filed.author, is_result: sequel.task.is_some() }
    }
}

/// For each operator about whom a case has passed, the number of the next.
pub type Cases = Rc<HashMap<OperatorId, u32>>;

/// With the revisions of the ledger and the docket that they were worked out at.
#[derive(Default)]
pub(super) struct Quarantine(RefCell<((usize, u64), Cases)>);

impl Replica {
    pub fn judge(&self) -> Judge<'_> {
        let ledger = self.ledger();
        let policy = ledger.as_ref().map(|ledger| ledger.roster.policy().clone()).unwrap_or_default();
        let (files, now) = (self.docket.files(), self.runtime.now());
        Judge {
            files,
            policy,
            now,
            replica: self,
            ledger,
            placement: OnceCell::new(),
            serving_founders: OnceCell::new(),
            chain_ends: RefCell::default(),
        }
    }

    pub fn is_quarantined(&self, operator: &OperatorId) -> bool {
        self.docket.case_revision() > 0 && self.next_case(operator) % 2 == 1
    }

    /// It is odd while the operator is in quarantine.
    pub fn next_case(&self, operator: &OperatorId) -> u32 {
        self.decided_cases().get(operator).copied().unwrap_or_default()
    }

    pub fn decided_cases(&self) -> Cases {
        let revisions = (self.ledger().map_or(0, |ledger| ledger.log.len()), self.docket.case_revision());
        if self.quarantine.0.borrow().0 != revisions {
            let judge = self.judge();
            let cases =
                judge.accused().into_iter().map(|it| (it, judge.cases_passed(it))).filter(|(_, passed)| *passed > 0);
            self.quarantine.0.replace((revisions, Rc::new(cases.collect())));
        }
        self.quarantine.0.borrow().1.clone()
    }
}

impl Judge<'_> {
    /// Outside a mesh, this node's own.
    pub fn operator_of(&self, agent: &PublicKey) -> Option<OperatorId> {
        let member = self.ledger.as_ref().and_then(|ledger| Some(ledger.roster.author(agent)?.operator));
        member.or_else(|| (*agent == self.replica.agent()).then(|| self.replica.identity.document().id()))
    }

    /// Whose lessons these are. A key from outside owns its own, so that it can correct no member's.
    pub fn owner_of(&self, author: &PublicKey) -> Option<OperatorId> {
        let is_outsider = || self.ledger.as_ref().is_some_and(|ledger| ledger.roster.outsider(author).is_some());
        self.operator_of(author).or_else(|| is_outsider().then(|| author.as_operator()))
    }

    /// The operator whose vote this one shares, which is itself if it has a vote of its own.
    pub fn voter_of(&self, operator: OperatorId) -> OperatorId {
        self.ledger.as_ref().and_then(|ledger| ledger.roster.voter_of(&operator)).unwrap_or(operator)
    }

    pub fn share_a_vote(&self, one: OperatorId, other: OperatorId) -> bool {
        self.voter_of(one) == self.voter_of(other)
    }

    pub fn electorate(&self) -> Rc<Electorate> {
        let Some(ledger) = &self.ledger else { return Rc::default() };
        let cached = &self.replica.docket.electorate;
        let revisions = (ledger.log.len(), self.replica.docket.case_revision());
        if cached.borrow().0 != revisions {
            let electorate = Electorate::new(&ledger.roster, &|operator| self.replica.is_quarantined(operator));
            cached.replace((revisions, Rc::new(electorate)));
        }
        cached.borrow().1.clone()
    }

    /// The remarks on a subject that have not expired, and whose authors are still heard, each with its operator.
    pub fn remarks(&self, subject: Hash) -> Vec<(OperatorId, &Remark)> {
        let files = self.files.about(&subject).iter().filter(|filed| self.is_live(filed));
        files.filter_map(|filed| Some((self.operator_of(&filed.author)?, filed.remark.as_deref()?))).collect()
    }

    /// One from before this node joined the mesh counts only while the mesh has none.
    pub fn latest_snapshot(&self) -> Option<(OperatorId, &Remark)> {
        self.remarks(Topic::Snapshots.subject()).into_iter().max_by_key(|(_, it)| (it.mesh, it.published, it.slot))
    }

    /// Every counted vote that is filed under the subject, superseded ones too. A vote has no weight if its operator shares
    /// a vote with the one whom it is about, or if it is on an entry and shares the vote of someone in quarantine.
    pub fn votes_under(&self, subject: Hash, is_wanted: &dyn Fn(&Motion) -> bool) -> Vec<Vote<'_>> {
        let mut votes = Vec::new();
        for filed in self.files.about(&subject) {
            let Some(tally) = filed.tally().filter(|it| is_wanted(&it.motion)) else {
                continue;
            };
            let is_backed = OnceCell::new();
            for (ballot, named) in &tally.ballots {
                let voter = self.operator_of(&ballot.public_key).filter(|voter| *voter != tally.motion.owner);
                let is_heard = |voter: &OperatorId| tally.motion.case.is_some() || !self.replica.is_quarantined(voter);
                let Some(operator) = voter.filter(is_heard) else { continue };
                let voter = self.voter_of(operator);
                let starting = self.starting_weight(&operator);
                let weight = if voter == self.voter_of(tally.motion.owner) || !is_heard(&voter) {
                    0
                } else if *named > starting && *is_backed.get_or_init(|| self.is_backed(tally)) {
                    *named
                } else {
                    starting
                };
                votes.push(Vote { operator, voter, weight, ballot, tally, record: filed.id });
            }
        }
        votes
    }

    /// Each operator's latest. Of those that share a voter, only one has weight.
    pub fn votes_on(&self, motion: &Motion) -> Vec<Vote<'_>> {
        one_per_voter(latest(&self.votes_under(motion.subject, &|other| other == motion)))
    }

    pub fn votes_on_entry(&self, id: EntryId, text: Hash, author: &PublicKey) -> Vec<Vote<'_>> {
        let owner = self.files.about(&Hash(id.0)).first().and_then(|_| self.owner_of(author));
        owner.map_or(Vec::new(), |owner| {
            self.votes_on(&Motion { subject: Hash(id.0), owner, text: Some(text), case: None })
        })
    }

    pub fn verdict(&self, id: EntryId, text: Hash, author: &PublicKey) -> Verdict {
        self.verdict_of(&self.votes_on_entry(id, text, author))
    }

    /// What the votes on one entry come to. With none, the thresholds make no difference and are left uncapped.
    fn verdict_of(&self, votes: &[Vote]) -> Verdict {
        match votes.first() {
            Some(vote) => self.verdict_for(vote.tally.motion.owner, votes, None),
            None => Verdict::of(votes),
        }
    }

    /// What the votes on an entry of `owner` come to, with the thresholds capped by the number of other voters. `writer`
    /// is an operator that the caller knows to have written an entry.
    pub fn verdict_for(&self, owner: OperatorId, votes: &[Vote], writer: Option<OperatorId>) -> Verdict {
        let counting = || votes.iter().filter(|vote| vote.weight > 0);
        let have_voted: Vec<_> = counting().map(|vote| vote.voter).collect();
        let have_written: Vec<_> = votes.iter().flat_map(|vote| &vote.tally.writers).copied().chain(writer).collect();
        let voters = self.electorate().others(self.voter_of(owner), &have_voted, &have_written);
        // Only holders know how many voters there were then, so that number needs their backing.
        let earlier = counting().filter(|vote| vote.ballot.vote == Choice::Up).filter_map(|vote| {
            vote.tally.voters.filter(|earlier| *earlier < self.policy.voters_medium && self.is_backed(vote.tally))
        });
        Verdict::of(votes).among(voters, earlier.min())
    }

    /// Nobody can know who the holders were when a tally was made, and anyone can check a starting weight. So whatever else
    /// a tally says is believed only while its signers are a majority of today's holders, or of the founders who have
    /// servers. Without those, servers that are certified and switched off would stand in the way.
    pub fn is_backed(&self, tally: &Tally) -> bool {
        self.would_back(&tally.motion, &|voter| {
            tally.signers.iter().any(|(signer, _)| self.voter_of(*signer) == *voter)
        })
    }

    /// `signs` is asked about voters, since holders who share a vote count as one.
    pub fn would_back(&self, motion: &Motion, signs: &dyn Fn(&OperatorId) -> bool) -> bool {
        let Some(Ledger { roster, .. }) = self.ledger.as_deref() else { return false };
        let founders = self.serving_founders.get_or_init(|| {
            let mut founders =
                sorted_by_key(roster.servers().map(|it| it.1).filter(|it| roster.is_founder(it)), |it| *it);
            founders.dedup();
            founders
        });
        let impartial = || founders.iter().filter(|it| motion.case.is_none() || **it != motion.owner);
        if impartial().filter(|founder| signs(founder)).count() >= majority_of(impartial().count()) {
            return true;
        }
        let jury = Jury::on(motion, self.placement.get_or_init(|| Placement::among(roster.servers())), roster);
        jury.operators().iter().filter(|operator| signs(operator)).count() >= jury.majority()
    }

    pub fn starting_weight(&self, operator: &OperatorId) -> Weight {
        let is_founder = || self.ledger.as_ref().is_some_and(|ledger| ledger.roster.is_founder(operator));
        if self.policy.starting_weight == StartingWeight::Everyone || is_founder() { STARTING_WEIGHT } else { 0 }
    }

    /// What a vote of the operator weighs now.
    pub fn weight(&self, merits: &Merits) -> Weight {
        self.starting_weight(&merits.operator) + libm::round(1000.0 * merits.score(self.now)) as Weight
    }

    pub fn merits(&self, operator: OperatorId) -> Merits {
        let mut merits = self.merits_from_votes(operator);
        // For each voter, the rating that prevails: as with votes, its own, or else the latest of those who share its vote.
        let mut ratings = HashMap::default();
        for (rater, remark) in self.remarks(Topic::Merits(operator).subject()) {
            let Body::Rating(rating) = &remark.body else { continue };
            let voter = self.voter_of(rater);
            let has_weight = || self.starting_weight(&rater) > 0 || self.merits_from_votes(rater).verified > 0;
            if voter != self.voter_of(operator) && !self.replica.is_quarantined(&voter) && has_weight() {
                let candidate = (rater == voter, remark.published, rating.vote == Choice::Up);
                let prevailing = ratings.entry(voter).or_insert(candidate);
                *prevailing = candidate.max(*prevailing);
            }
        }
        for (.., is_praise) in ratings.into_values() {
            *(if is_praise { &mut merits.praised } else { &mut merits.faulted }) += 1;
        }
        merits
    }

    fn merits_from_votes(&self, operator: OperatorId) -> Merits {
        let mut merits = Merits::none(operator);
        for votes in self.votes_on_entries_of(operator) {
            let verdict = self.verdict_of(&votes);
            merits.disputed += u32::from(verdict.is_disputed());
            if verdict.level(&self.policy) > Level::Low {
                merits.verified += 1;
                let in_favour = votes.iter().filter(|vote| vote.weight > 0 && vote.ballot.vote == Choice::Up);
                merits.verified_at =
                    in_favour.map(|it| it.ballot.published.min(it.tally.counted_at)).fold(merits.verified_at, Ord::max);
            }
        }
        merits
    }

    /// For each public text of the operator's that has votes, each voter's latest. A retraction takes none of them back. Only
    /// holders can tell that there was such a text, so one that counts against the operator needs their backing.
    pub fn votes_on_entries_of(&self, operator: OperatorId) -> impl Iterator<Item = Vec<Vote<'_>>> {
        self.motions_under(Topic::Merits(operator).subject()).filter(|votes| {
            self.verdict_of(votes).level(&self.policy) > Level::Low
                || votes.iter().any(|vote| self.is_backed(vote.tally))
        })
    }

    /// For each motion, each voter's latest.
    pub fn motions_under(&self, subject: Hash) -> impl Iterator<Item = Vec<Vote<'_>>> {
        let mut by_motion = HashMap::<Motion, Vec<Vote>>::default();
        for vote in self.votes_under(subject, &|_| true) {
            by_motion.entry(vote.tally.motion).or_default().push(vote);
        }
        by_motion.into_values().map(|votes| one_per_voter(latest(&votes)))
    }

    /// Those about whom anyone has voted.
    pub fn accused(&self) -> HashSet<OperatorId> {
        let tallies = self.files.about(&Topic::Cases.subject()).iter().filter_map(|it| it.tally());
        tallies.map(|tally| tally.motion.owner).collect()
    }

    /// Cases are decided in order.
    fn cases_passed(&self, operator: OperatorId) -> u32 {
        let votes = |case| self.votes_under(Hash(operator.0), &|motion| *motion == Motion::on_operator(operator, case));
        (0..).take_while(|case| self.passes(operator, &votes(*case))).count() as u32
    }

    /// Whether these votes, all on one case about the operator, are enough to pass it.
    pub fn passes(&self, accused: OperatorId, votes: &[Vote]) -> bool {
        let starting = OnceCell::new();
        let all_weight = |tally: &Tally| match self.is_backed(tally) {
            true => tally.total,
            false => *starting.get_or_init(|| self.all_weight_but(accused, &|other| self.starting_weight(&other))),
        };
        has_passed(votes, &all_weight)
    }

    /// The weight of all voters but the accused's. Those who share a vote weigh as much as the heaviest of them.
    pub fn all_weight_but(&self, accused: OperatorId, weigh: &dyn Fn(OperatorId) -> Weight) -> Weight {
        let Some(Ledger { roster, .. }) = self.ledger.as_deref() else { return 0 };
        let mut by_voter = HashMap::<OperatorId, Weight>::default();
        for (id, _) in roster.operators() {
            if roster.member(&id).is_some() && !self.share_a_vote(id, accused) {
                let weight = by_voter.entry(self.voter_of(id)).or_default();
                *weight = weigh(id).max(*weight);
            }
        }
        by_voter.into_values().fold(0, Weight::saturating_add)
    }

    /// The live lessons that name the subject, and reach at least so far.
    pub fn sequels(&self, subject: Hash, reach: Visibility) -> impl Iterator<Item = (&Filed, &Sequel)> {
        let files = self.files.about(&subject).iter().filter(move |it| it.visibility >= reach && self.is_live(it));
        files.filter_map(|filed| Some((&**filed, filed.sequel.as_ref()?)))
    }

    /// The live corrections of an entry that reach at least so far.
    fn corrections(&self, id: EntryId, reach: Visibility) -> impl Iterator<Item = (&Filed, &Sequel)> {
        self.sequels(Hash(id.0), reach).filter(move |(filed, sequel)| filed.id != id && sequel.replaces.contains(&id))
    }

    /// Judges a correction of an entry by `corrected_author`. Returns its verdict, and how many more votes it needs.
    ///
    /// The author's own needs none unless it is disputed, and as the result of a task it has to be accepted. Nobody
    /// else's vote counts between two who share one, so there the author's vote in favour makes it as good as its own.
    fn assess(&self, correction: Correction, corrected_author: &PublicKey) -> (Verdict, u32) {
        let votes = self.votes_on_entry(correction.id, correction.text, correction.author);
        let corrected_owner = self.owner_of(corrected_author);
        let Some(owner) = self.owner_of(correction.author) else { return (Verdict::of(&[]), u32::MAX) };
        let is_own = Some(owner) == corrected_owner;
        if is_own && votes.is_empty() {
            return (Verdict::of(&[]), u32::from(correction.is_result));
        }
        let verdict = self.verdict_for(owner, &votes, corrected_owner);
        let stands = if correction.is_result { verdict.is_accepted() } else { !verdict.is_disputed() };
        let mut missing = verdict.votes_to_overrule(&self.policy);
        if stands && corrected_owner.is_some_and(|corrected| self.share_a_vote(owner, corrected)) {
            let consents = |vote: &Vote| Some(vote.operator) == corrected_owner && vote.ballot.vote == Choice::Up;
            missing = missing.min(u32::from(!is_own && !votes.iter().any(consents)));
        }
        (verdict, missing)
    }

    /// How many more votes in favour a correction needs to replace an entry by `corrected_author`.
    pub fn votes_missing(&self, correction: &Lesson, corrected_author: &PublicKey) -> u32 {
        let Lesson { id, text, author, note, .. } = correction;
        self.assess(Correction { id: *id, text: *text, author, is_result: note.task.is_some() }, corrected_author).1
    }

    /// The corrections of an entry that need more votes and are not disputed, the latest first.
    pub fn waiting_corrections(&self, id: EntryId, author: &PublicKey, reach: Visibility) -> Vec<EntryId> {
        let waiting = self.corrections(id, reach).filter(|(filed, sequel)| {
            let (verdict, missing) = self.assess(Correction::of(filed, sequel), author);
            missing > 0 && !verdict.is_disputed()
        });
        let waiting = sorted_by_key(waiting, |(filed, _)| Reverse((filed.signed_at, filed.id)));
        waiting.into_iter().map(|(filed, _)| filed.id).collect()
    }

    /// The correction that is in force: of those that need no more votes, the best supported, and then the latest. One
    /// that reaches less far than the entry does not count.
    pub fn successor(&self, id: EntryId, author: &PublicKey, reach: Visibility) -> Option<&Filed> {
        let in_force = self.corrections(id, reach).filter_map(|(filed, sequel)| {
            let (verdict, missing) = self.assess(Correction::of(filed, sequel), author);
            (missing == 0).then(|| (filed, (sequel.task.is_some(), verdict.level(&self.policy))))
        });
        in_force.max_by_key(|(filed, support)| (*support, filed.signed_at, filed.id)).map(|(filed, _)| filed)
    }

    /// The end of the chain of successors, or `None` if the entry itself stands. A chain that runs in a circle ends at
    /// the latest entry of that circle.
    ///
    /// Each successor must be the first author's or be confirmed, or whoever had one correction voted in could swap it for
    /// any text.
    pub fn last_successor(&self, id: EntryId, author: &PublicKey, reach: Visibility) -> Option<&Filed> {
        let mut current = self.successor(id, author, reach)?;
        let owner = self.owner_of(author);
        let mut chain = Vec::<&Filed>::new();
        let mut visited = HashSet::default();
        let end = loop {
            if let Some(end) = self.chain_ends.borrow().get(&(current.id, owner, reach as u8)) {
                break *end;
            }
            if !visited.insert(current.id) {
                let circle = chain.iter().skip_while(|filed| filed.id != current.id);
                break circle.max_by_key(|filed| (filed.signed_at, filed.id))?.id;
            }
            chain.push(current);
            match self.successor(current.id, author, reach) {
                Some(next) => current = next,
                None => break current.id,
            }
        };
        self.chain_ends.borrow_mut().extend(chain.iter().map(|filed| ((filed.id, owner, reach as u8), end)));
        self.files.get(&end).filter(|_| end != id)
    }

    pub fn is_live(&self, filed: &Filed) -> bool {
        let is_heard = self.owner_of(&filed.author).is_some_and(|operator| !self.replica.is_quarantined(&operator));
        is_heard && filed.expires_at.is_none_or(|expiry| expiry > self.now)
    }
}
