//! The gateways to outside protocols.
