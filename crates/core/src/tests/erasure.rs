//! What was retracted is in no stored row.
