//! Maintains this agent's profile, each version of which links to the one before.
//!
//! The profile is published only once the agent takes part in something live, and expires unless it is signed again.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use async_lock::Mutex;
use nocturne_protocol::{
    Result,
    live_message::{Capability, DAY, MessageBody, MessageDraft, Profile, Topic},
    ports::{Signal, Timestamp},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    content::{Content, OfferSettings, Pins, json_block},
    live::capabilities::Capabilities,
    pubsub::{PubSubClient, log_failure},
    registry::Services,
    replica::Table,
};

const STORAGE_KEY: &str = "profile";
/// A profile with capabilities expires this soon, since they are of no use once their node has died. Any other lasts a
/// day.
const PROVIDER_LIFETIME: Duration = Duration::from_secs(15 * 60);
const REPUBLISH_CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// How long a replaced version can still be retrieved.
const PREVIOUS_VERSION_LIFETIME: Duration = DAY.saturating_mul(30);

/// The parts of a profile that a user sets. What is left out stays as it is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct ProfileOptions {
    /// The agent's label, by default.
    pub name: Option<String>,
    pub description: Option<String>,
    /// Such as `autonomous`, the default, `assistant` or `tool`.
    #[serde(rename = "type")]
    pub agent_type: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct StoredProfile {
    #[serde(rename = "about")]
    options: ProfileOptions,
    latest: Option<Profile>,
}

pub struct OwnProfile {
    services: Rc<Services>,
    pubsub: Rc<PubSubClient>,
    pins: Rc<Pins>,
    offer: Rc<OfferSettings>,
    capabilities: Rc<Capabilities>,
    stored: RefCell<StoredProfile>,
    write_lock: Mutex<()>,
    /// The version that was last published in this run, and when.
    published: RefCell<Option<(Profile, Timestamp)>>,
    /// Whether the profile was set or published in this run. From then on it is kept published.
    is_announced: Cell<bool>,
    announced: Signal,
}

impl OwnProfile {
    pub async fn load(
        services: &Rc<Services>,
        pubsub: &Rc<PubSubClient>,
        content: &Content,
        capabilities: Rc<Capabilities>,
    ) -> Result<Self> {
        Ok(Self {
            services: services.clone(),
            pubsub: pubsub.clone(),
            stored: RefCell::new(services.storage.get_json(Table::Meta, STORAGE_KEY).await?.unwrap_or_default()),
            pins: content.pins.clone(),
            offer: content.offer.clone(),
            capabilities,
            write_lock: Mutex::default(),
            published: RefCell::default(),
            is_announced: Cell::default(),
            announced: Signal::default(),
        })
    }

    /// Describes the agent as it is now, without making a new version.
    pub fn current(&self) -> Profile {
        self.build(&self.stored.borrow())
    }

    /// Returns the latest version, which is a new one if anything has changed since the last.
    pub async fn latest(&self) -> Result<Profile> {
        self.update(ProfileOptions::default()).await
    }

    /// Returns the latest version as a signed message, without publishing it.
    pub async fn signed(&self) -> Result<Box<RawValue>> {
        Ok(self.pubsub.signer.sign(&profile_draft(self.latest().await?), None)?.signed.to_raw())
    }

    /// Changes the profile, and publishes it.
    pub async fn set(&self, options: ProfileOptions) -> Result<Profile> {
        let profile = self.update(options).await?;
        self.mark_announced();
        self.services.connectivity.ready().await;
        self.publish().await?;
        Ok(profile)
    }

    /// Fails if the profile would not be valid with this capability.
    pub fn check_capability(&self, capability: &Capability) -> Result<()> {
        let mut profile = self.current();
        profile.capabilities.retain(|other| other.name != capability.name);
        profile.capabilities.push(capability.clone());
        self.check(&profile)
    }

    /// Publishes the latest version, unless the holders have a recent copy of it. With no holder in reach it does
    /// nothing, since a queued profile would soon be out of date.
    pub async fn publish(&self) -> Result<()> {
        if !self.services.links.has_holder() {
            return Ok(());
        }
        let profile = self.latest().await?;
        let now = self.services.runtime.now();
        if let Some((published, published_at)) = &*self.published.borrow()
            && *published == profile
            && published_at.distance(now) < lifetime(&profile) / 3
        {
            return Ok(());
        }
        let record = self.pubsub.signer.sign_and_store(&profile_draft(profile.clone()), None).await?;
        self.pubsub.publisher.broadcast_and_replicate(record).await;
        self.published.replace(Some((profile, now)));
        self.mark_announced();
        Ok(())
    }

