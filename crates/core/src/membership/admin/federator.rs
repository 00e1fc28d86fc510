//! Federates with nodes outside the mesh. Each founder signs a statement of how far it trusts an outside key.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    ports::Timestamp,
    record::{Hex, OperatorId, PublicKey},
    trust::{Federation, Grant, GrantBody, Label, TrustLevel, base_url},
};
use serde::{Deserialize, Serialize};

use crate::{
    membership::signer::OperatorSigner,
    peers::Connectivity,
    registry::{NoArguments, Registry, Services},
    replica::{Batch, Ledger, TrustState},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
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

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct FederatedNode {
    pub node_id: String,
    pub label: Option<Label>,
    /// The level that is in force. `null` while too few founders agree, and once all have withdrawn their trust.
    pub trust_level: Option<TrustLevel>,
    pub vouched_by: Vec<OperatorId>,
    pub url: Option<String>,
    pub directory: bool,
    /// When it was last in contact with this node, if this node is a server.
    pub last_seen: Option<Timestamp>,
    /// Why this node's last request to it failed.
    pub problem: Option<String>,
    /// Whether your latest change waits in the outbox. Until a server has that, it changes nothing.
    pub queued: bool,
}

impl FederatedNode {
    fn new(key: PublicKey, ledger: &Ledger) -> Self {
        let roster = &ledger.roster;
        let statements = || roster.federation_grants(&key).map(|(.., statement)| statement);
        let trusting = statements().filter(|statement| statement.trust_level > Some(TrustLevel::None));
        let with_url = statements().find(|statement| statement.url.is_some());
        let trust_level = match roster.outside_key(&key) {
            Some(outsider) if outsider.via.is_none() => Some(outsider.level),
            _ if roster.is_blocked(&key) => Some(TrustLevel::None),
            _ => None,
        };
        let is_about_node =
            |grant: &&Grant| matches!(&grant.body, GrantBody::Federation(statement) if statement.node == key);
        Self {
            node_id: key.node_id(),
            label: statements().find_map(|statement| statement.label.clone()),
            trust_level,
            vouched_by: trusting.map(|statement| statement.operator).collect(),
            url: with_url.and_then(|statement| statement.url.clone()),
            directory: with_url.is_some_and(|statement| statement.directory),
            last_seen: None,
            problem: None,
            queued: ledger.queued_grants().iter().any(is_about_node),
        }
    }
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct DefederateArguments {
    /// Its key, URL or label, or the start of its node id.
    pub node: String,
}

pub struct Federator {
    trust: Rc<TrustState>,
    connectivity: Rc<Connectivity>,
    signer: Rc<OperatorSigner>,
}

impl Federator {
    pub fn new(services: &Services, signer: &Rc<OperatorSigner>) -> Self {
        Self { trust: services.trust.clone(), connectivity: services.connectivity.clone(), signer: signer.clone() }
    }

    pub fn register(self: &Rc<Self>, registry: &mut Registry) {
        registry.requests.add("federation", self, async |federator, NoArguments {}, _| {
            federator.connectivity.ready().await;
            Ok(federator.federation())
        });
        registry.requests.add("federate", self, async |federator, options, _| federator.federate(options).await);
        registry.requests.add("defederate", self, async |federator, DefederateArguments { node }, _| {
            federator.defederate(&node).await
        });
    }

    /// Lists the outside nodes about which a founder has signed a statement.
    pub fn federation(&self) -> Vec<FederatedNode> {
        let Some(ledger) = self.trust.ledger() else { return Vec::new() };
        let keys = ledger
            .roster
            .federated_nodes()
            .into_iter()
            .filter(|key| ledger.roster.federation_grants(key).next().is_some());
        keys.map(|key| FederatedNode::new(key, &ledger)).collect()
    }

    /// Trusts an outside node. An option that is left out keeps the value that this operator last gave it.
    pub async fn federate(&self, options: FederateOptions) -> Result<FederatedNode> {
        let key = parse_outside_key(&options.node)?;
        let url = options.url.as_deref().map(base_url).transpose()?;
        self.update_statement(key, &|statement| {
            statement.label = options.label.clone().or(statement.label.take());
            statement.url = url.clone().or(statement.url.take());
            statement.directory = options.directory.unwrap_or(statement.directory);
            let default_level = if statement.directory { TrustLevel::Limited } else { TrustLevel::Full };
            statement.trust_level = options.trust_level.or(statement.trust_level).or(Some(default_level));
            if statement.directory && statement.url.is_none() {
                return Err(Error::invalid("a directory needs a URL"));
            }
            Ok(())
        })
        .await
    }

    /// Withdraws this operator's trust in a node, which is named by its key, URL or label, or the start of its node id.
    pub async fn defederate(&self, name: &str) -> Result<FederatedNode> {
        self.connectivity.ready().await;
        let node_id = parse_outside_key(name).ok().map(|key| key.node_id());
        let url = base_url(name).ok();
        let name = name.trim();
        let mut matches = self.federation();
        matches.retain(|node| {
            Some(&node.node_id) == node_id.as_ref()
                || !name.is_empty() && node.node_id.starts_with(name)
                || node.label.as_ref().is_some_and(|label| label.as_str() == name)
                || url.is_some() && node.url == url
        });
        let [node] = matches.as_slice() else {
            return Err(Error::invalid("that names no federated node, or several; `federation list` has their ids"));
        };
        let key = PublicKey::from_node_id(&node.node_id).ok_or_else(|| Error::internal("a node id is no key"))?;
        self.update_statement(key, &|statement| match statement.trust_level.take() {
            Some(_) => Ok(()),
            None => {
                Err(Error::invalid("only others have spoken of that node; to shut it out, add it with the level none"))
            }
        })
        .await
    }

    /// Signs this operator's latest statement about the node again, as `edit` has changed it.
    async fn update_statement(
        &self,
        node: PublicKey,
        edit: &dyn Fn(&mut Federation) -> Result<()>,
    ) -> Result<FederatedNode> {
        let (guard, ledger) = self.signer.begin().await?;
        let roster = &ledger.roster;
        if self.signer.require_operator_key(roster, "federating")?.depth > 0 {
            return Err(Error::untrusted(
                "only founders can federate, because an outside node can read every public lesson; ask a founder",
            ));
        }
        if roster.is_or_was_agent(&node) {
            return Err(Error::invalid("that key is or was an agent of this mesh, so it cannot be federated"));
        }
        let operator = self.signer.operator_id();
        let all_own =
            ledger.grant_set.issued_by(&operator).iter().filter(|grant| matches!(grant.body, GrantBody::Federation(_)));
        let earlier =
            roster.federation_grants(&node).map(|(.., earlier)| earlier).find(|earlier| earlier.operator == operator);
        let mut statement = Federation {
            mesh: roster.mesh,
            operator,
            node,
            trust_level: earlier.and_then(|earlier| earlier.trust_level),
            label: earlier.and_then(|earlier| earlier.label.clone()),
            url: earlier.and_then(|earlier| earlier.url.clone()),
            directory: earlier.is_some_and(|earlier| earlier.directory),
            published: self.signer.date_after(all_own.map(|grant| grant.published).max()),
        };
        edit(&mut statement)?;
        drop(ledger);
        self.signer.issue(&[self.signer.sign(&statement)?], Batch::default()).await?;
        drop(guard);
        _ = self.signer.deliver().await;
        Ok(FederatedNode::new(node, &*self.trust.require_ledger()?))
    }
}

fn parse_outside_key(text: &str) -> Result<PublicKey> {
    let text = text.trim();
    let key = Hex::decode(text.as_bytes()).map(PublicKey);
    key.or_else(|| PublicKey::from_base64(text)).or_else(|| PublicKey::from_node_id(text)).ok_or_else(|| {
        Error::invalid("name the node by its URL, its MESH node id, or its Ed25519 public key in base64 or hex")
    })
}
