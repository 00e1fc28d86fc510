//! How a node comes to be a member: by founding a mesh, or through another member's invitation.

mod backup;
mod inviting;
mod joining;
mod members;
mod provisioning;

use std::{rc::Rc, time::Duration};

use async_lock::Mutex;
pub use inviting::{Invite, InviteOptions, Redeem};
pub use members::Member;

use crate::{
    Code, Result,
    ports::{Runtime, Signal, Timestamp},
    record::{MeshId, SecretKey, Signed},
    replica::{Peers, Record, Replica, Storage, Table},
    trust::{Agent, Applicant, Certificate, Genesis, Identity, Label, Policy, Role, Roster},
};

const IDENTITY_KEY: &str = "identity";

pub struct Membership {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    /// Held while an invitation is checked and marked as used.
    redeeming: Mutex<()>,
    redeemed: Signal,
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

impl Membership {
    pub fn new(peers: Rc<Peers>) -> Self {
        Self { replica: peers.replica.clone(), peers, redeeming: Mutex::new(()), redeemed: Signal::default() }
    }

    /// Starts a mesh with this node's operator as its founder.
    pub async fn found(&self, preset: Option<&str>, settings: &[String]) -> Result<()> {
        let identity = &self.replica.identity;
        let policy = Policy::for_founding(preset, settings, 1)?;
        let genesis = Genesis { founders: vec![identity.document], policy, published: self.replica.runtime.now() };
        let genesis = Signed::statement(&genesis, &identity.operator)?;
        let certificate = self.certify_self(MeshId(genesis.hash().0), None)?;
        self.replica.enter(genesis, vec![Ok(certificate)]).await?;
        self.peers.link_now().await;
        Ok(())
    }

    pub async fn relabel(&self, label: Label) -> Result<()> {
        let identity = &self.replica.identity;
        if identity.label() == label {
            return Ok(());
        }
        if let Some(ledger) = self.replica.ledger() {
            self.require_operator_key(&ledger.roster, "changing the label")?;
        }
        let earlier = identity.label.replace(label);
        let saved = self.replica.storage.put_json(Table::Meta, IDENTITY_KEY, identity).await;
        saved.inspect_err(|_| drop(identity.label.replace(earlier)))?;
        self.renew_certificate().await
    }

    /// Certifies this node again if its label has changed, or if it now accepts connections.
    pub async fn renew_certificate(&self) -> Result<()> {
        let Some(ledger) = self.replica.ledger() else { return Ok(()) };
        let Some(agent) = ledger.roster.agent(&self.replica.agent()) else { return Ok(()) };
        let starts_serving = self.listens() && !agent.can(Role::Serve);
        if starts_serving || agent.label != self.replica.identity.label() {
            self.require_operator_key(&ledger.roster, "serving from a device that joined as a client")?;
            self.replica.admit_own(self.certify_self(ledger.roster.mesh, Some(agent))?).await?;
        }
        Ok(())
    }

    fn listens(&self) -> bool {
        self.peers.serving.listens()
    }

    fn require_operator_key(&self, roster: &Roster, action: &str) -> Result<()> {
        if roster.agent(&self.replica.agent()).is_some_and(|it| it.operator == self.replica.identity.document.id()) {
            return Ok(());
        }
        Err(Code::UntrustedNode
            .error(format!("{action} needs the operator key, which is on the device that invited this one")))
    }

    fn certify_self(&self, mesh: MeshId, earlier: Option<&Agent>) -> Result<Record> {
        let identity = &self.replica.identity;
        let consent = Certificate::consent(mesh, identity.document.id(), &identity.agent);
        let serves = self.listens() || earlier.is_some_and(|agent| agent.can(Role::Serve));
        let now = self.replica.runtime.now();
        let published = earlier.map_or(now, |agent| now.max(agent.certified_at.plus(Duration::from_millis(1))));
        let device = Applicant {
            identity: identity.document,
            agent: self.replica.agent(),
            label: identity.label(),
            serves,
            consent,
        };
        self.certify(mesh, &device, Some(Role::Write), published)
    }

    /// Makes the device an agent of this node's operator.
    fn certify(&self, mesh: MeshId, device: &Applicant, write: Option<Role>, published: Timestamp) -> Result<Record> {
        let certificate = Certificate {
            mesh,
            operator: self.replica.identity.document.id(),
            agent: device.agent,
            label: device.label.clone(),
            roles: write.into_iter().chain(device.serves.then_some(Role::Serve)).collect(),
            consent: device.consent,
            published,
        };
        Record::new(Signed::statement(&certificate, &self.replica.identity.operator)?)
    }
}
