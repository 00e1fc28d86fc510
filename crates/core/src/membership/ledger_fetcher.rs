//! Gets grants from a mesh's servers before this node is a member, and so before it can link to any of them.

use std::{collections::VecDeque, rc::Rc, slice, time::Duration};

use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Address, Backoff, Contact, PeerId, Runtime},
    record::{MeshId, OperatorId, SecretKey, Signed, json},
    trust::{Applicant, Certificate, Grant, Identity, InvitationTicket},
};

use super::messages::{FetchLedger, LedgerPage, Redeem};
use crate::{
    peers::{Contacts, Links, OutgoingRequest, RpcClient},
    registry::Services,
    replica::{Ledger, TrustState},
};

const MAX_TRIES_WHILE_BUSY: usize = 5;
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(2);

pub struct LedgerFetcher {
    runtime: Runtime,
    identity: Rc<Identity>,
    trust: Rc<TrustState>,
    links: Rc<Links>,
    contacts: Rc<Contacts>,
    rpc: Rc<RpcClient>,
}

/// A reply, with the server that gave it and the address at which that was reached.
struct ServerReply {
    server: PeerId,
    address: Address,
    page: LedgerPage,
}

impl LedgerFetcher {
    pub fn new(services: &Services) -> Self {
        Self {
            runtime: services.runtime.clone(),
            identity: services.identity.clone(),
            trust: services.trust.clone(),
            links: services.links.clone(),
            contacts: services.contacts.clone(),
            rpc: services.rpc.clone(),
        }
    }

    /// Uses an invitation, and returns the genesis and the grants that it brings.
    pub async fn redeem(&self, ticket: &InvitationTicket) -> Result<(Signed, Vec<Rc<Grant>>)> {
        let operator = ticket.device_of.unwrap_or(self.identity.document().id());
        let applicant = Applicant {
            identity: self.identity.document(),
            agent: self.identity.agent.public(),
            label: self.identity.label(),
            serves: self.links.serving.listens(),
            consent: Certificate::consent(ticket.mesh, operator, &self.identity.agent),
        };
        let proof = ticket.secret.prove(&applicant)?;
        let request = Redeem { inviter: ticket.inviter, invitation: ticket.secret.id(), applicant, proof };
        let mut addresses = self.known_addresses();
        addresses.retain(|address| !ticket.addresses.contains(address));
        addresses.extend(ticket.addresses.iter().cloned());

        let reply = self.call_any(&addresses, OutgoingRequest::new(&request)?).await?;
        let (genesis, grants) = reply.page.verify()?;
        if genesis.hash().0 != ticket.mesh.0 {
            return Err(Code::InviteInvalid.error("the server answered for another mesh than the invitation names"));
        }
        self.remember_server(reply).await?;
        Ok((genesis, grants))
    }

    /// Returns the whole ledger of the first server that answers, merged with this node's own. `key` is one of the
    /// operator's keys.
    pub async fn fetch_ledger(&self, addresses: &[Address], operator: OperatorId, key: &SecretKey) -> Result<Ledger> {
        let signature = key.sign(FetchLedger::signed_text(self.links.own).as_bytes());
        let request_from = |from| OutgoingRequest::new(&FetchLedger { operator, key: key.public(), signature, from });
        let first = self.call_any(addresses, request_from(0)?).await?;
        let (genesis, mut grants) = first.page.verify()?;
        let mut ledger = Ledger::new(genesis, &[])?;
        self.require_no_other_mesh(ledger.roster.mesh)?;

        let mut has_more = !grants.is_empty();
        while has_more && grants.len() < 2 * limits::GRANTS {
            let reply = self.call_any(slice::from_ref(&first.address), request_from(grants.len())?).await?;
            let (_, next_grants) = reply.page.verify()?;
            has_more = !next_grants.is_empty();
            grants.extend(next_grants);
        }
        if let Some(own) = self.trust.ledger() {
            grants.extend(own.grants().cloned());
        }
        ledger.add_grants(&grants);
        self.remember_server(first).await?;
        Ok(ledger)
    }

    pub fn require_no_other_mesh(&self, mesh: MeshId) -> Result<()> {
        if self.trust.ledger().is_some_and(|ledger| ledger.roster.mesh != mesh) {
            return Err(Error::invalid("this node is in another mesh already; use another home for this one"));
        }
        Ok(())
    }

    pub fn known_addresses(&self) -> Vec<Address> {
        self.contacts.all().into_iter().flat_map(|contact| contact.addresses).collect()
    }

    async fn remember_server(&self, reply: ServerReply) -> Result<()> {
        self.contacts.add_server(reply.server, &[reply.address]).await
    }

    /// Tries each address until a server answers or refuses. A busy server is tried again after the others.
    async fn call_any(&self, addresses: &[Address], request: OutgoingRequest) -> Result<ServerReply> {
        let mut failure = Code::Unreachable.error("no server of the mesh is known; name one with --bootstrap");
        let mut queue: VecDeque<_> = addresses.iter().map(|address| (address, 1)).collect();
        let mut backoff = Backoff::default();
        while let Some((address, tries)) = queue.pop_front() {
            if tries > 1 {
                self.runtime.sleep(backoff.next(MAX_RETRY_PAUSE, &self.runtime)).await;
            }
            failure = match self.rpc.call_as_stranger(&Contact::at(address), &request).await {
                Ok((server, page)) => {
                    return Ok(ServerReply { server, address: address.clone(), page: json::parse(page.get())? });
                }
                Err(error) => error,
            };
            match failure.code {
                Code::RateLimited if tries < MAX_TRIES_WHILE_BUSY => queue.push_back((address, tries + 1)),
                Code::RateLimited | Code::Unreachable | Code::Timeout => {}
                _ => break,
            }
        }
        Err(failure)
    }
}
