//! The fuzz targets, which the programs in `fuzz/` and a seeded test run. An input is a heading line that says what it
//! is, and then the body.
//!
//! Where it can, a target signs the input again and gives it to whole nodes in the simulator, so that it gets past the
//! signature checks. A target panics if a property is broken.

#![allow(
    clippy::unwrap_used,
    clippy::indexing_slicing,
    clippy::expect_used,
    clippy::panic,
    reason = "a panic is how a target fails"
)]

mod fixture;
mod gateways;
mod harness;
mod imports;
mod input;
mod mutation;
#[cfg(test)]
mod pinned;
mod records;
mod rpcs;
mod scenarios;
mod signing;
#[cfg(test)]
mod tests;
mod tickets;

pub use mutation::mutate;

pub const RECORDS: Target = Target { name: "records", samples: records::samples, read: records::read };
pub const RPCS: Target = Target { name: "rpcs", samples: rpcs::samples, read: rpcs::read };
pub const TICKETS: Target = Target { name: "tickets", samples: tickets::samples, read: tickets::read };
pub const IMPORTS: Target = Target { name: "imports", samples: imports::samples, read: imports::read };
pub const GATEWAYS: Target = Target { name: "gateways", samples: gateways::samples, read: gateways::read };

pub struct Target {
    pub name: &'static str,
    /// Returns valid inputs, from which mutation starts.
    pub samples: fn() -> Vec<Vec<u8>>,
    read: fn(&str, &[u8]) -> bool,
}

impl Target {
    /// Runs the target, and returns whether the input was accepted as valid.
    pub fn run(&self, input: &[u8]) -> bool {
        let (heading, body) = input::split(input);
        str::from_utf8(heading).is_ok_and(|heading| (self.read)(heading, body))
    }
}
