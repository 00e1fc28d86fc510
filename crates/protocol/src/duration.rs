//! Reads the durations that people type, such as `90s` or `7d`.

use std::time::Duration;

use crate::{Error, Result};

/// `humantime` panics on a sum of exactly 2^64 seconds, which takes a longer text than this.
const MAX_BYTES: usize = 24;

/// Parses a duration in any letter case. A number without a unit counts seconds.
pub fn parse_duration(text: &str) -> Option<Duration> {
    let mut text = text.trim().to_ascii_lowercase();
    if text.len() > MAX_BYTES {
        return None;
    }
    if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        text.push('s');
    }
    humantime::parse_duration(&text).ok()
}

/// Parses a setting that is stored in whole seconds. The error names `field`.
pub fn setting_in_seconds(field: &str, text: &str) -> Result<u32> {
    parse_duration(text)
        .filter(|duration| duration.subsec_nanos() == 0)
        .and_then(|duration| duration.as_secs().try_into().ok())
        .ok_or_else(|| Error::invalid(format!("{field} must be a duration such as 90s, 10m, 12h or 7d, not {text:?}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_documented_form_is_read() {
        for (text, milliseconds) in [
            ("90", 90_000),
            ("1.5", 1500),
            ("0s", 0),
            ("500ms", 500),
            ("1.5s", 1500),
            (" 10 M ", 600_000),
            ("12h", 43_200_000),
            ("36500d", 3_153_600_000_000),
        ] {
            assert_eq!(parse_duration(text), Some(Duration::from_millis(milliseconds)), "{text}");
        }
        for text in ["", ".", "soon", "-1", "1h30", "5 apples", "18446744073709551615s1000ms"] {
            assert_eq!(parse_duration(text), None, "{text}");
        }
    }

    #[test]
    fn a_setting_takes_only_whole_seconds_that_fit() {
        assert_eq!(setting_in_seconds("ttl", "7d"), Ok(604_800));
        for text in ["500ms", "99999999d"] {
            assert!(setting_in_seconds("ttl", text).unwrap_err().message.starts_with("ttl must be a duration"));
        }
    }
}
