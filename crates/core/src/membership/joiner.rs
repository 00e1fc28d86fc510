//! Brings this node into a mesh: a new one that it founds, or an existing one that its tickets admit it to.
//!
//! The ledger is stored only once it makes this node a member, or a guest of an open mesh.

use std::{cell::OnceCell, rc::Rc};

use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Address, Standing},
    record::{MeshId, Signed},
    trust::{Access, Genesis, Grant, IdentityDocument, MemberStatus, Policy, ProvisionTicket, Ticket},
};

use super::{certifier::Certifier, ledger_fetcher, signer::OperatorSigner};
use crate::{
    registry::Services,
    replica::{Batch, Ledger},
};

/// Replaces this node's identity by the server's identity in a ticket from `provision`. Only a server can do that.
pub trait ProvisionAdopter {
    fn adopt(&self, ticket: ProvisionTicket) -> LocalBoxFuture<'_, Result<()>>;
}

pub struct Joiner {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
    certifier: Rc<Certifier>,
    provision_adopter: OnceCell<Box<dyn ProvisionAdopter>>,
}

impl Joiner {
    pub fn new(services: &Rc<Services>, signer: &Rc<OperatorSigner>, certifier: &Rc<Certifier>) -> Self {
        Self {
            services: services.clone(),
            signer: signer.clone(),
            certifier: certifier.clone(),
            provision_adopter: OnceCell::new(),
        }
    }

    pub fn set_provision_adopter(&self, adopter: Box<dyn ProvisionAdopter>) {
        _ = self.provision_adopter.set(adopter);
    }

    /// Starts a mesh. Its founders are this node's operator, and those with the given operator keys.
    pub async fn found(&self, preset: Option<&str>, settings: &[String], other_founders: &[String]) -> Result<()> {
        let _guard = self.signer.lock().await;
        let keys = self.signer.operator_keys();
        let mut founders = vec![keys.document];
        for text in other_founders {
            let founder = parse_operator_key(text)?;
            if !founders.contains(&founder) {
                founders.push(founder);
            }
        }
        limits::check_items("the list of founders", &founders, limits::FOUNDERS)?;
        let policy = Policy::for_founding(preset, settings, founders.len())?;
        let genesis = Genesis { founders, policy, published: self.signer.now() };
        let ledger = Ledger::new(Signed::statement(&genesis, &keys.key)?, &[])?;
        let certificate = self.certifier.certify_self(&ledger.roster, &keys)?;
        self.signer.issue_with_ledger(ledger, &[certificate], Batch::default()).await?;
        self.services.connectivity.dial_now().await;
        Ok(())
    }

    /// Joins with invitations and endorsements, with a provisioned server's ticket, or by the address of a server.
    ///
    /// A node that is a member already only learns the addresses, and its invitations stay unused.
    pub async fn join(&self, text: &str) -> Result<()> {
        if Ticket::is_address(text) {
            return self.join_at(text.trim().parse()?).await;
        }
        let mut tickets = Ticket::parse_all(text)?;
        match tickets.pop() {
            Some(Ticket::Provision(ticket)) if tickets.is_empty() => return self.become_provisioned(ticket).await,
            Some(ticket) => tickets.push(ticket),
            None => {}
        }
        let meshes: Vec<MeshId> = tickets.iter().map(mesh_of).collect::<Result<_>>()?;
        if let Some(mesh) = meshes.first() {
            if meshes.iter().any(|other| other != mesh) {
                return Err(Code::InviteInvalid.error("these are from different meshes; give those of one mesh only"));
            }
            ledger_fetcher::require_no_other_mesh(&self.services, *mesh)?;
        }
        let mut ledger = self.services.trust.ledger().map(|ledger| Ledger::clone(&ledger));
        for ticket in tickets {
            if let Some((genesis, grants)) = self.use_ticket(ticket).await? {
                ledger.get_or_insert(Ledger::new(genesis, &[])?).add_grants(&grants);
            }
        }
        self.enter(ledger.ok_or_else(|| Error::internal("no ticket was read"))?, false).await
    }

    async fn join_at(&self, server: Address) -> Result<()> {
        let key = self.signer.operator_keys().key;
        let ledger = ledger_fetcher::fetch_ledger(&self.services, &[server], self.signer.operator_id(), &key).await?;
        self.enter(ledger, true).await
    }

