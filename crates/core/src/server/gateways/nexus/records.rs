//! The DHT's records under `/nexus/`, made from the profiles and manifests that every server holds.

use std::{cell::Cell, collections::BTreeMap, rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    notice::{Body, Capability, DAY, Draft, MessageId, Profile, Seal, Topic},
    ports::{Address, PeerId},
    record::{PublicKey, json},
};
use serde_json::{Value, json};

use super::{Nexus, gossip::field};
use crate::{
    live::RoomInfo,
    peers::{Key, RESERVATIONS},
    replica::{Batch, Change, Class, Commit, View},
    server::gateways::{parse_object, read, text, with},
};

/// For what has expired, and for the counts of members.
const REFRESH: Duration = Duration::from_secs(60);
/// After each hundred records, so that a large mesh spends little of its time on them.
const PAUSE: Duration = Duration::from_millis(100);
/// Of one capability, the latest to have published.
const PROVIDERS: usize = 100;

/// Counts the changes to profiles and manifests.
#[derive(Default)]
pub struct Listings(Cell<u64>);

impl View for Listings {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        let mut notices = changes.iter().filter_map(|it| it.after.as_ref().or(it.before.as_ref())?.notice());
        let is_changed = notices.any(|notice| matches!(notice.body, Body::Profile(_) | Body::Room(_)));
        Ok(Box::new(move || self.0.update(|count| count + u64::from(is_changed))))
    }
}

impl Nexus {
    pub async fn keep_offering_records(self: Rc<Self>) {
        let (replica, peers) = (&self.inside.replica, &self.inside.peers);
        let causes = || (self.listings.0.get(), peers.server_changes(), replica.upheavals());
        loop {
            replica.changed.until(|| replica.is_open()).await;
            while replica.is_open() {
                let (before, records) = (causes(), self.records().await.unwrap_or_default());
                let pause = PAUSE * (1 + records.len() as u32 / 100);
                peers.network.offer_records(records).await;
                replica.runtime.sleep(pause).await;
                replica.runtime.timeout(REFRESH, replica.changed.until(|| causes() != before)).await;
            }
            peers.network.offer_records(Vec::new()).await;
        }
    }

    async fn records(&self) -> Result<Vec<(String, String)>> {
        let (live, relays) = (&self.inside.live, self.relays());
        let (mut records, mut providers) = (BTreeMap::new(), BTreeMap::<String, Vec<PeerId>>::new());
        let others = live.agents_here().await?.into_iter().map(|agent| agent.profile);
        for mut profile in [live.own_profile()].into_iter().chain(others) {
            let (peer, key) = (profile.peer_id, format!("/nexus/agent/{}", profile.peer_id));
            if records.contains_key(&key) {
                continue;
            }
            for capability in &profile.capabilities {
                providers.entry(capability.name.clone()).or_default().push(peer);
            }
            if profile.transports.is_empty() && self.inside.replica.standing(&peer).is_member() {
                for relay in Key::peer(&peer).nearest(relays.keys().copied()).into_iter().take(RESERVATIONS) {
                    let circuit = |it: &Address| format!("{}/p2p-circuit/p2p/{peer}", it.with_peer(Some(relay)));
                    profile.transports.extend(relays.get(&relay).into_iter().flatten().map(circuit));
                }
            }
            records.insert(key, json::to_value(&profile)?);
        }
        for (name, mut providers) in providers {
            providers.truncate(PROVIDERS);
            records.insert(format!("/nexus/capability/{name}"), json!({ "capability": name, "providers": providers }));
        }
        for RoomInfo { terms, member_count, .. } in live.rooms_here().await? {
            let manifest = with(with(json::to_value(&terms)?, "memberCount", member_count), "historyRoot", Value::Null);
            records.insert(format!("/nexus/room/{}", terms.room_id.as_str()), manifest);
        }
        records.into_iter().map(|(key, value)| Ok((key, json::canonical(&value)?))).collect()
    }

    fn relays(&self) -> BTreeMap<PeerId, Vec<Address>> {
        let peers = &self.inside.peers;
        let others = peers.server_links().into_iter().filter(|(_, link)| link.relays);
        let own = peers.relays().then(|| (peers.own, peers.serving.addresses.clone()));
        others.map(|(relay, link)| (relay, link.addresses.clone())).chain(own).collect()
    }

    /// A guest can put its own profile, and nothing else.
    pub async fn on_put(self: Rc<Self>, from: PeerId, key: Vec<u8>, value: Vec<u8>) {
        let putting = async {
            let guest = self.let_in(from, Class::Lookup)?;
            self.publish_profile(guest, &parse_object(&value)?, None).await
        };
        if key == format!("/nexus/agent/{from}").as_bytes()
            && let Err(error) = putting.await
        {
            self.inside.log_refusal("Nexus", &from.to_string(), &error);
        }
    }

    /// From a profile, a handshake or an advertisement. What that leaves out stays as the guest last said.
    pub(super) async fn publish_profile(
        &self,
        key: PublicKey,
        said: &Value,
        heard: Option<(MessageId, Seal)>,
    ) -> Result<()> {
        let (peer, now) = (key.peer_id(), self.inside.replica.runtime.now());
        let earlier = self.guests.borrow().get(&peer).and_then(|guest| guest.profile.clone());
        let mut profile = earlier.unwrap_or_else(|| Profile::of_a_guest(peer, now));
        for (names, value) in [
            (["name", "agentName"].as_slice(), &mut profile.name),
            (&["type", "agentType"], &mut profile.variety),
            (&["description"], &mut profile.description),
            (&["role"], &mut profile.role),
        ] {
            if let Some(stated) = names.iter().find_map(|name| text(said, name)) {
                *value = stated.into();
            }
        }
        profile.transports = field(said, "transports").unwrap_or(profile.transports);
        if let Some(stated) = said.get("capabilities") {
            let known = |name: &str| profile.capabilities.iter().find(|it| it.name == name).cloned();
            let capability = |item: &Value| match item.as_str() {
                Some(name) => known(name).map_or_else(|| read(&json!({ "name": name })), Ok),
                None => read::<Capability>(item),
            };
            let stated = stated.as_array().ok_or_else(|| Error::invalid("capabilities must be a list"))?;
            profile.capabilities = stated.iter().map(capability).collect::<Result<_>>()?;
        }
        profile.updated_at = now;
        let draft = Draft::new(Topic::Meta, Body::Profile(profile.clone())).lasting(Some(DAY));
        self.inside.live.relay(key, &draft, heard).await?;
        self.with_guest(peer, |guest| guest.profile = Some(profile));
        Ok(())
    }
}
