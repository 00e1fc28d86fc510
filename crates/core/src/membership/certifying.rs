//! The certificates of an operator's own devices, this one first.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    ports::Timestamp,
    record::MeshId,
    trust::{Applicant, Certificate, Grant, Identity, Label, OperatorKeys, Role, Roster},
};

use super::{IDENTITY_KEY, Membership, legacy_label::without_machine_name};
use crate::replica::{Batch, Table};

/// The row that holds the label which was last set on purpose, as opposed to given by default.
const CHOSEN_LABEL_KEY: &str = "chosen-label";

impl Membership {
    /// Takes the machine's name out of a default label that the first release stored, unless that is in a mesh already.
    pub async fn drop_machine_name(&self, default: &Label, machine_name: &str) -> Result<()> {
        let label = self.replica.identity.label();
        let Some(replacement) = without_machine_name(&label, default, machine_name) else { return Ok(()) };
        let is_signed =
            self.replica.ledger().is_some_and(|ledger| ledger.label_of_agent(&self.replica.agent()).is_some());
        let chosen: Option<Label> = self.replica.storage.get_json(Table::Meta, CHOSEN_LABEL_KEY).await?;
        if is_signed || chosen == Some(label) {
            return Ok(());
        }
        self.save_label(replacement, Batch::default()).await
    }

    /// Writes the identity with this label, together with the batch.
    async fn save_label(&self, label: Label, mut batch: Batch) -> Result<()> {
        let identity = &self.replica.identity;
        let relabelled = Identity {
            agent: identity.agent.clone(),
            operator: identity.operator.clone(),
            label: label.clone().into(),
        };
        batch.put_json(Table::Meta, IDENTITY_KEY, &relabelled)?;
        self.replica.storage.write(batch).await?;
        identity.label.replace(label);
        Ok(())
    }

    pub async fn relabel(&self, label: Label) -> Result<()> {
        let identity = &*self.replica.identity;
        if identity.label() == label {
            return Ok(());
        }
        let turn = self.signing.lock().await;
        if let Some(ledger) = self.replica.ledger().filter(|it| it.roster.agent(&self.replica.agent()).is_some()) {
            self.require_operator_key(&ledger.roster, "changing the label")?;
        }
        let mut batch = Batch::default();
        batch.put_json(Table::Meta, CHOSEN_LABEL_KEY, &label)?;
        self.save_label(label, batch).await?;
        drop(turn);
        self.renew_certificate().await
    }

    /// Certifies this node again if its label has changed, or if it now accepts connections.
    pub async fn renew_certificate(&self) -> Result<()> {
        let _turn = self.signing.lock().await;
        let Some(ledger) = self.replica.ledger() else { return Ok(()) };
        let Some(agent) = ledger.roster.agent(&self.replica.agent()) else { return Ok(()) };
        let starts_serving = self.peers.serving.listens() && !agent.can(Role::Serve);
        if starts_serving || agent.label != self.replica.identity.label() {
            self.require_operator_key(&ledger.roster, "serving from a device that joined as a client")?;
            let certificate = self.certify_self(&ledger.roster, &self.replica.identity.operator())?;
            self.issue(&[certificate], Batch::default()).await?;
        }
        Ok(())
    }

    pub(super) fn certify_self(&self, roster: &Roster, keys: &OperatorKeys) -> Result<Rc<Grant>> {
        let (identity, earlier) = (&self.replica.identity, roster.author(&self.replica.agent()));
        let now = self.replica.runtime.now();
        let device = Applicant {
            identity: keys.document,
            agent: self.replica.agent(),
            label: identity.label(),
            serves: self.peers.serving.listens() || earlier.is_some_and(|agent| agent.can(Role::Serve)),
            consent: Certificate::consent(roster.mesh, keys.document.id(), &identity.agent),
        };
        let published = earlier.map_or(now, |agent| now.max(agent.certified_at.plus(Duration::from_millis(1))));
        certify(roster.mesh, keys, &device, Some(Role::Write), published)
    }

    pub(super) fn require_room_for_a_device(&self, roster: &Roster) -> Result<()> {
        let most = roster.policy().max_agents;
        if roster.operator(&self.operator_id()).is_some_and(|operator| operator.agent_count() >= most as usize) {
            return Err(Code::TooLarge.error(format!(
                "this mesh allows an operator {most} devices (max_agents), and this one has them; revoke one first"
            )));
        }
        Ok(())
    }
}

/// Makes the device an agent of the operator with these keys.
pub(super) fn certify(
    mesh: MeshId,
    keys: &OperatorKeys,
    device: &Applicant,
    write: Option<Role>,
    published: Timestamp,
) -> Result<Rc<Grant>> {
    let certificate = Certificate {
        mesh,
        operator: keys.document.id(),
        agent: device.agent,
        label: device.label.clone(),
        roles: write.into_iter().chain(device.serves.then_some(Role::Serve)).collect(),
        consent: device.consent,
        published,
    };
    Grant::sign(&certificate, &keys.key)
}
