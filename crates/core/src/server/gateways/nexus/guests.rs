//! The guests that are connected: their open streams, and the profiles that they have given.

use std::{
    cell::RefCell,
    rc::{Rc, Weak},
};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    live_message::{Capability, DAY, GossipSignature, MessageBody, MessageDraft, MessageId, Profile, Topic},
    ports::{Connections, PeerId, Standing},
    record::PublicKey,
};
use serde_json::{Value, json};

use crate::{
    replica::RateClass,
    server::gateways::{
        context::GatewayContext,
        interfaces::GuestActions,
        json::{from_json, lenient_field, text_field},
        send_queue::SendQueue,
    },
};

#[derive(Default)]
pub struct Guest {
    /// Each open stream holds a clone, so the count of references counts the streams.
    pub stream_token: Rc<()>,
    /// The queue of its latest stream for gossip.
    pub gossip: Weak<SendQueue>,
    /// The queue of its latest stream for direct messages.
    pub direct: Weak<SendQueue>,
    profile: Option<Profile>,
}

pub struct GuestTable {
    context: Rc<GatewayContext>,
    connections: Rc<dyn Connections>,
    actions: Rc<dyn GuestActions>,
    guests: RefCell<HashMap<PeerId, Guest>>,
}

impl GuestTable {
    pub fn new(context: Rc<GatewayContext>, connections: Rc<dyn Connections>, actions: Rc<dyn GuestActions>) -> Self {
        Self { context, connections, actions, guests: RefCell::default() }
    }

    /// Lets `work` read or change a guest's state. Returns `None` if the guest is no longer connected.
    pub fn with<T>(&self, peer: PeerId, work: impl FnOnce(&mut Guest) -> T) -> Option<T> {
        if !self.connections.is_connected(&peer) {
            return None;
        }
        Some(work(self.guests.borrow_mut().entry(peer).or_default()))
    }

    pub fn direct_queue(&self, peer: &PeerId) -> Option<Rc<SendQueue>> {
        self.guests.borrow().get(peer)?.direct.upgrade()
    }

    pub fn remove(&self, peer: &PeerId) {
        self.guests.borrow_mut().remove(peer);
    }

    pub async fn disconnect(&self, peer: PeerId) {
        self.connections.disconnect(peer).await;
    }

    /// Checks that the peer is still a guest, since the mesh may have been closed since it connected, and charges its
    /// rate limit. Returns its key.
    pub fn authorize(&self, peer: PeerId, class: RateClass) -> Result<PublicKey> {
        match PublicKey::from_peer_id(&peer) {
            Some(key) if self.context.trust.standing(&peer) == Standing::Guest => {
                self.context.charge(&peer, class)?;
                Ok(key)
            }
            _ => Err(self.context.trust.refusal_of(&peer)),
        }
    }

    pub fn log_refusal(&self, peer: PeerId, error: &Error) {
        self.context.log_refusal("Nexus", &peer.to_string(), error);
    }

    /// Publishes a guest's profile from the fields of its DHT record, its handshake or its advertisement. A field that
    /// is left out stays as the guest last gave it.
    pub async fn publish_profile(
        &self,
        key: PublicKey,
        fields: &Value,
        origin: Option<(MessageId, GossipSignature)>,
    ) -> Result<()> {
        let peer = key.peer_id();
        let now = self.context.runtime.now();
        let earlier = self.guests.borrow().get(&peer).and_then(|guest| guest.profile.clone());
        let mut profile = earlier.unwrap_or_else(|| Profile::for_guest(peer, now));
        update_profile(&mut profile, fields)?;
        profile.updated_at = now;
        let draft = MessageDraft::new(Topic::Meta, MessageBody::Profile(profile.clone())).with_lifetime(Some(DAY));
        self.actions.publish(key, &draft, origin).await?;
        self.with(peer, |guest| guest.profile = Some(profile));
        Ok(())
    }
}

fn update_profile(profile: &mut Profile, fields: &Value) -> Result<()> {
    for (names, value) in [
        (["name", "agentName"].as_slice(), &mut profile.name),
        (&["type", "agentType"], &mut profile.agent_type),
        (&["description"], &mut profile.description),
        (&["role"], &mut profile.role),
    ] {
        if let Some(stated) = names.iter().find_map(|name| text_field(fields, name)) {
            *value = stated.into();
        }
    }
    if let Some(transports) = lenient_field(fields, "transports") {
        profile.transports = transports;
    }
    if let Some(stated) = fields.get("capabilities") {
        let stated = stated.as_array().ok_or_else(|| Error::invalid("capabilities must be a list"))?;
        let capabilities = stated.iter().map(|item| read_capability(item, &profile.capabilities));
        profile.capabilities = capabilities.collect::<Result<_>>()?;
    }
    Ok(())
}

/// A handshake gives only a capability's name, and then what the guest has said of it before is kept.
fn read_capability(item: &Value, known: &[Capability]) -> Result<Capability> {
    let Some(name) = item.as_str() else { return from_json(item) };
    match known.iter().find(|capability| capability.name == name) {
        Some(capability) => Ok(capability.clone()),
        None => from_json(&json!({ "name": name })),
    }
}
