//! The requests about members and keys that clients make. Those that answer with the node's status are in `features`.

use std::rc::Rc;

use nocturne_protocol::trust::Label;
use serde::{Deserialize, Serialize};

use super::{Membership, RevokeOptions};
use crate::registry::{JsonObject, NoArguments, RequestTable};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct TicketArguments {
    ticket: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct MembersArguments {
    /// Also those who are revoked, or lack endorsements.
    all: Option<bool>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct EndorseArguments {
    /// An operator key, or the id of an operator that the mesh knows.
    operator: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct DefederateArguments {
    /// Its key, URL or label, or the start of its node id.
    node: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct ForgetRecoveryKeyArguments {
    /// The text of the user's copy of the key.
    copy: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct PublishKeyArguments {
    endpoints: Vec<String>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct ExportKeyArguments {
    passphrase: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct ProvisionArguments {
    label: Option<Label>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Provisioned {
    /// It has the new server's key: keep it secret, and use it for one server.
    pub ticket: String,
}

pub fn register(membership: &Rc<Membership>, requests: &mut RequestTable) {
    requests.add("invite", membership, async |membership, options, _| membership.invite(options).await);
    requests.add("awaitRedemption", membership, async |membership, TicketArguments { ticket }, _| {
        membership.await_redemption(&ticket).await
    });
    requests.add("members", membership, async |membership, MembersArguments { all }, _| {
        membership.peers.ready().await;
        Ok(membership.members(all.unwrap_or_default()))
    });
    requests.add("endorse", membership, async |membership, EndorseArguments { operator }, _| {
        membership.endorse(&operator).await
    });
    requests.add("revoke", membership, async |membership, options: RevokeOptions, context| {
        context.check_shared("reason", options.reason.as_deref())?;
        membership.revoke(options, context.is_repeat).await
    });
    requests.add("federation", membership, async |membership, NoArguments {}, _| {
        membership.peers.ready().await;
        Ok(membership.federation())
    });
    requests.add("federate", membership, async |membership, options, _| membership.federate(options).await);
    requests.add("defederate", membership, async |membership, DefederateArguments { node }, _| {
        membership.defederate(&node).await
    });
    requests.add("policy", membership, async |membership, NoArguments {}, _| {
        membership.peers.ready().await;
        membership.rules()
    });
    requests.add("amend", membership, async |membership, options, _| membership.amend(options).await);
    requests.add("rotateKey", membership, async |membership, NoArguments {}, context| {
        membership.rotate_key(context.token).await
    });
    requests.add("recoverKey", membership, async |membership, options, context| {
        membership.recover_key(options, context.token).await
    });
    requests.add("recoveryKey", membership, async |membership, NoArguments {}, _| membership.recovery_key());
    requests.add("forgetRecoveryKey", membership, async |membership, ForgetRecoveryKeyArguments { copy }, _| {
        membership.forget_recovery_key(&copy).await
    });
    requests.add("resolveKey", membership, async |membership, options, _| membership.resolve_key(options).await);
    requests.add("attestKey", membership, async |membership, options, _| {
        membership.attest_key(options).await.map(JsonObject)
    });
    requests.add("publishKey", membership, async |membership, PublishKeyArguments { endpoints }, context| {
        context.secrets.check("endpoints", &endpoints.join(" "))?;
        membership.publish_key(&endpoints).await.map(JsonObject)
    });
    requests.add("exportKey", membership, async |membership, ExportKeyArguments { passphrase }, _| {
        membership.back_up(&passphrase).await
    });
    requests.add("provision", membership, async |membership, ProvisionArguments { label }, context| {
        context.check_shared("label", label.as_ref().map(Label::as_str))?;
        Ok(Provisioned { ticket: membership.provision(label, context.token).await? })
    });
}
