//! The node: it opens the store, starts the network, and routes what clients, peers and HTTP callers ask.

mod client_embedder;
mod clients;
mod events;
mod peer_calls;
mod queue;
mod router;
mod routes;
mod session;
mod transfer;

use std::{rc::Rc, time::Duration};

use crate::server::{erasure::Eraser, vitals::Tally};
use events::Events;
use futures::{
    FutureExt, StreamExt,
    channel::mpsc,
    future::{LocalBoxFuture, OptionFuture, join4},
    stream,
};
use nocturne_protocol::{
    Code, Result,
    ports::{Address, Contact, Embedder, NetworkSetup, PeerId, Pipe, Ports, Runtime, Serving},
    record::SecretKey,
    trust::{Label, is_provisioned},
};
use queue::Queue;
pub use session::Session;

use crate::{
    CAN_SERVE,
    api::Event,
    if_serving,
    knowledge::{EntryWriter, Knowledge, Views},
    live::{self, Live},
    membership::{self, Membership},
    peers::{Peers, read_bootstrap_file},
    replica::{Courier, Inventory, Repair, Replica, Storage, View},
    server::gateways::{self, ElmnetTerms, Gateways, HttpReply, HttpRequest, Inside},
    votes::{Clerk, Sentry, Verifier},
};

/// How long closing waits for entries and votes that are on their way to holders.
const CLOSING_TIME: Duration = Duration::from_millis(500);
/// How long closing goes on giving a server records that it has lost, or that a wrong clock had held back. Without this,
/// someone who only runs short commands might never get them there.
const RECOVERY_TIME: Duration = Duration::from_secs(20);

#[derive(Default)]
pub struct Config {
    /// The label of a new identity.
    pub default_label: String,
    /// The contents of the agent's key file, if there is one.
    pub key_file: Option<Vec<u8>>,
    /// The contents of `bootstrap.json`, if there is one.
    pub bootstrap_file: Option<Vec<u8>>,
    pub serving: Serving,
    /// Whether to keep copies of the entries that it sees, for searching offline.
    pub keeps_copies: bool,
}

/// A handle: its clones are the same node. It runs until it is closed.
#[derive(Clone)]
pub struct Node {
    pub(crate) replica: Rc<Replica>,
    pub(crate) peers: Rc<Peers>,
    pub(crate) courier: Rc<Courier>,
    pub(crate) repair: Rc<Repair>,
    pub(crate) knowledge: Rc<Knowledge>,
    pub(crate) writer: Rc<EntryWriter>,
    pub(crate) membership: Rc<Membership>,
    pub(crate) verifier: Rc<Verifier>,
    pub(crate) live: Rc<Live>,
    /// Only a node that listens has one.
    pub(crate) clerk: Option<Rc<Clerk>>,
    /// A browser has none.
    pub(crate) gateways: Option<Rc<Gateways>>,
    /// A browser has none, since it cannot reach its files.
    pub(crate) eraser: Option<Rc<Eraser>>,
    events: Rc<Events>,
    pub(crate) tally: Rc<Tally>,
    /// For those who are not members yet, whose grants have to be checked.
    newcomers: Rc<Queue>,
    /// For requests that go through all that this node holds.
    surveys: Rc<Queue>,
}

