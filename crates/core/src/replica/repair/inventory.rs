//! The shared versions that this node has, by hash. It is read from the store when it is first needed, so a node that
//! never reconciles pays nothing for it.

use std::{
    cell::{Cell, Ref, RefCell},
    collections::BTreeMap,
    rc::Rc,
    time::Duration,
};

use super::placement::{Placement, Position};
use crate::{
    Result,
    record::{Domain, EntryId, Hash, Visibility},
    replica::{Batch, Change, Commit, Key, Replica, Version, View},
};

const PAGE: usize = 512;

#[derive(Default)]
pub struct Inventory {
    items: RefCell<BTreeMap<Hash, Item>>,
    in_use: Cell<bool>,
    loaded: async_lock::OnceCell<()>,
    /// Goes up with each change, and with each hint that another server has seen one.
    pub(super) revision: Cell<u64>,
}

pub struct Item {
    pub id: EntryId,
    id_position: Position,
    /// Only what is public is held under its domain.
    domain: Option<(Domain, Position)>,
}

impl Item {
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        [Key::entry(self.id)].into_iter().chain(self.domain().map(Key::domain))
    }

    /// Those of its keys, in the same order.
    pub fn positions(&self) -> impl Iterator<Item = Position> {
        [self.id_position].into_iter().chain(self.domain.as_ref().map(|(_, position)| *position))
    }

    pub fn domain(&self) -> Option<&Domain> {
        self.domain.as_ref().map(|(domain, _)| domain)
    }

    pub fn belongs_at(&self, server: Position, placement: &Placement) -> bool {
        self.positions().any(|key| placement.holds(server, key))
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
            let turn = replica.turn.lock().await;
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

    fn add(&self, version: &Rc<Version>) {
        if version.visibility() == Visibility::Private {
            return;
        }
        let domain = version.domain().filter(|_| version.visibility() == Visibility::Public);
        let item = Item {
            id: version.id(),
            id_position: Position::of_key(Key::entry(version.id())),
            domain: domain.map(|domain| (domain.clone(), Position::of_key(Key::domain(domain)))),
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
