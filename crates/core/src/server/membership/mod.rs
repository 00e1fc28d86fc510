//! The parts of membership that a browser cannot have: giving out the ledger, confirming keys over HTTP, and becoming a
//! provisioned server.

mod endpoint_client;
mod identity_installer;
mod ledger_server;

use std::rc::Rc;

use endpoint_client::EndpointClient;
use identity_installer::IdentityInstaller;
use ledger_server::on_fetch_ledger;

use crate::{
    membership::{CurrentKey, FetchLedger, Membership, require_current_key},
    registry::{Registry, ServedBy, Services},
};

pub fn open(services: &Rc<Services>, membership: &Membership, registry: &mut Registry) {
    registry.rpcs.add(ServedBy::AnyNode, services, async |services, from, request: FetchLedger| {
        on_fetch_ledger(services, from.peer, request).await
    });
    registry.rpcs.add(ServedBy::Holder, &services.trust, async |trust, _, CurrentKey { operator }| {
        Ok(require_current_key(trust, operator).ok())
    });
    membership.admin.key_resolver.set_endpoints(Box::new(EndpointClient::new(services)));
    if services.links.serving.listens() {
        membership.joiner.set_provision_adopter(Box::new(IdentityInstaller::new(services)));
    }
}
