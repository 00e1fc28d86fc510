//! What becomes of the pins of an agent that was put out of the mesh, and so can never take them back.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    notice::{Body, Notice, Pin, Place, Shelf},
    record::{Cid, PublicKey},
};

use crate::{live::Live, replica::Version};

/// How firmly a pin holds its content on this node. The strongest pin of a root decides.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Retained {
    /// The pin was taken back, or its author was revoked with its work hidden.
    No,
    /// Its author has left with its work kept. The content gives way when a member's needs the room.
    WhileThereIsRoom,
    /// A quarantine or a missing certificate may pass, so neither deletes anything.
    Yes,
}

impl Live {
    /// How firmly the pins of this author hold.
    pub(super) fn retention_for(&self, author: &PublicKey) -> Retained {
        match self.replica.ledger() {
            Some(ledger) if *author != self.replica.agent() && ledger.roster.is_barred(author) => {
                if ledger.roster.author(author).is_some() { Retained::WhileThereIsRoom } else { Retained::No }
            }
            _ => Retained::Yes,
        }
    }

    /// Whether a storage provider has reason to keep a copy. A former member's content is left to the servers.
    pub(in crate::live) fn asks_for_copies(&self, author: &PublicKey, pin: &Pin) -> bool {
        pin.min_pinners > 0 && self.retention_for(author) == Retained::Yes
    }

    /// Reads this node's pins of a root, whether or not their authors are still heard.
    pub(super) async fn stored_pins(&self, root: Cid) -> Result<Vec<Rc<Version>>> {
        self.replica.shelved(Shelf::content(root), Place::LAST, usize::from(u16::MAX)).await
    }

    pub(super) fn retention_by(&self, pins: &[Rc<Version>]) -> Retained {
        let retention = |notice: &Notice| match notice.body {
            // Another provider's record says that it has a copy, and asks for none.
            Body::Pin(pin) if pin.held && (pin.min_pinners > 0 || notice.author == self.replica.agent()) => {
                self.retention_for(&notice.author)
            }
            _ => Retained::No,
        };
        pins.iter().filter_map(|version| version.notice()).map(retention).max().unwrap_or(Retained::No)
    }

    /// Deletes content that only former members pin, until `needed` bytes are free. If all of it is too little, it stays.
    pub(super) async fn reclaim(&self, needed: u64) -> Result<()> {
        let mut spare = Vec::new();
        let mut firm = Vec::new();
        for root in self.roots().await? {
            if self.retention_by(&self.stored_pins(root).await?) == Retained::WhileThereIsRoom && !self.is_pinning(root)
            {
                spare.push(root);
            } else {
                firm.push(root);
            }
        }
        if spare.is_empty() {
            return Ok(());
        }
        // Files can share blocks. Each is counted once, and not at all if a root that stays has it.
        let mut counted = self.reach(firm).await?;
        let mut chosen = Vec::new();
        let mut freed = 0_u64;
        for root in spare {
            let blocks: Vec<Cid> =
                self.reach(vec![root]).await?.into_iter().filter(|cid| counted.insert(*cid)).collect();
            freed += self.labels(&blocks).await?.iter().flatten().map(|label| label.size).sum::<u64>();
            chosen.push(root);
            if freed >= needed {
                for root in chosen {
                    self.drop_root(root).await?;
                }
                return self.collect_garbage().await;
            }
        }
        Ok(())
    }
}