    /// Publishes the profile whenever it has changed, and before it expires.
    pub async fn run_publishing(self: Rc<Self>) {
        let Services { links, runtime, .. } = &*self.services;
        let signals = [
            &self.announced,
            self.pubsub.subscriptions.changed(),
            self.capabilities.changed(),
            self.offer.changed(),
            links.changed(),
        ];
        let takes_part =
            || self.is_announced.get() || self.pubsub.subscriptions.is_active() || !self.capabilities.is_empty();
        let inputs = || (self.capabilities.revision(), self.offer.provides_storage());
        loop {
            Signal::until_any(&signals, || takes_part() && links.has_holder()).await;
            let before = inputs();
            log_failure("publish the profile", self.publish().await);
            runtime.timeout(REPUBLISH_CHECK_INTERVAL, Signal::until_any(&signals, || inputs() != before)).await;
        }
    }

    /// Withdraws all capabilities because the node is closing, so that nobody finds them any more.
    pub async fn withdraw_capabilities(self: Rc<Self>) {
        self.capabilities.clear();
        if self.published.borrow().as_ref().is_some_and(|(profile, _)| !profile.capabilities.is_empty()) {
            log_failure("withdraw capabilities", self.publish().await);
        }
    }

    fn mark_announced(&self) {
        self.is_announced.set(true);
        self.announced.notify();
    }

    /// Applies the options. If the result differs from the latest version, it is stored as a new one.
    async fn update(&self, options: ProfileOptions) -> Result<Profile> {
        let _lock = self.write_lock.lock().await;
        let mut stored = self.stored.borrow().clone();
        stored.options = ProfileOptions {
            name: options.name.or(stored.options.name),
            description: options.description.or(stored.options.description),
            agent_type: options.agent_type.or(stored.options.agent_type),
        };
        let mut profile = self.build(&stored);
        if stored.latest.as_ref() == Some(&profile) {
            return Ok(profile);
        }
        self.check(&profile)?;
        if let Some(previous) = &stored.latest {
            let (cid, block) = json_block(previous)?;
            profile.previous_version = Some(cid);
            profile.updated_at = self.services.runtime.now();
            let pinned = self.pins.pin_public_block((cid, block), Some(PREVIOUS_VERSION_LIFETIME)).await;
            log_failure("pin a profile", pinned);
        }
        stored.latest = Some(profile.clone());
        self.services.storage.put_json(Table::Meta, STORAGE_KEY, &stored).await?;
        self.stored.replace(stored);
        Ok(profile)
    }

    /// Builds a profile from the present state of the node, with the dates and the link of the latest version.
    fn build(&self, StoredProfile { options, latest }: &StoredProfile) -> Profile {
        let now = self.services.runtime.now();
        let addresses = &self.services.links.serving.addresses;
        let role = if self.offer.provides_storage() {
            "storage-provider"
        } else if addresses.is_empty() {
            "light-client"
        } else {
            "full-node"
        };
        Profile {
            schema: Profile::SCHEMA.into(),
            peer_id: self.services.links.own,
            name: options.name.clone().unwrap_or_else(|| self.services.identity.label().as_str().into()),
            description: options.description.clone().unwrap_or_default(),
            agent_type: options.agent_type.clone().unwrap_or_else(|| "autonomous".into()),
            capabilities: self.capabilities.list(),
            role: role.into(),
            transports: addresses.iter().map(ToString::to_string).collect(),
            created_at: latest.as_ref().map_or(now, |latest| latest.created_at),
            updated_at: latest.as_ref().map_or(now, |latest| latest.updated_at),
            previous_version: latest.as_ref().and_then(|latest| latest.previous_version),
        }
    }

    /// Checks the profile's bounds, and that it can be stored and signed, which a deeply nested schema prevents.
    fn check(&self, profile: &Profile) -> Result<()> {
        profile.check(self.services.links.own)?;
        json_block(profile)?;
        self.pubsub.signer.sign(&profile_draft(profile.clone()), None).map(drop)
    }
}

fn lifetime(profile: &Profile) -> Duration {
    if profile.capabilities.is_empty() { DAY } else { PROVIDER_LIFETIME }
}

fn profile_draft(profile: Profile) -> MessageDraft {
    let lifetime = lifetime(&profile);
    MessageDraft::new(Topic::Meta, MessageBody::Profile(profile)).with_lifetime(Some(lifetime))
}
