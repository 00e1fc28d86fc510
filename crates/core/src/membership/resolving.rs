//! Finds an operator's present key, and who confirms it.
//!
//! The ledger is the cache: only a chain from the identity document names a key, so no source can lie, only be behind.
//! The other sources tell whether the cache is.

use std::{rc::Rc, time::Duration};

use futures::future::{OptionFuture, join_all};
use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::{Standing, Timestamp, is_public},
    record::{OperatorId, PublicKey, json},
    trust::{Attestations, Binding, Grant, MemberStatus, Statement},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Membership, key_records::latest_record, naming};
use crate::{
    if_serving,
    peers::{Key, Rpc},
    replica::{Batch, Class, Rate},
};

const CACHE_TIME: Duration = Duration::from_secs(3600);
const FETCH_TIME: Duration = Duration::from_secs(5);
const FETCHED_RECORDS: usize = 256;

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct ResolveOptions {
    /// Of an operator or of one of its agents. Its start is enough.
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

#[derive(Serialize, Deserialize)]
pub struct CurrentKey {
    operator: OperatorId,
}

impl Rpc for CurrentKey {
    const OP: &str = "current-key";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Lookup);
    type Reply = Option<Binding>;
}

impl Membership {
    pub async fn resolve_key(&self, options: ResolveOptions) -> Result<ResolvedKey> {
        self.peers.ready().await;
        let id = naming::find_operator(&options.id, &*self.replica.require_ledger()?)?.id();
        let (quorum, now) = (options.quorum.unwrap_or_default() as usize, self.replica.runtime.now());
        let is_fresh = |time: &Timestamp| time.distance(now) < CACHE_TIME;
        let was_confirmed = self.confirmed_at.borrow().get(&id).is_some_and(is_fresh);
        let (mut said, mut problems) = (Vec::new(), Vec::new());
        if quorum > 0 || !was_confirmed {
            said.extend(self.ask_holders(id).await.into_iter().map(|key| (KeySource::Dht, key)));
            if quorum > 0 || said.is_empty() {
                let fetching = if_serving(self.ask_endpoints(id, options.allow_private.unwrap_or_default()));
                for answer in OptionFuture::from(fetching).await.unwrap_or_default() {
                    match answer {
                        Ok(key) => said.push((KeySource::WellKnown, key)),
                        Err(problem) => problems.push(problem.message),
                    }
                }
            }
        }

        let (ledger, binding) = (self.replica.require_ledger()?, self.require_key(id)?);
        let public_key = binding.public_key;
        let mut sources = vec![KeySource::Dht, KeySource::WellKnown];
        sources.retain(|source| said.contains(&(*source, public_key)));
        let attestations = Attestations { acts: &ledger.acts, roster: &ledger.roster, now };
        let agreeing = attestations.of(&id).into_iter().filter(|it| it.subject.public_key == public_key);
        let attested_by: Vec<OperatorId> = agreeing.map(|it| it.attester.agent_id).collect();
        if sources.len() + attested_by.len() < quorum {
            let (count, causes) = (sources.len() + attested_by.len(), problems.join("; "));
            return Err(Error::untrusted(format!(
                "the quorum was not reached: {count} of {quorum} sources confirm the key; ask members to attest it{}{causes}",
                if causes.is_empty() { "" } else { ". Also, " }
            )));
        }
        let stale = sources.is_empty() && !was_confirmed;
        match sources.is_empty() {
            true => sources.push(KeySource::Cache),
            false => _ = self.confirmed_at.borrow_mut().insert(id, now),
        }
        sources.extend((!attested_by.is_empty()).then_some(KeySource::Attestations));
        let asker = ledger.roster.author(&self.replica.agent()).map_or(self.operator_id(), |agent| agent.operator);
        let (weight, sequence) = (attestations.weight(asker, id, public_key), binding.sequence.unwrap_or(1));
        Ok(ResolvedKey { operator_id: id, public_key, sequence, sources, attested_by, weight, stale, problems })
    }

