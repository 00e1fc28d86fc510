//! The requests between a caller and the provider of a capability.

use nocturne_protocol::{
    Code, Error, Result, limits,
    ports::Standing,
    record::{Hash, json},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{peers::Rpc, replica::Rate};

/// Starts a call. The reply only says that the provider has taken it.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Invoke {
    pub request_id: Hash,
    pub capability: String,
    pub input: Value,
    pub max_wait_ms: u32,
}

impl Rpc for Invoke {
    const OP: &str = "invoke";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("each capability has a limit of its own");
    type Reply = ();
}

/// The end of a call. It goes from the handler's client to its node, and from there to the caller.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields, rename = "Outcome"))]
pub struct CallResult {
    pub id: Hash,
    #[serde(default)]
    #[cfg_attr(feature = "typescript", ts(type = "unknown", optional))]
    output: Value,
    error: Option<Error>,
}

impl Rpc for CallResult {
    const OP: &str = "call-result";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("it only ends a call that this node made");
    type Reply = ();
}

impl CallResult {
    /// Returns `None` for a cancelled call, since nobody waits for its result.
    pub fn new(id: Hash, result: Result<Value>) -> Option<Self> {
        match result {
            Ok(output) => Some(Self { id, output, error: None }),
            Err(error) if error.code == Code::Cancelled => None,
            Err(error) => Some(Self { id, output: Value::Null, error: Some(error) }),
        }
    }

    /// Whatever error the handler reports, the caller gets one of a few codes and a short message.
    pub fn into_result(self) -> Result<Value> {
        let Some(error) = self.error else {
            check_payload("the output", &self.output)?;
            return Ok(self.output);
        };
        let code = match error.code {
            Code::InvalidRequest | Code::TooLarge | Code::Timeout | Code::Unreachable => error.code,
            _ => Code::HandlerFailed,
        };
        Err(code.error(error.message.chars().take(limits::SOURCE_BYTES).collect::<String>()))
    }
}

/// Tells the provider that the caller waits no longer.
#[derive(Serialize, Deserialize)]
pub struct AbortCall {
    pub id: Hash,
}

impl Rpc for AbortCall {
    const OP: &str = "abort-call";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::Exempt("it only ends a call that was charged");
    type Reply = ();
}

/// Checks the depth and the size of a call's input or output.
pub fn check_payload(name: &str, payload: &Value) -> Result<()> {
    json::check_depth(payload)?;
    limits::check_bytes(name, &json::to_string(payload)?, limits::CALL_BYTES)
}
