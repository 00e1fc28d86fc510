//! For each other server, a digest of the records that both it and this server should hold. Two servers that are in
//! step have the same, which spares them a comparison.

use std::{cell::RefCell, rc::Rc};

use nocturne_protocol::{
    hashing::{HashMap, HashSet},
    ports::PeerId,
};

use crate::{
    registry::Services,
    replica::{Placement, PlacementKey},
    replication::Inventory,
};

const HOUR_MS: u64 = 3_600_000;

/// What the digests were worked out from. The hour is part of that, since records expire.
#[derive(PartialEq)]
struct Basis {
    inventory_revision: u64,
    server_revision: u64,
    hour: u64,
}

pub(super) struct Digests {
    services: Rc<Services>,
    cached: RefCell<Option<(Basis, HashMap<PeerId, u64>)>>,
}

impl Digests {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone(), cached: RefCell::default() }
    }

    /// Returns `None` if the two have no record in common to hold. The inventory must have been loaded.
    pub fn shared_with(&self, server: &PeerId) -> Option<u64> {
        let basis = Basis {
            inventory_revision: self.services.inventory.revision(),
            server_revision: self.services.links.server_revision(),
            hour: self.services.runtime.now().0 / HOUR_MS,
        };
        let mut cached = self.cached.borrow_mut();
        cached.take_if(|(cached_basis, _)| *cached_basis != basis);
        let (_, digests) = cached.get_or_insert_with(|| (basis, self.compute()));
        digests.get(server).copied()
    }

    /// A digest is the XOR of the records' hashes. Records are first grouped by the regions of their two keys, so that
    /// holders are worked out once for each region, and not for each record.
    fn compute(&self) -> HashMap<PeerId, u64> {
        let Services { inventory, links, runtime, trust, .. } = &*self.services;
        let now = runtime.now();
        let placement = links.placement();
        let region_of = placement.regions();
        let mut by_regions = HashMap::<[PlacementKey; 2], u64>::default();
        let mut held_by_all = None;
        for (hash, item) in inventory.items().iter().filter(|(_, item)| !item.is_hidden(trust, now)) {
            let digest = if item.is_held_by_all {
                held_by_all.get_or_insert(0)
            } else {
                by_regions.entry(item.keys.map(&region_of)).or_default()
            };
            *digest ^= hash.0.first_chunk().map_or(0, |leading| u64::from_le_bytes(*leading));
        }

        let mut digests = HashMap::default();
        if let Some(digest) = held_by_all {
            digests.extend(placement.servers().map(|server| (server, digest)));
        }
        let regions = occupied_regions(inventory, &placement);
        let holders: HashMap<_, _> = regions.into_iter().map(|region| (region, placement.holders(region))).collect();
        for ([first, second], digest) in by_regions {
            let (Some(first), Some(second)) = (holders.get(&first), holders.get(&second)) else { continue };
            if first.contains(&links.own) || second.contains(&links.own) {
                for server in first.iter().chain(second.iter().filter(|server| !first.contains(server))) {
                    *digests.entry(*server).or_default() ^= digest;
                }
            }
        }
        digests
    }
}

/// Returns the regions of the placement in which this node has records.
pub(super) fn occupied_regions(inventory: &Inventory, placement: &Placement) -> HashSet<PlacementKey> {
    inventory.items().values().flat_map(|item| item.keys).map(placement.regions()).collect()
}
