//! This agent's votes in an export, and their way back in an import.

use nocturne_protocol::{
    Result,
    hashing::HashMap,
    limits,
    order::sorted_by_key,
    record::{EntryId, Hash, json},
    review::{Ballot, BallotKind},
};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Verifier, voting::Intent};
use crate::replica::{Storage, Table};

const EXPORT_PAGE: usize = 128;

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

impl Verifier {
    /// Returns a page of this agent's latest votes, counted or pending, as signed records, and where the next page starts.
    pub async fn export_votes(&self, from: Option<EntryId>) -> Result<(Vec<Box<RawValue>>, Option<EntryId>)> {
        if from.is_none() {
            self.counted_votes().await?;
        }
        let start = from.map(|id| id.0).unwrap_or_default();
        let mut by_subject = HashMap::<Hash, Intent>::default();
        // A pending vote comes second, and so replaces the counted one.
        for table in [Table::Voted, Table::Ballot] {
            for (_, row) in self.replica.storage.scan(table, &start, EXPORT_PAGE + 1).await? {
                let vote: Intent = Storage::read_json(&row)?;
                by_subject.insert(vote.motion.subject, vote);
            }
        }
        let votes = sorted_by_key(by_subject.into_values(), |vote| vote.motion.subject);
        let next = votes.get(EXPORT_PAGE).map(|vote| EntryId(vote.motion.subject.0));
        let records = votes.iter().take(EXPORT_PAGE).filter_map(|vote| self.sign_for_export(vote));
        Ok((records.collect::<Result<_>>()?, next))
    }

    /// Whether a row of an import is meant for [`import_vote`](Self::import_vote).
    pub fn is_vote(row: &RawValue) -> bool {
        #[derive(Deserialize)]
        #[expect(dead_code, reason = "a row is a vote if it has these fields")]
        struct Shape {
            kind: BallotKind,
            motion: serde::de::IgnoredAny,
        }

        row.get().contains("\"motion\"") && json::parse::<Shape>(row.get()).is_ok()
    }

    /// Takes back a vote that an agent of this operator has exported. It never replaces a later vote.
    pub async fn import_vote(&self, row: &RawValue, dry_run: bool) -> Result<ImportedVote> {
        let ballot = Ballot::verify(row.get())?;
        let is_for_this_mesh = self.replica.ledger().is_some_and(|ledger| ledger.roster.mesh == ballot.mesh);
        let signer = self.replica.judge().operator_of(&ballot.public_key);
        if !is_for_this_mesh || signer != Some(self.operator()) {
            return Ok(ImportedVote::Foreign);
        }
        let vote = Intent::from(&ballot);
        let subject = vote.motion.subject;

        let _turn = self.votes.saving.lock().await;
        let counted: Option<Intent> = self.replica.storage.get_json(Table::Voted, subject.0).await?;
        // A date that lies ahead comes from a wrong clock, and does not make a vote the later one.
        let is_misdated = vote.published > self.peers.mesh_time().plus(limits::CLOCK_SKEW);
        let mut known = counted.into_iter().chain(self.votes.on_subject(&subject));
        if known.any(|known| is_misdated || known.published >= vote.published) || self.is_counted(&vote) {
            return Ok(ImportedVote::Unchanged);
        }
        self.votes.require_room()?;
        if !dry_run {
            self.votes.restore(vec![vote], &self.replica.storage).await?;
            self.replica.changed.notify();
        }
        Ok(ImportedVote::Restored)
    }
}
