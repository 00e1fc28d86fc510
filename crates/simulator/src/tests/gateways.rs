//! What a server sends to a federated MESH node, which a mock on the web port plays.

use std::{
    cell::{Cell, RefCell},
    net::IpAddr,
    rc::Rc,
};

use async_trait::async_trait;
use futures::future::pending;
use nocturne_core::server::http;
use nocturne_protocol::{Code, Result, ports::Web, record::SecretKey};
use serde_json::{Value, json};

use super::world::{Member, World, eventually, run};

#[derive(Default)]
struct MockPartner {
    /// The content of each lesson that it has accepted.
    lessons: RefCell<Vec<String>>,
    retractions: Cell<usize>,
    searches: RefCell<Vec<Value>>,
    /// It answers with status 500 to every lesson that has this text.
    fails_on: Cell<Option<&'static str>>,
    failures: Cell<usize>,
    /// Once it has this many lessons, it answers no further announcement.
    hangs_at: Cell<Option<usize>>,
    is_hanging: Cell<bool>,
}

impl MockPartner {
    fn has(&self, content: &str) -> bool {
        self.lessons.borrow().iter().any(|lesson| lesson == content)
    }

    async fn on_announce(&self, envelope: &Value) -> u16 {
        if envelope["type"] == "revocation" {
            self.retractions.update(|count| count + 1);
            return 200;
        }
        if self.hangs_at.get() == Some(self.lessons.borrow().len()) {
            self.is_hanging.set(true);
            pending::<()>().await;
        }
        let content = envelope["payload"]["signedLesson"]["lesson"]["content"].as_str().unwrap();
        if self.fails_on.get().is_some_and(|text| content.contains(text)) {
            self.failures.update(|count| count + 1);
            return 500;
        }
        self.lessons.borrow_mut().push(content.into());
        200
    }
}

#[async_trait(?Send)]
impl Web for MockPartner {
    async fn addresses(&self, _: &str) -> Result<Vec<IpAddr>> {
        Ok(Vec::new())
    }

    async fn get(&self, _: &str, _: IpAddr, _: usize) -> Result<String> {
        Err(Code::Unreachable.error("the partner publishes no keys"))
    }

    async fn exchange(&self, url: &str, json: Option<String>, _: usize) -> Result<(u16, String)> {
        let envelope: Value = serde_json::from_str(&json.unwrap()).unwrap();
        let mut status = 200;
        if url.ends_with("/announce") {
            status = self.on_announce(&envelope).await;
        } else if url.ends_with("/search") {
            self.searches.borrow_mut().push(envelope["payload"].clone());
        }
        Ok((status, json!({ "lessons": [], "results": [] }).to_string()))
    }
}

/// Founds a mesh whose server's HTTP requests all go to the partner.
async fn server_with(world: &Rc<World>, partner: &Rc<MockPartner>) -> Member {
    world.found_mesh(&[]).await.restart_with_web(partner.clone()).await
}

async fn federate(server: &Member) {
    let node = SecretKey::from_seed([7; 32]).public().node_id();
    server.ok("federate", json!({ "node": node, "url": "https://partner.example" })).await;
}

#[test]
fn lessons_that_a_partner_always_refuses_hold_up_no_other_lesson_and_no_retraction() {
    run(async |world| {
        let partner = Rc::new(MockPartner { fails_on: Cell::new(Some("unwelcome")), ..MockPartner::default() });
        let server = server_with(&world, &partner).await;
        federate(&server).await;
        let first = server.note("The first lesson").await;
        eventually("the first has arrived", async || partner.has("The first lesson")).await;
        for number in 0..4 {
            server.note(&format!("An unwelcome lesson, number {number}")).await;
        }
        server.note("A later lesson").await;
        server.ok("retract", first).await;
        eventually("the retraction has arrived", async || partner.retractions.get() == 1).await;
        eventually("the later lesson has arrived", async || partner.has("A later lesson")).await;
        assert!(server.ok("federation", json!({})).await[0]["problem"].as_str().unwrap().contains("500"));

        partner.fails_on.set(None);
        let _server = server.restart_with_web(partner.clone()).await;
        eventually("the refused ones have arrived too", async || partner.lessons.borrow().len() == 6).await;
    });
}

#[test]
fn an_outage_loses_no_lesson_and_sends_none_that_was_retracted_meanwhile() {
    run(async |world| {
        let partner = Rc::new(MockPartner { fails_on: Cell::new(Some("")), ..MockPartner::default() });
        let server = server_with(&world, &partner).await;
        federate(&server).await;
        let retracted = server.note("A retracted lesson").await;
        for number in 0..9 {
            server.note(&format!("Lesson number {number}")).await;
        }
        eventually("it has tried a few times", async || partner.failures.get() >= 4).await;
        server.ok("retract", retracted).await;
        partner.fails_on.set(None);
        let has_all = || (0..9).all(|number| partner.has(&format!("Lesson number {number}")));
        eventually("all have arrived", async || has_all() && partner.retractions.get() == 1).await;
        assert_eq!(partner.lessons.borrow().len(), 9);
    });
}

#[test]
fn a_server_that_closes_while_it_announces_goes_on_from_where_it_was() {
    run(async |world| {
        let partner = Rc::new(MockPartner { hangs_at: Cell::new(Some(5)), ..MockPartner::default() });
        let server = server_with(&world, &partner).await;
        for number in 0..8 {
            server.note(&format!("Lesson number {number}")).await;
        }
        federate(&server).await;
        eventually("it is partway through", async || partner.is_hanging.get()).await;
        server.stop().await;

        partner.hangs_at.set(None);
        let _server = server.restart_with_web(partner.clone()).await;
        let has_all = || (0..8).all(|number| partner.has(&format!("Lesson number {number}")));
        eventually("all have arrived", async || has_all()).await;
        assert_eq!(partner.lessons.borrow().len(), 8, "none was sent twice");
    });
}

#[test]
fn a_search_from_outside_is_passed_on_without_its_credential() {
    run(async |world| {
        let partner = Rc::new(MockPartner::default());
        let server = world.found_mesh(&["access=open"]).await.restart_with_web(partner.clone()).await;
        federate(&server).await;
        let body = json!({ "query": "timeout at postgres://app:hunter2@db", "requestId": "1" }).to_string();
        let request =
            http::Request { method: "POST", path: "/mesh/v1/search", body: body.as_bytes(), ..Default::default() };
        assert_eq!(http::respond(&request, |_| false, Some(server.node.server())).await.status, 200);
        let passed_on = partner.searches.borrow()[0]["query"].to_string();
        assert!(passed_on.contains("timeout") && !passed_on.contains("hunter2"), "{passed_on}");
    });
}
