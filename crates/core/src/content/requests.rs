//! The requests with which peers move blocks.

use nocturne_protocol::{ports::Standing, record::Cid};
use serde::{Deserialize, Serialize};

use crate::{
    peers::Rpc,
    replica::{Rate, RateClass},
};

/// Asks for the slice of a block that starts at `offset`. The reply is `null` if the peer does not have the block.
#[derive(Serialize, Deserialize)]
pub struct FetchBlock {
    pub cid: Cid,
    pub offset: usize,
}

#[derive(Serialize, Deserialize)]
pub struct BlockSlice {
    /// The bytes of the slice, in base64.
    pub data: String,
    /// The size of the whole block.
    pub size: usize,
}

impl BlockSlice {
    /// So many bytes fit in one reply as base64.
    pub const MAX_BYTES: usize = 128 * 1024;
}

impl Rpc for FetchBlock {
    const OP: &str = "fetch-block";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    type Reply = Option<BlockSlice>;
}

/// Asks a holder to download what the sender has pinned. The reply is false while the download is still under way.
#[derive(Serialize, Deserialize)]
pub struct ReplicatePin {
    pub root: Cid,
}

impl ReplicatePin {
    /// A holder replies within this time, whether or not it has finished.
    pub const REPLY_WITHIN: std::time::Duration = std::time::Duration::from_secs(5);
}

impl Rpc for ReplicatePin {
    const OP: &str = "replicate-pin";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    type Reply = bool;
}
