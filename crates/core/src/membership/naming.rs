//! How people name an operator or an agent, and how one is named to them.

use serde::Serialize;

use crate::{
    Error, Result, limits,
    record::{OperatorId, PublicKey},
    replica::Ledger,
    trust::{IdentityDocument, Label},
};

const SHORT_ID: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Target {
    Operator(IdentityDocument),
    Agent(PublicKey, OperatorId),
}

/// An operator or an agent.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Named {
    pub id: String,
    pub label: Option<Label>,
}

impl Named {
    pub(super) fn agent(key: &PublicKey, label: impl Into<Option<Label>>) -> Self {
        Self { id: key.agent_id().to_string(), label: label.into() }
    }

    pub(super) fn operator(id: &OperatorId, ledger: &Ledger) -> Self {
        Self { id: id.to_string(), label: ledger.label_of(id) }
    }
}

/// Labels are not unique, so the start of the id goes with it.
impl std::fmt::Display for Named {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ({:.SHORT_ID$})", self.label.as_ref().map_or("unnamed", Label::as_str), self.id)
    }
}

pub(super) fn operator_key(text: &str) -> Result<IdentityDocument> {
    IdentityDocument::from_text(text).ok_or_else(|| {
        Error::invalid("an operator key is 128 hex digits; its owner gets it from `nocturne-mesh setup` or `status`")
    })
}

/// By an operator key, a peer id, or the start of an operator's or an agent's id.
pub(super) fn find(text: &str, Ledger { acts, roster, .. }: &Ledger) -> Result<Target> {
    if let Some(identity) = IdentityDocument::from_text(text) {
        return Ok(Target::Operator(identity));
    }
    limits::check_bytes("the id", text, limits::TITLE_BYTES)?;
    let (prefix, peer) = (text.trim().to_ascii_lowercase(), PublicKey::from_node_id(text.trim()));
    let is_named = |id: String| !prefix.is_empty() && id.starts_with(&prefix);
    let mut found = Vec::new();
    for operator in acts.operators() {
        found.extend(acts.identity(&operator).filter(|_| is_named(operator.to_string())).map(Target::Operator));
        for key in acts.by(&operator).iter().filter_map(|grant| Some(grant.as_certificate()?.agent)) {
            let is_new = !found.iter().any(|other| matches!(other, Target::Agent(other, _) if *other == key));
            if is_new && (peer == Some(key) || is_named(key.agent_id().to_string())) {
                found.push(Target::Agent(key, roster.author(&key).map_or(operator, |agent| agent.operator)));
            }
        }
        if found.len() > 1 {
            return Err(Error::invalid(format!("several ids start with {prefix}; give more of the id")));
        }
    }
    found.pop().ok_or_else(|| {
        Error::invalid(format!(
            "{text:.70?} is no operator key, and names nobody in this mesh; `members --all` lists the ids"
        ))
    })
}

/// An agent stands for its operator.
pub(super) fn find_operator(text: &str, ledger: &Ledger) -> Result<IdentityDocument> {
    match find(text, ledger)? {
        Target::Operator(identity) => Ok(identity),
        Target::Agent(_, id) => ledger.acts.identity(&id).ok_or_else(|| Error::internal("an issuer has no identity")),
    }
}
