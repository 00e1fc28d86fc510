//! The standard hash tables. In tests and fuzzers they have fixed keys, so that a seed of the simulation replays exactly.

#[cfg(not(any(test, fuzzing)))]
type Keys = std::hash::RandomState;
#[cfg(any(test, fuzzing))]
type Keys = std::hash::BuildHasherDefault<std::hash::DefaultHasher>;

pub type HashMap<K, V> = std::collections::HashMap<K, V, Keys>;
pub type HashSet<T> = std::collections::HashSet<T, Keys>;
