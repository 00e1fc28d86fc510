//! The newcomer's side: gathering what its tickets bring, and entering the mesh once that makes it a member.

use std::{collections::VecDeque, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Address, Backoff, Contact, PeerId, Standing},
    record::{MeshId, Signed, json},
    trust::{Access, Applicant, Certificate, Credentials, Grant, InvitationTicket, MemberStatus, Ticket},
};

use super::{Membership, Redeem, inviting::Admission};
use crate::{
    peers::Outgoing,
    replica::{Batch, Ledger},
};

const TRIES_WHILE_BUSY: usize = 5;
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

impl Membership {
    /// Takes invitations and endorsements, or the address of a server. A member only learns the addresses, and its
    /// invitations stay unused.
    pub async fn join(&self, text: &str) -> Result<()> {
        if Ticket::is_address(text) {
            let key = self.replica.identity.operator().key.clone();
            let ledger = self.visit(&[text.trim().parse()?], self.operator_id(), &key).await?;
            return self.enter(ledger, true).await;
        }
        let tickets = match <[_; 1]>::try_from(Ticket::parse_all(text)?) {
            Ok([Ticket::Provision(provision)]) => return self.become_provisioned(provision).await,
            Ok(one) => one.into(),
            Err(several) => several,
        };
        let meshes: Vec<MeshId> = tickets.iter().map(mesh_of).collect::<Result<_>>()?;
        if meshes.iter().any(|mesh| Some(mesh) != meshes.first()) {
            return Err(Code::InviteInvalid.error("these are from different meshes; give those of one mesh only"));
        }
        meshes.iter().try_for_each(|mesh| self.require_no_other_mesh(*mesh))?;
        let mut gathered = self.replica.ledger().map(|ledger| Ledger::clone(&ledger));
        for ticket in tickets {
            if let Some((genesis, grants)) = self.present(ticket).await? {
                gathered.get_or_insert(Ledger::new(genesis, &[])?).absorb(&grants);
            }
        }
        self.enter(gathered.ok_or_else(|| Error::internal("no ticket was read"))?, false).await
    }

    pub(super) fn require_no_other_mesh(&self, mesh: MeshId) -> Result<()> {
        if self.replica.ledger().is_some_and(|ledger| ledger.roster.mesh != mesh) {
            return Err(Error::invalid("this node is in another mesh already; use another home for this one"));
        }
        Ok(())
    }

    /// The addresses are stored first: a member that knows no server would be stranded.
    async fn present(&self, ticket: Ticket) -> Result<Option<(Signed, Vec<Rc<Grant>>)>> {
        let (addresses, brought) = match ticket {
            Ticket::Invitation(ticket) if self.replica.standing(&self.peers.own).is_member() => {
                (ticket.addresses, None)
            }
            Ticket::Invitation(ticket) => (Vec::new(), Some(self.redeem(&ticket).await?)),
            Ticket::Endorsement(credentials) => (credentials.addresses.clone(), Some(credentials.verify()?)),
            Ticket::Provision(_) | Ticket::Recovery(_) => return Ok(None),
        };
        for address in addresses.iter().filter(|address| !self.peers.serving.addresses.contains(address)) {
            self.peers.add_bootstrap(address).await?;
        }
        Ok(brought)
    }

