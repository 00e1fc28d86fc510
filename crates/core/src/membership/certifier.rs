//! Keeps this device's label and its certificate, which is the grant that makes a key an agent of an operator.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::Timestamp,
    record::MeshId,
    trust::{Applicant, Certificate, Grant, Label, OperatorKeys, Role, Roster},
};

use super::{identity::stage_identity, signer::OperatorSigner};
use crate::{
    registry::Services,
    replica::{Batch, Table},
};

/// The row that holds the label which was last set on purpose, as opposed to given by default.
const CHOSEN_LABEL_KEY: &str = "chosen-label";

pub struct Certifier {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
}

impl Certifier {
    pub fn new(services: &Rc<Services>, signer: &Rc<OperatorSigner>) -> Self {
        Self { services: services.clone(), signer: signer.clone() }
    }

    /// Stores a label that the user has chosen. A member also signs it into the mesh.
    pub async fn relabel(&self, label: Label) -> Result<()> {
        if self.services.identity.label() == label {
            return Ok(());
        }
        let guard = self.signer.lock().await;
        if let Some(ledger) = self.services.trust.ledger()
            && ledger.roster.active_agent(&self.signer.agent()).is_some()
        {
            self.signer.require_operator_key(&ledger.roster, "changing the label")?;
        }
        let mut batch = stage_identity(&self.services.identity, self.signer.operator_keys(), label.clone())?;
        batch.put_json(Table::Meta, CHOSEN_LABEL_KEY, &label)?;
        self.services.storage.write(batch).await?;
        self.services.identity.label.replace(label);
        drop(guard);
        self.renew_certificate().await
    }

    /// Takes the machine's name out of a default label that the first release stored, unless that is in a mesh already.
    pub async fn drop_machine_name(&self, default: &Label, machine_name: &str) -> Result<()> {
        let Services { identity, storage, trust, .. } = &*self.services;
        let label = identity.label();
        let Some(replacement) = without_machine_name(&label, default, machine_name) else { return Ok(()) };
        let is_signed = trust.ledger().is_some_and(|ledger| ledger.label_of_agent(&self.signer.agent()).is_some());
        let chosen: Option<Label> = storage.get_json(Table::Meta, CHOSEN_LABEL_KEY).await?;
        if is_signed || chosen == Some(label) {
            return Ok(());
        }
        storage.write(stage_identity(identity, self.signer.operator_keys(), replacement.clone())?).await?;
        identity.label.replace(replacement);
        Ok(())
    }

    /// Certifies this node again if its label has changed, or if it now accepts connections.
    pub async fn renew_certificate(&self) -> Result<()> {
        let _guard = self.signer.lock().await;
        let Some(ledger) = self.services.trust.ledger() else { return Ok(()) };
        let Some(agent) = ledger.roster.active_agent(&self.signer.agent()) else { return Ok(()) };
        let starts_serving = self.services.links.serving.listens() && !agent.can(Role::Serve);
        if starts_serving || agent.label != self.services.identity.label() {
            self.signer.require_operator_key(&ledger.roster, "serving from a device that joined as a client")?;
            let certificate = self.certify_self(&ledger.roster, &self.signer.operator_keys())?;
            self.signer.issue(&[certificate], Batch::default()).await?;
        }
        Ok(())
    }

    /// Signs a certificate for this node with these operator keys. A node that was certified to serve stays so.
    pub fn certify_self(&self, roster: &Roster, keys: &OperatorKeys) -> Result<Rc<Grant>> {
        let certified = roster.author(&self.signer.agent());
        let device = Applicant {
            identity: keys.document,
            agent: self.signer.agent(),
            label: self.services.identity.label(),
            serves: self.services.links.serving.listens() || certified.is_some_and(|agent| agent.can(Role::Serve)),
            consent: Certificate::consent(roster.mesh, keys.document.id(), &self.services.identity.agent),
        };
        let published = self.signer.date_after(certified.map(|agent| agent.certified_at));
        certify(roster.mesh, keys, &device, &[Role::Write], published)
    }
}

/// Signs a certificate that makes the device an agent of the operator with these keys. The device gets `roles`, and the
/// role of a server if it asks for that.
pub fn certify(
    mesh: MeshId,
    keys: &OperatorKeys,
    device: &Applicant,
    roles: &[Role],
    published: Timestamp,
) -> Result<Rc<Grant>> {
    let mut roles = roles.to_vec();
    if device.serves {
        roles.push(Role::Serve);
    }
    let certificate = Certificate {
        mesh,
        operator: keys.document.id(),
        agent: device.agent,
        label: device.label.clone(),
        roles,
        consent: device.consent,
        published,
    };
    Grant::sign(&certificate, &keys.key)
}

/// Returns the label without the machine's name, or `None` if the label is not the first release's default. That was
/// `login@machine`, or `machine` for a user with no login. `default` is the label that the host gives a new identity.
///
/// That release did not store whether the user chose a label, so the text is all there is to go by.
fn without_machine_name(label: &Label, default: &Label, machine_name: &str) -> Option<Label> {
    if *label == Label::lossy(machine_name) {
        return Some(default.clone());
    }
    let (login, host) = label.as_str().rsplit_once('@')?;
    let names_this_machine = *label == Label::lossy(&format!("{login}@{machine_name}"));
    // The machine may have been renamed since, or the home moved. An email address is no machine's name.
    let names_another_machine = login == default.as_str() && (!host.contains('.') || host.ends_with(".local"));
    if names_this_machine || names_another_machine { Some(Label::lossy(login)) } else { None }
}
