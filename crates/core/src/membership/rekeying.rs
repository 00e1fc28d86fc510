//! Changing the operator key: a rotation, which the old key signs, and a recovery, which outranks whatever a thief has done.

use std::rc::Rc;

use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    order::sorted,
    ports::Timestamp,
    record::{Hash, OperatorId, PublicKey, SecretKey},
    trust::{Binding, Grant, IsoTime, KeptActs, KeyChange, KeyHistory, KeyRecord, OperatorKeys, RecoveryKey},
};
use serde::{Deserialize, Serialize};

use super::{
    Effect, Membership,
    effect::Motion,
    key_records::latest_record,
    naming::{self, Named, Target},
    readmitting::Revocations,
};
use crate::{
    knowledge::Token,
    replica::{Ledger, Table},
};

#[derive(Debug, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct RecoverOptions {
    /// The text of the recovery key's file, unless the key is still on this device.
    pub recovery_key: Option<String>,
    /// When the key was lost: `now`, or a time in UTC. What other devices signed before then stays valid, and so do their
    /// later revocations.
    pub since: Option<String>,
    /// The id of a device to revoke in the same step. Its entries stay.
    pub lost_device: Option<String>,
    /// The names or ids of members and devices whose revocation by this operator is to be undone, as when it was a thief's.
    pub readmit: Option<Vec<String>>,
    /// Only shows what would change.
    pub dry_run: Option<bool>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
pub struct NewKey {
    pub operator_id: OperatorId,
    pub public_key: PublicKey,
    /// The first key's is 1.
    pub sequence: u32,
    /// Whether it waits in the outbox. Until a server has it, the mesh goes by the old key.
    pub queued: bool,
    pub effect: Effect,
}

/// A change of key that is signed, with all that goes with it.
struct Change {
    keys: OperatorKeys,
    sequence: u32,
    motion: Motion,
    /// What a recovery has kept of other devices' acts. The next one keeps it too.
    adopted: Vec<Hash>,
    /// The revocations that a recovery has undone. The next one does not bring them back.
    readmitted: Vec<Hash>,
}

impl Membership {
    pub async fn rotate_key(&self, token: Token) -> Result<NewKey> {
        let ((_turn, ledger), old) = (self.begin().await?, self.replica.identity.operator().clone());
        let (id, operator) = (old.document.id(), self.require_operator_key(&ledger.roster, "rotating")?);
        if let Some(done) = self.done_before(token, &ledger) {
            return self.change_key(done, ledger.as_ref().clone(), false).await;
        }
        if old.restored_at.is_some() && self.peers.is_cut_off() {
            return Err(Code::Unreachable.error(
        "this key came from a backup, so a rotation could void what was signed since; connect to a server first",
    ));
        }
        let standing = ledger.acts.by(&id).iter().filter(|act| act.is_act() && operator.stands_by(act));
        let mut kept = self.own_acts().await?;
        // What is left are its retractions.
        kept.retain(|act| ledger.get(act).is_none());
        kept.extend(standing.map(|act| act.hash()));
        let change = self.sign_change(&old, &old.key, operator.keys.binding(id), &kept, token, &ledger)?;
        self.change_key(change, ledger.as_ref().clone(), false).await
    }

