//! Pins a sample of every request and reply, so that the wire does not change by accident.
//!
//! `UPDATE_WIRE=1` rewrites the pinned samples. If the last release had the same `WIRE_VERSION`, raise that too.

use std::{
    collections::{BTreeMap, BTreeSet},
    env, fs,
};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::rpcs::{CapturedMessage, REQUEST_KINDS, capture_messages, shape};

const PATH: &str = "../../tests/stored/wire.jsonl";

#[derive(Serialize, Deserialize)]
struct Line {
    op: String,
    is_reply: bool,
    body: Value,
}

impl Line {
    /// Returns `None` for an error reply.
    fn of(CapturedMessage { op, message, .. }: CapturedMessage) -> Option<Self> {
        let body = message.get("body").or(message.get("ok"))?.clone();
        Some(Self { op, is_reply: message.get("ok").is_some(), body })
    }
}

fn pinned() -> Vec<Line> {
    fs::read_to_string(PATH).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn every_pinned_message_is_read_as_it_is_and_every_new_one_is_pinned() {
    let is_update = env::var_os("UPDATE_WIRE").is_some();
    let mut lines = if is_update { Vec::new() } else { pinned() };
    for Line { op, is_reply, body } in &lines {
        let kind = REQUEST_KINDS.iter().find(|kind| kind.op == op).unwrap_or_else(|| panic!("{op} is gone"));
        let rewritten = (if *is_reply { kind.reply } else { kind.request })(&body.to_string());
        assert_eq!(rewritten.map(|text| serde_json::from_str::<Value>(&text).unwrap()).as_ref(), Some(body), "{op}");
    }

    let mut known = BTreeMap::<(String, bool), BTreeSet<String>>::new();
    let mut is_new = |line: &Line| {
        let names = known.entry((line.op.clone(), line.is_reply)).or_default();
        let before = names.len();
        names.extend(shape(&line.body).into_iter().chain([String::new()]));
        names.len() > before
    };
    for line in &lines {
        is_new(line);
    }
    let new = Vec::from_iter(capture_messages().into_iter().filter_map(Line::of).filter(is_new));
    if is_update {
        lines.extend(new);
        fs::write(PATH, String::from_iter(lines.iter().map(|line| serde_json::to_string(line).unwrap() + "\n")))
            .unwrap();
    } else {
        assert!(new.is_empty(), "run with UPDATE_WIRE=1 to pin {:?}", Vec::from_iter(new.iter().map(|line| &line.op)));
    }
}
