//! Casts again the votes that the holders have lost, as when a server was put back from an old copy or lost its disk.
//!
//! A client keeps its latest counted vote on each subject. Whenever its servers change, it compares those votes with the
//! ballots in their tallies. Negentropy finds the difference, with traffic that follows its size.

use std::time::Duration;

use data_encoding::BASE64;
use negentropy::{Id, Negentropy, NegentropyStorageVector};
use nocturne_protocol::{
    Code, Error, Result,
    hashing::{HashMap, HashSet},
    order::sorted,
    ports::{Backoff, PeerId, Standing, Timestamp},
    record::{Hash, PublicKey},
    review::Motion,
};
use serde::{Deserialize, Serialize};

use super::{
    Verifier,
    pruning::delete_tallies,
    voting::{Intent, PENDING},
};
use crate::{
    peers::Rpc,
    replica::{Batch, Class, Files, Rate, Storage, Table},
};

/// In base64 it still fits one message.
const FRAME_BYTES: u64 = 128 * 1024;
/// Enough for about a million differences.
const ROUNDS: usize = 512;
const RESTORED_AT_ONCE: usize = 1000;
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// One round of negentropy over the sender's own ballots, in base64 both ways.
#[derive(Serialize, Deserialize)]
pub struct CompareVotes {
    message: String,
}

impl Rpc for CompareVotes {
    const OP: &str = "compare-votes";
    const CALLER: Standing = Standing::Member;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    type Reply = String;
}

impl CompareVotes {
    /// A holder's side: it compares the ballots of the sender that its tallies have.
    pub(super) fn answer(&self, sender: PublicKey, files: &Files) -> Result<String> {
        let own = listing(files.ballots_of(sender).map(|ballot| fingerprint(&ballot.motion, ballot.published)))?;
        let mut comparison = Negentropy::borrowed(&own, FRAME_BYTES).map_err(Error::internal)?;
        Ok(BASE64.encode(&comparison.reconcile(&decode(&self.message)?).map_err(garbled)?))
    }
}

impl Verifier {
    /// A node that holds has the tallies of its votes itself, and repair spreads those.
    pub(super) async fn run_reconciliation(&self) {
        let runtime = &self.replica.runtime;
        let changed = &self.replica.changed;
        let mut reconciled_at = None;
        let mut backoff = Backoff::default();
        loop {
            let servers = || Some(self.peers.server_changes());
            changed.until(|| servers() != reconciled_at && !self.peers.holds() && self.peers.has_holder()).await;
            let began_at = servers();
            self.votes.is_reconciling.set(true);
            let outcome = self.reconcile().await;
            self.votes.is_reconciling.set(false);
            changed.notify();
            match outcome {
                Ok(()) => {
                    reconciled_at = began_at;
                    backoff = Backoff::default();
                }
                Err(error) => {
                    tracing::debug!("could not reconcile votes: {error}");
                    let pause = backoff.next(LONGEST_PAUSE, runtime);
                    runtime.timeout(pause, changed.until(|| servers() != began_at)).await;
                }
            }
        }
    }

    /// Casts this agent's votes again when the votes of another device of its operator get hidden. That device may have
    /// replaced them, and the holders have then deleted them.
    pub(super) async fn run_hidden_device_watch(&self) {
        let mut seen = self.hidden_device_count();
        loop {
            self.replica.changed.until(|| self.hidden_device_count() != seen).await;
            seen = self.hidden_device_count();
            if let Err(error) = self.cast_uncounted_again().await {
                tracing::warn!("could not cast replaced votes again: {error}");
            }
        }
    }

    fn hidden_device_count(&self) -> usize {
        let Some(ledger) = self.replica.ledger() else { return 0 };
        let Some(agent) = ledger.roster.author(&self.replica.agent()) else { return 0 };
        let Some(operator) = ledger.roster.operator(&agent.operator) else { return 0 };
        operator.revoked_agents().filter(|(_, is_kept)| !is_kept).count()
    }

    async fn cast_uncounted_again(&self) -> Result<()> {
        let mut votes = self.counted_votes().await?;
        votes.retain(|vote| !self.is_counted(vote));
        self.cast_again_in_pages(&votes).await
    }

    /// A vote is lost if no holder has it, so further holders are asked only while some vote is unaccounted for.
    async fn reconcile(&self) -> Result<()> {
        let mut lost = self.counted_votes().await?;
        // The holders delete a vote that another device of the operator has replaced.
        lost.retain(|vote| self.counted(&vote.motion).is_none_or(|latest| latest.published <= vote.published));
        let own = listing(lost.iter().map(Intent::fingerprint))?;
        let mut has_answer = lost.is_empty();
        for holder in self.peers.holders() {
            if lost.is_empty() {
                break;
            }
            match self.lacking_at(holder, &own).await {
                Ok(lacking) => {
                    lost.retain(|vote| lacking.contains(&vote.fingerprint()));
                    has_answer = true;
                }
                Err(error) => tracing::debug!(%holder, "could not compare votes: {error}"),
            }
        }
        if !has_answer {
            return Err(Code::Unreachable.error("no holder answered"));
        }
        self.cast_again_in_pages(&lost).await
    }

