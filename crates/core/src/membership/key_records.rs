//! What an operator says about keys: where its own can be confirmed, and that another's is right.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    record::{OperatorId, PublicKey},
    trust::{Acts, Attestation, Grant, KeyRecord, Statement, parse_seconds},
};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Membership, naming};
use crate::replica::Batch;

const ATTESTATION_TTL: &str = "90d";
const RENEWAL_CHECK: Duration = Duration::from_secs(24 * 3600);
const WELL_KNOWN: &str = "/.well-known/nobulex/";

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct AttestOptions {
    /// The name or id of the operator whose present key you have checked.
    pub id: String,
    /// From 0 to 1, the default. With 0, an earlier attestation is withdrawn.
    pub confidence: Option<f64>,
    /// How long it lasts; `90d` by default.
    pub ttl: Option<String>,
}

/// Of those that the key has signed.
pub fn latest_record(acts: &Acts, id: OperatorId, key: PublicKey) -> Option<(&Rc<Grant>, &KeyRecord)> {
    let records =
        acts.by(&id).iter().filter(|grant| grant.signer() == key).filter_map(|grant| match &grant.statement {
            Statement::KeyRecord(record) => Some((grant, record)),
            _ => None,
        });
    records.max_by_key(|(grant, _)| (grant.published, grant.hash()))
}

impl Membership {
    /// Returns the signed attestation.
    pub async fn attest_key(&self, options: AttestOptions) -> Result<Box<RawValue>> {
        let (_turn, ledger) = self.begin().await?;
        let (roster, own_id) = (&ledger.roster, self.operator_id());
        let own = self.require_operator_key(roster, "attesting")?.keys.binding(own_id);
        let id = naming::find_operator(&options.id, &ledger)?.id();
        let subject = roster.member(&id).filter(|_| id != own_id);
        let subject = subject.ok_or_else(|| Error::invalid("only the key of another member can be attested"))?;
        let seconds = parse_seconds("ttl", options.ttl.as_deref().unwrap_or(ATTESTATION_TTL))?;
        let earlier = ledger.acts.about(&id).iter().filter(|grant| grant.issuer == own_id && grant.mesh.is_none());
        let now =
            earlier.fold(self.replica.runtime.now(), |now, it| now.max(it.published.plus(Duration::from_millis(1))));
        let (confidence, lifetime) = (options.confidence.unwrap_or(1.0), Duration::from_secs(seconds.into()));
        self.announce(self.sign(&Attestation::new(own, subject.keys.binding(id), confidence, now, lifetime))?).await
    }

    /// Returns the signed key record. An endpoint with no path gets the well-known one.
    pub async fn publish_key(&self, endpoints: &[String]) -> Result<Box<RawValue>> {
        let complete = |url: &String| match url.trim().trim_end_matches('/').split_once("://") {
            Some(("http" | "https", rest)) if rest.contains('/') => Ok(url.trim().to_owned()),
            Some((scheme @ ("http" | "https"), host)) if !host.is_empty() => {
                Ok(format!("{scheme}://{host}{WELL_KNOWN}"))
            }
            _ => Err(Error::invalid("an endpoint is a URL such as https://mesh.example")),
        };
        let endpoints = endpoints.iter().map(complete).collect::<Result<_>>()?;
        let ((_turn, ledger), id) = (self.begin().await?, self.operator_id());
        let own = self.require_operator_key(&ledger.roster, "publishing the key")?.keys.binding(id);
        let mut changes = ledger.acts.key_changes(&id).iter().filter_map(|grant| grant.as_key_change());
        let made_by = changes.find(|change| change.new_key == own.public_key);
        let earlier =
            latest_record(&ledger.acts, id, own.public_key).map(|(it, _)| it.published.plus(Duration::from_millis(1)));
        let now = self.replica.runtime.now().max(earlier.unwrap_or_default());
        self.announce(self.sign(&KeyRecord::new(own, made_by.and_then(|change| change.old_key()), endpoints, now))?)
            .await
    }

    async fn announce(&self, grant: Rc<Grant>) -> Result<Box<RawValue>> {
        self.issue(std::slice::from_ref(&grant), Batch::default()).await?;
        _ = self.peers.deliver_grants().await;
        Ok(grant.signed.to_raw())
    }

    /// Signs a key record that is served again once half of its life is over. In an open mesh, a server signs its first by itself.
    pub async fn keep_key_published(self: Rc<Self>) {
        let is_served = || self.replica.is_open() && self.peers.is_server() && self.holds_operator_key();
        let due = || {
            let (ledger, key) = (self.replica.ledger()?, self.replica.identity.operator().key.public());
            let Some((_, record)) = latest_record(&ledger.acts, self.operator_id(), key) else {
                return is_served().then(Vec::new);
            };
            let is_old = self.replica.runtime.now().until(record.expires.0) < KeyRecord::LIFETIME / 2;
            (is_old && (is_served() || !record.endpoints.is_empty())).then(|| record.endpoints.clone())
        };
        loop {
            let was_served = is_served();
            if let Some(endpoints) = due()
                && let Err(error) = self.publish_key(&endpoints).await
            {
                tracing::warn!("could not renew the key record: {error}");
            }
            self.replica.runtime.timeout(RENEWAL_CHECK, self.replica.changed.until(|| is_served() != was_served)).await;
        }
    }
}
