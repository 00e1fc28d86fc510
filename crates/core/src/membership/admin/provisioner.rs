//! Makes a server's identity in advance: a new key, certified to serve and not to write, which joins with nobody
//! online.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Hash, SecretKey},
    trust::{Applicant, Certificate, Label, ProvisionTicket, Ticket},
};
use serde::{Deserialize, Serialize};

use super::proof_builder::proof_for_agent;
use crate::{
    membership::{certifier::certify, signer::OperatorSigner},
    registry::{Registry, RequestToken, Services},
    replica::Batch,
};

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct ProvisionArguments {
    pub label: Option<Label>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Provisioned {
    /// The ticket has the new server's key: keep it secret, and use it for one server.
    pub ticket: String,
}

struct Provisioner {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
}

pub fn register(services: &Rc<Services>, signer: &Rc<OperatorSigner>, registry: &mut Registry) {
    let provisioner = Rc::new(Provisioner { services: services.clone(), signer: signer.clone() });
    registry.requests.add("provision", &provisioner, async |provisioner, ProvisionArguments { label }, context| {
        context.check_shared("label", label.as_ref().map(Label::as_str))?;
        Ok(Provisioned { ticket: provisioner.provision(label, context.token).await? })
    });
}

impl Provisioner {
    /// Returns the new server's ticket. Its key is derived from the request's token, so that a repeated request does
    /// not use up another of the operator's devices.
    async fn provision(&self, label: Option<Label>, token: RequestToken) -> Result<String> {
        let (guard, ledger) = self.signer.begin().await?;
        let keys = self.signer.operator_keys();
        let agent = SecretKey::from_seed(Hash::of(&[b"nocturne-provision:", &keys.key.seed(), &token.0.0]).0);
        let label = label.unwrap_or_else(|| Label::lossy("server"));
        self.signer.require_operator_key(&ledger.roster, "provisioning")?;
        if ledger.roster.active_agent(&agent.public()).is_none() {
            self.signer.require_room_for_a_device(&ledger.roster)?;
            let server = Applicant {
                identity: keys.document,
                agent: agent.public(),
                label: label.clone(),
                serves: true,
                consent: Certificate::consent(ledger.roster.mesh, keys.document.id(), &agent),
            };
            let certificate = certify(ledger.roster.mesh, &keys, &server, &[], self.signer.now())?;
            drop(ledger);
            self.signer.issue(&[certificate], Batch::default()).await?;
        }
        drop(guard);
        let proof = proof_for_agent(&self.services, &agent.public(), &*self.services.trust.require_ledger()?);
        Ticket::Provision(ProvisionTicket { agent, label, proof }).encode()
    }
}
