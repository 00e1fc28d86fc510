//! The opened features, for code that needs more than one of them.

use std::rc::Rc;

use crate::{knowledge::KnowledgeParts, live::Live, membership::Membership, registry::Services, votes::Verifier};

pub struct Features {
    pub services: Services,
    pub knowledge: KnowledgeParts,
    pub membership: Rc<Membership>,
    pub live: Rc<Live>,
    pub verifier: Rc<Verifier>,
}
