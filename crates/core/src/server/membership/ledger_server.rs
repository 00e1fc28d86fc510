//! Gives the ledger to a peer that has no invitation: to anyone in an open mesh, and otherwise to an operator who shows
//! one of its keys.

use nocturne_protocol::{Error, Result, ports::PeerId, trust::MemberStatus};

use crate::{
    membership::{FetchLedger, LedgerPage},
    registry::Services,
    replica::{Ledger, MessageBudget, RateClass},
};

pub async fn on_fetch_ledger(services: &Services, sender: PeerId, request: FetchLedger) -> Result<LedgerPage> {
    services.connectivity.wait_for_first_round().await;
    let ledger = services.trust.require_ledger()?;
    if !proves_operator(&request, sender, &ledger) {
        if !services.trust.is_open() {
            return Err(Error::untrusted(
                "this mesh is for members only, and does not know this operator; joining needs a whole invitation \
                 (a link contains \"#join=\") or endorsements",
            ));
        }
        services.rates.charge(&sender, RateClass::Lookup)?;
    }
    let grants = MessageBudget::page(ledger.grants().skip(request.from).map(|grant| &grant.signed));
    Ok(LedgerPage { genesis: ledger.genesis.to_raw(), grants })
}

/// Says whether the request is signed by the current key or the recovery key of an operator that may read the ledger.
fn proves_operator(request: &FetchLedger, sender: PeerId, ledger: &Ledger) -> bool {
    let FetchLedger { operator: id, key, signature, .. } = request;
    let Some(operator) = ledger.roster.operator(id) else { return false };
    let is_recovery_key = ledger.grant_set.identity(id).is_some_and(|identity| identity.recovery_key == *key);
    // A founder that was removed with its own signature may be a thief's victim, and needs the ledger to recover.
    let may_recover = is_recovery_key && ledger.roster.governance.signatures.iter().any(|grant| grant.issuer == *id);
    (is_recovery_key || operator.keys.current() == Some(*key))
        && (may_recover || operator.status() != MemberStatus::Revoked)
        && key.verify(FetchLedger::signed_text(sender).as_bytes(), signature).is_ok()
}
