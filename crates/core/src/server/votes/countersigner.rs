//! Signs another holder's tally or lease, if this holder agrees with it.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::PeerId,
    record::{Signature, json},
    review::Countersignature,
    trust::Identity,
};

use super::{counting::tally_rules::TallyRules, signature_collector::Countersign, tasks::task_leases::TaskLeases};
use crate::{registry::Services, replica::TrustState};

pub struct Countersigner {
    identity: Rc<Identity>,
    trust: Rc<TrustState>,
    tally_rules: Rc<TallyRules>,
    leases: Rc<TaskLeases>,
}

impl Countersigner {
    pub fn new(services: &Services, tally_rules: &Rc<TallyRules>, leases: &Rc<TaskLeases>) -> Self {
        Self {
            identity: services.identity.clone(),
            trust: services.trust.clone(),
            tally_rules: tally_rules.clone(),
            leases: leases.clone(),
        }
    }

    pub async fn on_countersign(&self, from: PeerId, request: Countersign) -> Result<Option<Signature>> {
        let document = match &request {
            Countersign::Tally(tally) => {
                self.tally_rules.check(&json::parse(tally.get())?).await?;
                tally
            }
            Countersign::Lease(lease) => {
                if !self.leases.grant(json::parse(lease.get())?, from).await? {
                    return Ok(None);
                }
                lease
            }
            Countersign::Release(task, token) => {
                self.leases.release(*task, *token, from).await?;
                return Ok(None);
            }
        };
        let message = Countersignature::message(self.trust.require_ledger()?.roster.mesh, document);
        Ok(Some(self.identity.agent.sign(&message)))
    }
}
