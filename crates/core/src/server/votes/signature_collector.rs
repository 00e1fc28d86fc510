//! Gets a document signed by a majority of the holders' operators. Both tallies and leases are made that way.

use nocturne_protocol::{
    Code, Result,
    ports::{PeerId, Standing},
    record::{Hash, PublicKey, Signature, TaskId},
    review::Countersignature,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    peers::Rpc,
    registry::Services,
    replica::{HolderSet, Rate},
};

/// Asks another holder for its signature.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Countersign {
    /// The body of a tally.
    Tally(Box<RawValue>),
    Lease(Box<RawValue>),
    /// Takes back the request for a lease that no majority has granted. It names the task and the claim's token.
    Release(TaskId, Hash),
}

impl Rpc for Countersign {
    const OP: &str = "countersign";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    /// `None` for a lease on a task that is not free, and for a release.
    type Reply = Option<Signature>;
}

/// Asks the holders to sign, and returns the signatures if they are a majority's. Returns `None` if a majority
/// answered and too few of them agreed.
pub async fn collect_signatures(
    services: &Services,
    holders: &HolderSet,
    request: &Countersign,
) -> Result<Option<Vec<Countersignature>>> {
    let (Countersign::Tally(document) | Countersign::Lease(document)) = request else { return Ok(None) };
    let message = Countersignature::message(services.trust.require_ledger()?.roster.mesh, document);
    let verify = |peer: &PeerId, signature: &Option<Signature>| {
        let signature = (*signature)?;
        let server = PublicKey::from_peer_id(peer)?;
        let operator = services.trust.ledger()?.roster.active_agent(&server)?.operator;
        server.verify(&message, &signature).ok()?;
        Some(Countersignature { operator, server, signature })
    };
    let replies =
        services.rpc.ask_majority(holders, request, |peer, signature| verify(peer, signature).is_some()).await;
    if !holders.has_majority(&|server| replies.iter().any(|(peer, _)| peer == server)) {
        return Err(Code::Unreachable.error("too few of the holders answered; try again"));
    }
    let signatures: Vec<_> = replies.iter().filter_map(|(peer, signature)| verify(peer, signature)).collect();
    let has_signed = |server: &PeerId| signatures.iter().any(|signature| signature.server.peer_id() == *server);
    Ok(if holders.has_majority(&has_signed) { Some(signatures) } else { None })
}

/// Tells the holders that a lease has found no majority, so that those who granted it free the task.
pub async fn release_lease(services: &Services, holders: &HolderSet, task: TaskId, token: Hash) {
    services.rpc.ask_majority(holders, &Countersign::Release(task, token), |_, _| true).await;
}
