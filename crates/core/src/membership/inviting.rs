//! The inviter's side: minting a ticket, and answering it with an endorsement or a certificate.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    ports::{Address, Contact, OWN_ADDRESS, Standing, Timestamp},
    record::{Hash, PublicKey, Signed},
    trust::{Applicant, Grant, Invitation, InvitationSecret, InvitationTicket, Role, Ticket, parse_seconds},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Membership, certifying::certify};
use crate::{
    peers::Rpc,
    replica::{Batch, Budget, Rate, Storage, Table},
};

const DEFAULT_TTL: &str = "7d";
/// An expired invitation is remembered this long, so that it is refused as expired and not as unknown.
const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 3600);
const TICKET_ADDRESSES: usize = 3;

#[derive(Debug, Default, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct InviteOptions {
    /// Invites another device of your own, and not a person.
    pub device: Option<bool>,
    /// How long it can be used, as in `90s`, `10m`, `12h` or `7d`, the default.
    pub ttl: Option<String>,
    /// The address of the server through which the newcomer is to reach this node. By default it is any that this node has.
    pub via: Option<Address>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Invite {
    pub ticket: String,
    pub link: String,
}

/// A stranger may make this request.
#[derive(Serialize, Deserialize)]
pub struct Redeem {
    pub(super) inviter: PublicKey,
    pub(super) invitation: Hash,
    pub(super) applicant: Applicant,
    pub(super) proof: Hash,
}

#[derive(Serialize, Deserialize)]
pub struct Admission {
    pub(super) genesis: Box<RawValue>,
    pub(super) grants: Vec<Box<RawValue>>,
}

impl Admission {
    /// A grant of a kind that only a newer version knows is left out.
    pub(super) fn verify(&self) -> Result<(Signed, Vec<Rc<Grant>>)> {
        let grants = self.grants.iter().filter_map(|text| Grant::verify(text.get()).ok());
        Ok((Signed::verify(self.genesis.get())?, grants.collect()))
    }
}

impl Rpc for Redeem {
    const OP: &str = "redeem";
    const CALLER: Standing = Standing::Stranger;
    const RATE: Rate = Rate::Exempt("newcomers wait in a bounded queue");
    type Reply = Admission;
}

impl Membership {
    /// A repeat mints a second ticket, which does no harm: nobody ever saw the first.
    pub async fn invite(&self, options: InviteOptions) -> Result<Invite> {
        self.peers.ready().await;
        let ledger = self.replica.require_ledger()?;
        let device = options.device.unwrap_or_default();
        let lifetime = Duration::from_secs(parse_seconds("ttl", options.ttl.as_deref().unwrap_or(DEFAULT_TTL))?.into());
        self.require_operator_key(&ledger.roster, "inviting")?;
        match device {
            true => self.require_room_for_a_device(&ledger.roster)?,
            false => self.require_depth_to_spare(&ledger.roster)?,
        }

        let ticket = InvitationTicket {
            mesh: ledger.roster.mesh,
            inviter: self.replica.agent(),
            secret: InvitationSecret(self.replica.runtime.random()),
            device_of: device.then(|| self.operator_id()),
            addresses: match options.via {
                Some(server) => vec![self.reachable_via(server).await?],
                None => self.reachable_at().await?,
            },
        };
        let (id, now) = (ticket.secret.id(), self.replica.runtime.now());
        let mut batch = self.forget_old_invitations(&id, now).await?;
        batch.put_json(Table::Invitation, id.0, &Invitation::new(ticket.secret, device, now.plus(lifetime)))?;
        self.replica.storage.write(batch).await?;
        Ok(Invite { ticket: ticket.encode()?, link: ticket.link()? })
    }

    /// Resolves once one of this node's tickets has been used.
    pub async fn await_redemption(&self, ticket: &str) -> Result<()> {
        /// Timers overflow in JavaScript after 24 days.
        const LONGEST_SLEEP: Duration = Duration::from_secs(3600);
        let Ticket::Invitation(ticket) = ticket.parse()? else { return Err(Invitation::unknown()) };
        let id = ticket.secret.id();
        loop {
            let redeemed = self.redeemed.next();
            let invitation = {
                let _turn = self.signing.lock().await;
                self.invitation(&id).await?
            };
            if invitation.is_redeemed() {
                return Ok(());
            }
            let left = self.replica.runtime.now().until(invitation.expires_at);
            if left.is_zero() {
                return Err(Code::Timeout.error("the invitation expired before anyone used it"));
            }
            self.replica.runtime.timeout(left.min(LONGEST_SLEEP), redeemed).await;
        }
    }

