//! Replaces the operator key. A rotation is signed by the old key, and `KeyRecovery` signs with the recovery key.
//!
//! A change of key lists, by hash, the earlier grants that stay valid. The new key is stored in the same write as the
//! change.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    record::{Hash, OperatorId, PublicKey, SecretKey},
    trust::{Grant, KeptGrantsPage, KeyBinding, KeyChange, KeyRecord, OperatorKeys, RecoveryKey, Roster},
};
use serde::{Deserialize, Serialize};

use super::key_publisher::latest_record;
use crate::{
    membership::{
        admin::{
            change_executor::{ChangeExecutor, ChangeProgress, ChangeReport},
            trust_change::TrustChange,
        },
        identity::stage_identity,
        naming::LabelledId,
        signer::{OperatorSigner, own_grant_hashes},
    },
    registry::{NoArguments, Registry, RequestToken, Services},
    replica::{Ledger, Table},
};

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct NewKey {
    pub operator_id: OperatorId,
    pub public_key: PublicKey,
    /// The number of the key, counted from 1.
    pub sequence: u32,
    /// Whether it waits in the outbox. Until a server has it, the mesh goes by the old key.
    pub queued: bool,
    pub effect: ChangeReport,
}

/// A change of key that is signed, and not yet stored.
pub struct SignedKeyChange {
    /// The operator's keys after the change.
    pub keys: OperatorKeys,
    pub sequence: u32,
    pub change: TrustChange,
    /// The grants that a recovery keeps. They count as this node's own from now on, so the next recovery keeps them
    /// too.
    pub adopted: Vec<Hash>,
    /// The revocations that a recovery undoes. They no longer count as this node's own.
    pub readmitted: Vec<Hash>,
}

impl SignedKeyChange {
    fn new(keys: OperatorKeys, sequence: u32, grants: Vec<Rc<Grant>>) -> Self {
        let change = TrustChange::unilateral(format!("The change to key {sequence}"), grants);
        Self { keys, sequence, change, adopted: Vec::new(), readmitted: Vec::new() }
    }
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct ForgetRecoveryKeyArguments {
    /// The text of the user's copy of the key.
    pub copy: String,
}

pub struct KeyChanger {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
    executor: Rc<ChangeExecutor>,
}

impl KeyChanger {
    pub fn new(services: &Rc<Services>, signer: &Rc<OperatorSigner>, executor: &Rc<ChangeExecutor>) -> Self {
        Self { services: services.clone(), signer: signer.clone(), executor: executor.clone() }
    }

    pub fn register(self: &Rc<Self>, registry: &mut Registry) {
        registry
            .requests
            .add("rotateKey", self, async |changer, NoArguments {}, context| changer.rotate_key(context.token).await);
        registry.requests.add("forgetRecoveryKey", self, async |changer, ForgetRecoveryKeyArguments { copy }, _| {
            changer.forget_recovery_key(&copy).await
        });
    }

    pub async fn rotate_key(&self, token: RequestToken) -> Result<NewKey> {
        let (_guard, ledger) = self.signer.begin().await?;
        let operator = self.signer.require_operator_key(&ledger.roster, "rotating")?;
        if let Some(done) = self.change_made_by(token, &ledger) {
            return self.apply(done, Ledger::clone(&ledger), false).await;
        }
        let old = self.signer.operator_keys();
        if old.restored_at.is_some() && self.services.connectivity.is_cut_off() {
            return Err(Code::Unreachable.error(
                "this key came from a backup, so a rotation could void what was signed since; connect to a server first",
            ));
        }
        // What this node has signed outside the ledger are its retractions, which all stay valid.
        let mut kept = own_grant_hashes(&self.services.storage).await?;
        kept.retain(|hash| ledger.get(hash).is_none());
        let id = old.document.id();
        let valid = ledger
            .grant_set
            .issued_by(&id)
            .iter()
            .filter(|grant| grant.is_operator_decision() && operator.is_valid_grant(grant));
        kept.extend(valid.map(|grant| grant.hash()));
        let rotation = self.sign_change(&old, &old.key, operator.keys.binding(id), &kept, token, &ledger)?;
        self.apply(rotation, Ledger::clone(&ledger), false).await
    }

