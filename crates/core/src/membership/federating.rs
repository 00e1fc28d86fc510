//! A founder's word on keys from outside the mesh.

use std::time::Duration;

use nocturne_protocol::{
    Error, Result,
    ports::Timestamp,
    record::{Hex, OperatorId, PublicKey},
    trust::{Federation, Grant, Label, Statement, TrustLevel, base_url},
};
use serde::{Deserialize, Serialize};

use super::Membership;
use crate::replica::{Batch, Ledger};

#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct FederateOptions {
    /// Its URL, its MESH node id, or its public key in base64 or hex.
    pub node: String,
    /// `full` by default, and `limited` for a directory, which lists anyone's lessons.
    pub trust_level: Option<TrustLevel>,
    /// Where your servers announce to it, search it and sync from it.
    pub url: Option<String>,
    /// Whether it is a MESH directory.
    pub directory: Option<bool>,
    /// The name that is shown with its lessons.
    pub label: Option<Label>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct FederatedNode {
    pub node_id: String,
    #[serde(skip)]
    pub key: PublicKey,
    pub label: Option<Label>,
    /// What is in force. `null` while too few founders agree, and once all have taken their word back.
    pub trust_level: Option<TrustLevel>,
    pub vouched_by: Vec<OperatorId>,
    pub url: Option<String>,
    pub directory: bool,
    /// When it last had to do with this node, if this node is a server.
    pub last_seen: Option<Timestamp>,
    /// Why this node's last request of it failed.
    pub problem: Option<String>,
    /// Whether your latest word on it waits in the outbox. Until a server has that, it changes nothing.
    pub queued: bool,
}

impl FederatedNode {
    fn new(key: PublicKey, ledger: &Ledger) -> Self {
        let roster = &ledger.roster;
        let is_about_it = |grant: &&Grant| matches!(&grant.statement, Statement::Federation(word) if word.node == key);
        let words = || roster.words_on(&key).map(|(.., word)| word);
        let (named, reached) =
            (roster.outsider(&key).filter(|it| it.via.is_none()), words().find(|it| it.url.is_some()));
        Self {
            node_id: key.node_id(),
            key,
            label: words().find_map(|word| word.label.clone()),
            trust_level: named.map(|it| it.level).or(roster.is_shut_out(&key).then_some(TrustLevel::None)),
            vouched_by: words().filter(|it| it.trust_level > Some(TrustLevel::None)).map(|it| it.operator).collect(),
            url: reached.and_then(|word| word.url.clone()),
            directory: reached.is_some_and(|word| word.directory),
            last_seen: None,
            problem: None,
            queued: ledger.queued_grants().iter().any(is_about_it),
        }
    }
}

fn outside_key(text: &str) -> Result<PublicKey> {
    let text = text.trim();
    let key = Hex::decode(text.as_bytes()).map(PublicKey);
    key.or_else(|| PublicKey::from_base64(text)).or_else(|| PublicKey::from_node_id(text)).ok_or_else(|| {
        Error::invalid("name the node by its URL, its MESH node id, or its Ed25519 public key in base64 or hex")
    })
}

impl Membership {
    pub fn federation(&self) -> Vec<FederatedNode> {
        let Some(ledger) = self.replica.ledger() else { return Vec::new() };
        let keys = ledger.roster.named_keys().into_iter().filter(|key| ledger.roster.words_on(key).next().is_some());
        keys.map(|key| FederatedNode::new(key, &ledger)).collect()
    }

    /// What is left out stays as this operator last said.
    pub async fn federate(&self, options: FederateOptions) -> Result<FederatedNode> {
        let (key, url) = (outside_key(&options.node)?, options.url.as_deref().map(base_url).transpose()?);
        self.speak_of(key, &|word| {
            word.label = options.label.clone().or(word.label.take());
            word.url = url.clone().or(word.url.take());
            word.directory = options.directory.unwrap_or(word.directory);
            let usual = if word.directory { TrustLevel::Limited } else { TrustLevel::Full };
            word.trust_level = options.trust_level.or(word.trust_level).or(Some(usual));
            match word.directory && word.url.is_none() {
                true => Err(Error::invalid("a directory needs a URL")),
                false => Ok(()),
            }
        })
        .await
    }

    /// By its key, its URL, its label, or the start of its node id.
    pub async fn defederate(&self, name: &str) -> Result<FederatedNode> {
        self.peers.ready().await;
        let (name, key, url) = (name.trim(), outside_key(name).ok(), base_url(name).ok());
        let mut found = self.federation();
        found.retain(|node| {
            Some(node.key) == key
                || !name.is_empty() && node.node_id.starts_with(name)
                || node.label.as_ref().is_some_and(|label| label.as_str() == name)
                || url.is_some() && node.url == url
        });
        let [node] = found.as_slice() else {
            return Err(Error::invalid("that names no federated node, or several; `federation list` has their ids"));
        };
        self.speak_of(node.key, &|word| match word.trust_level.take() {
            Some(_) => Ok(()),
            None => {
                Err(Error::invalid("only others have spoken of that node; to shut it out, add it with the level none"))
            }
        })
        .await
    }

    async fn speak_of(&self, node: PublicKey, change: &dyn Fn(&mut Federation) -> Result<()>) -> Result<FederatedNode> {
        let ((turn, ledger), operator) = (self.begin().await?, self.operator_id());
        let roster = &ledger.roster;
        if self.require_operator_key(roster, "federating")?.depth > 0 {
            return Err(Error::untrusted(
                "only founders can federate, because an outside node can read every public lesson; ask a founder",
            ));
        }
        if roster.is_or_was_agent(&node) {
            return Err(Error::invalid("that key is or was an agent of this mesh, so it cannot be federated"));
        }
        let said = ledger.acts.by(&operator).iter().filter(|it| matches!(it.statement, Statement::Federation(_)));
        let earlier = roster.words_on(&node).map(|(.., word)| word).find(|word| word.operator == operator);
        let mut word = Federation {
            mesh: roster.mesh,
            operator,
            node,
            trust_level: earlier.and_then(|it| it.trust_level),
            label: earlier.and_then(|it| it.label.clone()),
            url: earlier.and_then(|it| it.url.clone()),
            directory: earlier.is_some_and(|it| it.directory),
            published: said
                .fold(self.replica.runtime.now(), |now, it| now.max(it.published.plus(Duration::from_millis(1)))),
        };
        change(&mut word)?;
        drop(ledger);
        self.issue(&[self.sign(&word)?], Batch::default()).await?;
        drop(turn);
        _ = self.peers.deliver_grants().await;
        Ok(FederatedNode::new(node, &*self.replica.require_ledger()?))
    }
}
