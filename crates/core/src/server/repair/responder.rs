//! A holder's side of a reconciliation: it answers comparisons and pulls, and decides which records the asker may have.

use nocturne_protocol::{
    Error, Result, limits,
    ports::{PeerId, Standing},
    record::{EntryId, Hash, Hex, PublicKey},
};
use serde_json::value::RawValue;

use crate::{
    registry::Services,
    replica::MessageBudget,
    replication::{Compare, CompareReply, Pull, Summarize, SyncScope, answer_comparison},
};

pub fn on_summarize(services: &Services, asker: PeerId, request: Summarize) -> Result<Hex<16>> {
    check_may_ask(services, &asker, &SyncScope::SignedBy(request.key))?;
    Ok(Hex(services.summaries.get(&request.key).to_be_bytes()))
}

pub async fn on_compare(services: &Services, asker: PeerId, request: Compare) -> Result<CompareReply> {
    check_may_ask(services, &asker, &request.scope)?;
    services.reconciler.load_inventory().await?;
    let own = services.reconciler.list_hashes(&request.scope.filter(&services.links.placement(), &asker))?;
    Ok(CompareReply { message: answer_comparison(&own, &request.message)?, complete: services.usage.is_complete() })
}

pub async fn on_pull(services: &Services, asker: PeerId, request: Pull) -> Result<Vec<Option<Box<RawValue>>>> {
    limits::check_items("the list of hashes", &request.hashes, Pull::MAX_HASHES)?;
    check_may_ask(services, &asker, &request.scope)?;
    services.reconciler.load_inventory().await?;
    let ids = ids_in_scope(services, &request.hashes, &request.scope, &asker);
    let mut records = services.replica.records(&Vec::from_iter(ids.iter().flatten().copied())).await?.into_iter();

    let mut budget = MessageBudget::default();
    let mut reply = Vec::new();
    for id in ids {
        let record = if id.is_some() { records.next().flatten() } else { None };
        match record {
            Some(record) if !request.retractions_only || record.has_priority() => {
                let Some(text) = budget.take(&record.signed) else { break };
                reply.push(Some(text));
            }
            _ => reply.push(None),
        }
    }
    Ok(reply)
}

/// Returns for each hash the id of its record, if this server has it and may give it to the asker.
fn ids_in_scope(services: &Services, hashes: &[Hash], scope: &SyncScope, asker: &PeerId) -> Vec<Option<EntryId>> {
    let now = services.runtime.now();
    let placement = services.links.placement();
    let is_in_scope = scope.filter(&placement, asker);
    let items = services.inventory.items();
    let id_of = |hash| {
        let item = items.get(hash).filter(|item| is_in_scope(item) && !item.is_hidden(&services.trust, now))?;
        Some(item.id)
    };
    hashes.iter().map(id_of).collect()
}

/// Every scope but the public one includes unlisted records, so not everyone may ask about it.
fn check_may_ask(services: &Services, asker: &PeerId, scope: &SyncScope) -> Result<()> {
    let owns = |key| PublicKey::from_peer_id(asker).is_some_and(|agent| services.trust.is_key_of(&agent, key));
    match scope {
        SyncScope::Holdings if services.trust.standing(asker) != Standing::Server => {
            Err(Error::untrusted("only a server can ask for what it should hold"))
        }
        SyncScope::SignedBy(key) if !owns(key) => {
            Err(Error::untrusted("a node can ask only about what it has signed itself"))
        }
        _ => Ok(()),
    }
}
