//! The requests and replies of earlier versions must still be read, with nothing left out.
//!
//! `UPDATE_WIRE=1` adds those of today's that have a field or a kind of record that no pinned one has. No line ever goes.

use std::{
    collections::{BTreeMap, BTreeSet},
    env, fs,
};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::rpcs::{KINDS, Overheard, overhear, shape};

const PATH: &str = "../../tests/stored/wire.jsonl";

#[derive(Serialize, Deserialize)]
struct Line {
    op: String,
    is_reply: bool,
    body: Value,
}

impl Line {
    /// `None` for a refusal.
    fn of(Overheard { op, message, .. }: Overheard) -> Option<Self> {
        let body = message.get("body").or(message.get("ok"))?.clone();
        Some(Self { op, is_reply: message.get("ok").is_some(), body })
    }
}

fn pinned() -> Vec<Line> {
    fs::read_to_string(PATH).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Fields may have been added since.
fn has_all_of(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            then.iter().all(|(name, then)| now.get(name).is_some_and(|now| has_all_of(now, then)))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| has_all_of(now, then))
        }
        _ => now == then,
    }
}

#[test]
fn every_pinned_message_is_read_whole_and_every_new_one_is_pinned() {
    let mut lines = pinned();
    for Line { op, is_reply, body } in &lines {
        let kind = KINDS.iter().find(|kind| kind.op == op).unwrap_or_else(|| panic!("{op} is gone"));
        let rewritten = (if *is_reply { kind.reply } else { kind.request })(&body.to_string());
        assert!(rewritten.is_some_and(|it| has_all_of(&serde_json::from_str(&it).unwrap(), body)), "{op}: {body}");
    }

    let mut known = BTreeMap::<(String, bool), BTreeSet<String>>::new();
    let mut is_new = |line: &Line| {
        let names = known.entry((line.op.clone(), line.is_reply)).or_default();
        let before = names.len();
        names.extend(shape(&line.body).into_iter().chain([String::new()]));
        names.len() > before
    };
    lines.iter().for_each(|line| _ = is_new(line));
    let new = Vec::from_iter(overhear().into_iter().filter_map(Line::of).filter(is_new));
    if env::var_os("UPDATE_WIRE").is_some() {
        lines.extend(new);
        fs::write(PATH, String::from_iter(lines.iter().map(|it| serde_json::to_string(it).unwrap() + "\n"))).unwrap();
    } else {
        assert!(new.is_empty(), "run with UPDATE_WIRE=1 to pin {:?}", Vec::from_iter(new.iter().map(|it| &it.op)));
    }
}
