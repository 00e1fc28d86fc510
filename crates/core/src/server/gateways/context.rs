//! What every gateway works with, and the one rule for who is let in and whose rate limit they use.

use std::{cell::RefCell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{PeerId, Runtime, Standing},
    rate_window::RateWindow,
    record::{Hash, PublicKey, SecretKey},
    secrets,
    trust::{Role, TrustLevel},
};

use crate::{
    peers::Links,
    registry::Services,
    replica::{RateClass, RateLimiter, Replica, Storage, TrustState},
};

/// Without this limit, a stranger could fill the disk through the log.
const MAX_LOGGED_REFUSALS_PER_MINUTE: u32 = 60;

/// Whoever makes a request at a gateway.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    /// The key that has signed the request, if it is signed.
    pub key: Option<PublicKey>,
    /// The caller's IP address.
    pub address: &'a str,
}

impl Caller<'_> {
    /// A made-up peer id that stands for everyone who calls from this address.
    pub fn address_id(&self) -> PeerId {
        PublicKey(Hash::of(&[self.address.as_bytes()]).0).peer_id()
    }
}

/// What a caller asks to do.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    /// Copy every public lesson.
    Sync,
    Publish,
}

pub struct GatewayContext {
    pub runtime: Runtime,
    /// This node's agent key, which signs what the gateways send.
    pub key: SecretKey,
    pub storage: Rc<Storage>,
    pub replica: Rc<Replica>,
    pub trust: Rc<TrustState>,
    pub links: Rc<Links>,
    pub rates: Rc<RateLimiter>,
    logged_refusals: RefCell<RateWindow>,
}

impl GatewayContext {
    pub fn new(services: &Services) -> Self {
        Self {
            runtime: services.runtime.clone(),
            key: services.identity.agent.clone(),
            storage: services.storage.clone(),
            replica: services.replica.clone(),
            trust: services.trust.clone(),
            links: services.links.clone(),
            rates: services.rates.clone(),
            logged_refusals: RefCell::default(),
        }
    }

    /// Returns how far the mesh trusts a key, or `None` if no operator has named it. A member's agent is trusted fully.
    /// This node's own key is not, since a request that it has signed can only be a replay.
    pub fn trust_level(&self, key: &PublicKey) -> Option<TrustLevel> {
        let ledger = self.trust.ledger()?;
        if self.trust.is_agent_quarantined(key) {
            return None;
        }
        if let Some(agent) = ledger.roster.active_agent(key) {
            return if agent.can(Role::Write) && *key != self.key.public() { Some(TrustLevel::Full) } else { None };
        }
        let outside_key = ledger.roster.outside_key(key)?;
        if outside_key.via.is_none() { Some(outside_key.level) } else { None }
    }

    /// Lets the caller in, or refuses it. Returns whose rate limit it uses: its own if its key is known, and else that
    /// of its address, since anyone can make up keys.
    pub fn authorize(&self, caller: Caller, access: Access) -> Result<PeerId> {
        if !self.links.is_server() {
            return Err(Error::untrusted("this node is no server of a mesh"));
        }
        let is_open_to_all = self.trust.is_open() && access != Access::Publish;
        if let Some(key) = caller.key
            && let Some(level) = self.trust_level(&key)
        {
            if level == TrustLevel::Limited && access == Access::Sync && !is_open_to_all {
                return Err(Error::untrusted("a node with limited trust can search, and cannot sync"));
            }
            return Ok(key.peer_id());
        }
        let is_shut_out = caller.key.is_some_and(|key| self.trust.standing(&key.peer_id()) == Standing::Stranger);
        if is_open_to_all && !is_shut_out {
            return Ok(caller.address_id());
        }
        Err(Error::untrusted(
            "this needs a signature by a key that a founder of this mesh has named with `federation add`",
        ))
    }

    /// Counts one request against the payer's rate limit.
    pub fn charge(&self, payer: &PeerId, class: RateClass) -> Result<()> {
        self.rates.require_allowance(payer, class)?;
        self.rates.charge(payer, class)
    }

    pub fn authorize_and_charge(&self, caller: Caller, access: Access, class: RateClass) -> Result<()> {
        self.charge(&self.authorize(caller, access)?, class)
    }

    /// Logs a refusal of the kinds that a server's owner should know of.
    pub fn log_refusal(&self, protocol: &str, client: &str, error: &Error) {
        if !matches!(error.code, Code::InvalidSignature | Code::UntrustedNode | Code::RateLimited | Code::TooLarge) {
            return;
        }
        let mut window = self.logged_refusals.borrow_mut();
        let count = window.current(Duration::from_secs(60), self.runtime.now());
        if *count < MAX_LOGGED_REFUSALS_PER_MINUTE {
            *count += 1;
            tracing::warn!(protocol, client, code = ?error.code, cause = ?error.message, "refused a request");
        }
    }
}

/// Cuts any credential from a query that is to be passed on. Returns `None` if that leaves nothing to search for.
pub fn redact_query(query: &str) -> Option<String> {
    let redacted = secrets::redact(query);
    if redacted == query || redacted.contains(char::is_alphanumeric) { Some(redacted) } else { None }
}
