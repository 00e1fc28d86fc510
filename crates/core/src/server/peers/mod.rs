//! What a node does for its peers' links only in a build that can serve: it reads `bootstrap.json`, tells revoked nodes
//! so, gives out addresses and estimates, and gossips about grants.

mod bootstrap_file;
mod grant_gossip;
mod revoked;

use std::rc::Rc;

pub use bootstrap_file::read_bootstrap_file;
pub(super) use grant_gossip::GrantGossip;
use nocturne_protocol::{Result, limits, ports::Contact};

use crate::{
    peers::{Contacts, CountOnline, Locate},
    registry::{Registry, ServedBy::Server, Services},
};

pub(super) async fn open(
    services: &Rc<Services>,
    bootstrap_file: Option<&[u8]>,
    registry: &mut Registry,
) -> Result<Rc<GrantGossip>> {
    if let Some(file) = bootstrap_file {
        // Each address goes to the front of the contacts, so this keeps the file's order.
        for address in read_bootstrap_file(file)?.iter().rev() {
            services.contacts.add_address(address).await?;
        }
    }
    services.handshaker.set_stranger_handler(revoked::handler(services));
    let gossip = Rc::new(GrantGossip::new(services));
    if !services.links.serving.listens() {
        return Ok(gossip);
    }

    // `GrantGossip` holds `GrantSync`, so a strong reference here would keep both alive for ever.
    let announcer = Rc::downgrade(&gossip);
    services.grant_sync.set_announcer(Box::new(move |first_new| {
        let announcer = announcer.upgrade();
        Box::pin(async move {
            if let Some(announcer) = announcer {
                announcer.announce(first_new).await;
            }
        })
    }));
    registry.rpcs.add(Server, &services.contacts, async |contacts, _, request: Locate| on_locate(contacts, request));
    registry.rpcs.add(Server, &services.links, async |links, _, _: CountOnline| Ok(links.estimate_online()));
    registry.hooks.tasks.add(gossip.clone().run_ledger_comparisons());
    Ok(gossip)
}

fn on_locate(contacts: &Contacts, request: Locate) -> Result<Vec<Contact>> {
    limits::check_items("the list of servers", &request.servers, Locate::MAX_SERVERS)?;
    let known = request.servers.iter().filter_map(|server| contacts.get(server));
    Ok(known.filter(|contact| contacts.is_linked(contact)).collect())
}
