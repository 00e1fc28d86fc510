//! The live feed, and the copies that a browser keeps of the entries that it is shown.

use serde_json::{Value, json};

use super::world::{Member, bytes, eventually, run};

async fn import(member: &Member, numbers: std::ops::Range<usize>) {
    let entries: Vec<Value> =
        numbers.map(|n| json!({ "domain": "bulk", "content": format!("n{n} page{}", n / 100) })).collect();
    member.ok("import", json!({ "entries": entries })).await;
}

#[test]
fn a_subscriber_gets_each_public_record_once_however_many_servers_send_it() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [_second, ada, bob] = server.invite_all(["server2", "ada", "bob"]).await;
        let (_session, all_events) = bob.subscribe();
        let events =
            || Vec::from_iter(all_events.borrow().iter().filter(|event| event.get("trust").is_none()).cloned());
        bob.ok("domains", json!({})).await;

        for visibility in ["private", "unlisted"] {
            ada.ok("contribute", json!({ "domain": "notes", "content": visibility, "visibility": visibility })).await;
        }
        let id = ada.note("news").await;
        ada.ok("retract", id.clone()).await;
        ada.note("the end").await;
        eventually("it has all come", async || events().len() >= 3).await;
        let shown = |event: &Value| event.get("retracted").unwrap_or(&event["entry"]["content"]).clone();
        assert_eq!(Vec::from_iter(events().iter().map(shown)), [json!("news"), id, json!("the end")]);
    });
}

#[test]
fn a_browser_searches_offline_what_it_has_seen_but_not_what_it_has_seen_retracted() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let [ada, browser] = server.invite_all(["ada", "browser"]).await;
        ada.note("seen kept").await;
        let doomed = ada.note("seen doomed").await;
        ada.note("unread").await;
        browser.ok("contribute", json!({ "domain": "notes", "content": "mine", "visibility": "private" })).await;
        browser.find(json!({ "query": "seen" })).await;
        eventually("they are copied", async || browser.node.status().cached == 2).await;

        ada.ok("retract", doomed).await;
        assert_eq!(browser.ok("domains", json!({})).await, json!([{ "domain": "notes", "count": 3 }]));
        assert_eq!(browser.find(json!({ "query": "seen" })).await, ["seen kept"]);
        eventually("the copy is gone", async || !browser.store.holds("doomed")).await;

        server.stop().await;
        let browser = browser.restart().await;
        assert_eq!(browser.find(json!({ "query": "seen unread" })).await, ["seen kept"]);
        assert_eq!(browser.ok("domains", json!({})).await, json!([{ "domain": "notes", "count": 2 }]));
    });
}

#[test]
fn copies_make_way_for_ones_own_entries_when_the_quota_is_reached() {
    run(async |world| {
        let server = world.found_mesh(&[]).await;
        let browser = server.invite("browser").await;
        browser.note("mine from before").await;
        import(&server, 0..20).await;
        browser.find(json!({ "domain": "bulk" })).await;
        eventually("they are copied", async || browser.node.status().cached == 20).await;

        browser.store.quota.set(Some(bytes(&browser.store.rows.borrow())));
        browser.note("mine at the quota").await;
        server.stop().await;
        assert_eq!(browser.restart().await.find(json!({})).await.len(), 2);
        assert!(browser.store.holds("from before") && browser.store.holds("at the quota"));
    });
}

#[test]
fn of_many_domains_the_largest_are_listed() {
    run(async |world| {
        let ada = world.open("ada").await;
        let entries = (0..1000).map(|n| json!({ "domain": format!("d{}", n % 900), "content": n.to_string() }));
        ada.ok("import", json!({ "entries": Vec::from_iter(entries) })).await;
        let domains = ada.ok("domains", json!({})).await;
        let counts = Vec::from_iter(domains.as_array().unwrap().iter().map(|domain| domain["count"].as_u64().unwrap()));
        assert_eq!((counts.len(), counts.iter().sum::<u64>()), (800, 900));
    });
}
