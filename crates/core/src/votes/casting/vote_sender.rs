//! Sends a pending vote to its holders, one step at a time, until a tally has it.
//!
//! An open vote is sent until it is counted. A hidden vote is committed to, and revealed when its round closes. If the
//! reveal misses its window, the vote starts again with a commitment in a later round.

use std::time::Duration;

use nocturne_protocol::{
    Result, limits,
    ports::{PeerId, Timestamp},
    trust::Policy,
};

use super::messages::{Cast, CastReply};
use crate::{
    peers::QueryTargets,
    registry::Services,
    replica::HolderSet,
    votes::{
        own_voter,
        rounds::{CLOCK_POLL_INTERVAL, NO_ROUND, reveal_deadline, round_at},
        stored_vote::StoredVote,
        vote_in_progress::VoteInProgress,
    },
};

const MIN_STEP_PAUSE: Duration = Duration::from_millis(250);
pub const MAX_STEP_PAUSE: Duration = Duration::from_secs(300);
/// How long the holders get to count a round after its reveals have closed.
const COUNTING_TIME: Duration = Duration::from_secs(10);
/// For so long a vote that the holders have not taken is offered often, since after a restore its entry may soon be
/// back.
const FREQUENT_RETRY_PERIOD: Duration = Duration::from_secs(3600);
const GIVE_UP_AFTER: Duration = Duration::from_secs(90 * 24 * 3600);

/// Does what is due for the vote. Returns when the next step is due, or `None` if the vote has come to an end.
pub async fn step(services: &Services, vote: &mut StoredVote, progress: &VoteInProgress) -> Result<Option<Timestamp>> {
    let holders = services.holders.holder_set_for(&vote.target).await;
    if progress.is_restored() && !progress.was_tried() {
        fetch_tallies(services, vote, &holders, &|_| true).await;
    }
    let now = services.links.mesh_time();
    let policy = services.trust.require_ledger()?.roster.policy().clone();
    if own_voter::is_counted(services, vote) {
        return Ok(None);
    }
    if holders.servers.is_empty() {
        return Ok(Some(now.plus(CLOCK_POLL_INTERVAL)));
    }
    correct_future_dates(services, vote, now, &policy);
    vote.offered_at.get_or_insert(now);
    if vote.nonce.is_none() && is_overdue(vote, now) {
        return Ok(None);
    }

    let counting_time = if progress.is_revealed() { COUNTING_TIME } else { Duration::ZERO };
    let round_ends_at = reveal_deadline(vote.round, &policy).plus(counting_time);
    let is_in_round = policy.commit_window > 0 && now < round_ends_at;
    if is_in_round && now < vote.round {
        return Ok(Some(vote.round));
    }
    if is_in_round && vote.nonce.is_none() {
        return Ok(Some(round_ends_at));
    }
    if !is_in_round && vote.round != NO_ROUND {
        vote.round = NO_ROUND;
        progress.set_revealed(false);
        // The reveal may have been counted while this node was away.
        fetch_tallies(services, vote, &holders, &|_| true).await;
        return Ok(Some(now));
    }
    match next_request(services, vote, &holders, now, &policy)? {
        Some(request) => Ok(send(services, request, vote, progress, &holders, now).await),
        None => Ok(Some(now.plus(MAX_STEP_PAUSE))),
    }
}

/// Returns the commitment or the reveal, or `None` if it is time to reveal and the user has not given the nonce.
fn next_request(
    services: &Services,
    vote: &StoredVote,
    holders: &HolderSet,
    now: Timestamp,
    policy: &Policy,
) -> Result<Option<Cast>> {
    if vote.round == NO_ROUND && policy.commit_window > 0 {
        let round = round_at(now, policy);
        let seal = vote.target.bind_commitment(vote.commitment, own_voter::operator(services), round);
        return Ok(Some(Cast::Commit { target: vote.target, round, seal }));
    }
    let mesh = services.trust.require_ledger()?.roster.mesh;
    Ok(vote.sign(mesh, holders.majority() as u32, &services.identity.agent)?.map(Cast::Reveal))
}

/// Sends the request to the holders, and updates the vote by their replies. Returns when the next step is due.
async fn send(
    services: &Services,
    request: Cast,
    vote: &mut StoredVote,
    progress: &VoteInProgress,
    holders: &HolderSet,
    now: Timestamp,
) -> Option<Timestamp> {
    let is_acceptance = |_: &PeerId, reply: &CastReply| matches!(reply, CastReply::Taken | CastReply::Counted);
    let replies = services.rpc.ask_majority(holders, &request, is_acceptance).await;
    let replied = |server: &PeerId, reply| replies.contains(&(*server, reply));
    fetch_tallies(services, vote, holders, &|server| replied(server, CastReply::Counted)).await;
    let can_never_count = holders.has_majority(&|server| replied(server, CastReply::Obsolete))
        || is_overdue(vote, now) && holders.has_majority(&|server| replied(server, CastReply::Later));
    if own_voter::is_counted(services, vote) || can_never_count {
        return None;
    }

    let is_taken =
        holders.has_majority(&|server| replied(server, CastReply::Taken) || replied(server, CastReply::Counted));
    let may_be_taken = holders.has_majority(&|server| !replied(server, CastReply::Refused));
    match request {
        Cast::Commit { round, .. } if is_taken => vote.round = round,
        Cast::Reveal(_) if !may_be_taken => vote.round = NO_ROUND,
        Cast::Reveal(_) if is_taken => progress.set_revealed(true),
        _ => {}
    }
    if vote.round > now {
        return Some(vote.round);
    }
    // The pauses grow with the time that the vote has waited so far.
    let waited = vote.round.max(vote.offered_at.unwrap_or(now)).until(now);
    let max_pause = if is_taken || waited > FREQUENT_RETRY_PERIOD { MAX_STEP_PAUSE } else { COUNTING_TIME };
    Some(now.plus((waited / 4).clamp(MIN_STEP_PAUSE, max_pause)))
}

/// Fetches the tallies on the vote's subject from those of the holders that `should_ask` picks.
async fn fetch_tallies(
    services: &Services,
    vote: &StoredVote,
    holders: &HolderSet,
    should_ask: &dyn Fn(&PeerId) -> bool,
) {
    let servers = holders.servers.iter().map(|(server, _)| *server).filter(should_ask).collect();
    services.review_sync.fetch_reviews(vec![vote.target.subject], &QueryTargets::of(servers)).await;
}

/// Resets the dates that a clock which was ahead has left in a vote. Holders would put the vote off until then.
fn correct_future_dates(services: &Services, vote: &mut StoredVote, now: Timestamp, policy: &Policy) {
    let counted = own_voter::operator_ballot(services, &vote.target);
    let earliest = counted.map_or(now, |ballot| now.max(ballot.published.plus(Duration::from_millis(1))));
    let latest_plausible = now.plus(limits::CLOCK_SKEW);
    if vote.published > earliest && vote.published > latest_plausible {
        vote.published = earliest;
    }
    if policy.commit_window > 0 && vote.round > round_at(latest_plausible, policy) {
        vote.round = NO_ROUND;
    }
    if vote.offered_at > Some(now) {
        vote.offered_at = None;
    }
}

/// Says whether the vote has been on offer for so long that it is given up, if it still waits for its nonce or its
/// entry.
fn is_overdue(vote: &StoredVote, now: Timestamp) -> bool {
    vote.offered_at.is_some_and(|offered_at| offered_at.plus(GIVE_UP_AFTER) < now)
}
