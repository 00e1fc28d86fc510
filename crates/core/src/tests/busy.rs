//! What a client does when a server has too many requests waiting.

use std::{cell::Cell, rc::Rc, time::Duration};

use serde_json::{Value, json};

use crate::{
    Code,
    simulator::{machine::Machine, network::Wires, universe::Universe},
};

/// Turns the next replies to such requests into refusals, and counts all replies to them.
fn refuse(wires: &Wires, op: &'static str, times: usize) -> Rc<Cell<usize>> {
    let (replies, refusal) = (Rc::new(Cell::new(0)), json!({ "error": Code::RateLimited.error("busy") }));
    let count = replies.clone();
    wires.tap.replace(Some(Box::new(move |passage, message| {
        if passage.is_reply && passage.op == op && count.replace(count.get() + 1) < times {
            *message = refusal.to_string().into_bytes();
        }
    })));
    replies
}

fn with_a_server_and_a_newcomer(test: impl AsyncFnOnce(&Machine, &Machine, Value) + 'static) {
    let outcome = Universe::run(1, false, async move |universe| {
        let wires = Wires::new(universe);
        let [server, ada] = ["server", "ada"].map(|name| Machine::new(&wires, name.into()));
        futures::join!(server.start(), ada.start());
        server.call("init", json!({})).await.unwrap();
        let ticket = server.call("invite", json!({})).await.unwrap()["ticket"].take();
        test(&server, &ada, json!({ "ticket": ticket })).await;
        [server, ada].iter().for_each(|machine| machine.crash());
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
fn a_follower_that_was_put_off_comes_back_with_no_further_news() {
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
