//! The statements that let a key from outside the mesh be heard, without making it a member.

use serde::{Deserialize, Serialize};

use super::Label;
use crate::{
    Error, Result,
    ports::{Address, Timestamp},
    record::{MeshId, OperatorId, PublicKey},
};

/// MESH's levels. `full` may search, sync, publish and pass on the lessons of others. `limited` may search and publish its own,
/// which weigh half. `none` is shut out, even of an open mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum TrustLevel {
    None,
    Limited,
    Full,
}

/// An operator's word on an outside key. Only a founder's counts, and of those its latest.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "federation", rename_all = "camelCase")]
pub struct Federation {
    pub mesh: MeshId,
    pub operator: OperatorId,
    pub node: PublicKey,
    /// With none, the operator takes its word back.
    pub trust_level: Option<TrustLevel>,
    pub label: Option<Label>,
    /// Where this operator's servers reach the node. No other server does.
    pub url: Option<String>,
    pub directory: bool,
    pub published: Timestamp,
}

/// A server's word that a fully trusted node has passed on a lesson by this author. The server's own key signs it.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "introduction")]
pub struct Introduction {
    pub mesh: MeshId,
    pub operator: OperatorId,
    pub author: PublicKey,
    pub via: PublicKey,
}

/// What comes before `/mesh/v1/` and `/directory/`, from any of a node's URLs.
pub fn base_url(text: &str) -> Result<String> {
    let address: Address = text.parse()?;
    let url = address.http_url();
    if !(url.starts_with("https://") || url.starts_with("http://") && address.is_loopback()) {
        return Err(Error::invalid(
            "MESH needs TLS, so the URL must start with https://, unless it is on this machine",
        ));
    }
    let endings = ["/.well-known/mesh/identity", "/mesh/v1/identity", "/mesh/v1", "/mesh", "/directory"];
    Ok(endings.iter().find_map(|it| url.strip_suffix(it).filter(|base| !base.ends_with('/'))).unwrap_or(&url).into())
}
