//! A random workload, with random faults while it runs. It records what was acknowledged, for the checks afterwards.
//!
//! Each seed has its own mix of faults, since a rare bug hides when all of them come at once.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use futures::future::join_all;
use nocturne_core::testing::HOLDERS;
use nocturne_protocol::ports::Timestamp;
use serde_json::{Value, json};

use crate::{
    disk::Rows,
    machine::Machine,
    network::{PRIVATE_WORD, SimulatedNetwork},
    universe::Universe,
};

const STEPS: usize = 120;
/// The member whom the founder revokes. Her entries contain her name.
pub const REVOKED_MEMBER: &str = "mallory";
/// The member who, in some seeds, invites sybils and has them vote with her.
const SYBIL_INVITER: &str = "cyd";
/// The lifetime of the entries that expire, in seconds. No run lasts that long, and every jump of a clock is longer.
const TTL_SECONDS: u64 = 12 * 3600;
const DAY_MS: i64 = 24 * 3_600_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Crash,
    CrashAtAWrite,
    FullDisk,
    Partition,
    Loss,
    Delay,
    Skew,
    Lie,
    LoseDisk,
    /// One server, or all of them, are put back from copies.
    Restore,
    /// A clock jumps by a day or more, either way, and returns.
    Jump,
}

pub struct Workload {
    pub universe: Rc<Universe>,
    wires: Rc<SimulatedNetwork>,
    pub faults: Vec<Fault>,
    /// The first is the founder's.
    pub servers: Vec<Rc<Machine>>,
    pub clients: Vec<Rc<Machine>>,
    pub sybils: Vec<Rc<Machine>>,
    pub revoked_member: Rc<Machine>,
    revoked_member_id: Value,
    /// The server whose disk is gone for good.
    pub lost: Cell<Option<usize>>,
    /// How often servers have been put back.
    pub restores: Cell<usize>,
    pub has_a_server_jumped: Cell<bool>,
    pub entries: RefCell<Vec<Rc<WrittenEntry>>>,
    pub leases: RefCell<Vec<Lease>>,
}

/// An entry whose writing was acknowledged.
pub struct WrittenEntry {
    pub id: Value,
    pub content: String,
    pub author: Rc<Machine>,
    pub is_shared: bool,
    pub stored: Acknowledgement,
    /// `Some(None)` while a retraction has been asked for and not acknowledged.
    pub retracted: RefCell<Option<Option<Acknowledgement>>>,
    /// Whether its author's clock had jumped when it was written.
    pub is_misdated: bool,
    pub votes: RefCell<Vec<Rc<RequestedVote>>>,
}

/// A vote that was asked for, whatever the answer was.
pub struct RequestedVote {
    /// The member whose vote it is. For a sybil, that is its inviter.
    pub member: String,
    pub is_in_favour: bool,
    pub was_counted: Cell<bool>,
}

/// Which servers had a record on their disks when its author was answered.
pub struct Acknowledgement {
    pub holders: Vec<usize>,
    pub is_queued: bool,
}

pub struct Lease {
    pub task: Value,
    pub agent: String,
    pub from: Timestamp,
    pub until: Timestamp,
}

