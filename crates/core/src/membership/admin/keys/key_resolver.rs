//! Finds an operator's present key, and who confirms it.
//!
//! The key always comes from this node's ledger, in which only a chain of signatures from the operator's identity
//! document can name one. So no other source can lie. Holders and the operator's web endpoints only tell whether the
//! ledger is behind.

use std::{
    cell::{OnceCell, RefCell},
    rc::Rc,
    time::Duration,
};

use futures::future::LocalBoxFuture;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashMap,
    ports::{Standing, Timestamp},
    record::{OperatorId, PublicKey},
    trust::{AttestationGraph, KeyBinding, MemberStatus},
};
use serde::{Deserialize, Serialize};

use crate::{
    membership::naming::find_operator,
    peers::Rpc,
    registry::{Registry, Services},
    replica::{PlacementKey, Rate, RateClass, TrustState},
};

/// For so long after a source has confirmed a key, the ledger answers alone.
const CONFIRMATION_LIFETIME: Duration = Duration::from_secs(3600);

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct ResolveOptions {
    /// The id of an operator or of one of its agents. Its start is enough.
    pub id: String,
    /// How many sources must agree. The DHT is one, the operator's endpoints are one, and so is each attester.
    pub quorum: Option<u32>,
    /// Lets an endpoint be on this machine or a private network.
    pub allow_private: Option<bool>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct ResolvedKey {
    pub operator_id: OperatorId,
    pub public_key: PublicKey,
    pub sequence: u32,
    pub sources: Vec<KeySource>,
    pub attested_by: Vec<OperatorId>,
    /// The best product of confidences over at most five attestations from your own operator; 0 with no such path.
    pub weight: f64,
    /// True if neither a server nor an endpoint has confirmed it within an hour.
    pub stale: bool,
    /// Why endpoints did not confirm it.
    pub problems: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "kebab-case")]
pub enum KeySource {
    Cache,
    Dht,
    WellKnown,
    Attestations,
}

/// Asks a holder which key an operator has in that holder's ledger.
#[derive(Serialize, Deserialize)]
pub struct CurrentKey {
    pub operator: OperatorId,
}

impl Rpc for CurrentKey {
    const OP: &str = "current-key";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Lookup);
    type Reply = Option<KeyBinding>;
}

/// Asks the web endpoints in an operator's key record, which a browser cannot do.
pub trait KeyEndpoints {
    /// Returns, for each endpoint, the key that it confirms or why it confirms none.
    fn ask(&self, operator: OperatorId, allow_private: bool) -> LocalBoxFuture<'_, Vec<Result<PublicKey>>>;
}

/// What the sources outside this node have answered.
#[derive(Default)]
struct SourceAnswers {
    from_holders: Vec<PublicKey>,
    from_endpoints: Vec<PublicKey>,
    problems: Vec<String>,
}

pub struct KeyResolver {
    services: Rc<Services>,
    endpoints: OnceCell<Box<dyn KeyEndpoints>>,
    /// When another source last agreed with the ledger about an operator's key.
    confirmed_at: RefCell<HashMap<OperatorId, Timestamp>>,
}