    /// Makes this node the ticket's server, unless it is that already. Its host must then open the node again.
    async fn become_provisioned(&self, ticket: ProvisionTicket) -> Result<()> {
        if ticket.agent.public() == self.signer.agent() && self.services.trust.ledger().is_some() {
            return Ok(());
        }
        match self.provision_adopter.get() {
            Some(adopter) => adopter.adopt(ticket).await,
            None => Err(Error::invalid("this ticket is for a server; give it to `nocturned --join`, or add --port")),
        }
    }

    /// Returns the genesis and the grants that a ticket brings, if any. It stores the ticket's addresses, because a
    /// member that knew no server could never connect.
    async fn use_ticket(&self, ticket: Ticket) -> Result<Option<(Signed, Vec<Rc<Grant>>)>> {
        match ticket {
            Ticket::Invitation(ticket) if self.services.trust.standing(&self.services.links.own).is_member() => {
                self.add_servers(&ticket.addresses).await?;
                Ok(None)
            }
            Ticket::Invitation(ticket) => Ok(Some(ledger_fetcher::redeem(&self.services, &ticket).await?)),
            Ticket::Endorsement(proof) => {
                let genesis_and_grants = proof.verify()?;
                self.add_servers(&proof.addresses).await?;
                Ok(Some(genesis_and_grants))
            }
            Ticket::Provision(_) | Ticket::Recovery(_) => Ok(None),
        }
    }

    async fn add_servers(&self, addresses: &[Address]) -> Result<()> {
        for address in addresses {
            if !self.services.links.serving.addresses.contains(address) {
                self.services.connectivity.add_bootstrap(address).await?;
            }
        }
        Ok(())
    }

    /// Stores the ledger with a certificate for this node, and connects to the mesh.
    async fn enter(&self, ledger: Ledger, may_be_guest: bool) -> Result<()> {
        let guard = self.signer.lock().await;
        let certificate = self.missing_certificate(&ledger, may_be_guest)?;
        self.signer.issue_with_ledger(ledger, certificate.as_slice(), Batch::default()).await?;
        drop(guard);
        self.services.connectivity.dial_now().await;
        _ = self.signer.deliver().await;
        if self.services.trust.standing(&self.services.links.own) == Standing::Stranger {
            return Err(self.services.trust.refusal_of(&self.services.links.own));
        }
        Ok(())
    }

    /// Signs this node's certificate, unless it has one or is a guest. Fails if the ledger does not admit its operator.
    fn missing_certificate(&self, ledger: &Ledger, may_be_guest: bool) -> Result<Option<Rc<Grant>>> {
        let roster = &ledger.roster;
        if roster.active_agent(&self.signer.agent()).is_some() {
            return Ok(None);
        }
        let id = self.signer.operator_id();
        match roster.operator(&id).map(|operator| operator.status()) {
            Some(MemberStatus::Revoked) => Err(Error::untrusted("this operator was revoked, which is for good")),
            Some(_) => {
                self.signer.require_operator_key(roster, "joining")?;
                self.signer.require_room_for_a_device(roster)?;
                Ok(Some(self.certifier.certify_self(roster, &self.signer.operator_keys())?))
            }
            None if may_be_guest && roster.policy().access == Access::Open => Ok(None),
            None => {
                let needed = roster.policy().min_endorsements as usize;
                let missing = roster.endorsements_missing(&id, &ledger.grant_set);
                Err(Error::untrusted(format!(
                    "this operator has {} of the {needed} endorsements that the mesh asks for, so {missing} more {} \
                     missing; get invitations or endorsements from other members, and give them too",
                    needed.saturating_sub(missing),
                    if missing == 1 { "is" } else { "are" },
                )))
            }
        }
    }
}

fn parse_operator_key(text: &str) -> Result<IdentityDocument> {
    IdentityDocument::from_text(text).ok_or_else(|| {
        Error::invalid("an operator key is 128 hex digits; its owner gets it from `nocturne-mesh setup` or `status`")
    })
}

/// Returns the mesh of an invitation or an endorsement, and fails for any other ticket.
fn mesh_of(ticket: &Ticket) -> Result<MeshId> {
    match ticket {
        Ticket::Invitation(ticket) => Ok(ticket.mesh),
        Ticket::Endorsement(proof) => Ok(MeshId(Signed::verify(&proof.genesis)?.hash().0)),
        Ticket::Provision(_) => Err(Code::InviteInvalid.error("a server's ticket is all that it needs; give it alone")),
        Ticket::Recovery(_) => {
            Err(Code::InviteInvalid.error("this is a recovery key; keep it secret, for `key recover`"))
        }
    }
}
