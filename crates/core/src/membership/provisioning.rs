//! A server's membership, made in advance: a new key, certified to serve and not to write, which joins with nobody online.

use super::{IDENTITY_KEY, Membership};
use crate::{
    Error, Result, if_serving,
    knowledge::Token,
    ports::Contact,
    record::{Hash, SecretKey, Signed},
    replica::{Batch, Contacts, Record, Table},
    trust::{Applicant, Certificate, Identity, Label, Provision},
};

const TICKET_CONTACTS: usize = 3;

impl Membership {
    /// The key comes from the token, so that a repeat does not use up another of the operator's agents.
    pub async fn provision(&self, label: Option<Label>, token: Token) -> Result<String> {
        let (ledger, identity) = (self.replica.require_ledger()?, &self.replica.identity);
        let agent = SecretKey::from_seed(Hash::of(&[b"nocturne-provision:", &identity.operator.seed(), &token.0.0]).0);
        let (mesh, label) = (ledger.roster.mesh, label.unwrap_or_else(|| Label::lossy("server")));
        self.require_operator_key(&ledger.roster, "provisioning")?;
        if ledger.roster.agent(&agent.public()).is_none() {
            self.require_room(&ledger.roster, true)?;
            let consent = Certificate::consent(mesh, identity.document.id(), &agent);
            let server = Applicant {
                identity: identity.document,
                agent: agent.public(),
                label: label.clone(),
                serves: true,
                consent,
            };
            self.replica.admit_own(self.certify(mesh, &server, None, self.replica.runtime.now())?).await?;
        }

        self.peers.ready().await;
        let ledger = self.replica.require_ledger()?;
        let own = self.listens().then(|| Contact::of(self.peers.own, &self.peers.serving.addresses));
        Provision {
            genesis: ledger.genesis.text().into(),
            chain: ledger.chain(&agent.public()).map(|grant| grant.text().into()).collect(),
            addresses: own
                .into_iter()
                .chain(self.peers.servers_to_name())
                .filter_map(Contact::into_websocket)
                .take(TICKET_CONTACTS)
                .collect(),
            agent,
            label,
        }
        .encode()
    }

    /// As with a restored identity, the node is spent afterwards, unless it was this server already.
    pub(super) async fn become_provisioned(&self, provision: Provision) -> Result<()> {
        if provision.agent.public() == self.replica.agent() && self.replica.ledger().is_some() {
            return Ok(());
        }
        let refusal = || Error::invalid("this ticket is for a server; give it to `nocturned --join`, or add --port");
        if_serving(self.take_on(provision)).filter(|_| self.listens()).ok_or_else(refusal)?.await
    }

    async fn take_on(&self, provision: Provision) -> Result<()> {
        let unused = || SecretKey::from_seed(self.replica.runtime.random());
        let mut batch = Batch::default();
        batch.put_json(
            Table::Meta,
            IDENTITY_KEY,
            &Identity::new(provision.agent, unused(), unused(), provision.label),
        )?;
        let mut contacts = self.peers.contacts.all();
        contacts.extend(provision.addresses.iter().map(Contact::at));
        Contacts::stage(&contacts, &mut batch)?;
        let chain = provision.chain.iter().map(|grant| Record::new(Signed::verify(grant)?)).collect();
        self.replica.replace(batch, Some(Signed::verify(&provision.genesis)?), chain).await
    }
}
