//! Computes an operator's reputation: ln(1 + verified entries) × accuracy × freshness.
//!
//! It uses `libm`, so that every host gets exactly the same number.

use serde::{Deserialize, Serialize};

use crate::{ports::Timestamp, record::OperatorId};

const HALF_LIFE_DAYS: f64 = 180.0;

/// The counts from which an operator's reputation is computed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ReputationStats {
    pub operator: OperatorId,
    /// How many of its public entries have at least the level `medium`.
    pub verified: u32,
    /// How many of its public entries are disputed.
    pub disputed: u32,
    /// How many voters with weight have rated it up.
    pub ratings_up: u32,
    /// How many have rated it down.
    pub ratings_down: u32,
    /// The time of the latest vote for one of the verified entries.
    pub verified_at: Timestamp,
}

impl ReputationStats {
    pub fn empty(operator: OperatorId) -> Self {
        Self { operator, verified: 0, disputed: 0, ratings_up: 0, ratings_down: 0, verified_at: Timestamp(0) }
    }

    /// Returns the reputation, rounded to three decimal places.
    pub fn score(&self, now: Timestamp) -> f64 {
        let exact = libm::log(1.0 + f64::from(self.verified)) * self.accuracy() * self.freshness(now);
        libm::round(1000.0 * exact) / 1000.0
    }

    /// Returns a few sentences that show how the score came about.
    pub fn explanation(&self, now: Timestamp) -> String {
        let Self { verified, disputed, ratings_up: up, ratings_down: down, .. } = self;
        if *verified == 0 {
            return format!(
                "No entry is verified yet, and {disputed} disputed. Ratings, which count once one is: {up} up and {down} down."
            );
        }
        let percent = |share: f64| libm::round(100.0 * share) as u32;
        format!(
            "ln(1 + {verified} verified) × {}% accuracy × {}% freshness. Accuracy sets {verified} verified and {up} \
             rated well against {disputed} disputed and {down} rated badly. Freshness halves every 180 days, and days \
             since the last verification: {}.",
            percent(self.accuracy()),
            percent(self.freshness(now)),
            self.idle_days(now),
        )
    }

    fn accuracy(&self) -> f64 {
        let good = f64::from(self.verified) + f64::from(self.ratings_up);
        good / (good + f64::from(self.disputed) + f64::from(self.ratings_down)).max(1.0)
    }

    fn freshness(&self, now: Timestamp) -> f64 {
        libm::exp2(-(self.idle_days(now) as f64) / HALF_LIFE_DAYS)
    }

    /// Counts whole days since the last verification, so that holders with slightly different clocks agree on a weight.
    fn idle_days(&self, now: Timestamp) -> u64 {
        self.verified_at.until(now).as_secs() / (24 * 3600)
    }
}
