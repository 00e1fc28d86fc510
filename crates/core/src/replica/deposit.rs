//! The request that puts records on a holder, and the holder's side of it.

use nocturne_protocol::{
    Error, Result, limits,
    ports::{PeerId, Standing},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Class, Source};
use crate::peers::{Peers, Rpc};
use crate::replica::Rate;

/// Asks a peer to keep records. The reply has `null` for each one that it now has, and the reason for each other.
#[derive(Serialize, Deserialize)]
pub struct Deposit {
    pub records: Vec<Box<RawValue>>,
}

impl Rpc for Deposit {
    const OP: &str = "deposit";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerItem(Class::Write);
    type Reply = Vec<Option<Error>>;
}

/// The same for notices, which have a rate limit of their own, so that lessons and messages never hold each other up.
#[derive(Serialize, Deserialize)]
pub struct DepositNotices(pub Deposit);

impl Rpc for DepositNotices {
    const OP: &str = "post";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerItem(Class::Message);
    type Reply = Vec<Option<Error>>;
}

/// The same for records of the sender's own that the peer has lost. They have an allowance apart from new writes.
#[derive(Serialize, Deserialize)]
pub struct Restore(pub Deposit);

impl Rpc for Restore {
    const OP: &str = "restore";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = Vec<Option<Error>>;
}

impl Peers {
    pub async fn on_deposit(&self, from: PeerId, deposit: Deposit, source: Source) -> Result<Vec<Option<Error>>> {
        limits::check_items("the deposit", &deposit.records, limits::IMPORT_BATCH)?;
        let verdicts = self.replica.admit(self.replica.verify_from(from, &deposit.records), source).await?;
        Ok(verdicts.into_iter().map(Result::err).collect())
    }
}

pub fn holds_nothing() -> Error {
    Error::invalid("this node holds no entries: it is no server, or one that only relays")
}