    pub async fn on_redeem(&self, request: Redeem) -> Result<Admission> {
        if request.inviter != self.replica.agent() {
            return self.pass_on(&request).await;
        }
        let _turn = self.signing.lock().await;
        let mut invitation = self.invitation(&request.invitation).await?;
        let (applicant, ledger) = (&request.applicant, self.replica.require_ledger()?);
        let roster = &ledger.roster;
        // With the time of the first try, a second one signs the very same grant.
        let published = invitation.redeem(applicant, &request.proof, self.replica.runtime.now())?;
        self.require_operator_key(roster, "the inviter")?;
        let grants = match invitation.device {
            _ if roster.is_barred(&applicant.agent) => return Err(self.replica.refusal_of(&applicant.agent.peer_id())),
            true if roster.agent(&applicant.agent).is_some() => Vec::new(),
            true => {
                self.require_room_for_a_device(roster)?;
                vec![certify(roster.mesh, &self.replica.identity.operator(), applicant, Some(Role::Write), published)?]
            }
            false => self.endorsement(applicant.identity, published, &ledger)?,
        };
        let mut batch = Batch::default();
        batch.put_json(Table::Invitation, request.invitation.0, &invitation)?;
        drop(ledger);
        self.issue(&grants, batch).await?;
        self.redeemed.notify();

        let ledger = self.replica.require_ledger()?;
        let mut grants = self.proof_for(&applicant.identity.id(), &ledger);
        let theirs = ledger.roster.chain(&applicant.agent, &ledger.acts);
        grants.extend(theirs.into_iter().filter(|grant| grant.as_certificate().is_some()));
        // The new certificate may be signed by a later key than the inviter's own.
        let grants = ledger.roster.support(grants, &ledger.acts);
        Ok(Admission {
            genesis: ledger.genesis.to_raw(),
            grants: Budget::page(grants.iter().map(|grant| &grant.signed)),
        })
    }

    /// A server does this for an inviter that cannot accept connections.
    async fn pass_on(&self, request: &Redeem) -> Result<Admission> {
        let inviter = request.inviter.peer_id();
        if !self.peers.is_linked(&inviter) {
            return Err(Code::Unreachable.error(
                "the inviter's node is not running, and it must be for an invitation to be used; ask them to start it \
                 (nocturne-mesh serve), then join again",
            ));
        }
        self.peers.call(inviter, request).await
    }

    async fn invitation(&self, id: &Hash) -> Result<Invitation> {
        self.replica.storage.get_json(Table::Invitation, id.0).await?.ok_or_else(Invitation::unknown)
    }

    /// The server is remembered, so that this node is linked to it when the newcomer comes.
    async fn reachable_via(&self, server: Address) -> Result<Address> {
        if !server.is_websocket() {
            return Err(Error::invalid("via must be a server's WebSocket address, since only servers dial plain TCP"));
        }
        match self.peers.link_at(&server).await {
            Err(error) if !error.message.contains(OWN_ADDRESS) => Err(error),
            _ => Ok(server.with_peer(None)),
        }
    }

    /// This node's own addresses, or else those of its servers.
    async fn reachable_at(&self) -> Result<Vec<Address>> {
        let mut addresses: Vec<Address> =
            self.peers.serving.addresses.iter().filter(|it| it.is_websocket()).cloned().collect();
        if addresses.is_empty() {
            let is_up = |server: &Contact| server.peer.is_some_and(|peer| self.peers.is_linked(&peer));
            let (up, down): (Vec<_>, Vec<_>) = self.peers.contacts.servers().into_iter().partition(is_up);
            addresses.extend(up.into_iter().chain(down).filter_map(Contact::into_websocket));
        }
        if addresses.is_empty() {
            return Err(Code::Unreachable.error(
                "nobody could reach this node to use an invitation, because the mesh has no server; run it with --port",
            ));
        }
        addresses.truncate(TICKET_ADDRESSES);
        Ok(addresses)
    }

    /// Looks at a few neighbours of each new invitation, which in time covers them all.
    async fn forget_old_invitations(&self, near: &Hash, now: Timestamp) -> Result<Batch> {
        let mut batch = Batch::default();
        for (key, stored) in self.replica.storage.scan(Table::Invitation, &near.0, 16).await? {
            if Storage::read_json::<Invitation>(&stored)?.expires_at.plus(KEPT_FOR) < now {
                batch.delete(Table::Invitation, key);
            }
        }
        Ok(batch)
    }
}
