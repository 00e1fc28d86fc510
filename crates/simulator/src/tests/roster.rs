//! Tests the rules of trust on really signed grants, with no network. People and their keys are identified by numbers.

use std::{rc::Rc, time::Duration};

use nocturne_core::testing::Ledger;
use nocturne_protocol::{
    ports::Timestamp,
    record::{Hash, MeshId, OperatorId, SecretKey, Signed, json},
    trust::*,
};
use proptest::prelude::*;
use serde_json::value::RawValue;

type Grants = Vec<Rc<Grant>>;

const RECOVERY: u32 = 0;
const DEVICE: u32 = 100;

/// Returns one of a person's keys: number 0 is the recovery key, 1 the first operator key, and those from 100 are
/// devices'.
fn key(person: u32, number: u32) -> SecretKey {
    SecretKey::from_seed(Hash::of(&[&person.to_be_bytes(), &number.to_be_bytes()]).0)
}

fn person(n: u32) -> IdentityDocument {
    IdentityDocument { public_key: key(n, 1).public(), recovery_key: key(n, RECOVERY).public() }
}

fn id(n: u32) -> OperatorId {
    person(n).id()
}

struct Mesh {
    genesis: Signed,
    id: MeshId,
    policy: Policy,
}

/// Signs grants as one person, with one of that person's keys.
#[derive(Clone, Copy)]
struct Signer<'a> {
    mesh: &'a Mesh,
    person: u32,
    key_number: u32,
}

impl Mesh {
    fn found(founders: u32, settings: &[&str]) -> Self {
        let settings: Vec<String> = settings.iter().map(ToString::to_string).collect();
        let policy = Policy::for_founding(None, &settings, founders as usize).unwrap();
        let genesis =
            Genesis { founders: (0..founders).map(person).collect(), policy: policy.clone(), published: Timestamp(0) };
        let genesis = Signed::statement(&genesis, &key(0, 1)).unwrap();
        Self { id: MeshId(genesis.hash().0), genesis, policy }
    }

    fn by(&self, person: u32) -> Signer<'_> {
        Signer { mesh: self, person, key_number: 1 }
    }

    fn ledger(&self, grants: &[Grants]) -> Ledger {
        Ledger::new(self.genesis.clone(), &grants.concat()).unwrap()
    }

    fn members(&self, grants: &[Grants]) -> Vec<u32> {
        let roster = self.ledger(grants).roster;
        (0..12).filter(|n| roster.active_operator(&id(*n)).is_some()).collect()
    }
}

