//! What a handler knows of a client's request, beside its arguments.

use std::rc::Weak;

use nocturne_protocol::{Result, record::Hash, secrets::SecretPolicy};

use super::Client;

/// Names one request of a client. What the request creates is derived from it, so that a repeat creates nothing more.
#[derive(Clone, Copy)]
pub struct RequestToken(pub Hash);

pub struct RequestContext {
    pub token: RequestToken,
    /// Whether the client has sent the request before, to a host that died without answering.
    pub is_repeat: bool,
    /// Whether text that seems to hold a credential may be shared.
    pub secrets: SecretPolicy,
    /// The client that asked. It may be gone before the request has been handled.
    pub client: Weak<Client>,
}

impl RequestContext {
    /// Refuses text with a credential in it. A handler calls this for every argument that other agents would get to read.
    pub fn check_shared(&self, field: &str, text: Option<&str>) -> Result<()> {
        self.secrets.check(field, text.unwrap_or_default())
    }
}
