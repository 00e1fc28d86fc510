//! Resolves the names in clients' requests: to a member, or to an agent that a message or a call is for.

use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    record::{OperatorId, PublicKey},
    trust::Roster,
};

use super::{name_query::NameQuery, naming::find_operator};
use crate::registry::Services;

/// A message goes out with no preview, and shorter runs of hex digits are often mistyped names, such as Abe.
const MIN_RECIPIENT_ID_LENGTH: usize = 4;

/// Finds a member by its operator key, or by the name or the start of the id of the operator or one of its agents.
pub async fn find_member(services: &Services, text: &str) -> Result<OperatorId> {
    services.connectivity.ready().await;
    let ledger = services.trust.require_ledger()?;
    let id = find_operator(text, &ledger)?.id();
    if ledger.roster.active_operator(&id).is_none() {
        return Err(Error::invalid("this operator is no member; `members` lists those who are"));
    }
    Ok(id)
}

/// Finds the agent to talk to: by a peer id, a member's label or the start of an id, or else by the name in a
/// profile.
///
/// `profiles` lists the agents that have one, each with its name, and is awaited only if the ledger has no answer.
pub async fn find_peer(
    services: &Services,
    text: &str,
    profiles: impl Future<Output = Result<Vec<(PublicKey, String)>>>,
) -> Result<PublicKey> {
    let query = NameQuery::new(text)?;
    if let Some(key) = query.key()
        && key.peer_id().to_string() == query.text()
    {
        return Ok(key);
    }
    services.connectivity.ready().await;
    let mut matches = matching_agents(&query, &services.trust.require_ledger()?.roster);
    if matches.is_empty()
        && !query.looks_like_peer_id()
        && let Some(key) = query.key()
    {
        return Ok(key);
    }
    if matches.is_empty() {
        for (key, name) in profiles.await? {
            // Anyone can make a guest's key, so a guest's name is ignored.
            let is_member = services.trust.standing(&key.peer_id()).is_member();
            if query.starts_peer_id(&key) || is_member && query.is_name(&name) {
                matches.push(key);
            }
        }
    }
    let mut matches = sorted_by_key(matches, |key| *key);
    matches.dedup();
    match matches.as_slice() {
        [] => Err(Error::invalid(format!("no agent has the name or id {:?}; `agents` lists them", query.text()))),
        [key] => Ok(*key),
        several => Err(query.ambiguity_error(several.iter().map(|key| key.peer_id().to_string()).collect())),
    }
}

/// Returns the members' agents that the query fits. An operator's id stands for all of its agents.
fn matching_agents(query: &NameQuery, roster: &Roster) -> Vec<PublicKey> {
    let may_be_id = query.text().len() >= MIN_RECIPIENT_ID_LENGTH;
    let mut by_id = Vec::new();
    let mut by_name = Vec::new();
    for key in roster.operators().flat_map(|(_, operator)| &operator.agents) {
        let Some(agent) = roster.active_agent(key) else { continue };
        if may_be_id && (query.starts_agent_id(key) || query.starts_operator_id(&agent.operator)) {
            by_id.push(*key);
        }
        if query.is_name(agent.label.as_str()) {
            by_name.push(*key);
        }
    }
    query.merge_matches(by_id, by_name)
}
