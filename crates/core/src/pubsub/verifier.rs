//! Checks the signatures and the authors of messages that come from peers.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result, limits,
    live_message::LiveMessage,
    ports::PeerId,
    recent::RecentHashes,
    record::{Hash, Signed},
};
use serde_json::value::RawValue;

use crate::{
    registry::Services,
    replica::{StoredRecord, VerifiedRecord},
};

pub struct MessageVerifier {
    services: Rc<Services>,
}

impl MessageVerifier {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone() }
    }

    /// Whether the message was signed just now, give or take the difference between clocks.
    pub fn is_fresh(&self, message: &LiveMessage) -> bool {
        message.id.time().distance(self.services.links.mesh_time()) <= limits::CLOCK_SKEW
    }

    /// Returns those of the texts that are messages, with a good signature by someone of this mesh.
    pub async fn verify_all(&self, sender: PeerId, texts: &[Box<RawValue>]) -> Vec<Rc<StoredRecord>> {
        let mut records = Vec::new();
        for text in texts {
            let record = Signed::verify(text.get()).and_then(StoredRecord::new);
            if let Some(record) = self.services.review_sync.check_author(sender, record).await
                && record.message().is_some()
            {
                records.push(record);
            }
        }
        records
    }

    /// Verifies the texts that are not in `seen`, and adds them to it. Several holders send the same messages, and
    /// this checks each signature once.
    pub async fn verify_unseen(
        &self,
        sender: PeerId,
        mut texts: Vec<Box<RawValue>>,
        seen: &RecentHashes,
    ) -> Vec<Rc<StoredRecord>> {
        texts.retain(|text| seen.insert(Hash::of(&[text.get().as_bytes()])));
        self.verify_all(sender, &texts).await
    }

    /// Verifies one message that is to be passed on at once. It must be fresh, and its author must be allowed to send
    /// it.
    pub async fn verify_fresh(&self, sender: PeerId, text: Box<RawValue>) -> Result<Rc<StoredRecord>> {
        let not_a_message = || Error::invalid("this is no message");
        let VerifiedRecord::Stored(record) =
            self.services.rates.verify_records(sender, &[text]).pop().ok_or_else(not_a_message)??
        else {
            return Err(not_a_message());
        };
        let message = record.message().ok_or_else(not_a_message)?;
        if !self.is_fresh(message) {
            return Err(Error::invalid(
                "the message's time is over five minutes off; check the clocks of both machines",
            ));
        }
        let is_author_known = self.services.review_sync.check_author(sender, Ok(record.clone())).await.is_some();
        if !is_author_known || !self.services.trust.accepts_message(message) {
            return Err(self.services.trust.refusal_of(&message.author.peer_id()));
        }
        Ok(record)
    }
}
