//! The members of a mesh, worked out level by level from its founders. It checks no signature, and once it is built,
//! each question is a lookup.

use std::collections::{BTreeMap, HashMap};

use super::{Genesis, Grant, IdentityDocument, Label, Policy, Role, Statement};
use crate::{
    order::sorted_by_key,
    ports::{PeerId, Timestamp},
    record::{Hash, MeshId, OperatorId, PublicKey},
};

#[derive(Debug, PartialEq)]
pub struct Roster {
    pub mesh: MeshId,
    pub policy: Policy,
    operators: HashMap<OperatorId, Operator>,
    agents: HashMap<PublicKey, Agent>,
    servers: Vec<(PeerId, OperatorId)>,
}

#[derive(Debug, PartialEq)]
pub struct Operator {
    pub key: PublicKey,
    /// Endorsements between it and the founders, who are at 0.
    pub depth: u32,
    /// In the order that they were first certified.
    pub agents: Vec<PublicKey>,
    /// The endorsements that made it a member, by endorser.
    endorsements: BTreeMap<OperatorId, Hash>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Agent {
    pub operator: OperatorId,
    pub label: Label,
    pub roles: Vec<Role>,
    pub certified_at: Timestamp,
    certificate: Hash,
}

impl Agent {
    pub fn can(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }
}

impl Roster {
    pub fn new(mesh: MeshId, genesis: &Genesis, grants: &[&Grant]) -> Self {
        let founders =
            genesis.founders.iter().map(|founder| (founder.id(), Operator::new(founder, 0, BTreeMap::new())));
        let mut roster = Self {
            mesh,
            policy: genesis.policy.clone(),
            operators: founders.collect(),
            agents: HashMap::new(),
            servers: Vec::new(),
        };
        let mut depth = 1;
        while depth <= roster.policy.max_depth && roster.add_level(depth, grants) {
            depth += 1;
        }
        roster.add_agents(grants);
        roster
    }

    /// Adds those whom enough of the operators so far have endorsed, and says whether there were any.
    fn add_level(&mut self, depth: u32, grants: &[&Grant]) -> bool {
        let mut candidates: HashMap<OperatorId, Operator> = HashMap::new();
        for grant in grants.iter().filter(|grant| self.accepts(grant)) {
            let Statement::Endorsement(endorsement) = &grant.statement else { continue };
            let id = endorsement.identity.id();
            if !self.operators.contains_key(&id) {
                let new = || Operator::new(&endorsement.identity, depth, BTreeMap::new());
                let known = candidates.entry(id).or_insert_with(new).endorsements.entry(endorsement.endorser);
                known.and_modify(|hash| *hash = grant.hash.min(*hash)).or_insert(grant.hash);
            }
        }
        candidates.retain(|_, candidate| candidate.endorsements.len() >= self.policy.min_endorsements as usize);
        let grew = !candidates.is_empty();
        self.operators.extend(candidates);
        grew
    }

    /// An agent belongs to the first operator that certified it, and that operator's latest certificate describes it.
    fn add_agents(&mut self, grants: &[&Grant]) {
        let certificates =
            (grants.iter().filter(|grant| self.accepts(grant))).filter_map(|grant| match &grant.statement {
                Statement::Certificate(certificate) => Some((certificate, grant.hash)),
                Statement::Endorsement(_) => None,
            });
        for (certificate, hash) in sorted_by_key(certificates, |(certificate, hash)| (certificate.published, *hash)) {
            let Some(operator) = self.operators.get_mut(&certificate.operator) else { continue };
            match self.agents.get(&certificate.agent) {
                Some(agent) if agent.operator == certificate.operator => {}
                None if operator.agents.len() < self.policy.max_agents as usize => {
                    operator.agents.push(certificate.agent)
                }
                _ => continue,
            }
            let agent = Agent {
                operator: certificate.operator,
                label: certificate.label.clone(),
                roles: certificate.roles.clone(),
                certified_at: certificate.published,
                certificate: hash,
            };
            self.agents.insert(certificate.agent, agent);
        }
        let servers = self.agents.iter().filter(|(_, agent)| agent.can(Role::Serve));
        self.servers = sorted_by_key(servers.map(|(key, agent)| (key.peer_id(), agent.operator)), |(peer, _)| *peer);
    }