    /// Makes a new key, and signs the change to it and its key record. `signing_key` is the old key or the recovery
    /// key, `from` is the key that the mesh goes by, and `kept` lists the grants that stay valid.
    pub fn sign_change(
        &self,
        old: &OperatorKeys,
        signing_key: &SecretKey,
        from: KeyBinding,
        kept: &[Hash],
        token: RequestToken,
        ledger: &Ledger,
    ) -> Result<SignedKeyChange> {
        let key = SecretKey::from_seed(self.services.runtime.random());
        let now = self.services.runtime.now();
        let (mut grants, keeps) = KeptGrantsPage::sign(from.agent_id, kept, signing_key)?;
        let is_recovery = signing_key.public() == old.document.recovery_key;
        let change = if is_recovery {
            KeyChange::recovery(from, key.public(), keeps, now)
        } else {
            KeyChange::rotation(from, key.public(), keeps, now)
        };
        let signed_change = Grant::sign(&change, signing_key)?;

        let old_record = latest_record(&ledger.grant_set, from.agent_id, old.key.public());
        let endpoints = old_record.map(|(_, record)| record.endpoints.clone()).unwrap_or_default();
        let to = KeyBinding { public_key: key.public(), sequence: Some(change.new_sequence), ..from };
        let record = Grant::sign(&KeyRecord::new(to, Some(from.public_key), endpoints, now), &key)?;

        let restored_at = if is_recovery { None } else { old.restored_at };
        let keys = OperatorKeys { key, change: Some((signed_change.hash(), token.0)), restored_at, ..old.clone() };
        grants.extend([signed_change, record]);
        Ok(SignedKeyChange::new(keys, change.new_sequence, grants))
    }

    /// Returns the change that made the present key, if that was an earlier try of the request with this token.
    pub fn change_made_by(&self, token: RequestToken, ledger: &Ledger) -> Option<SignedKeyChange> {
        let keys = self.signer.operator_keys();
        let (hash, _) = keys.change.filter(|(_, made_by)| *made_by == token.0)?;
        let sequence = ledger.grant_set.get(&hash)?.as_key_change()?.new_sequence;
        Some(SignedKeyChange::new(keys, sequence, Vec::new()))
    }

    /// Stores and delivers the change, unless it is a dry run, and reports what it does.
    pub async fn apply(&self, signed: SignedKeyChange, ledger: Ledger, dry_run: bool) -> Result<NewKey> {
        let SignedKeyChange { keys, sequence, change, adopted, readmitted } = signed;
        let operator_id = keys.document.id();
        let public_key = keys.key.public();
        let after = change.resulting_roster(&ledger);
        self.require_membership(&operator_id, &after, &ledger)?;
        let comparison = self.executor.compare(&ledger, &after).await?;
        let mut progress = ChangeProgress::DryRun;
        if !dry_run {
            let mut batch = stage_identity(&self.services.identity, keys.clone(), self.services.identity.label())?;
            for hash in adopted {
                batch.note_operator_signature(hash);
            }
            for hash in readmitted {
                batch.delete(Table::OperatorSignature, hash.0);
            }
            self.signer.issue_with_ledger(ledger, &change.grants, batch).await?;
            self.use_stored_keys(keys);
            self.services.connectivity.dial_now().await;
            progress = self.executor.deliver().await;
        }
        let report = self.executor.report(change, comparison, progress);
        Ok(NewKey { operator_id, public_key, sequence, queued: report.queued, effect: report })
    }

    /// Fails unless this device is an agent of a member in the roster after the change.
    fn require_membership(&self, id: &OperatorId, after: &Roster, ledger: &Ledger) -> Result<()> {
        let Some(operator) = after.active_operator(id) else {
            return Err(Error::untrusted("this operator was revoked or is no member, and no key brings it back"));
        };
        if after.is_barred(&self.signer.agent()) {
            return Err(Error::untrusted("you have revoked this device; recover in a new home"));
        }
        if after.active_agent(&self.signer.agent()).is_none() {
            let devices = operator.agents.iter().filter(|key| after.active_agent(key).is_some());
            let names: Vec<_> = devices.map(|key| LabelledId::agent(key, ledger).to_string()).collect();
            return Err(Code::TooLarge.error(format!(
                "this operator has all the devices that the mesh allows (max_agents); name one with --lost-device: {}",
                names.join(", ")
            )));
        }
        Ok(())
    }

    /// Deletes the recovery key from this device. It takes the text of the user's copy, so that the only one is never
    /// deleted.
    pub async fn forget_recovery_key(&self, copy: &str) -> Result<()> {
        let Services { identity, storage, .. } = &*self.services;
        let _guard = self.signer.lock().await;
        let keys = OperatorKeys { recovery: None, ..self.signer.operator_keys() };
        if RecoveryKey::from_file(copy)?.identity != keys.document {
            return Err(Error::invalid("this recovery key is another operator's"));
        }
        storage.write(stage_identity(identity, keys.clone(), identity.label())?).await?;
        self.use_stored_keys(keys);
        Ok(())
    }

    /// Switches to keys that have just been stored, and has the store erase what is left of the old ones.
    fn use_stored_keys(&self, keys: OperatorKeys) {
        self.services.identity.operator.replace(keys);
        self.services.storage.scrub();
    }
}
