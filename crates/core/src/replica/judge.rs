//! Reads the docket in the light of the roster: whose votes count and with what weight, which correction is in force, and
//! who is in quarantine.

use std::{
    cell::{OnceCell, Ref, RefCell},
    rc::Rc,
};

use super::{Filed, Files, Jury, Ledger, Placement, Replica, Sequel};
use crate::{
    hashing::{HashMap, HashSet},
    order::sorted_by_key,
    ports::Timestamp,
    record::{EntryId, Hash, OperatorId, PublicKey, Visibility},
    review::{
        Body, Choice, Level, Merits, Motion, Remark, Tally, Topic, Verdict, Vote, Weight, has_passed, latest,
        majority_of,
    },
    trust::{Policy, StartingWeight},
};

const STARTING_WEIGHT: Weight = 1000;
/// A longer chain of corrections, or a circle of them, is followed no further.
const CORRECTIONS: usize = 64;

/// It borrows the docket, so it must not be held across an `await`.
pub struct Judge<'a> {
    pub files: Ref<'a, Files>,
    pub policy: Policy,
    pub now: Timestamp,
    replica: &'a Replica,
    ledger: Option<Rc<Ledger>>,
    /// Among all certified servers, up or not.
    placement: OnceCell<Placement>,
    serving_founders: OnceCell<Vec<OperatorId>>,
}

