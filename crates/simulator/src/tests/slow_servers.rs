//! What a client does when a server is busy or far away.

use std::{cell::Cell, rc::Rc, time::Duration};

use nocturne_core::testing::{Rpc, SearchRequest};
use nocturne_protocol::{Code, ports::Timestamp};
use serde_json::{Value, json};

use crate::{machine::Machine, network::SimulatedNetwork, universe::Universe};

/// Turns the next `times` replies to an operation into refusals. Returns a count of all replies to it.
fn refuse(wires: &SimulatedNetwork, op: &'static str, times: usize) -> Rc<Cell<usize>> {
    let replies = Rc::new(Cell::new(0));
    let refusal = json!({ "wire": nocturne_core::testing::WIRE_VERSION, "error": Code::RateLimited.error("busy") });
    let count = replies.clone();
    wires.tap.replace(Some(Box::new(move |passage, message| {
        if passage.is_reply && passage.op == op && count.replace(count.get() + 1) < times {
            *message = refusal.to_string().into_bytes();
        }
    })));
    replies
}

fn with_a_server_and_a_newcomer(test: impl AsyncFnOnce(&Rc<Machine>, &Rc<Machine>, Value) + 'static) {
    let outcome = Universe::run(1, false, async move |universe| {
        let wires = SimulatedNetwork::new(universe);
        let [server, ada] = ["server", "ada"].map(|name| Machine::new(&wires, name.into()));
        futures::join!(server.start(), ada.start());
        server.call("init", json!({})).await.unwrap();
        let ticket = server.call("invite", json!({})).await.unwrap()["ticket"].take();
        test(&server, &ada, json!({ "ticket": ticket })).await;
        server.crash();
        ada.crash();
    });
    assert_eq!(outcome.violations, [""; 0]);
}

#[test]
fn a_newcomer_tries_five_times_and_its_invitation_outlasts_them() {
    with_a_server_and_a_newcomer(async |server, ada, ticket| {
        let replies = refuse(&server.wires, "redeem", 8);
        assert_eq!(ada.call("join", ticket.clone()).await.unwrap_err().code, Code::RateLimited);
        assert_eq!(replies.get(), 5);
        assert_eq!(ada.call("join", ticket).await.unwrap()["member"], true);
    });
}

#[test]
fn a_follower_that_was_rate_limited_comes_back_with_no_further_news() {
    with_a_server_and_a_newcomer(async |server, ada, ticket| {
        ada.call("join", ticket).await.unwrap();
        ada.call("follow", json!({ "domain": "go" })).await.unwrap();
        server.universe.sleep(Duration::from_secs(10)).await;
        let replies = refuse(&server.wires, "compare", 3);
        server.call("contribute", json!({ "domain": "go", "content": "Close what you open." })).await.unwrap();
        server.universe.sleep(Duration::from_secs(30)).await;
        assert!(replies.get() > 3 && ada.holds("Close what you open."));
    });
}

#[test]
fn the_time_that_catching_up_takes_is_not_mistaken_for_a_slow_clock() {
    with_a_server_and_a_newcomer(async |server, ada, ticket| {
        const LONGEST_DELAY_MS: u64 = 500;
        ada.call("join", ticket).await.unwrap();
        server.wires.delay.set(LONGEST_DELAY_MS);
        for _ in 0..5 {
            ada.crash();
            server.call("invite", json!({})).await.unwrap();
            ada.start().await;
            server.universe.sleep(Duration::from_secs(30)).await;
            let now = server.universe.now();
            let joined = ada.call("joinRoom", json!({ "roomId": "r" })).await.unwrap();
            let lag = serde_json::from_value::<Timestamp>(joined["since"].clone()).unwrap().until(now);
            assert!(lag <= Duration::from_millis(LONGEST_DELAY_MS), "{lag:?}");
        }
    });
}

#[test]
fn a_query_has_one_deadline_however_slow_the_servers_are() {
    with_a_server_and_a_newcomer(async |server, ada, ticket| {
        ada.call("join", ticket).await.unwrap();
        let second = Machine::new(&server.wires, "server2".into());
        second.start().await;
        let ticket = server.call("invite", json!({})).await.unwrap()["ticket"].take();
        second.call("join", json!({ "ticket": ticket })).await.unwrap();
        server.call("contribute", json!({ "domain": "go", "content": "Close what you open." })).await.unwrap();
        server.universe.sleep(Duration::from_secs(60)).await;

        // With statistics that differ, one of the two has to be asked a second time.
        server.wires.tap.replace(Some(Box::new(|passage, message| {
            if passage.is_reply && passage.op == SearchRequest::OP && passage.from == "server2" {
                let mut reply: Value = serde_json::from_slice(message).unwrap();
                reply["ok"]["corpus"]["documents"] = json!(2);
                *message = reply.to_string().into_bytes();
            }
        })));
        server.wires.delay.set(3000);
        let mut found = 0;
        for _ in 0..30 {
            let began = server.universe.now();
            let page = ada.call("query", json!({ "query": "close" })).await.unwrap();
            let wait = began.until(server.universe.now());
            assert!(wait <= Duration::from_millis(5100), "a query took {wait:?}");
            let results = page["results"].as_array().unwrap().len();
            assert!(results == 1 || page["partial"] == true, "{page}");
            found += results;
            server.universe.sleep(Duration::from_secs(10)).await;
        }
        assert!(found > 15, "only {found} queries found it");
        second.crash();
    });
}