    async fn enter(&self, ledger: Ledger, may_be_a_guest: bool) -> Result<()> {
        let turn = self.signing.lock().await;
        let (Ledger { roster, acts, .. }, id) = (&ledger, self.operator_id());
        let certificate = match roster.operator(&id).map(|operator| operator.status()) {
            _ if roster.agent(&self.replica.agent()).is_some() => None,
            Some(MemberStatus::Revoked) => {
                return Err(Error::untrusted("this operator was revoked, which is for good"));
            }
            Some(_) => {
                self.require_operator_key(roster, "joining")?;
                self.require_room_for_a_device(roster)?;
                Some(self.certify_self(roster, &self.replica.identity.operator())?)
            }
            None if may_be_a_guest && roster.policy().access == Access::Open => None,
            None => {
                let (needed, missing) = (roster.policy().min_endorsements, roster.endorsements_missing(&id, acts));
                return Err(Error::untrusted(format!(
                    "this operator has {} of the {needed} endorsements that the mesh asks for, so {missing} more {} \
                     missing; get invitations or endorsements from other members, and give them too",
                    (needed as usize).saturating_sub(missing),
                    if missing == 1 { "is" } else { "are" },
                )));
            }
        };
        self.issue_in(ledger, certificate.as_slice(), Batch::default()).await?;
        drop(turn);
        self.peers.link_now().await;
        _ = self.peers.deliver_grants().await;
        match self.replica.standing(&self.peers.own) {
            Standing::Stranger => Err(self.replica.refusal_of(&self.peers.own)),
            _ => Ok(()),
        }
    }

    async fn redeem(&self, ticket: &InvitationTicket) -> Result<(Signed, Vec<Rc<Grant>>)> {
        let identity = &self.replica.identity;
        let applicant = Applicant {
            identity: identity.document(),
            agent: self.replica.agent(),
            label: identity.label(),
            serves: self.peers.serving.listens(),
            consent: Certificate::consent(ticket.mesh, ticket.device_of.unwrap_or(self.operator_id()), &identity.agent),
        };
        let proof = ticket.secret.prove(&applicant)?;
        let request = Redeem { inviter: ticket.inviter, invitation: ticket.secret.id(), applicant, proof };
        let mut addresses = self.known_addresses();
        addresses.retain(|address| !ticket.addresses.contains(address));
        addresses.extend(ticket.addresses.iter().cloned());
        let (server, address, admission) = self.call_any(&addresses, Outgoing::new(&request)?).await?;
        let (genesis, grants) = admission.verify()?;
        if genesis.hash().0 != ticket.mesh.0 {
            return Err(Code::InviteInvalid.error("the server answered for another mesh than the invitation names"));
        }
        self.peers.contacts.add_met(server, &[address], &|_| false).await?;
        Ok((genesis, grants))
    }

    pub(super) fn known_addresses(&self) -> Vec<Address> {
        self.peers.contacts.all().into_iter().flat_map(|contact| contact.addresses).collect()
    }

    /// Tries each address, until one leads to an answer. One that is busy is tried again after the others.
    pub(super) async fn call_any(
        &self,
        addresses: &[Address],
        request: Outgoing,
    ) -> Result<(PeerId, Address, Admission)> {
        let mut failure = Code::Unreachable.error("no server of the mesh is known; name one with --bootstrap");
        let mut untried = VecDeque::from_iter(addresses.iter().map(|address| (address, 1)));
        let (runtime, mut backoff) = (&self.replica.runtime, Backoff::default());
        while let Some((address, tries)) = untried.pop_front() {
            if tries > 1 {
                runtime.sleep(backoff.next(LONGEST_PAUSE, runtime)).await;
            }
            failure = match self.peers.call_as_stranger(&Contact::at(address), &request).await {
                Ok((server, admission)) => return Ok((server, address.clone(), json::parse(admission.get())?)),
                Err(error) => error,
            };
            match failure.code {
                Code::RateLimited if tries < TRIES_WHILE_BUSY => untried.push_back((address, tries + 1)),
                Code::RateLimited | Code::Unreachable | Code::Timeout => {}
                _ => break,
            }
        }
        Err(failure)
    }
}

fn mesh_of(ticket: &Ticket) -> Result<MeshId> {
    match ticket {
        Ticket::Invitation(ticket) => Ok(ticket.mesh),
        Ticket::Endorsement(Credentials { genesis, .. }) => Ok(MeshId(Signed::verify(genesis)?.hash().0)),
        Ticket::Provision(_) => Err(Code::InviteInvalid.error("a server's ticket is all that it needs; give it alone")),
        Ticket::Recovery(_) => {
            Err(Code::InviteInvalid.error("this is a recovery key; keep it secret, for `key recover`"))
        }
    }
}
