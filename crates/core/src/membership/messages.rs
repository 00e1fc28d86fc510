//! The requests with which a node that is not yet a member gets a mesh's grants.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::{PeerId, Standing},
    record::{Hash, OperatorId, PublicKey, Signature, Signed},
    trust::{Applicant, Grant},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{peers::Rpc, replica::Rate};

/// Uses an invitation. The reply has the grants that make the applicant a member.
#[derive(Serialize, Deserialize)]
pub struct Redeem {
    /// The agent that made the invitation. A server forwards the request to it.
    pub inviter: PublicKey,
    pub invitation: Hash,
    pub applicant: Applicant,
    /// A MAC of the applicant under the invitation's secret, so that a forwarding server cannot use the invitation.
    pub proof: Hash,
}

impl Rpc for Redeem {
    const OP: &str = "redeem";
    const CALLER: Standing = Standing::Stranger;
    const RATE: Rate = Rate::Exempt("newcomers wait in a bounded queue");
    type Reply = LedgerPage;
}

/// Asks for the ledger with no invitation: as a guest of an open mesh, or as an operator who shows one of its keys.
#[derive(Serialize, Deserialize)]
pub struct FetchLedger {
    pub operator: OperatorId,
    /// The operator's current key, or its recovery key.
    pub key: PublicKey,
    /// The signature of `key` under [`signed_text`](Self::signed_text).
    pub signature: Signature,
    /// The position in the ledger at which the page starts. An empty page is the last.
    pub from: usize,
}

impl FetchLedger {
    /// Returns what the sender signs. It names the sender's peer id, so that the server cannot reuse the signature.
    pub fn signed_text(sender: PeerId) -> String {
        format!("nocturne-visit:{sender}")
    }
}

impl Rpc for FetchLedger {
    const OP: &str = "fetch-ledger";
    const CALLER: Standing = Standing::Stranger;
    const RATE: Rate = Rate::Exempt("newcomers wait in a bounded queue");
    type Reply = LedgerPage;
}

/// A mesh's genesis and some of its grants, as signed JSON.
#[derive(Serialize, Deserialize)]
pub struct LedgerPage {
    pub genesis: Box<RawValue>,
    pub grants: Vec<Box<RawValue>>,
}

impl LedgerPage {
    /// Checks the signatures, and returns the genesis and the grants. A grant that cannot be read is left out, since it
    /// may be of a kind that only a newer version knows.
    pub fn verify(&self) -> Result<(Signed, Vec<Rc<Grant>>)> {
        let grants = self.grants.iter().filter_map(|text| Grant::verify(text.get()).ok());
        Ok((Signed::verify(self.genesis.get())?, grants.collect()))
    }
}
