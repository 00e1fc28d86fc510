//! How people name an operator or an agent, and how one is named to them.
//!
//! Any unique name or start of an id will do. Anyone can choose any name, so text that fits several is refused and never
//! guessed, and no name can make a long id ambiguous.

use nocturne_protocol::{
    Error, Result, limits,
    order::sorted_by_key,
    record::{OperatorId, PublicKey},
    trust::{IdentityDocument, Label},
};
use serde::Serialize;
use unicode_normalization::char::decompose_canonical;

use super::Membership;
use crate::replica::Ledger;

const SHORT_ID: usize = 16;
/// Text of this length that starts an id is taken for that id, whoever has it as a name.
const UNMISTAKABLE_ID: usize = 8;
/// A message goes out with no preview, and shorter runs of hex digits are often mistyped names, such as Abe.
const SHORTEST_RECIPIENT_ID: usize = 4;
const PEER_ID_START: &str = "12D3KooW";
const MATCHES_SHOWN: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Operator(IdentityDocument),
    Agent(PublicKey, OperatorId),
}

/// An operator or an agent.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Named {
    pub id: String,
    pub label: Option<Label>,
}

impl Named {
    pub(super) fn agent(key: &PublicKey, ledger: &Ledger) -> Self {
        Self { id: key.agent_id().to_string(), label: ledger.label_of_agent(key) }
    }

    pub(super) fn operator(id: &OperatorId, ledger: &Ledger) -> Self {
        Self { id: id.to_string(), label: ledger.label_of(id) }
    }

    pub(super) fn target(target: &Target, ledger: &Ledger) -> Self {
        match target {
            Target::Operator(identity) => Self::operator(&identity.id(), ledger),
            Target::Agent(key, _) => Self::agent(key, ledger),
        }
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

/// What a user has typed to name someone.
struct Reference<'a> {
    text: &'a str,
    folded: String,
    /// The agent's key, if the text is a whole peer id or node id.
    key: Option<PublicKey>,
}

impl<'a> Reference<'a> {
    fn new(text: &'a str) -> Result<Self> {
        limits::check_bytes("the id", text, limits::TITLE_BYTES)?;
        let text = text.trim();
        if text.is_empty() {
            return Err(Error::invalid("the name or id is blank; `members` lists them"));
        }
        Ok(Self { text, folded: fold(text), key: PublicKey::from_node_id(text) })
    }

    fn is_name(&self, name: &str) -> bool {
        fold(name) == self.folded
    }

    fn starts_operator_id(&self, id: &OperatorId) -> bool {
        id.to_string().starts_with(&self.folded)
    }

    fn starts_agent_id(&self, key: &PublicKey) -> bool {
        self.key == Some(*key) || self.starts_peer_id(key) || key.agent_id().to_string().starts_with(&self.folded)
    }

    fn starts_peer_id(&self, key: &PublicKey) -> bool {
        self.text.starts_with(PEER_ID_START) && key.peer_id().to_string().starts_with(self.text)
    }

    /// Joins those whose ids fit with those whose names do, unless the id is too long to be meant as a name.
    fn candidates<T>(&self, mut by_id: Vec<T>, by_name: Vec<T>) -> Vec<T> {
        if by_id.is_empty() || self.text.len() < UNMISTAKABLE_ID {
            by_id.extend(by_name);
        }
        by_id
    }

