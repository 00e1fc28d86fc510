//! Fuzzes requests and replies between peers. An input replaces one message of a scenario, and its heading says which.

use std::{cell::RefCell, collections::BTreeSet, rc::Rc};

use nocturne_core::testing::{self, IncomingRequest, Rpc};
use nocturne_protocol::{
    Error,
    record::{checksum, json},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, value::RawValue};

use super::{
    fixture::{FIXTURE, run_on_fixture},
    input::sample,
    scenarios::{SCENARIOS, run_scenario},
};

/// Only one in so many unparsable messages is sent. Nearly all are refused in the same way, and a scenario is slow.
const UNREADABLE_ONE_IN: u32 = 64;

macro_rules! kinds {
    ($($request:ident)*) => {
        [$(RequestKind::of::<testing::$request>(),)*]
    };
}

/// Every type of request between peers. A test fails if the scenarios send one that is missing here.
pub const REQUEST_KINDS: &[RequestKind] = &kinds! {
    AbortCall CallResult Cast AnnounceDomains CountOnline Claim Compare CompareVotes CompleteId CountDomains CountPresent
    Countersign CurrentKey DeliverMessages Deposit DepositMessages ListReviews Echo ExchangeProfiles FetchRecords FetchBlock
    FetchGrants FindSimilar ForwardQuestion Hello Invoke ListCollection ListGrants ListReputationStats ListTasks Locate
    FeedUpdate OfferDigest PublishMessages Pull ReadDirectory ReadHistoryHead ReadHistoryPage Redeem ReplicatePin Restore
    ReturnAnswer FederatedSearch SearchRequest ShareGrants Summarize UpdateSubscriptions FetchLedger WatchFeed
};

/// One type of request. Its two functions parse a request's body or a reply, and serialize it again.
pub struct RequestKind {
    pub op: &'static str,
    pub request: fn(&str) -> Option<String>,
    pub reply: fn(&str) -> Option<String>,
}

impl RequestKind {
    const fn of<R: Rpc>() -> Self {
        Self { op: R::OP, request: round_trip::<R>, reply: round_trip::<R::Reply> }
    }
}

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

/// Parses and serializes a message. A node may forward or store whatever it can parse, so the result must parse the
/// same.
fn round_trip<T: Serialize + DeserializeOwned>(text: &str) -> Option<String> {
    let rewrite = |text: &str| json::parse::<T>(text).map(|parsed| json::to_string(&parsed).unwrap());
    let written = rewrite(text).ok()?;
    assert_eq!(rewrite(&written).as_ref(), Ok(&written));
    Some(written)
}
