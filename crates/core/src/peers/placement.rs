//! Which of a set of servers hold a key.
//!
//! Operators take turns: first each one's server that is closest to the key, by the distance that Kademlia uses, then each
//! one's second closest, until there are 20. So no operator takes more than its share while others have servers left,
//! and the loss of a server never takes a key from another.

use nocturne_protocol::{
    hashing::{HashMap, HashSet},
    notice::Shelf,
    order::sorted_by_key,
    ports::PeerId,
    record::{Domain, EntryId, Hash, OperatorId, Visibility},
};

use crate::replica::Version;

pub const HOLDERS: usize = 20;

/// A place in the DHT: the leading bits of SHA-256 of a name, which are enough to order by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
// RENAME: PlacementKey
pub struct Key(u128);

impl Key {
    pub fn entry(id: EntryId) -> Self {
        Self::of(&id.0)
    }

    /// That of the entry or the operator with this id.
    pub fn subject(id: Hash) -> Self {
        Self::of(&id.0)
    }

    pub fn shelf(shelf: Shelf) -> Self {
        Self::subject(shelf.0)
    }

    pub fn domain(domain: &Domain) -> Self {
        Self::of(&Hash::of(&[b"domain_index:", domain.top_level().as_bytes()]).0)
    }

    /// Its holders know which domains there are.
    pub fn directory() -> Self {
        Self::of(b"domain_directory")
    }

    pub fn operator(id: OperatorId) -> Self {
        Self::of(&id.0)
    }

    pub fn peer(peer: &PeerId) -> Self {
        Self::of(&peer.to_bytes())
    }

    /// The keys that a version is held under: two at most, and the main one first.
    pub fn all_of(version: &Version) -> Vec<Self> {
        match (version.visibility(), version.domain()) {
            (Visibility::Private, _) => vec![],
            _ if version.notice().is_some() => {
                version.notice().iter().flat_map(|notice| notice.shelves()).take(1).map(Self::shelf).collect()
            }
            (Visibility::Public, Some(domain)) => vec![Self::entry(version.id()), Self::domain(domain)],
            // It has the id of an unlisted entry, which is for that one's holders alone.
            (Visibility::Unlisted, _) if version.remark().is_some() => {
                version.subjects().into_iter().map(Self::subject).collect()
            }
            _ => [Self::entry(version.id())]
                .into_iter()
                .chain(version.subjects().first().copied().map(Self::subject))
                .collect(),
        }
    }

    pub fn distance(self, other: Self) -> u128 {
        self.0 ^ other.0
    }

    /// The peers, nearest first.
    pub fn nearest(self, peers: impl IntoIterator<Item = PeerId>) -> Vec<PeerId> {
        let placed = peers.into_iter().map(|peer| (0, self.distance(Self::peer(&peer)), peer));
        in_order(placed.collect()).collect()
    }

    fn of(name: &[u8]) -> Self {
        Self(Hash::of(&[name]).0.first_chunk().map_or(0, |leading| u128::from_be_bytes(*leading)))
    }
}

pub struct Placement {
    /// The servers of each operator.
    fleets: Vec<Vec<(PeerId, Key)>>,
    count: usize,
}

impl Placement {
    pub fn among(servers: impl IntoIterator<Item = (PeerId, OperatorId)>) -> Self {
        let (mut numbers, mut fleets) = (HashMap::default(), Vec::<Vec<_>>::new());
        for (server, operator) in servers {
            let next = numbers.len();
            match fleets.get_mut(*numbers.entry(operator).or_insert(next)) {
                Some(fleet) => fleet.push((server, Key::peer(&server))),
                None => fleets.push(vec![(server, Key::peer(&server))]),
            }
        }
        Self { count: fleets.iter().map(Vec::len).sum(), fleets }
    }

    pub fn servers(&self) -> impl Iterator<Item = PeerId> {
        self.fleets.iter().flatten().map(|(server, _)| *server)
    }

    /// In the order of their turns.
    pub fn holders(&self, key: Key) -> Vec<PeerId> {
        let mut turns = Vec::new();
        for fleet in &self.fleets {
            let by_distance = sorted_by_key(fleet, |(_, place)| key.distance(*place)).into_iter().take(HOLDERS);
            turns.extend(by_distance.enumerate().map(|(turn, (server, place))| (turn, key.distance(*place), *server)));
        }
        in_order(turns).take(HOLDERS).collect()
    }

