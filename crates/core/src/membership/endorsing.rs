//! Vouching for an operator by its key, with nobody online. The ticket takes the endorsement to it.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Contact, Timestamp},
    record::OperatorId,
    trust::{Acts, Credentials, Endorsement, Grant, IdentityDocument, Operator, Roster, Ticket},
};
use serde::Serialize;

use super::{Membership, effect::Motion, naming};
use crate::replica::{Batch, Ledger};

const TICKET_CONTACTS: usize = 3;

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Endorsed {
    pub operator_id: OperatorId,
    /// For that operator to `enroll` with. It is no secret, and of no use to anyone else.
    pub endorsement: String,
    /// How many more endorsements it needs, as far as this node knows.
    pub missing: usize,
    /// Whether it waits in the outbox, because no server has it yet. The ticket works all the same.
    pub queued: bool,
}

impl Membership {
    pub async fn endorse(&self, operator: &str) -> Result<Endorsed> {
        let (turn, ledger) = self.begin().await?;
        let identity = naming::find_operator(operator, &ledger)?;
        let operator_id = identity.id();
        if operator_id == self.operator_id() {
            return Err(Error::invalid("nobody can endorse themselves; ask another member"));
        }
        let grants = self.endorsement(identity, self.replica.runtime.now(), &ledger)?;
        drop(ledger);
        self.issue(&grants, Batch::default()).await?;
        drop(turn);
        let queued = self.peers.deliver_grants().await.is_err();
        let ledger = self.replica.require_ledger()?;
        let endorsement =
            Ticket::Endorsement(self.credentials(&ledger, self.proof_for(&operator_id, &ledger))).encode()?;
        Ok(Endorsed {
            operator_id,
            endorsement,
            missing: ledger.roster.endorsements_missing(&operator_id, &ledger.acts),
            queued,
        })
    }

    /// Signs an endorsement, unless this operator has given one already or the other is a founder.
    ///
    /// Endorsing a member can bring those whom it invited as close to the founders as their revokers. They are revoked anew.
    pub(super) fn endorsement(
        &self,
        identity: IdentityDocument,
        published: Timestamp,
        ledger: &Ledger,
    ) -> Result<Vec<Rc<Grant>>> {
        let Ledger { roster, acts, .. } = ledger;
        let id = identity.id();
        let own = self.require_operator_key(roster, "endorsing")?;
        if ledger.is_revoked(&id) {
            return Err(Code::AlreadyRevoked.error(
                "that operator was revoked, which is for good; to come back, it needs a new home and new keys",
            ));
        }
        if roster.is_founder(&id) || self.has_endorsed(own, &id, acts) {
            return Ok(Vec::new());
        }
        self.require_depth_to_spare(roster)?;
        let endorser = self.operator_id();
        let grants = vec![self.sign(&Endorsement { mesh: roster.mesh, endorser, identity, published })?];
        // A newcomer has invited nobody, which saves building a second roster.
        if acts.by(&id).is_empty() {
            return Ok(grants);
        }
        Ok(self.readmitting_nobody(Motion::own(String::new(), grants), ledger)?.grants)
    }

    pub(super) fn has_endorsed(&self, own: &Operator, other: &OperatorId, acts: &Acts) -> bool {
        let endorser = self.operator_id();
        acts.about(other).iter().any(|grant| grant.is_endorsement() && grant.issuer == endorser && own.stands_by(grant))
    }

    pub(super) fn require_depth_to_spare(&self, roster: &Roster) -> Result<()> {
        let most = roster.policy().max_depth;
        if roster.operator(&self.operator_id()).is_some_and(|operator| operator.depth >= most) {
            return Err(Error::untrusted(format!(
                "trust in this mesh ends {most} steps from its founders (max_depth); ask a member closer to them"
            )));
        }
        Ok(())
    }

    /// This node's own chain, and each valid endorsement of the operator with its endorser's.
    pub(super) fn proof_for<'a>(&self, id: &OperatorId, Ledger { roster, acts, .. }: &'a Ledger) -> Vec<&'a Rc<Grant>> {
        let mut grants = roster.chain(&self.replica.agent(), acts);
        let counts = |grant: &&Rc<Grant>| roster.operator(&grant.issuer).is_some_and(|issuer| issuer.stands_by(grant));
        grants.extend(acts.about(id).iter().filter(counts).filter(|grant| grant.is_endorsement()));
        roster.support(grants, acts)
    }

    pub(super) fn credentials(&self, ledger: &Ledger, chain: Vec<&Rc<Grant>>) -> Credentials {
        let serving = &self.peers.serving;
        let own = serving.listens().then(|| Contact::of(self.peers.own, &serving.addresses));
        let servers = own.into_iter().chain(self.peers.servers_to_name());
        Credentials {
            genesis: ledger.genesis.text().into(),
            chain: chain.iter().map(|grant| grant.signed.text().into()).collect(),
            addresses: servers.filter_map(Contact::into_websocket).take(TICKET_CONTACTS).collect(),
        }
    }
}
