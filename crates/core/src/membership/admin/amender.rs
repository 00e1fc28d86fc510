//! Changes the policy or the founders. Each founder asks for the same change, and it is in force once a majority has.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    hashing::HashSet,
    record::{Hash, OperatorId, json},
    trust::{Amendment, AmendmentProposal, GovernanceTerms, IdentityDocument, KeptGrantsPage, MemberStatus, Policy},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    change_executor::{ChangeExecutor, ChangeReport},
    revocations::{can_be_kept, grants_to_keep},
    trust_change::TrustChange,
};
use crate::{
    membership::{
        naming::{LabelledId, find_operator},
        signer::OperatorSigner,
    },
    peers::Connectivity,
    registry::{NoArguments, Registry, Services},
    replica::{Ledger, TrustState},
};

#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct AmendOptions {
    /// New values of the policy, as in `max_depth=2`.
    pub set: Option<Vec<String>>,
    /// Operator keys, or the names or ids of members.
    pub add_founders: Option<Vec<String>>,
    /// They leave the mesh. Their entries stay, and so do the people whom they have endorsed.
    pub remove_founders: Option<Vec<String>>,
    /// Only shows what would change.
    pub dry_run: Option<bool>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Rules {
    pub policy: Policy,
    pub founders: Vec<OperatorId>,
    /// How many amendments are in force.
    pub amendments: u32,
    /// The amendments that wait for more founders.
    pub proposals: Vec<ProposedRules>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct ProposedRules {
    pub policy: Policy,
    pub founders: Vec<OperatorId>,
    pub signed_by: Vec<OperatorId>,
}

/// What a founder asks for.
struct AmendmentRequest<'a> {
    title: String,
    /// All the founders after the amendment.
    founders: Vec<IdentityDocument>,
    /// New values of the policy, each as `KEY=VALUE`.
    settings: &'a [String],
    /// Whether the work of the founders who leave stays, and that of `former_founder`.
    keep: bool,
    /// A founder who was removed before, and for whom `keep` is decided anew.
    former_founder: Option<OperatorId>,
}

pub struct Amender {
    trust: Rc<TrustState>,
    connectivity: Rc<Connectivity>,
    signer: Rc<OperatorSigner>,
    executor: Rc<ChangeExecutor>,
}

impl Amender {
    pub fn new(services: &Services, signer: &Rc<OperatorSigner>, executor: &Rc<ChangeExecutor>) -> Self {
        Self {
            trust: services.trust.clone(),
            connectivity: services.connectivity.clone(),
            signer: signer.clone(),
            executor: executor.clone(),
        }
    }

    pub fn register(self: &Rc<Self>, registry: &mut Registry) {
        registry.requests.add("policy", self, async |amender, NoArguments {}, _| amender.rules().await);
        registry.requests.add("amend", self, async |amender, options, _| amender.amend(options).await);
    }

    pub async fn rules(&self) -> Result<Rules> {
        self.connectivity.ready().await;
        let ledger = self.trust.require_ledger()?;
        let governance = &ledger.roster.governance;
        let founder_ids = |terms: &GovernanceTerms| terms.founders.iter().map(|founder| founder.id()).collect();
        let proposals = governance.proposals(&ledger.grant_set).into_iter().map(|proposal| ProposedRules {
            policy: proposal.terms.policy.clone(),
            founders: founder_ids(proposal.terms),
            signed_by: proposal.signatures.iter().map(|grant| grant.issuer).collect(),
        });
        Ok(Rules {
            policy: governance.terms.policy.clone(),
            founders: founder_ids(&governance.terms),
            amendments: governance.terms.number,
            proposals: proposals.collect(),
        })
    }

    pub async fn amend(&self, options: AmendOptions) -> Result<ChangeReport> {
        let (_guard, ledger) = self.signer.begin().await?;
        let mut founders = ledger.roster.governance.terms.founders.clone();
        for name in options.add_founders.unwrap_or_default() {
            let added = find_operator(&name, &ledger)?;
            if ledger.is_revoked(&added.id()) {
                return Err(Error::invalid("an operator that was revoked cannot become a founder"));
            }
            if !founders.contains(&added) {
                founders.push(added);
            }
        }
        for name in options.remove_founders.unwrap_or_default() {
            let removed = find_operator(&name, &ledger)?;
            if ledger.roster.operator(&removed.id()).is_none_or(|operator| operator.depth > 0) {
                return Err(Error::invalid("that operator is no founder; use `revoke`"));
            }
            founders.retain(|founder| *founder != removed);
        }
        let settings = &options.set.unwrap_or_default();
        let request =
            AmendmentRequest { title: "The amendment".into(), founders, settings, keep: true, former_founder: None };
        let change = self.sign_amendment(request, &ledger)?;
        self.executor.execute(change, &ledger, options.dry_run.unwrap_or_default()).await
    }

    /// Signs the removal of a founder. For one who was removed before, it changes whether that founder's work stays.
    pub fn remove_founder(&self, founder: IdentityDocument, keep: bool, ledger: &Ledger) -> Result<TrustChange> {
        let name = LabelledId::operator(&founder.id(), ledger);
        let mut request = AmendmentRequest {
            title: format!("The amendment that removes the founder {name}"),
            founders: ledger.roster.governance.terms.founders.clone(),
            settings: &[],
            keep,
            former_founder: None,
        };
        if request.founders.contains(&founder) {
            request.founders.retain(|other| *other != founder);
        } else {
            let verb = if keep { "brings back" } else { "hides" };
            request.title = format!("The amendment that {verb} the work of the former founder {name}");
            request.former_founder = Some(founder.id());
        }
        self.sign_amendment(request, ledger)
    }

