//! A server's membership, made in advance: a new key, certified to serve and not to write, which joins with nobody online.

use nocturne_protocol::{
    Error, Result,
    ports::Contact,
    record::{Hash, SecretKey},
    trust::{Applicant, Certificate, Identity, Label, Provision, Ticket},
};

use super::{IDENTITY_KEY, Membership, certifying::certify};
use crate::{
    if_serving,
    knowledge::Token,
    peers::Contacts,
    replica::{Batch, Ledger, Table},
};

impl Membership {
    /// The key comes from the token, so that a repeat does not use up another of the operator's agents.
    pub async fn provision(&self, label: Option<Label>, token: Token) -> Result<String> {
        let ((turn, ledger), keys) = (self.begin().await?, self.replica.identity.operator().clone());
        let agent = SecretKey::from_seed(Hash::of(&[b"nocturne-provision:", &keys.key.seed(), &token.0.0]).0);
        let (mesh, label) = (ledger.roster.mesh, label.unwrap_or_else(|| Label::lossy("server")));
        self.require_operator_key(&ledger.roster, "provisioning")?;
        if ledger.roster.agent(&agent.public()).is_none() {
            self.require_room_for_a_device(&ledger.roster)?;
            let (identity, consent) = (keys.document, Certificate::consent(mesh, keys.document.id(), &agent));
            let server = Applicant { identity, agent: agent.public(), label: label.clone(), serves: true, consent };
            drop(ledger);
            self.issue(&[certify(mesh, &keys, &server, None, self.replica.runtime.now())?], Batch::default()).await?;
        }
        drop(turn);
        let ledger = self.replica.require_ledger()?;
        let credentials = self.credentials(&ledger, ledger.roster.chain(&agent.public(), &ledger.acts));
        Ticket::Provision(Provision { agent, label, credentials }).encode()
    }

    /// As with a restored identity, the node is spent afterwards, unless it was this server already.
    pub(super) async fn become_provisioned(&self, provision: Provision) -> Result<()> {
        if provision.agent.public() == self.replica.agent() && self.replica.ledger().is_some() {
            return Ok(());
        }
        let refusal = || Error::invalid("this ticket is for a server; give it to `nocturned --join`, or add --port");
        if_serving(self.take_on(provision)).filter(|_| self.peers.serving.listens()).ok_or_else(refusal)?.await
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
        contacts.extend(provision.credentials.addresses.iter().map(Contact::at));
        Contacts::stage(&contacts, &mut batch)?;
        let (genesis, chain) = provision.credentials.verify()?;
        self.replica.replace(batch, Some(Ledger::new(genesis, &chain)?)).await
    }
}
