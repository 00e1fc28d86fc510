//! MinHash signatures, for finding groups of entries that have most of their terms in common.

use nocturne_protocol::{hashing::HashMap, record::Hash};

const HASH_COUNT: usize = 32;
/// Two entries are similar if their signatures agree on this many hashes.
const MIN_EQUAL_HASHES: usize = 18;
/// Only signatures that agree on a whole band of this many hashes are compared (locality-sensitive hashing).
const BAND_SIZE: usize = 3;

/// The share of hashes on which two signatures agree estimates the share of terms that their entries have in common.
#[derive(Clone, Copy)]
pub struct MinHash([u16; HASH_COUNT]);

impl MinHash {
    pub(crate) const EMPTY: Self = Self([u16::MAX; HASH_COUNT]);

    pub(crate) fn of_term(term: &str) -> Self {
        let digests = [0, 1].map(|half| Hash::of(&[&[half], term.as_bytes()]).0);
        let mut signature = Self::EMPTY;
        for (hash, bytes) in signature.0.iter_mut().zip(digests.as_flattened().as_chunks().0) {
            *hash = u16::from_le_bytes(*bytes);
        }
        signature
    }

    /// Makes this the signature of the union of both sets of terms.
    pub(crate) fn add(&mut self, other: &Self) {
        for (hash, other) in self.0.iter_mut().zip(other.0) {
            *hash = other.min(*hash);
        }
    }

    fn is_similar_to(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).filter(|(own, other)| own == other).count() >= MIN_EQUAL_HASHES
    }

    fn bands(&self) -> impl Iterator<Item = (usize, [u16; BAND_SIZE])> {
        self.0.as_chunks().0.iter().copied().enumerate()
    }

    /// Clusters the items. Each joins the earliest group whose first item is similar to it, or else starts a group.
    pub fn group<T>(items: impl Iterator<Item = (T, Self)>) -> impl Iterator<Item = Vec<T>> {
        let mut groups: Vec<(Self, Vec<T>)> = Vec::new();
        let mut group_of_band: HashMap<_, usize> = HashMap::default();
        for (item, signature) in items {
            let is_similar =
                |index: &usize| groups.get(*index).is_some_and(|(first, _)| first.is_similar_to(&signature));
            let candidates = signature.bands().filter_map(|band| group_of_band.get(&band).copied());
            match candidates.filter(is_similar).min().and_then(|index| groups.get_mut(index)) {
                Some((_, members)) => members.push(item),
                None => {
                    group_of_band.extend(signature.bands().map(|band| (band, groups.len())));
                    groups.push((signature, vec![item]));
                }
            }
        }
        groups.into_iter().map(|(_, members)| members)
    }
}
