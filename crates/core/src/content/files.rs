//! Builds files from the chunks that a client sends, and reads them back. Clients move a file a block at a time, so a
//! node's memory does not grow with its size.

use std::rc::Rc;

use data_encoding::BASE64;
use nocturne_protocol::{
    Code, Error, Result, limits,
    record::{
        Cid, Codec, dag_json, json,
        unixfs::{Block, FilePart, FileTree},
    },
};
use serde::Serialize;

use super::{block_store::BlockStore, fetcher::BlockFetcher};

/// A block as a part of a file: `data` comes first, and then what is under each link.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Piece"))]
pub struct FilePiece {
    /// The block's own bytes, in base64.
    pub data: String,
    pub links: Vec<Cid>,
    /// The size of `data` and of all that is under the links.
    pub size: u64,
}

pub struct Files {
    blocks: Rc<BlockStore>,
    fetcher: Rc<BlockFetcher>,
}

impl Files {
    pub fn new(blocks: Rc<BlockStore>, fetcher: Rc<BlockFetcher>) -> Self {
        Self { blocks, fetcher }
    }

    pub async fn put_chunk(&self, base64: &str) -> Result<Cid> {
        let chunk = BASE64.decode(base64.as_bytes()).map_err(|_| Error::invalid("a chunk must be base64"))?;
        limits::check("the chunk", chunk.len(), "bytes", limits::CHUNK_BYTES)?;
        self.put_block(Codec::Raw, chunk).await
    }

    pub async fn put_json(&self, text: &str) -> Result<Cid> {
        let block = dag_json::encode(text)?.into_bytes();
        limits::check("the JSON", block.len(), "bytes", limits::BLOCK_BYTES)?;
        self.put_block(Codec::DagJson, block).await
    }

    /// Makes a file of chunks that have been put, and returns its root.
    pub async fn link_chunks(&self, chunks: &[Cid]) -> Result<Cid> {
        limits::check("the file", chunks.len(), "chunks of 256 KiB", limits::CHUNKS)?;
        let mut leaves = Vec::new();
        for (cid, stored) in chunks.iter().zip(self.blocks.reserve(chunks).await?) {
            let Some(stored) = stored else {
                return Err(Code::UnknownContent.error("a chunk was dropped before the file was whole; store it again"));
            };
            leaves.push(FileTree::leaf(*cid, stored.size));
        }
        let (tree, inner_blocks) =
            FileTree::build(leaves).ok_or_else(|| Error::invalid("a file has at least one chunk"))?;
        self.blocks.put(inner_blocks).await?;
        Ok(tree.cid)
    }

    pub async fn read_piece(&self, root: Cid, cid: Cid) -> Result<FilePiece> {
        let FilePart { data, links, size } = FilePart::read(cid, self.fetcher.fetch(root, cid).await?)?;
        Ok(FilePiece { data: BASE64.encode(&data), links, size })
    }

    async fn put_block(&self, codec: Codec, block: Vec<u8>) -> Result<Cid> {
        let cid = Cid::of(codec, &block);
        self.blocks.put(vec![(cid, block)]).await?;
        Ok(cid)
    }
}

/// Encodes a value as a DAG-JSON block.
pub fn json_block(value: &impl Serialize) -> Result<Block> {
    let block = dag_json::encode(&json::to_string(value)?)?.into_bytes();
    Ok((Cid::of(Codec::DagJson, &block), block))
}
