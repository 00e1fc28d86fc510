//! Answers a newcomer who uses an invitation: a person with an endorsement, and a device with a certificate.
//!
//! The invitation is marked as used in the same write as the grant, so it admits one applicant, who may try again.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    ports::{Signal, Timestamp},
    record::Hash,
    trust::{Applicant, Grant, Invitation, Role, Ticket},
};
use serde::Deserialize;

use super::{endorser::Endorser, proof_builder::grants_for_operator};
use crate::{
    membership::{
        certifier::certify,
        messages::{LedgerPage, Redeem},
        signer::OperatorSigner,
    },
    registry::{Registry, ServedBy, Services},
    replica::{Batch, MessageBudget, Table},
};

/// Timers overflow in JavaScript after 24 days, so a long wait is made of shorter ones.
const MAX_SLEEP: Duration = Duration::from_secs(3600);

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct TicketArguments {
    ticket: String,
}

struct Redeemer {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
    endorser: Rc<Endorser>,
    /// Fires when an invitation has been used.
    redeemed: Signal,
}

pub fn register(
    services: &Rc<Services>,
    signer: &Rc<OperatorSigner>,
    endorser: &Rc<Endorser>,
    registry: &mut Registry,
) {
    let redeemer = Rc::new(Redeemer {
        services: services.clone(),
        signer: signer.clone(),
        endorser: endorser.clone(),
        redeemed: Signal::default(),
    });
    registry.requests.add("awaitRedemption", &redeemer, async |redeemer, TicketArguments { ticket }, _| {
        redeemer.await_redemption(&ticket).await
    });
    registry
        .rpcs
        .add(ServedBy::AnyNode, &redeemer, async |redeemer, _, request: Redeem| redeemer.on_redeem(request).await);
}

impl Redeemer {
    /// Resolves once this invitation of this node's has been used.
    async fn await_redemption(&self, ticket: &str) -> Result<()> {
        let Ticket::Invitation(ticket) = ticket.parse()? else { return Err(Invitation::unknown()) };
        loop {
            let redeemed = self.redeemed.next();
            let guard = self.signer.lock().await;
            let invitation = self.load_invitation(&ticket.secret.id()).await?;
            drop(guard);
            if invitation.is_redeemed() {
                return Ok(());
            }
            let time_left = self.services.runtime.now().until(invitation.expires_at);
            if time_left.is_zero() {
                return Err(Code::Timeout.error("the invitation expired before anyone used it"));
            }
            self.services.runtime.timeout(time_left.min(MAX_SLEEP), redeemed).await;
        }
    }

    async fn on_redeem(&self, request: Redeem) -> Result<LedgerPage> {
        if request.inviter != self.signer.agent() {
            return self.forward_to_inviter(&request).await;
        }
        let _guard = self.signer.lock().await;
        let mut invitation = self.load_invitation(&request.invitation).await?;
        let applicant = &request.applicant;
        // This is the time of the applicant's first try, so that a second try signs the very same grant.
        let published = invitation.redeem(applicant, &request.proof, self.services.runtime.now())?;
        let grants = self.sign_admission(applicant, invitation.device, published)?;
        let mut batch = Batch::default();
        batch.put_json(Table::Invitation, request.invitation.0, &invitation)?;
        self.signer.issue(&grants, batch).await?;
        self.redeemed.notify();
        self.proof_of_membership(applicant)
    }

    /// Signs whatever the applicant still lacks to be let in.
    fn sign_admission(&self, applicant: &Applicant, is_device: bool, published: Timestamp) -> Result<Vec<Rc<Grant>>> {
        let ledger = self.services.trust.require_ledger()?;
        let roster = &ledger.roster;
        self.signer.require_operator_key(roster, "the inviter")?;
        if roster.is_barred(&applicant.agent) {
            return Err(self.services.trust.refusal_of(&applicant.agent.peer_id()));
        }
        if !is_device {
            return self.endorser.sign_endorsement(applicant.identity, published, &ledger);
        }
        if roster.active_agent(&applicant.agent).is_some() {
            return Ok(Vec::new());
        }
        self.signer.require_room_for_a_device(roster)?;
        Ok(vec![certify(roster.mesh, &self.signer.operator_keys(), applicant, &[Role::Write], published)?])
    }

    fn proof_of_membership(&self, applicant: &Applicant) -> Result<LedgerPage> {
        let ledger = self.services.trust.require_ledger()?;
        let mut grants = grants_for_operator(&self.services, &applicant.identity.id(), &ledger);
        let agent_chain = ledger.roster.membership_chain(&applicant.agent, &ledger.grant_set);
        grants.extend(agent_chain.into_iter().filter(|grant| grant.as_certificate().is_some()));
        // A new certificate may be signed by a later key than the inviter's own, so its change of key is needed too.
        let grants = ledger.roster.with_proofs(grants, &ledger.grant_set);
        let grants = MessageBudget::page(grants.iter().map(|grant| &grant.signed));
        Ok(LedgerPage { genesis: ledger.genesis.to_raw(), grants })
    }

    /// Passes the request on, which a server does for an inviter that cannot accept connections.
    async fn forward_to_inviter(&self, request: &Redeem) -> Result<LedgerPage> {
        let inviter = request.inviter.peer_id();
        if !self.services.links.is_linked(&inviter) {
            return Err(Code::Unreachable.error(
                "the inviter's node is not running, and it must be for an invitation to be used; ask them to start it \
                 (nocturne-mesh serve), then join again",
            ));
        }
        self.services.rpc.call(inviter, request).await
    }

    async fn load_invitation(&self, id: &Hash) -> Result<Invitation> {
        self.services.storage.get_json(Table::Invitation, id.0).await?.ok_or_else(Invitation::unknown)
    }
}
