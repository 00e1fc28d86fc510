//! The outside nodes that this server contacts.

use nocturne_protocol::{
    record::{Hash, PublicKey},
    trust::TrustLevel,
};

use super::route::Route;
use crate::server::gateways::context::GatewayContext;

/// A trusted node or directory for which this server's own operator has given a URL.
#[derive(PartialEq)]
pub struct Partner {
    pub key: PublicKey,
    pub url: String,
    pub is_directory: bool,
    level: TrustLevel,
}

/// Retractions have a checkpoint of their own, so that they can overtake lessons that wait. The order of the variants
/// is part of a stored key.
#[derive(Clone, Copy, PartialEq)]
pub enum RecordQueue {
    /// In a sync, this queue takes the retractions that come with the lessons too.
    Lessons,
    Retractions,
}

impl Partner {
    /// Lists this node's partners. A node that is no server has none.
    pub fn all(context: &GatewayContext) -> Vec<Self> {
        let Some(ledger) = context.trust.ledger() else { return Vec::new() };
        if !context.links.is_server() {
            return Vec::new();
        }
        let roster = &ledger.roster;
        let own_operator = roster.active_agent(&context.key.public()).map(|agent| agent.operator);
        let mut partners = Vec::new();
        for key in roster.federated_nodes() {
            if let Some((.., grant)) =
                roster.federation_grants(&key).find(|(.., grant)| Some(grant.operator) == own_operator)
                && grant.trust_level > Some(TrustLevel::None)
                && let Some(url) = &grant.url
                && let Some(level) = context.trust_level(&key)
            {
                partners.push(Self { key, url: url.clone(), is_directory: grant.directory, level });
            }
        }
        partners
    }

    /// The key under which a checkpoint is stored. It changes with the level of trust, so that what was refused at one
    /// level is tried again at another.
    pub fn checkpoint_key(&self, route: Route, queue: RecordQueue) -> String {
        let hash = Hash::of(&[&self.key.0, &[self.level as u8, queue as u8], self.url.as_bytes()]);
        format!("{}:{hash}", route.path())
    }
}