    /// It also works in a new home, which then becomes a device of that operator.
    pub async fn recover_key(&self, options: RecoverOptions, token: Token) -> Result<NewKey> {
        let RecoveryKey { identity, key } =
            RecoveryKey::from_file(&options.recovery_key.map_or_else(|| self.recovery_key(), Ok)?)?;
        self.peers.ready().await;
        let _turn = self.signing.lock().await;
        let (id, old) = (identity.id(), self.replica.identity.operator().clone());
        let since = self.lost_since(options.since.as_deref(), (old.document == identity).then_some(&old))?;
        let ledger = match self.replica.ledger() {
            Some(ledger) => Ledger::clone(&ledger),
            None => self.visit(&self.known_addresses(), id, &key).await?,
        };
        if let Some(done) = self.done_before(token, &ledger) {
            return self.change_key(done, ledger, false).await;
        }
        let Ledger { roster, acts, .. } = &ledger;
        let owner = roster.author(&self.replica.agent()).map(|agent| agent.operator);
        if owner.or(roster.operator(&old.document.id()).map(|_| old.document.id())).is_some_and(|owner| owner != id) {
            return Err(Error::invalid(
                "this recovery key is another operator's than this node's; use a new home for it",
            ));
        }

        let mut kept: HashSet<Hash> = self.own_acts().await?.into_iter().collect();
        let before =
            KeyHistory::counting(&identity, acts, &|change| kept.contains(&change.hash()) || change.published < since);
        let earlier =
            acts.by(&id).iter().filter(|act| act.published < since && before.covers(act.signer(), &act.hash()));
        kept.extend(earlier.filter(|act| act.is_act()).map(|act| act.hash()));
        let revocations = Revocations::by(identity, &ledger);
        let readmitted = revocations.of_named(&options.readmit.unwrap_or_default())?;
        kept.retain(|act| !readmitted.contains(act));
        // A node that has had the key from the start has signed all of its owner's revocations itself.
        let knows_own_acts = options.since.is_none() && old.restored_at.is_none();
        let caveat =
            if knows_own_acts { None } else { revocations.keep_out(&mut kept, &readmitted, self.replica.agent()) };

        let keys =
            OperatorKeys { document: identity, recovery: old.recovery.filter(|_| old.document == identity), ..old };
        let from = KeyHistory::of(&identity, acts).binding(id);
        let adopted = sorted(kept, Ord::cmp);
        let mut change = self.sign_change(&keys, &key, from, &adopted, token, &ledger)?;
        change.adopted = adopted;
        change.readmitted = readmitted;
        change.motion.caveat = caveat;
        change.motion.grants.push(self.certify_self(roster, &change.keys)?);
        if let Some(device) = &options.lost_device {
            change.motion.grants.extend(self.retire(device, &change.keys, &ledger)?);
        }
        self.change_key(change, ledger, options.dry_run.unwrap_or_default()).await
    }

    fn retire(&self, device: &str, keys: &OperatorKeys, ledger: &Ledger) -> Result<Vec<Rc<Grant>>> {
        match naming::find(device, keys.document.id(), ledger)? {
            Target::Agent(key, operator) if operator == keys.document.id() && key != self.replica.agent() => {
                self.agent_revocation(key, true, "lost".into(), keys, ledger)
            }
            _ => Err(Error::invalid("the lost device must be another agent of the operator that is being recovered")),
        }
    }

    /// A node that has had the key from the start knows all that was signed with it.
    fn lost_since(&self, given: Option<&str>, own: Option<&OperatorKeys>) -> Result<Timestamp> {
        match (given.map(str::trim), own) {
            (Some("now"), _) => Ok(self.replica.runtime.now()),
            (Some(time), _) => IsoTime::try_from(time.to_owned()).map(|time| time.0),
            (None, Some(keys)) => Ok(keys.restored_at.unwrap_or_default()),
            (None, None) => Err(Error::invalid(
                "this node never had the operator key, so it cannot tell your acts from a thief's; say when the key was \
                 lost, as in --since 2026-03-01T14:30:00Z, or --since now if nobody else can have used it",
            )),
        }
    }

    /// `signer` is the old key, or the recovery key.
    fn sign_change(
        &self,
        old: &OperatorKeys,
        signer: &SecretKey,
        from: Binding,
        kept: &[Hash],
        token: Token,
        ledger: &Ledger,
    ) -> Result<Change> {
        let (key, now) = (SecretKey::from_seed(self.replica.runtime.random()), self.replica.runtime.now());
        let (mut grants, keeps) = KeptActs::sign(from.agent_id, kept, signer)?;
        let change = match signer.public() == old.document.recovery_key {
            true => KeyChange::recovery(from, key.public(), keeps, now),
            false => KeyChange::rotation(from, key.public(), keeps, now),
        };
        let (sequence, signed) = (change.new_sequence, Grant::sign(&change, signer)?);
        let endpoints =
            latest_record(&ledger.acts, from.agent_id, old.key.public()).map(|(_, it)| it.endpoints.clone());
        let to = Binding { public_key: key.public(), sequence: Some(sequence), ..from };
        let record = Grant::sign(&KeyRecord::new(to, Some(from.public_key), endpoints.unwrap_or_default(), now), &key)?;
        let restored_at = old.restored_at.filter(|_| !change.is_recovery());
        let keys = OperatorKeys { key, change: Some((signed.hash(), token.0)), restored_at, ..old.clone() };
        grants.extend([signed, record]);
        Ok(Change::new(keys, sequence, grants))
    }

