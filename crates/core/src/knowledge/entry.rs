//! An entry as users see it: the lesson, with who signed it and how far it is verified.

use serde::Serialize;

use crate::{
    ports::Timestamp,
    record::{AgentId, Domain, EntryId, Lesson, OperatorId, TaskId, Visibility},
    replica::Replica,
    review::{Choice, Level, Verdict},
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
    /// In the results of a query, the part of a long content that matched.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, ts(optional))]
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
    /// The task that it is the result of.
    pub task_id: Option<TaskId>,
    pub visibility: Visibility,
    /// From 0 to 1: the author's own, until votes set it.
    pub confidence: f64,
    /// How well it matches the query, times `trust`, times what votes say, and up to a fifth less with age. 0 where there is no query.
    pub score: f64,
    /// 1 for founders and those they endorsed, and half as much for each further step.
    pub trust: f64,
    pub level: Level,
    /// Whether at least as much weight has voted against it as for it.
    pub disputed: bool,
    /// The operators with weight who have voted for it.
    pub verified_by: Vec<OperatorId>,
    pub author: Author,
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
    /// `None` if the author is neither this node nor a member in good standing.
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
        if !replica.trusts(&lesson.author) {
            return None;
        }
        let (note, judge) = (lesson.note.clone(), replica.judge());
        let votes = judge.votes_on_entry(lesson.id, lesson.text, &lesson.author);
        let (verdict, in_favour) = (Verdict::of(&votes), votes.iter().filter(|it| it.ballot.vote == Choice::Up));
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
            task_id: note.task.map(|task| task.id),
            visibility: lesson.visibility,
            confidence: verdict.confidence(note.confidence),
            score,
            trust,
            level: verdict.level(&judge.policy),
            disputed: verdict.is_disputed(),
            verified_by: in_favour.filter(|vote| vote.weight > 0).map(|vote| vote.operator).collect(),
            author: Author { agent_id: lesson.author.agent_id(), operator_id, label },
        })
    }
}
