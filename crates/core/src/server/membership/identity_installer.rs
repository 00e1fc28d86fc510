//! Turns a blank node into the server that a ticket from `provision` describes.

use std::rc::Rc;

use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Result,
    ports::Contact,
    record::SecretKey,
    trust::{Identity, ProvisionTicket},
};

use crate::{
    membership::{IDENTITY_KEY, ProvisionAdopter},
    peers::Contacts,
    registry::Services,
    replica::{Batch, Ledger, Table},
};

pub struct IdentityInstaller {
    services: Rc<Services>,
}

impl IdentityInstaller {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone() }
    }
}

impl ProvisionAdopter for IdentityInstaller {
    fn adopt(&self, ticket: ProvisionTicket) -> LocalBoxFuture<'_, Result<()>> {
        Box::pin(async move {
            // The server is an agent of the operator who provisioned it, so its own operator keys are never used.
            let unused_key = || SecretKey::from_seed(self.services.runtime.random());
            let identity = Identity::new(ticket.agent, unused_key(), unused_key(), ticket.label);
            let mut batch = Batch::default();
            batch.put_json(Table::Meta, IDENTITY_KEY, &identity)?;
            let mut contacts = self.services.contacts.all();
            contacts.extend(ticket.proof.addresses.iter().map(Contact::at));
            Contacts::stage(&contacts, &mut batch)?;
            let (genesis, grants) = ticket.proof.verify()?;
            self.services.replica.replace_identity(batch, Some(Ledger::new(genesis, &grants)?)).await
        })
    }
}
