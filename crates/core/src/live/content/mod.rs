//! Content by CID. A *pin* is a signed provider record: its sender has the content, and may ask for further copies.
//!
//! Pins go to the holders of the root's key as any record does, and the first so many of those fetch the blocks. Clients move a
//! file a block at a time, so a node's memory does not grow with it.
//!
//! A CID is all that it takes to read a file. So servers show a pin only to those who know its CID, unless its author has
//! listed it for storage providers.

mod blocks;
mod fetching;
mod keeper;
mod lapsing;
mod spreading;

use std::{rc::Rc, time::Duration};

pub use blocks::Blocks;
use data_encoding::BASE64;
pub use fetching::FetchBlock;
pub use keeper::{Keep, Keeper};
use nocturne_protocol::{
    Code, Error, Result, limits,
    notice::{Body, Draft, Notice, Pin, Place, Retention, Shelf, Topic},
    record::{
        Cid, Codec, dag_json, json,
        unixfs::{Block, Part, Tree},
    },
};
use serde::{Deserialize, Serialize};

use super::{Live, log};
use crate::replica::Version;

const LISTED_AT_ONCE: usize = 256;

/// A block as a part of a file: `data` comes first, and then what is under each link.
#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Piece {
    /// In base64.
    pub data: String,
    pub links: Vec<Cid>,
    /// Of both together.
    pub size: u64,
}

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct PinOptions {
    pub cid: Cid,
    /// How many copies others are to keep; 3 by default.
    pub min_pinners: Option<u32>,
    /// Lists the CID, so that storage providers can keep copies. Anyone in the mesh can then find and read the content.
    pub listed: Option<bool>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Pinned {
    pub cid: Cid,
    /// Of its blocks, in bytes.
    pub size: u64,
    /// How many servers have all of it. With none in reach, they fetch it when they and this node are next online.
    pub copies: u32,
}

impl Live {
    pub async fn put_chunk(&self, base64: &str) -> Result<Cid> {
        let chunk = BASE64.decode(base64.as_bytes()).map_err(|_| Error::invalid("a chunk must be base64"))?;
        limits::check("the chunk", chunk.len(), "bytes", limits::CHUNK_BYTES)?;
        let cid = Cid::of(Codec::Raw, &chunk);
        self.put_blocks(vec![(cid, chunk)]).await.map(|()| cid)
    }

    pub async fn put_json(&self, text: &str) -> Result<Cid> {
        let block = dag_json::encode(text)?.into_bytes();
        limits::check("the JSON", block.len(), "bytes", limits::BLOCK_BYTES)?;
        let cid = Cid::of(Codec::DagJson, &block);
        self.put_blocks(vec![(cid, block)]).await.map(|()| cid)
    }

    pub(super) fn json_block(value: &impl Serialize) -> Result<Block> {
        let block = dag_json::encode(&json::to_string(value)?)?.into_bytes();
        Ok((Cid::of(Codec::DagJson, &block), block))
    }

    /// Makes a file of chunks that have been put.
    pub async fn link_chunks(&self, chunks: &[Cid]) -> Result<Cid> {
        limits::check("the file", chunks.len(), "chunks of 256 KiB", limits::CHUNKS)?;
        let mut leaves = Vec::new();
        for (cid, label) in chunks.iter().zip(self.claim_blocks(chunks).await?) {
            let lost = || Code::UnknownContent.error("a chunk was dropped before the file was whole; store it again");
            leaves.push(Tree::leaf(*cid, label.ok_or_else(lost)?.size));
        }
        let (tree, nodes) = Tree::over(leaves).ok_or_else(|| Error::invalid("a file has at least one chunk"))?;
        self.put_blocks(nodes).await.map(|()| tree.cid)
    }

    pub async fn read_piece(self: &Rc<Self>, root: Cid, cid: Cid) -> Result<Piece> {
        let Part { data, links, size } = Part::read(cid, self.obtain(root, cid).await?)?;
        Ok(Piece { data: BASE64.encode(&data), links, size })
    }

    /// Fetches what this node lacks of it, keeps it, and has servers do the same.
    pub async fn pin(self: &Rc<Self>, options: PinOptions) -> Result<Pinned> {
        let PinOptions { cid: root, min_pinners, listed } = options;
        let min_pinners = min_pinners.unwrap_or(Retention::default().min_pinners);
        if min_pinners == 0 {
            return Err(Error::invalid("minPinners must be at least 1"));
        }
        let mut pin = Pin { cid: root, size: 0, min_pinners, held: true, listed: listed.unwrap_or_default() };
        // A refusal comes before the work.
        self.sign(&Draft::new(Topic::Meta, Body::Pin(pin)), self.fresh_seed())?;
        let work = async {
            pin.size = self.pull(root, u64::MAX).await?;
            self.keep_pin(pin, None).await
        };
        let version = self.pinning(root, work).await?;
        let copies = self.spread_pin(version, pin).await?;
        if copies == 0 && self.replica.ledger().is_some() {
            self.note_unspread(root).await?;
        }
        Ok(Pinned { cid: root, size: pin.size, copies })
    }

    /// For a manifest or a profile, which everyone can read anyway. Nobody waits for its copies.
    pub(super) async fn pin_in_passing(
        self: &Rc<Self>,
        cid: Cid,
        block: Vec<u8>,
        lifetime: Option<Duration>,
    ) -> Result<()> {
        let min_pinners = Retention::default().min_pinners;
        let pin = Pin { cid, size: block.len() as u64, min_pinners, held: true, listed: true };
        self.sign(&Draft::new(Topic::Meta, Body::Pin(pin)), self.fresh_seed())?;
        let work = async {
            self.put_blocks(vec![(cid, block)]).await?;
            self.note_root(cid, &[cid]).await?;
            self.keep_pin(pin, lifetime).await
        };
        let (live, version) = (self.clone(), self.pinning(cid, work).await?);
        self.replica.runtime.spawn(async move { log("spread a pin", live.spread_pin(version, pin).await.map(drop)) });
        Ok(())
    }

    pub(super) async fn keep_pin(&self, pin: Pin, lifetime: Option<Duration>) -> Result<Rc<Version>> {
        self.keep(&Draft::new(Topic::Meta, Body::Pin(pin)).lasting(lifetime), self.fresh_seed()).await
    }

    /// Servers drop it too, unless another member has pinned it.
    pub async fn unpin(self: &Rc<Self>, root: Cid) -> Result<()> {
        let found = self.browse_here(Shelf::content(root)).await?;
        let own = found.pins().find(|(author, _)| *author == self.replica.agent());
        let Some((_, pin)) = own else { return Ok(()) };
        self.dispatch(self.keep_pin(Pin { held: false, ..pin }, None).await?).await;
        if self.review(root).await? {
            self.collect_garbage().await?;
        }
        Ok(())
    }

    /// This agent's own, the newest first.
    pub async fn pins(&self) -> Result<Vec<Pin>> {
        let mut own = Vec::new();
        let mut visit = |notice: &Notice, pin: Pin| {
            if pin.held && notice.author == self.replica.agent() && self.replica.heeds(notice) {
                own.push(pin);
            }
        };
        self.visit_pins(&mut visit).await?;
        Ok(own)
    }

    /// Visits every pin that this node has stored, the newest first.
    async fn visit_pins(&self, visit: &mut dyn FnMut(&Notice, Pin)) -> Result<()> {
        let mut before = Some(Place::LAST);
        while let Some(place) = before {
            let listing = self.replica.listing(Shelf::pins(), place, LISTED_AT_ONCE).await?;
            before = listing.get(LISTED_AT_ONCE - 1).map(|(place, _)| *place);
            for version in self.replica.listed(&listing).await? {
                if let Some(notice) = version.notice()
                    && let Body::Pin(pin) = notice.body
                {
                    visit(notice, pin);
                }
            }
            self.replica.runtime.sleep(Duration::ZERO).await;
        }
        Ok(())
    }
}
