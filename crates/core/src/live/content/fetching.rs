//! Gets blocks from whoever has them, and checks each against its CID before anything else looks at it.

use std::{rc::Rc, time::Duration};

use data_encoding::BASE64;
use futures::future::{OptionFuture, join_all};
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    limits,
    notice::Shelf,
    order::sorted_by_key,
    ports::{PeerId, Standing},
    record::{Cid, Codec, Hash, unixfs::Part},
};
use serde::{Deserialize, Serialize};

use crate::{
    if_serving,
    live::Live,
    peers::{Key, Rpc},
    replica::{Class, Rate},
};

/// In base64 it fits one message.
const SLICE_BYTES: usize = 128 * 1024;
const PATIENCE: Duration = Duration::from_secs(10);
const FETCHED_AT_ONCE: usize = 4;
const PROVIDERS_TRIED: usize = 16;
/// For so many roots it is remembered who last gave a good block.
const FAVOURITES: usize = 256;

/// The reply is `null` if the peer does not have the block.
#[derive(Serialize, Deserialize)]
pub struct FetchBlock {
    cid: Cid,
    offset: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Slice {
    /// In base64.
    data: String,
    /// Of the whole block.
    size: usize,
}

impl Rpc for FetchBlock {
    const OP: &str = "block";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = Option<Slice>;
}

impl Live {
    pub async fn on_fetch_block(&self, FetchBlock { cid, offset }: FetchBlock) -> Result<Option<Slice>> {
        let block = match self.labels(&[cid]).await?.pop().flatten() {
            Some(label) if label.shared => self.block(cid).await?,
            _ if cid.codec != Codec::DagJson => None,
            _ => OptionFuture::from(if_serving(self.page_block(cid))).await.transpose()?.flatten(),
        };
        Ok(block.map(|block| {
            let slice = block.get(offset..).and_then(|rest| rest.chunks(SLICE_BYTES).next());
            Slice { data: BASE64.encode(slice.unwrap_or_default()), size: block.len() }
        }))
    }

    /// From this node, from whoever gave the last one, from the root's holders, or from those who have pinned it.
    pub(super) async fn obtain(self: &Rc<Self>, root: Cid, cid: Cid) -> Result<Vec<u8>> {
        if let Some(block) = self.block(cid).await? {
            return Ok(block);
        }
        let (shelf, mut tried, mut trouble) = (Shelf::content(root), Vec::new(), None);
        for round in 0..3 {
            let sources: Vec<PeerId> = match round {
                0 => self.keeper.favourites.borrow().get(&root).copied().into_iter().collect(),
                1 => {
                    self.peers.ready().await;
                    let mut holders =
                        sorted_by_key(self.peers.holders_of(Key::shelf(shelf)).await, |it| self.peers.is_overdue(it));
                    holders.extend(self.peers.holds().then_some(self.peers.own));
                    holders
                }
                _ => {
                    let found = self.browse(shelf).await?;
                    trouble = trouble
                        .or_else(|| (!found.is_answered && self.peers.expects_servers()).then(|| self.no_listing()));
                    let providers = found.pins().map(|(author, _)| author.peer_id()).filter(|it| *it != self.peers.own);
                    sorted_by_key(providers, |provider| !self.peers.is_linked(provider))
                        .into_iter()
                        .take(PROVIDERS_TRIED)
                        .collect()
                }
            };
            for source in sources {
                if tried.contains(&source) {
                    continue;
                }
                tried.push(source);
                match self.fetch_from(source, cid).await {
                    Ok(Some(block)) => {
                        self.favour(root, source);
                        return Ok(block);
                    }
                    Ok(None) => {}
                    Err(error) => trouble = Some(error),
                }
            }
        }
        Err(match trouble {
            Some(error) if error.code == Code::RateLimited => error,
            Some(error) => Code::Unreachable.error(format!("{root} could not be fetched: {error}")),
            None => Code::UnknownContent
                .error(format!("no node in reach has {root}; check the CID, or have it pinned again")),
        })
    }

    pub(super) fn favour(&self, root: Cid, source: PeerId) {
        let mut favourites = self.keeper.favourites.borrow_mut();
        if favourites.len() >= FAVOURITES {
            favourites.clear();
        }
        favourites.insert(root, source);
    }

    async fn fetch_from(self: &Rc<Self>, source: PeerId, cid: Cid) -> Result<Option<Vec<u8>>> {
        if source != self.peers.own && !self.peers.is_linked(&source) {
            self.peers.link_member(source).await?;
        }
        let mut block = Vec::new();
        loop {
            let request = FetchBlock { cid, offset: block.len() };
            let reply = self.when_allowed(|| self.peers.call_within(PATIENCE, source, &request)).await?;
            let Some(Slice { data, size }) = reply else {
                return Ok(None);
            };
            let slice = BASE64.decode(data.as_bytes()).unwrap_or_default();
            block.extend_from_slice(&slice);
            if slice.len() < SLICE_BYTES || block.len() >= size.min(limits::BLOCK_BYTES) {
                break;
            }
        }
        if Cid::of(cid.codec, &block) != cid {
            if self.keeper.liars.insert(Hash::of(&[&source.to_bytes()])) {
                tracing::warn!(%source, %cid, "a provider gave a wrong block");
            }
            return Err(Error::invalid("a provider gave a block that does not match its CID"));
        }
        Ok(Some(block))
    }

    /// Stores all that is under the root, and returns its size. It stops past `most` bytes. The caller must not be dropped.
    pub(super) async fn pull(self: &Rc<Self>, root: Cid, most: u64) -> Result<u64> {
        self.blocks.pulls.update(|count| count + 1);
        let outcome = self.fetch_all(root, most).await;
        self.blocks.pulls.update(|count| count - 1);
        outcome
    }

    async fn fetch_all(self: &Rc<Self>, root: Cid, most: u64) -> Result<u64> {
        let (mut unvisited, mut seen, mut size) = (vec![root], HashSet::from_iter([root]), 0_u64);
        let is_shared = self.replica.ledger().is_some();
        while !unvisited.is_empty() {
            let next = unvisited.split_off(unvisited.len().saturating_sub(FETCHED_AT_ONCE));
            let mut wanted = Vec::new();
            for (cid, label) in next.iter().zip(self.claim_blocks(&next).await?) {
                match label.filter(|label| cid.codec != Codec::DagPb && label.shared == is_shared) {
                    Some(leaf) => size += leaf.size,
                    None => wanted.push(*cid),
                }
            }
            let mut blocks = Vec::new();
            for (cid, block) in wanted.iter().zip(join_all(wanted.iter().map(|cid| self.obtain(root, *cid))).await) {
                let block = block?;
                size += block.len() as u64;
                if cid.codec == Codec::DagPb {
                    unvisited
                        .extend(Part::read(*cid, block.clone())?.links.into_iter().filter(|link| seen.insert(*link)));
                }
                blocks.push((*cid, block));
            }
            limits::check("the content", seen.len(), "blocks", 2 * limits::CHUNKS)?;
            if size > most {
                return Err(Error::invalid("the content is larger than its pin says"));
            }
            self.put_blocks(blocks).await?;
        }
        self.note_root(root, &Vec::from_iter(seen)).await.map(|()| size)
    }
}
