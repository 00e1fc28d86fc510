//! The rules of a mesh. They are part of its genesis and its amendments, so every member applies the same ones.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Error, Result, duration::setting_in_seconds, record::json};

const MINUTE: u32 = 60;
const HOUR: u32 = 60 * MINUTE;
const DURATION_KEYS: [&str; 5] = ["commit_window", "reveal_window", "task_lease", "verify_after", "reflect_after"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Members,
    /// Anyone can read, as a guest.
    Open,
}

/// Whose votes weigh before they have a reputation. With `founders`, distance from them also lowers an author's trust
/// in searches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum StartingWeight {
    Everyone,
    Founders,
}

/// The default is the `team` preset, which also supplies any key that a genesis lacks. Durations are in seconds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(default)]
pub struct Policy {
    pub access: Access,
    /// How many members must endorse an operator.
    pub min_endorsements: u32,
    /// How many members must sign to revoke an operator.
    pub revocation_threshold: u32,
    /// How many steps of endorsement an operator may be from the founders.
    pub max_depth: u32,
    pub max_agents: u32,
    /// How many records one operator may send to one holder.
    pub writes_per_minute: u32,
    pub queries_per_minute: u32,
    pub lookups_per_minute: u32,
    pub votes_per_minute: u32,
    pub claims_per_minute: u32,
    pub messages_per_minute: u32,
    /// How often one operator may call a capability that sets no limit of its own.
    pub calls_per_minute: u32,
    pub starting_weight: StartingWeight,
    /// How many voters in favour give an entry the level `medium`.
    pub voters_medium: u32,
    pub voters_high: u32,
    /// The length of a round of hidden votes. With 0, votes are open.
    pub commit_window: u32,
    pub reveal_window: u32,
    pub task_lease: u32,
    /// The age at which an entry with too few votes raises a `verify` task.
    pub verify_after: u32,
    /// The age at which the latest snapshot raises a `reflect` task.
    pub reflect_after: u32,
    /// An operator that casts more votes than this in a minute is reported.
    pub vote_burst: u32,
    /// An operator that writes more entries than this in one domain in an hour is reported.
    pub domain_flood: u32,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            access: Access::Members,
            min_endorsements: 1,
            revocation_threshold: 1,
            max_depth: 3,
            max_agents: 32,
            writes_per_minute: 500_000,
            queries_per_minute: 500_000,
            lookups_per_minute: 1_000_000,
            votes_per_minute: 50_000,
            claims_per_minute: 5000,
            messages_per_minute: 500_000,
            calls_per_minute: 60_000,
            starting_weight: StartingWeight::Everyone,
            voters_medium: 2,
            voters_high: 3,
            commit_window: 0,
            reveal_window: 10 * MINUTE,
            task_lease: HOUR,
            verify_after: 48 * HOUR,
            reflect_after: 6 * HOUR,
            vote_burst: 5000,
            domain_flood: 200_000,
        }
    }
}

impl Policy {
    fn public() -> Self {
        Self {
            access: Access::Open,
            min_endorsements: 3,
            revocation_threshold: 3,
            max_agents: 5,
            writes_per_minute: 10,
            queries_per_minute: 60,
            lookups_per_minute: 120,
            votes_per_minute: 20,
            claims_per_minute: 5,
            messages_per_minute: 600,
            calls_per_minute: 10,
            starting_weight: StartingWeight::Founders,
            commit_window: 24 * HOUR,
            reveal_window: 12 * HOUR,
            vote_burst: 20,
            domain_flood: 50,
            ..Self::default()
        }
    }

    /// Builds the policy of a new mesh, from a preset and `KEY=VALUE` settings.
    pub fn for_founding(preset: Option<&str>, settings: &[String], founders: usize) -> Result<Self> {
        let preset = match preset.unwrap_or("team") {
            "team" => Self::default(),
            "public" => Self::public(),
            other => return Err(Error::invalid(format!("there is no preset {other:?}; choose team or public"))),
        };
        Ok(preset.with_settings(settings)?.capped_by_founders(founders))
    }

    /// Applies `KEY=VALUE` settings for an amendment. Existing thresholds are lowered to the number of founders, and a
    /// setting that puts one above it is refused.
    pub fn amended(&self, settings: &[String], founders: usize) -> Result<Self> {
        let asked = self.clone().capped_by_founders(founders).with_settings(settings)?;
        if asked.min_endorsements.max(asked.revocation_threshold) as usize > founders {
            return Err(Error::invalid(format!(
                "min_endorsements and revocation_threshold can be at most the number of founders, {founders}; add founders first"
            )));
        }
        Ok(asked.capped_by_founders(founders))
    }

