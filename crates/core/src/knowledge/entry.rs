//! An entry as users see it: the lesson, with who signed it and how far it is verified.

use nocturne_protocol::{
    ports::Timestamp,
    record::{AgentId, Domain, EntryId, Lesson, OperatorId, PublicKey, TaskId, Visibility},
    review::{Choice, Level},
    trust::{Label, TrustLevel},
};
use serde::Serialize;

use crate::replica::{Ledger, Replica};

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
    /// 1 for every member of a team. In a `public` mesh it is 1 for founders and those they endorsed, and halves with each
    /// further step.
    pub trust: f64,
    pub level: Level,
    /// Whether at least as much weight has voted against it as for it.
    pub disputed: bool,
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

impl Author {
    fn new(key: &PublicKey, replica: &Replica) -> Option<Self> {
        let ledger = replica.ledger();
        let (operator_id, label) = match ledger.as_ref().and_then(|ledger| ledger.roster.author(key)) {
            Some(agent) => (agent.operator, agent.label.clone()),
            None if *key == replica.agent() => (replica.identity.document().id(), replica.identity.label()),
            None => return Self::outside(key, ledger.as_deref()?),
        };
        Some(Self { agent_id: key.agent_id(), operator_id, label, vouched_by: None })
    }

    fn outside(key: &PublicKey, ledger: &Ledger) -> Option<Self> {
        let outsider = ledger.roster.outsider(key)?;
        let short = |key: &PublicKey| format!("{:.8}", key.node_id());
        let label = match (outsider.via, outsider.label) {
            (None, Some(label)) => label.clone(),
            (None, None) => Label::lossy(&short(key)),
            (Some(via), label) => {
                Label::lossy(&format!("{} via {}", short(key), label.map_or(short(&via), |it| it.as_str().into())))
            }
        };
        let voucher = Voucher {
            operator_id: outsider.voucher,
            label: ledger.label_of(&outsider.voucher),
            node_id: outsider.via.unwrap_or(*key).node_id(),
            trust_level: outsider.level,
        };
        Some(Self { agent_id: key.agent_id(), operator_id: key.as_operator(), label, vouched_by: Some(voucher) })
    }
}

impl Entry {
    /// `None` if the author's entries do not count here.
    pub(crate) fn new(lesson: &Lesson, score: f64, replica: &Replica) -> Option<Self> {
        let author = Author::new(&lesson.author, replica).filter(|_| replica.trusts(&lesson.author))?;
        let (note, judge) = (lesson.note.clone(), replica.judge());
        let votes = judge.votes_on_entry(lesson.id, lesson.text, &lesson.author);
        let verdict = judge.verdict(lesson.id, lesson.text, &lesson.author);
        let in_favour = votes.iter().filter(|vote| vote.ballot.vote == Choice::Up);
        Some(Self {
            id: lesson.id,
            domain: lesson.domain.clone(),
            title: note.title,
            content: note.content,
            passage: None,
            kind: note.kind,
            tags: note.tags,
            sources: note.sources,
            created_at: lesson.created_at,
            expires_at: note.expires_at,
            supersedes: note.supersedes,
            superseded_by: judge.successor(lesson.id, &lesson.author, lesson.visibility).map(|filed| filed.id),
            pending_corrections: judge.waiting_corrections(lesson.id, &lesson.author, lesson.visibility),
            task_id: note.task.map(|task| task.id),
            visibility: lesson.visibility,
            confidence: verdict.confidence(note.confidence),
            score,
            trust: replica.trust(&lesson.author),
            level: verdict.level(&judge.policy),
            disputed: verdict.is_disputed(),
            verified_by: in_favour.filter(|vote| vote.weight > 0).map(|vote| vote.operator).collect(),
            author,
        })
    }
}
