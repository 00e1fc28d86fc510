//! Finds out whether a linked peer still answers. One that is frozen keeps its connection open.

use std::{rc::Rc, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Peers, Rpc};
use crate::{
    Code, Result,
    ports::{PeerId, Standing, Timestamp},
    replica::Rate,
};

/// The reply is the peer's time.
#[derive(Default, Serialize, Deserialize)]
pub struct Echo {
    /// For measuring what a link can carry.
    pub padding: String,
}

impl Rpc for Echo {
    const OP: &str = "echo";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("a probe must be answered, and it reads nothing");
    type Reply = Timestamp;
}

impl Peers {
    /// Whether it was late with an answer, and has not answered a probe since.
    pub fn is_overdue(&self, peer: &PeerId) -> bool {
        self.link_to(peer).is_some_and(|link| link.overdue.get())
    }

    /// A peer that is late is probed.
    pub async fn call_within<R: Rpc>(self: &Rc<Self>, limit: Duration, peer: PeerId, request: &R) -> Result<R::Reply> {
        self.replica.runtime.timeout(limit, self.call(peer, request)).await.unwrap_or_else(|| {
            self.probe(peer);
            Err(Code::Timeout.error("the peer did not answer in time"))
        })
    }

    /// Drops the peer unless it answers.
    pub fn probe(self: &Rc<Self>, peer: PeerId) {
        let Some(link) = self.link_to(&peer).filter(|link| !link.overdue.replace(true)) else { return };
        let peers = self.clone();
        self.replica.runtime.spawn(async move {
            // Past the link's queue, where it would wait behind requests that time out one after the other.
            if super::rpc::call(&*peers.network, peer, &Echo::default())
                .await
                .is_err_and(|error| error.code == Code::Timeout)
            {
                tracing::warn!(%peer, "dropping a peer that does not answer");
                peers.network.disconnect(peer).await;
            }
            link.overdue.set(false);
        });
    }
}
