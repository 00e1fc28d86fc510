//! Checks the versions that holders return, and remembers the recent ones, since a signature is most of a query's cost.

use std::{
    cell::{Cell, RefCell},
    mem,
    rc::Rc,
};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    ports::PeerId,
    record::{EntryId, Signed},
};
use serde_json::value::RawValue;

use super::Knowledge;
use crate::replica::Version;

const GENERATION_BYTES: usize = 1024 * 1024;

/// Two generations: when the newer is full it replaces the older, and what is still in use moves back into it.
#[derive(Default)]
pub struct Verified {
    newer: RefCell<HashMap<EntryId, Rc<Version>>>,
    older: RefCell<HashMap<EntryId, Rc<Version>>>,
    newer_bytes: Cell<usize>,
}

impl Verified {
    fn verify(&self, id: EntryId, text: &RawValue) -> Result<Rc<Version>> {
        let is_same = |version: &Rc<Version>| version.signed.text() == text.get();
        if let Some(version) = self.newer.borrow().get(&id).cloned().filter(is_same) {
            return Ok(version);
        }
        let version = match self.older.borrow_mut().remove(&id).filter(is_same) {
            Some(version) => version,
            None => Version::new(Signed::verify(text.get())?)?,
        };
        if version.id() != id {
            return Err(Error::invalid("the record is not the one that was asked for"));
        }
        self.newer.borrow_mut().insert(id, version.clone());
        self.newer_bytes.update(|bytes| bytes + text.get().len());
        if self.newer_bytes.get() > GENERATION_BYTES {
            self.older.replace(mem::take(&mut self.newer.borrow_mut()));
            self.newer_bytes.set(0);
        }
        Ok(version)
    }
}

impl Knowledge {
    /// The version that a holder sent for an entry, if it is that entry's, well signed, and by a member.
    pub(super) async fn check_copy(&self, holder: PeerId, id: EntryId, text: &RawValue) -> Option<Rc<Version>> {
        self.peers.check_author(holder, self.verified.verify(id, text)).await
    }
}
