//! Replaces a lost or stolen operator key by means of the recovery key, which outranks whatever a thief has signed.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    hashing::HashSet,
    order::sorted,
    ports::Timestamp,
    record::{Hash, OperatorId},
    trust::{Grant, IdentityDocument, IsoTime, KeyHistory, OperatorKeys, RecoveryKey, Roster},
};
use serde::{Deserialize, Serialize};

use super::{
    key_changer::{KeyChanger, NewKey},
    own_revocations::OwnRevocations,
};
use crate::{
    membership::{
        admin::revocations::sign_agent_revocation,
        certifier::Certifier,
        ledger_fetcher,
        naming::{Principal, find_principal},
        signer::{OperatorSigner, own_grant_hashes},
    },
    registry::{NoArguments, Registry, RequestToken, Services},
    replica::Ledger,
};

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
pub struct RecoverOptions {
    /// The text of the recovery key's file, unless the key is still on this device.
    pub recovery_key: Option<String>,
    /// When the key was lost: `now`, or a time in UTC. What other devices signed before then stays valid, and so do
    /// their later revocations.
    pub since: Option<String>,
    /// The id of a device to revoke in the same step. Its entries stay.
    pub lost_device: Option<String>,
    /// The names or ids of members and devices whose revocation by this operator is to be undone, as when it was a
    /// thief's.
    pub readmit: Option<Vec<String>>,
    /// Only shows what would change.
    pub dry_run: Option<bool>,
}

struct KeyRecovery {
    services: Rc<Services>,
    signer: Rc<OperatorSigner>,
    certifier: Rc<Certifier>,
    changer: Rc<KeyChanger>,
}

pub fn register(
    services: &Rc<Services>,
    signer: &Rc<OperatorSigner>,
    certifier: &Rc<Certifier>,
    changer: &Rc<KeyChanger>,
    registry: &mut Registry,
) {
    let recovery = Rc::new(KeyRecovery {
        services: services.clone(),
        signer: signer.clone(),
        certifier: certifier.clone(),
        changer: changer.clone(),
    });
    registry.requests.add("recoveryKey", &recovery, async |recovery, NoArguments {}, _| recovery.recovery_key());
    registry.requests.add("recoverKey", &recovery, async |recovery, options, context| {
        recovery.recover_key(options, context.token).await
    });
}

impl KeyRecovery {
    /// Returns the text of the recovery key's file.
    fn recovery_key(&self) -> Result<String> {
        let keys = self.signer.operator_keys();
        match keys.recovery {
            Some(key) if self.signer.holds_recovery_key() => RecoveryKey { identity: keys.document, key }.to_file(),
            _ => {
                Err(Error::invalid("this node does not have the recovery key; it is in the file that it was moved to"))
            }
        }
    }

