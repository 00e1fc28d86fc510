//! A node's own part in trust. Every node can found or join a mesh, keep its label, and list and find members. The rest
//! is in `admin`, on which nothing else here depends.
//!
//! These parts only sign grants. Who is a member follows from those in `nocturne_protocol::trust`, the same at every
//! node.

mod admin;
pub mod api;
mod certifier;
mod identity;
mod joiner;
mod ledger_fetcher;
mod member_list;
mod messages;
mod name_query;
mod name_resolver;
mod naming;
mod signer;

use std::rc::Rc;

use admin::Admin;
#[cfg(feature = "testing")]
pub use admin::backup_file;
pub use admin::{CurrentKey, FederateOptions, FederatedNode, KeyEndpoints, latest_record, require_current_key};
use certifier::Certifier;
pub use identity::{IDENTITY_KEY, check_key, load_identity};
use joiner::Joiner;
pub use joiner::ProvisionAdopter;
pub use member_list::MemberList;
pub use messages::{FetchLedger, LedgerPage};
pub use name_resolver::{find_member, find_peer};
use signer::OperatorSigner;

use crate::{
    knowledge::KnowledgeParts,
    registry::{Registry, Services},
};

/// The parts that other features use.
pub struct Membership {
    pub signer: Rc<OperatorSigner>,
    pub certifier: Rc<Certifier>,
    pub joiner: Rc<Joiner>,
    pub member_list: Rc<MemberList>,
    pub admin: Admin,
}

pub fn open(services: &Rc<Services>, knowledge: &KnowledgeParts, registry: &mut Registry) -> Rc<Membership> {
    let signer = Rc::new(OperatorSigner::new(services));
    let certifier = Rc::new(Certifier::new(services, &signer));
    let member_list = Rc::new(MemberList::new(services, &signer));
    member_list.register(registry);
    Rc::new(Membership {
        admin: admin::open(services, knowledge, &signer, &certifier, registry),
        joiner: Rc::new(Joiner::new(services, &signer, &certifier)),
        signer,
        certifier,
        member_list,
    })
}
