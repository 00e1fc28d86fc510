//! What the fuzzers in `fuzz/` run, and a seeded test too. An input is a line that says what it is, and then the thing itself.
//!
//! Where it can, a target signs the input anew and gives it to whole nodes in the simulator, so that it reaches past the checks
//! of signatures. A target panics if a property is broken.

#![allow(
    clippy::unwrap_used,
    clippy::indexing_slicing,
    clippy::expect_used,
    clippy::panic,
    reason = "a panic is its verdict"
)]

mod acts;
mod gateways;
mod imports;
mod mutation;
#[cfg(test)]
mod pinned;
mod records;
mod rpcs;
mod scene;
mod signing;
mod stage;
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
    /// Valid inputs.
    pub samples: fn() -> Vec<Vec<u8>>,
    read: fn(&str, &[u8]) -> bool,
}

impl Target {
    /// Returns whether the input was taken as valid.
    pub fn run(&self, input: &[u8]) -> bool {
        let (heading, body) = split(input);
        str::from_utf8(heading).is_ok_and(|heading| (self.read)(heading, body))
    }
}

fn sample(heading: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    [heading.as_bytes(), b"\n", body.as_ref()].concat()
}

fn split(input: &[u8]) -> (&[u8], &[u8]) {
    input.iter().position(|byte| *byte == b'\n').map_or((input, &[]), |at| (&input[..at], &input[at + 1..]))
}

fn lines(body: &[u8]) -> impl Iterator<Item = &[u8]> {
    body.split(|byte| *byte == b'\n')
}