impl Workload {
    /// Picks the faults and the size of the mesh, founds it, and has everyone join.
    pub async fn set_up(universe: Rc<Universe>) -> Self {
        use Fault::*;
        let mut faults =
            vec![Crash, CrashAtAWrite, FullDisk, Partition, Loss, Delay, Skew, Lie, LoseDisk, Restore, Jump];
        let odds = 2 + universe.random_below(3);
        match std::env::var("FAULTS") {
            Ok(names) => faults.retain(|fault| names.split(',').any(|name| name == format!("{fault:?}"))),
            Err(_) => faults.retain(|_| universe.one_in(odds)),
        }
        let wires = SimulatedNetwork::new(universe.clone());
        let machine = |name: &str| Machine::new(&wires, name.into());
        let size = if universe.one_in(25) { HOLDERS as u64 + 4 } else { 3 + universe.random_below(3) };
        let servers = Vec::from_iter((0..size).map(|n| machine(&format!("server{n}"))));
        let clients = ["ada", "bob", "cyd", "browser"].map(machine).to_vec();
        let revoked_member = machine(REVOKED_MEMBER);
        let window = if universe.one_in(3) { "commit_window=20s" } else { "commit_window=0" };
        universe.log(format_args!("{} servers, {window}, {faults:?}", servers.len()));

        let founder = &servers[0];
        let mut revoked_member_id = Value::Null;
        founder.start().await;
        founder.call("init", json!({ "set": [window, "reveal_window=40s", "task_lease=60s"] })).await.unwrap();
        for member in servers[1..].iter().chain(&clients).chain([&revoked_member]) {
            member.start().await;
            let ticket = founder.call("invite", json!({})).await.unwrap()["ticket"].take();
            revoked_member_id = member.call("join", json!({ "ticket": ticket })).await.unwrap()["operatorId"].take();
        }
        let sybils = Vec::from_iter((0..2 * universe.random_below(2)).map(|n| machine(&format!("puppet{n}"))));
        let inviter = clients.iter().find(|client| client.name == SYBIL_INVITER).unwrap();
        for sybil in &sybils {
            sybil.start().await;
            sybil.ok("join", json!({ "ticket": inviter.ok("invite", json!({})).await["ticket"] })).await;
        }
        universe.sleep(Duration::from_secs(10)).await;
        // A query that finds nothing in a domain that has entries leaves a task.
        for domain in ["ada", "zig"] {
            clients[0]
                .ok("contribute", json!({ "domain": domain, "content": format!("a first note on {domain}") }))
                .await;
            clients[0].call("query", json!({ "domain": domain, "query": "anything" })).await.unwrap();
        }

        Self {
            universe,
            wires,
            faults,
            servers,
            clients,
            sybils,
            revoked_member,
            revoked_member_id,
            lost: Cell::default(),
            restores: Cell::default(),
            has_a_server_jumped: Cell::default(),
            entries: RefCell::default(),
            leases: RefCell::default(),
        }
    }

    /// Runs all steps, each at a random time. It then ends all faults and revokes one member.
    pub async fn run(&self) {
        let steps = (0..STEPS).map(async |step| {
            self.universe.sleep_up_to(400_000).await;
            match self.universe.pick(&self.faults) {
                Some(fault) if self.universe.one_in(5) => self.inject(*fault).await,
                _ => self.perform_step(step).await,
            }
        });
        join_all(steps).await;
        self.universe.log("all is well again");
        for machine in self.survivors().into_iter().chain(&self.clients).chain([&self.revoked_member]) {
            machine.writes_left.set(None);
            machine.start().await;
        }
        self.revoke().await;
    }

    pub fn survivors(&self) -> Vec<&Rc<Machine>> {
        self.servers.iter().enumerate().filter(|(n, _)| self.lost.get() != Some(*n)).map(|(_, server)| server).collect()
    }

    async fn perform_step(&self, step: usize) {
        let universe = &self.universe;
        let client = universe.pick(&self.clients).unwrap();
        let entry = universe.pick(&self.entries.borrow()).cloned();
        match (universe.random_below(20), entry) {
            (0..3, Some(entry)) => self.retract(&entry).await,
            (3..8, Some(entry)) => self.vote(client, &entry).await,
            (8, Some(entry)) => {
                _ = client.call("query", json!({ "query": entry.content.replace(PRIVATE_WORD, "") })).await
            }
            (9 | 10, _) => _ = join_all(self.clients.iter().map(|client| self.claim(client))).await,
            (11, _) if universe.one_in(3) => self.revoke().await,
            (11, _) => self.write(&self.revoked_member, step).await,
            (12, _) => self.write(universe.pick(&self.servers).unwrap(), step).await,
            _ => self.write(client, step).await,
        }
    }

