//! Servers that are put back from old copies.
