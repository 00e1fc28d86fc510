//! Connections, and what ends them.