    fn fits_several(&self, names: Vec<String>) -> Error {
        let shown = names.get(..MATCHES_SHOWN).unwrap_or(&names).join(", ");
        Error::invalid(format!("{:?} fits {}, so give more of one id: {shown}", self.text, names.len()))
    }
}

/// Ignores case, and the two ways in which keyboards spell an accented letter.
fn fold(name: &str) -> String {
    let mut folded = String::new();
    for character in name.chars() {
        decompose_canonical(character, |part| folded.extend(part.to_lowercase()));
    }
    folded
}

/// Returns every operator and agent in the ledger that the reference fits, revoked ones too.
///
/// An operator goes by the label of its first agent. That name means the operator, except for `own`, whose names mean its
/// devices.
fn targets(reference: &Reference, own: Option<OperatorId>, ledger: &Ledger) -> Vec<Target> {
    let Ledger { acts, roster, .. } = ledger;
    let is_label = |label: &Label| reference.is_name(label.as_str());
    let mut by_id = Vec::new();
    let mut by_name = Vec::new();
    for operator in acts.operators() {
        let Some(identity) = acts.identity(&operator) else { continue };
        if reference.starts_operator_id(&operator) {
            by_id.push(Target::Operator(identity));
        }
        let is_named = own != Some(operator) && ledger.label_of(&operator).as_ref().is_some_and(is_label);
        if is_named {
            by_name.push(Target::Operator(identity));
        }
        for certificate in acts.by(&operator).iter().filter_map(|grant| grant.as_certificate()) {
            let agent = roster.author(&certificate.agent);
            let target = Target::Agent(certificate.agent, agent.map_or(operator, |agent| agent.operator));
            if reference.starts_agent_id(&certificate.agent) {
                by_id.push(target);
            }
            if !is_named && is_label(agent.map_or(&certificate.label, |agent| &agent.label)) {
                by_name.push(target);
            }
        }
    }
    reference.candidates(by_id, by_name)
}

/// Returns the one target among these, which may repeat.
fn only(reference: &Reference, found: Vec<Target>, ledger: &Ledger) -> Result<Target> {
    let id = |target: &Target| match target {
        Target::Operator(identity) => identity.id().0,
        Target::Agent(key, _) => key.0,
    };
    let mut found = sorted_by_key(found, id);
    found.dedup_by_key(|target| id(target));
    match found.as_slice() {
        [] => Err(Error::invalid(format!(
            "{:.70?} is no operator key, and names nobody in this mesh; `members --all` lists the names and ids",
            reference.text
        ))),
        [target] => Ok(*target),
        _ => {
            Err(reference.fits_several(found.iter().map(|target| Named::target(target, ledger).to_string()).collect()))
        }
    }
}

/// Finds an operator or an agent by an operator key, a name, or the start of any of its ids. `own` is the asker's operator.
pub(super) fn find(text: &str, own: OperatorId, ledger: &Ledger) -> Result<Target> {
    if let Some(identity) = IdentityDocument::from_text(text) {
        return Ok(Target::Operator(identity));
    }
    let reference = Reference::new(text)?;
    only(&reference, targets(&reference, Some(own), ledger), ledger)
}

/// As [`find`], where an agent stands for its operator. A name that a member shares with those who have left means the member.
pub(super) fn find_operator(text: &str, ledger: &Ledger) -> Result<IdentityDocument> {
    if let Some(identity) = IdentityDocument::from_text(text) {
        return Ok(identity);
    }
    let reference = Reference::new(text)?;
    let operator_of = |target: Target| match target {
        Target::Operator(identity) => Some(identity),
        Target::Agent(_, id) => ledger.acts.identity(&id),
    };
    let mut operators: Vec<_> = targets(&reference, None, ledger).into_iter().filter_map(operator_of).collect();
    let is_revoked = |identity: &IdentityDocument| ledger.is_revoked(&identity.id());
    if !operators.iter().all(is_revoked) {
        operators.retain(|identity| !is_revoked(identity));
    }
    let target = only(&reference, operators.into_iter().map(Target::Operator).collect(), ledger)?;
    operator_of(target).ok_or_else(|| Error::internal("an issuer has no identity"))
}

impl Membership {
    /// Finds the agent to talk to: by a peer id, a member's label or the start of an id, or else by the name in a profile.
    ///
    /// `profiles` lists the agents that have one, each with its name, and is awaited only if the ledger has no answer.
    pub async fn find_peer(
        &self,
        text: &str,
        profiles: impl Future<Output = Result<Vec<(PublicKey, String)>>>,
    ) -> Result<PublicKey> {
        let reference = Reference::new(text)?;
        if let Some(key) = reference.key.filter(|key| key.peer_id().to_string() == reference.text) {
            return Ok(key);
        }
        self.peers.ready().await;
        let mut found = active_agents(&reference, &*self.replica.require_ledger()?);
        if found.is_empty() && !reference.text.starts_with(PEER_ID_START) {
            found.extend(reference.key);
        }
        if found.is_empty() {
            for (key, name) in profiles.await? {
                // A guest's keys cost nothing, so its name counts for nothing.
                let is_member = self.replica.standing(&key.peer_id()).is_member();
                if reference.starts_peer_id(&key) || is_member && reference.is_name(&name) {
                    found.push(key);
                }
            }
        }
        let mut found = sorted_by_key(found, |key| *key);
        found.dedup();
        match found.as_slice() {
            [] => Err(Error::invalid(format!("no agent has the name or id {:?}; `agents` lists them", reference.text))),
            [key] => Ok(*key),
            _ => Err(reference.fits_several(found.iter().map(|key| key.peer_id().to_string()).collect())),
        }
    }
}

/// Returns the agents in good standing that the reference fits. An operator's id stands for all of its agents.
fn active_agents(reference: &Reference, Ledger { roster, .. }: &Ledger) -> Vec<PublicKey> {
    let may_be_id = reference.text.len() >= SHORTEST_RECIPIENT_ID;
    let mut by_id = Vec::new();
    let mut by_name = Vec::new();
    for key in roster.operators().flat_map(|(_, operator)| &operator.agents) {
        let Some(agent) = roster.agent(key) else { continue };
        if may_be_id && (reference.starts_agent_id(key) || reference.starts_operator_id(&agent.operator)) {
            by_id.push(*key);
        }
        if reference.is_name(agent.label.as_str()) {
            by_name.push(*key);
        }
    }
    reference.candidates(by_id, by_name)
}
