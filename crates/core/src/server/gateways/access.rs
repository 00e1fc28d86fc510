//! Who is heard at a gateway, and who pays for it.

use std::{cell::Cell, rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{PeerId, Standing, Timestamp},
    record::{Hash, PublicKey},
    trust::{Role, TrustLevel},
};

use crate::{
    knowledge::Knowledge,
    live::Live,
    membership::Membership,
    peers::Peers,
    replica::{Class, Courier, Replica},
};

/// Or a stranger could fill the disk through the log.
const LOGGED_IN_A_MINUTE: u32 = 60;

/// The parts of the node that gateways work with.
pub struct Inside {
    pub replica: Rc<Replica>,
    pub peers: Rc<Peers>,
    pub courier: Rc<Courier>,
    pub knowledge: Rc<Knowledge>,
    pub membership: Rc<Membership>,
    pub live: Rc<Live>,
    /// When this minute began, and its refusals.
    pub logged: Cell<(Timestamp, u32)>,
}

#[derive(Clone, Copy)]
pub struct Caller<'a> {
    /// Only if it has signed.
    pub key: Option<PublicKey>,
    pub address: &'a str,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Read,
    ReadEverything,
    Publish,
}

impl Caller<'_> {
    /// Stands for all who call from its address.
    pub fn by_address(&self) -> PeerId {
        PublicKey(Hash::of(&[self.address.as_bytes()]).0).peer_id()
    }
}

impl Inside {
    /// `None` for a key that no operator has named. A member's agent is trusted fully, and this node's own words are a replay.
    pub(super) fn level_of(&self, key: &PublicKey) -> Option<TrustLevel> {
        let ledger = self.replica.ledger().filter(|_| !self.replica.is_in_quarantine(key))?;
        match ledger.roster.agent(key) {
            Some(agent) => (agent.can(Role::Write) && *key != self.replica.agent()).then_some(TrustLevel::Full),
            None => ledger.roster.outsider(key).filter(|outsider| outsider.via.is_none()).map(|it| it.level),
        }
    }

    /// Returns whose allowance the caller uses: its own if it is known, and else that of its address, since keys cost nothing.
    pub(super) fn let_in(&self, caller: Caller, need: Need) -> Result<PeerId> {
        if !self.peers.is_server() {
            return Err(Error::untrusted("this node is no server of a mesh"));
        }
        let level = caller.key.and_then(|key| self.level_of(&key));
        let is_shut_out = caller.key.is_some_and(|key| self.replica.standing(&key.peer_id()) == Standing::Stranger);
        let is_open = self.replica.is_open() && need != Need::Publish;
        match caller.key.zip(level) {
            Some((_, TrustLevel::Limited)) if need == Need::ReadEverything && !is_open => {
                Err(Error::untrusted("a node with limited trust can search, and cannot sync"))
            }
            Some((key, _)) => Ok(key.peer_id()),
            None if is_open && !is_shut_out => Ok(caller.by_address()),
            None => Err(Error::untrusted(
                "this needs a signature by a key that a founder of this mesh has named with `federation add`",
            )),
        }
    }

    pub(super) fn charge(&self, payer: &PeerId, class: Class) -> Result<()> {
        self.replica.require_rate(payer, class).and_then(|()| self.replica.charge(payer, class))
    }

    pub(super) fn log_refusal(&self, protocol: &str, client: &str, error: &Error) {
        if !matches!(error.code, Code::InvalidSignature | Code::UntrustedNode | Code::RateLimited | Code::TooLarge) {
            return;
        }
        let (now, (since, count)) = (self.replica.runtime.now(), self.logged.get());
        let (since, count) = if since.distance(now) < Duration::from_secs(60) { (since, count) } else { (now, 0) };
        self.logged.set((since, count.saturating_add(1)));
        if count < LOGGED_IN_A_MINUTE {
            tracing::warn!(protocol, client, code = ?error.code, cause = ?error.message, "refused a request");
        }
    }
}
