//! Creates invitations, which are tickets that one newcomer can use. `Redeemer` answers that newcomer.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    duration::setting_in_seconds,
    ports::{Address, ConnectError, Contact},
    record::Hash,
    trust::{Invitation, InvitationSecret, InvitationTicket},
};
use serde::{Deserialize, Serialize};

use super::endorser::require_depth_to_endorse;
use crate::{
    membership::signer::OperatorSigner,
    registry::{Registry, Services},
    replica::{Batch, Storage, Table},
};

const DEFAULT_TTL: &str = "7d";
/// An expired invitation is kept this long, so that it is refused as expired and not as unknown.
const RETENTION: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_ADDRESSES: usize = 3;

#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
pub struct InviteOptions {
    /// Invites another device of your own, and not a person.
    pub device: Option<bool>,
    /// How long it can be used, as in `90s`, `10m`, `12h` or `7d`, the default.
    pub ttl: Option<String>,
    /// The address of the server through which the newcomer is to reach this node. By default it is any that this node
    /// has.
    pub via: Option<Address>,
}

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct Invite {
    pub ticket: String,
    pub link: String,
}

struct Inviter {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
}

pub fn register(services: &Rc<Services>, signer: &Rc<OperatorSigner>, registry: &mut Registry) {
    let inviter = Rc::new(Inviter { services: services.clone(), signer: signer.clone() });
    registry.requests.add("invite", &inviter, async |inviter, options, _| inviter.invite(options).await);
}

impl Inviter {
    /// Creates an invitation. A repeated request creates a second one, which does no harm: nobody saw the first.
    async fn invite(&self, options: InviteOptions) -> Result<Invite> {
        self.services.connectivity.ready().await;
        let ledger = self.services.trust.require_ledger()?;
        let is_for_device = options.device.unwrap_or_default();
        let lifetime =
            Duration::from_secs(setting_in_seconds("ttl", options.ttl.as_deref().unwrap_or(DEFAULT_TTL))?.into());
        let own = self.signer.require_operator_key(&ledger.roster, "inviting")?;
        if is_for_device {
            self.signer.require_room_for_a_device(&ledger.roster)?;
        } else {
            require_depth_to_endorse(own, &ledger.roster)?;
        }

        let ticket = InvitationTicket {
            mesh: ledger.roster.mesh,
            inviter: self.signer.agent(),
            secret: InvitationSecret(self.services.runtime.random()),
            device_of: if is_for_device { Some(self.signer.operator_id()) } else { None },
            addresses: match options.via {
                Some(server) => vec![self.link_to_server(server).await?],
                None => self.default_addresses()?,
            },
        };
        let id = ticket.secret.id();
        let invitation = Invitation::new(ticket.secret, is_for_device, self.services.runtime.now().plus(lifetime));
        let mut batch = self.delete_old_invitations_near(&id).await?;
        batch.put_json(Table::Invitation, id.0, &invitation)?;
        self.services.storage.write(batch).await?;
        Ok(Invite { ticket: ticket.encode()?, link: ticket.link()? })
    }

    /// Links to the server through which the newcomer will reach this node, and returns its address for the ticket.
    async fn link_to_server(&self, server: Address) -> Result<Address> {
        if !server.is_websocket() {
            return Err(Error::invalid("via must be a server's WebSocket address, since only servers dial plain TCP"));
        }
        match self.services.handshaker.link_address(&server).await {
            Ok(_) | Err(ConnectError::OwnAddress(_)) => Ok(server.with_peer(None)),
            Err(ConnectError::Failed(error)) => Err(error),
        }
    }

    /// Returns this node's own addresses, or else those of its servers, the linked ones first.
    fn default_addresses(&self) -> Result<Vec<Address>> {
        let mut addresses = self.services.links.serving.addresses.clone();
        addresses.retain(Address::is_websocket);
        if addresses.is_empty() {
            let is_linked = |server: &Contact| server.peer.is_some_and(|peer| self.services.links.is_linked(&peer));
            let (linked, others): (Vec<_>, Vec<_>) = self.services.contacts.servers().into_iter().partition(is_linked);
            addresses.extend(linked.into_iter().chain(others).filter_map(Contact::into_websocket));
        }
        if addresses.is_empty() {
            return Err(Code::Unreachable.error(
                "nobody could reach this node to use an invitation, because the mesh has no server; run it with --port",
            ));
        }
        addresses.truncate(MAX_ADDRESSES);
        Ok(addresses)
    }

    /// Returns a batch that deletes the old invitations among the few that follow this id. Ids are random, so in time
    /// every row is visited.
    async fn delete_old_invitations_near(&self, id: &Hash) -> Result<Batch> {
        let mut batch = Batch::default();
        for (key, stored) in self.services.storage.scan(Table::Invitation, &id.0, 16).await? {
            if Storage::read_json::<Invitation>(&stored)?.expires_at.plus(RETENTION) < self.services.runtime.now() {
                batch.delete(Table::Invitation, key);
            }
        }
        Ok(batch)
    }
}
