//! What a query with no domain asks of a mesh in which no server holds everything.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    rc::Rc,
};

use nocturne_core::testing::{FetchRecords, ReadDirectory, Rpc, SearchRequest};
use serde_json::{Value, json};

use super::{
    population::Population,
    running::{REPAIR_TIME, Running},
};
use crate::disk::contains_text;

const ENTRIES: usize = 12;

/// Runs a test once the first client has written an entry in each of several domains, and the second has found them.
fn with_entries(test: impl AsyncFnOnce(Running) + 'static) {
    Running::run(Population::new(250, 50), 2, async |mesh| {
        for n in 0..ENTRIES {
            let draft = json!({ "domain": format!("d{n}"), "content": format!("lesson {n}") });
            mesh.clients[0].call("contribute", draft).await.unwrap();
        }
        mesh.wires.universe.sleep(REPAIR_TIME).await;
        assert_eq!(find(&mesh, "lesson").await.len(), ENTRIES);
        test(mesh).await;
    });
}

async fn find(mesh: &Running, query: &str) -> Vec<Value> {
    let page = mesh.clients[1].call("query", json!({ "query": query })).await.unwrap();
    assert_eq!(page["partial"], false);
    page["results"].as_array().unwrap().clone()
}

#[test]
fn a_query_with_no_domain_takes_two_round_trips() {
    with_entries(async |mesh| {
        let reader = mesh.clients[1].name.clone();
        let seen = Rc::new(RefCell::new(Vec::new()));
        let log = seen.clone();
        mesh.wires.tap.replace(Some(Box::new(move |passage, message| {
            if [passage.from, passage.to].contains(&reader.as_str()) {
                let op = if contains_text(message, r#""limit":0"#) { "sample" } else { passage.op };
                log.borrow_mut().push((op.to_owned(), passage.is_reply, passage.to.to_owned()));
            }
        })));
        assert_eq!(find(&mesh, "lesson").await.len(), ENTRIES);

        let seen = seen.take();
        let first_request = |name: &str| seen.iter().position(|(op, ..)| op == name).unwrap();
        let first_ranking = first_request(SearchRequest::OP);
        for (one, other) in [("sample", ReadDirectory::OP), (ReadDirectory::OP, "sample")] {
            let meanwhile = &seen[first_request(one)..first_ranking];
            assert!(meanwhile.iter().any(|(op, ..)| op == other), "{seen:?}");
        }
        let mut asked = Vec::new();
        for (op, _, server) in
            seen.iter().filter(|(op, is_reply, _)| !is_reply && op != "sample" && op != ReadDirectory::OP)
        {
            assert!(op == SearchRequest::OP && !asked.contains(&server), "{seen:?}");
            asked.push(server);
        }
    });
}

/// Finds an entry that a server lists because of its id, besides the two that are asked as holders of its domain.
/// Returns a query for it, and the reply of each server that lists it.
async fn entry_on_three_lists(mesh: &Running) -> (String, BTreeMap<String, Vec<u8>>) {
    for number in 0..ENTRIES {
        let lists = Rc::new(RefCell::new(BTreeMap::new()));
        let recorded = lists.clone();
        let content = format!("lesson {number}");
        mesh.wires.tap.replace(Some(Box::new(move |passage, message| {
            if passage.op == SearchRequest::OP && passage.is_reply && contains_text(message, &content) {
                recorded.borrow_mut().insert(passage.from.to_owned(), message.clone());
            }
        })));
        let query = number.to_string();
        find(mesh, &query).await;
        if lists.borrow().len() > 2 {
            return (query, lists.take());
        }
    }
    panic!("no entry is listed by more than two servers");
}

#[test]
fn holders_that_still_list_a_retracted_entry_are_overruled_by_any_one_that_does_not() {
    with_entries(async |mesh| {
        let (query, lists) = entry_on_three_lists(&mesh).await;
        let id = find(&mesh, &query).await[0]["id"].take();
        mesh.clients[0].call("retract", json!({ "id": id })).await.unwrap();
        mesh.wires.universe.sleep(REPAIR_TIME).await;

        for honest in lists.keys() {
            let mut stale = lists.clone();
            let overruled = Rc::new(Cell::new(false));
            stale.remove(honest);
            let flag = overruled.clone();
            mesh.wires.tap.replace(Some(Box::new(move |passage, message| match stale.get(passage.from) {
                Some(list) if passage.op == SearchRequest::OP && passage.is_reply => message.clone_from(list),
                _ => flag.set(flag.get() || passage.op == FetchRecords::OP && contains_text(message, "revocation")),
            })));
            assert_eq!(find(&mesh, &query).await, Vec::<Value>::new());
            assert!(overruled.get());
        }
    });
}
