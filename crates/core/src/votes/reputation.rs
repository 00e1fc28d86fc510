//! Reads the members' reputations from the servers, and rates a member.

use std::{cmp::Reverse, rc::Rc};

use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    ports::{PeerId, Standing},
    record::{OperatorId, json},
    review::{Rating, ReputationStats},
};
use serde::{Deserialize, Serialize};

use super::{
    own_voter, review_servers,
    review_writer::{ReviewReceipt, write_review},
    vote_options::VoteOptions,
};
use crate::{
    knowledge::require_write_permission,
    membership::find_member,
    peers::Rpc,
    registry::{NoArguments, Registry, Services},
    replica::{Rate, RateClass, ReviewEvaluator},
};

/// Asks a holder for the figures that reputations follow from. The reply leaves out those who have neither votes nor
/// ratings.
#[derive(Serialize, Deserialize)]
pub struct ListReputationStats {}

impl Rpc for ListReputationStats {
    const OP: &str = "list-reputation-stats";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Query);
    type Reply = Vec<ReputationStats>;
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Reputation {
    pub operator_id: OperatorId,
    pub score: f64,
    /// What its vote weighs: the score, plus the starting weight of 1 if it has that.
    pub weight: f64,
    /// How many more operators have rated it well than badly.
    pub ratings: i64,
    pub explanation: String,
    pub quarantined: bool,
}

pub fn register(services: &Rc<Services>, registry: &mut Registry) {
    registry.requests.add("reputation", services, async |services, NoArguments {}, _| reputations(services).await);
    registry.requests.add("rate", services, async |services, VoteOptions { id, vote, reason, .. }, context| {
        context.check_shared("reason", reason.as_deref())?;
        let target = find_member(services, &id).await?;
        rate(services, Rating { target, vote, reason: reason.unwrap_or_default(), answer: None }).await
    });
}

/// Returns each member's reputation, the highest first.
pub async fn reputations(services: &Services) -> Result<Vec<Reputation>> {
    services.connectivity.ready_after_redial().await;
    let targets = review_servers::targets(services).await;
    let replies = services.rpc.ask(&targets, &ListReputationStats {}, |_| true).await;
    review_servers::require_replies(services, replies.len())?;
    // With no subject, this fetches only the tallies that have decided a quarantine.
    services.review_sync.fetch_reviews(Vec::new(), &targets).await;

    let Some(ledger) = services.trust.ledger() else { return Ok(Vec::new()) };
    let evaluator = services.trust.evaluator();
    let members = ledger.roster.operators().filter(|(id, _)| ledger.roster.active_operator(id).is_some());
    let all_stats = members.filter_map(|(id, _)| median_stats(id, &replies, &evaluator));
    let to_reputation = |stats: ReputationStats| Reputation {
        operator_id: stats.operator,
        score: stats.score(evaluator.now),
        weight: f64::from(evaluator.weight(&stats)) / 1000.0,
        ratings: i64::from(stats.ratings_up) - i64::from(stats.ratings_down),
        explanation: stats.explanation(evaluator.now),
        quarantined: services.trust.is_operator_quarantined(&stats.operator),
    };
    Ok(sorted_by_key(all_stats, |stats| Reverse(evaluator.weight(stats))).into_iter().map(to_reputation).collect())
}

pub async fn rate(services: &Services, rating: Rating) -> Result<ReviewReceipt> {
    require_write_permission(&services.trust, &services.links)?;
    if rating.target == own_voter::operator(services) {
        return Err(Error::invalid("no operator can rate itself"));
    }
    let mut receipt = write_review(services, json::to_value(&rating)?).await?;
    receipt.note = own_voter::explain_shared_vote(services, "rating", rating.target);
    Ok(receipt)
}

/// Returns the median of the servers' figures for an operator, so that a minority of lying servers cannot choose it.
fn median_stats(
    operator: OperatorId,
    replies: &[(PeerId, Vec<ReputationStats>)],
    evaluator: &ReviewEvaluator,
) -> Option<ReputationStats> {
    let reported = replies.iter().map(|(_, all_stats)| {
        all_stats.iter().copied().find(|stats| stats.operator == operator).unwrap_or(ReputationStats::empty(operator))
    });
    let reported = sorted_by_key(reported, |stats| (evaluator.weight(stats), Reverse(stats.disputed)));
    reported.get(reported.len().saturating_sub(1) / 2).copied()
}
