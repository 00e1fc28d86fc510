//! Opens the parts that deal with peers, and hands them out.

use std::rc::Rc;

use futures::channel::mpsc;
use nocturne_protocol::{
    Result,
    ports::{Network, NetworkEvent, PeerId, Runtime, Serving},
};

use super::{
    connectivity::Connectivity,
    contacts::Contacts,
    grant_sync::GrantSync,
    handshake::Handshaker,
    holder_finder::HolderFinder,
    links::{LinkObserver, Links},
    locator::Locator,
    review_sync::ReviewSync,
    rpc_client::RpcClient,
};
use crate::replica::{ReplicaParts, TrustState};

pub struct PeerParts {
    pub runtime: Runtime,
    pub trust: Rc<TrustState>,
    pub network: Rc<dyn Network>,
    pub links: Rc<Links>,
    pub contacts: Rc<Contacts>,
    pub connectivity: Rc<Connectivity>,
    pub rpc: Rc<RpcClient>,
    pub grant_sync: Rc<GrantSync>,
    pub review_sync: Rc<ReviewSync>,
    pub handshaker: Rc<Handshaker>,
    pub holders: Rc<HolderFinder>,
    pub(super) locator: Rc<Locator>,
}

impl PeerParts {
    /// `loopback` takes the requests that a server makes of itself.
    pub async fn open(
        local: &Rc<ReplicaParts>,
        network: Rc<dyn Network>,
        loopback: mpsc::UnboundedSender<NetworkEvent>,
        serving: Serving,
        observer: LinkObserver,
    ) -> Result<Self> {
        let links = Rc::new(Links::new(local, serving, observer));
        let contacts = Rc::new(Contacts::load(local.storage.clone(), links.clone()).await?);
        let connectivity = Rc::new(Connectivity::new(local, links.clone(), contacts.clone()));
        let rpc = Rc::new(RpcClient::new(local, network.clone(), links.clone(), connectivity.clone(), loopback));
        let grant_sync =
            Rc::new(GrantSync::new(local, network.clone(), links.clone(), connectivity.clone(), rpc.clone()));
        let review_sync = Rc::new(ReviewSync::new(local, links.clone(), rpc.clone(), grant_sync.clone()));
        let handshaker = Rc::new(Handshaker::new(
            local,
            network.clone(),
            links.clone(),
            contacts.clone(),
            connectivity.clone(),
            grant_sync.clone(),
            review_sync.clone(),
        ));
        let locator =
            Rc::new(Locator::new(network.clone(), links.clone(), contacts.clone(), rpc.clone(), handshaker.clone()));
        let holders =
            Rc::new(HolderFinder::new(local, network.clone(), links.clone(), connectivity.clone(), locator.clone()));
        Ok(Self {
            runtime: local.runtime.clone(),
            trust: local.trust.clone(),
            network,
            links,
            contacts,
            connectivity,
            rpc,
            grant_sync,
            review_sync,
            handshaker,
            holders,
            locator,
        })
    }

    /// Handles the closing of the last connection to a peer.
    pub fn on_disconnected(&self, peer: PeerId) {
        if let Some(link) = self.links.remove(peer)
            && self.links.serves(&peer, &link)
        {
            self.connectivity.note_lost_server(link.health.is_silent.get());
        }
    }
}
