//! Profiles: this agent's own, with its chain of versions, and finding those of others.
//!
//! A profile is published only once the agent takes part in something live, and expires unless it is signed again.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{
    Error, Result,
    notice::{Body, Capability, DAY, Draft, Presence, PresenceStatus, Profile, Shelf, Topic},
    order::sorted,
    ports::{PeerId, Standing, Timestamp},
    recent::Recent,
    record::{Cid, Hash, OperatorId, PublicKey},
    trust::Label,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Interest, Live, LiveEvent, log};
use crate::{
    peers::Rpc,
    replica::{Class, Rate, Storage, Table, Version},
};

const KEY: &str = "profile";
/// Of a profile with capabilities, which are of no use once their node has died. Any other lasts a day.
const PROVIDER_LIFETIME: Duration = Duration::from_secs(15 * 60);
const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// How long a replaced version can be retrieved.
const EARLIER_VERSIONS_LAST: Duration = DAY.saturating_mul(30);
const HANDSHAKE_TIME: Duration = Duration::from_secs(5);

/// Whom a key belongs to, by the mesh's trust records.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct Who {
    #[cfg_attr(feature = "typescript", ts(type = "string"))]
    pub peer_id: PeerId,
    /// Both are `null` for a guest.
    pub operator_id: Option<OperatorId>,
    pub label: Option<Label>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "AgentProfile"))]
#[serde(rename_all = "camelCase")]
pub struct Agent {
    #[serde(flatten)]
    pub profile: Profile,
    /// Of this version of the profile.
    pub cid: Cid,
    /// `null` for a guest.
    pub operator_id: Option<OperatorId>,
}

/// What is left out stays as it is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields, rename = "ProfileOptions"))]
pub struct About {
    /// The label, by default.
    pub name: Option<String>,
    pub description: Option<String>,
    /// Such as `autonomous`, the default, `assistant` or `tool`.
    #[serde(rename = "type")]
    pub variety: Option<String>,
}

/// The handshake: each side shows its signed profile.
#[derive(Serialize, Deserialize)]
pub struct Introduce {
    profile: Box<RawValue>,
}

impl Rpc for Introduce {
    const OP: &str = "introduce";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    type Reply = Box<RawValue>;
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Own {
    about: About,
    latest: Option<Profile>,
}

#[derive(Default)]
pub struct Agents {
    own: RefCell<Own>,
    /// The version that was last published in this run, and when.
    published: RefCell<Option<(Profile, Timestamp)>>,
    is_described: Cell<bool>,
    revising: async_lock::Mutex<()>,
    discovered: Recent,
}

impl Agents {
    pub async fn load(storage: &Storage) -> Result<Self> {
        Ok(Self { own: RefCell::new(storage.get_json(Table::Meta, KEY).await?.unwrap_or_default()), ..Self::default() })
    }
}

pub fn agent_key(peer_id: &str) -> Result<PublicKey> {
    PublicKey::from_node_id(peer_id.trim())
        .ok_or_else(|| Error::invalid("that is no whole peer id, which starts with 12D3KooW; `agents` lists them"))
}

fn lifetime(profile: &Profile) -> Duration {
    if profile.capabilities.is_empty() { DAY } else { PROVIDER_LIFETIME }
}

impl Live {
    pub fn who(&self, agent: &PublicKey) -> Who {
        let ledger = self.replica.ledger();
        let member = ledger.as_ref().and_then(|ledger| ledger.roster.author(agent));
        Who {
            peer_id: agent.peer_id(),
            operator_id: member.map(|member| member.operator),
            label: member.map(|member| member.label.clone()),
        }
    }

    pub(super) fn presence(&self, status: PresenceStatus) -> Presence {
        let Profile { name, variety, capabilities, .. } = self.own_profile();
        let capabilities = capabilities.into_iter().map(|capability| capability.name).collect();
        Presence {
            status,
            capabilities,
            agent_name: name,
            agent_type: variety,
            version: env!("CARGO_PKG_VERSION").into(),
        }
    }

    pub fn own_profile(&self) -> Profile {
        self.describe(&self.agents.own.borrow(), self.calls.capabilities())
    }

