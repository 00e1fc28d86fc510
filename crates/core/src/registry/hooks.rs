//! The moments in a node's life at which features have work to do.

use std::cell::RefCell;

use futures::future::LocalBoxFuture;
use nocturne_protocol::ports::PeerId;

/// Futures that are not polled until their moment has come. Each runs once.
#[derive(Default)]
pub struct Deferred(RefCell<Vec<LocalBoxFuture<'static, ()>>>);

impl Deferred {
    pub fn add(&self, work: impl Future<Output = ()> + 'static) {
        self.0.borrow_mut().push(Box::pin(work));
    }

    pub fn take(&self) -> Vec<LocalBoxFuture<'static, ()>> {
        self.0.take()
    }
}

#[derive(Default)]
pub struct Hooks {
    /// Background tasks. They start once every feature has registered, and run until the node closes.
    pub tasks: Deferred,
    /// The first step of closing: sending what is about to be sent. These run side by side, for half a second at most.
    pub before_closing: Deferred,
    /// The second step: giving servers the records that they have lost. These run in turn, for 20 seconds at most.
    pub recovery: Deferred,
    /// The last step, when every task has ended and only the store is still open.
    pub after_stopping: Deferred,
    peer_disconnected: Vec<Box<dyn Fn(PeerId)>>,
    client_gone: Vec<Box<dyn Fn()>>,
}

impl Hooks {
    pub fn on_peer_disconnected(&mut self, hook: impl Fn(PeerId) + 'static) {
        self.peer_disconnected.push(Box::new(hook));
    }

    /// The hook is called after a client's session has ended, when weak references to that client no longer upgrade.
    pub fn on_client_gone(&mut self, hook: impl Fn() + 'static) {
        self.client_gone.push(Box::new(hook));
    }

    pub fn report_peer_disconnected(&self, peer: PeerId) {
        for hook in &self.peer_disconnected {
            hook(peer);
        }
    }

    pub fn report_client_gone(&self) {
        for hook in &self.client_gone {
            hook();
        }
    }
}
