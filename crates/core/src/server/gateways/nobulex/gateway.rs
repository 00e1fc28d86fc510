//! Serves an agent's Nobulex records, and takes those that are posted.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result, limits,
    live_message::{DAY, ForeignRecord},
    record::{Hash, Hex, OperatorId, PublicKey},
    trust::{Grant, GrantBody},
};
use serde::Serialize;
use serde_json::Value;

use super::{
    claim::{Claim, find_signer},
    key_history::{Acceptance, KeyHistory},
};
use crate::{
    membership::latest_record,
    peers::GrantSync,
    registry::Services,
    replica::{Ledger, MessageBudget, RateClass, RecordSource, VerifiedRecord},
    server::gateways::{
        context::{Access, Caller, GatewayContext},
        http::{HttpReply, HttpRequest, status_of},
        interfaces::ForeignRecords,
        json::{record_json, to_json},
    },
};

const PATH: &str = ".well-known/nobulex";
const NOT_PUBLISHED: &str = "no key record is published for this id; a member publishes its own with `key publish`";
const MAX_LIFETIME: Duration = DAY.saturating_mul(365);
/// The most records about one agent that others have signed. Anyone can sign those.
const MAX_RECORDS_BY_OTHERS: usize = 64;

#[derive(Serialize)]
struct Document {
    nobulex: &'static str,
    records: Vec<Value>,
    /// Our own field: the lists of earlier grants that a member's changes of key keep valid.
    pages: Vec<Value>,
}

#[derive(Serialize)]
struct PostReply {
    accepted: bool,
    confirmed: bool,
}

#[derive(Serialize)]
struct ErrorReply {
    error: Error,
}

/// The keys that may sign for an operator that the ledger knows. Anyone can post here, so no earlier key counts.
struct MemberKeys {
    /// It has none once it is no longer a member.
    current: Option<PublicKey>,
    recovery: PublicKey,
}

impl MemberKeys {
    fn all(&self) -> Vec<PublicKey> {
        match self.current {
            Some(current) => vec![current, self.recovery],
            None => vec![self.recovery],
        }
    }
}

pub struct NobulexGateway {
    context: Rc<GatewayContext>,
    grant_sync: Rc<GrantSync>,
    records: Rc<dyn ForeignRecords>,
    /// It is held from reading an agent's history until the record that continues it is stored.
    write_lock: async_lock::Mutex<()>,
}

impl NobulexGateway {
    pub fn new(context: Rc<GatewayContext>, services: &Services, records: Rc<dyn ForeignRecords>) -> Self {
        Self { context, grant_sync: services.grant_sync.clone(), records, write_lock: async_lock::Mutex::new(()) }
    }

    /// Returns `None` if the path is not one of Nobulex's.
    pub async fn respond(&self, request: &HttpRequest<'_>) -> Option<HttpReply> {
        let id = match request.path.strip_prefix(PATH)? {
            "" => None,
            rest => Some(OperatorId(Hex::decode(rest.strip_prefix('/')?.as_bytes())?)),
        };
        Some(self.answer(request, id).await.unwrap_or_else(|error| {
            self.context.log_refusal("Nobulex", request.client, &error);
            HttpReply { status: status_of(&error), body: to_json(&ErrorReply { error }) }
        }))
    }

    async fn answer(&self, request: &HttpRequest<'_>, id: Option<OperatorId>) -> Result<HttpReply> {
        let caller = Caller { key: None, address: request.client };
        if request.is_post {
            let confirmed = self.on_post(caller, request.json()?).await? == Acceptance::Confirmed;
            let status = if confirmed { 200 } else { 202 };
            return Ok(HttpReply { status, body: to_json(&PostReply { accepted: true, confirmed }) });
        }
        Ok(match self.on_get(caller, id).await? {
            Some(document) => HttpReply { status: 200, body: to_json(&document) },
            None => HttpReply { status: 404, body: to_json(&ErrorReply { error: Error::invalid(NOT_PUBLISHED) }) },
        })
    }

