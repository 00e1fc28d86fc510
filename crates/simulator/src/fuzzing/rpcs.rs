//! Requests and replies. An input takes the place of one message of an act, which its first line names.

use std::{cell::RefCell, collections::BTreeSet, rc::Rc};

use nocturne_core::testing::{self, Call, Rpc};
use nocturne_protocol::{
    Error,
    record::{checksum, json},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, value::RawValue};

use super::{
    acts::{ACTS, perform},
    sample,
    scene::SCENE,
    stage::Stage,
};

/// Most messages that cannot be read are refused alike, and an act is slow.
const UNREADABLE_ONE_IN: u32 = 64;

macro_rules! kinds {
    ($($module:ident: $($request:ident)*;)*) => {
        [$($(Kind::of::<testing::$request>(),)*)*]
    };
}

pub const KINDS: &[Kind] = &kinds! {
    gateway: Scout;
    knowledge: Catalogue Complete CountDomains FindLookalikes News ReadDirectory SearchIndex Watch;
    live: Abort Answered Ask Attendance Browse FetchBlock Hear Introduce Invoke Keep Listen Outcome Publish ReadHead ReadPage;
    membership: CurrentKey Redeem Visit;
    replica: Census Compare Deposit DepositNotices Dossier Echo Fetch FetchGrants Hello ListGrants Locate Offer Pull Restore ShareGrants Summarize;
    verify: Cast Claim CompareVotes Countersign ListMerits ListTasks;
};

pub struct Kind {
    pub op: &'static str,
    /// Each reads a body, and writes it again.
    pub request: fn(&str) -> Option<String>,
    pub reply: fn(&str) -> Option<String>,
}

impl Kind {
    const fn of<R: Rpc>() -> Self {
        Self { op: R::OP, request: round_trip::<R>, reply: round_trip::<R::Reply> }
    }
}

pub struct Overheard {
    /// The act, the message's place in it, and for a reply the request's name.
    heading: String,
    pub op: String,
    pub message: Value,
}

/// Every message of every act.
pub fn overhear() -> Vec<Overheard> {
    let heard = Rc::new(RefCell::new(Vec::new()));
    for (number, act) in ACTS.iter().enumerate() {
        let (heard, mut place) = (heard.clone(), 0);
        Stage::play(async move |stage| {
            stage.wires.tap.replace(Some(Box::new(move |passage, message| {
                place += 1;
                let heading = format!("{number} {place} {}", if passage.is_reply { passage.op } else { "request" });
                let message = serde_json::from_slice(message).unwrap();
                heard.borrow_mut().push(Overheard { heading, op: passage.op.into(), message });
            })));
            perform(stage, act).await;
        });
    }
    heard.take()
}

/// The names of its fields, and of the kinds of record in it.
pub fn shape(value: &Value) -> BTreeSet<String> {
    let mut names = BTreeSet::from_iter(value.as_array().into_iter().flatten().flat_map(shape));
    for (name, field) in value.as_object().into_iter().flatten() {
        names.insert(if name == "kind" || name == "type" { field.to_string() } else { name.clone() });
        names.extend(shape(field));
    }
    names
}

pub fn samples() -> Vec<Vec<u8>> {
    let (mut heard, mut seen) = (overhear(), BTreeSet::new());
    heard.retain(|it| seen.insert((it.op.clone(), shape(&it.message))));
    heard.iter().map(|it| sample(&it.heading, it.message.to_string())).collect()
}

pub fn read(heading: &str, message: &[u8]) -> bool {
    let [act, place, op] = heading.split(' ').collect::<Vec<_>>()[..] else { return false };
    let (Some(act), Ok(place)) = (act.parse().ok().and_then(|it: usize| ACTS.get(it)), place.parse::<u32>()) else {
        return false;
    };
    let is_readable = is_readable(op, message).unwrap_or(false);
    if !is_readable && !checksum(&[message]).is_multiple_of(UNREADABLE_ONE_IN) {
        return false;
    }
    let (mut message, receiver) = (SCENE.keys.mend(message), Rc::new(RefCell::new(None)));
    Stage::play(async move |stage| {
        let (noted, mut count) = (receiver.clone(), 0);
        stage.wires.tap.replace(Some(Box::new(move |passage, genuine| {
            count += 1;
            if count == place {
                *genuine = std::mem::take(&mut message);
                noted.replace(Some(passage.to.to_owned()));
            }
        })));
        perform(stage, act).await;
        let Some(receiver) = receiver.take() else { return false };
        stage.restart(&receiver).await;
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

    let kind = |op: &str| KINDS.iter().find(|kind| kind.op == op);
    let Envelope { body, ok, error } = json::parse(str::from_utf8(message).ok()?).ok()?;
    let text = body.or(ok);
    let text = text.as_deref().unwrap_or(RawValue::NULL).get();
    Some(match op {
        "request" => (kind(Call::read(message).ok()?.op())?.request)(text).is_some(),
        _ => error.is_some() || (kind(op)?.reply)(text).is_some(),
    })
}

/// Whatever a node can read, it may pass on or store, so that must read the same.
fn round_trip<T: Serialize + DeserializeOwned>(text: &str) -> Option<String> {
    let rewrite = |text: &str| json::parse::<T>(text).map(|it| json::to_string(&it).unwrap());
    let written = rewrite(text).ok()?;
    assert_eq!(rewrite(&written).as_ref(), Ok(&written));
    Some(written)
}
