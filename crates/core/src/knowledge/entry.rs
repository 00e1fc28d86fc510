//! An entry as users see it: the lesson, with who signed it and how far it is verified.

use std::rc::Rc;

use nocturne_protocol::{
    ports::Timestamp,
    record::{AgentId, Domain, EntryId, Lesson, OperatorId, PublicKey, TaskId, Visibility},
    review::{Choice, Level},
    trust::{Identity, Label, TrustLevel},
};
use serde::Serialize;

use crate::{
    registry::Services,
    replica::{Ledger, TrustState, successor, waiting_corrections},
};

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Entry {
    pub id: EntryId,
    pub domain: Domain,
    pub title: Option<String>,
    pub content: String,
    /// In the results of a query, the part of a long content that matched.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub passage: Option<String>,
    #[serde(rename = "type")]
    pub kind: String,
    pub tags: Vec<String>,
    pub sources: Vec<String>,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub supersedes: Option<EntryId>,
    /// The correction that has taken its place.
    pub superseded_by: Option<EntryId>,
    /// Present if others have written corrections that wait for votes before they take its place.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<EntryId>>", optional))]
    pub pending_corrections: Vec<EntryId>,
    /// The task that it is the result of.
    pub task_id: Option<TaskId>,
    pub visibility: Visibility,
    /// From 0 to 1: the author's own, until votes set it.
    pub confidence: f64,
    /// How well it matches the query, times `trust`, times what votes say, and up to a fifth less with age. 0 where there is no query.
    pub score: f64,
    /// From 0 to 1: how well it answers the query, on a scale that is the same for all queries. 0 where there is no query.
    pub relevance: f64,
    /// With `fold`, the entries that say nearly the same and are not shown.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "typescript", ts(as = "Option<Vec<EntryId>>", optional))]
    pub duplicates: Vec<EntryId>,
    /// 1 for every member of a team. In a `public` mesh it is 1 for founders and those they endorsed, and halves with each
    /// further step.
    pub trust: f64,
    pub level: Level,
    /// Whether at least as much weight has voted against it as for it.
    pub disputed: bool,
    /// If it is disputed, the reason of the weightiest vote against it that gives one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub dispute_reason: Option<String>,
    /// The operators with weight who have voted for it.
    pub verified_by: Vec<OperatorId>,
    pub author: Author,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Author {
    pub agent_id: AgentId,
    /// For an author from outside the mesh, the same as `agentId`.
    pub operator_id: OperatorId,
    pub label: Label,
    /// Present if the author is from outside the mesh.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub vouched_by: Option<Voucher>,
}

/// The member on whose word an outside author's lessons are taken.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Voucher {
    pub operator_id: OperatorId,
    pub label: Option<Label>,
    /// The node that it has federated with: the author, or the one that passed the lesson on.
    pub node_id: String,
    pub trust_level: TrustLevel,
}

/// Turns lessons into entries, with what this node knows of their authors, votes and corrections.
pub struct EntryRenderer {
    identity: Rc<Identity>,
    trust: Rc<TrustState>,
}

impl EntryRenderer {
    pub fn new(services: &Services) -> Self {
        Self { identity: services.identity.clone(), trust: services.trust.clone() }
    }

    /// Returns an entry with no score and no passage, or `None` if this node does not trust the lesson's author.
    pub fn render(&self, lesson: &Lesson) -> Option<Entry> {
        if !self.trust.trusts(&lesson.author) {
            return None;
        }
        let author = self.describe_author(&lesson.author)?;
        let body = lesson.body.clone();
        let evaluator = self.trust.evaluator();
        let verdict = evaluator.verdict(lesson.id, lesson.text_hash, &lesson.author);
        let votes = evaluator.votes_on_entry(lesson.id, lesson.text_hash, &lesson.author);
        let votes_in_favour = votes.iter().filter(|vote| vote.ballot.vote == Choice::Up && vote.weight > 0);
        let objections = votes.iter().filter(|vote| vote.ballot.vote == Choice::Down && !vote.ballot.reason.is_empty());
        let objection = objections.max_by_key(|vote| (vote.weight, vote.ballot.published));
        Some(Entry {
            id: lesson.id,
            domain: lesson.domain.clone(),
            title: body.title,
            content: body.content,
            passage: None,
            kind: body.kind,
            tags: body.tags,
            sources: body.sources,
            created_at: lesson.created_at,
            expires_at: body.expires_at,
            supersedes: body.supersedes,
            superseded_by: successor(&evaluator, lesson.id, &lesson.author, lesson.visibility)
                .map(|correction| correction.id),
            pending_corrections: waiting_corrections(&evaluator, lesson.id, &lesson.author, lesson.visibility),
            task_id: body.task.map(|task| task.id),
            visibility: lesson.visibility,
            confidence: verdict.confidence(body.confidence),
            score: 0.0,
            relevance: 0.0,
            duplicates: Vec::new(),
            trust: self.trust.search_weight(&lesson.author),
            level: verdict.level(&evaluator.policy),
            disputed: verdict.is_disputed(),
            dispute_reason: objection.filter(|_| verdict.is_disputed()).map(|vote| vote.ballot.reason.clone()),
            verified_by: votes_in_favour.map(|vote| vote.operator).collect(),
            author,
        })
    }

    fn describe_author(&self, key: &PublicKey) -> Option<Author> {
        let ledger = self.trust.ledger();
        let (operator_id, label) = match ledger.as_ref().and_then(|ledger| ledger.roster.author(key)) {
            Some(agent) => (agent.operator, agent.label.clone()),
            None if *key == self.identity.agent.public() => (self.identity.document().id(), self.identity.label()),
            None => return describe_outside_author(key, ledger.as_deref()?),
        };
        Some(Author { agent_id: key.agent_id(), operator_id, label, vouched_by: None })
    }
}

/// An author from outside the mesh is labelled by the federated node that it is, or that passed its lessons on.
fn describe_outside_author(key: &PublicKey, ledger: &Ledger) -> Option<Author> {
    let outsider = ledger.roster.outside_key(key)?;
    let short_id = |key: &PublicKey| format!("{:.8}", key.node_id());
    let label = match (outsider.via, outsider.label) {
        (None, Some(label)) => label.clone(),
        (None, None) => Label::lossy(&short_id(key)),
        (Some(relay), label) => {
            let relay_name = label.map_or(short_id(&relay), |label| label.as_str().into());
            Label::lossy(&format!("{} via {relay_name}", short_id(key)))
        }
    };
    let voucher = Voucher {
        operator_id: outsider.vouched_by,
        label: ledger.label_of(&outsider.vouched_by),
        node_id: outsider.via.unwrap_or(*key).node_id(),
        trust_level: outsider.level,
    };
    Some(Author { agent_id: key.agent_id(), operator_id: key.as_operator(), label, vouched_by: Some(voucher) })
}
