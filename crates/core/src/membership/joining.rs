//! The newcomer's side: redeeming a ticket, and checking that the answer is from the mesh that the ticket names.

use super::{Membership, Redeem, inviting::Admission};
use crate::{
    Code, Error, Result,
    ports::{Address, Contact, PeerId},
    record::Signed,
    replica::Record,
    trust::{Applicant, Certificate, InvitationTicket, Ticket},
};

impl Membership {
    /// In the ticket's mesh already, it only learns the ticket's addresses, and the ticket stays unused.
    pub async fn join(&self, ticket: &str) -> Result<()> {
        let ticket = match ticket.parse()? {
            Ticket::Invitation(ticket) => ticket,
            Ticket::Provision(provision) => return self.become_provisioned(provision).await,
        };
        match self.replica.ledger() {
            None => self.redeem(&ticket).await?,
            Some(ledger) if ledger.roster.mesh == ticket.mesh => {
                for address in ticket.addresses.iter().filter(|address| !self.peers.serving.addresses.contains(address))
                {
                    self.peers.add_bootstrap(address).await?;
                }
            }
            Some(_) => {
                return Err(Error::invalid("this node is in another mesh already; use another home for this one"));
            }
        }
        self.peers.link_now().await;
        Ok(())
    }

    async fn redeem(&self, ticket: &InvitationTicket) -> Result<()> {
        let identity = &self.replica.identity;
        let operator = ticket.device_of.unwrap_or(identity.document.id());
        let applicant = Applicant {
            identity: identity.document,
            agent: self.replica.agent(),
            label: identity.label(),
            serves: self.listens(),
            consent: Certificate::consent(ticket.mesh, operator, &identity.agent),
        };
        let proof = ticket.secret.prove(&applicant)?;
        let request = Redeem { inviter: ticket.inviter, invitation: ticket.secret.id(), applicant, proof };
        let (server, address, admission) = self.send_redeem(ticket, &request).await?;

        let genesis = Signed::verify(admission.genesis.get())?;
        if genesis.hash().0 != ticket.mesh.0 {
            return Err(Code::InviteInvalid.error("the server answered for another mesh than the invitation names"));
        }
        let mut grants = Record::verify_grants(&admission.grants);
        if ticket.device_of.is_none() {
            grants.push(self.certify_self(ticket.mesh, None));
        }
        // The address comes first: a member that knows no server would be stranded.
        self.peers.contacts.add_met(server, &[address], &|_| false).await?;
        self.replica.enter(genesis, grants).await
    }

    /// Tries the addresses that the user gave, then the ticket's, until one leads to the inviter.
    async fn send_redeem(&self, ticket: &InvitationTicket, request: &Redeem) -> Result<(PeerId, Address, Admission)> {
        let given = self.peers.contacts.all().into_iter().flat_map(|contact| contact.addresses);
        let given = given.filter(|address| !ticket.addresses.contains(address));
        let mut failure = Code::InviteInvalid.error("this invitation names no address; ask for a new one");
        for address in given.chain(ticket.addresses.iter().cloned()) {
            match self.peers.call_as_stranger(&Contact::at(&address), request).await {
                Ok((server, admission)) => return Ok((server, address, admission)),
                Err(error) if matches!(error.code, Code::Unreachable | Code::Timeout) => failure = error,
                Err(refusal) => return Err(refusal),
            }
        }
        Err(failure)
    }
}
