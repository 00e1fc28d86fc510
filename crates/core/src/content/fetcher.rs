//! Fetches blocks from whoever has them, and checks each against its CID before anything else looks at it.

use std::{cell::RefCell, rc::Rc, time::Duration};

use data_encoding::BASE64;
use futures::future::join_all;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::{HashMap, HashSet},
    limits,
    live_message::CollectionId,
    order::sorted_by_key,
    ports::PeerId,
    recent::RecentHashes,
    record::{Cid, Codec, Hash, unixfs::FilePart},
};

use super::{
    block_store::BlockStore,
    requests::{BlockSlice, FetchBlock},
};
use crate::{
    pubsub::{CollectionReader, Listing, PubSubClient, retry_when_rate_limited},
    registry::Services,
};

const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
const PARALLEL_FETCHES: usize = 4;
const MAX_PROVIDERS_TRIED: usize = 16;
const MAX_PREFERRED_SOURCES: usize = 256;
/// A file is a tree with its chunks as leaves, and a tree that branches has fewer inner blocks than leaves.
const MAX_BLOCKS_PER_FILE: usize = 2 * limits::CHUNKS;

pub struct BlockFetcher {
    services: Rc<Services>,
    collections: Rc<CollectionReader>,
    blocks: Rc<BlockStore>,
    /// For each root, the peer that is asked first. It is usually the one that gave the last good block.
    preferred_sources: RefCell<HashMap<Cid, PeerId>>,
    /// The peers that the log has already named for sending a wrong block.
    reported_peers: RecentHashes,
}

/// The state of the search for one block of a file.
struct BlockSearch {
    root: Cid,
    cid: Cid,
    tried: Vec<PeerId>,
    last_error: Option<Error>,
}

impl BlockFetcher {
    pub fn new(services: &Rc<Services>, pubsub: &PubSubClient, blocks: Rc<BlockStore>) -> Self {
        Self {
            services: services.clone(),
            collections: pubsub.collections.clone(),
            blocks,
            preferred_sources: RefCell::default(),
            reported_peers: RecentHashes::default(),
        }
    }

    /// Gets a block of the file `root`, without storing it. It tries this node, the preferred source, the file's
    /// holders, and then those who have pinned the file.
    pub async fn fetch(&self, root: Cid, cid: Cid) -> Result<Vec<u8>> {
        if let Some(block) = self.blocks.get(cid).await? {
            return Ok(block);
        }
        let mut search = BlockSearch { root, cid, tried: Vec::new(), last_error: None };
        let preferred = self.preferred_sources.borrow().get(&root).copied();
        if let Some(block) = self.try_sources(&mut search, preferred.as_slice()).await {
            return Ok(block);
        }
        if let Some(block) = self.try_sources(&mut search, &self.holders_of(root).await).await {
            return Ok(block);
        }
        let pins = self.collections.list(CollectionId::content(root)).await?;
        if search.last_error.is_none() && !pins.is_answered && self.services.connectivity.expects_servers() {
            search.last_error = Some(self.collections.unanswered_error());
        }
        if let Some(block) = self.try_sources(&mut search, &self.providers_in(&pins)).await {
            return Ok(block);
        }
        Err(match search.last_error {
            Some(error) if error.code == Code::RateLimited => error,
            Some(error) => Code::Unreachable.error(format!("{root} could not be fetched: {error}")),
            None => Code::UnknownContent
                .error(format!("no node in reach has {root}; check the CID, or have it pinned again")),
        })
    }

    /// Asks this peer first for the blocks of the file.
    pub fn prefer_source(&self, root: Cid, source: PeerId) {
        let mut sources = self.preferred_sources.borrow_mut();
        if sources.len() >= MAX_PREFERRED_SOURCES {
            sources.clear();
        }
        sources.insert(root, source);
    }

    /// Stores all the blocks of a file and its root, and returns their size. It fails once that passes `max_bytes`. The
    /// future must not be dropped before it ends, or the store would count the download as running for ever.
    pub async fn download(&self, root: Cid, max_bytes: u64) -> Result<u64> {
        self.blocks.begin_download();
        let result = self.download_tree(root, max_bytes).await;
        self.blocks.end_download();
        result
    }

