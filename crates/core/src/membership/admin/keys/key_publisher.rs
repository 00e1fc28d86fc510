//! Signs an operator's statements about keys: a key record says where its own key can be confirmed, and an attestation
//! says that another operator's key is right.

use std::{rc::Rc, slice, time::Duration};

use nocturne_protocol::{
    Error, Result,
    duration::setting_in_seconds,
    record::{OperatorId, PublicKey},
    trust::{Attestation, Grant, GrantBody, GrantSet, KeyRecord},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    membership::{naming::find_operator, signer::OperatorSigner},
    registry::{JsonObject, Registry, Services},
    replica::Batch,
};

const DEFAULT_ATTESTATION_TTL: &str = "90d";
const RENEWAL_CHECK_INTERVAL: Duration = Duration::from_secs(24 * 3600);
const WELL_KNOWN_PATH: &str = "/.well-known/nobulex/";

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct AttestOptions {
    /// The name or id of the operator whose present key you have checked.
    pub id: String,
    /// From 0 to 1, the default. With 0, an earlier attestation is withdrawn.
    pub confidence: Option<f64>,
    /// How long it lasts; `90d` by default.
    pub ttl: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct PublishKeyArguments {
    pub endpoints: Vec<String>,
}

struct KeyPublisher {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
}

pub fn register(services: &Rc<Services>, signer: &Rc<OperatorSigner>, registry: &mut Registry) {
    let publisher = Rc::new(KeyPublisher { services: services.clone(), signer: signer.clone() });
    registry.requests.add("attestKey", &publisher, async |publisher, options, _| {
        publisher.attest_key(options).await.map(JsonObject)
    });
    registry.requests.add("publishKey", &publisher, async |publisher, PublishKeyArguments { endpoints }, context| {
        context.secrets.check("endpoints", &endpoints.join(" "))?;
        publisher.publish_key(&endpoints).await.map(JsonObject)
    });
    registry.hooks.tasks.add(publisher.clone().run_renewal());
}

impl KeyPublisher {
    /// Attests another member's present key, and returns the signed attestation.
    async fn attest_key(&self, options: AttestOptions) -> Result<Box<RawValue>> {
        let (_guard, ledger) = self.signer.begin().await?;
        let own_id = self.signer.operator_id();
        let own_key = self.signer.require_operator_key(&ledger.roster, "attesting")?.keys.binding(own_id);
        let id = find_operator(&options.id, &ledger)?.id();
        let subject_key = match ledger.roster.active_operator(&id) {
            Some(member) if id != own_id => member.keys.binding(id),
            _ => return Err(Error::invalid("only the key of another member can be attested")),
        };
        let seconds = setting_in_seconds("ttl", options.ttl.as_deref().unwrap_or(DEFAULT_ATTESTATION_TTL))?;
        let lifetime = Duration::from_secs(seconds.into());
        // Attestations are the grants about an operator that name no mesh.
        let earlier = ledger.grant_set.about(&id).iter().filter(|grant| grant.issuer == own_id && grant.mesh.is_none());
        let published = self.signer.date_after(earlier.map(|grant| grant.published).max());
        let attestation =
            Attestation::new(own_key, subject_key, options.confidence.unwrap_or(1.0), published, lifetime);
        self.issue(self.signer.sign(&attestation)?).await
    }

    /// Publishes where this operator's key can be confirmed, and returns the signed key record.
    async fn publish_key(&self, endpoints: &[String]) -> Result<Box<RawValue>> {
        let endpoints = endpoints.iter().map(|url| with_default_path(url)).collect::<Result<_>>()?;
        let (_guard, ledger) = self.signer.begin().await?;
        let id = self.signer.operator_id();
        let own_key = self.signer.require_operator_key(&ledger.roster, "publishing the key")?.keys.binding(id);
        let mut changes = ledger.grant_set.key_changes(&id).iter().filter_map(|grant| grant.as_key_change());
        let old_key = changes.find(|change| change.new_key == own_key.public_key).and_then(|change| change.old_key());
        let earlier = latest_record(&ledger.grant_set, id, own_key.public_key);
        let published = self.signer.date_after(earlier.map(|(grant, _)| grant.published));
        self.issue(self.signer.sign(&KeyRecord::new(own_key, old_key, endpoints, published))?).await
    }

    async fn issue(&self, grant: Rc<Grant>) -> Result<Box<RawValue>> {
        self.signer.issue(slice::from_ref(&grant), Batch::default()).await?;
        _ = self.signer.deliver().await;
        Ok(grant.signed.to_raw())
    }

    /// Signs the key record again once half of its life is over, if anyone can fetch it. In an open mesh, a server
    /// signs its first one by itself.
    async fn run_renewal(self: Rc<Self>) {
        loop {
            let was_served = self.serves_own_record();
            if let Some(endpoints) = self.endpoints_to_renew()
                && let Err(error) = self.publish_key(&endpoints).await
            {
                tracing::warn!("could not renew the key record: {error}");
            }
            let serving_changed = self.services.links.changed().until(|| self.serves_own_record() != was_served);
            self.services.runtime.timeout(RENEWAL_CHECK_INTERVAL, serving_changed).await;
        }
    }

    /// Says whether this node gives its operator's key record to anyone who asks over HTTP.
    fn serves_own_record(&self) -> bool {
        self.services.trust.is_open() && self.services.links.is_server() && self.signer.holds_operator_key()
    }

    /// Returns the endpoints for a new key record, or `None` if none is due.
    fn endpoints_to_renew(&self) -> Option<Vec<String>> {
        let ledger = self.services.trust.ledger()?;
        let own_key = self.signer.operator_keys().key.public();
        let Some((_, record)) = latest_record(&ledger.grant_set, self.signer.operator_id(), own_key) else {
            return if self.serves_own_record() { Some(Vec::new()) } else { None };
        };
        let is_old = self.services.runtime.now().until(record.expires.0) < KeyRecord::LIFETIME / 2;
        let can_be_fetched = self.serves_own_record() || !record.endpoints.is_empty();
        if is_old && can_be_fetched { Some(record.endpoints.clone()) } else { None }
    }
}

/// Returns the latest of the operator's key records that this key has signed.
pub fn latest_record(grants: &GrantSet, id: OperatorId, key: PublicKey) -> Option<(&Rc<Grant>, &KeyRecord)> {
    let records = grants.issued_by(&id).iter().filter_map(|grant| match &grant.body {
        GrantBody::KeyRecord(record) if grant.signer() == key => Some((grant, record)),
        _ => None,
    });
    records.max_by_key(|(grant, _)| (grant.published, grant.hash()))
}

/// Checks an endpoint's URL, and adds the well-known path if it has none.
fn with_default_path(url: &str) -> Result<String> {
    match url.trim().trim_end_matches('/').split_once("://") {
        Some(("http" | "https", rest)) if rest.contains('/') => Ok(url.trim().to_owned()),
        Some((scheme @ ("http" | "https"), host)) if !host.is_empty() => {
            Ok(format!("{scheme}://{host}{WELL_KNOWN_PATH}"))
        }
        _ => Err(Error::invalid("an endpoint is a URL such as https://mesh.example")),
    }
}
