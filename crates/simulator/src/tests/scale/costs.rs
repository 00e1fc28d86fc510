//! What each operation costs the whole mesh, in the simulator: requests, their bytes with those of the replies, and
//! storage.
//!
//! Routing is only modelled, so lookups, gossip, pings and the setting up of connections are not counted. Every node is
//! in the ledger, and all the servers run. Of the clients, only as many run as fit in memory.

use std::{cell::RefCell, collections::BTreeMap, rc::Rc, time::Duration};

use serde_json::{Value, json};

use super::{
    population::Population,
    running::{REPAIR_TIME, Running},
    sizes,
};
use crate::{disk::Rows, machine::Machine, network::SimulatedNetwork};

/// How often each operation but joining is made. Each time another client makes it, in another domain.
const TIMES: usize = 20;
const JOINS: usize = 2;
/// This is long enough for all that an operation sets off at once. Repair comes later.
const IMMEDIATE_EFFECTS: Duration = Duration::from_secs(1);
/// Every background task runs at least once in this time.
const IDLE_MINUTES: usize = 60;

#[test]
#[ignore = "a measurement"]
fn costs_of_each_operation() {
    for size in sizes("MESHES", "100/3/97,1000/20/980,10000/200/50") {
        let numbers = Vec::from_iter(size.split('/').map(|number| number.parse::<usize>().unwrap()));
        let [nodes, servers, clients] = numbers[..] else { panic!("MESHES has NODES/SERVERS/RUNNING_CLIENTS") };
        let population = Population::new(nodes, servers);
        println!("\n{nodes} nodes, of which {servers} servers and {clients} clients run.");
        println!("The ledger has {} grants in {} bytes.\n", population.grants, bytes(&population.ledger));
        println!("| Operation | Requests | Bytes | Stored on servers | Stored on clients | Requests (bytes) by kind |");
        Running::run(population, clients, async |running| MeteredMesh::new(running).measure().await);
    }
}

#[test]
fn servers_whose_digests_agree_still_compare_their_holdings_each_hour() {
    Running::run(Population::new(15, 3), 0, async |running| {
        let mesh = MeteredMesh::new(running);
        let mut idle = Cost::default();
        mesh.count(&mut idle, mesh.wires.universe.sleep(Duration::from_secs(2 * 3600))).await;
        assert_eq!(idle.traffic[&("compare".into(), false)].0, 2 * mesh.servers.len());
    });
}

fn bytes(rows: &Rows) -> usize {
    rows.iter().map(|(key, value)| key.len() + value.len()).sum()
}

/// Requests and bytes, by the request's name and by whether a client was at either end.
type Traffic = BTreeMap<(String, bool), (usize, usize)>;

/// A running mesh whose traffic is counted.
struct MeteredMesh {
    wires: Rc<SimulatedNetwork>,
    servers: Vec<Rc<Machine>>,
    clients: Vec<Rc<Machine>>,
    newcomers: Vec<Rc<Machine>>,
    traffic: Rc<RefCell<Traffic>>,
}

/// What has happened since some moment.
#[derive(Default)]
struct Cost {
    traffic: Traffic,
    /// The growth in bytes of what the servers store, and of what the clients store.
    stored: [isize; 2],
}

impl MeteredMesh {
    fn new(Running { wires, servers, clients }: Running) -> Self {
        let traffic = Rc::<RefCell<Traffic>>::default();
        let counts = traffic.clone();
        wires.tap.replace(Some(Box::new(move |passage, message| {
            let has_client = [passage.from, passage.to].iter().any(|name| !name.starts_with("server"));
            let mut counts = counts.borrow_mut();
            let (requests, bytes) = counts.entry((passage.op.into(), has_client)).or_default();
            *requests += usize::from(!passage.is_reply);
            *bytes += message.len();
        })));
        let newcomers = (0..JOINS).map(|number| Machine::new(&wires, format!("newcomer{number}"))).collect();
        Self { wires, servers, clients, newcomers, traffic }
    }

