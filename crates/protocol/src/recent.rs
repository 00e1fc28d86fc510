//! Remembers the most recent hashes in bounded memory, so that a repeated message can be dropped.

use std::{cell::RefCell, collections::VecDeque};

use crate::{hashing::HashSet, record::Hash};

const CAPACITY: usize = 4096;

/// A set of hashes that forgets its oldest when it is full.
#[derive(Default)]
pub struct RecentHashes {
    set: RefCell<HashSet<Hash>>,
    oldest_first: RefCell<VecDeque<Hash>>,
}

impl RecentHashes {
    pub fn contains(&self, hash: &Hash) -> bool {
        self.set.borrow().contains(hash)
    }

    /// Adds a hash. Returns false if it was already in the set.
    pub fn insert(&self, hash: Hash) -> bool {
        let mut set = self.set.borrow_mut();
        let mut order = self.oldest_first.borrow_mut();
        if !set.insert(hash) {
            return false;
        }
        order.push_back(hash);
        if order.len() > CAPACITY
            && let Some(oldest) = order.pop_front()
        {
            set.remove(&oldest);
        }
        true
    }
}