impl Signer<'_> {
    fn with_key(self, key_number: u32) -> Self {
        Self { key_number, ..self }
    }

    fn sign(self, statement: &impl serde::Serialize) -> Grants {
        vec![Grant::sign(statement, &key(self.person, self.key_number)).unwrap()]
    }

    /// Signs the pages that list these grants as kept, and returns them with their hashes.
    fn keep_list(self, kept: &[&Grants]) -> (Grants, Vec<Hash>) {
        let hashes: Vec<Hash> = kept.iter().copied().flatten().map(|grant| grant.hash()).collect();
        KeptGrantsPage::sign(id(self.person), &hashes, &key(self.person, self.key_number)).unwrap()
    }

    fn endorse(self, other: u32) -> Grants {
        self.sign(&Endorsement {
            mesh: self.mesh.id,
            endorser: id(self.person),
            identity: person(other),
            published: Timestamp(self.key_number.into()),
        })
    }

    /// Certifies a device of `owner`, who may be another person. Its label gives the time.
    fn certify(self, owner: u32, device: u32, time: u64) -> Grants {
        let mesh = self.mesh.id;
        let operator = id(self.person);
        let agent = key(owner, DEVICE + device);
        let label = Label::lossy(&format!("at {time}"));
        let consent = Certificate::consent(mesh, operator, &agent);
        let roles = vec![Role::Write];
        self.sign(&Certificate {
            mesh,
            operator,
            agent: agent.public(),
            label,
            roles,
            consent,
            published: Timestamp(time),
        })
    }

    fn revoke(self, other: u32, kept: &[&Grants], time: u64) -> Grants {
        let (pages, keeps) = self.keep_list(kept);
        [pages, self.sign(&Revocation { operator: id(other), keeps, ..self.revocation(time) })].concat()
    }

    fn revoke_device(self, device: u32, keep: bool) -> Grants {
        self.sign(&Revocation { agent: Some(key(self.person, DEVICE + device).public()), keep, ..self.revocation(0) })
    }

    /// Makes the revocation that comes last in `grants` replace all that are among `earlier`.
    fn replacing(self, mut grants: Grants, earlier: &[Rc<Grant>]) -> Grants {
        let mut revocation: Revocation = json::parse(grants.pop().unwrap().signed.text()).unwrap();
        revocation.replaces = earlier.iter().filter_map(|grant| grant.as_revocation().map(|_| grant.hash())).collect();
        [grants, self.sign(&revocation)].concat()
    }

    fn revocation(self, time: u64) -> Revocation {
        let own = id(self.person);
        let published = Timestamp(time);
        Revocation {
            mesh: self.mesh.id,
            revoker: own,
            operator: own,
            agent: None,
            keep: false,
            keeps: Vec::new(),
            replaces: Vec::new(),
            reason: String::new(),
            published,
        }
    }

    fn binding(self, sequence: u32) -> KeyBinding {
        KeyBinding {
            agent_id: id(self.person),
            public_key: key(self.person, self.key_number).public(),
            sequence: Some(sequence),
        }
    }

    /// Changes to the key number `to`. It is a recovery if the signer has the recovery key, and otherwise a rotation.
    fn change_key(self, sequence: u32, to: u32, kept: &[&Grants]) -> Grants {
        let (pages, keeps) = self.keep_list(kept);
        let change_key = if self.key_number == RECOVERY { KeyChange::recovery } else { KeyChange::rotation };
        [pages, self.sign(&change_key(self.binding(sequence - 1), key(self.person, to).public(), keeps, Timestamp(0)))]
            .concat()
    }

    /// The first amendment. The list is signed by founder 0, so that all sign the same terms.
    fn amend(self, founders: &[u32], policy: Policy, kept: &[&Grants]) -> Grants {
        let (pages, keeps) = self.mesh.by(0).keep_list(kept);
        let terms = GovernanceTerms {
            number: 1,
            parent: Hash(self.mesh.id.0),
            founders: founders.iter().copied().map(person).collect(),
            policy,
            keeps,
            revises: Vec::new(),
        };
        let terms = RawValue::from_string(json::to_string(&terms).unwrap()).unwrap();
        let amendment = Amendment {
            mesh: self.mesh.id,
            founder: id(self.person),
            terms,
            replaces: Vec::new(),
            published: Timestamp(0),
        };
        [pages, self.sign(&amendment)].concat()
    }

    fn attest(self, other: u32, confidence: f64, time: u64) -> Grants {
        let subject = self.mesh.by(other).binding(1);
        self.sign(&Attestation::new(self.binding(1), subject, confidence, Timestamp(time), Duration::from_secs(1)))
    }
}

#[test]
fn of_three_founders_all_three_must_endorse_and_each_counts_once() {
    let mesh = Mesh::found(3, &["min_endorsements=3"]);
    let elsewhere = Mesh::found(3, &[]);
    let two = [mesh.by(0).endorse(3), mesh.by(1).endorse(3)].concat();
    let rotated = mesh.by(1).change_key(2, 2, &[&two]);
    let again = mesh.by(1).with_key(2).endorse(3);
    assert_eq!(
        mesh.members(&[two.clone(), rotated, again, elsewhere.by(2).endorse(3), mesh.by(3).endorse(3)]),
        [0, 1, 2]
    );
    let ledger = mesh.ledger(std::slice::from_ref(&two));
    assert_eq!(ledger.roster.endorsements_missing(&id(3), &ledger.grant_set), 1);
    assert_eq!(mesh.members(&[two.clone(), mesh.by(2).endorse(3)]), [0, 1, 2, 3]);

    let cycle = [mesh.by(0).endorse(4), mesh.by(1).endorse(4), mesh.by(3).endorse(4), mesh.by(4).endorse(3)].concat();
    assert_eq!(mesh.members(&[two, cycle]), [0, 1, 2]);
}

#[test]
fn trust_reaches_max_depth_and_no_further() {
    let mesh = Mesh::found(1, &[]);
    assert_eq!(mesh.members(&Vec::from_iter((0..5).map(|n| mesh.by(n).endorse(n + 1)))), [0, 1, 2, 3]);
}

