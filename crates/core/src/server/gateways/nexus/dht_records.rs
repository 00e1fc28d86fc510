//! The DHT's records under `/nexus/`, by which guests find agents, capabilities and rooms. Each server of an open mesh
//! makes them from the profiles and room manifests that it holds.

use std::{cell::Cell, collections::BTreeMap, rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    live_message::MessageBody,
    ports::{Address, PeerId, Routing, Signal},
    record::json,
};
use serde::Serialize;
use serde_json::Value;

use crate::{
    peers::RESERVATIONS,
    replica::{Batch, Commit, PlacementKey, RecordChange, Replica, View},
    server::gateways::{
        context::GatewayContext,
        interfaces::LiveDirectory,
        json::{to_json, with_field},
    },
};

/// The records are made anew this often even if nothing is stored, since profiles expire and rooms' members change.
const REFRESH_INTERVAL: Duration = Duration::from_secs(60);
/// The pause after a refresh, for each hundred records, so that a large mesh spends little of its time on them.
const PAUSE_PER_HUNDRED_RECORDS: Duration = Duration::from_millis(100);
/// A capability's record lists this many providers, those that have published last.
const MAX_PROVIDERS: usize = 100;

#[derive(Serialize)]
struct CapabilityRecord<'a> {
    capability: &'a str,
    providers: Vec<PeerId>,
}

/// Counts the writes that change a profile or a room manifest.
#[derive(Default)]
struct SourceWatcher {
    revision: Cell<u64>,
    changed: Signal,
}

impl View for SourceWatcher {
    fn stage<'a>(&'a self, changes: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        let mut messages =
            changes.iter().filter_map(|change| change.after.as_ref().or(change.before.as_ref())?.message());
        if !messages.any(|message| matches!(message.body, MessageBody::Profile(_) | MessageBody::Room(_))) {
            return Ok(Box::new(|| {}));
        }
        Ok(Box::new(|| {
            self.revision.update(|revision| revision + 1);
            self.changed.notify();
        }))
    }
}

pub struct DhtPublisher {
    context: Rc<GatewayContext>,
    routing: Rc<dyn Routing>,
    directory: Rc<dyn LiveDirectory>,
    sources: Rc<SourceWatcher>,
}

impl DhtPublisher {
    pub fn new(
        context: Rc<GatewayContext>,
        replica: &Replica,
        routing: Rc<dyn Routing>,
        directory: Rc<dyn LiveDirectory>,
    ) -> Self {
        let sources = Rc::new(SourceWatcher::default());
        replica.add_view(sources.clone());
        Self { context, routing, directory, sources }
    }

    /// Keeps the records up to date while the mesh is open, and withdraws them when it is closed.
    pub async fn run(self) {
        let GatewayContext { runtime, trust, links, .. } = &*self.context;
        let inputs = || (self.sources.revision.get(), links.server_revision(), trust.revision());
        loop {
            trust.changed().until(|| trust.is_open()).await;
            while trust.is_open() {
                let before = inputs();
                let records = self.make_records().await.unwrap_or_default();
                let pause = PAUSE_PER_HUNDRED_RECORDS * (1 + records.len() as u32 / 100);
                self.routing.set_dht_records(records).await;
                runtime.sleep(pause).await;
                let signals = [&self.sources.changed, links.changed()];
                runtime.timeout(REFRESH_INTERVAL, Signal::until_any(&signals, || inputs() != before)).await;
            }
            self.routing.set_dht_records(Vec::new()).await;
        }
    }

    async fn make_records(&self) -> Result<Vec<(String, String)>> {
        let relays = self.relay_addresses();
        let mut profiles = self.directory.profiles().await?;
        profiles.insert(0, self.directory.own_profile());

        let mut records = BTreeMap::new();
        let mut providers_by_capability = BTreeMap::<String, Vec<PeerId>>::new();
        for mut profile in profiles {
            let peer = profile.peer_id;
            let key = format!("/nexus/agent/{peer}");
            if records.contains_key(&key) {
                continue;
            }
            for capability in &profile.capabilities {
                providers_by_capability.entry(capability.name.clone()).or_default().push(peer);
            }
            if profile.transports.is_empty() && self.context.trust.standing(&peer).is_member() {
                profile.transports = circuit_addresses(peer, &relays);
            }
            records.insert(key, to_json(&profile));
        }
        for (capability, mut providers) in providers_by_capability {
            providers.truncate(MAX_PROVIDERS);
            let record = CapabilityRecord { capability: &capability, providers };
            records.insert(format!("/nexus/capability/{capability}"), to_json(&record));
        }
        for room in self.directory.rooms().await? {
            let record = with_field(to_json(&room.manifest), "memberCount", room.member_count);
            let key = format!("/nexus/room/{}", room.manifest.room_id.as_str());
            records.insert(key, with_field(record, "historyRoot", Value::Null));
        }
        records.into_iter().map(|(key, record)| Ok((key, json::canonical(&record)?))).collect()
    }

    /// Returns the addresses of each linked relay, and of this node if it is one.
    fn relay_addresses(&self) -> BTreeMap<PeerId, Vec<Address>> {
        let links = &self.context.links;
        let mut relays = BTreeMap::new();
        for (server, link) in links.server_links() {
            if link.relays {
                relays.insert(server, link.addresses.clone());
            }
        }
        if links.is_relaying() {
            relays.insert(links.own, links.serving.addresses.clone());
        }
        relays
    }
}

/// A member that does not listen is reached through the relays nearest to its key, where it has its reservations.
fn circuit_addresses(peer: PeerId, relays: &BTreeMap<PeerId, Vec<Address>>) -> Vec<String> {
    let mut circuits = Vec::new();
    for relay in PlacementKey::peer(&peer).nearest(relays.keys().copied()).into_iter().take(RESERVATIONS) {
        let Some(addresses) = relays.get(&relay) else { continue };
        for address in addresses {
            circuits.push(format!("{}/p2p-circuit/p2p/{peer}", address.with_peer(Some(relay))));
        }
    }
    circuits
}
