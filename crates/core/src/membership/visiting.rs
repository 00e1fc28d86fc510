//! Fetching a mesh's trust records with no ticket: for a guest of an open mesh, and for an operator who shows one of its keys.

use nocturne_protocol::{
    Error, Result, limits,
    ports::{Address, PeerId, Standing},
    record::{OperatorId, PublicKey, SecretKey, Signature},
    trust::{Access, MemberStatus},
};
use serde::{Deserialize, Serialize};

use super::{Membership, inviting::Admission};
use crate::{
    peers::{Outgoing, Rpc},
    replica::{Budget, Class, Ledger, Rate},
};

/// The reply has the ledger's log from a position on. An empty page is the last.
#[derive(Serialize, Deserialize)]
pub struct Visit {
    operator: OperatorId,
    /// Its current key, or its recovery key.
    key: PublicKey,
    /// Of the visitor's peer id, so that it is of no use to the server.
    signature: Signature,
    from: usize,
}

impl Rpc for Visit {
    const OP: &str = "visit";
    const CALLER: Standing = Standing::Stranger;
    const RATE: Rate = Rate::Exempt("newcomers wait in a bounded queue");
    type Reply = Admission;
}

fn message(visitor: PeerId) -> String {
    format!("nocturne-visit:{visitor}")
}

impl Membership {
    /// The ledger of the first server that answers, together with this node's own.
    pub(super) async fn visit(&self, addresses: &[Address], operator: OperatorId, key: &SecretKey) -> Result<Ledger> {
        let signature = key.sign(message(self.peers.own).as_bytes());
        let page = |from| Outgoing::new(&Visit { operator, key: key.public(), signature, from });
        let (server, address, first) = self.call_any(addresses, page(0)?).await?;
        let ((genesis, mut grants), address) = (first.verify()?, [address]);
        let mut ledger = Ledger::new(genesis, &[])?;
        self.require_no_other_mesh(ledger.roster.mesh)?;
        let mut has_more = !grants.is_empty();
        while has_more && grants.len() < 2 * limits::GRANTS {
            let (_, next) = self.call_any(&address, page(grants.len())?).await?.2.verify()?;
            has_more = !next.is_empty();
            grants.extend(next);
        }
        grants.extend(self.replica.ledger().iter().flat_map(|own| own.grants()).cloned());
        ledger.absorb(&grants);
        self.peers.contacts.add_met(server, &address, &|_| false).await.map(|()| ledger)
    }

    pub async fn on_visit(&self, visitor: PeerId, request: Visit) -> Result<Admission> {
        self.peers.informed().await;
        let (ledger, Visit { operator, key, signature, from }) = (self.replica.require_ledger()?, request);
        let Ledger { roster, acts, .. } = &*ledger;
        let is_recovery_key = acts.identity(&operator).is_some_and(|identity| identity.recovery_key == key);
        let known = roster.operator(&operator).filter(|it| is_recovery_key || it.keys.current() == Some(key));
        // A founder that was removed with its own signature may be a thief's victim.
        let may_recover = is_recovery_key && roster.charter.signatures.iter().any(|grant| grant.issuer == operator);
        let is_known = known.is_some_and(|operator| may_recover || operator.status() != MemberStatus::Revoked)
            && key.verify(message(visitor).as_bytes(), &signature).is_ok();
        if !is_known {
            if roster.policy().access != Access::Open {
                return Err(Error::untrusted(
                    "this mesh is for members only, and does not know this operator; joining needs a whole invitation \
                     (a link contains \"#join=\") or endorsements",
                ));
            }
            self.replica.charge(&visitor, Class::Lookup)?;
        }
        let grants = Budget::page(ledger.grants().skip(from).map(|grant| &grant.signed));
        Ok(Admission { genesis: ledger.genesis.to_raw(), grants })
    }
}