    /// Recovers the operator. It also works in a new home, which then becomes a device of that operator.
    async fn recover_key(&self, options: RecoverOptions, token: RequestToken) -> Result<NewKey> {
        let file = options.recovery_key.map_or_else(|| self.recovery_key(), Ok)?;
        let RecoveryKey { identity, key: recovery_key } = RecoveryKey::from_file(&file)?;
        self.services.connectivity.ready().await;
        let _guard = self.signer.lock().await;
        let id = identity.id();
        let lost_at = self.time_of_loss(options.since.as_deref(), &identity)?;
        let ledger = match self.services.trust.ledger() {
            Some(ledger) => Ledger::clone(&ledger),
            None => {
                let addresses = ledger_fetcher::known_addresses(&self.services);
                ledger_fetcher::fetch_ledger(&self.services, &addresses, id, &recovery_key).await?
            }
        };
        if let Some(done) = self.changer.change_made_by(token, &ledger) {
            return self.changer.apply(done, ledger, false).await;
        }
        if self.operator_in(&ledger.roster).is_some_and(|own| own != id) {
            return Err(Error::invalid(
                "this recovery key is another operator's than this node's; use a new home for it",
            ));
        }

        let mut keys = self.signer.operator_keys();
        let mut kept = self.genuine_grants(&identity, lost_at, &ledger).await?;
        let revocations = OwnRevocations::new(identity, &ledger);
        let readmitted = revocations.of_named(&options.readmit.unwrap_or_default())?;
        kept.retain(|hash| !readmitted.contains(hash));
        // A node that has had the key from the start has signed all of its owner's revocations itself.
        let knows_own_grants = options.since.is_none() && keys.restored_at.is_none();
        let caveat =
            if knows_own_grants { None } else { revocations.keep_out(&mut kept, &readmitted, self.signer.agent()) };

        if keys.document != identity {
            keys.document = identity;
            keys.recovery = None;
        }
        let from = KeyHistory::of(&identity, &ledger.grant_set).binding(id);
        let kept = sorted(kept, Ord::cmp);
        let mut recovery = self.changer.sign_change(&keys, &recovery_key, from, &kept, token, &ledger)?;
        recovery.adopted = kept;
        recovery.readmitted = readmitted;
        recovery.change.caveat = caveat;
        recovery.change.grants.push(self.certifier.certify_self(&ledger.roster, &recovery.keys)?);
        if let Some(device) = &options.lost_device {
            recovery.change.grants.extend(self.revoke_lost_device(device, &recovery.keys, &ledger)?);
        }
        self.changer.apply(recovery, ledger, options.dry_run.unwrap_or_default()).await
    }

    /// Returns the operator that this node belongs to in the mesh, if any.
    fn operator_in(&self, roster: &Roster) -> Option<OperatorId> {
        match roster.author(&self.signer.agent()) {
            Some(agent) => Some(agent.operator),
            None => Some(self.signer.operator_id()).filter(|id| roster.operator(id).is_some()),
        }
    }

    /// Returns the time from which other devices' grants are void. A node that has had the key needs no `since` from
    /// the user, because it knows all that it has signed with it.
    fn time_of_loss(&self, since: Option<&str>, recovering: &IdentityDocument) -> Result<Timestamp> {
        let keys = self.signer.operator_keys();
        match since.map(str::trim) {
            Some("now") => Ok(self.signer.now()),
            Some(time) => Ok(IsoTime::try_from(time.to_owned())?.0),
            None if keys.document == *recovering => Ok(keys.restored_at.unwrap_or_default()),
            None => Err(Error::invalid(
                "this node never had the operator key, so it cannot tell your acts from a thief's; say when the key was \
                 lost, as in --since 2026-03-01T14:30:00Z, or --since now if nobody else can have used it",
            )),
        }
    }

    /// Returns what is known to be the owner's: all that this node has signed, and what was validly signed before the
    /// loss.
    async fn genuine_grants(
        &self,
        identity: &IdentityDocument,
        lost_at: Timestamp,
        ledger: &Ledger,
    ) -> Result<HashSet<Hash>> {
        let mut genuine: HashSet<Hash> = own_grant_hashes(&self.services.storage).await?.into_iter().collect();
        let genuine_keys = KeyHistory::from_changes_where(identity, &ledger.grant_set, &|key_change| {
            genuine.contains(&key_change.hash()) || key_change.published < lost_at
        });
        for grant in ledger.grant_set.issued_by(&identity.id()) {
            if grant.is_operator_decision()
                && grant.published < lost_at
                && genuine_keys.is_valid_signature(grant.signer(), &grant.hash())
            {
                genuine.insert(grant.hash());
            }
        }
        Ok(genuine)
    }

    fn revoke_lost_device(&self, name: &str, keys: &OperatorKeys, ledger: &Ledger) -> Result<Vec<Rc<Grant>>> {
        match find_principal(name, keys.document.id(), ledger)? {
            Principal::Agent(key, operator) if operator == keys.document.id() && key != self.signer.agent() => {
                sign_agent_revocation(keys, key, true, "lost".into(), self.signer.now(), ledger)
            }
            _ => Err(Error::invalid("the lost device must be another agent of the operator that is being recovered")),
        }
    }
}
