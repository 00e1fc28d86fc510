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
#[cfg(feature = "testing")]
pub use keys::backup_file;
use keys::{
    identity_backup::IdentityBackup, key_changer::KeyChanger, key_publisher, key_recovery, key_resolver::KeyResolver,
};
pub use keys::{
    key_publisher::latest_record,
    key_resolver::{CurrentKey, KeyEndpoints, require_current_key},
};

use super::{certifier::Certifier, signer::OperatorSigner};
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
    services: &Rc<Services>,
    knowledge: &KnowledgeParts,
    signer: &Rc<OperatorSigner>,
    certifier: &Rc<Certifier>,
    registry: &mut Registry,
) -> Admin {
    let endorser = Rc::new(Endorser::new(services, signer));
    endorser.register(registry);
    inviter::register(services, signer, registry);
    redeemer::register(services, signer, &endorser, registry);
    provisioner::register(services, signer, registry);

    let executor = Rc::new(ChangeExecutor::new(services, &knowledge.domains, signer));
    let amender = Rc::new(Amender::new(services, signer, &executor));
    amender.register(registry);
    member_revoker::register(services, signer, &executor, &amender, registry);

    let key_changer = Rc::new(KeyChanger::new(services, signer, &executor));
    key_changer.register(registry);
    key_recovery::register(services, signer, certifier, &key_changer, registry);
    key_publisher::register(services, signer, registry);

    let admin = Admin {
        federator: Rc::new(Federator::new(services, signer)),
        backup: Rc::new(IdentityBackup::new(services, signer)),
        key_resolver: Rc::new(KeyResolver::new(services)),
    };
    admin.federator.register(registry);
    admin.backup.register(registry);
    admin.key_resolver.register(registry);
    admin
}
