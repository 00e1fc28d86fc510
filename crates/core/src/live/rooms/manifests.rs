//! A room's manifest. Several agents may each have signed one for the same id, and everyone picks the same of them.

use std::{rc::Rc, time::Duration};

use futures::future::join;
use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    notice::{Announcement, Body, Draft, Manifest, Retention, RoomId, RoomType, Shelf, Topic},
    order::sorted,
    ports::Standing,
    record::{Cid, json},
};
use serde::{Deserialize, Serialize};

use crate::{
    live::{Attendance, Live, browsing::Found},
    peers::Panel,
    replica::Class,
};

const SCHEMA: &str = "nexus:room-manifest:v1";
/// Of the manifest of an ephemeral room, which each member signs again with every pulse.
const LIFETIME: Duration = Duration::from_secs(180);
const CREATED: &str = "room:created";
const ENDED: &str = "room:ended";

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct RoomOptions {
    pub room_id: RoomId,
    /// The id, by default.
    pub name: Option<String>,
    pub description: Option<String>,
    #[serde(rename = "type")]
    pub variety: Option<RoomType>,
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
    pub terms: Manifest,
    /// The CID of the manifest.
    pub manifest: Cid,
    /// Of those who are there now, as far as this node's servers know.
    pub member_count: u32,
    pub joined: bool,
}

impl RoomOptions {
    fn bare(room_id: RoomId, variety: Option<RoomType>) -> Self {
        Self { room_id, name: None, description: None, variety, access: None, retention: None }
    }
}

/// A persistent room goes first, so that nobody can switch a history off. Then one that was made on purpose, and the older.
/// The latest word on an ephemeral room says whether it has ended.
fn in_force(found: &Found) -> Vec<&Announcement> {
    fn rank(it: &Announcement) -> impl Ord + use<> {
        (it.manifest.variety, it.implicit, it.manifest.created_at, it.manifest.created_by)
    }
    let (mut best, mut has_ended) = (HashMap::<&RoomId, &Announcement>::default(), HashMap::default());
    for notice in found.notices() {
        let Body::Room(room) = &notice.body else { continue };
        let is_ephemeral = room.manifest.variety == RoomType::Ephemeral;
        let is_over = is_ephemeral && (*has_ended.entry(&room.room_id).or_insert(false) || room.action == ENDED);
        has_ended.insert(&room.room_id, is_over);
        if !is_over && best.get(&room.room_id).is_none_or(|other| rank(room) < rank(other)) {
            best.insert(&room.room_id, room);
        }
    }
    sorted(best.into_values(), |a, b| a.room_id.cmp(&b.room_id))
}

impl Live {
    /// A room that another agent has made is left as it is. One's own is changed.
    pub async fn create_room(self: &Rc<Self>, options: RoomOptions) -> Result<()> {
        self.replica.require_ledger()?;
        let found = self.browse(Shelf::room(&options.room_id)).await?;
        self.require_unthrottled(&found)?;
        let (existing, mut manifest) = (in_force(&found).pop(), self.manifest(options));
        match existing {
            Some(it) if it.manifest.variety != manifest.variety => {
                let (id, is) = (it.room_id.as_str(), json::to_string(&it.manifest.variety)?);
                return Err(Error::invalid(format!(
                    "the room {id} exists, with the type {is}; join it, or take another id"
                )));
            }
            Some(it) if it.manifest.created_by == self.peers.own => {
                (manifest.created_at, manifest.previous_version) =
                    (it.manifest.created_at, it.manifest.previous_version);
                if manifest == it.manifest && !it.implicit {
                    return Ok(());
                }
                manifest.previous_version = Some(it.room_manifest);
            }
            Some(it) if !it.implicit => return Ok(()),
            _ => {}
        }
        self.publish_manifest(manifest, false).await
    }

    /// What the room's manifest says, which is made if the holders have none.
    pub(super) async fn terms_of(
        self: &Rc<Self>,
        id: &RoomId,
        presumed: Option<RoomType>,
    ) -> Result<(RoomType, Retention)> {
        let found = self.browse(Shelf::room(id)).await?;
        if let Some(Announcement { manifest, .. }) = in_force(&found).pop() {
            let terms = (manifest.variety, manifest.retention.clone());
            return self.adopt(found.versions).await.map(|_| terms);
        }
        // Guessing could store what is meant for an ephemeral room.
        self.require_unthrottled(&found)?;
        let variety = self.rooms.get(id).map(|room| room.variety()).or(presumed);
        let manifest = self.manifest(RoomOptions::bare(id.clone(), variety));
        let terms = (manifest.variety, manifest.retention.clone());
        if found.is_answered && self.replica.standing(&self.peers.own) != Standing::Guest {
            self.publish_manifest(manifest, true).await?;
        }
        Ok(terms)
    }

