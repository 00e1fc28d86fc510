//! Measurements of large meshes, which print tables. They take minutes, and run only when asked for.

mod costs;
mod lookups;
mod population;
mod referrals;

/// From a variable such as `30,100`, or else the usual ones.
fn sizes(variable: &str, usual: &str) -> Vec<String> {
    std::env::var(variable).unwrap_or_else(|_| usual.into()).split(',').map(String::from).collect()
}
