//! Signs this agent's messages. Their ids rise, and follow every id that the node has seen, so that a reply sorts after
//! its cause whatever the clocks say.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    live_message::{LiveMessage, MessageBody, MessageDraft, MessageId, MessageIdGenerator, SigningMode},
    ports::Standing,
    record::Hash,
    trust::Role,
};

use crate::{
    registry::Services,
    replica::{StoredRecord, VerifiedRecord},
};

pub struct MessageSigner {
    services: Rc<Services>,
    ids: MessageIdGenerator,
}

impl MessageSigner {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone(), ids: MessageIdGenerator::default() }
    }

    /// Makes the id for a new message.
    pub fn next_id(&self) -> MessageId {
        self.ids.next(self.services.links.mesh_time(), self.seed(None))
    }

    /// Makes later ids sort after that of a message which has arrived.
    pub fn observe(&self, message: &LiveMessage) {
        self.ids.observe(message.id, self.services.links.mesh_time());
    }

    /// Signs a message without storing it. `token` is that of the client's request, if the request may be repeated:
    /// messages with the same token are stored under the same key.
    pub fn sign(&self, draft: &MessageDraft, token: Option<Hash>) -> Result<Rc<StoredRecord>> {
        self.sign_with_id(draft, self.ids.next(self.services.links.mesh_time(), self.seed(token)))
    }

    /// Signs a message and stores it, with a row in the outbox.
    ///
    /// If a room message or a direct message is stored under the same token, that one is returned. Any other kind of
    /// message replaces its earlier version, even one that a wrong clock has dated in the future.
    pub async fn sign_and_store(&self, draft: &MessageDraft, token: Option<Hash>) -> Result<Rc<StoredRecord>> {
        let seed = self.seed(token);
        let mut record = self.sign(draft, Some(seed))?;
        if let Some(stored) = self.services.replica.record(record.id()).await? {
            if matches!(draft.body, MessageBody::Chat(_) | MessageBody::Sealed(_)) {
                return Ok(stored);
            }
            if stored.rank() > record.rank()
                && let Some(earlier) = stored.message()
            {
                record = self.sign_with_id(draft, earlier.id.successor(seed))?;
            }
        }
        self.services.replica.admit_own(VerifiedRecord::Stored(record.clone())).await?;
        Ok(record)
    }

    fn seed(&self, token: Option<Hash>) -> Hash {
        token.unwrap_or_else(|| Hash(self.services.runtime.random()))
    }

    fn sign_with_id(&self, draft: &MessageDraft, id: MessageId) -> Result<Rc<StoredRecord>> {
        // A node that is in no mesh can still pin its own files.
        let ledger = match draft.body {
            MessageBody::Pin(_) => self.services.trust.ledger(),
            _ => Some(self.services.trust.require_ledger()?),
        };
        let mesh = ledger.map(|ledger| ledger.roster.mesh);
        let mode = if self.services.trust.is_open() { SigningMode::OwnWithGossip } else { SigningMode::Own };
        let record = StoredRecord::new(draft.sign(id, mesh, &self.services.identity.agent, mode)?)?;
        if mesh.is_some()
            && let Some(message) = record.message()
        {
            self.authorize(message)?;
        }
        Ok(record)
    }

    /// Fails if this agent may not send the message. Quarantine is left to the servers, since a client's knowledge of
    /// it may be stale.
    fn authorize(&self, message: &LiveMessage) -> Result<()> {
        let own = &self.services.links.own;
        match self.services.trust.require_ledger()?.roster.active_agent(&message.author) {
            Some(agent) if agent.can(Role::Write) || matches!(message.body, MessageBody::Profile(_)) => Ok(()),
            Some(_) => Err(Error::untrusted("this server was provisioned to hold and pass on, and not to speak")),
            None if message.is_open_to_guests() && self.services.trust.standing(own) == Standing::Guest => Ok(()),
            None => Err(self.services.trust.refusal_of(own)),
        }
    }
}
