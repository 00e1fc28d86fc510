//! Fetches an operator's key records from the web endpoints that it has published, to confirm its present key.

use std::{rc::Rc, time::Duration};

use futures::future::{LocalBoxFuture, join_all};
use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::is_public,
    record::{OperatorId, PublicKey, json},
    trust::{Grant, GrantBody},
};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{
    membership::{KeyEndpoints, latest_record, require_current_key},
    registry::Services,
    replica::Batch,
};

const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_RECORDS: usize = 256;
const MAX_ADDRESSES_TRIED: usize = 2;

/// The JSON document at an endpoint.
#[derive(Deserialize)]
struct PublishedKeys {
    /// Key records and changes of key.
    records: Vec<Box<RawValue>>,
    /// The lists of kept grants that the changes of key refer to.
    #[serde(default)]
    pages: Vec<Box<RawValue>>,
}

pub struct EndpointClient {
    services: Rc<Services>,
}

impl KeyEndpoints for EndpointClient {
    fn ask(&self, operator: OperatorId, allow_private: bool) -> LocalBoxFuture<'_, Vec<Result<PublicKey>>> {
        let ask_one = move |url: String| async move {
            let answer = self.confirm_at(&url, operator, allow_private).await;
            answer.map_err(|error| error.code.error(format!("{url:?} did not confirm it: {error}")))
        };
        Box::pin(join_all(self.endpoints_of(operator).unwrap_or_default().into_iter().map(ask_one)))
    }
}

impl EndpointClient {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone() }
    }

    fn endpoints_of(&self, operator: OperatorId) -> Option<Vec<String>> {
        let ledger = self.services.trust.ledger()?;
        let key = require_current_key(&self.services.trust, operator).ok()?.public_key;
        let (_, record) = latest_record(&ledger.grant_set, operator, key)?;
        Some(record.endpoints.clone())
    }

    /// Adds the operator's changes of key at the endpoint to the ledger. Returns the operator's present key, if the
    /// endpoint has a record of that key which has not expired.
    async fn confirm_at(&self, url: &str, operator: OperatorId, allow_private: bool) -> Result<PublicKey> {
        let fetched = self.services.runtime.timeout(FETCH_TIMEOUT, self.fetch(url, allow_private)).await;
        let document = fetched.ok_or_else(|| Code::Timeout.error("it did not answer in time"))??;
        let PublishedKeys { mut records, pages } = json::parse(document.trim_start_matches('\u{feff}'))?;
        records.extend(pages);
        limits::check_items("its list of records", &records, MAX_RECORDS)?;
        let mut grants: Vec<Rc<Grant>> = records.iter().filter_map(|text| Grant::verify(text.get()).ok()).collect();
        grants.retain(|grant| grant.issuer == operator && !grant.is_operator_decision());
        self.services.trust.add_own_grants(&grants, Batch::default()).await?;

        let key = require_current_key(&self.services.trust, operator)?.public_key;
        let now = self.services.runtime.now();
        let confirms = |grant: &Rc<Grant>| {
            grant.signer() == key && matches!(&grant.body, GrantBody::KeyRecord(record) if record.expires.0 > now)
        };
        if !grants.iter().any(confirms) {
            return Err(Error::invalid("it has no live record of the present key"));
        }
        Ok(key)
    }

    /// Fetches from the very IP addresses that were checked, so that a DNS name cannot move to a private one in
    /// between.
    async fn fetch(&self, url: &str, allow_private: bool) -> Result<String> {
        let web = self.services.web.as_ref().ok_or_else(|| Error::invalid("this host does not fetch from the web"))?;
        let addresses = web.addresses(url).await?;
        if !allow_private && !addresses.iter().copied().all(is_public) {
            return Err(Error::invalid("it is a private address; to fetch it all the same, use --allow-private"));
        }
        let mut answer = Err(Code::Unreachable.error("its name has no address"));
        for address in addresses.into_iter().take(MAX_ADDRESSES_TRIED) {
            answer = web.get(url, address, limits::WIRE_BYTES).await;
            if answer.is_ok() {
                break;
            }
        }
        answer
    }
}
