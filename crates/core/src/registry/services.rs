//! The lower layers of a node, which every feature builds on.

use std::rc::Rc;

use nocturne_protocol::ports::{Runtime, Web};

use crate::{
    peers::Peers,
    replica::{Courier, Replica},
};

/// A feature takes the handles that it needs from here, and does not keep the whole.
#[derive(Clone)]
pub struct Services {
    pub runtime: Runtime,
    pub replica: Rc<Replica>,
    pub peers: Rc<Peers>,
    pub courier: Rc<Courier>,
    /// The host's HTTP client. A browser has none.
    pub web: Option<Rc<dyn Web>>,
}