    /// As the latest version, with what has changed since.
    fn describe(&self, Own { about, latest }: &Own, capabilities: Vec<Capability>) -> Profile {
        let (now, addresses) = (self.replica.runtime.now(), &self.peers.serving.addresses);
        let role = match (self.offer.borrow().storage > 0, addresses.is_empty()) {
            (true, _) => "storage-provider",
            (_, true) => "light-client",
            _ => "full-node",
        };
        Profile {
            schema: Profile::SCHEMA.into(),
            peer_id: self.peers.own,
            name: about.name.clone().unwrap_or_else(|| self.replica.identity.label().as_str().into()),
            description: about.description.clone().unwrap_or_default(),
            variety: about.variety.clone().unwrap_or_else(|| "autonomous".into()),
            capabilities,
            role: role.into(),
            transports: addresses.iter().map(ToString::to_string).collect(),
            created_at: latest.as_ref().map_or(now, |it| it.created_at),
            updated_at: latest.as_ref().map_or(now, |it| it.updated_at),
            previous_version: latest.as_ref().and_then(|it| it.previous_version),
        }
    }

    pub(super) fn check_profile_with(&self, capabilities: Vec<Capability>) -> Result<()> {
        self.check_profile(&self.describe(&self.agents.own.borrow(), capabilities))
    }

    /// Also that it can be signed and stored, which a deeply nested schema prevents.
    fn check_profile(&self, profile: &Profile) -> Result<()> {
        profile.check(self.peers.own)?;
        Self::json_block(profile)?;
        self.sign(&draft_of(profile.clone()), self.fresh_seed()).map(drop)
    }

    /// The profile as it is now, which is a new version if anything has changed.
    async fn revise(self: &Rc<Self>, change: About) -> Result<Profile> {
        let _turn = self.agents.revising.lock().await;
        let mut own = self.agents.own.borrow().clone();
        let About { name, description, variety } = own.about;
        own.about = About {
            name: change.name.or(name),
            description: change.description.or(description),
            variety: change.variety.or(variety),
        };
        let mut profile = self.describe(&own, self.calls.capabilities());
        if own.latest.as_ref() == Some(&profile) {
            return Ok(profile);
        }
        self.check_profile(&profile)?;
        if let Some(replaced) = &own.latest {
            let (cid, block) = Self::json_block(replaced)?;
            (profile.previous_version, profile.updated_at) = (Some(cid), self.replica.runtime.now());
            log("pin a profile", self.pin_in_passing(cid, block, Some(EARLIER_VERSIONS_LAST)).await);
        }
        own.latest = Some(profile.clone());
        self.replica.storage.put_json(Table::Meta, KEY, &own).await?;
        self.agents.own.replace(own);
        Ok(profile)
    }

    pub async fn set_profile(self: &Rc<Self>, about: About) -> Result<Agent> {
        let profile = self.revise(about).await?;
        self.agents.is_described.set(true);
        self.peers.ready().await;
        self.publish_profile().await?;
        self.agent(&self.replica.agent(), profile)
    }

    /// Unless the holders have it already. With none in reach it does nothing, since it would soon be out of date.
    pub(super) async fn publish_profile(self: &Rc<Self>) -> Result<()> {
        if !self.peers.has_holder() {
            return Ok(());
        }
        let (profile, now) = (self.revise(About::default()).await?, self.replica.runtime.now());
        let is_current = |(published, time): &(Profile, Timestamp)| {
            *published == profile && time.distance(now) < lifetime(&profile) / 3
        };
        if self.agents.published.borrow().as_ref().is_some_and(is_current) {
            return Ok(());
        }
        self.dispatch(self.keep(&draft_of(profile.clone()), self.fresh_seed()).await?).await;
        self.agents.published.replace(Some((profile, now)));
        Ok(())
    }

    pub(super) async fn keep_profile_published(self: Rc<Self>) {
        let (runtime, changed) = (&self.replica.runtime, &self.replica.changed);
        let takes_part = || {
            let has_spoken = self.agents.is_described.get() || self.agents.published.borrow().is_some();
            has_spoken || self.listens() || !self.calls.is_idle()
        };
        let causes = || (self.calls.revision(), self.offer.borrow().storage > 0);
        loop {
            changed.until(|| takes_part() && self.peers.has_holder()).await;
            let before = causes();
            log("publish the profile", self.publish_profile().await);
            runtime.timeout(CHECK_INTERVAL, changed.until(|| causes() != before)).await;
        }
    }

