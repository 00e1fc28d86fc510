//! Meshes of more than 20 servers, where none holds everything.

use std::{collections::BTreeSet, env, time::Duration};

use libp2p::kad::KBucketKey;
use nocturne_core::testing::Table;
use nocturne_protocol::record::{EntryId, Hash};
use serde_json::{Value, json};

use super::world::{Member, eventually, run, sleep};

const DOMAINS: usize = 12;

struct Written {
    id: EntryId,
    /// Only a public entry is held under its domain.
    domain: Option<String>,
}

async fn write(author: &Member, count: usize, visibility: &str) -> Vec<Written> {
    let mut written = Vec::new();
    for n in 0..count {
        let domain = format!("d{}", n % DOMAINS);
        let content = format!("lesson {visibility}{n} {}", "pad ".repeat(n));
        let mut result =
            author.ok("contribute", json!({ "domain": domain, "content": content, "visibility": visibility })).await;
        let id = serde_json::from_value(result["id"].take()).unwrap();
        written.push(Written { id, domain: if visibility == "public" { Some(domain) } else { None } });
    }
    written
}

fn has(server: &Member, id: EntryId) -> bool {
    server.store.rows.borrow().contains_key(&[&[Table::Record as u8], id.0.as_slice()].concat())
}

/// Returns the indexes of the 20 servers that libp2p takes for the closest to each of the entry's keys.
fn holders(servers: &[Member], entry: &Written) -> BTreeSet<usize> {
    let domain = entry.domain.iter().map(|domain| Hash::of(&[b"domain_index:", domain.as_bytes()]).0);
    let places: Vec<_> = servers.iter().map(|server| KBucketKey::from(server.key().public().peer_id())).collect();
    let closest = |key: [u8; 32]| {
        let mut numbers = Vec::from_iter(0..servers.len());
        numbers.sort_by_key(|n| KBucketKey::new(key.to_vec()).distance(&places[*n]));
        numbers.into_iter().take(20)
    };
    domain.chain([entry.id.0]).flat_map(closest).collect()
}

async fn each_is_on_its_holders_alone(servers: &[Member], entries: &[Written]) {
    let wanted: Vec<_> = entries.iter().map(|entry| holders(servers, entry)).collect();
    let having = |entry: &Written| BTreeSet::from_iter((0..servers.len()).filter(|n| has(&servers[*n], entry.id)));
    eventually("each entry is on its holders and no others", async || {
        entries.iter().map(having).eq(wanted.iter().cloned())
    })
    .await;
}

async fn tickets(operator: &Member, count: usize) -> impl Iterator<Item = (String, Value)> + use<> {
    let mut tickets = Vec::new();
    for n in 0..count {
        tickets.push((format!("server{n}"), operator.ok("provision", json!({})).await));
    }
    tickets.into_iter()
}

/// Returns the contents on all pages, each of which must be complete.
async fn find_all(member: &Member, mut query: Value) -> Vec<String> {
    let mut found = Vec::new();
    loop {
        let mut page = member.ok("query", query.clone()).await;
        assert_eq!(page["partial"], false);
        found.extend(
            page["results"].as_array().unwrap().iter().map(|entry| entry["content"].as_str().unwrap().to_owned()),
        );
        query["cursor"] = page["cursor"].take();
        if query["cursor"].is_null() {
            return found;
        }
    }
}

