//! What a node does for others by its user's choice: keeping content that has too few copies, relaying, and mirroring rooms.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    hashing::HashMap,
    limits,
    notice::{Body, DAY, Notice, Pin, RoomId, RoomType, Shelf},
    ports::Backoff,
    record::{Cid, PublicKey},
};
use serde::{Deserialize, Serialize};

use super::{Live, log};
use crate::{
    peers::Key,
    replica::{Storage, Table},
};

const KEY: &str = "offer";
const INTERVAL: Duration = Duration::from_secs(10 * 60);
/// An announcement can come before the holders have the pin, or before its author can be reached.
const TRIES: usize = 6;
/// Of a provider record for content that is kept for others. It is signed again each day.
const LIFETIME: Duration = DAY.saturating_mul(7);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    /// How many bytes of listed content it may hold. With any, it also mirrors every room.
    pub storage: u64,
    pub relay: bool,
    pub mirror: Vec<RoomId>,
}

/// What is left out stays as it is.
#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields, rename = "OfferChange"))]
pub struct OfferOptions {
    /// A size such as `500MB`.
    pub storage: Option<String>,
    pub relay: Option<bool>,
    pub mirror: Option<Vec<RoomId>>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Offered {
    /// How many bytes of content it may hold for others.
    pub storage: u64,
    /// How many it holds, with its own.
    pub used: u64,
    /// Whether it relays now, which only a node that has a port can.
    pub relay: bool,
    pub mirror: Vec<RoomId>,
}

impl Terms {
    pub async fn load(storage: &Storage) -> Result<Self> {
        Ok(storage.get_json(Table::Meta, KEY).await?.unwrap_or_default())
    }
}

impl Live {
    pub async fn offer(self: &Rc<Self>, OfferOptions { storage, relay, mirror }: OfferOptions) -> Result<Offered> {
        let before = self.offer.borrow().clone();
        let terms = Terms {
            storage: storage.as_deref().map_or(Ok(before.storage), limits::parse_bytes)?,
            relay: relay.unwrap_or(before.relay),
            mirror: mirror.unwrap_or_else(|| before.mirror.clone()),
        };
        limits::check_items("mirror", &terms.mirror, limits::RESULTS)?;
        if terms != before {
            self.replica.require_ledger()?;
            self.replica.storage.put_json(Table::Meta, KEY, &terms).await?;
            self.offer.replace(terms.clone());
            self.peers.offer_relay(terms.relay).await;
            self.note_interests_changed();
            self.choose_mirrors().await?;
            self.tune().await;
        }
        Ok(Offered {
            storage: terms.storage,
            used: self.blocks.total(),
            relay: self.peers.relays(),
            mirror: terms.mirror,
        })
    }

    pub(super) async fn keep_offering(self: Rc<Self>) {
        let (runtime, changed) = (&self.replica.runtime, &self.replica.changed);
        let causes = || (self.peers.server_changes(), self.offer.borrow().storage);
        loop {
            changed.until(|| self.offer.borrow().storage > 0 && self.peers.has_holder()).await;
            let before = causes();
            log("mirror rooms", self.choose_mirrors().await);
            log("keep profiles", self.adopt(self.browse_holders(Shelf::agents()).await.versions).await.map(drop));
            log("keep content", self.look_for_work().await);
            runtime.timeout(INTERVAL, changed.until(|| causes() != before)).await;
            if self.offer.borrow().storage == 0 {
                log("drop content", self.look_for_work().await);
            }
        }
    }

    /// An announcement only hurries things along.
    pub(super) fn hear_of_content(self: &Rc<Self>, notice: &Notice) {
        let live = self.clone();
        match notice.body {
            _ if self.offer.borrow().storage == 0 => {}
            Body::Pin(pin @ Pin { min_pinners: 1.., .. }) => {
                self.replica.runtime.spawn(live.volunteer_for(notice.author, pin));
            }
            Body::Room(ref room) if room.manifest.variety == RoomType::Persistent => {
                let id = room.room_id.clone();
                self.replica.runtime.spawn(async move { log("mirror a room", live.mirror(&id, true).await) });
            }
            _ => {}
        }
    }

