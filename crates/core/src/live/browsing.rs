//! Reads a shelf: this node's own copy of it, together with those of its holders.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    hashing::{HashMap, HashSet},
    limits,
    notice::{Body, Notice, Pin, Place, Shelf, Topic},
    order::sorted_by_key,
    ports::{PeerId, Standing},
    recent::Recent,
    record::{EntryId, Hash, PublicKey},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Live;
use crate::{
    peers::{Key, Panel, Rpc},
    replica::{Budget, Class, Rate, Version},
};

const LISTED_AT_ONCE: usize = 256;
/// Of one shelf, at one node.
const PAGES: usize = 40;
/// That a request can name as known.
pub const KNOWN: usize = 2000;

#[derive(Serialize, Deserialize)]
pub struct Browse {
    pub(super) shelf: Shelf,
    pub(super) before: Place,
    /// These are left out.
    pub(super) known: Vec<Place>,
}

#[derive(Serialize, Deserialize)]
pub struct Browsed {
    pub(super) records: Vec<Box<RawValue>>,
    /// Where to go on.
    pub(super) next: Option<Place>,
}

impl Rpc for Browse {
    const OP: &str = "browse";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    type Reply = Browsed;
}

pub struct Found {
    /// The latest of each slot, if it counts. The newest come first.
    pub versions: Vec<Rc<Version>>,
    /// False if no holder answered.
    pub is_answered: bool,
}

impl Found {
    pub fn notices(&self) -> impl Iterator<Item = &Notice> {
        self.versions.iter().filter_map(|version| version.notice())
    }

    /// Those that have not been taken back, each with its author.
    pub fn pins(&self) -> impl Iterator<Item = (PublicKey, Pin)> {
        self.notices().filter_map(|notice| match notice.body {
            Body::Pin(pin) if pin.held => Some((notice.author, pin)),
            _ => None,
        })
    }
}

impl Live {
    pub(super) async fn holders_panel(&self, shelf: Shelf) -> Panel {
        let panel = self.peers.panel(Key::shelf(shelf)).await;
        if self.peers.holds() { panel.with(self.peers.own) } else { panel }
    }

    pub(super) async fn browse(&self, shelf: Shelf) -> Result<Found> {
        let mut found = self.browse_holders(shelf).await;
        found.versions.extend(self.replica.shelved(shelf, Place::LAST, LISTED_AT_ONCE * PAGES).await?);
        Ok(self.in_force(shelf, found))
    }

    pub(super) async fn browse_here(&self, shelf: Shelf) -> Result<Found> {
        let versions = self.replica.shelved(shelf, Place::LAST, LISTED_AT_ONCE * PAGES).await?;
        Ok(self.in_force(shelf, Found { versions, is_answered: false }))
    }

    pub(super) async fn browse_holders(&self, shelf: Shelf) -> Found {
        let mut request = Browse { shelf, before: Place::LAST, known: Vec::new() };
        let replies = self.peers.ask(&self.holders_panel(shelf).await, &request, |_| true).await;
        let (is_answered, mut versions, seen) = (!replies.is_empty(), Vec::new(), Recent::default());
        for (holder, mut page) in replies {
            for _ in 0..PAGES {
                page.records.retain(|text| seen.insert(Hash::of(&[text.get().as_bytes()])));
                versions.extend(self.verify_all(holder, &page.records).await);
                let Some(next) = page.next else { break };
                request.before = next;
                let Ok(further) = self.when_allowed(|| self.peers.call(holder, &request)).await else { break };
                page = further;
            }
        }
        self.in_force(shelf, Found { versions, is_answered })
    }

    fn in_force(&self, shelf: Shelf, found: Found) -> Found {
        let mut latest = HashMap::<EntryId, Rc<Version>>::default();
        for version in found.versions {
            if latest.get(&version.id()).is_none_or(|other| other.rank() < version.rank()) {
                latest.insert(version.id(), version);
            }
        }
        let counts = |notice: &Notice| notice.shelves().contains(&shelf) && self.replica.heeds(notice);
        let counting = latest.into_values().filter(|version| version.notice().is_some_and(counts));
        Found { versions: newest_first(counting), ..found }
    }

    pub async fn on_browse(&self, asker: PeerId, Browse { shelf, before, known }: Browse) -> Result<Browsed> {
        limits::check_items("the list of known notices", &known, KNOWN)?;
        if shelf == Shelf::pins() {
            return Err(Error::untrusted("stored content is not listed; ask for it by its CID"));
        }
        // The known ones take no room in the page, so that an asker who has most of a shelf gets through it quickly.
        let known: HashSet<Place> = known.into_iter().collect();
        let mut listing = self.replica.listing(shelf, before, LISTED_AT_ONCE + known.len()).await?;
        listing.retain(|(place, _)| !known.contains(place));
        listing.truncate(LISTED_AT_ONCE);
        let mut next = listing.get(LISTED_AT_ONCE - 1).map(|(place, _)| *place);

        let may_see =
            |it: &Notice| it.mesh.is_some() && !matches!(&it.topic, Topic::Inbox(owner) if owner.peer_id() != asker);
        let mut versions = self.replica.listed(&listing).await?;
        versions.retain(|version| version.notice().is_some_and(may_see));
        let records = Budget::page(versions.iter().map(|version| &version.signed));
        if records.len() < versions.len() {
            next = versions.iter().take(records.len()).next_back().and_then(|last| Some(last.notice()?.place()));
        }
        Ok(Browsed { records, next })
    }
}

pub fn newest_first(versions: impl IntoIterator<Item = Rc<Version>>) -> Vec<Rc<Version>> {
    let versions: Vec<_> = versions.into_iter().collect();
    sorted_by_key(versions, |version| version.notice().map(|notice| notice.place().reversed()))
}