/// Set `SERVERS=100` to run this with more servers, which takes minutes.
#[test]
fn among_many_servers_entries_stay_on_their_holders_while_half_are_replaced() {
    let count = env::var("SERVERS").map_or(48, |count| count.parse().unwrap());
    let wave = count / 4;
    run(async |world| {
        let founder = world.found_mesh(&["max_agents=1000"]).await;
        let ada = founder.invite("ada").await;
        let bob = founder.invite("browser").await;
        bob.stop().await;
        let mut tickets = tickets(&founder, count - 1 + 2 * wave).await;
        let mut servers = vec![founder];
        for (name, ticket) in tickets.by_ref().take(count - 1) {
            servers.push(world.provisioned(&name, &ticket, &servers[0]).await);
        }
        let mut entries = write(&ada, 60, "public").await;
        entries.extend(write(&ada, 60, "unlisted").await);
        ada.stop().await;
        each_is_on_its_holders_alone(&servers, &entries).await;

        for _ in 0..2 {
            for leaving in servers.drain(..wave) {
                leaving.stop().await;
            }
            for (name, ticket) in tickets.by_ref().take(wave) {
                servers.push(world.provisioned(&name, &ticket, &servers[0]).await);
            }
            each_is_on_its_holders_alone(&servers, &entries).await;
        }

        // The one server that it knew is gone.
        let bob = bob.restart().await;
        bob.ok("configure", json!({ "bootstrap": servers[0].node.status().addresses })).await;
        eventually("it has found the holders", async || bob.ok("query", json!({})).await["partial"] == false).await;
        assert_eq!(find_all(&bob, json!({ "domain": "d3" })).await.len(), 5);
        let ranked = find_all(&bob, json!({ "query": "lesson", "limit": 25 })).await;
        assert!(ranked.len() == 60 && ranked.is_sorted_by_key(String::len), "{ranked:?}");
        assert_eq!(bob.ok("domains", json!({})).await.as_array().unwrap().len(), DOMAINS);
        assert!(bob.ok("get", json!({ "id": entries[99].id })).await["content"].is_string());
        assert_eq!(bob.ok("network", json!({})).await["servers"], count + 2 * wave);
    });
}

#[test]
fn an_operator_with_most_of_the_servers_cannot_keep_an_entry_to_itself() {
    run(async |world| {
        let founder = world.found_mesh(&["max_agents=40"]).await;
        let other = founder.invite("server-of-another").await;
        let ada = founder.invite("ada").await;
        let bob = founder.invite("bob").await;
        let mut fleet = Vec::new();
        for (name, ticket) in tickets(&founder, 30).await {
            fleet.push(world.provisioned(&name, &ticket, &founder).await);
        }
        let entries = write(&ada, 24, "public").await;
        eventually("the other operator has each", async || entries.iter().all(|entry| has(&other, entry.id))).await;
        ada.ok("contribute", json!({ "domain": "brand-new", "content": "at once" })).await;
        assert_eq!(bob.find(json!({ "query": "once" })).await, ["at once"]);

        ada.stop().await;
        for server in fleet.iter().chain([&founder]) {
            server.stop().await;
        }
        eventually("it is all there", async || bob.find(json!({ "limit": 100 })).await.len() == 25).await;
        other.stop().await;
        assert_eq!(bob.ok("query", json!({})).await["partial"], true);
    });
}

#[test]
fn a_server_that_stands_in_for_absent_holders_calls_its_answer_partial_and_keeps_what_it_follows() {
    run(async |world| {
        let founder = world.found_mesh(&["max_agents=40"]).await;
        let ada = founder.invite("ada").await;
        let mut servers = vec![founder];
        for (name, ticket) in tickets(&servers[0], 27).await {
            servers.push(world.provisioned(&name, &ticket, &servers[0]).await);
        }
        let entries = write(&ada, 12, "public").await;
        each_is_on_its_holders_alone(&servers, &entries).await;
        let lacking = |server: &Member| entries.iter().find(|entry| !has(server, entry.id));
        let mut outsiders = servers.iter().filter_map(|server| Some((server, lacking(server)?)));
        let (follower, followed) = outsiders.next().unwrap();
        let (last, lost) = outsiders.next().unwrap();

        follower.ok("follow", json!({ "domain": followed.domain })).await;
        sleep(Duration::from_secs(4)).await;
        assert!(has(follower, followed.id));

        ada.stop().await;
        futures::future::join_all(servers.iter().filter(|server| !std::ptr::eq(*server, last)).map(Member::stop)).await;
        let ada = ada.restart().await;
        ada.ok("configure", json!({ "bootstrap": last.node.status().addresses })).await;
        eventually("it is linked", async || ada.ok("status", json!({})).await["peers"] == 1).await;
        assert_eq!(ada.ok("query", json!({ "domain": lost.domain })).await["partial"], true);
    });
}