    async fn vote(&self, member: &Rc<Machine>, entry: &WrittenEntry) {
        let is_in_favour = !self.universe.one_in(4);
        let cast = async |voter: &Rc<Machine>| {
            let vote =
                Rc::new(RequestedVote { member: member.name.clone(), is_in_favour, was_counted: Cell::new(false) });
            entry.votes.borrow_mut().push(vote.clone());
            let answer = voter.call("vote", json!({ "id": entry.id, "vote": if is_in_favour { 1 } else { -1 } })).await;
            vote.was_counted.set(answer.is_ok_and(|answer| answer["state"] == "counted"));
        };
        let mut voters = vec![member];
        if member.name == SYBIL_INVITER {
            voters.extend(&self.sybils);
        }
        join_all(voters.into_iter().map(cast)).await;
    }

    async fn write(&self, author: &Rc<Machine>, step: usize) {
        let visibility = *self.universe.pick(&["public", "public", "public", "unlisted", "private"]).unwrap();
        let domain =
            if visibility == "private" { PRIVATE_WORD } else { self.universe.pick(&["go", "git", "sql"]).unwrap() };
        let content = format!("{domain} {} w{step}x", author.name);
        let ttl = if self.universe.one_in(3) { TTL_SECONDS } else { 0 };
        let draft = json!({ "domain": domain, "content": content, "visibility": visibility, "ttl": ttl });
        let has_jumped = || author.clock_skew_ms.get().abs() >= DAY_MS;
        let had_jumped = has_jumped();
        let restores = self.restores.get();
        if let Ok(answer) = author.call("contribute", draft).await {
            let stored = self.acknowledgement(&answer, restores, |server| server.holds(&content));
            let written = WrittenEntry {
                id: answer["id"].clone(),
                content,
                author: author.clone(),
                is_shared: visibility != "private",
                stored,
                retracted: RefCell::default(),
                is_misdated: had_jumped || has_jumped(),
                votes: RefCell::default(),
            };
            self.entries.borrow_mut().push(Rc::new(written));
        }
    }

    async fn retract(&self, entry: &WrittenEntry) {
        if entry.author.name == REVOKED_MEMBER || entry.retracted.borrow().is_some() {
            return;
        }
        entry.retracted.replace(Some(None));
        let reason = format!("retracting {}", entry.id.as_str().unwrap());
        let restores = self.restores.get();
        if let Ok(answer) = entry.author.call("retract", json!({ "id": entry.id, "reason": reason })).await {
            entry
                .retracted
                .replace(Some(Some(self.acknowledgement(&answer, restores, |server| server.holds(&reason)))));
        }
    }

    /// If servers were put back since the request began, the record may be with its author alone, as a queued one is.
    fn acknowledgement(
        &self,
        answer: &Value,
        restores_before: usize,
        holds: impl Fn(&Machine) -> bool,
    ) -> Acknowledgement {
        let holders = (0..self.servers.len()).filter(|n| holds(&self.servers[*n])).collect();
        Acknowledgement { holders, is_queued: answer["queued"] == true || self.restores.get() != restores_before }
    }

    async fn claim(&self, client: &Machine) {
        if let Ok(task) = client.call("claimTask", json!({})).await
            && let Some(until) = task["expiresAt"].as_u64().map(Timestamp)
        {
            let task = task["id"].clone();
            let agent = client.name.clone();
            let from = self.universe.now();
            self.leases.borrow_mut().push(Lease { task, agent, from, until });
        }
    }

    async fn revoke(&self) {
        _ = self.servers[0].call("revoke", json!({ "id": self.revoked_member_id })).await;
    }

    /// Whether a majority of the servers stays up, honest and in everyone's reach, with clocks that agree.
    pub fn has_a_stable_majority(&self) -> bool {
        use Fault::*;
        !self.faults.iter().any(|fault| matches!(fault, Partition | Loss | Delay | Skew | Restore | Jump))
    }