    async fn cast_again_in_pages(&self, lost: &[Intent]) -> Result<()> {
        for votes in lost.chunks(RESTORED_AT_ONCE) {
            // Half of the room for pending votes stays free for the user's new ones.
            self.replica.changed.until(|| self.votes.count() < PENDING / 2).await;
            self.cast_again(votes).await?;
        }
        Ok(())
    }

    async fn lacking_at(&self, holder: PeerId, own: &NegentropyStorageVector) -> Result<HashSet<Hash>> {
        let mut comparison = Negentropy::borrowed(own, FRAME_BYTES).map_err(Error::internal)?;
        let mut message = comparison.initiate().map_err(Error::internal)?;
        let mut lacking = Vec::new();
        for _ in 0..ROUNDS {
            let reply = self.peers.call(holder, &CompareVotes { message: BASE64.encode(&message) }).await?;
            match comparison.reconcile_with_ids(&decode(&reply)?, &mut lacking, &mut Vec::new()).map_err(garbled)? {
                Some(next) => message = next,
                None => return Ok(lacking.iter().map(|id| Hash(id.to_bytes())).collect()),
            }
        }
        Err(Code::Timeout.error("the comparison did not come to an end"))
    }

    /// This node's copies of the lost tallies go first, or it would go on taking the votes for counted.
    async fn cast_again(&self, lost: &[Intent]) -> Result<()> {
        let _turn = self.votes.saving.lock().await;
        let mut votes = Vec::new();
        let mut tallies = Vec::new();
        for vote in lost {
            let subject = vote.motion.subject;
            // The user may have voted anew during the comparison.
            let stored: Option<Intent> = self.replica.storage.get_json(Table::Voted, subject.0).await?;
            let is_latest = stored.is_some_and(|stored| stored.fingerprint() == vote.fingerprint());
            if !is_latest || self.votes.on_subject(&subject).is_some() {
                continue;
            }
            for filed in self.replica.docket.files().about(&subject) {
                let mut own = filed.ballots().filter(|ballot| ballot.public_key == self.replica.agent());
                if own.any(|ballot| fingerprint(&ballot.motion, ballot.published) == vote.fingerprint()) {
                    tallies.push(filed.id);
                }
            }
            votes.push(vote.clone());
        }
        delete_tallies(&tallies, &self.replica).await?;
        self.votes.restore(votes, &self.replica.storage).await?;
        self.replica.changed.notify();
        Ok(())
    }

    /// This agent's latest counted vote on each subject.
    ///
    /// Those that are only in this node's copies of tallies are stored first, since copies get evicted. A home of the
    /// first release has its votes nowhere else.
    pub(super) async fn counted_votes(&self) -> Result<Vec<Intent>> {
        let _turn = self.votes.saving.lock().await;
        let mut votes = HashMap::<Hash, Intent>::default();
        let read = |(_, row): (_, Vec<u8>)| {
            let vote: Intent = Storage::read_json(&row)?;
            votes.insert(vote.motion.subject, vote);
            Ok(())
        };
        self.replica.storage.for_each(Table::Voted, 1000, read).await?;

        let mut batch = Batch::default();
        for ballot in self.replica.docket.files().ballots_of(self.replica.agent()) {
            let subject = ballot.motion.subject;
            if votes.get(&subject).is_none_or(|stored| stored.published < ballot.published) {
                let vote = Intent::from(ballot);
                batch.put_json(Table::Voted, subject.0, &vote)?;
                votes.insert(subject, vote);
            }
        }
        self.replica.storage.write(batch).await?;
        Ok(votes.into_values().collect())
    }

    /// This agent's latest ballot on the motion, among the tallies that this node has.
    pub(super) fn own_counted_vote(&self, motion: &Motion) -> Option<Intent> {
        let files = self.replica.docket.files();
        let ballots = files.about(&motion.subject).iter().flat_map(|filed| filed.ballots());
        let own = ballots.filter(|ballot| ballot.public_key == self.replica.agent() && ballot.motion == *motion);
        own.max_by_key(|ballot| ballot.published).map(Intent::from)
    }
}

impl Intent {
    fn fingerprint(&self) -> Hash {
        fingerprint(&self.motion, self.published)
    }
}

/// Names one of an agent's votes, in whichever round and tally it is counted.
fn fingerprint(motion: &Motion, published: Timestamp) -> Hash {
    motion.seal(Hash([0; 32]), motion.owner, published)
}

fn listing(fingerprints: impl Iterator<Item = Hash>) -> Result<NegentropyStorageVector> {
    let mut fingerprints = sorted(fingerprints, Ord::cmp);
    fingerprints.dedup();
    let mut listing = NegentropyStorageVector::new();
    for fingerprint in fingerprints {
        listing.insert(0, Id::from_byte_array(fingerprint.0)).map_err(Error::internal)?;
    }
    listing.seal().map_err(Error::internal)?;
    Ok(listing)
}

fn decode(message: &str) -> Result<Vec<u8>> {
    BASE64.decode(message.as_bytes()).map_err(garbled)
}

fn garbled(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the message of the comparison is garbled: {cause}"))
}