    /// With no id, it returns the records of this server's operator.
    async fn on_get(&self, caller: Caller<'_>, id: Option<OperatorId>) -> Result<Option<Document>> {
        let GatewayContext { trust, links, runtime, key, .. } = &*self.context;
        let own_operator = || Some(trust.ledger()?.roster.active_agent(&key.public())?.operator);
        let Some(id) = id.or_else(own_operator) else { return Ok(None) };
        if !links.is_server() {
            return Ok(None);
        }
        self.context.charge(&caller.address_id(), RateClass::Lookup)?;
        let history = self.history_of(id).await?;
        let ledger = trust.require_ledger()?;
        let grants = &ledger.grant_set;
        if grants.identity(&id).is_some() && !self.is_published(&ledger, id) {
            return Ok(None);
        }

        let now = runtime.now();
        let key_changes = grants.key_changes(&id);
        let mut key_grants: Vec<&Rc<Grant>> = key_changes.iter().collect();
        if let Some(current_key) = ledger.roster.active_operator(&id).and_then(|member| member.keys.current())
            && let Some((key_record, _)) = latest_record(grants, id, current_key)
        {
            key_grants.insert(0, key_record);
        }
        let pages = key_changes.iter().rev().flat_map(|change| change.kept_pages()).filter_map(|hash| grants.get(hash));
        let attestations = grants.about(&id).iter().rev().filter(|grant| {
            matches!(&grant.body, GrantBody::Attestation(attestation) if attestation.expires.0 > now)
                && self.is_published(&ledger, grant.issuer)
        });

        // The reply has a limited size, which goes first to the keys, then to their pages, and then to attestations.
        let mut budget = MessageBudget::default();
        let mut records = take_within(&mut budget, key_grants.into_iter());
        let pages = take_within(&mut budget, pages);
        records.extend(take_within(&mut budget, attestations.take(MAX_RECORDS_BY_OTHERS)));
        records.extend(history.confirmed_records(now).cloned());
        Ok(if records.is_empty() { None } else { Some(Document { nobulex: "1.0", records, pages }) })
    }

    /// In a mesh for members only, an operator that has named no endpoint has not asked to be known.
    fn is_published(&self, ledger: &Ledger, id: OperatorId) -> bool {
        let key_record = || latest_record(&ledger.grant_set, id, ledger.roster.active_operator(&id)?.keys.current()?);
        self.context.trust.is_open() || key_record().is_some_and(|(_, record)| !record.endpoints.is_empty())
    }

    async fn on_post(&self, caller: Caller<'_>, record: Value) -> Result<Acceptance> {
        limits::check_bytes("the record", &record.to_string(), limits::SNAPSHOT_BYTES)?;
        let claim = Claim::read(&record)?;
        let _lock = self.write_lock.lock().await;
        let member_keys = self.member_keys(claim.issuer())?;
        let signers = match &member_keys {
            Some(keys) => keys.all(),
            None => self.history_of(claim.subject()).await?.allowed_signers(&claim),
        };
        // A stranger with a bad signature gets the same refusal for every id, and so cannot learn which are members'.
        if find_signer(&record, &signers).is_err() {
            self.context.authorize(caller, Access::Read)?;
        }
        let Some(keys) = member_keys else { return self.accept_from_outsider(caller, &claim, record).await };
        match claim {
            // With a new key, a revocation is a recovery, which is a grant.
            Claim::Revocation { revoked_key, .. } if record.get("newKey").is_none() => {
                let signer = find_signer(&record, &keys.all())?;
                let was_members_key =
                    self.context.trust.require_ledger()?.grant_set.has_named_key(&claim.issuer(), revoked_key);
                if !was_members_key || Some(revoked_key) == keys.current {
                    let cause = "that is no earlier key of this member; for its present one, run `key recover`";
                    return Err(Error::invalid(cause));
                }
                self.context.charge(&caller.address_id(), RateClass::Write)?;
                self.store(signer, &claim, record).await?;
            }
            _ => self.accept_grant(caller, &keys, &record).await?,
        }
        Ok(Acceptance::Confirmed)
    }

