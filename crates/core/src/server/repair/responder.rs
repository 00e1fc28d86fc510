//! A holder's side of a reconciliation: it answers comparisons and pulls, and decides which records the asker may have.

use std::rc::Rc;

use data_encoding::BASE64;
use negentropy::Negentropy;
use nocturne_protocol::{
    Error, Result, limits,
    ports::{PeerId, Runtime, Standing},
    record::{EntryId, Hash, Hex, PublicKey},
};
use serde_json::value::RawValue;

use crate::{
    peers::Links,
    registry::Services,
    replica::{MessageBudget, Replica, StorageUsage, Summaries, TrustState},
    replication::{Compare, CompareReply, Inventory, Pull, Reconciler, Summarize, SyncScope, garbled_comparison},
};

pub(super) struct SyncResponder {
    runtime: Runtime,
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    usage: Rc<StorageUsage>,
    summaries: Rc<Summaries>,
    links: Rc<Links>,
    inventory: Rc<Inventory>,
    reconciler: Rc<Reconciler>,
}

impl SyncResponder {
    pub fn new(services: &Services) -> Self {
        Self {
            runtime: services.runtime.clone(),
            replica: services.replica.clone(),
            trust: services.trust.clone(),
            usage: services.usage.clone(),
            summaries: services.summaries.clone(),
            links: services.links.clone(),
            inventory: services.inventory.clone(),
            reconciler: services.reconciler.clone(),
        }
    }

    pub fn on_summarize(&self, asker: PeerId, request: Summarize) -> Result<Hex<16>> {
        self.check_may_ask(&asker, &SyncScope::SignedBy(request.key))?;
        Ok(Hex(self.summaries.get(&request.key).to_be_bytes()))
    }

    pub async fn on_compare(&self, asker: PeerId, request: Compare) -> Result<CompareReply> {
        self.check_may_ask(&asker, &request.scope)?;
        self.reconciler.load_inventory().await?;
        let own = self.reconciler.list_hashes(&request.scope.filter(&self.links.placement(), &asker))?;
        let mut negentropy = Negentropy::owned(own, Compare::MAX_MESSAGE_BYTES).map_err(Error::internal)?;
        let theirs = BASE64.decode(request.message.as_bytes()).map_err(garbled_comparison)?;
        let message = negentropy.reconcile(&theirs).map_err(garbled_comparison)?;
        Ok(CompareReply { message: BASE64.encode(&message), complete: self.usage.is_complete() })
    }

    pub async fn on_pull(&self, asker: PeerId, request: Pull) -> Result<Vec<Option<Box<RawValue>>>> {
        limits::check_items("the list of hashes", &request.hashes, Pull::MAX_HASHES)?;
        self.check_may_ask(&asker, &request.scope)?;
        self.reconciler.load_inventory().await?;
        let ids = self.ids_in_scope(&request.hashes, &request.scope, &asker);
        let mut records = self.replica.records(&Vec::from_iter(ids.iter().flatten().copied())).await?.into_iter();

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
    fn ids_in_scope(&self, hashes: &[Hash], scope: &SyncScope, asker: &PeerId) -> Vec<Option<EntryId>> {
        let now = self.runtime.now();
        let placement = self.links.placement();
        let is_in_scope = scope.filter(&placement, asker);
        let items = self.inventory.items();
        let id_of = |hash| {
            let item = items.get(hash).filter(|item| is_in_scope(item) && !item.is_hidden(&self.trust, now))?;
            Some(item.id)
        };
        hashes.iter().map(id_of).collect()
    }

    /// Every scope but the public one includes unlisted records, so not everyone may ask about it.
    fn check_may_ask(&self, asker: &PeerId, scope: &SyncScope) -> Result<()> {
        let owns = |key| PublicKey::from_peer_id(asker).is_some_and(|agent| self.trust.is_key_of(&agent, key));
        match scope {
            SyncScope::Holdings if self.trust.standing(asker) != Standing::Server => {
                Err(Error::untrusted("only a server can ask for what it should hold"))
            }
            SyncScope::SignedBy(key) if !owns(key) => {
                Err(Error::untrusted("a node can ask only about what it has signed itself"))
            }
            _ => Ok(()),
        }
    }
}
