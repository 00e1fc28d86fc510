//! Knowledge that checks and improves itself: votes, tasks, awareness, reputation and anomalies.
//!
//! The [`Verifier`] acts for this node's user, and the [`Clerk`] is a holder's side. What follows from their records is in
//! `review`, and is the same at every node.

mod awareness;
mod claiming;
mod clerk;
mod conduct;
mod provenance;
mod pruning;
mod reconciling;
mod task;
mod transfer;
mod voting;

use std::rc::Rc;

pub use awareness::{Awareness, Receipted};
pub use claiming::{Claim, ListTasks};
pub use clerk::{Clerk, Countersign, Sentry};
pub use conduct::{Anomalies, ListMerits, Reputation};
use nocturne_protocol::Result;
pub use provenance::Provenance;
pub use reconciling::CompareVotes;
pub use task::{Task, TaskFilter};
pub use transfer::ImportedVote;
use voting::Votes;
pub use voting::{Cast, VoteOptions, Voted};

use crate::{
    knowledge::Knowledge,
    peers::{Key, Panel, Peers},
    replica::Replica,
};

pub struct Verifier {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    knowledge: Rc<Knowledge>,
    votes: Votes,
    /// Held from reading this agent's leases until they are written.
    leases: async_lock::Mutex<()>,
}

impl Verifier {
    pub async fn open(peers: Rc<Peers>, knowledge: Rc<Knowledge>) -> Result<Self> {
        let replica = peers.replica.clone();
        Ok(Self {
            votes: Votes::load(&replica.storage).await?,
            replica,
            peers,
            knowledge,
            leases: async_lock::Mutex::new(()),
        })
    }

    /// For what every server holds. It is the same for all members, so those that race for a task meet at one server.
    async fn common_panel(&self) -> Panel {
        self.with_own(self.peers.panel(Key::directory()).await)
    }

    fn with_own(&self, panel: Panel) -> Panel {
        if self.peers.holds() { panel.with(self.peers.own) } else { panel }
    }
}
