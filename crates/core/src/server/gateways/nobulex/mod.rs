//! Nobulex's records under `/.well-known/nobulex/`. A member's are in the ledger. Anyone else's are kept as testimonies, which
//! weigh nothing in the mesh.

mod chain;

use std::{rc::Rc, time::Duration};

use chain::{Chain, Claim};
use nocturne_protocol::{
    Code, Error, Result, limits,
    notice::{DAY, Testimony},
    record::{Hash, Hex, OperatorId, PublicKey},
    trust::{Grant, Statement},
};
use serde_json::{Value, json};

use super::{
    HttpReply, HttpRequest, Inside,
    access::{Caller, Need},
    status_of, value_of,
};
use crate::{
    membership::latest_record,
    replica::{Budget, Class, Ledger, Record, Source},
};

const PATH: &str = ".well-known/nobulex";
const UNPUBLISHED: &str = "no key record is published for this id; a member publishes its own with `key publish`";
const LONGEST_LIFE: Duration = DAY.saturating_mul(365);
/// On one subject, of those that anyone can sign.
const UNCONFIRMED: usize = 64;

pub struct Nobulex {
    inside: Rc<Inside>,
    /// Held from reading a chain until what continues it is stored.
    filing: async_lock::Mutex<()>,
}

fn subject(id: OperatorId) -> Hash {
    Hash::of(&[b"nobulex:", &id.0])
}

impl Nobulex {
    pub fn new(inside: Rc<Inside>) -> Self {
        Self { inside, filing: async_lock::Mutex::new(()) }
    }

    pub(super) async fn respond(&self, request: &HttpRequest<'_>) -> Option<HttpReply> {
        let id = match request.path.strip_prefix(PATH)? {
            "" => None,
            rest => Some(OperatorId(Hex::decode(rest.strip_prefix('/')?.as_bytes())?)),
        };
        let caller = Caller { key: None, address: request.client };
        let outcome = match request.is_post {
            true => async { self.accept(caller, request.json()?).await }.await,
            false => self.serve(caller, id).await.map(|document| match document {
                Some(document) => (200, document),
                None => (404, json!({ "error": Error::invalid(UNPUBLISHED) })),
            }),
        };
        Some(outcome.unwrap_or_else(|error| {
            self.inside.log_refusal("Nobulex", request.client, &error);
            (status_of(&error), json!({ "error": error }))
        }))
    }

    /// With no id, the records of this server's operator.
    async fn serve(&self, caller: Caller<'_>, id: Option<OperatorId>) -> Result<Option<Value>> {
        let replica = &self.inside.replica;
        let own = || Some(replica.ledger()?.roster.agent(&replica.agent())?.operator);
        let Some(id) = id.or_else(own).filter(|_| self.inside.peers.is_server()) else { return Ok(None) };
        self.inside.charge(&caller.by_address(), Class::Lookup)?;
        let chain = self.chain_of(id).await?;
        let ledger = replica.require_ledger()?;
        if ledger.acts.identity(&id).is_some() && !self.is_published(&ledger, id) {
            return Ok(None);
        }
        let (acts, now) = (&ledger.acts, replica.runtime.now());
        let key = ledger.roster.member(&id).and_then(|member| member.keys.current());
        let record = key.and_then(|key| latest_record(acts, id, key)).map(|(grant, _)| grant);
        let attestations = acts.about(&id).iter().filter(|grant| {
            matches!(&grant.statement, Statement::Attestation(it) if it.expires.0 > now)
                && self.is_published(&ledger, grant.issuer)
        });
        let mut budget = Budget::default();
        let mut page = |grants: Vec<&Rc<Grant>>| -> Vec<Value> {
            grants.iter().map_while(|it| budget.take(&it.signed).map(|_| value_of(&it.signed))).collect()
        };
        let changes = acts.key_changes(&id);
        let mut records = page(record.into_iter().chain(changes).collect());
        let pages = page(changes.iter().rev().flat_map(|it| it.pages()).filter_map(|it| acts.get(it)).collect());
        records.extend(page(attestations.rev().take(UNCONFIRMED).collect()));
        records.extend(chain.confirmed(now).cloned());
        Ok((!records.is_empty()).then(|| json!({ "nobulex": "1.0", "records": records, "pages": pages })))
    }

    /// In a mesh for members only, an operator that has named no endpoint has not asked to be known.
    fn is_published(&self, Ledger { roster, acts, .. }: &Ledger, id: OperatorId) -> bool {
        let record = || latest_record(acts, id, roster.member(&id)?.keys.current()?);
        self.inside.replica.is_open() || record().is_some_and(|(_, record)| !record.endpoints.is_empty())
    }

