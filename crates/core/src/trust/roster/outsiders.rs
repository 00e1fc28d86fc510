//! Outside keys. One counts when as many operators vouch for it as would have to endorse a member, and stands one step further
//! from the founders than the closest of them. An author that it passes on stands one step further still.

use std::{cmp::Reverse, rc::Rc};

use super::Roster;
use crate::{
    hashing::HashMap,
    order::sorted_by_key,
    record::{OperatorId, PublicKey},
    trust::{Acts, Federation, Grant, Introduction, Label, Role, Statement, TrustLevel},
};

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Outsiders {
    /// The latest word of each operator, with that one's depth. The closest come first.
    words: HashMap<PublicKey, Vec<(u32, Rc<Grant>)>>,
    /// For each author, through which node it has come to which server, in order.
    introductions: HashMap<PublicKey, Vec<(PublicKey, PublicKey)>>,
}

pub struct Outsider<'a> {
    pub level: TrustLevel,
    /// Of those who vouch for it, the closest to the founders.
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
                (Statement::Introduction(it), _) => self.introduce(it, grant.signer()),
                (Statement::Federation(it), Some(operator)) if operator.stands_by(grant) => {
                    words.push((it.node, operator.depth, grant));
                }
                _ => {}
            }
        }
        let mut words =
            sorted_by_key(words, |(node, depth, it)| (*node, *depth, it.issuer, Reverse(it.published), it.hash()));
        words.dedup_by_key(|(node, _, grant)| (*node, grant.issuer));
        for (node, depth, grant) in words {
            self.outsiders.words.entry(node).or_default().push((depth, grant.clone()));
        }
    }

    pub(super) fn introduce(&mut self, introduction: &Introduction, server: PublicKey) {
        let (ways, way) =
            (self.outsiders.introductions.entry(introduction.author).or_default(), (introduction.via, server));
        if let Err(place) = ways.binary_search(&way) {
            ways.insert(place, way);
        }
    }

    /// A key that is or was an agent's is never one.
    pub fn outsider(&self, key: &PublicKey) -> Option<Outsider<'_>> {
        let through = |(via, server): &(PublicKey, PublicKey)| {
            let node = self.named(via).filter(|node| node.level == TrustLevel::Full && self.is_relay(server))?;
            (!self.is_opposed(key, node.depth - 1)).then(|| Outsider { via: Some(*via), depth: node.depth + 1, ..node })
        };
        let introduced = || self.outsiders.introductions.get(key)?.iter().filter_map(through).min_by_key(|it| it.depth);
        let outsider = self.named(key).or_else(introduced)?;
        (outsider.depth <= self.policy().max_depth && !self.is_or_was_agent(key)).then_some(outsider)
    }

    /// Whether the server's word on what came from outside counts.
    pub fn is_relay(&self, server: &PublicKey) -> bool {
        self.author(server).is_some_and(|agent| agent.can(Role::Serve))
    }

    pub fn is_or_was_agent(&self, key: &PublicKey) -> bool {
        self.author(key).is_some() || self.is_barred(key)
    }

    /// Whether enough operators have set it to `none`.
    pub fn is_shut_out(&self, key: &PublicKey) -> bool {
        self.is_opposed(key, u32::MAX) && self.outsider(key).is_none()
    }

    /// Every key that an operator has spoken of, in order.
    pub fn named_keys(&self) -> Vec<PublicKey> {
        sorted_by_key(self.outsiders.words.keys().copied(), |key| *key)
    }

    /// The words on a key that have not been taken back, each with its operator's depth and its grant.
    pub fn words_on(&self, key: &PublicKey) -> impl Iterator<Item = (u32, &Grant, &Federation)> + use<'_> {
        self.outsiders.words.get(key).into_iter().flatten().filter_map(|(depth, grant)| match &grant.statement {
            Statement::Federation(word) if word.trust_level.is_some() => Some((*depth, &**grant, word)),
            _ => None,
        })
    }

    pub fn count_introduced_by(&self, node: &PublicKey) -> usize {
        self.outsiders.introductions.values().filter(|ways| ways.iter().any(|(via, _)| via == node)).count()
    }

    fn named(&self, key: &PublicKey) -> Option<Outsider<'_>> {
        let policy = self.policy();
        let at_least = |level| {
            let mut words =
                self.words_on(key).filter(|(depth, _, it)| *depth < policy.max_depth && it.trust_level >= Some(level));
            let (depth, _, word) = words.next()?;
            let stands = 1 + words.count() >= policy.min_endorsements as usize && !self.is_opposed(key, depth);
            let (voucher, label) = (word.operator, word.label.as_ref());
            stands.then_some(Outsider { level, voucher, label, via: None, depth: depth + 1 })
        };
        at_least(TrustLevel::Full).or_else(|| at_least(TrustLevel::Limited))
    }

    /// Nobody can overrule an operator that is closer to the founders.
    fn is_opposed(&self, key: &PublicKey, vouchers_depth: u32) -> bool {
        let against = self
            .words_on(key)
            .filter(|(depth, _, it)| *depth <= vouchers_depth && it.trust_level == Some(TrustLevel::None));
        against.count() >= self.policy().revocation_threshold.max(1) as usize
    }
}
