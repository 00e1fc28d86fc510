//! Large meshes. The measurements print tables, take minutes, and run only when asked for.

mod costs;
mod lookups;
mod population;
mod queries;
mod referrals;
mod running;

/// Reads a list of sizes such as `30,100` from an environment variable, or else takes the usual ones.
fn sizes(variable: &str, usual: &str) -> Vec<String> {
    std::env::var(variable).unwrap_or_else(|_| usual.into()).split(',').map(String::from).collect()
}
