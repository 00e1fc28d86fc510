//! What stands in for `server/` in a browser's build.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::{NetworkEvent, Store},
};

use crate::{features::Features, registry::Registry};

pub struct Server;

impl Server {
    pub(crate) async fn open(
        _: &Rc<Features>,
        _: Rc<dyn Store>,
        _: Option<&[u8]>,
        registry: &mut Registry,
    ) -> Result<Self> {
        let requests = &mut registry.requests;
        requests.refuse("doctor", "a browser cannot see why a connection fails; use the command line");
        requests.refuse("lendModel", "a browser runs no model; it gets semantic search from `nocturned`");
        Ok(Self)
    }

    pub(crate) fn on_network_event(&self, _: NetworkEvent) {}
}