    async fn chain_of(&self, id: OperatorId) -> Result<Chain> {
        let records = self.inside.live.testimonies(subject(id)).await?;
        let is_member = self.inside.replica.require_ledger()?.acts.identity(&id).is_some();
        Ok(Chain::of(records.into_iter().rev(), is_member))
    }

    async fn accept(&self, caller: Caller<'_>, record: Value) -> Result<HttpReply> {
        limits::check_bytes("the record", &record.to_string(), limits::SNAPSHOT_BYTES)?;
        let (claim, _turn) = (Claim::read(&record)?, self.filing.lock().await);
        let own_keys = self.keys_of_member(claim.speaker())?;
        let signers = match own_keys {
            Some(keys) => keys.into_iter().flatten().collect(),
            None => self.chain_of(claim.subject()).await?.signers_of(&claim),
        };
        // The refusal must not tell a stranger whether the id is a member's.
        if chain::signer_among(&record, signers).is_err() {
            self.inside.let_in(caller, Need::Read)?;
        }
        let is_confirmed = if let Some(keys) = own_keys {
            self.accept_members(caller, keys, &claim, &record).await.map(|()| true)?
        } else {
            self.accept_outsiders(caller, &claim, record).await?
        };
        Ok((if is_confirmed { 200 } else { 202 }, json!({ "accepted": true, "confirmed": is_confirmed })))
    }

    /// Its present key, if it is still a member, and its recovery key.
    fn keys_of_member(&self, id: OperatorId) -> Result<Option<[Option<PublicKey>; 2]>> {
        let Ledger { roster, acts, .. } = &*self.inside.replica.require_ledger()?;
        Ok(acts.identity(&id).map(|it| [roster.member(&id).and_then(|it| it.keys.current()), Some(it.recovery_key)]))
    }

    /// Only those two are heard, since anyone can post here.
    async fn accept_members(
        &self,
        caller: Caller<'_>,
        [current, recovery]: [Option<PublicKey>; 2],
        claim: &Claim,
        record: &Value,
    ) -> Result<()> {
        let (replica, id) = (&self.inside.replica, claim.speaker());
        if let Claim::Revocation { revoked_key, .. } = claim
            && record.get("newKey").is_none()
        {
            let signer = chain::signer_among(record, current.into_iter().chain(recovery))?;
            if Some(*revoked_key) == current || !replica.require_ledger()?.acts.knows(&id, *revoked_key) {
                return Err(Error::invalid(
                    "that is no earlier key of this member; for its present one, run `key recover`",
                ));
            }
            self.inside.charge(&caller.by_address(), Class::Write)?;
            return self.file(signer, claim, record.clone()).await;
        }
        let grant = Grant::verify(&record.to_string())?;
        if replica.require_ledger()?.get(&grant.hash()).is_some() {
            return Ok(());
        }
        let is_recovery = grant.as_key_change().is_some_and(|change| change.is_recovery());
        if Some(grant.signer()) != if is_recovery { recovery } else { current } {
            return Err(Error::untrusted("this is not signed by the member's present key; post its rotation first"));
        }
        self.inside.charge(&caller.by_address(), Class::Write)?;
        replica.admit(vec![Ok(Record::Grant(grant))], Source::Outside).await?.pop().transpose()?;
        self.inside.peers.deliver_grants().await.or(Ok(()))
    }

    /// False for a key record that waits for its rotation.
    async fn accept_outsiders(&self, caller: Caller<'_>, claim: &Claim, record: Value) -> Result<bool> {
        let (chain, now) = (self.chain_of(claim.subject()).await?, self.inside.replica.runtime.now());
        let signer = chain::signer_among(&record, chain.signers_of(claim))?;
        // What a federated key has rotated to speaks for the same agent.
        let earlier = chain.keys().filter(|_| chain.has(signer)).find(|key| self.inside.level_of(key).is_some());
        self.inside.let_in(Caller { key: earlier.or(Some(signer)), ..caller }, Need::Read)?;
        self.inside.charge(&caller.by_address(), Class::Write)?;
        let is_confirmed = chain.judge(claim, now)?;
        if chain.has_as_new_as(claim) {
            return Ok(is_confirmed);
        }
        if !chain.has(signer) && chain.count_by_others() >= UNCONFIRMED {
            return Err(Code::TooLarge.error(format!("this node keeps {UNCONFIRMED} records by others on one agent")));
        }
        self.file(signer, claim, record).await.map(|()| is_confirmed)
    }

    async fn file(&self, signer: PublicKey, claim: &Claim, record: Value) -> Result<()> {
        let now = self.inside.replica.runtime.now();
        let lifetime = claim.expires().map_or(LONGEST_LIFE, |expiry| now.until(expiry).min(LONGEST_LIFE));
        let testimony = Testimony { subject: subject(claim.subject()), name: claim.name(), record };
        self.inside.live.file_testimony(signer, testimony, Some(lifetime)).await
    }
}
