//! Hands this node's messages to servers. Each goes at once, unless so many are under way that they have to share
//! requests.

use std::{cell::RefCell, collections::VecDeque, rc::Rc, time::Duration};

use futures::{StreamExt, channel::oneshot, future::join, stream::FuturesUnordered};
use nocturne_protocol::{Code, Error, Result, hashing::HashMap, limits, ports::PeerId};

use super::{brokers::brokers_for, failures::no_server_error, requests::PublishMessages};
use crate::{
    registry::Services,
    replica::{MessageBudget, RateClass, StoredRecord},
};

const MAX_REQUESTS_PER_SERVER: usize = 4;
const PUBLISH_TIMEOUT: Duration = Duration::from_secs(3);
/// How many messages a server may lag behind a faster one. Subscribers remember more than this, and so spot a late
/// copy.
const MAX_LAG: usize = 1000;

type ResultSender = oneshot::Sender<Result<()>>;

pub struct Publisher {
    services: Rc<Services>,
    /// A server has a queue for as long as a request to it is under way.
    queues: RefCell<HashMap<PeerId, SendQueue>>,
}

#[derive(Default)]
struct SendQueue {
    waiting: VecDeque<(Rc<StoredRecord>, ResultSender)>,
    /// How many tasks are sending from this queue.
    senders: usize,
}

impl SendQueue {
    /// Drops the oldest messages if other servers have taken more than `MAX_LAG` of them. Nobody waits for this
    /// server's answer to those, so nothing else would keep the queue from growing.
    fn drop_lagging(&mut self) {
        while self.waiting.get(MAX_LAG).is_some_and(|(_, result)| result.is_canceled())
            && let Some((_, result)) = self.waiting.pop_front()
        {
            _ = result.send(Err(Code::Timeout.error("the server is too far behind")));
        }
    }
}

impl Publisher {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone(), queues: RefCell::default() }
    }

    /// Broadcasts a stored message, and meanwhile delivers it to its holders. Returns how many holders have it.
    pub async fn broadcast_and_replicate(self: &Rc<Self>, record: Rc<StoredRecord>) -> u32 {
        let (_, mut copies) =
            join(self.broadcast(&record), self.services.replicator.deliver(vec![record.clone()])).await;
        copies.pop().unwrap_or_default()
    }

    /// Sends a message to the brokers of its topic, and returns once one of them has taken it.
    pub async fn broadcast(self: &Rc<Self>, record: &Rc<StoredRecord>) -> Result<()> {
        let Some(message) = record.message().filter(|message| message.is_broadcast()) else { return Ok(()) };
        self.services.connectivity.ready().await;
        let brokers = brokers_for(&self.services.links, &message.topic);
        let mut results: FuturesUnordered<_> =
            brokers.into_iter().map(|server| self.enqueue(server, record.clone())).collect();
        let mut last_error = no_server_error(&self.services.connectivity);
        while let Some(result) = results.next().await {
            match result {
                Ok(Ok(())) => return Ok(()),
                Ok(Err(error)) => last_error = error,
                Err(oneshot::Canceled) => last_error = Error::closed(),
            }
        }
        Err(last_error)
    }

    /// Queues a message for one server. It is sent even if the receiver is dropped, unless the server lags too far.
    fn enqueue(self: &Rc<Self>, server: PeerId, record: Rc<StoredRecord>) -> oneshot::Receiver<Result<()>> {
        let (sender, receiver) = oneshot::channel();
        let mut queues = self.queues.borrow_mut();
        let queue = queues.entry(server).or_default();
        queue.waiting.push_back((record, sender));
        if queue.senders < MAX_REQUESTS_PER_SERVER {
            queue.senders += 1;
            self.services.runtime.spawn(self.clone().run_sender(server));
        }
        receiver
    }

    async fn run_sender(self: Rc<Self>, server: PeerId) {
        while let Some((request, results)) = self.next_request(&server) {
            let refusals = match self.services.rpc.call_within(PUBLISH_TIMEOUT, server, &request).await {
                Ok(refusals) if refusals.len() == results.len() => refusals,
                reply => {
                    let error = reply.err().unwrap_or_else(|| Error::invalid("the server's reply makes no sense"));
                    self.fail_waiting(&server, &error);
                    vec![Some(error); results.len()]
                }
            };
            for (result, refusal) in results.into_iter().zip(refusals) {
                if let Some(refusal) = &refusal {
                    self.services.links.note_rate_limit(&server, RateClass::Broadcast, refusal);
                }
                _ = result.send(refusal.map_or(Ok(()), Err));
            }
        }
    }

    /// Takes as many messages as fit in one request. If there are none, the calling task no longer counts as a sender.
    fn next_request(&self, server: &PeerId) -> Option<(PublishMessages, Vec<ResultSender>)> {
        let mut queues = self.queues.borrow_mut();
        let queue = queues.get_mut(server)?;
        queue.drop_lagging();
        let records =
            MessageBudget::page(queue.waiting.iter().take(limits::PUBLISH_BATCH).map(|(record, _)| &record.signed));
        if records.is_empty() {
            queue.senders -= 1;
            queues.retain(|_, queue| queue.senders > 0);
            return None;
        }
        let results = queue.waiting.drain(..records.len()).map(|(_, result)| result).collect();
        Some((PublishMessages { records }, results))
    }

    fn fail_waiting(&self, server: &PeerId, error: &Error) {
        if let Some(queue) = self.queues.borrow_mut().get_mut(server) {
            for (_, result) in std::mem::take(&mut queue.waiting) {
                _ = result.send(Err(error.clone()));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use nocturne_protocol::{
        ports::Timestamp,
        record::{LessonBody, SecretKey, Visibility},
    };
    use serde_json::json;

    use super::*;

    #[test]
    fn a_queue_drops_its_oldest_messages_once_another_server_is_far_ahead() {
        let body: LessonBody = serde_json::from_value(json!({ "id": "a", "type": "t", "content": "a" })).unwrap();
        let signed = body.sign(Visibility::Public, Timestamp(5), &SecretKey::from_seed([1; 32])).unwrap();
        let record = StoredRecord::new(signed).unwrap();
        let mut queue = SendQueue::default();
        let (senders, mut receivers): (Vec<_>, Vec<_>) = (0..5 * MAX_LAG).map(|_| oneshot::channel()).unzip();
        queue.waiting.extend(senders.into_iter().map(|sender| (record.clone(), sender)));

        // Both numbers are multiples of `MAX_LAG`.
        for (taken_elsewhere, kept) in [(0, 5), (1, 5), (2, 3), (2, 1)] {
            receivers.drain(..taken_elsewhere * MAX_LAG);
            queue.drop_lagging();
            assert_eq!(queue.waiting.len(), kept * MAX_LAG);
        }
    }
}