    /// Whether the grant names this mesh and is signed by the member in whose name it is made.
    pub fn accepts(&self, grant: &Grant) -> bool {
        grant.mesh() == self.mesh && self.operator(&grant.issuer()).is_some_and(|issuer| issuer.key == grant.signer)
    }

    /// By depth, then by id.
    pub fn operators(&self) -> impl Iterator<Item = (OperatorId, &Operator)> {
        sorted_by_key(self.operators.iter().map(|(id, operator)| (*id, operator)), |(id, it)| (it.depth, *id))
            .into_iter()
    }

    pub fn operator(&self, id: &OperatorId) -> Option<&Operator> {
        self.operators.get(id)
    }

    pub fn agent(&self, key: &PublicKey) -> Option<&Agent> {
        self.agents.get(key)
    }

    pub fn peer(&self, peer: &PeerId) -> Option<&Agent> {
        self.agent(&PublicKey::from_peer_id(peer)?)
    }

    pub fn can(&self, key: &PublicKey, role: Role) -> bool {
        self.agent(key).is_some_and(|agent| agent.can(role))
    }

    pub fn servers(&self) -> impl Iterator<Item = (PeerId, OperatorId)> {
        self.servers.iter().copied()
    }

    /// How many operators there are, and how many agents.
    pub fn size(&self) -> (usize, usize) {
        (self.operators.len(), self.agents.len())
    }

    /// How many agents are certified to serve, whether or not they are up.
    pub fn server_count(&self) -> usize {
        self.servers.len()
    }

    /// As in MESH: 1 for a founder and those whom founders endorsed, and half as much for each further step.
    pub fn trust(&self, agent: &Agent) -> f64 {
        self.operator(&agent.operator).map_or(0.0, |operator| libm::exp2(-f64::from(operator.depth.saturating_sub(1))))
    }

    /// The grants that prove an agent's membership to someone who has only the genesis.
    pub fn chain(&self, key: &PublicKey) -> Vec<Hash> {
        let Some(agent) = self.agent(key) else { return Vec::new() };
        let mut chain = vec![agent.certificate];
        let mut unproven = vec![agent.operator];
        while let Some(id) = unproven.pop() {
            for (endorser, hash) in self.operator(&id).into_iter().flat_map(|operator| &operator.endorsements) {
                if !chain.contains(hash) {
                    chain.push(*hash);
                    unproven.push(*endorser);
                }
            }
        }
        chain
    }
}

impl Operator {
    fn new(identity: &IdentityDocument, depth: u32, endorsements: BTreeMap<OperatorId, Hash>) -> Self {
        Self { key: identity.public_key, depth, agents: Vec::new(), endorsements }
    }

    pub fn endorsers(&self) -> impl Iterator<Item = OperatorId> {
        self.endorsements.keys().copied()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        record::Signature,
        trust::{Certificate, Endorsement},
    };

    const MESH: MeshId = MeshId([9; 32]);

    fn person(n: u8) -> IdentityDocument {
        IdentityDocument { public_key: PublicKey([n; 32]), recovery_key: PublicKey([0; 32]) }
    }

    fn device(n: u8) -> PublicKey {
        PublicKey([100 + n; 32])
    }

    fn grant(signer: u8, statement: Statement) -> Grant {
        Grant { hash: Hash::of(&[format!("{statement:?}").as_bytes()]), signer: person(signer).public_key, statement }
    }

    fn endorse_in(mesh: MeshId, from: u8, to: u8) -> Grant {
        let endorsement =
            Endorsement { mesh, endorser: person(from).id(), identity: person(to), published: Timestamp(0) };
        grant(from, Statement::Endorsement(endorsement))
    }

