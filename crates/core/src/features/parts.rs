//! The opened features, for code that needs more than one of them.

use std::rc::Rc;

use crate::{
    content::Content, knowledge::KnowledgeParts, live::Live, membership::Membership, pubsub::PubSubClient,
    registry::Services, votes::Votes,
};

pub struct Features {
    pub services: Rc<Services>,
    pub knowledge: KnowledgeParts,
    pub membership: Rc<Membership>,
    pub pubsub: Rc<PubSubClient>,
    pub content: Content,
    pub live: Rc<Live>,
    pub votes: Rc<Votes>,
}
