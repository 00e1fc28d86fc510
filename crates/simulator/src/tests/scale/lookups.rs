//! Kademlia lookups on real libp2p, with the network port alone and no node behind it.
//!
//! Each server is offered those that it would link to. Each lookup is the first of a new client that knows 20 servers.

use std::rc::Rc;

use nocturne_core::testing::{HOLDERS, PlacementKey, SERVER_LINKS};
use nocturne_protocol::{
    ports::{Contact, PeerId},
    record::{Hash, SecretKey},
};

use super::{referrals::Referrals, sizes};
use crate::tests::world::{World, run};

const LOOKUPS: usize = 50;

#[test]
#[ignore = "a measurement"]
fn hops_of_a_lookup() {
    println!(
        "\n| Servers | In a table | Hops to the nearest | Longest chain | Requests | Found the nearest | Of the nearest 20 |"
    );
    for size in sizes("SERVERS", "30,100,300") {
        let referrals = Referrals::default();
        tracing::subscriber::with_default(referrals.clone(), || {
            run(async |world| measure(&world, size.parse().unwrap(), &referrals).await);
        });
    }
}

fn key(name: &str) -> SecretKey {
    SecretKey::from_seed(Hash::of(&[name.as_bytes()]).0)
}

async fn measure(world: &Rc<World>, size: usize, Referrals(log): &Referrals) {
    let names = Vec::from_iter((0..size).map(|number| format!("server{number}")));
    let ids = Vec::from_iter(names.iter().map(|name| key(name).public().peer_id()));
    let contact = |number: usize| Contact::of(ids[number], &[names[number].parse().unwrap()]);
    let nearest =
        |to: PeerId, most: usize| Vec::from_iter(PlacementKey::peer(&to).nearest(ids.clone()).into_iter().take(most));
    let servers = Vec::from_iter(names.iter().map(|name| world.bare_network(name, &key(name), &ids)));
    let mut routes = Vec::new();
    for (number, server) in servers.iter().enumerate() {
        let linked = nearest(ids[number], SERVER_LINKS + 1);
        for other in (1..size).map(|step| (number + step) % size).filter(|other| linked.contains(&ids[*other])) {
            server.add_server(contact(other)).await;
        }
    }
    for server in &servers {
        routes.push(server.stats().await.routes);
    }

    let [mut hops, mut chains, mut requests, mut shares] = [const { Vec::new() }; 4];
    for number in 1..=LOOKUPS {
        let [own, target] = ["client", "target"].map(|role| key(&format!("{role}{number}")));
        let client = world.bare_network("client", &own, &ids);
        let target = target.public().peer_id();
        let mut known = Vec::from_iter(0..size);
        known.sort_by_key(|server| Hash::of(&[&number.to_be_bytes(), &server.to_be_bytes()]));
        known.truncate(HOLDERS);
        for server in &known {
            client.add_server(contact(*server)).await;
        }
        log.lock().unwrap().begin(known.iter().map(|server| ids[*server]));
        let found = Vec::from_iter(
            client.closest_servers(target.to_bytes()).await.into_iter().filter_map(|contact| contact.peer),
        );
        let wanted = nearest(target, HOLDERS);
        let log = log.lock().unwrap();
        hops.extend(log.hops_to(&wanted[0]).filter(|_| found.contains(&wanted[0])));
        chains.push(log.longest_chain());
        requests.push(log.requests());
        shares.push(wanted.iter().filter(|server| found.contains(server)).count());
    }
    let found = hops.len();
    let [routes, hops, chains, requests, shares] =
        [routes, hops, chains, requests, shares].map(|counts| spread(&counts));
    println!("| {size} | {routes} | {hops} | {chains} | {requests} | {found} of {LOOKUPS} | {shares} |");
    assert!(found > LOOKUPS / 2, "most lookups missed the nearest server");
}

/// Formats the mean and the range.
fn spread(counts: &[usize]) -> String {
    let least = counts.iter().min().unwrap();
    let most = counts.iter().max().unwrap();
    format!("{:.1} ({least}–{most})", counts.iter().sum::<usize>() as f64 / counts.len() as f64)
}
