//! Detects and reports five patterns of abuse. Each is drawn so that honest work does not make it: colleagues mostly
//! agree, and an import is a lot of entries at once.

pub mod activity_log;
pub mod anomaly_monitor;
#[cfg(test)]
mod tests;
pub mod timing_detector;
pub mod vote_patterns;
