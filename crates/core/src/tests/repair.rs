use std::{env, ops::Range, rc::Rc, time::Duration};

use futures::future::select;
use futures_timer::Delay;

use serde_json::{Value, json};

use super::world::{Member, World, eventually, run};
use crate::replica::{Table, Version};

async fn import(member: &Member, numbers: Range<usize>, visibility: &str) {
    let entry = |n| json!({ "domain": format!("d{}", n % 2), "content": format!("<{n}>"), "visibility": visibility });
    for batch in Vec::from_iter(numbers).chunks(1000) {
        member.ok("import", json!({ "entries": Vec::from_iter(batch.iter().map(entry)) })).await;
    }
    member.ok("flush", json!({})).await;
}

fn entries(member: &Member) -> Vec<Vec<u8>> {
    let rows = member.store.rows.borrow();
    rows.iter().filter(|(key, _)| key[0] == Table::Entry as u8).map(|(_, value)| value.clone()).collect()
}

#[test]
fn a_new_server_gets_what_is_shared_and_nothing_that_is_private() {
    run(async |world| {
        let first = world.found(&[]).await;
        import(&first, 0..600, "public").await;
        import(&first, 600..610, "unlisted").await;
        import(&first, 610..620, "private").await;

        let second = first.invite("server2").await;
        eventually("it has caught up", async || entries(&second).len() == 610).await;
        assert!(second.store.holds("<609>") && !second.store.holds("<610>"));
    });
}

#[test]
fn two_halves_that_took_writes_and_retractions_apart_heal_to_one_set() {
    run(async |world| {
        let west = world.found(&[]).await;
        let (east, ada, bob) = (west.invite("server2").await, west.invite("ada").await, west.invite("bob").await);
        let (adas, bobs) = (ada.note("by ada, before").await, bob.note("by bob, before").await);

        east.stop().await;
        ada.ok("retract", adas).await;
        ada.note("only in the west").await;
        west.stop().await;
        ada.stop().await;
        let (east, bob) = (east.restart().await, bob.restart().await);
        bob.ok("retract", bobs).await;
        bob.note("only in the east").await;
        bob.stop().await;
        assert!(east.store.holds("by ada") && west.store.holds("by bob"));

        let west = west.restart().await;
        eventually("they agree", async || entries(&west) == entries(&east)).await;
        assert_eq!(west.find(json!({})).await, ["only in the east", "only in the west"]);
    });
}

#[test]
fn a_write_that_reached_one_server_reaches_the_others_without_its_author() {
    run(async |world| {
        let first = world.found(&[]).await;
        let (second, ada) = (first.invite("server2").await, first.invite("ada").await);
        first.note("earlier").await;
        second.store.full.set(true);
        assert_eq!(ada.ok("contribute", json!({ "domain": "d", "content": "missed" })).await["replicas"], 1);
        ada.stop().await;
        second.store.full.set(false);
        eventually("it has spread", async || second.store.holds("missed")).await;
    });
}

#[test]
fn a_member_that_is_no_server_cannot_pull_what_is_unlisted() {
    run(async |world| {
        let server = world.found(&[]).await;
        import(&server, 0..1, "unlisted").await;
        let wire = world.wire(&server.invite("ada").await.key()).await;
        let hash = Version::from_stored(entries(&server)[0].split_last_chunk::<4>().unwrap().0).unwrap().signed.hash();
        let pull = async |scope: Value| wire.call("pull", json!({ "scope": scope, "hashes": [hash] })).await;

        assert_eq!(pull(json!("holdings")).await["error"]["code"], "UNTRUSTED_NODE");
        assert_eq!(pull(json!({ "public": null })).await, json!({ "ok": [null] }));
        for message in ["", "!", "YQ==", "Yf////////////8="] {
            let reply = wire.call("compare", json!({ "scope": { "public": null }, "message": message })).await;
            assert!(reply["ok"].is_string() || reply["error"]["code"] == "INVALID_REQUEST", "{reply}");
        }
    });
}

