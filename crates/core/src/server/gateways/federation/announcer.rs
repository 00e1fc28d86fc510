//! Announces public lessons and retractions to a partner.
//!
//! Retractions have a queue of their own, which goes first. In either queue, a record that the partner fails on is set
//! aside and tried again later, so it holds up no other. Progress is saved after each record, since a host may close at
//! any moment.

use std::{collections::VecDeque, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Backoff, Timestamp},
    record::EntryId,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    client::FederationClient,
    journal::{Checkpoint, Journal},
    partner::{Partner, RecordQueue},
    route::Route,
};
use crate::{
    replica::Table,
    server::gateways::{
        context::GatewayContext,
        json::{record_json, to_json},
    },
};

/// After a failure, nothing is sent for this long, or for the whole retry delay if that is shorter.
const MIN_RETRY_DELAY: Duration = Duration::from_secs(5);
/// The partner's operator gets this long to name this node in turn, before refused lessons are left to its sync.
const TRUST_GRACE_PERIOD: Duration = Duration::from_secs(10 * 60);
/// This many failures in a row look like an outage, and end a round.
const MAX_FAILURES_IN_A_ROW: usize = 3;
/// With this many records set aside, a queue waits at the next one that fails.
const MAX_SET_ASIDE: usize = 1024;

#[derive(Serialize)]
#[serde(tag = "type", rename = "publication", rename_all = "camelCase")]
struct Publication {
    signed_lesson: Value,
    /// Our own field, which asks the partner to take the lesson however old it is.
    backlog: bool,
}

/// How far the announcements in one queue have got. It is stored.
#[derive(Serialize, Deserialize)]
struct Progress {
    checkpoint: Option<Checkpoint>,
    /// Until then, or until the partner has taken a record, a record that is refused as untrusted is tried again.
    #[serde(rename = "insists_until")]
    grace_ends_at: Timestamp,
    /// The records before the checkpoint that the partner has failed on, in the order of their next tries.
    #[serde(default)]
    set_aside: VecDeque<EntryId>,
}

pub struct Announcer {
    pub context: Rc<GatewayContext>,
    pub journal: Rc<Journal>,
    pub client: Rc<FederationClient>,
}

/// What a round has left undone.
struct Backlog {
    /// Why records still wait.
    failure: Option<Error>,
    /// Whether the round ended before the last record, and not only with some set aside.
    is_stalled: bool,
}

impl Announcer {
    /// Announces to the partner for as long as the future runs.
    pub async fn run(&self, partner: &Partner) {
        let runtime = &self.context.runtime;
        let mut backoff = Backoff::default();
        loop {
            let position = self.journal.last_position();
            let retraction_count = self.journal.retraction_count();
            let retractions = self.run_round(partner, RecordQueue::Retractions, retraction_count).await;
            let lessons = self.run_round(partner, RecordQueue::Lessons, retraction_count).await;

            let has_news = || self.journal.last_position() != position;
            let failure = retractions.failure.or(lessons.failure);
            let Some(delay) = self.client.retry_delay(partner, Route::Announce, failure, &mut backoff) else {
                self.journal.changed().until(has_news).await;
                continue;
            };
            // A retraction need not wait out the delay. Nor need a lesson, unless others already wait ahead of it.
            let is_due = || self.journal.retraction_count() != retraction_count || !lessons.is_stalled && has_news();
            runtime.sleep(delay.min(MIN_RETRY_DELAY)).await;
            runtime.timeout(delay.saturating_sub(MIN_RETRY_DELAY), self.journal.changed().until(is_due)).await;
        }
    }

    async fn run_round(&self, partner: &Partner, queue: RecordQueue, retraction_count: usize) -> Backlog {
        let round = async {
            let stored =
                self.context.storage.get_json(Table::Meta, partner.checkpoint_key(Route::Announce, queue)).await?;
            let progress = stored.unwrap_or_else(|| Progress {
                checkpoint: None,
                grace_ends_at: self.context.runtime.now().plus(TRUST_GRACE_PERIOD),
                set_aside: VecDeque::new(),
            });
            let round = Round {
                announcer: self,
                partner,
                queue,
                progress,
                retraction_count,
                failures_in_a_row: 0,
                last_failure: None,
            };
            round.run().await
        };
        round.await.unwrap_or_else(|error| Backlog { failure: Some(error), is_stalled: true })
    }
}

