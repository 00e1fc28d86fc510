//! A holder's side of a write: it verifies the records that a peer deposits, and passes them to admission.

use std::rc::Rc;

use futures::future::LocalBoxFuture;
use nocturne_protocol::{Result, limits, ports::PeerId};

use crate::{
    registry::{Registry, ServedBy::Holder, Services},
    replica::{RateLimiter, RecordSource, Replica},
    replication::{Deposit, DepositMessages, Refusals, Restore},
};

/// Work that has to be done after each deposit and before its reply, so that the sender's next query finds the records.
pub(super) type AfterDeposit = Box<dyn Fn() -> LocalBoxFuture<'static, ()>>;

struct DepositHandler {
    replica: Rc<Replica>,
    rates: Rc<RateLimiter>,
    after_deposit: AfterDeposit,
}

/// Registers the handlers of deposits, for a node that listens.
pub(super) fn open(services: &Services, after_deposit: AfterDeposit, registry: &mut Registry) {
    let handler =
        Rc::new(DepositHandler { replica: services.replica.clone(), rates: services.rates.clone(), after_deposit });
    let rpcs = &mut registry.rpcs;
    rpcs.add(Holder, &handler, async |handler, from, deposit: Deposit| {
        handler.on_deposit(from.peer, deposit, RecordSource::Peer(from.peer)).await
    });
    rpcs.add(Holder, &handler, async |handler, from, DepositMessages(deposit)| {
        handler.on_deposit(from.peer, deposit, RecordSource::Peer(from.peer)).await
    });
    rpcs.add(Holder, &handler, async |handler, from, Restore(deposit)| {
        handler.on_deposit(from.peer, deposit, RecordSource::Restored(from.peer)).await
    });
}

impl DepositHandler {
    /// Replies once the records are on the disk.
    async fn on_deposit(&self, from: PeerId, deposit: Deposit, source: RecordSource) -> Result<Refusals> {
        limits::check_items("the deposit", &deposit.records, limits::IMPORT_BATCH)?;
        let outcomes = self.replica.admit(self.rates.verify_records(from, &deposit.records), source).await?;
        (self.after_deposit)().await;
        Ok(outcomes.into_iter().map(Result::err).collect())
    }
}