    fn endorse(from: u8, to: u8) -> Grant {
        endorse_in(MESH, from, to)
    }

    fn certify(operator: u8, agent: u8, time: u64) -> Grant {
        let certificate = Certificate {
            mesh: MESH,
            operator: person(operator).id(),
            agent: device(agent),
            label: format!("at {time}").try_into().unwrap(),
            roles: vec![Role::Write],
            consent: Signature([0; 64]),
            published: Timestamp(time),
        };
        grant(operator, Statement::Certificate(certificate))
    }

    /// A mesh founded by persons 0 and 1.
    fn roster(min_endorsements: u32, grants: &[Grant]) -> Roster {
        let policy = Policy { min_endorsements, max_agents: 2, ..Policy::default() };
        let genesis = Genesis { founders: vec![person(0), person(1)], policy, published: Timestamp(0) };
        Roster::new(MESH, &genesis, &grants.iter().collect::<Vec<_>>())
    }

    fn members(min_endorsements: u32, grants: &[Grant]) -> Vec<u8> {
        let roster = roster(min_endorsements, grants);
        (2..10).filter(|&n| roster.operator(&person(n).id()).is_some()).collect()
    }

    #[test]
    fn trust_reaches_max_depth_and_no_further() {
        assert_eq!(members(1, &[endorse(4, 5), endorse(3, 4), endorse(2, 3), endorse(0, 2)]), [2, 3, 4]);
    }

    #[test]
    fn a_cycle_another_mesh_and_a_borrowed_name_count_for_nothing() {
        let borrowed = Grant { signer: person(7).public_key, ..endorse(0, 5) };
        assert_eq!(members(1, &[endorse(2, 3), endorse(3, 2), endorse_in(MeshId([8; 32]), 0, 4), borrowed]), [0; 0]);
    }

    #[test]
    fn one_endorser_counts_once() {
        assert_eq!(members(2, &[endorse(0, 2), endorse(0, 2), endorse(0, 3), endorse(1, 3)]), [3]);
    }

    #[test]
    fn an_operator_keeps_its_earliest_agents_and_can_relabel_them() {
        let roster =
            roster(1, &[certify(0, 3, 3), certify(0, 1, 1), certify(0, 2, 2), certify(0, 1, 4), certify(1, 1, 5)]);
        assert_eq!(roster.agent(&device(3)), None);
        let agent = roster.agent(&device(1)).unwrap();
        assert_eq!((agent.operator, agent.certified_at), (person(0).id(), Timestamp(4)));
    }

    fn any_grants() -> impl Strategy<Value = Vec<Grant>> {
        let endorsement = (0..7_u8, 0..7_u8).prop_map(|(from, to)| endorse(from, to));
        let certificate =
            (0..7_u8, 0..8_u8, 0..3_u64).prop_map(|(operator, agent, time)| certify(operator, agent, time));
        prop::collection::vec(prop_oneof![endorsement, certificate], 0..40)
    }

    proptest! {
        #![proptest_config(crate::tests::seeded(128))]

        #[test]
        fn order_and_repetition_do_not_matter(
            (grants, shuffled) in any_grants().prop_flat_map(|it| (Just(it.clone()), Just([it.clone(), it].concat()).prop_shuffle())),
            needed in 1..3_u32,
        ) {
            prop_assert_eq!(roster(needed, &grants), roster(needed, &shuffled));
        }

        #[test]
        fn a_chain_alone_proves_its_agent(grants in any_grants(), needed in 1..3_u32) {
            let whole = roster(needed, &grants);
            for (key, agent) in &whole.agents {
                let chain = whole.chain(key);
                let shown: Vec<Grant> = grants.iter().filter(|grant| chain.contains(&grant.hash)).cloned().collect();
                let proven = roster(needed, &shown);
                prop_assert_eq!(proven.agent(key), Some(agent));
            }
        }
    }
}
