//! Lists the anomalies that servers have reported, and the cases about putting an operator in quarantine.

use std::{cmp::Reverse, rc::Rc};

use nocturne_protocol::{
    order::sorted_by_key,
    ports::Timestamp,
    record::OperatorId,
    review::{AnomalyType, ReviewBody, ReviewCategory, VoteTarget},
};
use serde::Serialize;

use super::{
    provenance::{CountedVote, PendingVote},
    review_servers,
    vote_store::VoteStore,
};
use crate::{
    registry::{NoArguments, Registry, Services},
    replica::ReviewEvaluator,
};

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Anomalies {
    /// The reports of the last 30 days, the newest first.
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
    /// The votes on putting it in quarantine, or on reinstating it if it is there.
    pub votes: Vec<CountedVote>,
    pub pending: Option<PendingVote>,
}

struct AnomalyReader {
    services: Rc<Services>,
    store: Rc<VoteStore>,
}

pub fn register(services: &Rc<Services>, store: &Rc<VoteStore>, registry: &mut Registry) {
    let reader = Rc::new(AnomalyReader { services: services.clone(), store: store.clone() });
    registry.requests.add("anomalies", &reader, async |reader, NoArguments {}, _| Ok(reader.anomalies().await));
}

impl AnomalyReader {
    async fn anomalies(&self) -> Anomalies {
        let has_answer = review_servers::fetch_reviews(
            &self.services,
            vec![ReviewCategory::Cases.subject(), ReviewCategory::Reports.subject()],
        )
        .await;
        let evaluator = self.services.trust.evaluator();
        Anomalies {
            reports: reports(&evaluator),
            cases: self.cases(&evaluator),
            partial: !has_answer && self.services.trust.ledger().is_some(),
        }
    }

    fn cases(&self, evaluator: &ReviewEvaluator) -> Vec<Case> {
        let mut accused = evaluator.accused();
        for progress in self.store.pending().values() {
            let target = progress.vote().target;
            if target.case.is_some() {
                accused.insert(target.owner);
            }
        }
        let mut cases = Vec::new();
        for operator_id in sorted_by_key(accused, |id| *id) {
            let target = VoteTarget::on_operator(operator_id, self.services.trust.next_case(&operator_id));
            let case = Case {
                operator_id,
                quarantined: self.services.trust.is_operator_quarantined(&operator_id),
                votes: evaluator.votes_on(&target).iter().map(CountedVote::from).collect(),
                pending: self.store.pending_on(&target).map(PendingVote::from),
            };
            if case.quarantined || case.pending.is_some() || !case.votes.is_empty() {
                cases.push(case);
            }
        }
        cases
    }
}

fn reports(evaluator: &ReviewEvaluator) -> Vec<AnomalyReport> {
    let records =
        sorted_by_key(evaluator.reviews(ReviewCategory::Reports.subject()), |(_, record)| Reverse(record.published));
    let mut reports = Vec::new();
    for (reporter, record) in records {
        if let ReviewBody::Report(report) = &record.body {
            reports.push(AnomalyReport {
                kind: report.anomaly,
                operator_id: report.target,
                reporter,
                evidence: report.evidence.clone(),
                created_at: record.published,
            });
        }
    }
    reports
}