impl KeyResolver {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone(), endpoints: OnceCell::new(), confirmed_at: RefCell::default() }
    }

    pub fn register(self: &Rc<Self>, registry: &mut Registry) {
        registry.requests.add("resolveKey", self, async |resolver, options, _| resolver.resolve_key(options).await);
    }

    pub fn set_endpoints(&self, endpoints: Box<dyn KeyEndpoints>) {
        _ = self.endpoints.set(endpoints);
    }

    pub async fn resolve_key(&self, options: ResolveOptions) -> Result<ResolvedKey> {
        self.services.connectivity.ready().await;
        let id = find_operator(&options.id, &*self.services.trust.require_ledger()?)?.id();
        let quorum = options.quorum.unwrap_or_default() as usize;
        let now = self.services.runtime.now();
        let was_confirmed =
            self.confirmed_at.borrow().get(&id).is_some_and(|time| time.distance(now) < CONFIRMATION_LIFETIME);
        let mut answers = SourceAnswers::default();
        if quorum > 0 || !was_confirmed {
            answers = self.ask_sources(id, quorum, options.allow_private.unwrap_or_default()).await;
        }

        // Asking may have added a change of key to the ledger, so it is read again.
        let ledger = self.services.trust.require_ledger()?;
        let binding = require_current_key(&self.services.trust, id)?;
        let public_key = binding.public_key;
        let mut sources = Vec::new();
        if answers.from_holders.contains(&public_key) {
            sources.push(KeySource::Dht);
        }
        if answers.from_endpoints.contains(&public_key) {
            sources.push(KeySource::WellKnown);
        }
        let attestations = AttestationGraph { grants: &ledger.grant_set, roster: &ledger.roster, now };
        let agreeing =
            attestations.about(&id).into_iter().filter(|attestation| attestation.subject.public_key == public_key);
        let attested_by: Vec<OperatorId> = agreeing.map(|attestation| attestation.attester.agent_id).collect();
        require_quorum(sources.len() + attested_by.len(), quorum, &answers.problems)?;

        let stale = sources.is_empty() && !was_confirmed;
        if sources.is_empty() {
            sources.push(KeySource::Cache);
        } else {
            self.confirmed_at.borrow_mut().insert(id, now);
        }
        if !attested_by.is_empty() {
            sources.push(KeySource::Attestations);
        }
        let own_agent = ledger.roster.author(&self.services.identity.agent.public());
        let asker = own_agent.map_or(self.services.identity.document().id(), |agent| agent.operator);
        Ok(ResolvedKey {
            operator_id: id,
            public_key,
            sequence: binding.sequence.unwrap_or(1),
            sources,
            attested_by,
            weight: attestations.weight(asker, id, public_key),
            stale,
            problems: answers.problems,
        })
    }

    /// Asks the holders, and the endpoints too if a quorum is wanted or no holder answers.
    async fn ask_sources(&self, operator: OperatorId, quorum: usize, allow_private: bool) -> SourceAnswers {
        let mut answers = SourceAnswers { from_holders: self.ask_holders(operator).await, ..SourceAnswers::default() };
        if (quorum > 0 || answers.from_holders.is_empty())
            && let Some(endpoints) = self.endpoints.get()
        {
            for answer in endpoints.ask(operator, allow_private).await {
                match answer {
                    Ok(key) => answers.from_endpoints.push(key),
                    Err(problem) => answers.problems.push(problem.message),
                }
            }
        }
        answers
    }

    /// Returns the keys that the holders name. If one disagrees with this node, this node fetches its grants.
    async fn ask_holders(&self, operator: OperatorId) -> Vec<PublicKey> {
        let own_answer = || require_current_key(&self.services.trust, operator).ok();
        let targets = self.services.holders.targets_for(PlacementKey::operator(operator)).await;
        let mut keys = Vec::new();
        for (holder, answer) in self.services.rpc.ask(&targets, &CurrentKey { operator }, Option::is_some).await {
            if answer != own_answer() {
                _ = self.services.grant_sync.catch_up_with(holder).await;
            }
            if let Some(binding) = answer {
                keys.push(binding.public_key);
            }
        }
        if self.services.links.is_only_holder()
            && let Some(binding) = own_answer()
        {
            keys.push(binding.public_key);
        }
        keys
    }
}

/// Returns the key that an operator has in this node's ledger, or says why it has none.
pub fn require_current_key(trust: &TrustState, id: OperatorId) -> Result<KeyBinding> {
    let ledger = trust.require_ledger()?;
    let Some(operator) = ledger.roster.operator(&id) else {
        return Err(Error::untrusted("that operator is no member of this mesh"));
    };
    match operator.status() {
        MemberStatus::Active => Ok(operator.keys.binding(id)),
        MemberStatus::Revoked => Err(Code::AlreadyRevoked.error("that operator was revoked")),
        _ => Err(Error::untrusted("that operator's key was rotated in two ways; it has none until it recovers")),
    }
}

fn require_quorum(confirmations: usize, quorum: usize, problems: &[String]) -> Result<()> {
    if confirmations >= quorum {
        return Ok(());
    }
    let also = if problems.is_empty() { "" } else { ". Also, " };
    Err(Error::untrusted(format!(
        "the quorum was not reached: {confirmations} of {quorum} sources confirm the key; ask members to attest it{also}{}",
        problems.join("; ")
    )))
}
