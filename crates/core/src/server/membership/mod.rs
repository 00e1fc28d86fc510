//! What only a server answers about members and their keys.

use std::rc::Rc;

use crate::{
    membership::{CurrentKey, Membership, Visit},
    registry::{
        Registry,
        ServedBy::{AnyNode, Holder},
    },
};

pub fn open(membership: &Rc<Membership>, registry: &mut Registry) {
    let rpcs = &mut registry.rpcs;
    rpcs.add(AnyNode, membership, async |membership, from, visit: Visit| membership.on_visit(from.peer, visit).await);
    rpcs.add(Holder, membership, async |membership, _, key: CurrentKey| Ok(membership.on_current_key(&key)));
}