    fn manifest(&self, options: RoomOptions) -> Manifest {
        let variety = options.variety.unwrap_or_default();
        Manifest {
            schema: SCHEMA.into(),
            topic: Topic::Room(options.room_id.clone(), variety),
            name: options.name.unwrap_or_else(|| options.room_id.as_str().into()),
            room_id: options.room_id,
            description: options.description.unwrap_or_default(),
            created_by: self.peers.own,
            created_at: self.peers.mesh_time(),
            variety,
            access: options.access.unwrap_or_else(|| "public".into()),
            retention: options.retention.unwrap_or_default(),
            previous_version: None,
        }
    }

    async fn publish_manifest(self: &Rc<Self>, manifest: Manifest, implicit: bool) -> Result<()> {
        let (room_manifest, block) = Self::json_block(&manifest)?;
        let (room_id, variety) = (manifest.room_id.clone(), manifest.variety);
        self.sign_manifest(Announcement { action: CREATED.into(), room_id, room_manifest, manifest, implicit }).await?;
        if variety == RoomType::Persistent {
            self.pin_in_passing(room_manifest, block, None).await?;
        }
        Ok(())
    }

    async fn sign_manifest(self: &Rc<Self>, announcement: Announcement) -> Result<()> {
        let lifetime = (announcement.manifest.variety == RoomType::Ephemeral).then_some(LIFETIME);
        let references = vec![announcement.room_manifest];
        let draft = Draft { references, ..Draft::new(Topic::Meta, Body::Room(announcement)).lasting(lifetime) };
        self.dispatch(self.keep(&draft, self.fresh_seed()).await?).await;
        Ok(())
    }

    pub(super) async fn renew_manifest(self: &Rc<Self>, id: &RoomId) -> Result<()> {
        self.sign_again(id, CREATED).await
    }

    /// The last to leave an ephemeral room ends it.
    pub(super) async fn let_go_of_manifest(self: &Rc<Self>, id: &RoomId, was_alone: bool) -> Result<()> {
        if was_alone { self.sign_again(id, ENDED).await } else { Ok(()) }
    }

    async fn sign_again(self: &Rc<Self>, id: &RoomId, action: &str) -> Result<()> {
        let found = self.browse_here(Shelf::room(id)).await?;
        let can_sign = self.peers.has_holder() && self.replica.standing(&self.peers.own).is_member();
        match in_force(&found).pop().filter(|it| can_sign && it.manifest.variety == RoomType::Ephemeral) {
            Some(room) => self.sign_manifest(Announcement { action: action.into(), ..room.clone() }).await,
            None => Ok(()),
        }
    }

    /// In order of id. Offline, they are those that this node has been in.
    pub async fn list_rooms(&self) -> Result<Vec<RoomInfo>> {
        let attendance = async {
            self.peers.ready().await;
            let servers = self.peers.server_links().into_iter().map(|(server, _)| server);
            let panel = Panel::of(servers.chain(self.peers.is_server().then_some(self.peers.own)).collect());
            self.peers.ask(&panel, &Attendance {}, |_| true).await
        };
        let (found, attendance) = join(self.browse(Shelf::rooms()), attendance).await;
        let found = found?;
        self.require_unthrottled(&found)?;
        if attendance.is_empty() {
            self.peers.check_pace(Class::Sync)?;
        }
        Ok(self.describe_rooms(&found, &Vec::from_iter(attendance.into_iter().flat_map(|(_, counts)| counts))))
    }

    /// By what this server has, asking nobody.
    pub async fn rooms_here(&self) -> Result<Vec<RoomInfo>> {
        Ok(self.describe_rooms(&self.browse_here(Shelf::rooms()).await?, &self.attendance()))
    }

    fn describe_rooms(&self, found: &Found, attendance: &[(Topic, u32)]) -> Vec<RoomInfo> {
        let describe = |room: &Announcement| {
            let counts = attendance.iter().filter(|(topic, _)| *topic == room.manifest.topic).map(|(_, count)| *count);
            RoomInfo {
                terms: room.manifest.clone(),
                manifest: room.room_manifest,
                member_count: counts.max().unwrap_or_default(),
                joined: self.rooms.get(&room.room_id).is_some_and(|room| room.joined_at().is_some()),
            }
        };
        in_force(found).into_iter().map(describe).collect()
    }
}
