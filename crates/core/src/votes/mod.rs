//! Knowledge that checks and improves itself: votes, tasks, awareness, reputation and anomalies.
//!
//! The [`Verifier`] acts for this node's user, and the [`Clerk`] is a holder's side. What follows from their records is in
//! `review`, and is the same at every node.

mod api;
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

pub use awareness::Receipted;
pub use claiming::{Claim, ListTasks};
pub use clerk::{Clerk, Countersign, Sentry};
pub use conduct::ListMerits;
use nocturne_protocol::Result;
pub use reconciling::CompareVotes;
pub use task::{Task, TaskFilter};
pub use transfer::ImportedVote;
use voting::Votes;
pub use voting::{Cast, VoteOptions, Voted};

use crate::{
    knowledge::{Knowledge, KnowledgeParts},
    membership::Membership,
    peers::{Key, Panel, Peers},
    registry::{Registry, Services},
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

pub async fn open(
    services: &Services,
    knowledge: &KnowledgeParts,
    membership: &Rc<Membership>,
    registry: &mut Registry,
) -> Result<Rc<Verifier>> {
    let verifier = Rc::new(Verifier {
        votes: Votes::load(&services.replica.storage).await?,
        replica: services.replica.clone(),
        peers: services.peers.clone(),
        knowledge: knowledge.knowledge.clone(),
        leases: async_lock::Mutex::new(()),
    });
    api::register(&verifier, membership, &mut registry.requests);
    registry.hooks.tasks.add(verifier.clone().keep_voting());
    let closing = verifier.clone();
    registry.hooks.before_closing.add(async move { closing.idle().await });
    let closing = verifier.clone();
    registry.hooks.recovery.add(async move { closing.replica.changed.until(|| !closing.is_restoring()).await });
    Ok(verifier)
}

impl Verifier {
    /// For what every server holds. It is the same for all members, so those that race for a task meet at one server.
    async fn common_panel(&self) -> Panel {
        self.with_own(self.peers.panel(Key::directory()).await)
    }

    fn with_own(&self, panel: Panel) -> Panel {
        if self.peers.holds() { panel.with(self.peers.own) } else { panel }
    }
}