    /// Returns the keys whose values differ in the other policy, each as `KEY=VALUE` with the other's value.
    pub fn changes_in(&self, other: &Self) -> Result<Vec<String>> {
        let before = self.fields()?;
        let changed = other.fields()?.into_iter().filter(|(key, value)| before.get(key) != Some(value));
        Ok(changed.map(|(key, value)| format!("{key}={}", value.to_string().trim_matches('"'))).collect())
    }

    fn fields(&self) -> Result<serde_json::Map<String, Value>> {
        json::parse(&json::to_string(self)?)
    }

    /// Lowers the thresholds to the number of founders. One that they cannot meet would lock the mesh for good.
    fn capped_by_founders(mut self, founders: usize) -> Self {
        let lower = |threshold: &mut u32| *threshold = (*threshold).min(founders.try_into().unwrap_or(u32::MAX));
        lower(&mut self.min_endorsements);
        lower(&mut self.revocation_threshold);
        if self.starting_weight == StartingWeight::Founders {
            lower(&mut self.voters_medium);
            lower(&mut self.voters_high);
        }
        self
    }

    fn with_settings(self, settings: &[String]) -> Result<Self> {
        settings.iter().try_fold(self, |policy, setting| policy.with_setting(setting))
    }

    fn with_setting(&self, setting: &str) -> Result<Self> {
        let (key, text) = setting
            .split_once('=')
            .map(|(key, text)| (key.trim(), text.trim()))
            .ok_or_else(|| Error::invalid(format!("write the setting {setting:?} as KEY=VALUE, as in max_depth=2")))?;
        let mut fields = self.fields()?;
        let known = fields.keys().cloned().collect::<Vec<_>>().join(", ");
        let value = fields
            .get_mut(key)
            .ok_or_else(|| Error::invalid(format!("there is no policy key {key:?}; the keys are {known}")))?;
        *value = if value.is_string() {
            text.into()
        } else if DURATION_KEYS.contains(&key) {
            setting_in_seconds(key, text)?.into()
        } else {
            let count = text.parse::<u32>().ok().filter(|&count| count > 0);
            count.ok_or_else(|| Error::invalid(format!("{key} must be a whole number from 1 up, not {text:?}")))?.into()
        };
        json::parse(&json::to_string(&fields)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn team_policy(settings: &[&str]) -> Result<Policy> {
        Policy::for_founding(None, &settings.iter().map(ToString::to_string).collect::<Vec<_>>(), 1)
    }

    #[test]
    fn settings_override_the_preset_and_thresholds_fit_the_founders() {
        let policy =
            team_policy(&["commit_window=2s", " task_lease = 2H", "max_depth=1", "min_endorsements=3"]).unwrap();
        assert_eq!(policy, Policy { commit_window: 2, task_lease: 7200, max_depth: 1, ..Policy::default() });
    }

    #[test]
    fn the_public_preset_asks_no_more_than_its_founders_can_give() {
        let thresholds = |policy: &Policy| {
            [policy.min_endorsements, policy.revocation_threshold, policy.voters_medium, policy.voters_high]
        };
        let public = |founders| Policy::for_founding(Some("public"), &[], founders).unwrap();
        assert_eq!([1, 2, 5].map(|founders| thresholds(&public(founders))), [[1; 4], [2; 4], [3, 3, 2, 3]]);
        assert_eq!(thresholds(&public(3).amended(&[], 2).unwrap()), [2; 4]);
        assert!(
            public(3).amended(&["min_endorsements=4".into()], 3).unwrap_err().message.contains("number of founders")
        );
    }

    #[test]
    fn a_bad_setting_is_refused_by_name() {
        for (setting, cause) in [
            ("max_depth", "KEY=VALUE"),
            ("depth=1", "no policy key \"depth\""),
            ("max_agents=0", "max_agents must be"),
            ("task_lease=soon", "task_lease must be a duration"),
            ("task_lease=99999999d", "task_lease must be a duration"),
            ("access=all", "access: unknown variant"),
        ] {
            assert!(team_policy(&[setting]).unwrap_err().message.contains(cause), "{setting}");
        }
    }
}
