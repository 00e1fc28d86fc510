//! All that a browser's build leaves out.

pub mod doctor;
pub mod erasure;
pub mod gateways;
pub mod http;
pub mod vitals;
