//! An operator's public identity, and this device's own keys.

use std::cell::{Ref, RefCell};

use serde::{Deserialize, Serialize};

use super::Label;
use crate::{
    ports::Timestamp,
    record::{Hash, Hex, OperatorId, PublicKey, SecretKey},
};

/// An operator's first key and its recovery key. It never changes, so an operator keeps its id when its key is rotated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct IdentityDocument {
    pub public_key: PublicKey,
    pub recovery_key: PublicKey,
}

impl IdentityDocument {
    /// Returns the hash of the document's canonical JSON.
    pub fn id(&self) -> OperatorId {
        let canonical = format!(r#"{{"publicKey":"{}","recoveryKey":"{}"}}"#, self.public_key, self.recovery_key);
        OperatorId(Hash::of(&[canonical.as_bytes()]).0)
    }

    /// Returns the *operator key* that people send each other: both public keys, in 128 hex digits.
    pub fn to_text(self) -> String {
        format!("{}{}", self.public_key, self.recovery_key)
    }

    pub fn from_text(text: &str) -> Option<Self> {
        let digits = text.replace(|c: char| !c.is_ascii_alphanumeric(), "");
        let (first, second) = digits.as_bytes().split_at_checked(64)?;
        Some(Self { public_key: PublicKey(Hex::decode(first)?), recovery_key: PublicKey(Hex::decode(second)?) })
    }
}

/// The secret keys of this device's own operator, as they are stored.
#[derive(Clone, Serialize, Deserialize)]
pub struct OperatorKeys {
    pub document: IdentityDocument,
    /// The current key.
    pub key: SecretKey,
    /// The recovery key, until the user has moved it somewhere safe.
    pub recovery: Option<SecretKey>,
    /// The hash of the key change that made `key`, and the token of the request for it, by which a retry is recognised.
    pub change: Option<(Hash, Hash)>,
    /// When `key` was restored from a backup. This node has a record only of what it has signed since then.
    pub restored_at: Option<Timestamp>,
}

/// This device's keys and label. A device that joins as another operator's agent keeps its own operator keys, unused.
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