#[test]
fn invitees_share_the_vote_of_the_member_who_brought_them_in_until_a_founder_endorses_them() {
    let mesh = Mesh::found(1, &[]);
    let voters = |ledger: &Ledger| [0, 1, 2, 3, 4, 5].map(|n| ledger.roster.voter_of(&id(n)));
    let joined = [(0, 1), (0, 2), (1, 3), (3, 4)].map(|(endorser, newcomer)| mesh.by(endorser).endorse(newcomer));
    let mut ledger = mesh.ledger(&joined);
    let shared = [Some(id(0)), Some(id(1)), Some(id(2)), Some(id(1)), Some(id(1)), None];
    assert_eq!(voters(&ledger), shared);

    let later = Endorsement { mesh: mesh.id, endorser: id(2), identity: person(3), published: Timestamp(50) };
    ledger.add_grants(&mesh.by(2).sign(&later));
    assert_eq!(voters(&ledger), shared);

    ledger.add_grants(&mesh.by(0).endorse(3));
    assert_eq!(voters(&ledger), [Some(id(0)), Some(id(1)), Some(id(2)), Some(id(3)), Some(id(3)), None]);
}

#[test]
fn an_operator_keeps_its_earliest_agents_until_it_revokes_one() {
    let mesh = Mesh::found(1, &["max_agents=2"]);
    let by = mesh.by(0);
    let labels = |grants: &[Grants]| {
        let roster = mesh.ledger(grants).roster;
        [0, 1, 2].map(|n| {
            roster.active_agent(&key(0, DEVICE + n).public()).map_or(String::new(), |agent| agent.label.as_str().into())
        })
    };
    let certificates = [by.certify(0, 2, 3), by.certify(0, 0, 1), by.certify(0, 1, 2), by.certify(0, 0, 4)].concat();
    assert_eq!(labels(std::slice::from_ref(&certificates)), ["at 4", "at 2", ""]);
    for keep in [true, false] {
        let grants = [certificates.clone(), by.revoke_device(1, keep)];
        assert_eq!(labels(&grants), ["at 4", "", "at 3"]);
        assert_eq!(mesh.ledger(&grants).roster.author(&key(0, DEVICE + 1).public()).is_some(), keep);
    }
}

#[test]
fn a_revoked_member_can_revoke_nobody_and_those_it_had_revoked_stay_out() {
    let mesh = Mesh::found(1, &[]);
    let founder = mesh.by(0);
    let mallory = mesh.by(1);
    let joined =
        [founder.endorse(1), founder.endorse(2), mesh.by(2).endorse(3), mesh.by(2).endorse(4), mallory.endorse(5)]
            .concat();
    let earlier = mallory.revoke(3, &[], 50);
    let upwards = [mallory.revoke(0, &[], 0), mallory.revoke(2, &[], 0)].concat();
    assert_eq!(mesh.members(&[joined.clone(), earlier.clone(), upwards.clone()]), [0, 1, 2, 4, 5]);
    let revoked = founder.revoke(1, &[&earlier], 100);
    let backdated = mallory.revoke(4, &[], 1);
    let disowning = mallory.change_key(2, 2, &[]);
    assert_eq!(mesh.members(&[joined, earlier, revoked, upwards, backdated, disowning]), [0, 2, 4]);
}

#[test]
fn a_revocation_needs_its_threshold_and_keeps_what_it_lists() {
    let mesh = Mesh::found(2, &["revocation_threshold=2"]);
    let kept = mesh.by(2).endorse(3);
    let joined = [mesh.by(0).endorse(2), mesh.by(2).endorse(4)].concat();
    let [first, second] = [0, 1].map(|n| mesh.by(n).revoke(2, &[&kept], 0));
    assert_eq!(
        mesh.members(&[joined.clone(), kept.clone(), first.clone(), mesh.by(0).revoke(2, &[], 1)]),
        [0, 1, 2, 3, 4]
    );
    assert_eq!(mesh.members(&[joined.clone(), kept.clone(), first.clone(), second.clone()]), [0, 1, 3]);
    assert_eq!(mesh.members(&[joined, kept, first, second, mesh.by(1).endorse(4)]), [0, 1, 3, 4]);
}

#[test]
fn what_a_revoker_hid_comes_back_only_on_the_word_of_one_at_least_as_close() {
    let mesh = Mesh::found(1, &[]);
    let certificate = mesh.by(3).certify(3, 0, 0);
    let joined = [(0, 1), (0, 2), (1, 3)].map(|(endorser, newcomer)| mesh.by(endorser).endorse(newcomer)).concat();
    for (hider, restorer, is_restored) in [(1, 0, true), (1, 2, true), (0, 1, false)] {
        let hiding = mesh.by(hider).revoke(3, &[], 0);
        let restoring = mesh.by(restorer).replacing(mesh.by(restorer).revoke(3, &[&certificate], 1), &hiding);
        let roster = mesh.ledger(&[joined.clone(), certificate.clone(), hiding, restoring]).roster;
        assert_eq!(roster.author(&key(3, DEVICE).public()).is_some(), is_restored, "{hider} and {restorer}");
        assert!(roster.active_operator(&id(3)).is_none());
    }
}

