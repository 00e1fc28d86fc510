//! The blocks in this node's store, and their garbage collection.
//!
//! A block stays for as long as it can be reached from a stored *root*, which is the top block of a pinned file. A new
//! block has a grace period in which to come under a root.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use async_lock::Mutex;
use nocturne_protocol::{
    Error, Result,
    hashing::{HashMap, HashSet},
    ports::{Runtime, Timestamp},
    record::{
        Cid, Codec,
        unixfs::{Block, FilePart},
    },
};
use serde::{Deserialize, Serialize};

use crate::{
    registry::Services,
    replica::{Batch, Commit, RecordChange, Storage, Table, TrustState, View},
};

const TOTAL_BYTES_KEY: &str = "block_bytes";
/// This row has the time at which a block was last put. It is deleted once no block is in its grace period.
const LAST_PUT_KEY: &str = "block_put";
const GRACE_PERIOD: Duration = Duration::from_secs(3600);
const SCAN_PAGE_SIZE: usize = 4096;

pub struct BlockStore {
    runtime: Runtime,
    storage: Rc<Storage>,
    trust: Rc<TrustState>,
    total_bytes: Cell<u64>,
    /// When the grace period began for each block that is under no root yet.
    unrooted: RefCell<HashMap<Cid, Timestamp>>,
    downloads: Cell<usize>,
    /// Held from reading what is stored until the change is written.
    write_lock: Mutex<()>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct BlockInfo {
    pub size: u64,
    /// Whether peers may fetch it. They may not if it was stored outside a mesh, since joining publishes nothing.
    pub shared: bool,
}

impl BlockStore {
    pub async fn load(services: &Services) -> Result<Self> {
        Ok(Self {
            total_bytes: Cell::new(services.storage.get_json(Table::Meta, TOTAL_BYTES_KEY).await?.unwrap_or_default()),
            runtime: services.runtime.clone(),
            storage: services.storage.clone(),
            trust: services.trust.clone(),
            unrooted: RefCell::default(),
            downloads: Cell::default(),
            write_lock: Mutex::default(),
        })
    }

    pub fn total_bytes(&self) -> u64 {
        self.total_bytes.get()
    }

    /// Whether peers may fetch the blocks that are put now.
    pub fn shares_new_blocks(&self) -> bool {
        self.trust.ledger().is_some()
    }

    pub async fn get(&self, cid: Cid) -> Result<Option<Vec<u8>>> {
        self.storage.get(Table::Block, cid.to_bytes()).await
    }

    /// Returns `None` for each block that is not stored.
    pub async fn info(&self, cids: &[Cid]) -> Result<Vec<Option<BlockInfo>>> {
        let rows = self.storage.get_all(Table::BlockInfo, cids.iter().map(|cid| cid.to_bytes())).await?;
        rows.iter().map(|row| row.as_deref().map(Storage::read_json).transpose()).collect()
    }

    /// Starts a new grace period for the blocks, and returns their [`info`](Self::info).
    pub async fn reserve(&self, cids: &[Cid]) -> Result<Vec<Option<BlockInfo>>> {
        let _lock = self.write_lock.lock().await;
        self.start_grace_period(cids);
        self.info(cids).await
    }

    /// Stores blocks that have been checked against their CIDs. The future must not be dropped before it ends.
    pub async fn put(&self, blocks: Vec<Block>) -> Result<()> {
        let _lock = self.write_lock.lock().await;
        let cids: Vec<Cid> = blocks.iter().map(|(cid, _)| *cid).collect();
        self.start_grace_period(&cids);
        let shared = self.shares_new_blocks();
        let mut batch = Batch::default();
        let mut total_bytes = self.total_bytes();
        let mut written = HashSet::default();
        for ((cid, block), stored) in blocks.into_iter().zip(self.info(&cids).await?) {
            if stored.is_some_and(|stored| stored.shared == shared) || !written.insert(cid) {
                continue;
            }
            let size = block.len() as u64;
            if stored.is_none() {
                total_bytes += size;
            }
            batch.put_json(Table::BlockInfo, cid.to_bytes(), &BlockInfo { size, shared })?;
            batch.put(Table::Block, cid.to_bytes(), block);
            batch.put_json(Table::Meta, LAST_PUT_KEY, &self.runtime.now())?;
        }
        self.write(batch, total_bytes).await
    }

    /// Lets no grace period end until `end_download` is called, since a slow download would lose its first blocks.
    pub fn begin_download(&self) {
        self.downloads.update(|count| count + 1);
    }

    pub fn end_download(&self) {
        self.downloads.update(|count| count - 1);
    }

