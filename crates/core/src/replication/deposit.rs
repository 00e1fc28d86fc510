//! The requests that put records on a holder.

use nocturne_protocol::{Error, ports::Standing};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    peers::Rpc,
    replica::{Rate, RateClass},
};

/// For each record that was sent, `None` if the holder now has it, and otherwise why it was refused.
pub type Refusals = Vec<Option<Error>>;

/// Asks a holder to store records. Its handler is in `server/replica`.
#[derive(Serialize, Deserialize)]
pub struct Deposit {
    pub records: Vec<Box<RawValue>>,
}

impl Rpc for Deposit {
    const OP: &str = "deposit";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerItem(RateClass::Write);
    type Reply = Refusals;
}

/// Asks a holder to store live messages. They have a rate limit of their own, so that lessons and messages never hold
/// each other up.
#[derive(Serialize, Deserialize)]
pub struct DepositMessages(pub Deposit);

impl Rpc for DepositMessages {
    const OP: &str = "deposit-messages";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerItem(RateClass::Message);
    type Reply = Refusals;
}

/// Gives a holder records of the sender's own that it has lost. They have an allowance apart from new writes.
#[derive(Serialize, Deserialize)]
pub struct Restore(pub Deposit);

impl Rpc for Restore {
    const OP: &str = "restore";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    type Reply = Refusals;
}
