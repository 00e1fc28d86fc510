//! The blocks in this node's store. Those under a *root* stay, and the garbage collector takes the others.

use std::{
    cell::{Cell, RefCell},
    time::Duration,
};

use async_lock::Mutex;
use nocturne_protocol::{
    Error, Result,
    hashing::{HashMap, HashSet},
    notice::Body,
    ports::Timestamp,
    record::{
        Cid, Codec,
        unixfs::{Block, Part},
    },
};
use serde::{Deserialize, Serialize};

use crate::{
    live::Live,
    replica::{Batch, Change, Commit, Storage, Table, View},
};

const TOTAL: &str = "block_bytes";
/// When a block was last put, unless garbage has been collected since its grace ended.
const LAST_PUT: &str = "block_put";
/// A block that has been put or claimed has so long to come under a root.
const GRACE: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct Blocks {
    total: Cell<u64>,
    loose: RefCell<HashMap<Cid, Timestamp>>,
    /// While any pull is under way no grace ends, since a slow one would lose its first blocks.
    pub(super) pulls: Cell<usize>,
    /// Roots whose pins have changed.
    pub(super) due: RefCell<HashSet<Cid>>,
    /// Held from reading what is stored until it is written.
    turn: Mutex<()>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Label {
    pub size: u64,
    /// False for what was stored outside a mesh, since joining publishes nothing.
    pub shared: bool,
}

impl Blocks {
    pub async fn load(storage: &Storage) -> Result<Self> {
        Ok(Self {
            total: Cell::new(storage.get_json(Table::Meta, TOTAL).await?.unwrap_or_default()),
            ..Self::default()
        })
    }

    pub fn total(&self) -> u64 {
        self.total.get()
    }
}

impl View for Blocks {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            for change in changes {
                let notice = change.after.as_ref().or(change.before.as_ref()).and_then(|version| version.notice());
                if let Some(Body::Pin(pin)) = notice.map(|notice| &notice.body) {
                    self.due.borrow_mut().insert(pin.cid);
                }
            }
        }))
    }

    fn bytes(&self) -> usize {
        self.total().try_into().unwrap_or(usize::MAX)
    }
}

fn read_cid(key: &[u8]) -> Result<Cid> {
    Cid::from_bytes(key).ok_or_else(|| Error::damaged("a block's key is no CID"))
}

impl Live {
    pub(super) async fn block(&self, cid: Cid) -> Result<Option<Vec<u8>>> {
        self.replica.storage.get(Table::Block, cid.to_bytes()).await
    }

    pub(super) async fn labels(&self, cids: &[Cid]) -> Result<Vec<Option<Label>>> {
        let rows = self.replica.storage.get_all(Table::BlockLabel, cids.iter().map(|cid| cid.to_bytes())).await?;
        rows.iter().map(|row| row.as_deref().map(Storage::read_json).transpose()).collect()
    }

    /// As [`labels`](Self::labels), and those that are there stay for a while.
    pub(super) async fn claim_blocks(&self, cids: &[Cid]) -> Result<Vec<Option<Label>>> {
        let _turn = self.blocks.turn.lock().await;
        self.blocks.loose.borrow_mut().extend(cids.iter().map(|cid| (*cid, self.replica.runtime.now())));
        self.labels(cids).await
    }

    /// Each has been checked against its CID. The caller must not be dropped meanwhile.
    pub(super) async fn put_blocks(&self, blocks: Vec<Block>) -> Result<()> {
        let _turn = self.blocks.turn.lock().await;
        let cids: Vec<Cid> = blocks.iter().map(|(cid, _)| *cid).collect();
        self.blocks.loose.borrow_mut().extend(cids.iter().map(|cid| (*cid, self.replica.runtime.now())));
        let (mut batch, mut total, mut seen) = (Batch::default(), self.blocks.total(), HashSet::default());
        let shared = self.replica.ledger().is_some();
        for ((cid, block), label) in blocks.into_iter().zip(self.labels(&cids).await?) {
            if label.is_none_or(|label| label.shared != shared) && seen.insert(cid) {
                total += label.map_or(block.len() as u64, |_| 0);
                batch.put_json(Table::BlockLabel, cid.to_bytes(), &Label { size: block.len() as u64, shared })?;
                batch.put(Table::Block, cid.to_bytes(), block);
                batch.put_json(Table::Meta, LAST_PUT, &self.replica.runtime.now())?;
            }
        }
        self.write_with_total(batch, total).await
    }

