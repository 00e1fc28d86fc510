//! Acts for a guest who speaks another protocol, through a gateway. The server signs messages in the guest's name, and
//! marks them as relayed.

use std::{rc::Rc, time::Duration};

use futures::future::join;
use nocturne_protocol::{
    Error, Result,
    live_message::{
        CollectionId, ForeignRecord, GossipSignature, MessageBody, MessageDraft, MessageId, Question, SigningMode,
        Topic,
    },
    record::{Hash, PublicKey},
};
use serde_json::Value;

use super::broker::Broker;
use crate::{
    live::{Answer, Live, QuestionClient, QuestionRouter},
    pubsub::PubSubClient,
    registry::Services,
    replica::{AdmissionOutcome, RecordSource, StoredRecord, VerifiedRecord},
};

pub struct GuestProxy {
    services: Rc<Services>,
    pubsub: Rc<PubSubClient>,
    questions: Rc<QuestionClient>,
    question_router: Rc<QuestionRouter>,
    broker: Rc<Broker>,
}

impl GuestProxy {
    pub fn new(services: &Rc<Services>, pubsub: &Rc<PubSubClient>, live: &Live, broker: Rc<Broker>) -> Self {
        Self {
            services: services.clone(),
            pubsub: pubsub.clone(),
            questions: live.questions.client.clone(),
            question_router: live.questions.router.clone(),
            broker,
        }
    }

    /// Broadcasts a guest's message, and stores it if it is of a stored kind. `original` has the id and the signature
    /// that it came with, if it came by gossip.
    pub async fn publish(
        &self,
        author: PublicKey,
        draft: &MessageDraft,
        original: Option<(MessageId, GossipSignature)>,
    ) -> Result<()> {
        let record = self.sign_for(author, draft, original)?;
        if record.message().is_some_and(|message| !message.collections().is_empty()) {
            let verified = VerifiedRecord::Stored(record.clone());
            if self.services.replica.admit_one(verified, RecordSource::Gateway).await? != AdmissionOutcome::Stored {
                return Ok(());
            }
            let replicator = self.services.replicator.clone();
            let records = vec![record.clone()];
            self.services.runtime.spawn(async move { drop(replicator.deliver(records).await) });
        }
        if !matches!(draft.body, MessageBody::ForeignRecord(_)) {
            self.broker.broadcast(&record, &draft.topic).await;
        }
        Ok(())
    }

    /// Stores a signed record of another protocol, which the gateway has checked.
    pub async fn store_foreign_record(
        &self,
        author: PublicKey,
        record: ForeignRecord,
        lifetime: Option<Duration>,
    ) -> Result<()> {
        let draft = MessageDraft::new(Topic::Meta, MessageBody::ForeignRecord(record)).with_lifetime(lifetime);
        self.publish(author, &draft, None).await
    }

    /// Returns the stored records of other protocols on a subject, the newest first.
    pub async fn foreign_records(&self, subject: Hash) -> Result<Vec<Value>> {
        let listing = self.pubsub.collections.list_local(CollectionId::foreign_records(subject)).await?;
        let records = listing.messages().filter_map(|message| match &message.body {
            MessageBody::ForeignRecord(foreign) => Some(foreign.record.clone()),
            _ => None,
        });
        Ok(records.collect())
    }

    /// Puts a guest's question to the mesh, including this node's own clients.
    pub async fn ask(&self, asker: PublicKey, question: Question, timeout: Duration) -> Result<Vec<Answer>> {
        let record =
            self.sign_for(asker, &MessageDraft::new(Topic::Questions, MessageBody::Question(question)), None)?;
        // Asking is polled first, so the question has its route before a client can answer it.
        let asking = self.questions.ask_signed(record.clone(), timeout, None);
        let (answers, ()) = join(asking, async { self.question_router.emit(&record) }).await;
        answers
    }

    fn sign_for(
        &self,
        author: PublicKey,
        draft: &MessageDraft,
        original: Option<(MessageId, GossipSignature)>,
    ) -> Result<Rc<StoredRecord>> {
        let Services { identity, trust, .. } = &*self.services;
        let mesh = trust.require_ledger()?.roster.mesh;
        let (id, signature) = original.unzip();
        let id = id.unwrap_or_else(|| self.pubsub.signer.next_id());
        let record =
            StoredRecord::new(draft.sign(id, Some(mesh), &identity.agent, SigningMode::Relayed(author, signature))?)?;
        let Some(message) = record.message().filter(|message| trust.accepts_message(message)) else {
            return Err(trust.refusal_of(&author.peer_id()));
        };
        if !self.pubsub.verifier.is_fresh(message) {
            return Err(Error::invalid("the message's time is over five minutes off"));
        }
        Ok(record)
    }
}
