//! Announces public lessons and retractions to a federated node.
//!
//! Retractions have a queue of their own, which goes first. In either queue, a record that the partner fails on is set
//! aside and tried again later, so it holds up no other. Progress is saved after each record, since a host may close at
//! any moment.

use std::{collections::VecDeque, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Backoff, Timestamp},
    record::EntryId,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Mesh, Route,
    envoy::{Lane, Partner},
    journal::{self, Checkpoint},
};
use crate::{replica::Table, server::gateways::value_of};

const SHORTEST_PAUSE: Duration = Duration::from_secs(5);
/// The other operator gets so long to name this node in turn, before refused lessons are left to its sync.
const TIME_TO_BE_NAMED: Duration = Duration::from_secs(10 * 60);
/// So many failures in a row look like an outage, and end a round.
const FAILURES_IN_A_ROW: usize = 3;
/// With so many records set aside, a queue waits at the next one that fails.
const MOST_SET_ASIDE: usize = 1024;

/// How far the announcements in one queue have got. It is stored.
#[derive(Serialize, Deserialize)]
struct Progress {
    checkpoint: Option<Checkpoint>,
    /// Until then, or until the partner has taken a record, a refusal as untrusted is tried again.
    insists_until: Timestamp,
    /// The records before the checkpoint that the partner has failed on, in the order of their next tries.
    #[serde(default)]
    set_aside: VecDeque<EntryId>,
}

/// One round of announcements from one queue.
struct Round<'a> {
    gateway: &'a Mesh,
    partner: &'a Partner,
    lane: Lane,
    progress: Progress,
    /// The journal's count of retractions when this partner's were last sent.
    retractions_sent: usize,
    failures_in_a_row: usize,
    last_failure: Option<Error>,
}

/// What a round has left undone.
#[derive(Default)]
struct Backlog {
    /// Why records still wait.
    failure: Option<Error>,
    /// Whether the round ended before the last record, and not only with some set aside.
    is_stalled: bool,
}

impl Mesh {
    pub(super) async fn keep_announcing(&self, partner: &Partner) {
        let replica = &self.inside.replica;
        let mut backoff = Backoff::default();
        loop {
            let position = self.journal.last();
            let retractions = self.journal.revocations();
            let of_retractions = self.run_round(partner, Lane::Retractions, retractions).await;
            let of_lessons = self.run_round(partner, Lane::Lessons, retractions).await;

            let outcome = of_retractions.failure.or(of_lessons.failure).map_or(Ok(()), Err);
            let has_news = || self.journal.last() != position;
            let Some(pause) = self.pause_after(partner, Route::Announce, outcome, &mut backoff) else {
                replica.changed.until(has_news).await;
                continue;
            };
            // A retraction need not sit out the pause. Nor need a lesson, unless others already wait ahead of it.
            let is_due = || self.journal.revocations() != retractions || !of_lessons.is_stalled && has_news();
            replica.runtime.sleep(pause.min(SHORTEST_PAUSE)).await;
            replica.runtime.timeout(pause.saturating_sub(SHORTEST_PAUSE), replica.changed.until(is_due)).await;
        }
    }

    async fn run_round(&self, partner: &Partner, lane: Lane, retractions_sent: usize) -> Backlog {
        let replica = &self.inside.replica;
        let round = async {
            let stored = replica.storage.get_json(Table::Meta, partner.key_of(Route::Announce, lane)).await?;
            let insists_until = replica.runtime.now().plus(TIME_TO_BE_NAMED);
            let progress = stored.unwrap_or(Progress { checkpoint: None, insists_until, set_aside: VecDeque::new() });
            Round { gateway: self, partner, lane, progress, retractions_sent, failures_in_a_row: 0, last_failure: None }
                .run()
                .await
        };
        round.await.unwrap_or_else(|error| Backlog { failure: Some(error), is_stalled: true })
    }
}

