//! Backs up and restores an identity: its keys, its place in its mesh, and the servers that it knows.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    ports::Contact,
    record::{Hash, json},
    trust::{Identity, MembershipProof},
};
use serde::{Deserialize, Serialize};

use super::backup_file;
use crate::{
    membership::{
        admin::proof_builder::proof_for_agent,
        identity::IDENTITY_KEY,
        signer::{OperatorSigner, own_grant_hashes},
    },
    peers::Contacts,
    registry::{Registry, Services},
    replica::{Batch, Ledger, Table},
};

const MIN_PASSPHRASE_LENGTH: usize = 8;

/// What a backup holds. `I` is an `Identity` when reading, and a reference to one when writing.
#[derive(Serialize, Deserialize)]
struct BackupContents<I> {
    identity: I,
    mesh: Option<MembershipProof>,
    /// The hashes of what the node had signed as its operator.
    #[serde(rename = "acts")]
    own_grants: Vec<Hash>,
    contacts: Vec<Contact>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ExportKeyArguments {
    pub passphrase: String,
}

pub struct IdentityBackup {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
}

impl IdentityBackup {
    pub fn new(services: &Rc<Services>, signer: &Rc<OperatorSigner>) -> Self {
        Self { services: services.clone(), signer: signer.clone() }
    }

    pub fn register(self: &Rc<Self>, registry: &mut Registry) {
        registry.requests.add("exportKey", self, async |backup, ExportKeyArguments { passphrase }, _| {
            backup.back_up(&passphrase).await
        });
    }

    /// Returns the text of a backup file.
    pub async fn back_up(&self, passphrase: &str) -> Result<String> {
        let Services { runtime, storage, trust, .. } = &*self.services;
        if passphrase.chars().count() < MIN_PASSPHRASE_LENGTH {
            return Err(Error::invalid(format!("the passphrase needs at least {MIN_PASSPHRASE_LENGTH} characters")));
        }
        let _guard = self.signer.lock().await;
        let own_grants = own_grant_hashes(storage).await?;
        let contents = json::to_string(&BackupContents {
            identity: &*self.services.identity,
            mesh: trust.ledger().map(|ledger| proof_for_agent(&self.services, &self.signer.agent(), &ledger)),
            own_grants,
            contacts: self.services.contacts.all(),
        })?;
        backup_file::seal(contents.as_bytes(), passphrase, runtime.random(), runtime.random())
    }

    /// Replaces this node's unused identity by the file's, after which the host must open the node again. It does
    /// nothing if the node has that identity already.
    pub async fn restore(&self, file: &str, passphrase: &str) -> Result<()> {
        let contents = backup_file::open(file, passphrase)?;
        let BackupContents { mut identity, mesh, own_grants, contacts } =
            json::parse::<BackupContents<Identity>>(&String::from_utf8_lossy(&contents))?;
        let has_same_keys =
            identity.agent.public() == self.signer.agent() && identity.document().id() == self.signer.operator_id();
        if has_same_keys && (mesh.is_none() || self.services.trust.ledger().is_some()) {
            return Ok(());
        }
        identity.operator.get_mut().restored_at = Some(self.services.runtime.now());
        let mut batch = Batch::default();
        for hash in own_grants {
            batch.note_operator_signature(hash);
        }
        batch.put_json(Table::Meta, IDENTITY_KEY, &identity)?;
        Contacts::stage(&contacts, &mut batch)?;
        let ledger = mesh.map(|proof| proof.verify().and_then(|(genesis, grants)| Ledger::new(genesis, &grants)));
        self.services.replica.replace_identity(batch, ledger.transpose()?).await
    }
}
