//! The opened features, for code that needs more than one of them.

use std::rc::Rc;

use crate::{
    knowledge::KnowledgeParts, live::Live, membership::Membership, registry::Services, replica::Repair, votes::Verifier,
};

pub struct Features {
    pub services: Services,
    pub repair: Rc<Repair>,
    pub knowledge: KnowledgeParts,
    pub membership: Rc<Membership>,
    pub live: Rc<Live>,
    pub verifier: Rc<Verifier>,
}
