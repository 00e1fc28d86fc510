//! Setting a node up: its label and servers, founding or joining a mesh, and restoring an identity.

use std::{future, rc::Rc};

use nocturne_protocol::{Result, ports::Address, record::SecretKey, trust::Label};
use serde::{Deserialize, Serialize};

use super::{Features, Status, status};
use crate::{
    membership,
    registry::{RequestContext, RequestTable},
};

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct ConfigureArguments {
    pub label: Option<Label>,
    /// Addresses of servers, which the node remembers.
    pub bootstrap: Option<Vec<Address>>,
    /// The contents of a key file, which must be this agent's.
    pub key_file: Option<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct InitArguments {
    pub preset: Option<String>,
    /// Settings of the policy, each as `name=value`.
    pub set: Option<Vec<String>>,
    /// The operator keys of the other founders.
    pub founders: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct JoinArguments {
    /// Invitations and endorsements, or the address of a server.
    pub ticket: String,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ImportKeyArguments {
    pub backup: String,
    pub passphrase: String,
}

pub fn register(features: &Rc<Features>, requests: &mut RequestTable) {
    requests.add("configure", features, configure);
    requests.add("init", features, init);
    requests.add("join", features, async |features, JoinArguments { ticket }, _| {
        features.membership.joiner.join(&ticket).await?;
        Ok(status_unless_replaced(features).await)
    });
    requests.add("importKey", features, async |features, ImportKeyArguments { backup, passphrase }, _| {
        features.membership.admin.backup.restore(&backup, &passphrase).await?;
        Ok(status_unless_replaced(features).await)
    });
}

async fn configure(features: &Rc<Features>, arguments: ConfigureArguments, context: &RequestContext) -> Result<()> {
    context.check_shared("label", arguments.label.as_ref().map(Label::as_str))?;
    let key = arguments.key_file.as_deref().map(SecretKey::from_file).transpose()?;
    membership::check_key(&features.services.identity, key)?;
    if let Some(label) = arguments.label {
        features.membership.certifier.relabel(label).await?;
    }
    for address in &arguments.bootstrap.unwrap_or_default() {
        features.services.connectivity.add_bootstrap(address).await?;
    }
    Ok(())
}

async fn init(features: &Rc<Features>, arguments: InitArguments, context: &RequestContext) -> Result<Status> {
    let was_founded_by_first_try = context.is_repeat && features.services.trust.ledger().is_some();
    if !was_founded_by_first_try {
        let settings = arguments.set.unwrap_or_default();
        let founders = arguments.founders.unwrap_or_default();
        features.membership.joiner.found(arguments.preset.as_deref(), &settings, &founders).await?;
    }
    Ok(status(features))
}

/// A node whose identity has been replaced never answers. Its host closes it, and the client repeats the request to the
/// next node, which has the new identity.
async fn status_unless_replaced(features: &Features) -> Status {
    if features.services.storage.is_sealed() {
        future::pending::<()>().await;
    }
    features.services.connectivity.ready().await;
    status(features)
}
