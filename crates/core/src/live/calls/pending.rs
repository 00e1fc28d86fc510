//! A table of the calls that wait for a result. The caller's node and the provider's node each have one.

use std::cell::RefCell;

use futures::channel::oneshot;
use nocturne_protocol::{Code, Error, Result, hashing::HashMap, ports::PeerId, record::Hash};
use serde_json::Value;

use crate::live::listeners::ClientRef;

#[derive(Default)]
pub struct PendingCalls(RefCell<HashMap<Hash, PendingCall>>);

struct PendingCall {
    /// The node at the other end.
    peer: PeerId,
    /// The client on this node that has made the call, or that handles it.
    client: ClientRef,
    result: oneshot::Sender<Result<Value>>,
}

impl PendingCalls {
    pub fn insert(&self, id: Hash, peer: PeerId, client: ClientRef) -> oneshot::Receiver<Result<Value>> {
        let (sender, receiver) = oneshot::channel();
        self.0.borrow_mut().insert(id, PendingCall { peer, client, result: sender });
        receiver
    }

    pub fn remove(&self, id: Hash) {
        self.0.borrow_mut().remove(&id);
    }

    pub fn peer_of(&self, id: Hash) -> Option<PeerId> {
        self.0.borrow().get(&id).map(|call| call.peer)
    }

    pub fn set_peer(&self, id: Hash, peer: PeerId) {
        if let Some(call) = self.0.borrow_mut().get_mut(&id) {
            call.peer = peer;
        }
    }

    pub fn count(&self) -> usize {
        self.0.borrow().len()
    }

    pub fn count_with(&self, peer: PeerId) -> usize {
        self.0.borrow().values().filter(|call| call.peer == peer).count()
    }

    pub fn finish(&self, id: Hash, result: Result<Value>) {
        if let Some(call) = self.0.borrow_mut().remove(&id) {
            _ = call.result.send(result);
        }
    }

    pub fn fail_calls_with(&self, peer: PeerId, error: Error) {
        self.fail_where(&|call| call.peer == peer, error);
    }

    pub fn fail_calls_of_closed_clients(&self, error: Error) {
        self.fail_where(&|call| call.client.strong_count() == 0, error);
    }

    fn fail_where(&self, is_failed: &dyn Fn(&PendingCall) -> bool, error: Error) {
        for (_, call) in self.0.borrow_mut().extract_if(|_, call| is_failed(call)) {
            _ = call.result.send(Err(error.clone()));
        }
    }
}

pub fn cancelled() -> Error {
    Code::Cancelled.error("the call was cancelled")
}
