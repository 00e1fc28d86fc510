//! Keeps `web/src/api.generated.ts` equal to the Rust types.

use std::{collections::BTreeMap, env, fs};

use nocturne_core::{
    server::{EmbedRequest, http},
    testing::{
        ClientMessage, DEFAULT_ENTRY_TYPE, Declarations, Draft, Event, FENCE_NAME, HostMessage, LiveEvent, PROTOCOL,
        RESULT_LINES, SHORT_ID_DIGITS, SUPERSEDES_ALIASES,
    },
};
use nocturne_protocol::{
    home, limits,
    live_message::RoomType,
    ports::{self, sql},
    record::LessonBody,
    text::is_hidden,
};
use serde_json::json;

use super::world::run;

#[test]
fn the_typescript_types_are_those_of_the_core() {
    let mut declarations = Declarations::default();
    run(async |world| world.open("client").await.node.registry().requests.declare(&mut declarations));
    declarations.declare::<ClientMessage>();
    declarations.declare::<HostMessage>();
    declarations.declare::<Event>();
    declarations.declare::<LiveEvent>();
    declarations.declare::<EmbedRequest>();
    declarations.declare::<http::Response>();

    let constants = [
        ("PROTOCOL", json!(PROTOCOL)),
        ("BODY_BYTES", json!(limits::BODY_BYTES)),
        ("CONTENT_BYTES", json!(limits::CONTENT_BYTES)),
        ("MESSAGE_BYTES", json!(limits::MESSAGE_BYTES)),
        ("CALL_BYTES", json!(limits::CALL_BYTES)),
        ("QUERY_BYTES", json!(limits::QUERY_BYTES)),
        ("RAW_QUERY_BYTES", json!(limits::RAW_QUERY_BYTES)),
        ("RELEVANCE_FLOOR", json!(nocturne_search::RELEVANCE_FLOOR)),
        ("SNAPSHOT_BYTES", json!(limits::SNAPSHOT_BYTES)),
        ("FRAME_BYTES", json!(limits::FRAME_BYTES)),
        ("CLIENT_MESSAGE_BYTES", json!(limits::CLIENT_MESSAGE_BYTES)),
        ("REQUESTS_IN_FLIGHT", json!(limits::REQUESTS_IN_FLIGHT)),
        ("CHUNK_BYTES", json!(limits::CHUNK_BYTES)),
        ("CHUNKS", json!(limits::CHUNKS)),
        ("HISTORY_PAGE", json!(limits::HISTORY_PAGE)),
        ("RESULTS", json!(limits::RESULTS)),
        ("CALL_WAIT_MS", json!(limits::CALL_WAIT_MS)),
        ("QUESTION_WAIT_MS", json!(limits::QUESTION_WAIT_MS)),
        ("QUESTION_HOPS", json!(limits::QUESTION_HOPS)),
        ("CLOCK_SKEW_MS", json!(limits::CLOCK_SKEW.as_millis())),
        (
            "HOME_FILES",
            json!({"database": home::DATABASE, "agentKey": home::AGENT_KEY, "recoveryKey": home::RECOVERY_KEY, "bootstrap": home::BOOTSTRAP, "run": home::RUN, "lock": home::LOCK, "socket": home::SOCKET, "unusedSuffix": home::UNUSED_SUFFIX}),
        ),
        ("RESULT_LINES", json!(BTreeMap::from(RESULT_LINES))),
        ("FENCE_NAME", json!(FENCE_NAME)),
        ("HIDDEN_CHARACTERS", json!(hidden_characters())),
        ("DEFAULT_CONFIDENCE", json!(LessonBody::default_confidence())),
        ("DEFAULT_ENTRY_TYPE", json!(DEFAULT_ENTRY_TYPE)),
        ("SUPERSEDES_ALIASES", json!(SUPERSEDES_ALIASES)),
        ("SHORT_MESSAGE_ID_DIGITS", json!(SHORT_ID_DIGITS)),
        (
            "ROOM_TOPIC_PREFIXES",
            json!({"ephemeral": RoomType::Ephemeral.topic_prefix(), "persistent": RoomType::Persistent.topic_prefix()}),
        ),
        ("MODEL", json!(ports::MODEL)),
        ("MODEL_FOLDER", json!(ports::MODEL_FOLDER)),
        ("MODEL_REVISION", json!(ports::MODEL_REVISION)),
        ("MODEL_TOKENIZER", json!(ports::MODEL_TOKENIZER)),
        ("MODEL_WEIGHTS", json!(ports::MODEL_WEIGHTS)),
        ("MODEL_WEIGHTS_NAMES", json!(ports::MODEL_WEIGHTS_NAMES)),
        ("SQL_LOCK", json!(sql::LOCK)),
        ("SQL_DURABILITY", json!(sql::DURABILITY)),
        ("SQL_SCHEMA", json!(sql::SCHEMA)),
        ("SQL_SCRUB", json!(sql::SCRUB)),
        ("SQL_GET", json!(sql::GET)),
        ("SQL_SCAN", json!(sql::SCAN)),
        ("SQL_PUT", json!(sql::PUT)),
        ("SQL_DELETE", json!(sql::DELETE)),
    ];
    let update = "UPDATE_API=1 cargo test -p nocturne-simulator typescript";
    let mut text = format!("// Generated from crates/core by `{update}`. Do not edit.\n\n");
    text.extend(constants.map(|(name, value)| format!("export const {name} = {value};\n")));
    text.extend(declarations.iter().map(|declaration| format!("\n{declaration}").replace(" \n", "\n")));

    let path = "../../web/src/api.generated.ts";
    if env::var_os("UPDATE_API").is_some() {
        fs::write(path, &text).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap().replace('\r', "") == text,
        "web/src/api.generated.ts is out of date; run `{update}`"
    );
}

#[test]
fn a_draft_takes_each_listed_alias_of_supersedes() {
    for alias in SUPERSEDES_ALIASES {
        let draft: Draft = serde_json::from_value(json!({ "content": "text", alias: "ab12" })).unwrap();
        assert_eq!(draft.supersedes.as_deref(), Some("ab12"), "{alias}");
    }
}

/// Writes the characters for which `is_hidden` holds as a class of a regular expression.
fn hidden_characters() -> String {
    let hidden: Vec<u32> = ('\0'..=char::MAX).filter(|c| is_hidden(*c)).map(u32::from).collect();
    let runs = hidden.chunk_by(|one, next| one + 1 == *next);
    let ranges: String = runs.map(|run| format!("\\u{{{:x}}}-\\u{{{:x}}}", run[0], run[run.len() - 1])).collect();
    format!("[{ranges}]")
}
