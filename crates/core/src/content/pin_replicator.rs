//! Has the servers download what this agent has pinned. What was pinned with no server in reach waits in a table, and
//! is replicated when one is.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;
use nocturne_protocol::{
    Code, Error, Result,
    live_message::{CollectionId, MessageBody, Pin},
    ports::PeerId,
    record::Cid,
};

use super::requests::ReplicatePin;
use crate::{
    pubsub::{CollectionReader, PubSubClient, Publisher, log_failure, retry_when_rate_limited},
    registry::Services,
    replica::{StoredRecord, Table},
};

/// A holder gets this long to download a file, and a further second for each `MIN_BYTES_PER_SECOND`.
const BASE_TIMEOUT: Duration = Duration::from_secs(60);
const MIN_BYTES_PER_SECOND: u64 = 50_000;
const MAX_PENDING_PER_FLUSH: usize = 1024;

pub struct PinReplicator {
    services: Rc<Services>,
    publisher: Rc<Publisher>,
    collections: Rc<CollectionReader>,
}

impl PinReplicator {
    pub fn new(services: &Rc<Services>, pubsub: &PubSubClient) -> Self {
        Self {
            services: services.clone(),
            publisher: pubsub.publisher.clone(),
            collections: pubsub.collections.clone(),
        }
    }

    /// Publishes a pin, whose signed form is `record`, and returns how many servers then have the blocks. Where one
    /// holder refuses, the next is asked.
    pub async fn replicate(&self, record: Rc<StoredRecord>, pin: Pin) -> Result<u32> {
        let Services { holders, links, runtime, .. } = &*self.services;
        if self.publisher.broadcast_and_replicate(record).await == 0 {
            return Ok(0);
        }
        let timeout = BASE_TIMEOUT + Duration::from_secs(pin.size / MIN_BYTES_PER_SECOND);
        let mut untried = holders.holders_of_collection(CollectionId::content(pin.cid)).await.into_iter();
        let mut copies = u32::from(links.is_holder());
        let mut storage_full = None;
        while copies < pin.min_pinners && untried.len() > 0 {
            let next_holders = untried.by_ref().take((pin.min_pinners - copies) as usize);
            let requests = next_holders.map(|holder| runtime.timeout(timeout, self.replicate_to(holder, pin.cid)));
            for result in join_all(requests).await {
                match result {
                    Some(Ok(())) => copies += 1,
                    Some(Err(error)) if error.code == Code::StorageFull => storage_full = Some(error),
                    _ => {}
                }
            }
        }
        match storage_full {
            Some(cause) if copies == 0 => Err(no_room_error(pin, &cause)),
            _ => Ok(copies),
        }
    }

    /// Returns once the holder has all the blocks.
    async fn replicate_to(&self, holder: PeerId, root: Cid) -> Result<()> {
        let request = ReplicatePin { root };
        let call = || self.services.rpc.call_within(2 * ReplicatePin::REPLY_WITHIN, holder, &request);
        loop {
            let is_finished = retry_when_rate_limited(&self.services.runtime, call).await?;
            if is_finished {
                return Ok(());
            }
        }
    }

    /// Notes that no server has this root yet.
    pub async fn add_pending(&self, root: Cid) -> Result<()> {
        self.services.storage.put(Table::UnreplicatedPin, root.to_bytes(), Vec::new()).await
    }

    /// Replicates the pending roots. It fails if some of them are still on this node only.
    pub async fn flush(&self) -> Result<()> {
        let mut result = Ok(());
        for (key, _) in self.services.storage.scan(Table::UnreplicatedPin, &[], MAX_PENDING_PER_FLUSH).await? {
            let Some(root) = Cid::from_bytes(&key) else { continue };
            if let Some((record, pin)) = self.own_pin(root).await? {
                match self.replicate(record, pin).await {
                    Ok(0) => {
                        let cause = format!("no server has fetched {root} yet; it is kept here");
                        result = Err(Code::Unreachable.error(cause));
                        continue;
                    }
                    Ok(_) => {}
                    Err(error) => result = result.and(Err(error)),
                }
            }
            self.services.storage.delete(Table::UnreplicatedPin, key).await?;
        }
        result
    }

    /// Returns this agent's pin of a root with its signed form, unless it has been taken back.
    pub async fn own_pin(&self, root: Cid) -> Result<Option<(Rc<StoredRecord>, Pin)>> {
        for record in self.collections.list_local(CollectionId::content(root)).await?.records {
            if let Some(message) = record.message()
                && let MessageBody::Pin(pin) = message.body
                && pin.held
                && message.author.peer_id() == self.services.links.own
            {
                return Ok(Some((record, pin)));
            }
        }
        Ok(None)
    }

    /// Flushes each time that a holder comes into reach.
    pub async fn run(self: Rc<Self>) {
        loop {
            self.services.links.changed().until(|| self.services.links.has_holder()).await;
            log_failure("spread pins", self.flush().await);
            self.services.links.changed().until(|| !self.services.links.has_holder()).await;
        }
    }
}

fn no_room_error(pin: Pin, cause: &Error) -> Error {
    let hint = if pin.listed { "" } else { ". Storage providers take it only if it is stored as `listed`" };
    cause.code.error(format!("{} is kept on this node only, because {cause}{hint}", pin.cid))
}