    async fn accept_grant(&self, caller: Caller<'_>, keys: &MemberKeys, record: &Value) -> Result<()> {
        let grant = Grant::verify(&record.to_string())?;
        if self.context.trust.require_ledger()?.get(&grant.hash()).is_some() {
            return Ok(());
        }
        let is_recovery = grant.as_key_change().is_some_and(|change| change.is_recovery());
        let expected_signer = if is_recovery { Some(keys.recovery) } else { keys.current };
        if Some(grant.signer()) != expected_signer {
            return Err(Error::untrusted("this is not signed by the member's present key; post its rotation first"));
        }
        self.context.charge(&caller.address_id(), RateClass::Write)?;
        self.context.replica.admit_one(VerifiedRecord::Grant(grant), RecordSource::Gateway).await?;
        // A server that is out of reach gets the grant when it links again.
        _ = self.grant_sync.deliver().await;
        Ok(())
    }

    async fn accept_from_outsider(&self, caller: Caller<'_>, claim: &Claim, record: Value) -> Result<Acceptance> {
        let history = self.history_of(claim.subject()).await?;
        let signer = find_signer(&record, &history.allowed_signers(claim))?;
        // A key that a trusted key has rotated to speaks for the same agent.
        let mut key = signer;
        if history.is_own_key(signer)
            && let Some(trusted_key) = history.keys().find(|key| self.context.trust_level(key).is_some())
        {
            key = trusted_key;
        }
        self.context.authorize(Caller { key: Some(key), ..caller }, Access::Read)?;
        self.context.charge(&caller.address_id(), RateClass::Write)?;
        let acceptance = history.check(claim, self.context.runtime.now())?;
        if history.has_same_or_newer(claim) {
            return Ok(acceptance);
        }
        if !history.is_own_key(signer) && history.count_by_others() >= MAX_RECORDS_BY_OTHERS {
            let cause = format!("this node keeps {MAX_RECORDS_BY_OTHERS} records by others on one agent");
            return Err(Code::TooLarge.error(cause));
        }
        self.store(signer, claim, record).await?;
        Ok(acceptance)
    }

    /// Returns `None` for an id that the ledger does not know.
    fn member_keys(&self, id: OperatorId) -> Result<Option<MemberKeys>> {
        let ledger = self.context.trust.require_ledger()?;
        let Some(identity) = ledger.grant_set.identity(&id) else { return Ok(None) };
        let current = ledger.roster.active_operator(&id).and_then(|member| member.keys.current());
        Ok(Some(MemberKeys { current, recovery: identity.recovery_key }))
    }

    async fn history_of(&self, id: OperatorId) -> Result<KeyHistory> {
        let records = self.records.about(subject(id)).await?;
        let is_member = self.context.trust.require_ledger()?.grant_set.identity(&id).is_some();
        Ok(KeyHistory::new(records.into_iter().rev(), is_member))
    }

    async fn store(&self, signer: PublicKey, claim: &Claim, record: Value) -> Result<()> {
        let now = self.context.runtime.now();
        let lifetime = claim.expires().map_or(MAX_LIFETIME, |expiry| now.until(expiry).min(MAX_LIFETIME));
        let record = ForeignRecord { subject: subject(claim.subject()), name: claim.name(), record };
        self.records.store(signer, record, lifetime).await
    }
}

/// The subject under which the foreign records about an agent are stored.
fn subject(id: OperatorId) -> Hash {
    Hash::of(&[b"nobulex:", &id.0])
}

/// Returns the grants up to the first that does not fit.
fn take_within<'a>(budget: &mut MessageBudget, grants: impl Iterator<Item = &'a Rc<Grant>>) -> Vec<Value> {
    grants.take_while(|grant| budget.take(&grant.signed).is_some()).map(|grant| record_json(&grant.signed)).collect()
}
