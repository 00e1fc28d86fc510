//! Exports this agent's votes as signed ballots, and imports them again.

use std::rc::Rc;

use nocturne_protocol::{
    Result, limits,
    record::{EntryId, json},
    review::{Ballot, BallotKind},
};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{
    registry::Services,
    votes::{own_voter, stored_vote::StoredVote, vote_store::VoteStore},
};

const EXPORT_PAGE_SIZE: usize = 128;
/// No set of holders is large enough for this quorum, so whoever reads an export cannot have its ballots counted.
const UNREACHABLE_QUORUM: u32 = u32::MAX;

/// What an import has made of a vote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ImportedVote {
    /// It is pending, and is cast again unless the holders have it or a later one.
    Restored,
    /// This node has that vote already, or a later one.
    Unchanged,
    /// It is another operator's, or for another mesh, so this node cannot cast it.
    Foreign,
}

pub struct VoteTransfer {
    services: Rc<Services>,
    store: Rc<VoteStore>,
}

impl VoteTransfer {
    pub fn new(services: &Rc<Services>, store: &Rc<VoteStore>) -> Self {
        Self { services: services.clone(), store: store.clone() }
    }

    /// Returns a page of this agent's latest votes, counted or pending, and where the next page starts. A vote whose
    /// nonce the user has not given is left out.
    pub async fn export_votes(&self, from: Option<EntryId>) -> Result<(Vec<Box<RawValue>>, Option<EntryId>)> {
        if from.is_none() {
            // This stores the votes that are only in tallies, so that the scan finds them.
            self.store.all_counted().await?;
        }
        let start = from.map(|id| id.0).unwrap_or_default();
        let votes = self.store.scan_latest(&start, EXPORT_PAGE_SIZE + 1).await?;
        let mut ballots = Vec::new();
        for vote in votes.iter().take(EXPORT_PAGE_SIZE) {
            let mesh = self.services.trust.require_ledger()?.roster.mesh;
            if let Some(ballot) = vote.sign(mesh, UNREACHABLE_QUORUM, &self.services.identity.agent)? {
                ballots.push(ballot);
            }
        }
        Ok((ballots, votes.get(EXPORT_PAGE_SIZE).map(|vote| EntryId(vote.target.subject.0))))
    }

    /// Says whether a row of an import is meant for [`import_vote`](Self::import_vote).
    pub fn is_vote(row: &RawValue) -> bool {
        #[derive(Deserialize)]
        #[expect(dead_code, reason = "a row is a vote if it has these fields")]
        struct BallotShape {
            kind: BallotKind,
            motion: serde::de::IgnoredAny,
        }

        // The search for the field's name saves parsing most rows.
        row.get().contains("\"motion\"") && json::parse::<BallotShape>(row.get()).is_ok()
    }

    /// Takes back a vote that an agent of this operator has exported. It never replaces a later vote.
    pub async fn import_vote(&self, row: &RawValue, dry_run: bool) -> Result<ImportedVote> {
        let ballot = Ballot::verify(row.get())?;
        let is_for_this_mesh = self.services.trust.ledger().is_some_and(|ledger| ledger.roster.mesh == ballot.mesh);
        let signer = self.services.trust.evaluator().operator_of(&ballot.public_key);
        if !is_for_this_mesh || signer != Some(own_voter::operator(&self.services)) {
            return Ok(ImportedVote::Foreign);
        }
        let vote = StoredVote::from(&ballot);

        let guard = self.store.lock().await;
        let counted = self.store.counted_on_subject(&vote.target.subject).await?;
        let pending = self.store.pending_on_subject(&vote.target.subject);
        // A date that lies ahead comes from a wrong clock, and does not make a vote the later one.
        let is_misdated = vote.published > self.services.links.mesh_time().plus(limits::CLOCK_SKEW);
        let prevails = |known: StoredVote| is_misdated || known.published >= vote.published;
        let is_outdated = counted.is_some_and(prevails) || pending.is_some_and(prevails);
        if is_outdated || own_voter::is_counted(&self.services, &vote) {
            return Ok(ImportedVote::Unchanged);
        }
        self.store.require_room()?;
        if !dry_run {
            self.store.restore(&guard, vec![vote]).await?;
        }
        Ok(ImportedVote::Restored)
    }
}