/// For each operator about whom a case has passed, the number of the next.
type Cases = Rc<HashMap<OperatorId, u32>>;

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

    /// The remarks on a subject that have not expired, and whose authors are still heard, each with its operator.
    pub fn remarks(&self, subject: Hash) -> Vec<(OperatorId, &Remark)> {
        let files = self.files.about(&subject).iter().filter(|filed| self.is_live(filed));
        files.filter_map(|filed| Some((self.operator_of(&filed.author)?, filed.remark.as_deref()?))).collect()
    }

    /// One from before this node joined the mesh counts only while the mesh has none.
    pub fn latest_snapshot(&self) -> Option<(OperatorId, &Remark)> {
        self.remarks(Topic::Snapshots.subject()).into_iter().max_by_key(|(_, it)| (it.mesh, it.published, it.slot))
    }

    /// Every counted vote that is filed under the subject, superseded ones too.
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
                let starting = self.starting_weight(&operator);
                let has_earned = *named > starting && *is_backed.get_or_init(|| self.is_backed(tally));
                let weight = if has_earned { *named } else { starting };
                votes.push(Vote { operator, weight, ballot, tally, record: filed.id });
            }
        }
        votes
    }

    /// Each operator's latest.
    pub fn votes_on(&self, motion: &Motion) -> Vec<Vote<'_>> {
        latest(&self.votes_under(motion.subject, &|other| other == motion))
    }

    pub fn votes_on_entry(&self, id: EntryId, text: Hash, author: &PublicKey) -> Vec<Vote<'_>> {
        let owner = self.files.about(&Hash(id.0)).first().and_then(|_| self.owner_of(author));
        owner.map_or(Vec::new(), |owner| {
            self.votes_on(&Motion { subject: Hash(id.0), owner, text: Some(text), case: None })
        })
    }

    pub fn verdict(&self, id: EntryId, text: Hash, author: &PublicKey) -> Verdict {
        Verdict::of(&self.votes_on_entry(id, text, author))
    }

    /// Nobody can know who the holders were when a tally was made, and anyone can check a starting weight. So whatever else
    /// a tally says is believed only while its signers are a majority of today's holders, or of the founders who have
    /// servers. Without those, servers that are certified and switched off would stand in the way.
    pub fn is_backed(&self, tally: &Tally) -> bool {
        self.would_back(&tally.motion, &|operator| tally.signers.iter().any(|(signer, _)| signer == operator))
    }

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
        let mut ratings = HashMap::default();
        for (rater, remark) in self.remarks(Topic::Merits(operator).subject()) {
            if let Body::Rating(rating) = &remark.body {
                let latest = ratings.entry(rater).or_insert((Timestamp(0), false));
                *latest = (remark.published, rating.vote == Choice::Up).max(*latest);
            }
        }
        for (rater, (_, is_praise)) in ratings {
            if rater != operator && (self.starting_weight(&rater) > 0 || self.merits_from_votes(rater).verified > 0) {
                *(if is_praise { &mut merits.praised } else { &mut merits.faulted }) += 1;
            }
        }
        merits
    }

    fn merits_from_votes(&self, operator: OperatorId) -> Merits {
        let mut merits = Merits::none(operator);
        for votes in self.votes_on_entries_of(operator) {
            let verdict = Verdict::of(&votes);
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
            Verdict::of(votes).level(&self.policy) > Level::Low || votes.iter().any(|vote| self.is_backed(vote.tally))
        })
    }

    /// For each motion, each voter's latest.
    pub fn motions_under(&self, subject: Hash) -> impl Iterator<Item = Vec<Vote<'_>>> {
        let mut by_motion = HashMap::<Motion, Vec<Vote>>::default();
        for vote in self.votes_under(subject, &|_| true) {
            by_motion.entry(vote.tally.motion).or_default().push(vote);
        }
        by_motion.into_values().map(|votes| latest(&votes))
    }

    /// Those about whom anyone has voted.
    pub fn accused(&self) -> HashSet<OperatorId> {
        let tallies = self.files.about(&Topic::Cases.subject()).iter().filter_map(|it| it.tally());
        tallies.map(|tally| tally.motion.owner).collect()
    }

    /// Cases are decided in order.
    fn cases_passed(&self, operator: OperatorId) -> u32 {
        let starting = self.all_weight_but(operator, &|other| self.starting_weight(&other));
        let all_weight = |tally: &Tally| if self.is_backed(tally) { tally.total } else { starting };
        let votes = |case| self.votes_under(Hash(operator.0), &|it| *it == Motion::on_operator(operator, case));
        (0..).take_while(|case| has_passed(&votes(*case), &all_weight)).count() as u32
    }

    pub fn all_weight_but(&self, accused: OperatorId, weigh: &dyn Fn(OperatorId) -> Weight) -> Weight {
        let Some(Ledger { roster, .. }) = self.ledger.as_deref() else { return 0 };
        let others = roster.operators().map(|(id, _)| id).filter(|id| *id != accused && roster.member(id).is_some());
        others.map(weigh).fold(0, Weight::saturating_add)
    }

    /// The live lessons that name the subject, and reach at least so far.
    pub fn sequels(&self, subject: Hash, reach: Visibility) -> impl Iterator<Item = (&Filed, &Sequel)> {
        let files = self.files.about(&subject).iter().filter(move |it| it.visibility >= reach && self.is_live(it));
        files.filter_map(|filed| Some((&**filed, filed.sequel.as_ref()?)))
    }

    /// The correction that is in force: the author's own unless it is disputed, or one that votes have confirmed. The
    /// result of a task has to be accepted in any case. Of several, the best supported, and then the latest. One that reaches
    /// less far than the entry does not count.
    pub fn successor(&self, id: EntryId, author: &PublicKey, reach: Visibility) -> Option<&Filed> {
        let in_force = self.sequels(Hash(id.0), reach).filter_map(|(filed, sequel)| {
            let verdict = self.verdict(filed.id, sequel.text, &filed.author);
            let stands = if sequel.task.is_some() { verdict.is_accepted() } else { !verdict.is_disputed() };
            let is_own = stands && self.owner_of(&filed.author) == self.owner_of(author);
            let counts = filed.id != id && sequel.replaces.contains(&id) && (is_own || verdict.overrules(&self.policy));
            counts.then_some((filed, (sequel.task.is_some(), verdict.level(&self.policy))))
        });
        in_force.max_by_key(|(filed, support)| (*support, filed.signed_at, filed.id)).map(|(filed, _)| filed)
    }

    /// The end of the chain of successors. Each must be the first author's or be confirmed, or whoever had one correction voted
    /// in could swap it for any text.
    pub fn last_successor(&self, id: EntryId, author: &PublicKey, reach: Visibility) -> Option<&Filed> {
        let mut last = self.successor(id, author, reach)?;
        for _ in 0..CORRECTIONS {
            match self.successor(last.id, author, reach) {
                Some(next) => last = next,
                None => return Some(last),
            }
        }
        None
    }

    pub fn is_live(&self, filed: &Filed) -> bool {
        let is_heard = self.owner_of(&filed.author).is_some_and(|operator| !self.replica.is_quarantined(&operator));
        is_heard && filed.expires_at.is_none_or(|expiry| expiry > self.now)
    }
}
