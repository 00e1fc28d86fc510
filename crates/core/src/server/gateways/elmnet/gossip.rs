//! What Elmnet's peers say of each other: addresses, reputations and changes of key. None of it bears on trust in the mesh.

use std::time::Duration;

use nocturne_protocol::{
    Code, Error, Result, limits,
    notice::{DAY, Testimony},
    ports::Address,
    record::{Hash, PublicKey},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Elmnet, Session,
    envelope::{Received, key_in, node_id},
};
use crate::server::gateways::{read, text};

const ADDRESSES: usize = 256;
const REPUTATION_LASTS: Duration = DAY.saturating_mul(30);

fn subject(node_id: &str) -> Hash {
    Hash::of(&[b"elmnet:", node_id.as_bytes()])
}

/// As `host:port`, in one spelling.
fn read_address(text: &str) -> Option<String> {
    let address: Address = format!("tcp://{}", text.trim()).parse().ok()?;
    Some(address.socket_url().strip_prefix("tcp://")?.to_owned()).filter(|it| !it.ends_with(":0"))
}

fn require_signer(received: &Received) -> Result<PublicKey> {
    received.signer.ok_or_else(|| Code::InvalidSignature.error("this type of message must be signed"))
}

pub fn on_identity_update(session: &Session, received: &Received, line: &Value) -> Result<()> {
    let key = text(&received.message, "new_public_key").and_then(PublicKey::from_base64);
    let key = key.ok_or_else(|| Error::invalid("new_public_key must be an Ed25519 key in base64"))?;
    require_signer(received)?;
    limits::check_bytes("the update", &line.to_string(), limits::SNAPSHOT_BYTES)?;
    session.successor.replace(Some((key, line.clone())));
    Ok(())
}

impl Elmnet {
    pub(super) fn peer_list(&self, session: &Session) -> Value {
        let (own, others) = (&session.terms.address, self.addresses.borrow());
        let peers: Vec<&String> = [own].into_iter().chain(others.iter().filter(|it| *it != own)).collect();
        json!({ "type": "peer_list", "peers": peers })
    }

    /// It is answered if it lacks any that this node knows, so two such nodes soon stop.
    pub(super) fn on_peer_list(&self, session: &Session, message: &Value) -> Result<()> {
        let listed = message.get("peers").and_then(Value::as_array).map_or(&[][..], Vec::as_slice);
        limits::check_items("the list of peers", listed, 4 * ADDRESSES)?;
        let listed: Vec<String> = listed.iter().filter_map(|address| read_address(address.as_str()?)).collect();
        listed.iter().take(ADDRESSES / 8).for_each(|address| self.learn(address.clone()));
        if self.addresses.borrow().iter().chain([&session.terms.address]).any(|known| !listed.contains(known)) {
            self.send(session, &self.peer_list(session));
        }
        Ok(())
    }

    pub(super) fn on_peer_announce(&self, message: &Value) -> Result<()> {
        let address = text(message, "address").and_then(read_address);
        address.map(|address| self.learn(address)).ok_or_else(|| Error::invalid("address must be host:port"))
    }

    fn learn(&self, address: String) {
        let mut addresses = self.addresses.borrow_mut();
        addresses.retain(|other| *other != address);
        addresses.push_front(address);
        addresses.truncate(ADDRESSES);
    }

    pub(super) async fn on_reputation_update(&self, received: &Received, line: &Value) -> Result<()> {
        #[derive(Deserialize)]
        struct Update {
            subject: String,
            score: f64,
        }

        let (author, update): (_, Update) = (require_signer(received)?, read(&received.message)?);
        if !(-1.0..=1.0).contains(&update.score) || update.subject == node_id(&author) {
            return Err(Error::invalid("score must be from -1 to 1, and subject another node"));
        }
        limits::check_bytes("the update", &line.to_string(), limits::SNAPSHOT_BYTES)?;
        let testimony =
            Testimony { subject: subject(&update.subject), name: "reputation".into(), record: line.clone() };
        self.inside.live.file_testimony(author, testimony, Some(REPUTATION_LASTS)).await
    }

    /// The link is kept only now that the new key has signed too, or anyone could hand a bad name to another.
    pub(super) async fn change_key(&self, session: &Session, signer: Option<PublicKey>) -> Result<()> {
        let named = session.successor.take().filter(|(key, _)| Some(*key) == signer).zip(session.key.get());
        let refusal = || Code::InvalidSignature.error("the envelope is not signed by the key that shook hands");
        let ((new, record), old) = named.ok_or_else(refusal)?;
        let testimony = Testimony { subject: subject(&node_id(&new)), name: "identity".into(), record };
        self.inside.live.file_testimony(old, testimony, Some(REPUTATION_LASTS)).await?;
        session.key.set(Some(new));
        Ok(())
    }

    /// The mean of what others have said of the key, and of the one before it.
    pub(super) async fn reputation_of(&self, key: Option<PublicKey>) -> Result<Value> {
        let (Some(key), live) = (key, &self.inside.live) else { return Ok(Value::Null) };
        let is = |line: &Value, variety: &str| line.pointer("/message/type").is_some_and(|it| it == variety);
        let mut lines = live.testimonies(subject(&node_id(&key))).await?;
        let link = lines.iter().find(|line| is(line, "identity_update"));
        if let Some(earlier) = link.and_then(|line| key_in(line.get("envelope")?).ok()) {
            lines.extend(live.testimonies(subject(&node_id(&earlier))).await?);
        }
        lines.retain(|line| is(line, "reputation_update"));
        let sum: f64 = lines.iter().filter_map(|line| line.pointer("/message/score")?.as_f64()).sum();
        Ok(json!({ "score": sum / lines.len().max(1) as f64, "reports": lines.len() }))
    }
}
