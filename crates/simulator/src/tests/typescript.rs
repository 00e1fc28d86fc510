//! Keeps `web/src/api.generated.ts` equal to the Rust types.

use std::{
    any::TypeId,
    collections::{BTreeMap, HashSet},
    env, fs,
};

use nocturne_protocol::{
    limits,
    ports::{MODEL, MODEL_FOLDER, sql},
};
use serde_json::json;
use ts_rs::{Config, TS, TypeVisitor};

use nocturne_core::testing::{ClientMessage, HostMessage, PROTOCOL, Request};

struct Declarations {
    config: Config,
    seen: HashSet<TypeId>,
    by_name: BTreeMap<String, String>,
}

impl TypeVisitor for Declarations {
    fn visit<T: TS + 'static + ?Sized>(&mut self) {
        if T::output_path().is_some() && self.seen.insert(TypeId::of::<T>()) {
            let declaration = format!("{}export {}\n", T::docs().unwrap_or_default(), T::decl(&self.config));
            self.by_name.insert(T::ident(&self.config), declaration);
            T::visit_dependencies(self);
        }
    }
}

#[test]
fn the_typescript_types_are_those_of_the_core() {
    let config = Config::new().with_large_int("number");
    let mut declarations = Declarations { config, seen: HashSet::new(), by_name: BTreeMap::new() };
    declarations.visit::<Request>();
    declarations.visit::<ClientMessage>();
    declarations.visit::<HostMessage>();
    declarations.visit::<nocturne_core::http::Response>();

    let constants = [
        ("PROTOCOL", json!(PROTOCOL)),
        ("BODY_BYTES", json!(limits::BODY_BYTES)),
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
        ("MODEL", json!(MODEL)),
        ("MODEL_FOLDER", json!(MODEL_FOLDER)),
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
    text.extend(declarations.by_name.values().map(|declaration| format!("\n{declaration}").replace(" \n", "\n")));

    let path = "../../web/src/api.generated.ts";
    if env::var_os("UPDATE_API").is_some() {
        fs::write(path, &text).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap().replace('\r', "") == text,
        "web/src/api.generated.ts is out of date; run `{update}`"
    );
}