    /// Injects a fault and ends it after a while. Only the loss of a disk is permanent.
    async fn inject(&self, fault: Fault) {
        let universe = &self.universe;
        let wires = &self.wires;
        // Leases are checked only while a majority stays up, so in those runs the faults hit only the last servers.
        let first_faulty = if self.has_a_stable_majority() {
            self.servers.len() - (self.servers.len().min(HOLDERS) - 1) / 2
        } else {
            0
        };
        let server = first_faulty + universe.random_below((self.servers.len() - first_faulty) as u64) as usize;
        let hits_a_client = match fault {
            Fault::Lie | Fault::LoseDisk | Fault::Restore => false,
            Fault::Jump => !universe.one_in(3),
            _ => universe.one_in(3),
        };
        let machine = if hits_a_client { universe.pick(&self.clients).unwrap() } else { &self.servers[server] };
        let everyone = || self.servers.iter().chain(&self.clients).chain(&self.sybils).chain([&self.revoked_member]);
        let fault_duration = universe.sleep_up_to(90_000);
        universe.log(format_args!("{fault:?} at {}", machine.name));
        let mut copies = Vec::new();
        match fault {
            Fault::Crash => machine.crash(),
            Fault::CrashAtAWrite => machine.writes_left.set(Some(1 + universe.random_below(4))),
            Fault::FullDisk => machine.is_full.set(true),
            Fault::Partition => {
                for machine in everyone() {
                    machine.partition_side.set(universe.random_below(2));
                }
                universe.log(format_args!(
                    "apart: {:?}",
                    Vec::from_iter(
                        everyone().filter(|machine| machine.partition_side.get() == 1).map(|machine| &machine.name)
                    )
                ));
                wires.cut_connections();
            }
            Fault::Loss => wires.loss_percent.set(1 + universe.random_below(20)),
            Fault::Delay => wires.delay.set(100 + universe.random_below(3000)),
            Fault::Skew => machine.clock_skew_ms.set(universe.random_below(480_000) as i64 - 240_000),
            Fault::Lie => machine.is_lying.set(true),
            Fault::LoseDisk if server > 0 && self.lost.get().is_none() => {
                self.lost.set(Some(server));
                machine.crash();
            }
            Fault::LoseDisk => {}
            // Repair between the servers mends the loss of one. When all lose the same, only the authors can.
            Fault::Restore if universe.one_in(3) => copies.push((server, machine.copy_disk())),
            Fault::Restore => copies.extend(self.servers.iter().map(|server| server.copy_disk()).enumerate()),
            Fault::Jump => {
                let days = *universe.pick(&[1, 30, 365, -1, -30]).unwrap();
                machine.clock_skew_ms.set(days * DAY_MS);
                self.has_a_server_jumped.update(|has| has || machine.is_server());
                universe.log(format_args!("its clock jumps by {days} days"));
            }
        }
        fault_duration.await;
        universe.log(format_args!("{fault:?} at {} is over", machine.name));
        match fault {
            Fault::FullDisk => machine.is_full.set(false),
            Fault::Partition => {
                for machine in everyone() {
                    machine.partition_side.set(0);
                }
            }
            Fault::Loss => wires.loss_percent.set(0),
            Fault::Delay => wires.delay.set(20),
            Fault::Skew | Fault::Jump => machine.clock_skew_ms.set(0),
            Fault::Restore => self.restore_servers(copies).await,
            Fault::Lie => machine.is_lying.set(false),
            Fault::Crash | Fault::CrashAtAWrite | Fault::LoseDisk => {}
        }
        if hits_a_client || self.lost.get() != Some(server) {
            machine.start().await;
        }
    }

    /// Restores servers from copies of their disks, which are given with the servers' indices.
    async fn restore_servers(&self, mut copies: Vec<(usize, Rows)>) {
        copies.retain(|(number, _)| self.lost.get() != Some(*number));
        self.restores.update(|count| count + 1);
        let servers = Vec::from_iter(copies.iter().map(|(number, _)| &self.servers[*number]));
        for (server, (_, copy)) in servers.iter().zip(copies) {
            server.restore_disk(copy);
        }
        join_all(servers.iter().map(|server| server.start())).await;
    }
}
