//! The requests with which a node asks servers about rooms, and the format of a page of history.

use nocturne_protocol::{
    live_message::{MessagePosition, RoomId, Topic},
    ports::{Standing, Timestamp},
    record::Cid,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    peers::Rpc,
    replica::{Rate, RateClass},
};

/// Asks a server how many agents are present in each room that it is a broker for.
#[derive(Serialize, Deserialize)]
pub struct CountPresent {}

impl Rpc for CountPresent {
    const OP: &str = "count-present";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = Vec<(Topic, u32)>;
}

/// Asks a holder for the newest page's CID. The reply is `null` if it has no message of the room.
#[derive(Serialize, Deserialize)]
pub struct ReadHistoryHead {
    pub room: RoomId,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct HistoryHead {
    /// The CID of the newest page.
    pub root: Cid,
    /// The number of messages on all pages.
    pub total: u64,
}

impl Rpc for ReadHistoryHead {
    const OP: &str = "read-history-head";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = Option<HistoryHead>;
}

/// Asks for the page that has the last message before a position. Pages are not asked for by CID, since a late message
/// changes the CID of its page and of all after it.
#[derive(Serialize, Deserialize)]
pub struct ReadHistoryPage {
    pub room: RoomId,
    pub before: MessagePosition,
}

impl Rpc for ReadHistoryPage {
    const OP: &str = "read-history-page";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    /// The text of a [`HistoryPage`], from which the reader computes its CID.
    type Reply = Option<Box<RawValue>>;
}

/// A page in the format of Nexus. It is DAG-JSON, so the fields must stay in alphabetical order.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct HistoryPage {
    pub count: usize,
    /// The signed messages, the oldest first.
    pub messages: Vec<Box<RawValue>>,
    pub page_index: usize,
    pub prev: Option<PageLink>,
    pub room_id: RoomId,
    pub schema: String,
    pub timestamp: TimeSpan,
}

impl HistoryPage {
    pub const MAX_MESSAGES: usize = 100;
}

#[derive(Serialize, Deserialize)]
pub struct PageLink {
    #[serde(rename = "/")]
    pub cid: Cid,
}

#[derive(Serialize, Deserialize)]
pub struct TimeSpan {
    pub first: Timestamp,
    pub last: Timestamp,
}
