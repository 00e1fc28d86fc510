//! An entry as users see it: the lesson, with who signed it and how far it is verified.

use serde::Serialize;

use crate::{
    ports::Timestamp,
    record::{AgentId, Domain, EntryId, Lesson, OperatorId, Visibility},
    replica::Replica,
    trust::Label,
};

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Entry {
    pub id: EntryId,
    pub domain: Domain,
    pub title: Option<String>,
    pub content: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub tags: Vec<String>,
    pub sources: Vec<String>,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub supersedes: Option<EntryId>,
    pub visibility: Visibility,
    /// The author's own, from 0 to 1.
    pub confidence: f64,
    /// How well it matches the query, times `trust`, and up to a fifth less with age. 0 where there is no query.
    pub score: f64,
    /// 1 for founders and those they endorsed, and half as much for each further step.
    pub trust: f64,
    pub level: Level,
    /// The operators who have confirmed it.
    pub verified_by: Vec<OperatorId>,
    pub author: Author,
}

/// How far other operators have verified an entry. With its author's signature alone it is `low`.
#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Low,
    Medium,
    High,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Author {
    pub agent_id: AgentId,
    pub operator_id: OperatorId,
    pub label: Label,
}

impl Entry {
    /// `None` if the author is neither this node nor a member.
    pub(crate) fn new(lesson: &Lesson, score: f64, replica: &Replica) -> Option<Self> {
        let ledger = replica.ledger();
        let member = ledger.as_ref().and_then(|ledger| Some((&ledger.roster, ledger.roster.author(&lesson.author)?)));
        let (operator_id, label, trust) = match member {
            Some((roster, agent)) => (agent.operator, agent.label.clone(), roster.trust(agent)),
            None if lesson.author == replica.agent() => {
                (replica.identity.document().id(), replica.identity.label(), 1.0)
            }
            None => return None,
        };
        let note = lesson.note.clone();
        Some(Self {
            id: lesson.id,
            domain: lesson.domain.clone(),
            title: note.title,
            content: note.content,
            kind: note.kind,
            tags: note.tags,
            sources: note.sources,
            created_at: lesson.created_at,
            expires_at: note.expires_at,
            supersedes: note.supersedes,
            visibility: lesson.visibility,
            confidence: note.confidence,
            score,
            trust,
            level: Level::Low,
            verified_by: Vec::new(),
            author: Author { agent_id: lesson.author.agent_id(), operator_id, label },
        })
    }
}
