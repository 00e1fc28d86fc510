//! The requests about content that clients make.

use std::rc::Rc;

use nocturne_protocol::record::Cid;
use serde::Deserialize;

use super::{files::Files, pins::Pins, stored_pins};
use crate::registry::{NoArguments, RequestTable, Services};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct PutChunkArguments {
    base64: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct PutJsonArguments {
    json: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct LinkChunksArguments {
    chunks: Vec<Cid>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct ReadPieceArguments {
    root: Cid,
    cid: Cid,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
struct UnpinArguments {
    cid: Cid,
}

pub fn register(services: &Rc<Services>, files: &Rc<Files>, pins: &Rc<Pins>, requests: &mut RequestTable) {
    requests.add("putChunk", files, async |files, PutChunkArguments { base64 }, _| files.put_chunk(&base64).await);
    requests.add("putJson", files, async |files, PutJsonArguments { json }, _| files.put_json(&json).await);
    requests
        .add("linkChunks", files, async |files, LinkChunksArguments { chunks }, _| files.link_chunks(&chunks).await);
    requests
        .add("readPiece", files, async |files, ReadPieceArguments { root, cid }, _| files.read_piece(root, cid).await);
    requests.add("pin", pins, async |pins, options, _| pins.pin(options).await);
    requests.add("unpin", pins, async |pins, UnpinArguments { cid }, _| pins.unpin(cid).await);
    requests.add("pins", services, async |services, NoArguments {}, _| stored_pins::own(services).await);
}
