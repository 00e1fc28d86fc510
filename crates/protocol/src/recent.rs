//! Tells a repeat from news, in bounded memory.

use std::{cell::RefCell, collections::VecDeque};

use crate::{hashing::HashSet, record::Hash};

const REMEMBERED: usize = 4096;

#[derive(Default)]
// RENAME: RecentHashes
pub struct Recent {
    set: RefCell<HashSet<Hash>>,
    oldest_first: RefCell<VecDeque<Hash>>,
}

impl Recent {
    pub fn contains(&self, hash: &Hash) -> bool {
        self.set.borrow().contains(hash)
    }

    /// False if it was there already.
    pub fn insert(&self, hash: Hash) -> bool {
        let (mut set, mut order) = (self.set.borrow_mut(), self.oldest_first.borrow_mut());
        if !set.insert(hash) {
            return false;
        }
        order.push_back(hash);
        if order.len() > REMEMBERED
            && let Some(oldest) = order.pop_front()
        {
            set.remove(&oldest);
        }
        true
    }
}
