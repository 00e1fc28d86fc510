//! Outside keys. One counts when as many founders vouch for it as would have to endorse a member. Nobody else's word counts,
//! since an outside key can read every public lesson. It stands one step from the founders, and an author that it passes
//! on stands two.

use std::{cmp::Reverse, rc::Rc};

use super::{Operator, Roster};
use crate::{
    hashing::HashMap,
    order::sorted_by_key,
    ports::Timestamp,
    record::{Hash, OperatorId, PublicKey},
    trust::{Acts, Federation, Grant, Introduction, Label, Role, Statement, TrustLevel},
};

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Outsiders {
    /// The latest word of each founder, in order of their ids.
    words: HashMap<PublicKey, Vec<Rc<Grant>>>,
    /// For each author, the ways by which it has come, in order.
    introductions: HashMap<PublicKey, Vec<Way>>,
}

/// Through which outside node an author has come to which server, and the grant in which that server says so.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Way {
    via: PublicKey,
    server: PublicKey,
    grant: Hash,
}

pub struct Outsider<'a> {
    pub level: TrustLevel,
    /// One of the founders who vouch for it.
    pub voucher: OperatorId,
    /// That of `via`, if there is one.
    pub label: Option<&'a Label>,
    /// The node that has passed it on, if no operator has named it.
    pub via: Option<PublicKey>,
    depth: u32,
}

impl Outsider<'_> {
    pub fn trust(&self) -> f64 {
        libm::exp2(-f64::from(self.depth - 1 + u32::from(self.level == TrustLevel::Limited)))
    }
}

impl Roster {
    pub(super) fn add_outsiders(&mut self, acts: &Acts) {
        let mut words = Vec::new();
        for grant in acts.operators().flat_map(|operator| acts.by(&operator)) {
            match (&grant.statement, self.operator(&grant.issuer)) {
                (Statement::Introduction(introduction), _) => self.introduce(introduction, grant),
                (Statement::Federation(word), Some(operator)) if operator.depth == 0 && operator.stands_by(grant) => {
                    words.push((word.node, grant));
                }
                _ => {}
            }
        }
        let mut words =
            sorted_by_key(words, |(node, grant)| (*node, grant.issuer, Reverse(grant.published), grant.hash()));
        words.dedup_by_key(|(node, grant)| (*node, grant.issuer));
        for (node, grant) in words {
            self.outsiders.words.entry(node).or_default().push(grant.clone());
        }
    }

    pub(super) fn introduce(&mut self, introduction: &Introduction, grant: &Grant) {
        let ways = self.outsiders.introductions.entry(introduction.author).or_default();
        let way = Way { via: introduction.via, server: grant.signer(), grant: grant.hash() };
        if let Err(place) = ways.binary_search(&way) {
            ways.insert(place, way);
        }
    }

    /// A key that is or was an agent's is never one.
    pub fn outsider(&self, key: &PublicKey) -> Option<Outsider<'_>> {
        if self.is_shut_out(key) || self.is_or_was_agent(key) {
            return None;
        }
        let through = |way: &Way| {
            let node = self.named(&way.via).filter(|node| node.level == TrustLevel::Full && self.is_valid(way))?;
            Some(Outsider { via: Some(way.via), depth: node.depth + 1, ..node })
        };
        let introduced = || self.outsiders.introductions.get(key)?.iter().find_map(through);
        self.named(key).or_else(introduced).filter(|outsider| outsider.depth <= self.policy().max_depth)
    }

    /// Says whether a server's word counts for a message from outside that it relayed at this time. Messages are too many
    /// to be listed in a revocation, so those of a revoked server are told apart by their dates.
    pub fn was_relay_at(&self, server: &PublicKey, time: Timestamp) -> bool {
        self.operator_of_server(server).is_some_and(|operator| !operator.had_left_by(server, time))
    }

    /// An introduction by a revoked server counts only if the revocation lists it.
    fn is_valid(&self, way: &Way) -> bool {
        let operator = self.operator_of_server(&way.server);
        operator.is_some_and(|operator| operator.keeps_introduction(&way.server, &way.grant))
    }

    /// Also for a server that has left with its work kept.
    fn operator_of_server(&self, server: &PublicKey) -> Option<&Operator> {
        self.operator(&self.author(server).filter(|agent| agent.can(Role::Serve))?.operator)
    }

    pub fn is_or_was_agent(&self, key: &PublicKey) -> bool {
        self.author(key).is_some() || self.is_barred(key)
    }

    /// Whether enough founders have set it to `none`.
    pub fn is_shut_out(&self, key: &PublicKey) -> bool {
        let against = self.words_on(key).filter(|(_, word)| word.trust_level == Some(TrustLevel::None));
        against.count() >= self.policy().revocation_threshold.max(1) as usize
    }

    /// Every key that a founder has spoken of, in order.
    pub fn named_keys(&self) -> Vec<PublicKey> {
        sorted_by_key(self.outsiders.words.keys().copied(), |key| *key)
    }

    /// Returns every outside key that counts, whether it was named or introduced, in order.
    pub fn outside_keys(&self) -> Vec<PublicKey> {
        let known = self.outsiders.words.keys().chain(self.outsiders.introductions.keys());
        let mut keys = sorted_by_key(known.copied().filter(|key| self.outsider(key).is_some()), |key| *key);
        keys.dedup();
        keys
    }

    /// The words on a key that have not been taken back, each with its grant.
    pub fn words_on(&self, key: &PublicKey) -> impl Iterator<Item = (&Grant, &Federation)> + use<'_> {
        self.outsiders.words.get(key).into_iter().flatten().filter_map(|grant| match &grant.statement {
            Statement::Federation(word) if word.trust_level.is_some() => Some((&**grant, word)),
            _ => None,
        })
    }

    pub fn count_introduced_by(&self, node: &PublicKey) -> usize {
        let is_through_node = |way: &Way| way.via == *node && self.is_valid(way);
        self.outsiders.introductions.values().filter(|ways| ways.iter().any(is_through_node)).count()
    }

    fn named(&self, key: &PublicKey) -> Option<Outsider<'_>> {
        let at_least = |level| {
            let mut words = self.words_on(key).filter(|(_, word)| word.trust_level >= Some(level));
            let (_, word) = words.next()?;
            let stands = 1 + words.count() >= self.policy().min_endorsements as usize && !self.is_shut_out(key);
            stands.then_some(Outsider {
                level,
                voucher: word.operator,
                label: word.label.as_ref(),
                via: None,
                depth: 1,
            })
        };
        at_least(TrustLevel::Full).or_else(|| at_least(TrustLevel::Limited))
    }
}