    /// Signs the proposal that asks for the same, if there is one, and otherwise a new one.
    fn sign_amendment(&self, request: AmendmentRequest, ledger: &Ledger) -> Result<TrustChange> {
        let roster = &ledger.roster;
        if self.signer.require_operator_key(roster, "amending")?.depth > 0 {
            return Err(Error::untrusted("only founders can change the policy or remove a founder"));
        }
        if request.founders.is_empty() {
            return Err(Error::invalid("a mesh needs a founder; add another before the last one leaves"));
        }
        let policy = roster.policy().amended(request.settings, request.founders.len())?;
        let kept = grants_kept_by(&request, &policy, ledger);
        let AmendmentRequest { title, founders, former_founder, .. } = request;
        let matches_request = |terms: &GovernanceTerms| {
            terms.policy == policy
                && terms.founders.len() == founders.len()
                && founders.iter().all(|founder| terms.founders.contains(founder))
        };
        let governance = &roster.governance;
        let mut change = TrustChange::unilateral(title, Vec::new());
        if matches_request(&governance.terms) && former_founder.is_none_or(|id| keeps_exactly(&id, &kept, ledger)) {
            change.caveat = Some("It asks for what is so already, so there is nothing to sign.".into());
            return Ok(change);
        }

        let proposals = governance.proposals(&ledger.grant_set);
        let revises = former_founder.as_slice();
        let asks_the_same = |proposal: &&AmendmentProposal| {
            let terms = proposal.terms;
            matches_request(terms)
                && terms.revises == revises
                && ledger.grant_set.pages_list_exactly(&terms.keeps, &kept)
        };
        let same_proposal = proposals.iter().filter(asks_the_same).max_by_key(|proposal| proposal.signatures.len());
        let signatures = same_proposal.map_or(&[][..], |proposal| &proposal.signatures);
        change.signatures = signatures.len();
        change.needed = governance.majority();
        let own_id = self.signer.operator_id();
        if let Some(own_signature) = signatures.iter().find(|grant| grant.issuer == own_id) {
            change.assumed_complete.push(own_signature.hash());
            return Ok(change);
        }

        let terms = if let Some(proposal) = same_proposal {
            proposal.amendment.terms.clone()
        } else {
            let (pages, keeps) = KeptGrantsPage::sign(own_id, &kept, &self.signer.operator_keys().key)?;
            change.grants = pages;
            let number = governance.terms.number + 1;
            let terms =
                GovernanceTerms { number, parent: governance.hash, founders, policy, keeps, revises: revises.to_vec() };
            RawValue::from_string(json::canonical(&json::to_value(&terms)?)?).map_err(Error::internal)?
        };
        let signed_earlier = proposals.iter().filter(|proposal| proposal.is_signed_by(own_id));
        let own_signature = self.signer.sign(&Amendment {
            mesh: roster.mesh,
            founder: own_id,
            terms,
            replaces: signed_earlier.map(|proposal| proposal.amendment.terms_hash()).collect(),
            published: self.signer.now(),
        })?;
        change.assumed_complete.push(own_signature.hash());
        change.grants.push(own_signature);
        change.signatures += 1;
        Ok(change)
    }
}

/// Says whether the grants of a former founder that are valid now are exactly those in the list.
fn keeps_exactly(id: &OperatorId, kept: &[Hash], ledger: &Ledger) -> bool {
    let Some(former_founder) = ledger.roster.operator(id) else { return true };
    let kept: HashSet<&Hash> = kept.iter().collect();
    let mut listable =
        ledger.grant_set.issued_by(id).iter().filter(|grant| can_be_kept(grant) && !grant.is_amendment());
    listable.all(|grant| former_founder.is_valid_grant(grant) == kept.contains(&grant.hash()))
}

/// Returns the grants that an amendment lists as still valid: what stays of founders who leave or have left, and the
/// endorsements and revocations that have met a threshold which the amendment raises.
fn grants_kept_by(request: &AmendmentRequest, policy: &Policy, ledger: &Ledger) -> Vec<Hash> {
    let governance = &ledger.roster.governance;
    let leaving = governance.terms.founders.iter().filter(|founder| !request.founders.contains(founder));
    let leaving: Vec<OperatorId> = leaving.map(|founder| founder.id()).collect();
    let mut kept = Vec::new();
    for founder in leaving.iter().chain(request.former_founder.as_slice()) {
        kept.extend(grants_to_keep(founder, request.keep, ledger));
    }
    // Signatures under proposals come and go while the founders are agreeing on this list, so they stay out of it.
    kept.retain(|hash| !ledger.grant_set.get(hash).is_some_and(|grant| grant.is_amendment()));
    if !leaving.is_empty() {
        kept.extend(governance.signatures.iter().map(|signature| signature.hash()));
    }

    let old_policy = &governance.terms.policy;
    if policy.min_endorsements > old_policy.min_endorsements
        || policy.revocation_threshold > old_policy.revocation_threshold
    {
        for (_, operator) in ledger.roster.operators() {
            let revocations = if operator.status() == MemberStatus::Revoked { &operator.revocations[..] } else { &[] };
            let grants = operator.endorsements.iter().chain(revocations);
            kept.extend(grants.filter(|grant| !leaving.contains(&grant.issuer)).map(|grant| grant.hash()));
        }
    }
    kept
}