    /// If an earlier try of the request has made the present key.
    fn done_before(&self, token: Token, ledger: &Ledger) -> Option<Change> {
        let keys = self.replica.identity.operator().clone();
        let (change, _) = keys.change.filter(|(_, made_by)| *made_by == token.0)?;
        Some(Change::new(keys, ledger.acts.get(&change)?.as_key_change()?.new_sequence, Vec::new()))
    }

    async fn change_key(
        &self,
        Change { keys, sequence, motion, adopted, readmitted }: Change,
        ledger: Ledger,
        dry_run: bool,
    ) -> Result<NewKey> {
        let (operator_id, public_key) = (keys.document.id(), keys.key.public());
        let after = ledger.supposing(&motion.grants, &[]);
        let Some(operator) = after.member(&operator_id) else {
            return Err(Error::untrusted("this operator was revoked or is no member, and no key brings it back"));
        };
        if after.is_barred(&self.replica.agent()) {
            return Err(Error::untrusted("you have revoked this device; recover in a new home"));
        }
        if after.agent(&self.replica.agent()).is_none() {
            let name = |key: &PublicKey| after.agent(key).map(|_| Named::agent(key, &ledger).to_string());
            return Err(Code::TooLarge.error(format!(
                "this operator has all the devices that the mesh allows (max_agents); name one with --lost-device: {}",
                operator.agents.iter().filter_map(name).collect::<Vec<_>>().join(", ")
            )));
        }
        let comparison = self.compare(&ledger, &after).await?;
        let mut delivered = None;
        if !dry_run {
            let mut batch = self.stage_keys(&keys)?;
            adopted.iter().for_each(|act| batch.note_act(*act));
            readmitted.iter().for_each(|act| batch.delete(Table::Act, act.0));
            self.issue_in(ledger, &motion.grants, batch).await?;
            self.adopt_keys(keys);
            self.peers.link_now().await;
            delivered = Some(self.peers.deliver_grants().await);
        }
        let effect = self.effect(motion, comparison, delivered);
        Ok(NewKey { operator_id, public_key, sequence, queued: effect.queued, effect })
    }

    /// The text of its file.
    pub fn recovery_key(&self) -> Result<String> {
        let keys = self.replica.identity.operator();
        let key = keys.recovery.clone().filter(|_| self.holds_recovery_key());
        let key = key.ok_or_else(|| {
            Error::invalid("this node does not have the recovery key; it is in the file that it was moved to")
        })?;
        RecoveryKey { identity: keys.document, key }.to_file()
    }

    pub fn holds_recovery_key(&self) -> bool {
        let operator = self.replica.ledger().and_then(|it| Some(it.roster.author(&self.replica.agent())?.operator));
        self.replica.identity.operator().recovery.is_some() && operator.is_none_or(|id| id == self.operator_id())
    }

    /// Takes the text of the copy that the user has made, so that the only one is never deleted.
    pub async fn forget_recovery_key(&self, copy: &str) -> Result<()> {
        let _turn = self.signing.lock().await;
        let keys = OperatorKeys { recovery: None, ..self.replica.identity.operator().clone() };
        if RecoveryKey::from_file(copy)?.identity != keys.document {
            return Err(Error::invalid("this recovery key is another operator's"));
        }
        self.replica.storage.write(self.stage_keys(&keys)?).await?;
        self.adopt_keys(keys);
        Ok(())
    }
}

impl Change {
    fn new(keys: OperatorKeys, sequence: u32, grants: Vec<Rc<Grant>>) -> Self {
        Self {
            keys,
            sequence,
            adopted: Vec::new(),
            readmitted: Vec::new(),
            motion: Motion::own(format!("The change to key {sequence}"), grants),
        }
    }
}
