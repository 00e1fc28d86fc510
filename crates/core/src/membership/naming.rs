//! Finds an operator or an agent in the ledger by what a user has typed, and names one in messages to the user.

use std::fmt;

use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    record::{OperatorId, PublicKey},
    trust::{IdentityDocument, Label},
};
use serde::{Deserialize, Serialize};

use super::name_query::NameQuery;
use crate::replica::Ledger;

const SHORT_ID_LENGTH: usize = 16;
const MAX_NAMES_LISTED: usize = 20;

/// An operator, or an agent with its operator.
#[derive(Clone, Copy, PartialEq)]
pub enum Principal {
    Operator(IdentityDocument),
    Agent(PublicKey, OperatorId),
}

/// An operator or an agent.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Named"))]
pub struct LabelledId {
    pub id: String,
    pub label: Option<Label>,
}

impl LabelledId {
    pub fn agent(key: &PublicKey, ledger: &Ledger) -> Self {
        Self { id: key.agent_id().to_string(), label: ledger.label_of_agent(key) }
    }

    pub fn operator(id: &OperatorId, ledger: &Ledger) -> Self {
        Self { id: id.to_string(), label: ledger.label_of(id) }
    }

    pub fn principal(principal: &Principal, ledger: &Ledger) -> Self {
        match principal {
            Principal::Operator(identity) => Self::operator(&identity.id(), ledger),
            Principal::Agent(key, _) => Self::agent(key, ledger),
        }
    }
}

/// Shows the label with the start of the id, since labels are not unique.
impl fmt::Display for LabelledId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} ({:.SHORT_ID_LENGTH$})", self.label.as_ref().map_or("unnamed", Label::as_str), self.id)
    }
}

/// Lists the first few for a sentence, and says how many more there are.
pub fn list_names(all: &[LabelledId]) -> String {
    let names = all.iter().take(MAX_NAMES_LISTED).map(LabelledId::to_string).collect::<Vec<_>>().join(", ");
    match all.len().saturating_sub(MAX_NAMES_LISTED) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}

/// Finds an operator or an agent by an operator key, a name, or the start of any of its ids. `own` is the user's
/// operator.
pub fn find_principal(text: &str, own: OperatorId, ledger: &Ledger) -> Result<Principal> {
    if let Some(identity) = IdentityDocument::from_text(text) {
        return Ok(Principal::Operator(identity));
    }
    let query = NameQuery::new(text)?;
    require_one(&query, all_matches(&query, Some(own), ledger), ledger)
}

/// As [`find_principal`], where an agent stands for its operator. A name that a member shares with revoked operators
/// means the member.
pub fn find_operator(text: &str, ledger: &Ledger) -> Result<IdentityDocument> {
    if let Some(identity) = IdentityDocument::from_text(text) {
        return Ok(identity);
    }
    let query = NameQuery::new(text)?;
    let operator_of = |principal: Principal| match principal {
        Principal::Operator(identity) => Some(identity),
        Principal::Agent(_, id) => ledger.grant_set.identity(&id),
    };
    let mut operators: Vec<_> = all_matches(&query, None, ledger).into_iter().filter_map(operator_of).collect();
    let is_revoked = |identity: &IdentityDocument| ledger.is_revoked(&identity.id());
    if !operators.iter().all(is_revoked) {
        operators.retain(|identity| !is_revoked(identity));
    }
    let found = require_one(&query, operators.into_iter().map(Principal::Operator).collect(), ledger)?;
    operator_of(found).ok_or_else(|| Error::internal("an issuer has no identity"))
}

/// Returns every operator and agent in the ledger that the query fits, revoked ones too.
///
/// An operator goes by the label of its first agent. That name means the operator, except for `own`, whose names mean
/// its devices.
fn all_matches(query: &NameQuery, own: Option<OperatorId>, ledger: &Ledger) -> Vec<Principal> {
    let is_label = |label: &Label| query.is_name(label.as_str());
    let mut by_id = Vec::new();
    let mut by_name = Vec::new();
    for operator in ledger.grant_set.operators() {
        let Some(identity) = ledger.grant_set.identity(&operator) else { continue };
        if query.starts_operator_id(&operator) {
            by_id.push(Principal::Operator(identity));
        }
        let names_operator = own != Some(operator) && ledger.label_of(&operator).as_ref().is_some_and(is_label);
        if names_operator {
            by_name.push(Principal::Operator(identity));
        }
        for certificate in ledger.grant_set.issued_by(&operator).iter().filter_map(|grant| grant.as_certificate()) {
            let agent = ledger.roster.author(&certificate.agent);
            let principal = Principal::Agent(certificate.agent, agent.map_or(operator, |agent| agent.operator));
            if query.starts_agent_id(&certificate.agent) {
                by_id.push(principal);
            }
            if !names_operator && is_label(agent.map_or(&certificate.label, |agent| &agent.label)) {
                by_name.push(principal);
            }
        }
    }
    query.merge_matches(by_id, by_name)
}

/// Returns the only one among the matches, which may contain repeats.
fn require_one(query: &NameQuery, matches: Vec<Principal>, ledger: &Ledger) -> Result<Principal> {
    let id = |principal: &Principal| match principal {
        Principal::Operator(identity) => identity.id().0,
        Principal::Agent(key, _) => key.0,
    };
    let mut matches = sorted_by_key(matches, id);
    matches.dedup_by_key(|principal| id(principal));
    match matches.as_slice() {
        [] => Err(Error::invalid(format!(
            "{:.70?} is no operator key, and names nobody in this mesh; `members --all` lists the names and ids",
            query.text()
        ))),
        [principal] => Ok(*principal),
        several => {
            let names = several.iter().map(|principal| LabelledId::principal(principal, ledger).to_string());
            Err(query.ambiguity_error(names.collect()))
        }
    }
}
