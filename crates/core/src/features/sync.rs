//! Keeping a client and its servers in step: following domains, and waiting until all that was written has been sent.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{Code, Result, record::Domain};
use serde::{Deserialize, Serialize};

use super::Features;
use crate::registry::Registry;

const DEFAULT_FLUSH_TIMEOUT_MS: u32 = 30_000;
/// Pinned content gets this long even when the records have used up the timeout.
const MIN_CONTENT_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
struct FollowArguments {
    /// With no domain, everything.
    domain: Option<Domain>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct Following {
    /// False if no server was in reach. The copy is then made when one is.
    synced: bool,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
struct FlushArguments {
    timeout_ms: Option<u32>,
}

pub async fn register(features: &Rc<Features>, registry: &mut Registry) -> Result<()> {
    let requests = &mut registry.requests;
    requests.add("follow", features, async |features, FollowArguments { domain }, _| follow(features, domain).await);
    requests.add("unfollow", features, async |features, FollowArguments { domain }, _| {
        features.services.follower.set_following(domain, false).await
    });
    requests.add("flush", features, async |features, FlushArguments { timeout_ms }, _| {
        flush(features, Duration::from_millis(timeout_ms.unwrap_or(DEFAULT_FLUSH_TIMEOUT_MS).into())).await
    });
    registry.hooks.recovery.add(restore_pinned_content(features.clone()));
    if !features.services.follower.followed().await?.is_empty() {
        let feed = features.knowledge.feed.clone();
        registry.hooks.tasks.add(async move { feed.start() });
    }
    Ok(())
}

async fn follow(features: &Features, domain: Option<Domain>) -> Result<Following> {
    features.services.follower.set_following(domain.clone(), true).await?;
    features.knowledge.feed.start();
    Ok(Following { synced: features.services.follower.sync(domain).await? })
}

async fn flush(features: &Features, timeout: Duration) -> Result<()> {
    let runtime = &features.services.runtime;
    let deadline = runtime.now().plus(timeout);
    features.services.restorer.flush(timeout).await?;
    features.services.replicator.flush(runtime.now().until(deadline)).await?;
    let time_left = runtime.now().until(deadline).max(MIN_CONTENT_TIMEOUT);
    match runtime.timeout(time_left, send_pinned_content(features)).await {
        Some(outcome) => outcome,
        None => Err(Code::Timeout.error("the servers are still fetching stored content; it is kept here meanwhile")),
    }
}

/// A server that has just been given its lost pins again lacks their content too.
async fn restore_pinned_content(features: Rc<Features>) {
    if features.services.restorer.has_restored_pins()
        && let Err(error) = send_pinned_content(&features).await
    {
        tracing::debug!("could not give the servers pinned content again: {error}");
    }
}

async fn send_pinned_content(features: &Features) -> Result<()> {
    let replicator = features.content.replicator.clone();
    features.services.runtime.detach(async move { replicator.flush().await }).await
}
