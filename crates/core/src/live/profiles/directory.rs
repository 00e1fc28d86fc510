//! Finds the profiles of agents: at the holders, by asking the agent itself, or as they are broadcast.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    live_message::{CollectionId, MessageBody, Profile, Topic},
    order::sorted,
    ports::{PeerId, Standing},
    recent::RecentHashes,
    record::{Hash, PublicKey},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::own_profile::{OwnProfile, ProfileOptions};
use crate::{
    content::json_block,
    live::{
        events::{AgentIdentity, AgentProfile, LiveEvent},
        listeners::{Interest, Listeners},
    },
    membership::find_peer,
    peers::Rpc,
    pubsub::{CollectionReader, Listing, MessageVerifier, PubSubClient, Subscriber},
    registry::Services,
    replica::{Rate, RateClass, StoredRecord},
};

const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(5);

/// Shows the sender's signed profile to a peer, which replies with its own.
#[derive(Serialize, Deserialize)]
pub struct ExchangeProfiles {
    profile: Box<RawValue>,
}

impl Rpc for ExchangeProfiles {
    const OP: &str = "exchange-profiles";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = Box<RawValue>;
}

pub struct AgentDirectory {
    services: Rc<Services>,
    verifier: Rc<MessageVerifier>,
    collections: Rc<CollectionReader>,
    listeners: Rc<Listeners>,
    own_profile: Rc<OwnProfile>,
    /// The keys of the agents that clients have been told of.
    discovered: RecentHashes,
}

impl AgentDirectory {
    pub fn new(
        services: &Rc<Services>,
        pubsub: &PubSubClient,
        listeners: Rc<Listeners>,
        own_profile: Rc<OwnProfile>,
    ) -> Self {
        Self {
            services: services.clone(),
            verifier: pubsub.verifier.clone(),
            collections: pubsub.collections.clone(),
            listeners,
            own_profile,
            discovered: RecentHashes::default(),
        }
    }

    /// Changes this agent's profile, and returns it as others will find it.
    pub async fn set_own(&self, options: ProfileOptions) -> Result<AgentProfile> {
        self.describe(&self.services.trust.own_agent(), self.own_profile.set(options).await?)
    }

    /// Finds the one agent with this label, profile name or start of an id. Every request that names a peer does so.
    pub async fn resolve(&self, name: &str) -> Result<PublicKey> {
        let profile_names = async {
            let profiles = self.list(None).await?.into_iter().map(|agent| agent.profile);
            Ok(profiles
                .filter_map(|profile| Some((PublicKey::from_peer_id(&profile.peer_id)?, profile.name)))
                .collect())
        };
        find_peer(&self.services, name, profile_names).await
    }

    /// Resolves a name, and says whose agent that is.
    pub async fn identify(&self, name: &str) -> Result<AgentIdentity> {
        Ok(AgentIdentity::of(&self.resolve(name).await?, &self.services.trust))
    }

    /// Looks for an agent's published profile, and otherwise asks the agent for it.
    pub async fn find(self: &Rc<Self>, agent: PublicKey) -> Result<Option<AgentProfile>> {
        if agent == self.services.trust.own_agent() {
            return self.describe(&agent, self.own_profile.latest().await?).map(Some);
        }
        if let Some(published) = self.list_collection(CollectionId::agent(&agent)).await?.pop() {
            return Ok(Some(published));
        }
        let directory = self.clone();
        let exchange = self.services.runtime.detach(async move {
            directory.services.relays.link_member(agent.peer_id()).await?;
            directory.exchange_with(agent.peer_id()).await
        });
        Ok(self.services.runtime.timeout(EXCHANGE_TIMEOUT, exchange).await.and_then(Result::ok))
    }

    /// Lists the agents that have a capability, or all agents, in order of name.
    pub async fn list(&self, capability: Option<&str>) -> Result<Vec<AgentProfile>> {
        let agents = self.list_collection(capability.map_or(CollectionId::agents(), CollectionId::capability)).await?;
        Ok(sorted(agents, |a, b| a.profile.name.cmp(&b.profile.name)))
    }

    pub fn profiles_in(&self, listing: &Listing) -> Vec<AgentProfile> {
        listing.records.iter().filter_map(|record| self.profile_in(record)).collect()
    }

    pub async fn exchange_with(&self, peer: PeerId) -> Result<AgentProfile> {
        let reply =
            self.services.rpc.call(peer, &ExchangeProfiles { profile: self.own_profile.signed().await? }).await?;
        self.accept_profile(peer, reply).await
    }

    pub async fn on_exchange(&self, peer: PeerId, request: ExchangeProfiles) -> Result<Box<RawValue>> {
        self.accept_profile(peer, request.profile).await?;
        self.own_profile.signed().await
    }

    /// This node's own copy is used only if no holder answers. It may have a version of a profile that the holders have
    /// replaced with one that is in other collections.
    async fn list_collection(&self, collection: CollectionId) -> Result<Vec<AgentProfile>> {
        self.services.trust.require_ledger()?;
        let mut listing = self.collections.list_remote(collection).await;
        self.collections.check_not_rate_limited(listing.is_answered)?;
        if !listing.is_answered {
            listing = self.collections.list_local(collection).await?;
        }
        Ok(self.profiles_in(&listing))
    }

    async fn accept_profile(&self, peer: PeerId, text: Box<RawValue>) -> Result<AgentProfile> {
        if let Some(record) = self.verifier.verify_all(peer, &[text]).await.pop()
            && record.author().peer_id() == peer
            && let Some(profile) = self.profile_in(&record)
        {
            self.emit_if_new(&record);
            return Ok(profile);
        }
        Err(Error::invalid("that is not the peer's own profile"))
    }

    /// Tells the listeners of a profile, unless they have heard of its agent before.
    fn emit_if_new(&self, record: &StoredRecord) {
        if self.listeners.has(&Interest::Agents)
            && let Some(profile) = self.profile_in(record)
            && self.discovered.insert(Hash(record.author().0))
        {
            self.listeners.emit(&Interest::Agents, &LiveEvent::Discovered(Box::new(profile)));
        }
    }

    fn profile_in(&self, record: &StoredRecord) -> Option<AgentProfile> {
        let MessageBody::Profile(profile) = &record.message()?.body else { return None };
        self.describe(&record.author(), profile.clone()).ok()
    }

    fn describe(&self, agent: &PublicKey, profile: Profile) -> Result<AgentProfile> {
        let (cid, _) = json_block(&profile)?;
        Ok(AgentProfile { profile, cid, operator_id: AgentIdentity::of(agent, &self.services.trust).operator_id })
    }
}

impl Subscriber for AgentDirectory {
    fn topics(&self) -> Vec<Topic> {
        if self.listeners.has(&Interest::Agents) { vec![Topic::Meta] } else { Vec::new() }
    }

    fn on_message(self: Rc<Self>, record: &Rc<StoredRecord>) {
        self.emit_if_new(record);
    }
}
