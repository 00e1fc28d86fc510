//! The capabilities that this node's clients have registered. The profile lists them, and incoming calls run them.

use std::{
    cell::{Cell, RefCell},
    time::Duration,
};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    live_message::Capability,
    ports::{Signal, Timestamp},
    rate_window::RateWindow,
    record::OperatorId,
};

use super::listeners::ClientRef;

#[derive(Default)]
pub struct Capabilities {
    /// The oldest come first. Of several registrations with one name, the latest counts.
    registrations: RefCell<Vec<Registration>>,
    revision: Cell<u64>,
    changed: Signal,
}

struct Registration {
    capability: Capability,
    client: ClientRef,
    /// The calls of each operator. Guests share the key `None`, since new keys cost them nothing.
    calls: HashMap<Option<OperatorId>, RateWindow>,
}

impl Capabilities {
    pub fn list(&self) -> Vec<Capability> {
        let mut latest: Vec<Capability> = Vec::new();
        for Registration { capability, .. } in self.registrations.borrow().iter() {
            latest.retain(|earlier| earlier.name != capability.name);
            latest.push(capability.clone());
        }
        latest
    }

    pub fn is_empty(&self) -> bool {
        self.registrations.borrow().is_empty()
    }

    /// Goes up with every change to the registrations.
    pub fn revision(&self) -> u64 {
        self.revision.get()
    }

    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Returns the client that handles a capability, and whether guests may call it.
    pub fn handler(&self, name: &str) -> Option<(ClientRef, bool)> {
        let registrations = self.registrations.borrow();
        let Registration { capability, client, .. } =
            registrations.iter().rfind(|other| other.capability.name == name)?;
        Some((client.clone(), capability.guests == Some(true)))
    }

    /// Counts a call, and fails if its operator is over the capability's rate limit.
    pub fn charge(
        &self,
        name: &str,
        operator: Option<OperatorId>,
        default_per_minute: u32,
        now: Timestamp,
    ) -> Result<()> {
        let mut registrations = self.registrations.borrow_mut();
        let Some(registration) = registrations.iter_mut().rfind(|other| other.capability.name == name) else {
            return Ok(());
        };
        let rate = registration.capability.rate_limit.clone().unwrap_or_else(|| format!("{default_per_minute}/min"));
        let (limit, period) = parse_rate_limit(&rate)?;
        let window = registration.calls.entry(operator).or_default();
        let count = window.current(period, now);
        if *count >= limit {
            let cause = format!("the capability takes calls at {rate} from one operator");
            return Err(Error::rate_limited(&cause, window.time_left(period, now)));
        }
        *count += 1;
        Ok(())
    }

    /// Registers a capability, in place of any that the same client has under that name.
    pub fn add(&self, capability: Capability, client: &ClientRef) {
        self.remove(&capability.name, client);
        self.registrations.borrow_mut().push(Registration {
            capability,
            client: client.clone(),
            calls: HashMap::default(),
        });
    }

    pub fn remove(&self, name: &str, client: &ClientRef) {
        self.retain(&|other| other.capability.name != name || !other.client.ptr_eq(client));
    }

    pub fn remove_closed_clients(&self) {
        self.retain(&|registration| registration.client.strong_count() > 0);
    }

    pub fn clear(&self) {
        self.retain(&|_| false);
    }

    fn retain(&self, is_kept: &dyn Fn(&Registration) -> bool) {
        self.registrations.borrow_mut().retain(is_kept);
        self.revision.update(|revision| revision + 1);
        self.changed.notify();
    }
}

/// Reads a limit such as `10/min` as a number of calls and a period.
pub fn parse_rate_limit(text: &str) -> Result<(u32, Duration)> {
    let invalid = || Error::invalid("rateLimit must be such as 2/s, 10/min or 100/h");
    let (count, unit) = text.split_once('/').ok_or_else(invalid)?;
    let seconds = match unit.trim() {
        "s" | "sec" | "second" => 1,
        "m" | "min" | "minute" => 60,
        "h" | "hour" => 3600,
        _ => return Err(invalid()),
    };
    match count.trim().parse() {
        Ok(count @ 1..) => Ok((count, Duration::from_secs(seconds))),
        _ => Err(invalid()),
    }
}
