//! Creates and lists rooms. A room is defined by a signed *manifest*. Several agents may each have signed one for the
//! same id, and every node picks the same one of those.

use std::{rc::Rc, time::Duration};

use futures::future::join;
use nocturne_protocol::{
    Error, Result,
    hashing::{HashMap, HashSet},
    live_message::{
        CollectionId, MessageBody, MessageDraft, Retention, RoomAnnouncement, RoomId, RoomManifest, RoomType, Topic,
    },
    order::sorted,
    ports::Standing,
    record::{Cid, json},
};
use serde::{Deserialize, Serialize};

use super::{requests::CountPresent, table::RoomTable};
use crate::{
    content::{Pins, json_block},
    peers::QueryTargets,
    pubsub::{Listing, PubSubClient},
    registry::Services,
};

const SCHEMA: &str = "nexus:room-manifest:v1";
/// An ephemeral room's manifest expires this soon. Each member signs it again with every heartbeat.
const EPHEMERAL_LIFETIME: Duration = Duration::from_secs(180);
const ACTION_CREATED: &str = "room:created";
const ACTION_ENDED: &str = "room:ended";

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct RoomOptions {
    pub room_id: RoomId,
    /// The id, by default.
    pub name: Option<String>,
    pub description: Option<String>,
    #[serde(rename = "type")]
    pub room_type: Option<RoomType>,
    /// Only `public`: every member can read and write.
    pub access: Option<String>,
    #[cfg_attr(feature = "typescript", ts(type = "Partial<Retention>", optional))]
    pub retention: Option<Retention>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct RoomInfo {
    #[serde(flatten)]
    pub manifest: RoomManifest,
    /// The CID of the manifest.
    #[serde(rename = "manifest")]
    pub manifest_cid: Cid,
    /// How many are in the room now, as far as this node's servers know.
    pub member_count: u32,
    pub joined: bool,
}

pub struct RoomDirectory {
    services: Rc<Services>,
    pubsub: Rc<PubSubClient>,
    pins: Rc<Pins>,
    rooms: Rc<RoomTable>,
}

impl RoomDirectory {
    pub fn new(services: &Rc<Services>, pubsub: &Rc<PubSubClient>, pins: Rc<Pins>, rooms: Rc<RoomTable>) -> Self {
        Self { services: services.clone(), pubsub: pubsub.clone(), pins, rooms }
    }

    /// Creates a room, or changes one that this agent has created. One that another agent has created is left as it is.
    pub async fn create(&self, options: RoomOptions) -> Result<()> {
        self.services.trust.require_ledger()?;
        let listing = self.pubsub.collections.list(CollectionId::room(&options.room_id)).await?;
        self.pubsub.collections.check_not_rate_limited(listing.is_answered)?;
        let mut manifest = self.new_manifest(options);
        if let Some(existing) = winning_announcements(&listing).pop() {
            if existing.manifest.room_type != manifest.room_type {
                let id = existing.room_id.as_str();
                let room_type = json::to_string(&existing.manifest.room_type)?;
                return Err(Error::invalid(format!(
                    "the room {id} exists, with the type {room_type}; join it, or take another id"
                )));
            }
            if existing.manifest.created_by == self.services.links.own {
                manifest.created_at = existing.manifest.created_at;
                manifest.previous_version = existing.manifest.previous_version;
                if manifest == existing.manifest && !existing.implicit {
                    return Ok(());
                }
                manifest.previous_version = Some(existing.room_manifest);
            } else if !existing.implicit {
                return Ok(());
            }
        }
        self.publish_manifest(manifest, false).await
    }

    /// Returns a room's manifest. If the holders have none, the room is created implicitly, with the type `presumed`.
    pub async fn find_or_create(&self, id: &RoomId, presumed: Option<RoomType>) -> Result<RoomManifest> {
        let listing = self.pubsub.collections.list(CollectionId::room(id)).await?;
        if let Some(existing) = winning_announcements(&listing).pop() {
            let manifest = existing.manifest.clone();
            self.pubsub.collections.store_copies(listing.records).await?;
            return Ok(manifest);
        }
        // Guessing the type could store what is meant for an ephemeral room.
        self.pubsub.collections.check_not_rate_limited(listing.is_answered)?;
        let manifest = self.new_manifest(RoomOptions {
            room_id: id.clone(),
            name: None,
            description: None,
            room_type: self.rooms.get(id).map(|room| room.room_type()).or(presumed),
            access: None,
            retention: None,
        });
        if listing.is_answered && self.services.trust.standing(&self.services.links.own) != Standing::Guest {
            self.publish_manifest(manifest.clone(), true).await?;
        }
        Ok(manifest)
    }

    /// Keeps an ephemeral room's manifest from expiring.
    pub async fn renew_ephemeral(&self, id: &RoomId) -> Result<()> {
        self.announce_ephemeral(id, ACTION_CREATED).await
    }

    pub async fn end_ephemeral(&self, id: &RoomId) -> Result<()> {
        self.announce_ephemeral(id, ACTION_ENDED).await
    }

    /// Lists the rooms in order of id. Offline, they are those that this node has been in.
    pub async fn list(&self) -> Result<Vec<RoomInfo>> {
        let (listing, replies) = join(self.pubsub.collections.list(CollectionId::rooms()), self.count_present()).await;
        let listing = listing?;
        self.pubsub.collections.check_not_rate_limited(listing.is_answered && !replies.is_empty())?;
        Ok(self.describe(&listing, &replies.concat()))
    }

    /// Describes the rooms in a listing of manifests. Where servers differ on how many are present, the highest counts.
    pub fn describe(&self, listing: &Listing, present: &[(Topic, u32)]) -> Vec<RoomInfo> {
        let describe = |room: &RoomAnnouncement| {
            let counts = present.iter().filter(|(topic, _)| *topic == room.manifest.topic).map(|(_, count)| *count);
            RoomInfo {
                manifest: room.manifest.clone(),
                manifest_cid: room.room_manifest,
                member_count: counts.max().unwrap_or_default(),
                joined: self.rooms.get(&room.room_id).is_some_and(|room| room.is_joined()),
            }
        };
        winning_announcements(listing).into_iter().map(describe).collect()
    }

    /// Returns each server's counts of who is present.
    async fn count_present(&self) -> Vec<Vec<(Topic, u32)>> {
        self.services.connectivity.ready().await;
        let mut servers = self.services.links.linked_servers();
        if self.services.links.is_server() {
            servers.push(self.services.links.own);
        }
        let replies = self.services.rpc.ask(&QueryTargets::of(servers), &CountPresent {}, |_| true).await;
        replies.into_iter().map(|(_, counts)| counts).collect()
    }

    fn new_manifest(&self, options: RoomOptions) -> RoomManifest {
        let room_type = options.room_type.unwrap_or_default();
        RoomManifest {
            schema: SCHEMA.into(),
            topic: Topic::Room(options.room_id.clone(), room_type),
            name: options.name.unwrap_or_else(|| options.room_id.as_str().into()),
            room_id: options.room_id,
            description: options.description.unwrap_or_default(),
            created_by: self.services.links.own,
            created_at: self.services.links.mesh_time(),
            room_type,
            access: options.access.unwrap_or_else(|| "public".into()),
            retention: options.retention.unwrap_or_default(),
            previous_version: None,
        }
    }

    async fn publish_manifest(&self, manifest: RoomManifest, implicit: bool) -> Result<()> {
        let (cid, block) = json_block(&manifest)?;
        let is_persistent = manifest.room_type == RoomType::Persistent;
        let room_id = manifest.room_id.clone();
        self.announce(RoomAnnouncement {
            action: ACTION_CREATED.into(),
            room_id,
            room_manifest: cid,
            manifest,
            implicit,
        })
        .await?;
        if is_persistent {
            self.pins.pin_public_block((cid, block), None).await?;
        }
        Ok(())
    }

    /// Signs an ephemeral room's manifest again with this action. Any member may, whoever created the room.
    async fn announce_ephemeral(&self, id: &RoomId, action: &str) -> Result<()> {
        let listing = self.pubsub.collections.list_local(CollectionId::room(id)).await?;
        if let Some(existing) = winning_announcements(&listing).pop()
            && existing.manifest.room_type == RoomType::Ephemeral
            && self.services.links.has_holder()
            && self.services.trust.standing(&self.services.links.own).is_member()
        {
            self.announce(RoomAnnouncement { action: action.into(), ..existing.clone() }).await?;
        }
        Ok(())
    }

    async fn announce(&self, announcement: RoomAnnouncement) -> Result<()> {
        let draft = MessageDraft {
            topic: Topic::Meta,
            references: vec![announcement.room_manifest],
            lifetime: (announcement.manifest.room_type == RoomType::Ephemeral).then_some(EPHEMERAL_LIFETIME),
            body: MessageBody::Room(announcement),
        };
        let record = self.pubsub.signer.sign_and_store(&draft, None).await?;
        self.pubsub.publisher.broadcast_and_replicate(record).await;
        Ok(())
    }
}

/// Picks the announcement that counts for each room, in order of id.
///
/// A persistent room wins, so that nobody can switch a history off. Next comes a room that was created on purpose, and
/// then the older one. The end of an ephemeral room cancels the announcements before it.
fn winning_announcements(listing: &Listing) -> Vec<&RoomAnnouncement> {
    let rank = |room: &RoomAnnouncement| {
        (room.manifest.room_type, room.implicit, room.manifest.created_at, room.manifest.created_by)
    };
    let mut winners = HashMap::<&RoomId, &RoomAnnouncement>::default();
    let mut ended = HashSet::default();
    // The newest messages come first.
    for message in listing.messages() {
        let MessageBody::Room(room) = &message.body else { continue };
        if room.manifest.room_type == RoomType::Ephemeral
            && (room.action == ACTION_ENDED || ended.contains(&room.room_id))
        {
            ended.insert(&room.room_id);
        } else if winners.get(&room.room_id).is_none_or(|other| rank(room) < rank(other)) {
            winners.insert(&room.room_id, room);
        }
    }
    sorted(winners.into_values(), |a, b| a.room_id.cmp(&b.room_id))
}