#[test]
fn a_follower_keeps_its_domain_in_step_and_searches_it_offline() {
    run(async |world| {
        let server = world.found(&[]).await;
        let (ada, bob) = (server.invite("ada").await, server.invite("bob").await);
        let write = async |domain: &str| json!({ "id": ada.ok("contribute", json!({ "domain": domain, "content": domain })).await["id"] });
        let (doomed, ..) = (write("go").await, write("go/maps").await, write("golang").await);
        import(&ada, 0..1, "unlisted").await;
        assert_eq!(bob.ok("follow", json!({ "domain": "go" })).await, json!({ "synced": true }));

        bob.stop().await;
        ada.ok("retract", doomed).await;
        let bob = bob.restart().await;
        bob.ok("status", json!({})).await;
        write("go/later").await;
        eventually("it is in step", async || bob.store.holds("go/later")).await;

        server.stop().await;
        assert_eq!(bob.find(json!({})).await, ["go/later", "go/maps"]);
        assert_eq!(bob.ok("follow", json!({})).await, json!({ "synced": false }));
        let _server = server.restart().await;
        eventually("it has everything public", async || bob.store.holds("golang")).await;
        assert!(!bob.store.holds("<0>"));
    });
}

/// Starts a provisioned server, which is told of one other.
async fn start(world: &Rc<World>, number: usize, ticket: &Value, known: &Member) -> Member {
    let blank = world.open(&format!("server{number}")).await;
    select(Box::pin(blank.call("join", ticket.clone())), Box::pin(blank.node.replaced())).await;
    let server = blank.restart().await;
    server.ok("configure", json!({ "bootstrap": known.node.status().addresses })).await;
    server.ok("status", json!({})).await;
    server
}

/// A public entry has two keys, whose holders may overlap.
async fn each_has_its_copies(servers: &[Member]) {
    let copies = |n| servers.iter().filter(|server| server.store.holds(&format!("<{n}>"))).count();
    let is_right = |n| (20..=if n < 20 { 20 } else { 40 }).contains(&copies(n));

    eventually("each entry is on its holders and no others", async || {
        // Looking through every store would otherwise take all the time.
        Delay::new(Duration::from_millis(200)).await;
        (0..24).all(is_right)
    })
    .await;
}

/// They all share one thread, so more than this take minutes. `SERVERS` sets another number.
#[test]
fn among_many_servers_entries_stay_on_their_holders_while_half_are_replaced() {
    let count = env::var("SERVERS").map_or(36, |count| count.parse::<usize>().unwrap());
    let wave = count.div_ceil(6);
    run(async |world| {
        let founder = world.found(&["max_agents=1000"]).await;
        let (ada, bob) = (founder.invite("ada").await, founder.invite("bob").await);
        let mut tickets = Vec::new();
        for _ in 1..count + 3 * wave {
            tickets.push(founder.ok("provision", json!({})).await);
        }
        let (mut servers, mut tickets) = (vec![founder], (1..).zip(&tickets));
        for (number, ticket) in tickets.by_ref().take(count - 1) {
            servers.push(start(&world, number, ticket, &servers[0]).await);
        }
        import(&ada, 0..20, "unlisted").await;
        import(&ada, 20..24, "public").await;
        ada.stop().await;
        each_has_its_copies(&servers).await;

        for _ in 0..3 {
            for leaving in servers.drain(..wave) {
                leaving.stop().await;
            }
            for (number, ticket) in tickets.by_ref().take(wave) {
                servers.push(start(&world, number, ticket, &servers[0]).await);
            }
            each_has_its_copies(&servers).await;
        }

        bob.ok("configure", json!({ "bootstrap": servers[0].node.status().addresses })).await;
        assert_eq!(bob.find(json!({ "domain": "d0" })).await.len(), 2);
        let page = bob.ok("query", json!({})).await;
        assert!(page["results"].as_array().unwrap().len() == 4 || page["partial"] == true);
    });
}
