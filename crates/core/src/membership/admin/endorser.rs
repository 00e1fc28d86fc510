//! Endorses an operator by its public key, which needs nobody online. A ticket carries the endorsement to that
//! operator.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    ports::Timestamp,
    record::OperatorId,
    trust::{Endorsement, Grant, IdentityDocument, Operator, Roster, Ticket},
};
use serde::{Deserialize, Serialize};

use super::{proof_builder::proof_for_operator, revocations::renew_voided_revocations, trust_change::TrustChange};
use crate::{
    membership::{naming::find_operator, signer::OperatorSigner},
    registry::{Registry, Services},
    replica::{Batch, Ledger},
};

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Endorsed"))]
#[serde(rename_all = "camelCase")]
pub struct EndorsementTicket {
    pub operator_id: OperatorId,
    /// The ticket with which that operator can `enroll`. It is no secret, and of no use to anyone else.
    pub endorsement: String,
    /// How many more endorsements it needs, as far as this node knows.
    pub missing: usize,
    /// Whether it waits in the outbox, because no server has it yet. The ticket works all the same.
    pub queued: bool,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct EndorseArguments {
    /// An operator key, or the id of an operator that the mesh knows.
    pub operator: String,
}

pub struct Endorser {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
}

impl Endorser {
    pub fn new(services: &Rc<Services>, signer: &Rc<OperatorSigner>) -> Self {
        Self { services: services.clone(), signer: signer.clone() }
    }

    pub fn register(self: &Rc<Self>, registry: &mut Registry) {
        registry
            .requests
            .add("endorse", self, async |endorser, EndorseArguments { operator }, _| endorser.endorse(&operator).await);
    }

    pub async fn endorse(&self, name: &str) -> Result<EndorsementTicket> {
        let (guard, ledger) = self.signer.begin().await?;
        let identity = find_operator(name, &ledger)?;
        let operator_id = identity.id();
        if operator_id == self.signer.operator_id() {
            return Err(Error::invalid("nobody can endorse themselves; ask another member"));
        }
        let grants = self.sign_endorsement(identity, self.signer.now(), &ledger)?;
        drop(ledger);
        self.signer.issue(&grants, Batch::default()).await?;
        drop(guard);
        let queued = self.signer.deliver().await.is_err();

        let ledger = self.services.trust.require_ledger()?;
        Ok(EndorsementTicket {
            operator_id,
            endorsement: Ticket::Endorsement(proof_for_operator(&self.services, &operator_id, &ledger)).encode()?,
            missing: ledger.roster.endorsements_missing(&operator_id, &ledger.grant_set),
            queued,
        })
    }

    /// Signs an endorsement, unless this operator has given one already or the other is a founder.
    ///
    /// Endorsing a member can bring those whom it invited as close to the founders as their revokers, which would void
    /// their revocations. The result then has new revocations too.
    pub fn sign_endorsement(
        &self,
        identity: IdentityDocument,
        published: Timestamp,
        ledger: &Ledger,
    ) -> Result<Vec<Rc<Grant>>> {
        let roster = &ledger.roster;
        let id = identity.id();
        let own = self.signer.require_operator_key(roster, "endorsing")?;
        if ledger.is_revoked(&id) {
            return Err(Code::AlreadyRevoked.error(
                "that operator was revoked, which is for good; to come back, it needs a new home and new keys",
            ));
        }
        if roster.is_founder(&id) || self.signer.has_endorsed(own, &id, ledger) {
            return Ok(Vec::new());
        }
        require_depth_to_endorse(own, roster)?;
        let endorsement = Endorsement { mesh: roster.mesh, endorser: self.signer.operator_id(), identity, published };
        let mut change = TrustChange::unilateral(String::new(), vec![self.signer.sign(&endorsement)?]);
        // A newcomer has invited nobody, which saves building a second roster.
        if !ledger.grant_set.issued_by(&id).is_empty() {
            renew_voided_revocations(&self.signer, &mut change, ledger)?;
        }
        Ok(change.grants)
    }
}

/// Fails if the operator is so far from the founders that its endorsements would not count.
pub fn require_depth_to_endorse(operator: &Operator, roster: &Roster) -> Result<()> {
    let limit = roster.policy().max_depth;
    if operator.depth >= limit {
        return Err(Error::untrusted(format!(
            "trust in this mesh ends {limit} steps from its founders (max_depth); ask a member closer to them"
        )));
    }
    Ok(())
}
