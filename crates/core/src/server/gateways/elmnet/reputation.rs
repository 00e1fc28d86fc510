//! The scores that Elmnet's peers give each other, and the changes of key that a score follows. None of it bears on
//! trust in the mesh.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result, limits,
    live_message::{DAY, ForeignRecord},
    record::{Hash, PublicKey},
};
use serde::Deserialize;
use serde_json::Value;

use super::{
    envelope::{Received, node_id, stated_key},
    messages::Reputation,
    session::{NextKey, Session},
};
use crate::server::gateways::{
    interfaces::ForeignRecords,
    json::{from_json, text_field},
};

const RECORD_LIFETIME: Duration = DAY.saturating_mul(30);

#[derive(Deserialize)]
struct ReputationUpdate {
    /// The node id of the peer that is scored.
    subject: String,
    score: f64,
}

pub struct ReputationStore {
    records: Rc<dyn ForeignRecords>,
}

impl ReputationStore {
    pub fn new(records: Rc<dyn ForeignRecords>) -> Self {
        Self { records }
    }

    pub async fn on_reputation_update(&self, received: &Received<'_>) -> Result<()> {
        let author = received.require_signer()?;
        let update: ReputationUpdate = from_json(received.message)?;
        if !(-1.0..=1.0).contains(&update.score) || update.subject == node_id(&author) {
            return Err(Error::invalid("score must be from -1 to 1, and subject another node"));
        }
        check_size(received)?;
        let record = ForeignRecord {
            subject: subject(&update.subject),
            name: "reputation".into(),
            record: received.line.clone(),
        };
        self.records.store(author, record, RECORD_LIFETIME).await
    }

    /// Notes the key that the peer will sign with next.
    pub fn on_identity_update(&self, session: &Session, received: &Received) -> Result<()> {
        let key = text_field(received.message, "new_public_key").and_then(PublicKey::from_base64);
        let key = key.ok_or_else(|| Error::invalid("new_public_key must be an Ed25519 key in base64"))?;
        received.require_signer()?;
        check_size(received)?;
        session.next_key.replace(Some(NextKey { key, line: received.line.clone() }));
        Ok(())
    }

    /// Handles a message under another key than the session's. The two keys are linked only now that the new one has
    /// signed too, or anyone could hand a bad score on to another.
    pub async fn change_key(&self, session: &Session, signer: Option<PublicKey>) -> Result<()> {
        match (session.key.get(), session.next_key.take()) {
            (Some(old_key), Some(NextKey { key, line })) if signer == Some(key) => {
                let link = ForeignRecord { subject: subject(&node_id(&key)), name: "identity".into(), record: line };
                self.records.store(old_key, link, RECORD_LIFETIME).await?;
                session.key.set(Some(key));
                Ok(())
            }
            _ => Err(Code::InvalidSignature.error("the envelope is not signed by the key that shook hands")),
        }
    }

    /// Returns the mean of the scores that others have given the key, and the key before it.
    pub async fn reputation_of(&self, key: &PublicKey) -> Result<Reputation> {
        let mut lines = self.records.about(subject(&node_id(key))).await?;
        let link = lines.iter().find(|line| has_type(line, "identity_update"));
        if let Some(earlier_key) = link.and_then(|line| stated_key(line.get("envelope")?).ok()) {
            lines.extend(self.records.about(subject(&node_id(&earlier_key))).await?);
        }
        lines.retain(|line| has_type(line, "reputation_update"));
        let sum: f64 = lines.iter().filter_map(|line| line.pointer("/message/score")?.as_f64()).sum();
        Ok(Reputation { score: sum / lines.len().max(1) as f64, reports: lines.len() })
    }
}

/// The subject under which the records about a node are stored.
fn subject(node_id: &str) -> Hash {
    Hash::of(&[b"elmnet:", node_id.as_bytes()])
}

fn has_type(line: &Value, wanted: &str) -> bool {
    line.pointer("/message/type").is_some_and(|kind| kind == wanted)
}

fn check_size(received: &Received) -> Result<()> {
    limits::check_bytes("the update", &received.line.to_string(), limits::SNAPSHOT_BYTES)
}