    async fn volunteer_for(self: Rc<Self>, author: PublicKey, pin: Pin) {
        let (runtime, mut backoff) = (&self.replica.runtime, Backoff::default());
        let mut outcome = self.volunteer(pin.cid, Some((author, pin))).await;
        for _ in 1..TRIES {
            if outcome.as_ref().is_err_and(|error| error.code != Code::StorageFull) {
                runtime.sleep(backoff.next(INTERVAL, runtime)).await;
                outcome = self.volunteer(pin.cid, None).await;
            }
        }
        log("keep content", outcome);
    }

    async fn choose_mirrors(self: &Rc<Self>) -> Result<()> {
        let (Terms { storage, mut mirror, .. }, current) = (self.offer.borrow().clone(), self.rooms.mirrored());
        if storage > 0 {
            let persistent =
                self.list_rooms().await?.into_iter().filter(|room| room.terms.variety == RoomType::Persistent);
            mirror.extend(persistent.map(|room| room.terms.room_id).chain(current.iter().cloned()));
        }
        for id in current.iter().filter(|id| !mirror.contains(id)) {
            self.mirror(id, false).await?;
        }
        for id in mirror.iter().filter(|id| !current.contains(id)) {
            self.mirror(id, true).await?;
        }
        Ok(())
    }

    /// Among the listed pins that some servers have, and what this node keeps already.
    async fn look_for_work(self: &Rc<Self>) -> Result<()> {
        let found = self.browse(Shelf::listed_pins()).await?;
        let mut by_root = HashMap::<Cid, Vec<(PublicKey, Pin)>>::default();
        for (author, pin) in found.pins() {
            by_root.entry(pin.cid).or_default().push((author, pin));
        }
        for pin in self.pins().await?.into_iter().filter(|pin| pin.min_pinners == 0 && !pin.listed) {
            by_root.entry(pin.cid).or_default().push((self.replica.agent(), pin));
        }
        for (root, pins) in by_root {
            if pins.iter().any(|(author, _)| *author == self.replica.agent()) || self.lacks_copies(root, &pins).await {
                log("keep content", self.volunteer(root, None).await);
            }
        }
        Ok(())
    }

    async fn lacks_copies(&self, root: Cid, pins: &[(PublicKey, Pin)]) -> bool {
        let volunteers = pins.iter().filter(|(_, pin)| pin.min_pinners == 0).count();
        let servers = self.peers.holders_of(Key::shelf(Shelf::content(root))).await.len();
        pins.iter().any(|(_, pin)| pin.min_pinners as usize > servers + volunteers)
    }

    /// Takes the content on, renews its record, or lets it go. `heard` may not have reached the holders yet.
    async fn volunteer(self: &Rc<Self>, root: Cid, heard: Option<(PublicKey, Pin)>) -> Result<()> {
        let (found, agent) = (self.browse(Shelf::content(root)).await?, self.replica.agent());
        let mut pins: Vec<_> =
            found.pins().filter(|(author, _)| heard.is_none_or(|(other, _)| other != *author)).collect();
        pins.extend(heard.filter(|(_, pin)| pin.held));
        let wishes = pins.iter().filter(|(author, pin)| self.asks_for_copies(author, pin));
        let wish = wishes.max_by_key(|(_, pin)| (pin.listed, pin.size));
        let (own, offers) = (pins.iter().find(|(author, _)| *author == agent), self.offer.borrow().storage > 0);
        let is_recent =
            found.notices().any(|it| it.author == agent && it.id.time().plus(DAY) > self.replica.runtime.now());
        let work = async {
            let record = match (own, wish) {
                (Some((_, own)), _) if own.min_pinners > 0 || !found.is_answered => return Ok(None),
                (Some(_), Some(_)) if offers && is_recent => return Ok(None),
                (Some((_, own)), _) => Pin { held: offers && wish.is_some(), ..*own },
                (None, Some((author, wish))) if offers && wish.listed && self.lacks_copies(root, &pins).await => {
                    Pin { size: self.keep_for(author.peer_id(), *wish).await?, min_pinners: 0, ..*wish }
                }
                (None, _) => return Ok(None),
            };
            self.keep_pin(record, Some(LIFETIME)).await.map(Some)
        };
        self.courier.deliver(Vec::from_iter(self.pinning(root, work).await?)).await;
        Ok(())
    }
}
