//! A population's servers and some of its clients, running in the simulator.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;

use super::population::Population;
use crate::{machine::Machine, network::SimulatedNetwork, universe::Universe};

/// This is long enough for the repair that follows a change.
pub const REPAIR_TIME: Duration = Duration::from_secs(40);

pub struct Running {
    pub wires: Rc<SimulatedNetwork>,
    pub servers: Vec<Rc<Machine>>,
    pub clients: Vec<Rc<Machine>>,
}

impl Running {
    /// Starts the machines, and runs the test once all have linked up and fallen quiet.
    pub fn run(population: Population, clients: usize, test: impl AsyncFnOnce(Self) + 'static) {
        let disks = Vec::from_iter((0..population.servers + clients).map(|node| population.own_rows(node)));
        let outcome = Universe::run(1, false, async move |universe| {
            let wires = SimulatedNetwork::new(universe.clone());
            let mut machines = Vec::new();
            for (name, mut disk) in population.names.iter().zip(disks) {
                let machine = Machine::new(&wires, name.clone());
                disk.extend(population.ledger.clone());
                machine.rows.replace(disk);
                machines.push(machine);
            }
            let (servers, clients) = machines.split_at(population.servers);
            join_all(servers.iter().map(Machine::start)).await;
            universe.sleep(REPAIR_TIME).await;
            join_all(clients.iter().map(Machine::start)).await;
            universe.sleep(3 * REPAIR_TIME).await;
            test(Self { wires, servers: servers.to_vec(), clients: clients.to_vec() }).await;
            for machine in &machines {
                machine.crash();
            }
        });
        assert_eq!(outcome.violations, [""; 0]);
    }
}
