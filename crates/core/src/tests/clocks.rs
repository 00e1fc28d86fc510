//! Clocks that are wrong, and are put right.
