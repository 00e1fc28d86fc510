//! A match, and the order of matches.

use std::cmp::Ordering;

use nocturne_protocol::{ports::Timestamp, record::EntryId};
use serde::{Deserialize, Serialize};

/// An entry that matches a query, with all that decides its rank.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Hit {
    pub id: EntryId,
    pub score: f64,
    /// In hundredths. It has no part in the order.
    pub relevance: u8,
    pub created_at: Timestamp,
}

impl Hit {
    /// The order of results: the highest score first, then the newest, then by id.
    pub fn order(&self, other: &Self) -> Ordering {
        other.score.total_cmp(&self.score).then(other.created_at.cmp(&self.created_at)).then(self.id.cmp(&other.id))
    }

    pub fn ranks_before(&self, other: &Self) -> bool {
        self.order(other).is_lt()
    }
}
