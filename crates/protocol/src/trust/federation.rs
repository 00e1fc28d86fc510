//! The grants that let a key from outside the mesh search and publish, without making it a member.

use serde::{Deserialize, Serialize};

use super::Label;
use crate::{
    Error, Result,
    ports::{Address, Timestamp},
    record::{MeshId, OperatorId, PublicKey},
};

/// MESH's levels. `full` may search, sync, publish and pass on the lessons of others. `limited` may search and publish
/// its own, which weigh half. `none` is shut out, even of an open mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum TrustLevel {
    None,
    Limited,
    Full,
}

/// Sets the trust level of an outside node. Only a founder's counts, and only its latest for each node.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "federation", rename_all = "camelCase")]
pub struct Federation {
    pub mesh: MeshId,
    pub operator: OperatorId,
    pub node: PublicKey,
    /// `None` withdraws the operator's earlier grant.
    pub trust_level: Option<TrustLevel>,
    pub label: Option<Label>,
    /// Where this operator's own servers contact the node. Other operators' servers never contact it.
    pub url: Option<String>,
    /// Whether the node is a MESH directory.
    pub directory: bool,
    pub published: Timestamp,
}

/// Says that the fully trusted node `via` has forwarded a lesson by `author`. A server of `operator` signs it with its
/// own key.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "introduction")]
pub struct Introduction {
    pub mesh: MeshId,
    pub operator: OperatorId,
    pub author: PublicKey,
    pub via: PublicKey,
}

/// Reduces any of a node's URLs to the part that comes before `/mesh/v1/` and `/directory/`.
pub fn base_url(text: &str) -> Result<String> {
    let address: Address = text.parse()?;
    let url = address.http_url();
    if !(url.starts_with("https://") || url.starts_with("http://") && address.is_loopback()) {
        return Err(Error::invalid(
            "MESH needs TLS, so the URL must start with https://, unless it is on this machine",
        ));
    }
    let endings = ["/.well-known/mesh/identity", "/mesh/v1/identity", "/mesh/v1", "/mesh", "/directory"];
    // If the rest ends in a slash, the ending was the host's name, as in `https://mesh`.
    let base = endings.iter().find_map(|ending| url.strip_suffix(ending).filter(|base| !base.ends_with('/')));
    Ok(base.unwrap_or(&url).into())
}