    pub async fn is_root(&self, cid: Cid) -> Result<bool> {
        Ok(self.storage.get(Table::PinnedRoot, cid.to_bytes()).await?.is_some())
    }

    /// Stores a root. `blocks` are all the blocks under it, which need their grace period no longer.
    pub async fn add_root(&self, root: Cid, blocks: &[Cid]) -> Result<()> {
        let _lock = self.write_lock.lock().await;
        self.storage.put(Table::PinnedRoot, root.to_bytes(), Vec::new()).await?;
        for cid in blocks {
            self.unrooted.borrow_mut().remove(cid);
        }
        Ok(())
    }

    pub async fn remove_root(&self, root: Cid) -> Result<()> {
        self.storage.delete(Table::PinnedRoot, root.to_bytes()).await
    }

    pub async fn roots(&self) -> Result<Vec<Cid>> {
        self.storage.read_all(Table::PinnedRoot).await?.iter().map(|(key, _)| read_cid(key)).collect()
    }

    /// Returns these CIDs, and all that the stored blocks link to from there.
    pub async fn reachable_from(&self, mut unvisited: Vec<Cid>) -> Result<HashSet<Cid>> {
        let mut reached = HashSet::default();
        while let Some(cid) = unvisited.pop() {
            if reached.insert(cid)
                && cid.codec == Codec::DagPb
                && let Some(block) = self.get(cid).await?
                && let Ok(part) = FilePart::read(cid, block)
            {
                unvisited.extend(part.links);
            }
        }
        Ok(reached)
    }

    /// Adds up the sizes of those of the blocks that are stored.
    pub async fn stored_bytes(&self, cids: HashSet<Cid>) -> Result<u64> {
        Ok(self.info(&Vec::from_iter(cids)).await?.iter().flatten().map(|info| info.size).sum())
    }

    /// Whether an upload that was abandoned in an earlier run may have left blocks whose grace period is over.
    pub async fn may_have_leftovers(&self) -> Result<bool> {
        let last_put: Option<Timestamp> = self.storage.get_json(Table::Meta, LAST_PUT_KEY).await?;
        Ok(last_put.is_some_and(|time| time.distance(self.runtime.now()) >= GRACE_PERIOD))
    }

    /// Deletes the blocks that are under no root and past their grace period.
    pub async fn collect_garbage(&self) -> Result<()> {
        let _lock = self.write_lock.lock().await;
        if self.downloads.get() == 0 {
            let now = self.runtime.now();
            self.unrooted.borrow_mut().retain(|_, since| since.distance(now) < GRACE_PERIOD);
        }
        let reachable = self.reachable_from(self.roots().await?).await?;
        let mut batch = Batch::default();
        if self.unrooted.borrow().is_empty() {
            batch.delete(Table::Meta, LAST_PUT_KEY);
        }
        let mut total_bytes = self.total_bytes();
        let mut pages = self.storage.pages(Table::BlockInfo, &[], SCAN_PAGE_SIZE);
        while let Some(rows) = pages.next().await? {
            for (key, info) in rows {
                let cid = read_cid(&key)?;
                if !reachable.contains(&cid) && !self.unrooted.borrow().contains_key(&cid) {
                    total_bytes = total_bytes.saturating_sub(Storage::read_json::<BlockInfo>(&info)?.size);
                    batch.delete(Table::Block, &key);
                    batch.delete(Table::BlockInfo, key);
                }
            }
        }
        self.write(batch, total_bytes).await
    }

    fn start_grace_period(&self, cids: &[Cid]) {
        let now = self.runtime.now();
        self.unrooted.borrow_mut().extend(cids.iter().map(|cid| (*cid, now)));
    }

    async fn write(&self, mut batch: Batch, total_bytes: u64) -> Result<()> {
        if total_bytes != self.total_bytes() {
            batch.put_json(Table::Meta, TOTAL_BYTES_KEY, &total_bytes)?;
        }
        self.storage.write(batch).await?;
        self.total_bytes.set(total_bytes);
        Ok(())
    }
}

/// The block store follows no records. It is a view so that its bytes count towards the storage quota.
impl View for BlockStore {
    fn stage<'a>(&'a self, _: &'a [RecordChange], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(|| {}))
    }

    fn bytes(&self) -> usize {
        self.total_bytes().try_into().unwrap_or(usize::MAX)
    }
}

fn read_cid(key: &[u8]) -> Result<Cid> {
    Cid::from_bytes(key).ok_or_else(|| Error::damaged("a block's key is no CID"))
}