#[test]
fn an_old_key_signs_nothing_new_and_the_recovery_key_beats_a_thief() {
    let mesh = Mesh::found(1, &[]);
    let owner = mesh.by(0);
    let before = owner.endorse(1);
    let rotated = [before.clone(), owner.change_key(2, 2, &[&before]), owner.with_key(2).endorse(2)].concat();
    assert_eq!(mesh.members(&[rotated.clone(), owner.endorse(3)]), [0, 1, 2]);

    let unchained = [owner.with_key(7).change_key(9, 7, &[]), owner.with_key(7).endorse(4)].concat();
    let posing_as_recovery =
        owner.sign(&KeyChange::recovery(owner.binding(8), key(0, 7).public(), Vec::new(), Timestamp(0)));
    assert_eq!(mesh.members(&[rotated.clone(), unchained, posing_as_recovery]), [0, 1, 2]);

    let thief =
        [owner.change_key(2, 66, &[]), owner.with_key(66).change_key(3, 67, &[]), owner.with_key(67).endorse(6)]
            .concat();
    assert_eq!(mesh.members(&[before.clone(), thief.clone()]), [0, 6]);
    assert_eq!(
        mesh.ledger(&[rotated, thief.clone()]).roster.operator(&id(0)).unwrap().status(),
        MemberStatus::Suspended
    );
    let recovery = [owner.with_key(RECOVERY).change_key(2, 3, &[&before]), owner.with_key(3).endorse(5)].concat();
    for [first, second] in [[&thief, &recovery], [&recovery, &thief]] {
        let mut ledger = mesh.ledger(&[before.clone(), first.clone()]);
        ledger.add_grants(second);
        assert_eq!(Vec::from_iter((0..8).filter(|n| ledger.roster.active_operator(&id(*n)).is_some())), [0, 1, 5]);
    }
}

#[test]
fn a_majority_of_founders_amends_and_a_higher_threshold_puts_nobody_out() {
    let mesh = Mesh::found(3, &[]);
    let old = mesh.by(2).endorse(4);
    let policy = Policy { min_endorsements: 2, ..mesh.policy.clone() };
    let [first, second, outsider] = [0, 1, 4].map(|n| mesh.by(n).amend(&[0, 1, 3], policy.clone(), &[&old]));
    let new = [mesh.by(0).endorse(5), mesh.by(3).endorse(5), mesh.by(1).endorse(6), mesh.by(2).endorse(6)].concat();
    assert_eq!(mesh.members(&[old.clone(), first.clone(), outsider]), [0, 1, 2, 4]);
    assert_eq!(mesh.members(&[old, first, second, new]), [0, 1, 3, 4, 5]);
}

#[test]
fn an_attestation_weighs_its_best_path_of_five_hops_while_it_lasts() {
    let mesh = Mesh::found(1, &[]);
    let line =
        (0..6).flat_map(|n| [mesh.by(0).endorse(n + 1), mesh.by(n).attest(n + 1, 0.5, 0)]).collect::<Vec<_>>().concat();
    let weights = |more: Grants, now| {
        let Ledger { grant_set, roster, .. } = mesh.ledger(&[line.clone(), more]);
        let attestations = AttestationGraph { grants: &grant_set, roster: &roster, now: Timestamp(now) };
        [2, 5, 6].map(|n| attestations.weight(id(0), id(n), key(n, 1).public()))
    };
    assert_eq!(weights(Vec::new(), 0), [0.25, 0.03125, 0.0]);
    assert_eq!(weights(mesh.by(0).attest(2, 0.125, 0), 0), [0.25, 0.03125, 0.0078125]);
    assert_eq!(weights(mesh.by(2).attest(3, 0.0, 1), 0), [0.25, 0.0, 0.0]);
    assert_eq!(weights(Vec::new(), 1000), [0.0; 3]);
}

#[test]
fn among_ten_thousand_operators_a_newcomer_and_a_new_device_rebuild_nothing() {
    let mesh = Mesh::found(1, &[]);
    let join = |n: u32| [mesh.by(n / 100).endorse(n), mesh.by(n).certify(n, 0, 0)].concat();
    let mut ledger = mesh.ledger(&Vec::from_iter((1..10_000).map(join)));
    ledger.add_grants(&[join(10_000), mesh.by(77).certify(77, 1, 1)].concat());
    assert_eq!((ledger.roster.size(), ledger.rebuilds), ((10_001, 10_001), 0));
    assert_eq!(ledger.roster.active_agent(&key(77, DEVICE + 1).public()).unwrap().operator, id(77));
}

