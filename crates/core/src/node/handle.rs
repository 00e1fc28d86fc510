//! Opening, running and closing a node.

use std::{
    rc::{Rc, Weak},
    time::Duration,
};

use futures::{
    StreamExt,
    future::{LocalBoxFuture, join_all},
};
use nocturne_protocol::{
    Code, Error, Result,
    ports::{NetworkEvent, Ports, Runtime},
    record::Hash,
    secrets::SecretPolicy,
    trust::Label,
    trust::is_provisioned,
};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use super::{
    Config, Session,
    services::{self, NetworkEvents},
};
use crate::{
    features::{self, Events, Features, Status},
    registry::{Registry, RequestContext, RequestToken},
    server::Server,
};

/// How long closing waits for entries and votes that are on their way to holders.
const CLOSING_TIMEOUT: Duration = Duration::from_millis(500);
/// How long closing goes on giving a server records that it has lost, or that a wrong clock had held back. Without this,
/// someone who only runs short commands might never get them there.
const RECOVERY_TIMEOUT: Duration = Duration::from_secs(20);

/// A handle: its clones are the same node. The node runs until it is closed.
#[derive(Clone)]
pub struct Node {
    runtime: Runtime,
    features: Rc<Features>,
    server: Rc<Server>,
    registry: Rc<Registry>,
}

impl Node {
    /// Opens the store, and makes keys on first use. It does not wait for the network.
    ///
    /// The future is boxed so that what it awaits is compiled here, and not once more in the host's crate.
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
        let store = ports.store.clone();
        let events = Rc::new(Events::default());
        let (services, mut registry, network_events) =
            services::open(ports, &config, runtime.clone(), events.clone()).await?;
        let features = features::open(services, events, config.keeps_copies, &mut registry).await?;
        let server = Server::open(&features, store, config.bootstrap_file.as_deref(), &mut registry).await?;
        // From here on records may be admitted, since every view has been added.
        if let Some(machine_name) = &config.machine_name {
            features.membership.certifier.drop_machine_name(&Label::lossy(&config.default_label), machine_name).await?;
        }
        features.membership.certifier.renew_certificate().await?;

        let node = Self { runtime, features, server: Rc::new(server), registry: Rc::new(registry) };
        node.runtime.spawn(node.clone().run_network_events(network_events));
        for task in node.registry.hooks.tasks.take() {
            node.runtime.spawn_boxed(task);
        }
        Ok(node)
    }

    async fn run_network_events(self, mut events: NetworkEvents) {
        while let Some(event) = events.next().await {
            match event {
                NetworkEvent::Request { from, message, reply } => {
                    let registry = self.registry.clone();
                    self.runtime.spawn(async move {
                        // Sending fails if the peer has gone meanwhile.
                        _ = reply.send(registry.rpcs.answer(from, &message).await);
                    });
                }
                NetworkEvent::Disconnected(peer) => self.registry.hooks.report_peer_disconnected(peer),
                NetworkEvent::Latency(peer, latency) => self.features.services.links.on_latency(peer, latency),
                event => self.server.on_network_event(event),
            }
        }
    }

    /// Starts a client's session. `send` gets each message for the client, the first of them before this returns.
    pub fn session(&self, send: impl Fn(String) + 'static) -> Session {
        Session::new(self.runtime.clone(), self.registry.clone(), send)
    }

    /// Makes a client's request without a session, for a host that is its node's own client. The reply is JSON.
    pub async fn request(&self, name: &str, arguments: &impl Serialize) -> Result<Box<RawValue>> {
        let arguments = to_raw_value(arguments).map_err(Error::internal)?;
        let context = RequestContext {
            token: RequestToken(Hash(self.runtime.random())),
            is_repeat: false,
            secrets: SecretPolicy::Refuse,
            client: Weak::new(),
        };
        let route = self.registry.requests.find(name)?;
        self.runtime.detach(route.start(&arguments, context)?).await
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    pub fn status(&self) -> Status {
        features::status(&self.features)
    }

    /// What the agent's key file should hold.
    pub fn key_file(&self) -> String {
        self.features.services.identity.agent.to_file()
    }

    pub fn is_in_a_mesh(&self) -> bool {
        self.features.services.trust.ledger().is_some()
    }

    /// Becomes the server of a provisioned ticket, unless it is that one already. Returns true if its identity was
    /// replaced, and the host then closes this node and opens the store again.
    pub async fn adopt(&self, ticket: &str) -> Result<bool> {
        if !is_provisioned(ticket) {
            return Err(Code::InviteInvalid.error("this is no whole ticket from `provision` or `edge`"));
        }
        self.features.membership.joiner.join(ticket).await?;
        Ok(self.features.services.storage.is_sealed())
    }

    /// Resolves if a client restores another identity. The host then closes this node and opens the store again.
    pub async fn replaced(&self) {
        let storage = &self.features.services.storage;
        storage.changed().until(|| storage.is_sealed()).await;
    }

    /// Ends every task, timer and connection. Requests that are still running get no answer. Boxed as `open` is.
    #[inline(never)]
    pub fn close(&self) -> LocalBoxFuture<'_, ()> {
        Box::pin(async {
            let hooks = &self.registry.hooks;
            self.runtime.timeout(CLOSING_TIMEOUT, join_all(hooks.before_closing.take())).await;
            self.runtime.timeout(RECOVERY_TIMEOUT, run_in_turn(hooks.recovery.take())).await;
            if let Err(error) = self.features.services.replica.save_pending().await {
                tracing::debug!("could not tidy the outbox: {error}");
            }
            self.runtime.stop().await;
            run_in_turn(hooks.after_stopping.take()).await;
        })
    }
}

async fn run_in_turn(steps: Vec<LocalBoxFuture<'static, ()>>) {
    for step in steps {
        step.await;
    }
}

#[cfg(feature = "testing")]
impl Node {
    pub fn services(&self) -> &crate::registry::Services {
        &self.features.services
    }

    pub fn registry(&self) -> &Registry {
        &self.registry
    }
}
