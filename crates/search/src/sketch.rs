//! MinHash: the share of lanes on which two sketches agree estimates the share of words that two entries have in common.

use nocturne_protocol::{hashing::HashMap, record::Hash};

const LANES: usize = 32;
/// Entries overlap if they agree on so many lanes.
const OVERLAP: usize = 18;
/// Only entries that agree on a whole band are compared.
const BAND: usize = 3;

#[derive(Clone, Copy)]
pub struct Sketch([u16; LANES]);

impl Sketch {
    pub const EMPTY: Self = Self([u16::MAX; LANES]);

    pub fn of_term(spelling: &str) -> Self {
        let bytes = [0, 1].map(|half| Hash::of(&[&[half], spelling.as_bytes()]).0);
        let mut lanes = bytes.as_flattened().as_chunks().0.iter().copied().map(u16::from_le_bytes);
        Self([(); LANES].map(|()| lanes.next().unwrap_or_default()))
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own = other.min(*own));
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).filter(|(own, other)| own == other).count() >= OVERLAP
    }

    fn bands(&self) -> impl Iterator<Item = (usize, [u16; BAND])> {
        self.0.as_chunks().0.iter().copied().enumerate()
    }

    /// Puts each item with an earlier one that leads a group and that it overlaps, or else makes it a leader.
    pub fn group<T>(items: impl Iterator<Item = (T, Self)>) -> impl Iterator<Item = Vec<T>> {
        let (mut groups, mut by_band) = (Vec::<(Self, Vec<T>)>::new(), HashMap::default());
        for (item, sketch) in items {
            let candidates = sketch.bands().filter_map(|band| by_band.get(&band).copied());
            let found = candidates
                .filter(|number| groups.get(*number).is_some_and(|it: &(Self, _)| it.0.overlaps(&sketch)))
                .min();
            match found.and_then(|number: usize| groups.get_mut(number)) {
                Some((_, group)) => group.push(item),
                None => {
                    by_band.extend(sketch.bands().map(|band| (band, groups.len())));
                    groups.push((sketch, vec![item]));
                }
            }
        }
        groups.into_iter().map(|(_, group)| group)
    }
}
