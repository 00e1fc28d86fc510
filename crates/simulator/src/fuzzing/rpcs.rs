//! Fuzzes requests and replies between peers. An input replaces one message of a scenario, and its heading says which.

use std::{cell::RefCell, collections::BTreeSet, rc::Rc, sync::LazyLock};

use nocturne_core::testing::{IncomingRequest, RpcKind};
use nocturne_protocol::{
    Error,
    record::{checksum, json},
};
use serde::Deserialize;
use serde_json::{Value, value::RawValue};

use super::{
    fixture::{FIXTURE, run_on_fixture},
    harness::Harness,
    input::sample,
    scenarios::{SCENARIOS, run_scenario},
};

/// Only one in so many unparsable messages is sent. Nearly all are refused in the same way, and a scenario is slow.
const UNREADABLE_ONE_IN: u32 = 64;

/// Every type of request between peers, as a server registers them. A test fails if no scenario sends one of them.
pub static REQUEST_KINDS: LazyLock<Vec<RpcKind>> = LazyLock::new(|| {
    Harness::run(1, None, async |harness: &Harness| {
        let server = harness.start("server").await;
        server.node().unwrap().registry().rpcs.kinds()
    })
});

pub struct CapturedMessage {
    /// The scenario's number, the message's position in it, and for a reply the request's name.
    heading: String,
    pub op: String,
    pub message: Value,
}

/// Runs every scenario, and returns all the messages that were sent.
pub fn capture_messages() -> Vec<CapturedMessage> {
    let messages = Rc::new(RefCell::new(Vec::new()));
    for (number, scenario) in SCENARIOS.iter().enumerate() {
        let messages = messages.clone();
        let mut position = 0;
        run_on_fixture(async move |harness| {
            harness.wires.tap.replace(Some(Box::new(move |passage, message| {
                position += 1;
                let heading = format!("{number} {position} {}", if passage.is_reply { passage.op } else { "request" });
                let message = serde_json::from_slice(message).unwrap();
                messages.borrow_mut().push(CapturedMessage { heading, op: passage.op.into(), message });
            })));
            run_scenario(harness, scenario).await;
        });
    }
    messages.take()
}

/// Returns the names of all fields in a value, and the kinds of the records in it.
pub fn shape(value: &Value) -> BTreeSet<String> {
    let mut names = BTreeSet::from_iter(value.as_array().into_iter().flatten().flat_map(shape));
    for (name, field) in value.as_object().into_iter().flatten() {
        names.insert(if name == "kind" || name == "type" { field.to_string() } else { name.clone() });
        names.extend(shape(field));
    }
    names
}

pub fn samples() -> Vec<Vec<u8>> {
    let mut messages = capture_messages();
    let mut seen = BTreeSet::new();
    messages.retain(|captured| seen.insert((captured.op.clone(), shape(&captured.message))));
    messages.iter().map(|captured| sample(&captured.heading, captured.message.to_string())).collect()
}

pub fn read(heading: &str, message: &[u8]) -> bool {
    let [scenario, position, op] = heading.split(' ').collect::<Vec<_>>()[..] else { return false };
    let (Some(scenario), Ok(position)) =
        (scenario.parse().ok().and_then(|number: usize| SCENARIOS.get(number)), position.parse::<u32>())
    else {
        return false;
    };
    let is_readable = is_readable(op, message).unwrap_or(false);
    if !is_readable && !checksum(&[message]).is_multiple_of(UNREADABLE_ONE_IN) {
        return false;
    }
    let mut message = FIXTURE.keys.sign_again(message);
    let receiver = Rc::new(RefCell::new(None));
    run_on_fixture(async move |harness| {
        let noted_receiver = receiver.clone();
        let mut count = 0;
        harness.wires.tap.replace(Some(Box::new(move |passage, genuine| {
            count += 1;
            if count == position {
                *genuine = std::mem::take(&mut message);
                noted_receiver.replace(Some(passage.to.to_owned()));
            }
        })));
        run_scenario(harness, scenario).await;
        let Some(receiver) = receiver.take() else { return false };
        harness.restart(&receiver).await;
        is_readable
    })
}

fn is_readable(op: &str, message: &[u8]) -> Option<bool> {
    #[derive(Deserialize)]
    struct Envelope {
        body: Option<Box<RawValue>>,
        ok: Option<Box<RawValue>>,
        error: Option<Error>,
    }

    let kind = |op: &str| REQUEST_KINDS.iter().find(|kind| kind.op == op);
    let Envelope { body, ok, error } = json::parse(str::from_utf8(message).ok()?).ok()?;
    let text = body.or(ok);
    let text = text.as_deref().unwrap_or(RawValue::NULL).get();
    Some(match op {
        "request" => (kind(IncomingRequest::read(message).ok()?.op())?.request)(text).is_some(),
        _ => error.is_some() || (kind(op)?.reply)(text).is_some(),
    })
}
