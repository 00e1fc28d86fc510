//! The requests about profiles that clients make.

use std::rc::Rc;

use serde::Deserialize;

use super::{directory::AgentDirectory, own_profile::ProfileOptions};
use crate::registry::RequestTable;

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ByName {
    pub name: String,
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

pub fn register(directory: &Rc<AgentDirectory>, requests: &mut RequestTable) {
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