/// Generates grants of every kind among six people. Each list of kept grants is drawn from the earlier ones.
fn history() -> impl Strategy<Value = (Rc<Mesh>, Grants)> {
    let step = (0..14_u8, 0..6_u32, 0..6_u32, prop_oneof![4 => Just(1), 1 => 2..4_u32], 0..3_u32, any::<u64>());
    (1..3_u32, 1..3_u32, prop::collection::vec(step, 0..40)).prop_map(|(endorsements, revocations, steps)| {
        let settings = [format!("min_endorsements={endorsements}"), format!("revocation_threshold={revocations}")];
        let mesh = Mesh::found(2, &[&settings[0], &settings[1], "max_agents=2"]);
        let mut all = Grants::new();
        for (kind, who, other, number, small, mask) in steps {
            let by = mesh.by(who).with_key(number);
            let kept: Grants = all
                .iter()
                .zip(0..)
                .filter(|(_, n)| mask.rotate_right(*n) & 3 > 0)
                .map(|(grant, _)| grant.clone())
                .collect();
            all.extend(match kind {
                0..=2 => mesh.by(who % 2).endorse(other),
                3..=5 => by.endorse(other),
                6 | 7 => by.certify(who, small, mask % 3),
                8 => by.certify(other, small, mask % 3),
                9 => by.replacing(by.revoke(other, &[&kept], mask % 3), &kept),
                10 => by.replacing(by.revoke_device(small, mask % 2 == 0), &kept),
                11 => by.change_key(number + 1, number + 1 + small / 2, &[&kept]),
                12 => by.with_key(RECOVERY).change_key(2 + small, 2 + other % 2, &[&kept]),
                _ => [0, 1].map(|n| mesh.by(n).amend(&[small, other], Policy::default(), &[&kept])).concat(),
            });
        }
        (Rc::new(mesh), all)
    })
}

impl std::fmt::Debug for Mesh {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.policy.fmt(f)
    }
}

proptest! {
    #![proptest_config(nocturne_protocol::testing::seeded(400))]

    #[test]
    fn any_order_and_repetition_gives_the_same_roster(
        (mesh, grants, shuffled) in history().prop_flat_map(|(mesh, grants)| {
            (Just(mesh), Just(grants.clone()), Just([grants.clone(), grants].concat()).prop_shuffle())
        }),
    ) {
        let expected = Roster::new(&mesh.ledger(&[grants]).grant_set, &[]);
        // One at a time, as from gossip, and then whatever came too early, as from a sync.
        let mut ledger = mesh.ledger(&[]);
        for grant in &shuffled {
            ledger.add_grants(std::slice::from_ref(grant));
            prop_assert_eq!(&ledger.roster, &Roster::new(&ledger.grant_set, &[]));
        }
        ledger.add_grants(&shuffled);
        prop_assert_eq!(ledger.roster, expected);
    }

    #[test]
    fn a_chain_alone_proves_its_agent((mesh, grants) in history()) {
        let Ledger { roster, grant_set, .. } = mesh.ledger(&[grants]);
        for agent in roster.operators().flat_map(|(_, operator)| &operator.agents).filter(|key| roster.active_agent(key).is_some()) {
            let chain = roster.membership_chain(agent, &grant_set).into_iter().cloned().collect();
            prop_assert!(mesh.ledger(&[chain]).roster.active_agent(agent).is_some());
        }
    }
}

impl Signer<'_> {
    fn federate(self, node: u32, trust_level: Option<TrustLevel>, time: u64) -> Grants {
        let mesh = self.mesh.id;
        let operator = id(self.person);
        let node = key(node, DEVICE).public();
        let published = Timestamp(time);
        self.sign(&Federation {
            mesh,
            operator,
            node,
            trust_level,
            label: None,
            url: None,
            directory: false,
            published,
        })
    }
}

