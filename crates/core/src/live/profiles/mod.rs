//! Profiles: what agents say about themselves, including the capabilities that others can call.

mod api;
mod directory;
mod own_profile;

use std::rc::Rc;

pub use api::ByName;
pub use directory::{AgentDirectory, ExchangeProfiles};
use nocturne_protocol::Result;
pub use own_profile::OwnProfile;

use crate::{
    content::Content,
    live::{capabilities::Capabilities, listeners::Listeners},
    membership::Membership,
    pubsub::PubSubClient,
    registry::{Registry, ServedBy::AnyNode, Services},
};

pub struct Profiles {
    pub own: Rc<OwnProfile>,
    pub directory: Rc<AgentDirectory>,
}

pub async fn open(
    services: &Services,
    membership: &Membership,
    pubsub: &PubSubClient,
    content: &Content,
    listeners: &Rc<Listeners>,
    capabilities: &Rc<Capabilities>,
    registry: &mut Registry,
) -> Result<Profiles> {
    let own = Rc::new(OwnProfile::load(services, pubsub, content, capabilities.clone()).await?);
    let directory =
        Rc::new(AgentDirectory::new(services, membership.names.clone(), pubsub, listeners.clone(), own.clone()));

    pubsub.subscriptions.add(directory.clone());
    api::register(&directory, &mut registry.requests);
    registry.rpcs.add(AnyNode, &directory, async |directory, from, request: ExchangeProfiles| {
        directory.on_exchange(from.peer, request).await
    });
    registry.hooks.tasks.add(own.clone().run_publishing());
    registry.hooks.before_closing.add(own.clone().withdraw_capabilities());
    Ok(Profiles { own, directory })
}
