//! A node's own part in trust: founding and joining a mesh, vouching for others and taking that back, and its keys.

mod amending;
mod api;
pub mod backup;
mod certifying;
mod effect;
mod endorsing;
mod federating;
mod inviting;
mod joining;
mod key_records;
mod legacy_label;
mod members;
mod naming;
mod provisioning;
mod readmitting;
mod rekeying;
mod resolving;
mod revoking;
mod signing;
mod visiting;

use std::{cell::RefCell, rc::Rc};

use async_lock::Mutex;
pub use effect::Effect;
pub use federating::{FederateOptions, FederatedNode};
pub use inviting::Redeem;
pub use key_records::latest_record;
use nocturne_protocol::{
    Code, Result,
    hashing::HashMap,
    limits,
    ports::{Runtime, Signal, Timestamp, Web},
    record::{OperatorId, SecretKey, Signed},
    trust::{Genesis, Identity, Label, Policy},
};
pub use resolving::CurrentKey;
pub use revoking::RevokeOptions;
pub use visiting::Visit;

use crate::{
    knowledge::{Knowledge, KnowledgeParts},
    peers::Peers,
    registry::{Registry, ServedBy::AnyNode, Services},
    replica::{Batch, Ledger, Replica, Storage, Table},
};

pub const IDENTITY_KEY: &str = "identity";

pub struct Membership {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    knowledge: Rc<Knowledge>,
    web: Option<Rc<dyn Web>>,
    /// Held from reading the ledger until what was signed is in it, so that no change of key falls in between.
    signing: Mutex<()>,
    redeemed: Signal,
    /// When another source last agreed with the ledger about an operator's key.
    confirmed_at: RefCell<HashMap<OperatorId, Timestamp>>,
}

/// Reads this node's keys, or makes them on first use. `agent` is a key that the user supplied.
pub async fn load_identity(
    storage: &Storage,
    runtime: &Runtime,
    agent: Option<SecretKey>,
    label: Label,
) -> Result<Identity> {
    if let Some(identity) = storage.get_json::<Identity>(Table::Meta, IDENTITY_KEY).await? {
        return check_key(&identity, agent).map(|()| identity);
    }
    let new_key = || SecretKey::from_seed(runtime.random());
    let identity = Identity::new(agent.unwrap_or_else(new_key), new_key(), new_key(), label);
    storage.put_json(Table::Meta, IDENTITY_KEY, &identity).await?;
    Ok(identity)
}

pub fn check_key(identity: &Identity, supplied: Option<SecretKey>) -> Result<()> {
    if supplied.is_none_or(|key| key.public() == identity.agent.public()) {
        return Ok(());
    }
    Err(Code::InvalidRequest.error(
        "the agent's key file does not hold the key that this home was set up with; move the file away to go on as \
         before, or use a new home for the new key",
    ))
}

pub fn open(services: &Services, knowledge: &KnowledgeParts, registry: &mut Registry) -> Rc<Membership> {
    let membership = Rc::new(Membership {
        replica: services.replica.clone(),
        peers: services.peers.clone(),
        knowledge: knowledge.knowledge.clone(),
        web: services.web.clone(),
        signing: Mutex::new(()),
        redeemed: Signal::default(),
        confirmed_at: RefCell::default(),
    });
    api::register(&membership, &mut registry.requests);
    registry.rpcs.add(AnyNode, &membership, async |membership, _, redeem: Redeem| membership.on_redeem(redeem).await);
    registry.hooks.tasks.add(membership.clone().keep_key_published());
    membership
}

impl Membership {
    /// Starts a mesh. Its founders are this node's operator, and those with the given operator keys.
    pub async fn found(&self, preset: Option<&str>, settings: &[String], others: &[String]) -> Result<()> {
        let _turn = self.signing.lock().await;
        let mut founders = vec![self.replica.identity.document()];
        for key in others {
            let founder = naming::operator_key(key)?;
            founders.extend((!founders.contains(&founder)).then_some(founder));
        }
        limits::check_items("the list of founders", &founders, limits::FOUNDERS)?;
        let policy = Policy::for_founding(preset, settings, founders.len())?;
        let genesis = Genesis { founders, policy, published: self.replica.runtime.now() };
        let genesis = Signed::statement(&genesis, &self.replica.identity.operator().key)?;
        let ledger = Ledger::new(genesis, &[])?;
        let certificate = self.certify_self(&ledger.roster, &self.replica.identity.operator())?;
        self.issue_in(ledger, &[certificate], Batch::default()).await?;
        self.peers.link_now().await;
        Ok(())
    }
}