    async fn download_tree(&self, root: Cid, max_bytes: u64) -> Result<u64> {
        let is_sharing = self.blocks.shares_new_blocks();
        let mut unvisited = vec![root];
        let mut seen = HashSet::from_iter([root]);
        let mut size = 0_u64;
        while !unvisited.is_empty() {
            let next = unvisited.split_off(unvisited.len().saturating_sub(PARALLEL_FETCHES));
            let mut wanted = Vec::new();
            for (cid, stored) in next.iter().zip(self.blocks.reserve(&next).await?) {
                match stored {
                    // A stored leaf has no links, so it need not be read. But one that was stored before this node joined its
                    // mesh is put again, so that peers may fetch it from now on.
                    Some(leaf) if cid.codec != Codec::DagPb && leaf.shared == is_sharing => size += leaf.size,
                    _ => wanted.push(*cid),
                }
            }
            let fetched = join_all(wanted.iter().map(|cid| self.fetch(root, *cid))).await;
            let mut blocks = Vec::new();
            for (cid, block) in wanted.into_iter().zip(fetched) {
                let block = block?;
                size += block.len() as u64;
                if cid.codec == Codec::DagPb {
                    let links = FilePart::read(cid, block.clone())?.links;
                    unvisited.extend(links.into_iter().filter(|link| seen.insert(*link)));
                }
                blocks.push((cid, block));
            }
            limits::check("the content", seen.len(), "blocks", MAX_BLOCKS_PER_FILE)?;
            if size > max_bytes {
                return Err(Error::invalid("the content is larger than its pin says"));
            }
            self.blocks.put(blocks).await?;
        }
        self.blocks.add_root(root, &Vec::from_iter(seen)).await?;
        Ok(size)
    }

    /// Returns the file's holders, the responsive ones first.
    async fn holders_of(&self, root: Cid) -> Vec<PeerId> {
        self.services.connectivity.ready().await;
        let holders = self.services.holders.holders_of_collection(CollectionId::content(root)).await;
        let mut holders = sorted_by_key(holders, |holder| self.services.links.is_overdue(holder));
        if self.services.links.is_holder() {
            holders.push(self.services.links.own);
        }
        holders
    }

    /// Returns the authors of the pins, the linked ones first.
    fn providers_in(&self, pins: &Listing) -> Vec<PeerId> {
        let authors =
            pins.pins().map(|(author, _)| author.peer_id()).filter(|author| *author != self.services.links.own);
        let mut providers = sorted_by_key(authors, |provider| !self.services.links.is_linked(provider));
        providers.truncate(MAX_PROVIDERS_TRIED);
        providers
    }

    async fn try_sources(&self, search: &mut BlockSearch, sources: &[PeerId]) -> Option<Vec<u8>> {
        for source in sources {
            if search.tried.contains(source) {
                continue;
            }
            search.tried.push(*source);
            match self.fetch_from(*source, search.cid).await {
                Ok(Some(block)) => {
                    self.prefer_source(search.root, *source);
                    return Some(block);
                }
                Ok(None) => {}
                Err(error) => search.last_error = Some(error),
            }
        }
        None
    }

    async fn fetch_from(&self, source: PeerId, cid: Cid) -> Result<Option<Vec<u8>>> {
        if source != self.services.links.own && !self.services.links.is_linked(&source) {
            self.services.relays.link_member(source).await?;
        }
        let mut block = Vec::new();
        loop {
            let request = FetchBlock { cid, offset: block.len() };
            let call = || self.services.rpc.call_within(FETCH_TIMEOUT, source, &request);
            let Some(BlockSlice { data, size }) = retry_when_rate_limited(&self.services.runtime, call).await? else {
                return Ok(None);
            };
            let slice = BASE64.decode(data.as_bytes()).unwrap_or_default();
            block.extend_from_slice(&slice);
            if slice.len() < BlockSlice::MAX_BYTES || block.len() >= size.min(limits::BLOCK_BYTES) {
                break;
            }
        }
        if Cid::of(cid.codec, &block) != cid {
            if self.reported_peers.insert(Hash::of(&[&source.to_bytes()])) {
                tracing::warn!(%source, %cid, "a provider gave a wrong block");
            }
            return Err(Error::invalid("a provider gave a block that does not match its CID"));
        }
        Ok(Some(block))
    }
}