#[test]
fn an_outside_key_counts_on_the_word_of_founders_alone_in_whatever_order_the_words_come() {
    use TrustLevel::{Full, Limited};
    let mesh = Mesh::found(2, &[]);
    let founder = mesh.by(0);
    let partner = mesh.by(1);
    let member = mesh.by(2);
    let vouch = |by: Signer| by.federate(9, Some(Full), 1);
    let oppose = |by: Signer| by.federate(9, Some(TrustLevel::None), 1);
    let removal = [0, 1].map(|n| mesh.by(n).amend(&[0], mesh.policy.clone(), &[])).concat();
    for (case, mut grants, expected) in [
        ("a founder's word", vec![vouch(founder)], Some((Full, 1.0))),
        ("a member's", vec![vouch(member)], None),
        ("the latest counts", vec![vouch(founder), founder.federate(9, Some(Limited), 2)], Some((Limited, 0.5))),
        ("taken back", vec![vouch(founder), founder.federate(9, None, 2)], None),
        ("opposed by a founder", vec![vouch(founder), oppose(partner)], None),
        ("opposed by a member", vec![vouch(founder), oppose(member)], Some((Full, 1.0))),
        ("its voucher is removed", vec![vouch(partner), removal], None),
        ("it is an agent's", vec![vouch(founder), member.certify(9, 0, 1)], None),
    ] {
        grants.push(founder.endorse(2));
        for _ in 0..2 {
            let roster = mesh.ledger(&grants).roster;
            let outsider = roster.outside_key(&key(9, DEVICE).public());
            assert_eq!(outsider.map(|outsider| (outsider.level, outsider.trust())), expected, "{case}");
            grants.reverse();
        }
    }
}

#[test]
fn a_server_that_has_left_introduces_nobody_new() {
    let mesh = Mesh::found(1, &[]);
    let founder = mesh.by(0);
    let member = mesh.by(1);
    let server = key(1, DEVICE);
    let certificate = member.sign(&Certificate {
        mesh: mesh.id,
        operator: id(1),
        agent: server.public(),
        label: Label::lossy("server"),
        roles: vec![Role::Serve],
        consent: Certificate::consent(mesh.id, id(1), &server),
        published: Timestamp(0),
    });
    let introduce = |author: u32| {
        let author = key(author, DEVICE).public();
        let introduction = Introduction { mesh: mesh.id, operator: id(1), author, via: key(9, DEVICE).public() };
        vec![Grant::sign(&introduction, &server).unwrap()]
    };
    let before = introduce(7);
    let federation = founder.federate(9, Some(TrustLevel::Full), 0);
    let all = [founder.endorse(1), certificate.clone(), federation, before.clone(), introduce(8)].concat();

    let (pages, keeps) = member.keep_list(&[&before]);
    let of_the_device = Revocation { agent: Some(server.public()), keep: true, keeps, ..member.revocation(50) };
    for (case, revocation, expected) in [
        ("in service", Vec::new(), [true, true]),
        ("revoked", [pages, member.sign(&of_the_device)].concat(), [true, false]),
        ("its operator is revoked", founder.revoke(1, &[&certificate, &before], 50), [true, false]),
    ] {
        let roster = mesh.ledger(&[all.clone(), revocation]).roster;
        assert_eq!(
            [7, 8].map(|author| roster.outside_key(&key(author, DEVICE).public()).is_some()),
            expected,
            "{case}"
        );
        assert_eq!([49, 50].map(|time| roster.was_relay_at(&server.public(), Timestamp(time))), expected, "{case}");
    }
}

#[test]
fn every_member_of_a_team_counts_alike_and_elsewhere_trust_halves_with_each_step() {
    for (settings, expected) in [(&[][..], [1.0; 3]), (&["starting_weight=founders"][..], [1.0, 0.5, 0.25])] {
        let mesh = Mesh::found(1, settings);
        let joined = [1, 2, 3].map(|n| [mesh.by(n - 1).endorse(n), mesh.by(n).certify(n, 0, 0)].concat());
        let roster = mesh.ledger(&joined).roster;
        assert_eq!([1, 2, 3].map(|n| roster.trust(roster.active_agent(&key(n, DEVICE).public()).unwrap())), expected);
    }
}

#[test]
fn an_outside_key_needs_as_many_vouchers_as_a_member_needs_endorsements() {
    let mesh = Mesh::found(2, &["min_endorsements=2"]);
    let grants =
        [mesh.by(0).federate(9, Some(TrustLevel::Full), 1), mesh.by(1).federate(9, Some(TrustLevel::Limited), 1)];
    let level =
        |grants| mesh.ledger(grants).roster.outside_key(&key(9, DEVICE).public()).map(|outside_key| outside_key.level);
    assert_eq!([level(&grants[..1]), level(&grants)], [None, Some(TrustLevel::Limited)]);
}
