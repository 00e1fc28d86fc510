//! Makes the parts of replication, and hands them out.

use std::rc::Rc;

use nocturne_protocol::ports::Runtime;

use super::{
    clock_watch::ClockWatch, follower::Follower, inventory::Inventory, reconciler::Reconciler, replicator::Replicator,
    restorer::Restorer,
};
use crate::{peers::PeerParts, replica::ReplicaParts};

pub struct ReplicationParts {
    pub replicator: Rc<Replicator>,
    pub inventory: Rc<Inventory>,
    pub reconciler: Rc<Reconciler>,
    pub follower: Rc<Follower>,
    pub restorer: Rc<Restorer>,
    clock_watch: Rc<ClockWatch>,
}

impl ReplicationParts {
    pub fn new(local: &Rc<ReplicaParts>, peers: &Rc<PeerParts>) -> Self {
        let clock_watch = Rc::new(ClockWatch::new(local, peers));
        let replicator = Rc::new(Replicator::new(local, peers, clock_watch.clone()));
        let inventory = Rc::new(Inventory::default());
        local.replica.add_view(inventory.clone());
        let reconciler = Rc::new(Reconciler::new(local, peers, inventory.clone()));
        let follower = Rc::new(Follower::new(local, peers, reconciler.clone()));
        let restorer = Rc::new(Restorer::new(local, peers, replicator.clone(), inventory.clone(), reconciler.clone()));
        Self { replicator, inventory, reconciler, follower, restorer, clock_watch }
    }

    /// Starts the background tasks.
    pub fn start(&self, runtime: &Runtime) {
        runtime.spawn(self.replicator.clone().run_outbox());
        runtime.spawn(self.replicator.clone().run_outbox_cleanup());
        runtime.spawn(self.replicator.clone().run_requeue_on_revocation());
        runtime.spawn(self.clock_watch.clone().run());
        runtime.spawn(self.restorer.clone().run());
        runtime.spawn(self.follower.clone().run());
    }

    /// Waits until the servers have what a wrong clock had held back, and what they had lost of this node's.
    pub async fn finish_recovery(&self) {
        self.restorer.idle().await;
        self.clock_watch.idle().await;
        self.restorer.idle().await;
    }
}
