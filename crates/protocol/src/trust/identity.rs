//! An operator's public identity, and this device's own keys.

use std::cell::{Ref, RefCell};

use serde::{Deserialize, Serialize};

use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Hash, Hex, OperatorId, PublicKey, SecretKey},
};

/// Fixed for life: an operator keeps its id when its key changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct IdentityDocument {
    pub public_key: PublicKey,
    pub recovery_key: PublicKey,
}

impl IdentityDocument {
    /// The hash of the document's canonical JSON.
    pub fn id(&self) -> OperatorId {
        let canonical = format!(r#"{{"publicKey":"{}","recoveryKey":"{}"}}"#, self.public_key, self.recovery_key);
        OperatorId(Hash::of(&[canonical.as_bytes()]).0)
    }

    /// The *operator key* that people pass around: both public keys, in 128 hex digits.
    pub fn to_text(self) -> String {
        format!("{}{}", self.public_key, self.recovery_key)
    }

    pub fn from_text(text: &str) -> Option<Self> {
        let digits = text.replace(|c: char| !c.is_ascii_alphanumeric(), "");
        let (first, second) = digits.as_bytes().split_at_checked(64)?;
        Some(Self { public_key: PublicKey(Hex::decode(first)?), recovery_key: PublicKey(Hex::decode(second)?) })
    }
}

/// The name shown beside an agent's entries: one short line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(try_from = "String")]
pub struct Label(String);

impl Label {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// For a name that nobody chose, such as a login: whatever is wrong with it is mended.
    pub fn lossy(text: &str) -> Self {
        const CHARACTERS: usize = limits::NAME_BYTES / 4;
        let text: String = text.chars().filter(|c| !c.is_control()).take(CHARACTERS).collect();
        text.try_into().unwrap_or_else(|_| Self("unnamed".into()))
    }
}

impl TryFrom<String> for Label {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let label = text.trim();
        limits::check_bytes("label", label, limits::NAME_BYTES)?;
        if label.is_empty() || label.contains(char::is_control) {
            return Err(Error::invalid("a label must be one line of text, and not empty"));
        }
        Ok(Self(label.to_owned()))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct OperatorKeys {
    pub document: IdentityDocument,
    pub key: SecretKey,
    /// Until the user has moved it somewhere safe.
    pub recovery: Option<SecretKey>,
    /// The change that made `key`, and the token of the request for it.
    pub change: Option<(Hash, Hash)>,
    /// When `key` came from a backup. This node knows of each thing that it has signed with it since.
    pub restored_at: Option<Timestamp>,
}

/// A device that joins as another operator's agent keeps its own operator keys, unused.
#[derive(Serialize, Deserialize)]
pub struct Identity {
    pub agent: SecretKey,
    pub operator: RefCell<OperatorKeys>,
    pub label: RefCell<Label>,
}

impl Identity {
    pub fn new(agent: SecretKey, key: SecretKey, recovery: SecretKey, label: Label) -> Self {
        let document = IdentityDocument { public_key: key.public(), recovery_key: recovery.public() };
        let operator = OperatorKeys { document, key, recovery: Some(recovery), change: None, restored_at: None };
        Self { agent, operator: RefCell::new(operator), label: RefCell::new(label) }
    }

    pub fn operator(&self) -> Ref<'_, OperatorKeys> {
        self.operator.borrow()
    }

    pub fn document(&self) -> IdentityDocument {
        self.operator().document
    }

    pub fn label(&self) -> Label {
        self.label.borrow().clone()
    }
}
