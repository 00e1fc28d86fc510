//! How members stand with each other: their reputations, the reports about them, and their quarantine.

use std::cmp::Reverse;

use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    ports::{Standing, Timestamp},
    record::OperatorId,
    review::{AnomalyType, Body, Merits, Motion, Rating, Remark, Topic},
};
use serde::{Deserialize, Serialize};

use super::{
    Receipted, Verifier,
    provenance::{CountedVote, PendingVote},
};
use crate::{
    peers::Rpc,
    replica::{Class, Rate},
};

/// The reply leaves out those who have neither votes nor ratings.
#[derive(Serialize, Deserialize)]
pub struct ListMerits {}

impl Rpc for ListMerits {
    const OP: &str = "merits";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Query);
    type Reply = Vec<Merits>;
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Reputation {
    pub operator_id: OperatorId,
    pub score: f64,
    /// What its vote weighs: the score, and the starting weight of 1 if it has that.
    pub weight: f64,
    /// How many more operators have rated it well than badly.
    pub ratings: i64,
    pub explanation: String,
    pub quarantined: bool,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Anomalies {
    /// Of the last 30 days, the newest first.
    pub reports: Vec<AnomalyReport>,
    pub cases: Vec<Case>,
    /// True if no server answered, so that this is only what the node has seen.
    pub partial: bool,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct AnomalyReport {
    #[serde(rename = "type")]
    pub kind: AnomalyType,
    pub operator_id: OperatorId,
    /// The operator whose server has signed it.
    pub reporter: OperatorId,
    pub evidence: String,
    pub created_at: Timestamp,
}

/// An operator that is in quarantine, or that there are votes to put there.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Case {
    pub operator_id: OperatorId,
    pub quarantined: bool,
    /// On changing that.
    pub votes: Vec<CountedVote>,
    pub pending: Option<PendingVote>,
}

impl Verifier {
    /// The highest first. Each is by the middle one of the servers' accounts.
    pub async fn reputations(&self) -> Result<Vec<Reputation>> {
        self.peers.ready_after_a_fresh_dial().await;
        let panel = self.common_panel().await;
        let replies = self.peers.ask(&panel, &ListMerits {}, |_| true).await;
        self.require_replies(!replies.is_empty())?;
        self.peers.consult(Vec::new(), &panel).await;
        let (ledger, judge) = (self.replica.ledger(), self.replica.judge());
        let members =
            ledger.iter().flat_map(|it| it.roster.operators().filter(|(id, _)| it.roster.member(id).is_some()));
        let middle = |id: OperatorId| {
            let account = |(_, all): &(_, Vec<Merits>)| all.iter().copied().find(|it| it.operator == id);
            let accounts = replies.iter().map(|reply| account(reply).unwrap_or(Merits::none(id)));
            let accounts = sorted_by_key(accounts, |merits| (judge.weight(merits), Reverse(merits.disputed)));
            accounts.get(accounts.len().saturating_sub(1) / 2).copied()
        };
        let reputation = |merits: Merits| Reputation {
            operator_id: merits.operator,
            score: merits.score(judge.now),
            weight: f64::from(judge.weight(&merits)) / 1000.0,
            ratings: i64::from(merits.praised) - i64::from(merits.faulted),
            explanation: merits.explanation(judge.now),
            quarantined: self.replica.is_quarantined(&merits.operator),
        };
        let all = sorted_by_key(members.filter_map(|(id, _)| middle(id)), |merits| Reverse(judge.weight(merits)));
        Ok(all.into_iter().map(reputation).collect())
    }

    pub async fn rate(&self, rating: Rating) -> Result<Receipted> {
        self.knowledge.require_writer()?;
        if rating.target == self.operator() {
            return Err(Error::invalid("no operator can rate itself"));
        }
        let replicas = self.knowledge.remark(&rating).await?;
        Ok(Receipted { note: self.note_on_sharing("rating", rating.target), ..self.receipt(replicas) })
    }

    pub async fn anomalies(&self) -> Anomalies {
        let subjects = vec![Topic::Cases.subject(), Topic::Reports.subject()];
        let has_answer = self.peers.consult(subjects, &self.common_panel().await).await;
        let judge = self.replica.judge();
        let report = |(reporter, remark): (OperatorId, &Remark)| {
            let Body::Report(report) = &remark.body else { return None };
            let (kind, evidence) = (report.anomaly, report.evidence.clone());
            Some(AnomalyReport { kind, operator_id: report.target, reporter, evidence, created_at: remark.published })
        };
        let case = |operator_id| {
            let motion = Motion::on_operator(operator_id, self.replica.next_case(&operator_id));
            let votes: Vec<_> = judge.votes_on(&motion).iter().map(CountedVote::from).collect();
            let (quarantined, pending) = (self.replica.is_quarantined(&operator_id), self.pending_vote(&motion));
            (quarantined || pending.is_some() || !votes.is_empty()).then_some(Case {
                operator_id,
                quarantined,
                votes,
                pending,
            })
        };
        let reports = sorted_by_key(judge.remarks(Topic::Reports.subject()), |(_, it)| Reverse(it.published));
        let mut accused = judge.accused();
        accused.extend(self.votes.accused());
        Anomalies {
            reports: reports.into_iter().filter_map(report).collect(),
            cases: sorted_by_key(accused, |id| *id).into_iter().filter_map(case).collect(),
            partial: !has_answer && self.replica.ledger().is_some(),
        }
    }
}
