//! reputation = ln(1 + verified entries) × accuracy × freshness

use serde::{Deserialize, Serialize};

use crate::{ports::Timestamp, record::OperatorId};

const HALF_LIFE_DAYS: f64 = 180.0;

/// What an operator's reputation is made of.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
// RENAME: ReputationStats
pub struct Merits {
    pub operator: OperatorId,
    /// Its public entries that are at least `medium`, and those that are disputed.
    pub verified: u32,
    pub disputed: u32,
    /// The operators with weight who have rated it well, and badly.
    pub praised: u32,
    pub faulted: u32,
    /// Of the latest vote for one of the verified entries.
    pub verified_at: Timestamp,
}

impl Merits {
    pub fn none(operator: OperatorId) -> Self {
        Self { operator, verified: 0, disputed: 0, praised: 0, faulted: 0, verified_at: Timestamp(0) }
    }

    /// To three places.
    pub fn score(&self, now: Timestamp) -> f64 {
        let exact = libm::log(1.0 + f64::from(self.verified)) * self.accuracy() * self.freshness(now);
        libm::round(1000.0 * exact) / 1000.0
    }

    pub fn explanation(&self, now: Timestamp) -> String {
        let Self { verified, disputed, praised, faulted, .. } = self;
        if *verified == 0 {
            return format!(
                "No entry is verified yet, and {disputed} disputed. Ratings, which count once one is: {praised} up and {faulted} down."
            );
        }
        let percent = |share: f64| libm::round(100.0 * share) as u32;
        format!(
            "ln(1 + {verified} verified) × {}% accuracy × {}% freshness. Accuracy sets {verified} verified and {praised} \
             rated well against {disputed} disputed and {faulted} rated badly. Freshness halves every 180 days, and days \
             since the last verification: {}.",
            percent(self.accuracy()),
            percent(self.freshness(now)),
            self.idle_days(now),
        )
    }

    fn accuracy(&self) -> f64 {
        let good = f64::from(self.verified) + f64::from(self.praised);
        good / (good + f64::from(self.disputed) + f64::from(self.faulted)).max(1.0)
    }

    fn freshness(&self, now: Timestamp) -> f64 {
        libm::exp2(-(self.idle_days(now) as f64) / HALF_LIFE_DAYS)
    }

    /// Whole, so that holders agree on a weight.
    fn idle_days(&self, now: Timestamp) -> u64 {
        self.verified_at.until(now).as_secs() / (24 * 3600)
    }
}
