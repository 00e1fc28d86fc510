//! A holder's side: it takes commitments and reveals, counts them with the other holders, raises tasks and grants their
//! leases, and watches for anomalies.

mod board;
mod detectors;
mod leases;
mod sentry;
mod tallying;
mod urn;

use std::{cmp::Reverse, rc::Rc};

use leases::Leases;
use nocturne_protocol::{
    Code, Error, Result,
    order::sorted_by_key,
    ports::{PeerId, Standing},
    record::{Hash, OperatorId, PublicKey, Signature, TaskId, json},
    review::{Countersignature, Merits},
    trust::Role,
};
pub use sentry::Sentry;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use urn::Urn;

use crate::{
    knowledge::Knowledge,
    peers::{Jury, Peers, Rpc},
    replica::{Rate, Replica},
    votes::CompareVotes,
};

/// As many as are sure to fit in one message.
const MERITS: usize = 1200;

/// Asks another holder to agree.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Countersign {
    Count(Box<RawValue>),
    Lease(Box<RawValue>),
    /// Of a lease that no majority has granted.
    Release(TaskId, Hash),
}

impl Rpc for Countersign {
    const OP: &str = "countersign";
    const CALLER: Standing = Standing::Server;
    const RATE: Rate = Rate::Exempt("only servers send it");
    /// `None` for a lease on a task that is not free, and for a release.
    type Reply = Option<Signature>;
}

pub struct Clerk {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    knowledge: Rc<Knowledge>,
    sentry: Rc<Sentry>,
    urn: Urn,
    leases: Leases,
}

impl Clerk {
    pub async fn start(
        peers: Rc<Peers>,
        knowledge: Rc<Knowledge>,
        sentry: Rc<Sentry>,
        hooks: &crate::registry::Hooks,
    ) -> Result<Rc<Self>> {
        let replica = peers.replica.clone();
        let (urn, leases) = (Urn::load(&replica.storage).await?, Leases::load(&replica.storage).await?);
        let clerk = Rc::new(Self { replica, peers, knowledge, sentry, urn, leases });
        hooks.tasks.add(clerk.clone().keep_counting());
        hooks.tasks.add(clerk.clone().keep_renewing_tallies());
        hooks.tasks.add(clerk.clone().keep_watch());
        Ok(clerk)
    }

    pub async fn on_countersign(&self, from: PeerId, request: Countersign) -> Result<Option<Signature>> {
        if self.replica.standing(&from) != Standing::Server {
            return Err(Error::untrusted("only a server can gather the holders' signatures"));
        }
        let document = match &request {
            Countersign::Count(count) => self.check_count(&json::parse(count.get())?).await.map(|()| count)?,
            Countersign::Lease(lease) => match self.grant(json::parse(lease.get())?, from).await? {
                true => lease,
                false => return Ok(None),
            },
            Countersign::Release(task, token) => return self.release(*task, *token, from).await.map(|()| None),
        };
        let message = Countersignature::message(self.replica.require_ledger()?.roster.mesh, document);
        Ok(Some(self.replica.identity.agent.sign(&message)))
    }

    /// Asks the jury to sign. Returns the signatures if they are a majority's, and `None` if enough holders answered and
    /// too few of them agreed.
    async fn gather(&self, jury: &Jury, request: &Countersign) -> Result<Option<Vec<Countersignature>>> {
        let (Countersign::Count(document) | Countersign::Lease(document)) = request else { return Ok(None) };
        let message = Countersignature::message(self.replica.require_ledger()?.roster.mesh, document);
        let check = |peer: &PeerId, signature: &Option<Signature>| {
            let (server, signature) = PublicKey::from_peer_id(peer).zip(*signature)?;
            let operator = self.replica.ledger()?.roster.agent(&server)?.operator;
            server.verify(&message, &signature).ok().map(|()| Countersignature { operator, server, signature })
        };
        let replies = self.peers.ask_jury(jury, request, |peer, signature| check(peer, signature).is_some()).await;
        if !jury.has_majority(&|server| replies.iter().any(|(peer, _)| peer == server)) {
            return Err(Code::Unreachable.error("too few of the holders answered; try again"));
        }
        let signatures: Vec<_> = replies.iter().filter_map(|(peer, signature)| check(peer, signature)).collect();
        let has_signed = |server: &PeerId| signatures.iter().any(|signature| signature.server.peer_id() == *server);
        Ok(jury.has_majority(&has_signed).then_some(signatures))
    }

    /// The operator of an agent that may vote and claim.
    fn voter(&self, agent: &PublicKey) -> Result<OperatorId> {
        let ledger = self.replica.require_ledger()?;
        let voter =
            ledger.roster.agent(agent).filter(|it| it.can(Role::Write) && !self.replica.is_quarantined(&it.operator));
        voter.map(|it| it.operator).ok_or_else(|| self.replica.refusal_of(&agent.peer_id()))
    }

    pub fn on_compare_votes(&self, from: PeerId, request: &CompareVotes) -> Result<String> {
        request.answer(key_of(&from)?, &self.replica.docket.files())
    }

    pub fn on_list_merits(&self) -> Result<Vec<Merits>> {
        let (ledger, judge) = (self.replica.require_ledger()?, self.replica.judge());
        let all =
            ledger.roster.operators().map(|(id, _)| judge.merits(id)).filter(|it| *it != Merits::none(it.operator));
        Ok(sorted_by_key(all, |merits| Reverse(merits.verified)).into_iter().take(MERITS).collect())
    }
}

fn key_of(peer: &PeerId) -> Result<PublicKey> {
    PublicKey::from_peer_id(peer).ok_or_else(|| Error::untrusted("the peer has no agent's key"))
}
