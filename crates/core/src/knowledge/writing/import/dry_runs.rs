//! Remembers what a dry run would have stored so far, so that it counts duplicates across batches as a real run does.

use std::{cell::RefCell, collections::VecDeque};

use nocturne_protocol::{hashing::HashSet, record::Hash};

/// This many dry runs can go on side by side. A further one makes the node forget the oldest.
const MAX_DRY_RUNS: usize = 4;

/// The name of each run with the hashes of its rows, the latest run first.
#[derive(Default)]
pub struct DryRuns(RefCell<VecDeque<(String, HashSet<Hash>)>>);

impl DryRuns {
    /// Adds a row to a run, and returns whether it is new there.
    pub fn insert(&self, run: &str, row: Hash) -> bool {
        let mut runs = self.0.borrow_mut();
        if let Some((_, rows)) = runs.iter_mut().find(|(name, _)| name == run) {
            return rows.insert(row);
        }
        runs.truncate(MAX_DRY_RUNS - 1);
        runs.push_front((run.to_owned(), HashSet::from_iter([row])));
        true
    }
}
