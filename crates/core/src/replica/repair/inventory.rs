//! The shared versions that this node has, by hash. It is read from the store when it is first needed, so a node that
//! never reconciles pays nothing for it.

use std::{
    cell::{Cell, Ref, RefCell},
    collections::BTreeMap,
    rc::Rc,
    time::Duration,
};

use nocturne_protocol::{
    Result,
    hashing::{HashMap, HashSet},
    ports::{PeerId, Timestamp},
    record::{Domain, EntryId, Hash, PublicKey},
};

use crate::{
    peers::{Key, Placement},
    replica::{Batch, Change, Commit, Replica, Version, View},
};

const PAGE: usize = 512;

#[derive(Default)]
pub struct Inventory {
    /// In the order that negentropy needs, so that its sort has nothing to do.
    items: RefCell<BTreeMap<Hash, Item>>,
    in_use: Cell<bool>,
    loaded: async_lock::OnceCell<()>,
    /// Goes up with each change.
    pub(super) revision: Cell<u64>,
}

pub struct Item {
    pub id: EntryId,
    /// A tally has none, since it is the whole jury's.
    signer: Option<PublicKey>,
    writer: Option<PublicKey>,
    expires_at: Option<Timestamp>,
    pub is_urgent: bool,
    /// The same twice, if it has only one.
    keys: [Key; 2],
    is_for_all: bool,
    is_unplaced: bool,
    /// Of what is public.
    domain: Option<Domain>,
}

impl Item {
    pub fn is_held(&self, is_held: impl Fn(Key) -> bool) -> bool {
        self.is_for_all || self.keys.into_iter().any(is_held)
    }

    /// Whether it has expired, or its author is no longer trusted. It is then stored, but not offered to anyone.
    pub fn is_hidden(&self, replica: &Replica) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= replica.runtime.now())
            || self.writer.is_some_and(|writer| !replica.trusts(&writer))
    }

    /// Whether the key has signed it, or is the author of the lesson that it retracts.
    pub fn is_by(&self, key: &PublicKey) -> bool {
        self.signer.as_ref() == Some(key) || self.writer.as_ref() == Some(key)
    }

    /// `None` stands for every domain.
    pub fn is_public_in(&self, wanted: Option<&Domain>) -> bool {
        self.is_unplaced
            || self.domain.as_ref().is_some_and(|domain| wanted.is_none_or(|wanted| wanted.includes(domain.as_str())))
    }
}

impl Inventory {
    pub async fn load(&self, replica: &Replica) -> Result<()> {
        self.in_use.set(true);
        self.loaded.get_or_try_init(|| self.read_all(replica)).await.map(drop)
    }

    async fn read_all(&self, replica: &Replica) -> Result<()> {
        let mut from = Some(EntryId([0; 32]));
        while let Some(start) = from {
            // With the turn, so that no write falls between reading a page and listing it.
            let turn = replica.storage.lock().await;
            let versions = replica.scan_versions(&start.0, PAGE + 1).await?;
            versions.iter().for_each(|version| self.add(version));
            from = versions.get(PAGE).map(|next| next.id());
            drop(turn);
            replica.runtime.sleep(Duration::ZERO).await;
        }
        Ok(())
    }

    pub fn items(&self) -> Ref<'_, BTreeMap<Hash, Item>> {
        self.items.borrow()
    }

    /// A key from each region of the placement that has items.
    pub fn regions(&self, placement: &Placement) -> HashSet<Key> {
        self.items().values().flat_map(|item| item.keys).map(placement.regions()).collect()
    }

    /// For each server, a digest of the items that both it and `own` should hold. Two that are in step have the same.
    pub fn digests(&self, placement: &Placement, own: PeerId, replica: &Replica) -> HashMap<PeerId, u64> {
        let (region, mut by_regions) = (placement.regions(), HashMap::<(Key, Key), u64>::default());
        let mut for_all = None;
        for (hash, item) in self.items().iter().filter(|(_, item)| !item.is_hidden(replica)) {
            let digest = match item.is_for_all {
                true => for_all.get_or_insert(0),
                false => by_regions.entry(item.keys.map(&region).into()).or_default(),
            };
            *digest ^= hash.0.first_chunk().map_or(0, |it| u64::from_le_bytes(*it));
        }
        let holders: HashMap<Key, Vec<PeerId>> =
            self.regions(placement).into_iter().map(|key| (key, placement.holders(key))).collect();
        let mut digests: HashMap<_, _> = placement.servers().filter_map(|server| Some((server, for_all?))).collect();
        for ((first, second), digest) in by_regions {
            let Some((first, second)) = holders.get(&first).zip(holders.get(&second)) else { continue };
            if first.contains(&own) || second.contains(&own) {
                for server in first.iter().chain(second.iter().filter(|server| !first.contains(server))) {
                    *digests.entry(*server).or_default() ^= digest;
                }
            }
        }
        digests
    }

    fn add(&self, version: &Rc<Version>) {
        let keys = Key::all_of(version);
        let Some((first, second)) = keys.first().zip(keys.last()) else { return };
        let item = Item {
            id: version.id(),
            signer: (!version.is_tally()).then(|| version.signed.signer()),
            writer: version.writer(),
            expires_at: version.expires_at(),
            is_urgent: version.is_urgent(),
            keys: [*first, *second],
            is_for_all: version.is_for_all(),
            is_unplaced: version.is_unplaced(),
            domain: version.public_domain().cloned(),
        };
        self.items.borrow_mut().insert(version.signed.hash(), item);
    }
}

impl View for Inventory {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for change in changes.iter().filter(|_| self.in_use.get()) {
                change.before.iter().for_each(|version| drop(self.items.borrow_mut().remove(&version.signed.hash())));
                change.after.iter().for_each(|version| self.add(version));
                self.revision.update(|revision| revision + 1);
            }
        }))
    }
}
