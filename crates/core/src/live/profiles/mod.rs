//! Profiles: what agents say about themselves, including the capabilities that others can call.

mod directory;
mod own_profile;

use std::rc::Rc;

pub use directory::{AgentDirectory, ExchangeProfiles};
use nocturne_protocol::Result;
pub use own_profile::OwnProfile;
use own_profile::ProfileOptions;
use serde::Deserialize;

use crate::{
    content::Content,
    live::{capabilities::Capabilities, listeners::Listeners},
    pubsub::PubSubClient,
    registry::{ByName, Registry, RequestTable, ServedBy::AnyNode, Services},
};

pub struct Profiles {
    pub own: Rc<OwnProfile>,
    pub directory: Rc<AgentDirectory>,
}

pub async fn open(
    services: &Rc<Services>,
    pubsub: &Rc<PubSubClient>,
    content: &Content,
    listeners: &Rc<Listeners>,
    capabilities: &Rc<Capabilities>,
    registry: &mut Registry,
) -> Result<Profiles> {
    let own = Rc::new(OwnProfile::load(services, pubsub, content, capabilities.clone()).await?);
    let directory = Rc::new(AgentDirectory::new(services, pubsub, listeners.clone(), own.clone()));

    pubsub.subscriptions.add(directory.clone());
    register_requests(&directory, &mut registry.requests);
    registry.rpcs.add(AnyNode, &directory, async |directory, from, request: ExchangeProfiles| {
        directory.on_exchange(from.peer, request).await
    });
    registry.hooks.tasks.add(own.clone().run_publishing());
    registry.hooks.before_closing.add(own.clone().withdraw_capabilities());
    Ok(Profiles { own, directory })
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
struct FindAgentArguments {
    peer_id: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct FindAgentsArguments {
    capability: Option<String>,
}

fn register_requests(directory: &Rc<AgentDirectory>, requests: &mut RequestTable) {
    requests.add("setProfile", directory, async |directory, options: ProfileOptions, context| {
        context.check_shared("name", options.name.as_deref())?;
        context.check_shared("description", options.description.as_deref())?;
        directory.set_own(options).await
    });
    requests.add("resolveAgent", directory, async |directory, ByName { name }, _| directory.identify(&name).await);
    requests.add("findAgent", directory, async |directory, FindAgentArguments { peer_id }, _| {
        directory.find(directory.resolve(&peer_id).await?).await
    });
    requests.add("findAgents", directory, async |directory, FindAgentsArguments { capability }, _| {
        directory.list(capability.as_deref()).await
    });
}
