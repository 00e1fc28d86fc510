//! The requests that carry a question out and its answers back.

use std::time::Duration;

use futures::future::join_all;
use nocturne_protocol::{
    Result,
    ports::{PeerId, Standing},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    peers::{Rpc, RpcClient},
    replica::{Rate, RateClass},
};

const FORWARD_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
pub struct ForwardQuestion {
    pub record: Box<RawValue>,
    /// How many further links it may cross.
    pub hops: u32,
    /// The servers that the sender has also sent it to, which the receiver can therefore skip.
    pub sent_to: Vec<PeerId>,
}

impl Rpc for ForwardQuestion {
    const OP: &str = "forward-question";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerItem(RateClass::Broadcast);
    type Reply = ();
}

impl ForwardQuestion {
    /// Sends it to all the peers at once, and succeeds if any of them takes it. Returns `None` if there are no peers.
    pub async fn send_to(&self, peers: &[PeerId], rpc: &RpcClient) -> Option<Result<()>> {
        let results = join_all(peers.iter().map(|peer| rpc.call_within(FORWARD_TIMEOUT, *peer, self))).await;
        results.into_iter().reduce(Result::or)
    }
}

#[derive(Serialize, Deserialize)]
pub struct ReturnAnswer {
    pub record: Box<RawValue>,
}

impl Rpc for ReturnAnswer {
    const OP: &str = "return-answer";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    type Reply = ();
}
