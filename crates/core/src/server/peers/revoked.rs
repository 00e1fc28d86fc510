//! Shows a node that was revoked while it was away the grants that revoke it. It would otherwise go on taking entries
//! that reach nobody.

use std::rc::Rc;

use nocturne_protocol::{ports::PeerId, record::PublicKey, trust::Grant};
use serde_json::value::RawValue;

use crate::{
    peers::{DISCONNECT_DELAY, OutgoingRequest, ShareGrants, StrangerHandler},
    registry::Services,
    replica::{MessageBudget, TrustState},
};

pub(super) fn handler(services: &Services) -> StrangerHandler {
    let runtime = services.runtime.clone();
    let trust = services.trust.clone();
    let network = services.network.clone();
    Box::new(move |peer, chain| {
        let grants = grants_against(&trust, &peer, &chain);
        let runtime = runtime.clone();
        let network = network.clone();
        Box::pin(async move {
            if let Some(grants) = grants
                && let Ok(request) = OutgoingRequest::new(&ShareGrants { grants })
            {
                runtime.timeout(DISCONNECT_DELAY, request.send(&*network, peer)).await;
            }
        })
    })
}

/// Returns `None` unless the peer has shown a certificate of its own that the ledger has, so a stranger learns nothing.
fn grants_against(trust: &TrustState, peer: &PeerId, chain: &[Box<RawValue>]) -> Option<Vec<Box<RawValue>>> {
    let ledger = trust.ledger()?;
    let key = PublicKey::from_peer_id(peer)?;
    let chain: Vec<_> = chain.iter().filter_map(|text| Grant::verify(text.get()).ok()).collect();
    let certifies_peer = |grant: &Rc<Grant>| grant.as_certificate().is_some_and(|certificate| certificate.agent == key);
    if !chain.iter().any(|grant| certifies_peer(grant) && ledger.get(&grant.hash()).is_some()) {
        return None;
    }
    Some(MessageBudget::page(
        ledger.roster.removal_evidence(&key, &chain, &ledger.grant_set).iter().map(|grant| &grant.signed),
    ))
}
