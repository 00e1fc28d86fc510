//! What a host tells a node when it opens it.

use nocturne_protocol::ports::Serving;

#[derive(Default)]
pub struct Config {
    /// The label of a new identity.
    pub default_label: String,
    /// The machine's host name. It is only compared with a stored label, and never leaves the node.
    pub machine_name: Option<String>,
    /// The contents of the agent's key file, if there is one.
    pub key_file: Option<Vec<u8>>,
    /// The contents of `bootstrap.json`, if there is one.
    pub bootstrap_file: Option<Vec<u8>>,
    pub serving: Serving,
    /// Whether to keep copies of the entries that it sees, for searching offline.
    pub keeps_copies: bool,
}
