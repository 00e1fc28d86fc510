//! All that changes the trust in a mesh after joining: inviting, endorsing, revoking, amending, federating, and the
//! operator's keys. A node that only reads and writes entries needs none of it.

pub mod amender;
pub mod change_executor;
pub mod endorser;
pub mod federator;
pub mod inviter;
pub mod keys;
pub mod member_revoker;
pub mod proof_builder;
pub mod provisioner;
pub mod redeemer;
pub mod revocations;
pub mod roster_comparison;
pub mod trust_change;

use std::rc::Rc;

use amender::Amender;
use change_executor::ChangeExecutor;
use endorser::Endorser;
pub use federator::{FederateOptions, FederatedNode, Federator};
use inviter::Inviter;
#[cfg(feature = "testing")]
pub use keys::backup_file;
use keys::{
    identity_backup::IdentityBackup, key_changer::KeyChanger, key_publisher::KeyPublisher, key_recovery::KeyRecovery,
    key_resolver::KeyResolver,
};
pub use keys::{
    key_publisher::latest_record,
    key_resolver::{CurrentKey, KeyEndpoints, require_current_key},
};
use member_revoker::MemberRevoker;
use proof_builder::ProofBuilder;
use provisioner::Provisioner;
use redeemer::Redeemer;

use super::{certifier::Certifier, ledger_fetcher::LedgerFetcher, signer::OperatorSigner};
use crate::{
    knowledge::KnowledgeParts,
    registry::{Registry, Services},
};

/// The parts that other features use.
pub struct Admin {
    pub federator: Rc<Federator>,
    pub backup: Rc<IdentityBackup>,
    pub key_resolver: Rc<KeyResolver>,
}

pub fn open(
    services: &Services,
    knowledge: &KnowledgeParts,
    signer: &Rc<OperatorSigner>,
    certifier: &Rc<Certifier>,
    fetcher: &Rc<LedgerFetcher>,
    registry: &mut Registry,
) -> Admin {
    let proofs = Rc::new(ProofBuilder::new(services));
    let endorser = Rc::new(Endorser::new(services, signer, &proofs));
    endorser.register(registry);
    Rc::new(Inviter::new(services, signer)).register(registry);
    Rc::new(Redeemer::new(services, signer, &proofs, &endorser)).register(registry);
    Rc::new(Provisioner::new(services, signer, &proofs)).register(registry);

    let executor = Rc::new(ChangeExecutor::new(services, &knowledge.domains, signer));
    let amender = Rc::new(Amender::new(services, signer, &executor));
    amender.register(registry);
    Rc::new(MemberRevoker::new(services, signer, &executor, &amender)).register(registry);

    let key_changer = Rc::new(KeyChanger::new(services, signer, &executor));
    key_changer.register(registry);
    Rc::new(KeyRecovery::new(services, signer, certifier, fetcher, &key_changer)).register(registry);
    Rc::new(KeyPublisher::new(services, signer)).register(registry);

    let admin = Admin {
        federator: Rc::new(Federator::new(services, signer)),
        backup: Rc::new(IdentityBackup::new(services, signer, &proofs)),
        key_resolver: Rc::new(KeyResolver::new(services)),
    };
    admin.federator.register(registry);
    admin.backup.register(registry);
    admin.key_resolver.register(registry);
    admin
}
