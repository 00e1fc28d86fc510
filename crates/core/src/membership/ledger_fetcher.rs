//! Gets grants from a mesh's servers before this node is a member, and so before it can link to any of them.

use std::{collections::VecDeque, rc::Rc, slice, time::Duration};

use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Address, Backoff, Contact, PeerId},
    record::{MeshId, OperatorId, SecretKey, Signed, json},
    trust::{Applicant, Certificate, Grant, InvitationTicket},
};

use super::messages::{FetchLedger, LedgerPage, Redeem};
use crate::{peers::OutgoingRequest, registry::Services, replica::Ledger};

const MAX_TRIES_WHILE_BUSY: usize = 5;
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(2);

/// A reply, with the server that gave it and the address at which that was reached.
struct ServerReply {
    server: PeerId,
    address: Address,
    page: LedgerPage,
}

/// Uses an invitation, and returns the genesis and the grants that it brings.
pub async fn redeem(services: &Services, ticket: &InvitationTicket) -> Result<(Signed, Vec<Rc<Grant>>)> {
    let operator = ticket.device_of.unwrap_or(services.identity.document().id());
    let applicant = Applicant {
        identity: services.identity.document(),
        agent: services.identity.agent.public(),
        label: services.identity.label(),
        serves: services.links.serving.listens(),
        consent: Certificate::consent(ticket.mesh, operator, &services.identity.agent),
    };
    let proof = ticket.secret.prove(&applicant)?;
    let request = Redeem { inviter: ticket.inviter, invitation: ticket.secret.id(), applicant, proof };
    let mut addresses = known_addresses(services);
    addresses.retain(|address| !ticket.addresses.contains(address));
    addresses.extend(ticket.addresses.iter().cloned());

    let reply = call_any(services, &addresses, OutgoingRequest::new(&request)?).await?;
    let (genesis, grants) = reply.page.verify()?;
    if genesis.hash().0 != ticket.mesh.0 {
        return Err(Code::InviteInvalid.error("the server answered for another mesh than the invitation names"));
    }
    remember_server(services, reply).await?;
    Ok((genesis, grants))
}

/// Returns the whole ledger of the first server that answers, merged with this node's own. `key` is one of the
/// operator's keys.
pub async fn fetch_ledger(
    services: &Services,
    addresses: &[Address],
    operator: OperatorId,
    key: &SecretKey,
) -> Result<Ledger> {
    let signature = key.sign(FetchLedger::signed_text(services.links.own).as_bytes());
    let request_from = |from| OutgoingRequest::new(&FetchLedger { operator, key: key.public(), signature, from });
    let first = call_any(services, addresses, request_from(0)?).await?;
    let (genesis, mut grants) = first.page.verify()?;
    let mut ledger = Ledger::new(genesis, &[])?;
    require_no_other_mesh(services, ledger.roster.mesh)?;

    let mut has_more = !grants.is_empty();
    while has_more && grants.len() < 2 * limits::GRANTS {
        let reply = call_any(services, slice::from_ref(&first.address), request_from(grants.len())?).await?;
        let (_, next_grants) = reply.page.verify()?;
        has_more = !next_grants.is_empty();
        grants.extend(next_grants);
    }
    if let Some(own) = services.trust.ledger() {
        grants.extend(own.grants().cloned());
    }
    ledger.add_grants(&grants);
    remember_server(services, first).await?;
    Ok(ledger)
}

pub fn require_no_other_mesh(services: &Services, mesh: MeshId) -> Result<()> {
    if services.trust.ledger().is_some_and(|ledger| ledger.roster.mesh != mesh) {
        return Err(Error::invalid("this node is in another mesh already; use another home for this one"));
    }
    Ok(())
}

pub fn known_addresses(services: &Services) -> Vec<Address> {
    services.contacts.all().into_iter().flat_map(|contact| contact.addresses).collect()
}

async fn remember_server(services: &Services, reply: ServerReply) -> Result<()> {
    services.contacts.add_server(reply.server, &[reply.address]).await
}

/// Tries each address until a server answers or refuses. A busy server is tried again after the others.
async fn call_any(services: &Services, addresses: &[Address], request: OutgoingRequest) -> Result<ServerReply> {
    let mut failure = Code::Unreachable.error("no server of the mesh is known; name one with --bootstrap");
    let mut queue: VecDeque<_> = addresses.iter().map(|address| (address, 1)).collect();
    let mut backoff = Backoff::default();
    while let Some((address, tries)) = queue.pop_front() {
        if tries > 1 {
            services.runtime.sleep(backoff.next(MAX_RETRY_PAUSE, &services.runtime)).await;
        }
        failure = match services.rpc.call_as_stranger(&Contact::at(address), &request).await {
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