impl Node {
    /// Makes keys on first use. It does not wait for the network. The future is boxed so that what it awaits is compiled
    /// here, and not once more in the host's crate.
    #[inline(never)]
    pub fn open(ports: Ports, config: Config) -> LocalBoxFuture<'static, Result<Self>> {
        Box::pin(async {
            let runtime = Runtime::new(ports.clock.clone(), ports.random.clone(), ports.spawn.clone());
            let opened = Self::start(ports, config, runtime.clone()).await;
            if opened.is_err() {
                runtime.stop().await;
            }
            opened
        })
    }

    async fn start(ports: Ports, config: Config, runtime: Runtime) -> Result<Self> {
        let key = config.key_file.as_deref().map(SecretKey::from_file).transpose()?;
        let listed = config.bootstrap_file.as_deref().filter(|_| CAN_SERVE).map(read_bootstrap_file).transpose()?;
        let storage = Storage::open(ports.store.clone()).await?;
        let identity = membership::load_identity(&storage, &runtime, key, Label::lossy(&config.default_label)).await?;

        let (derived, events, inventory) = (
            Views::load(&storage, identity.agent.public()).await?,
            Rc::new(Events::default()),
            Rc::new(Inventory::default()),
        );
        let mut views = derived.all(identity.agent.public(), config.serving.listens());
        let live_views = live::Views::load(&storage).await?;
        views.extend(live_views.all(&config.serving));
        let gateway_views = gateways::Views::load(&storage).await?;
        views.extend(gateway_views.all(&config.serving));
        let eraser = OptionFuture::from(if_serving(Eraser::load(ports.store, &storage))).await.transpose()?.flatten();
        views.extend(eraser.clone().map(|eraser| eraser as Rc<dyn View>));
        views.push(events.clone());
        views.push(inventory.clone());
        let sentry = config.serving.listens().then(Rc::<Sentry>::default);
        views.extend(sentry.clone().map(|sentry| sentry as Rc<dyn View>));
        let replica = Rc::new(Replica::open(runtime.clone(), storage, identity, &config.serving).await?);
        for view in views {
            replica.add_view(view);
        }
        events.attach(&replica);

        let known = replica.clone();
        let (network, network_events) = ports.network.start(NetworkSetup {
            seed: replica.identity.agent.seed(),
            serving: config.serving.clone(),
            standing: Rc::new(move |peer| known.standing(peer)),
            runtime: runtime.clone(),
        })?;
        let announcer = events.clone();
        let observer = Box::new(move |peer: PeerId, linked| {
            let peer_id = peer.to_string();
            announcer.emit(&if linked {
                Event::PeerConnected { peer_id }
            } else {
                Event::PeerDisconnected { peer_id }
            });
        });
        let (loopback, own_requests) = mpsc::unbounded();
        let peers = Rc::new(Peers::open(replica.clone(), network, loopback, config.serving, observer).await?);
        for address in listed.iter().flatten().rev() {
            peers.contacts.add_typed(address).await?;
        }
        let courier = Rc::new(Courier::new(peers.clone()));
        let knowledge = Rc::new(Knowledge::new(peers.clone(), courier.clone(), derived, config.keeps_copies));
        let clerk = sentry.and_then(|sentry| if_serving(Clerk::start(peers.clone(), knowledge.clone(), sentry)));
        let live = Rc::new(Live::open(peers.clone(), courier.clone(), live_views).await?);
        let membership = Rc::new(Membership::new(peers.clone(), knowledge.clone(), ports.web.clone()));
        let gateways = CAN_SERVE.then(|| {
            let (replica, peers, courier) = (replica.clone(), peers.clone(), courier.clone());
            let (knowledge, membership, live) = (knowledge.clone(), membership.clone(), live.clone());
            let inside = Inside { replica, peers, courier, knowledge, membership, live, logged: Default::default() };
            Rc::new(Gateways::new(inside, gateway_views, ports.web))
        });
        let node = Self {
            clerk: OptionFuture::from(clerk).await.transpose()?,
            verifier: Rc::new(Verifier::open(peers.clone(), knowledge.clone()).await?),

            repair: Rc::new(Repair::new(peers.clone(), courier.clone(), inventory)),
            live,
            membership,
            gateways,
            writer: Rc::new(EntryWriter::new(knowledge.clone())),
            knowledge,
            replica,
            peers,
            courier,
            eraser,
            events,
            tally: Rc::new(Tally::new(runtime.now())),
            newcomers: Rc::new(Queue::new(2)),
            surveys: Rc::new(Queue::new(32)),
        };
        node.membership.renew_certificate().await?;

        let requests =
            if CAN_SERVE { stream::select(network_events, own_requests).boxed_local() } else { network_events };
        runtime.spawn(node.clone().serve_peers(requests));
        node.start_chores().await?;
        Ok(node)
    }

    async fn start_chores(&self) -> Result<()> {
        let runtime = &self.replica.runtime;
        runtime.spawn(self.peers.clone().keep_linked());
        runtime.spawn(self.peers.clone().keep_sharing_grants());
        runtime.spawn(self.peers.clone().keep_out_strangers());
        runtime.spawn(self.membership.clone().keep_key_published());
        runtime.spawn(self.events.clone().keep_announcing_trust(self.replica.clone()));
        runtime.spawn(self.courier.clone().keep_delivering());
        runtime.spawn(self.courier.clone().keep_tidying());
        runtime.spawn(self.courier.clone().keep_making_up_for_lost_servers());
        runtime.spawn(self.courier.clone().run_clock_watch());
        runtime.spawn(self.replica.clone().keep_sweeping());
        runtime.spawn(self.replica.clone().run_disk_watch());
        runtime.spawn(self.repair.clone().run_own_record_checks());
        runtime.spawn(self.repair.clone().keep_following());
        runtime.spawn(self.verifier.clone().keep_voting());
        if CAN_SERVE && let Some(eraser) = &self.eraser {
            runtime.spawn(eraser.clone().run(self.replica.clone()));
        }
        self.live.start_chores();
        if CAN_SERVE && self.peers.serving.listens() {
            self.start_serving();
        } else {
            runtime.spawn(self.peers.clone().keep_reserved());
        }
        if !self.repair.followed().await?.is_empty() {
            self.knowledge.watch_servers();
        }
        Ok(())
    }

    fn start_serving(&self) {
        let runtime = &self.replica.runtime;
        runtime.spawn(self.peers.clone().keep_comparing_ledgers());
        runtime.spawn(self.repair.clone().keep_repairing());
        runtime.spawn(self.repair.clone().keep_taking_offers());
        runtime.spawn(self.repair.clone().keep_seeking_second_opinions());
        runtime.spawn(self.repair.clone().keep_catching_up());
        runtime.spawn(self.knowledge.clone().keep_listing_domains());
        self.gateways().into_iter().for_each(|gateways| gateways.start_serving());
    }

    /// A constant `None` in a browser's build, which then links nothing that is behind it.
    fn gateways(&self) -> Option<&Rc<Gateways>> {
        if CAN_SERVE { self.gateways.as_ref() } else { None }
    }

    /// From now on the node searches by meaning too, as soon as the model answers.
    pub fn use_model(&self, embedder: Rc<dyn Embedder>) {
        self.replica.runtime.spawn(self.knowledge.clone().keep_embedding(embedder));
    }

    /// Tries a server that the host has come across, as by mDNS. It is remembered only if it proves to be of this mesh.
    pub fn discover(&self, peer: PeerId, addresses: &[Address]) {
        let (peers, contact) = (self.peers.clone(), Contact::of(peer, addresses));
        self.replica.runtime.spawn(async move {
            if let Err(error) = peers.link(&contact).await {
                tracing::debug!(%peer, "could not link: {error}");
            }
        });
    }

    #[cfg(feature = "testing")]
    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// What the agent's key file should hold.
    pub fn key_file(&self) -> String {
        self.replica.identity.agent.to_file()
    }

    /// Speaks Elmnet on a connection that the host has accepted from this IP address, until it ends.
    pub async fn speak_elmnet(&self, pipe: Pipe, client: String, terms: ElmnetTerms) {
        if let Some(speaking) = self.gateways().map(|gateways| gateways.elmnet.clone().speak(pipe, client, terms)) {
            _ = self.replica.runtime.detach(speaking.map(Ok)).await;
        }
    }

    pub(crate) async fn respond_as_a_gateway(&self, request: &HttpRequest<'_>) -> Option<HttpReply> {
        self.gateways()?.respond(request).await
    }

    /// How many rooms there are, and in an open mesh which.
    pub(crate) async fn public_rooms(&self) -> (usize, Vec<live::RoomInfo>) {
        let rooms = self.live.rooms_here().await.unwrap_or_default();
        (rooms.len(), if self.replica.is_open() { rooms } else { Vec::new() })
    }

    pub fn is_in_a_mesh(&self) -> bool {
        self.replica.ledger().is_some()
    }

    /// Becomes the server of a provisioned ticket, unless it is that one already. If so it returns true, and the host
    /// then closes this node and opens the store again.
    pub async fn adopt(&self, ticket: &str) -> Result<bool> {
        if !is_provisioned(ticket) {
            return Err(Code::InviteInvalid.error("this is no whole ticket from `provision` or `edge`"));
        }
        self.membership.join(ticket).await.map(|()| self.replica.storage.is_sealed())
    }

    /// Resolves if a client restores another identity. The host then closes this node and opens the store again.
    pub async fn replaced(&self) {
        self.replica.changed.until(|| self.replica.storage.is_sealed()).await;
    }

    /// Waits until the servers have what they had lost of this node's, and what a wrong clock had held back.
    async fn finish_recovery(&self) {
        self.replica.changed.until(|| !self.repair.is_restoring() && !self.courier.is_correcting_dates()).await;
        self.replica.changed.until(|| !self.verifier.is_restoring()).await;
        if self.repair.has_restored_pins() {
            let live = self.live.clone();
            if let Err(error) = self.replica.runtime.detach(async move { live.spread_waiting().await }).await {
                tracing::debug!("could not give the servers pinned content again: {error}");
            }
        }
    }

    /// Ends every task, timer and connection. Requests that are still running get no answer. Boxed as `open` is.
    #[inline(never)]
    pub fn close(&self) -> LocalBoxFuture<'_, ()> {
        Box::pin(async {
            let last_words = join4(
                self.live.take_leave(),
                self.courier.idle(),
                self.verifier.idle(),
                self.repair.summaries_compared(),
            );
            self.replica.runtime.timeout(CLOSING_TIME, last_words).await;
            self.replica.runtime.timeout(RECOVERY_TIME, self.finish_recovery()).await;
            if let Err(error) = self.replica.tidy().await {
                tracing::debug!("could not tidy the outbox: {error}");
            }
            self.replica.runtime.stop().await;
            if let Some(erasing) = self.eraser.as_ref().and_then(|eraser| if_serving(eraser.finish(&self.replica))) {
                erasing.await;
            }
        })
    }
}
