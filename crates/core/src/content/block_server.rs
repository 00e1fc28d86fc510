//! Answers the requests of peers for blocks. Every node does that, since a pinned file starts out on its author's.

use std::{cell::OnceCell, rc::Rc};

use data_encoding::BASE64;
use futures::future::LocalBoxFuture;
use nocturne_protocol::{Result, record::Cid};

use super::{
    block_store::BlockStore,
    requests::{BlockSlice, FetchBlock},
};

/// Produces blocks that are not in the block store. A server renders the pages of room histories this way.
pub trait BlockSource {
    fn block(&self, cid: Cid) -> LocalBoxFuture<'_, Result<Option<Vec<u8>>>>;
}

pub struct BlockServer {
    blocks: Rc<BlockStore>,
    fallback: OnceCell<Rc<dyn BlockSource>>,
}

impl BlockServer {
    pub fn new(blocks: Rc<BlockStore>) -> Self {
        Self { blocks, fallback: OnceCell::new() }
    }

    /// Sets where to look for a block that is not stored.
    pub fn set_fallback(&self, source: Rc<dyn BlockSource>) {
        self.fallback.get_or_init(|| source);
    }

    pub async fn on_fetch_block(&self, FetchBlock { cid, offset }: FetchBlock) -> Result<Option<BlockSlice>> {
        let is_shared = self.blocks.info(&[cid]).await?.pop().flatten().is_some_and(|info| info.shared);
        let block = match self.fallback.get() {
            _ if is_shared => self.blocks.get(cid).await?,
            Some(source) => source.block(cid).await?,
            None => None,
        };
        Ok(block.map(|block| {
            let slice = block.get(offset..).and_then(|rest| rest.chunks(BlockSlice::MAX_BYTES).next());
            BlockSlice { data: BASE64.encode(slice.unwrap_or_default()), size: block.len() }
        }))
    }
}