/// One pass through one queue.
struct Round<'a> {
    announcer: &'a Announcer,
    partner: &'a Partner,
    queue: RecordQueue,
    progress: Progress,
    /// The journal's count of retractions when this partner's were last sent.
    retraction_count: usize,
    failures_in_a_row: usize,
    last_failure: Option<Error>,
}

impl Round<'_> {
    async fn run(mut self) -> Result<Backlog> {
        let earlier_failures = self.progress.set_aside.len();
        self.send_new().await?;
        let is_stalled = self.failures_in_a_row >= MAX_FAILURES_IN_A_ROW;
        self.failures_in_a_row = 0;
        self.retry_set_aside(earlier_failures).await?;
        Ok(Backlog { failure: self.last_failure, is_stalled })
    }

    /// Announces what follows the checkpoint.
    async fn send_new(&mut self) -> Result<()> {
        loop {
            let page = self.announcer.journal.read(self.progress.checkpoint).await?;
            for (record, after) in &page.records {
                if record.is_retraction() != (self.queue == RecordQueue::Retractions) {
                    continue;
                }
                if self.must_stop() {
                    return Ok(());
                }
                if !self.try_to_send(record.id()).await? && !self.progress.set_aside.contains(&record.id()) {
                    if self.progress.set_aside.len() >= MAX_SET_ASIDE {
                        self.failures_in_a_row = MAX_FAILURES_IN_A_ROW;
                        return Ok(());
                    }
                    self.progress.set_aside.push_back(record.id());
                }
                self.advance_to(*after).await?;
            }
            self.advance_to(page.end).await?;
            if !page.has_more || self.must_stop() {
                return Ok(());
            }
        }
    }

    /// Tries the first `count` of the records that were set aside. One that fails again goes to the back.
    async fn retry_set_aside(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            let Some(&id) = self.progress.set_aside.front() else { break };
            if self.must_stop() {
                break;
            }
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
        let has_new_retraction = self.announcer.journal.retraction_count() != self.retraction_count;
        self.failures_in_a_row >= MAX_FAILURES_IN_A_ROW || self.queue == RecordQueue::Lessons && has_new_retraction
    }

    /// Says whether the record is done with. A rate limit is no fault of the record's, so it ends the round as an
    /// error.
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

    /// Fails only if it is worth trying again. The entry is read afresh, since it may have been retracted while it
    /// waited.
    async fn announce(&mut self, id: EntryId) -> Result<()> {
        let Announcer { context, journal, client, .. } = self.announcer;
        let Some(record) = journal.get(id).await? else { return Ok(()) };
        let author = record.author();
        let source = context.trust.require_ledger()?.roster.outside_key(&author).map(|key| key.via.unwrap_or(author));
        let came_from_partner = source == Some(self.partner.key);
        if came_from_partner || record.is_retraction() != (self.queue == RecordQueue::Retractions) {
            return Ok(());
        }
        let (kind, payload) = match self.queue {
            RecordQueue::Retractions => ("revocation", record_json(&record.signed)),
            RecordQueue::Lessons => {
                ("publication", to_json(&Publication { signed_lesson: record_json(&record.signed), backlog: true }))
            }
        };
        let Err(error) = client.call(self.partner, Route::Announce, kind, &payload).await else {
            self.progress.grace_ends_at = Timestamp(0);
            return Ok(());
        };
        match error.code {
            Code::UntrustedNode if context.runtime.now() < self.progress.grace_ends_at => Err(error),
            Code::RateLimited | Code::StorageFull | Code::Unreachable | Code::Timeout => Err(error),
            Code::AlreadyRevoked | Code::UnknownLesson => Ok(()),
            _ => {
                tracing::warn!(url = self.partner.url, %id, cause = ?error.message, "a federated node refused a {kind}");
                Ok(())
            }
        }
    }

    async fn advance_to(&mut self, checkpoint: Checkpoint) -> Result<()> {
        if self.progress.checkpoint == Some(checkpoint) {
            return Ok(());
        }
        self.progress.checkpoint = Some(checkpoint);
        self.save().await
    }

    async fn save(&self) -> Result<()> {
        let key = self.partner.checkpoint_key(Route::Announce, self.queue);
        self.announcer.context.storage.put_json(Table::Meta, key, &self.progress).await
    }
}