    fn require_key(&self, id: OperatorId) -> Result<Binding> {
        match self.replica.require_ledger()?.roster.operator(&id).map(|it| (it.status(), it.keys.binding(id))) {
            Some((MemberStatus::Active, binding)) => Ok(binding),
            Some((MemberStatus::Revoked, _)) => Err(Code::AlreadyRevoked.error("that operator was revoked")),
            Some(_) => {
                Err(Error::untrusted("that operator's key was rotated in two ways; it has none until it recovers"))
            }
            None => Err(Error::untrusted("that operator is no member of this mesh")),
        }
    }

    pub fn on_current_key(&self, request: &CurrentKey) -> Option<Binding> {
        self.require_key(request.operator).ok()
    }

    /// A holder that knows better is caught up with.
    async fn ask_holders(&self, operator: OperatorId) -> Vec<PublicKey> {
        let (panel, request) = (self.peers.panel(Key::operator(operator)).await, CurrentKey { operator });
        let mut keys = Vec::new();
        for (holder, theirs) in self.peers.ask(&panel, &request, Option::is_some).await {
            if theirs != self.on_current_key(&request) {
                _ = self.peers.catch_up_on_trust(holder).await;
            }
            keys.extend(theirs);
        }
        keys.extend(self.on_current_key(&request).filter(|_| self.peers.is_only_holder()));
        keys.iter().map(|binding| binding.public_key).collect()
    }

    async fn ask_endpoints(&self, id: OperatorId, allow_private: bool) -> Vec<Result<PublicKey>> {
        let record = self.replica.ledger().zip(self.require_key(id).ok()).and_then(|(ledger, binding)| {
            latest_record(&ledger.acts, id, binding.public_key).map(|(_, record)| record.endpoints.clone())
        });
        let ask = async |url: &String| {
            let answer = self.replica.runtime.timeout(FETCH_TIME, self.fetch(url, allow_private)).await;
            let confirmed = match answer.unwrap_or_else(|| Err(Code::Timeout.error("it did not answer in time"))) {
                Ok(document) => self.take_published(id, &document).await,
                Err(error) => Err(error),
            };
            confirmed.map_err(|error| error.code.error(format!("{url:?} did not confirm it: {error}")))
        };
        join_all(record.iter().flatten().map(ask)).await
    }

    /// The address that was checked is the one that is used, so a name cannot be moved in between.
    async fn fetch(&self, url: &str, allow_private: bool) -> Result<String> {
        let web = self.web.as_ref().ok_or_else(|| Error::invalid("this host does not fetch from the web"))?;
        let addresses = web.addresses(url).await?;
        if !allow_private && !addresses.iter().copied().all(is_public) {
            return Err(Error::invalid("it is a private address; to fetch it all the same, use --allow-private"));
        }
        let mut answer = Err(Code::Unreachable.error("its name has no address"));
        for address in addresses.into_iter().take(2) {
            answer = web.get(url, address, limits::WIRE_BYTES).await;
            if answer.is_ok() {
                break;
            }
        }
        answer
    }

    /// Takes in the operator's changes of key, and returns its present key if the document has a live record of it.
    async fn take_published(&self, id: OperatorId, document: &str) -> Result<PublicKey> {
        #[derive(Deserialize)]
        struct Published {
            records: Vec<Box<RawValue>>,
            #[serde(default)]
            pages: Vec<Box<RawValue>>,
        }
        let Published { mut records, pages } = json::parse(document.trim_start_matches('\u{feff}'))?;
        records.extend(pages);
        limits::check_items("its list of records", &records, FETCHED_RECORDS)?;
        let mut grants: Vec<Rc<Grant>> = records.iter().filter_map(|text| Grant::verify(text.get()).ok()).collect();
        grants.retain(|grant| grant.issuer == id && !grant.is_act());
        self.replica.grant(&grants, Batch::default()).await?;
        let (key, now) = (self.require_key(id)?.public_key, self.replica.runtime.now());
        let confirms = |grant: &Rc<Grant>| {
            grant.signer() == key && matches!(&grant.statement, Statement::KeyRecord(record) if record.expires.0 > now)
        };
        grants
            .iter()
            .any(confirms)
            .then_some(key)
            .ok_or_else(|| Error::invalid("it has no live record of the present key"))
    }
}