    /// Each of them once.
    pub fn holders_of_all(&self, keys: impl IntoIterator<Item = Key>) -> Vec<PeerId> {
        keys.into_iter().flat_map(|key| self.holders(key)).collect::<HashSet<_>>().into_iter().collect()
    }

    /// Tells whether the server is among a key's [`holders`](Self::holders), without sorting them.
    pub fn is_held_by<'a>(&'a self, server: &PeerId) -> impl Fn(Key) -> bool + use<'a> {
        let (own, place) =
            (self.fleets.iter().find(|fleet| fleet.iter().any(|(it, _)| it == server)), Key::peer(server));
        move |key| {
            let closer =
                |fleet: &[(PeerId, Key)]| fleet.iter().filter(|it| key.distance(it.1) < key.distance(place)).count();
            let ahead = |turn: usize| -> usize {
                self.fleets.iter().map(|fleet| fleet.len().min(turn) + usize::from(closer(fleet) > turn)).sum()
            };
            own.is_some_and(|own| self.count <= HOLDERS || ahead(closer(own)) < HOLDERS)
        }
    }

    /// Maps keys that have the same holders to few, so that many entries can be placed at once. Only the bits at which
    /// two servers first differ decide which is closer to a key.
    pub fn regions(&self) -> impl Fn(Key) -> Key + use<> {
        let places = sorted_by_key(self.fleets.iter().flatten().filter(|_| self.count > HOLDERS), |(_, place)| place.0);
        let forks = places.iter().zip(places.iter().skip(1)).filter_map(|(a, b)| a.1.distance(b.1).checked_ilog2());
        let mask = forks.fold(0, |mask, bit| mask | 1 << bit);
        move |key| Key(key.0 & mask)
    }
}

fn in_order(turns: Vec<(usize, u128, PeerId)>) -> impl Iterator<Item = PeerId> {
    sorted_by_key(turns, |(turn, distance, _)| (*turn, *distance)).into_iter().map(|(.., peer)| peer)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use libp2p::kad::KBucketKey;
    use proptest::prelude::*;

    use super::*;
    use nocturne_protocol::record::PublicKey;

    /// A server for each of these operators.
    fn servers(operators: &[u8]) -> Vec<(PeerId, OperatorId)> {
        (0..).zip(operators).map(|(n, operator)| (PublicKey([n; 32]).peer_id(), OperatorId([*operator; 32]))).collect()
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(64))]

        #[test]
        fn of_one_operators_or_of_all_different_the_holders_are_those_that_libp2p_finds_closest(
            id: [u8; 32], count in 1..60_u8, apart: bool,
        ) {
            let mut servers = servers(&Vec::from_iter((0..count).map(|n| n * u8::from(apart))));
            let holders = Placement::among(servers.clone()).holders(Key::entry(EntryId(id)));
            servers.sort_by_key(|(server, _)| KBucketKey::new(id.to_vec()).distance(&KBucketKey::from(*server)));
            prop_assert_eq!(holders, Vec::from_iter(servers.iter().take(20).map(|(server, _)| *server)));
        }

        #[test]
        fn no_operator_takes_more_than_its_share_and_a_loss_displaces_nobody(
            key: u128, operators in prop::collection::vec(prop_oneof![4 => Just(0), 1 => 1..6_u8], 2..90),
        ) {
            let (servers, key) = (servers(&operators), Key(key));
            let placement = Placement::among(servers.clone());
            let holders = placement.holders(key);
            let slots = |operator| servers.iter().filter(|it| it.1 == operator && holders.contains(&it.0)).count();
            for (server, operator) in &servers {
                prop_assert_eq!(placement.is_held_by(server)(key), holders.contains(server));
                prop_assert!(holders.contains(server) || servers.iter().all(|other| slots(other.1) <= slots(*operator) + 1));
            }
            prop_assert_eq!(&BTreeSet::from_iter(placement.holders(placement.regions()(key))), &BTreeSet::from_iter(holders.clone()));
            let after = Placement::among(servers.iter().skip(1).copied()).holders(key);
            prop_assert!(holders.iter().all(|holder| after.contains(holder) || Some(holder) == servers.first().map(|it| &it.0)));
        }
    }
}
