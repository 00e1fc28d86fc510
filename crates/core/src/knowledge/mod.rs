//! Entries: writing them, finding them, and taking them back.

mod draft;
mod duplicates;
mod entry;
mod index;
mod lookup;
mod query;
mod transfer;
mod verified;
mod writing;

use std::rc::Rc;

use async_lock::Mutex;
pub use draft::{Draft, Token};
pub use duplicates::Duplicates;
pub use entry::Entry;
pub use index::Index;
pub use lookup::{Complete, Fetch};
pub use query::{Page, Query, SearchIndex};
pub use transfer::{ExportPage, ImportReport};
use verified::Verified;
pub use writing::Contribution;

use crate::replica::{Courier, Peers, Replica};

pub struct Knowledge {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    courier: Rc<Courier>,
    index: Rc<Index>,
    verified: Verified,
    /// Held from looking for a duplicate until the new entry is stored.
    writing: Mutex<()>,
}

impl Knowledge {
    pub fn new(peers: Rc<Peers>, courier: Rc<Courier>, index: Rc<Index>) -> Self {
        Self {
            replica: peers.replica.clone(),
            peers,
            courier,
            index,
            verified: Verified::default(),
            writing: Mutex::new(()),
        }
    }
}
