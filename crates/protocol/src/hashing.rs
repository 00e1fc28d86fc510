//! The standard hash tables. In a [simulation](crate::simulation) they have fixed keys, so that a seed replays exactly.

use std::hash::{BuildHasher, DefaultHasher, RandomState};

pub type HashMap<K, V> = std::collections::HashMap<K, V, HashKeys>;
pub type HashSet<T> = std::collections::HashSet<T, HashKeys>;

#[derive(Clone)]
pub struct HashKeys {
    random: RandomState,
    #[cfg(feature = "testing")]
    are_fixed: bool,
}

#[allow(clippy::derivable_impls, reason = "only without `testing`")]
impl Default for HashKeys {
    fn default() -> Self {
        Self {
            random: RandomState::new(),
            #[cfg(feature = "testing")]
            are_fixed: crate::simulation::is_enabled(),
        }
    }
}

impl BuildHasher for HashKeys {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        #[cfg(feature = "testing")]
        if self.are_fixed {
            return DefaultHasher::new();
        }
        self.random.build_hasher()
    }
}
