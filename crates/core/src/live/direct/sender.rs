//! Sends direct messages.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    live_message::{Chat, DIRECT_MESSAGE_LIFETIME, MessageBody, MessageDraft, MessageFormat, MessageId, Topic},
    ports::{PeerId, Standing},
    record::{Hash, PublicKey},
};

use super::{encryption::encrypt, store::DirectMessageStore};
use crate::{
    live::events::DirectMessage,
    pubsub::{MessageSigner, PubSubClient, Publisher},
    registry::Services,
};

pub struct DirectSender {
    services: Rc<Services>,
    signer: Rc<MessageSigner>,
    publisher: Rc<Publisher>,
    store: Rc<DirectMessageStore>,
}

impl DirectSender {
    pub fn new(services: &Rc<Services>, pubsub: &PubSubClient, store: Rc<DirectMessageStore>) -> Self {
        Self { services: services.clone(), signer: pubsub.signer.clone(), publisher: pubsub.publisher.clone(), store }
    }

    /// Encrypts, stores and sends a message. With no server in reach it waits in the outbox.
    pub async fn send(&self, recipient: PublicKey, content: String, token: Hash) -> Result<MessageId> {
        self.services.trust.require_ledger()?;
        let content = check_content(content)?;
        self.require_known(&recipient.peer_id()).await?;

        let sealed = encrypt(&content, &self.services.trust.own_agent(), &recipient, &self.services.runtime)?;
        let draft = MessageDraft::new(Topic::Inbox(recipient), MessageBody::Sealed(sealed))
            .with_lifetime(Some(DIRECT_MESSAGE_LIFETIME));
        let record = self.signer.sign_and_store(&draft, Some(token)).await?;
        let message = record.message().ok_or_else(|| Error::internal("a signed message is of another kind"))?;
        let id = message.id;
        self.store
            .add_sent(message.position(), DirectMessage::new(id, self.services.links.own, recipient.peer_id(), content))
            .await?;
        self.publisher.broadcast_and_replicate(record).await;
        Ok(id)
    }

    /// Stores a message that goes between this node and a gateway's guest over their own connection, in either
    /// direction.
    pub async fn store_guest_message(
        &self,
        sender: PeerId,
        recipient: PeerId,
        content: String,
    ) -> Result<DirectMessage> {
        let message = DirectMessage::new(self.signer.next_id(), sender, recipient, check_content(content)?);
        self.store.add_unsealed(&message).await?;
        Ok(message)
    }

    /// Fails if the recipient is a stranger. It may have joined a moment ago, so a holder is asked for new grants
    /// first.
    async fn require_known(&self, recipient: &PeerId) -> Result<()> {
        let is_stranger = || self.services.trust.standing(recipient) == Standing::Stranger;
        if is_stranger() {
            self.services.connectivity.ready().await;
            if let Some(holder) = self.services.links.holders().first() {
                self.services.grant_sync.catch_up_with(*holder).await?;
            }
        }
        if is_stranger() {
            return Err(Error::untrusted("no member of this mesh has that peer id; `members` lists them"));
        }
        Ok(())
    }
}

/// Holds the text of a direct message to the same bounds as that of a room message.
fn check_content(content: String) -> Result<String> {
    let chat = Chat { content, format: MessageFormat::Plain, reply_to: None, thread_id: None };
    chat.check()?;
    Ok(chat.content)
}