    async fn measure(&self) {
        let ids = RefCell::new(Vec::new());
        let domain = |number: usize| format!("domain{}", number % TIMES);
        let ask =
            async |client: usize, op: &str, arguments: Value| self.clients[client].call(op, arguments).await.unwrap();
        self.operation("Publishing 1 KiB", TIMES, async |number| {
            let words =
                String::from_iter((0..128).map(|word| format!("w{:06} ", (number * 7919 + word * word) % 5000)));
            let draft = json!({ "domain": domain(number), "content": format!("topic{number} {words}") });
            let id = ask(number, "contribute", draft).await["id"].take();
            ids.borrow_mut().push(id);
        })
        .await;
        let ids = ids.take();
        let reader = |number: usize| TIMES + number;
        for (name, has_domain) in [("A query in a domain", true), ("A query in none", false)] {
            self.operation(name, TIMES, async |number| {
                let domain = if has_domain { Some(domain(number)) } else { None };
                let query = json!({ "query": format!("topic{number}"), "domain": domain });
                assert_eq!(ask(reader(number), "query", query).await["results"][0]["id"], ids[number]);
            })
            .await;
        }
        self.operation("Getting by id", TIMES, async |number| {
            assert_eq!(ask(reader(number), "get", json!({ "id": ids[number] })).await["id"], ids[number]);
        })
        .await;
        // The next client's entry, since a voter must be of another operator.
        self.operation("A vote", TIMES, async |number| {
            let vote = json!({ "id": ids[(number + 1) % TIMES], "vote": 1 });
            assert_eq!(ask(number, "vote", vote).await["state"], "counted");
        })
        .await;
        self.operation("Joining", JOINS, async |number| {
            let ticket = self.servers[0].call("invite", json!({})).await.unwrap()["ticket"].take();
            self.newcomers[number].start().await;
            assert_eq!(self.newcomers[number].call("join", json!({ "ticket": ticket })).await.unwrap()["member"], true);
        })
        .await;
        let mut idle = Cost::default();
        self.count(&mut idle, self.wires.universe.sleep(Duration::from_secs(60 * IDLE_MINUTES as u64))).await;
        idle.print("An idle minute", IDLE_MINUTES);
        for newcomer in &self.newcomers {
            newcomer.crash();
        }
    }

    /// Performs an operation several times and prints its mean cost. Repair settles after each, so that is counted
    /// apart.
    async fn operation(&self, name: &str, times: usize, perform: impl AsyncFn(usize)) {
        let universe = &self.wires.universe;
        let mut at_once = Cost::default();
        let mut later = Cost::default();
        for number in 0..times {
            let performing = async {
                perform(number).await;
                universe.sleep(IMMEDIATE_EFFECTS).await;
            };
            self.count(&mut at_once, performing).await;
            self.count(&mut later, universe.sleep(REPAIR_TIME)).await;
        }
        at_once.print(name, times);
        later.print("… and the next 40 s", times);
    }

    /// Adds to `cost` what happens while the work runs.
    async fn count(&self, cost: &mut Cost, work: impl Future<Output = ()>) {
        let stored = |machines: &[Rc<Machine>]| {
            machines.iter().map(|machine| bytes(&machine.rows.borrow()) as isize).sum::<isize>()
        };
        let stored = || [stored(&self.servers), stored(&self.clients) + stored(&self.newcomers)];
        let before = stored();
        self.traffic.replace(std::mem::take(&mut cost.traffic));
        work.await;
        let after = stored();
        cost.traffic = self.traffic.take();
        cost.stored = [0, 1].map(|side| cost.stored[side] + after[side] - before[side]);
    }
}

impl Cost {
    /// Prints a row of the table. A star marks requests between two servers.
    fn print(&self, name: &str, times: usize) {
        let each = |total: usize| total as f64 / times as f64;
        let requests = self.traffic.values().map(|(requests, _)| requests).sum();
        let bytes = self.traffic.values().map(|(_, bytes)| bytes).sum();
        let kinds = Vec::from_iter(self.traffic.iter().map(|((op, has_client), (requests, bytes))| {
            format!("{op}{} {:.1} ({:.0})", if *has_client { "" } else { "*" }, each(*requests), each(*bytes))
        }));
        let [servers, clients] = self.stored.map(|total| total / times as isize);
        println!(
            "| {name} | {:.1} | {:.0} | {servers} | {clients} | {} |",
            each(requests),
            each(bytes),
            kinds.join(", ")
        );
    }
}