impl Round<'_> {
    async fn run(mut self) -> Result<Backlog> {
        let earlier_failures = self.progress.set_aside.len();
        self.send_new().await?;
        let is_stalled = self.failures_in_a_row >= FAILURES_IN_A_ROW;
        self.failures_in_a_row = 0;
        self.retry_set_aside(earlier_failures).await?;
        Ok(Backlog { failure: self.last_failure, is_stalled })
    }

    /// Announces what follows the checkpoint.
    async fn send_new(&mut self) -> Result<()> {
        loop {
            let stretch = self.gateway.journal.read(&self.gateway.inside.replica, self.progress.checkpoint).await?;
            let wants_retractions = self.lane == Lane::Retractions;
            for (version, after) in &stretch.versions {
                if version.is_retraction() != wants_retractions {
                    continue;
                }
                if self.must_stop() {
                    return Ok(());
                }
                if !self.try_to_send(version.id()).await? && !self.progress.set_aside.contains(&version.id()) {
                    if self.progress.set_aside.len() >= MOST_SET_ASIDE {
                        self.failures_in_a_row = FAILURES_IN_A_ROW;
                        return Ok(());
                    }
                    self.progress.set_aside.push_back(version.id());
                }
                self.advance_to(*after).await?;
            }
            self.advance_to(stretch.end).await?;
            if !stretch.has_more || self.must_stop() {
                return Ok(());
            }
        }
    }

    /// Tries the first `count` of the records that were set aside. One that fails again goes to the back.
    async fn retry_set_aside(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            let Some(id) = self.progress.set_aside.front().copied().filter(|_| !self.must_stop()) else { break };
            if self.try_to_send(id).await? {
                self.progress.set_aside.pop_front();
            } else {
                self.progress.set_aside.rotate_left(1);
            }
            self.save().await?;
        }
        Ok(())
    }

    /// A round ends in an outage, and one of lessons also gives way to a new retraction.
    fn must_stop(&self) -> bool {
        self.failures_in_a_row >= FAILURES_IN_A_ROW
            || self.lane == Lane::Lessons && self.gateway.journal.revocations() != self.retractions_sent
    }

    /// Says whether the record is done with. A rate limit is no fault of the record's, so it ends the round as an error.
    async fn try_to_send(&mut self, id: EntryId) -> Result<bool> {
        match self.announce(id).await {
            Ok(()) => {
                self.failures_in_a_row = 0;
                Ok(true)
            }
            Err(error) if error.code == Code::RateLimited => Err(error),
            Err(error) => {
                self.failures_in_a_row += 1;
                self.last_failure = Some(error);
                Ok(false)
            }
        }
    }

    /// Fails only if it is worth trying again. The entry is read afresh, since it may have been retracted while it waited.
    async fn announce(&mut self, id: EntryId) -> Result<()> {
        let replica = &self.gateway.inside.replica;
        let Some(version) = replica.versions(&[id]).await?.pop().flatten() else { return Ok(()) };
        let author = version.author();
        let source = replica.require_ledger()?.roster.outsider(&author).map(|outsider| outsider.via.unwrap_or(author));
        let is_in_lane = version.is_retraction() == (self.lane == Lane::Retractions);
        if !is_in_lane || !journal::is_in_feed(replica, &version) || source == Some(self.partner.key) {
            return Ok(());
        }
        let record = value_of(&version.signed);
        let (variety, payload) = match self.lane {
            Lane::Retractions => ("revocation", record),
            Lane::Lessons => ("publication", json!({ "type": "publication", "signedLesson": record, "backlog": true })),
        };
        let Err(error) = self.gateway.call(self.partner, Route::Announce, variety, payload).await else {
            self.progress.insists_until = Timestamp(0);
            return Ok(());
        };
        match error.code {
            Code::UntrustedNode if replica.runtime.now() < self.progress.insists_until => Err(error),
            Code::RateLimited | Code::StorageFull | Code::Unreachable | Code::Timeout => Err(error),
            Code::AlreadyRevoked | Code::UnknownLesson => Ok(()),
            _ => {
                tracing::warn!(url = self.partner.url, %id, cause = ?error.message, "a federated node refused a {variety}");
                Ok(())
            }
        }
    }

    async fn advance_to(&mut self, checkpoint: Checkpoint) -> Result<()> {
        if self.progress.checkpoint.replace(checkpoint) == Some(checkpoint) { Ok(()) } else { self.save().await }
    }

    async fn save(&self) -> Result<()> {
        let key = self.partner.key_of(Route::Announce, self.lane);
        self.gateway.inside.replica.storage.put_json(Table::Meta, key, &self.progress).await
    }
}
