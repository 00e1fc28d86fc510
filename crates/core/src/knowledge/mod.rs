//! Entries: writing them, finding them, and taking them back.

mod candidates;
mod domains;
mod draft;
mod duplicates;
mod entry;
mod feed;
mod index;
mod lookup;
mod query;
mod search;
mod transfer;
mod verified;
mod writing;

use std::rc::Rc;

use async_lock::Mutex;
pub use domains::{CountDomains, DomainCount};
pub use draft::{Draft, Token};
pub use duplicates::Duplicates;
pub use entry::Entry;
pub use feed::{Feed, News, Watch};
pub use index::Index;
pub use lookup::{Complete, Fetch};
pub use query::{Page, Query};
pub use search::SearchIndex;
pub use transfer::{ExportPage, ImportReport};
use verified::Verified;
pub use writing::Contribution;

use crate::{
    record::PublicKey,
    replica::{Courier, Peers, Replica, Version},
};

pub struct Knowledge {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    courier: Rc<Courier>,
    index: Rc<Index>,
    feed: Rc<Feed>,
    /// Whether to keep copies of what holders return.
    keeps_copies: bool,
    verified: Verified,
    /// Held from looking for a duplicate until the new entry is stored.
    writing: Mutex<()>,
}

impl Knowledge {
    pub fn new(peers: Rc<Peers>, courier: Rc<Courier>, index: Rc<Index>, feed: Rc<Feed>, keeps_copies: bool) -> Self {
        Self {
            replica: peers.replica.clone(),
            peers,
            courier,
            index,
            feed,
            keeps_copies,
            verified: Verified::default(),
            writing: Mutex::new(()),
        }
    }

    /// Whose entries in this node's own index count. A client's copies may have been retracted since it saw them, so they
    /// count only while no holder answers.
    fn counts_here(&self, holder_answered: bool) -> impl Fn(&PublicKey) -> bool {
        let own_only = holder_answered && !self.peers.holds();
        move |author| *author == self.replica.agent() || !own_only && self.replica.trusts(author)
    }

    /// Whatever outranks a stored version is, as when an operator has retracted this device's entry.
    fn is_worth_keeping(&self, seen: &Version, stored: Option<&Version>) -> bool {
        stored.map_or(self.keeps_copies, |stored| seen.rank() > stored.rank())
    }
}