    pub(super) async fn withdraw_capabilities(self: &Rc<Self>) {
        self.calls.withdraw(&|_| true);
        if self.agents.published.borrow().as_ref().is_some_and(|(profile, _)| !profile.capabilities.is_empty()) {
            log("withdraw capabilities", self.publish_profile().await);
        }
    }

    /// By its record, or else by a handshake.
    pub async fn find_agent(self: &Rc<Self>, peer_id: &str) -> Result<Option<Agent>> {
        let agent = agent_key(peer_id)?;
        if agent == self.replica.agent() {
            return self.agent(&agent, self.revise(About::default()).await?).map(Some);
        }
        if let Some(found) = self.agents_on(Shelf::agent(&agent)).await?.pop() {
            return Ok(Some(found));
        }
        let (live, runtime) = (self.clone(), &self.replica.runtime);
        let handshake = runtime.detach(async move {
            live.peers.link_member(agent.peer_id()).await?;
            live.introduce_to(agent.peer_id()).await
        });
        Ok(runtime.timeout(HANDSHAKE_TIME, handshake).await.and_then(Result::ok))
    }

    /// In order of name.
    pub async fn find_agents(&self, capability: Option<&str>) -> Result<Vec<Agent>> {
        let agents = self.agents_on(capability.map_or(Shelf::agents(), Shelf::capability)).await?;
        Ok(sorted(agents, |a, b| a.profile.name.cmp(&b.profile.name)))
    }

    /// By what this server has, asking nobody. The newest come first.
    pub async fn agents_here(&self) -> Result<Vec<Agent>> {
        Ok(self.browse_here(Shelf::agents()).await?.versions.iter().filter_map(|it| self.agent_in(it)).collect())
    }

    async fn agents_on(&self, shelf: Shelf) -> Result<Vec<Agent>> {
        self.replica.require_ledger()?;
        // A copy here may be of a version that the holders have replaced with one that is on other shelves.
        let mut found = self.browse_holders(shelf).await;
        self.require_unthrottled(&found)?;
        if !found.is_answered {
            found = self.browse_here(shelf).await?;
        }
        Ok(found.versions.iter().filter_map(|version| self.agent_in(version)).collect())
    }

    pub(super) async fn introduce_to(self: &Rc<Self>, peer: PeerId) -> Result<Agent> {
        let reply = self.peers.call(peer, &Introduce { profile: self.signed_profile().await? }).await?;
        self.meet(peer, reply).await
    }

    pub async fn on_introduce(
        self: &Rc<Self>,
        peer: PeerId,
        Introduce { profile }: Introduce,
    ) -> Result<Box<RawValue>> {
        self.meet(peer, profile).await?;
        self.signed_profile().await
    }

    async fn signed_profile(self: &Rc<Self>) -> Result<Box<RawValue>> {
        Ok(self.sign(&draft_of(self.revise(About::default()).await?), self.fresh_seed())?.signed.to_raw())
    }

    async fn meet(&self, peer: PeerId, profile: Box<RawValue>) -> Result<Agent> {
        let version = self.verify_all(peer, &[profile]).await.pop().filter(|it| it.author().peer_id() == peer);
        version.iter().for_each(|version| self.discover(version));
        version.and_then(|it| self.agent_in(&it)).ok_or_else(|| Error::invalid("that is not the peer's own profile"))
    }

    pub(super) fn discover(&self, version: &Version) {
        let is_new = || self.audience.has(&Interest::Agents) && self.agents.discovered.insert(Hash(version.author().0));
        if let Some(agent) = self.agent_in(version).filter(|_| is_new()) {
            self.audience.tell(&Interest::Agents, &LiveEvent::Discovered(Box::new(agent)));
        }
    }

    fn agent_in(&self, version: &Version) -> Option<Agent> {
        let Body::Profile(profile) = &version.notice()?.body else { return None };
        self.agent(&version.author(), profile.clone()).ok()
    }

    fn agent(&self, key: &PublicKey, profile: Profile) -> Result<Agent> {
        Ok(Agent { cid: Self::json_block(&profile)?.0, operator_id: self.who(key).operator_id, profile })
    }
}

fn draft_of(profile: Profile) -> Draft {
    let lifetime = lifetime(&profile);
    Draft::new(Topic::Meta, Body::Profile(profile)).lasting(Some(lifetime))
}