    async fn write_with_total(&self, mut batch: Batch, total: u64) -> Result<()> {
        if total != self.blocks.total() {
            batch.put_json(Table::Meta, TOTAL, &total)?;
        }
        self.replica.storage.write(batch).await.map(|()| self.blocks.total.set(total))
    }

    pub(super) async fn is_root(&self, cid: Cid) -> Result<bool> {
        Ok(self.replica.storage.get(Table::Root, cid.to_bytes()).await?.is_some())
    }

    /// `blocks` are all that are under it.
    pub(super) async fn note_root(&self, root: Cid, blocks: &[Cid]) -> Result<()> {
        let (_turn, mut batch) = (self.blocks.turn.lock().await, Batch::default());
        batch.put(Table::Root, root.to_bytes(), Vec::new());
        self.replica.storage.write(batch).await?;
        blocks.iter().for_each(|cid| _ = self.blocks.loose.borrow_mut().remove(cid));
        Ok(())
    }

    pub(super) async fn drop_root(&self, root: Cid) -> Result<()> {
        let mut batch = Batch::default();
        batch.delete(Table::Root, root.to_bytes());
        self.replica.storage.write(batch).await
    }

    pub(super) async fn roots(&self) -> Result<Vec<Cid>> {
        let mut roots = Vec::new();
        self.replica.storage.for_each(Table::Root, 4096, |(key, _)| read_cid(&key).map(|cid| roots.push(cid))).await?;
        Ok(roots)
    }

    /// Whether a store that was given up in an earlier run may have left blocks.
    pub(super) async fn may_have_leftovers(&self) -> Result<bool> {
        let last_put: Option<Timestamp> = self.replica.storage.get_json(Table::Meta, LAST_PUT).await?;
        Ok(last_put.is_some_and(|time| time.distance(self.replica.runtime.now()) >= GRACE))
    }

    /// How much is here already of what is under a root.
    pub(super) async fn bytes_under(&self, root: Cid) -> Result<u64> {
        let labels = self.labels(&Vec::from_iter(self.reach(vec![root]).await?)).await?;
        Ok(labels.iter().flatten().map(|label| label.size).sum())
    }

    /// The roots, and all the blocks that they lead to on this node.
    pub(super) async fn reach(&self, mut unvisited: Vec<Cid>) -> Result<HashSet<Cid>> {
        let mut reached = HashSet::default();
        while let Some(cid) = unvisited.pop() {
            if reached.insert(cid)
                && cid.codec == Codec::DagPb
                && let Some(block) = self.block(cid).await?
            {
                unvisited.extend(Part::read(cid, block).into_iter().flat_map(|part| part.links));
            }
        }
        Ok(reached)
    }

    pub(super) async fn collect_garbage(&self) -> Result<()> {
        let (_turn, now) = (self.blocks.turn.lock().await, self.replica.runtime.now());
        self.blocks.loose.borrow_mut().retain(|_, since| self.blocks.pulls.get() > 0 || since.distance(now) < GRACE);
        let reached = self.reach(self.roots().await?).await?;
        let (mut batch, mut total) = (Batch::default(), self.blocks.total());
        if self.blocks.loose.borrow().is_empty() {
            batch.delete(Table::Meta, LAST_PUT);
        }
        let sweep = |(key, label): (Vec<u8>, Vec<u8>)| {
            let cid = read_cid(&key)?;
            if !reached.contains(&cid) && !self.blocks.loose.borrow().contains_key(&cid) {
                total = total.saturating_sub(Storage::read_json::<Label>(&label)?.size);
                batch.delete(Table::Block, &key);
                batch.delete(Table::BlockLabel, key);
            }
            Ok(())
        };
        self.replica.storage.for_each(Table::BlockLabel, 4096, sweep).await?;
        self.write_with_total(batch, total).await
    }
}
