//! The `Node` and `Session` classes that JavaScript sees.

use std::rc::Rc;

use js_sys::Function;
use nocturne_core::Config;
use nocturne_net::{Acceptor, Libp2p};
use nocturne_protocol::ports::Ports;
use wasm_bindgen::prelude::*;

use crate::{
    dialer::Dialer,
    error::to_thrown,
    host::Host,
    logging,
    platform::{config, web},
    runtime::EventLoop,
    store,
};
#[cfg(not(feature = "browser"))]
use crate::{
    http::{HttpRequest, respond_as},
    websocket::{MessageStream, WebSocket},
};

#[wasm_bindgen]
pub struct Node {
    node: nocturne_core::Node,
    #[cfg_attr(feature = "browser", expect(dead_code))]
    acceptor: Acceptor,
}

#[wasm_bindgen]
impl Node {
    pub async fn open(host: Host) -> Result<Node, String> {
        logging::start(host.clone().unchecked_into());
        let config = Config { default_label: host.default_label(), ..config(&host).map_err(to_thrown)? };
        let web = web(&host);
        let store = Rc::new(store::open(host.store()).await.map_err(to_thrown)?);
        let (network, acceptor) = Libp2p::new(Dialer::new(host));
        let event_loop = Rc::new(EventLoop);
        let ports = Ports {
            store,
            network: Box::new(network),
            clock: event_loop.clone(),
            random: event_loop.clone(),
            spawn: event_loop,
            web,
        };
        let node = nocturne_core::Node::open(ports, config).await.map_err(to_thrown)?;
        Ok(Self { node, acceptor })
    }

    /// Returns the contents of the agent's key file, for the host to save.
    #[wasm_bindgen(js_name = keyFile)]
    pub fn key_file(&self) -> String {
        self.node.key_file()
    }

    /// Starts a session for one client. The node calls `send` with each message for that client.
    pub fn session(
        &self,
        #[wasm_bindgen(unchecked_param_type = "(message: string) => void")] send: Function,
    ) -> Session {
        Session(self.node.session(move |message| _ = send.call1(&JsValue::UNDEFINED, &message.into())))
    }

    /// Resolves if a client restores another identity. The host then closes this node and opens a new one.
    pub async fn replaced(&self) {
        self.node.replaced().await;
    }

    pub async fn close(&self) {
        self.node.close().await;
    }
}

#[cfg(not(feature = "browser"))]
#[wasm_bindgen]
impl Node {
    /// Takes over a standard WebSocket that is open.
    pub fn accept(&self, socket: WebSocket) {
        self.acceptor.clone().accept(Box::pin(MessageStream::new(socket)));
    }

    /// Becomes the server of a provisioned ticket. If this returns true, close the node and open the store again.
    pub async fn adopt(&self, ticket: &str) -> Result<bool, String> {
        self.node.adopt(ticket).await.map_err(to_thrown)
    }

    #[wasm_bindgen(js_name = isInAMesh)]
    pub fn is_in_a_mesh(&self) -> bool {
        self.node.is_in_a_mesh()
    }

    /// Answers an HTTP request with the JSON of an `HttpResponse`. `files` lists the dashboard's files.
    pub async fn respond(&self, request: HttpRequest, files: Vec<String>) -> String {
        respond_as(Some(&self.node), &request, &files).await
    }
}

#[wasm_bindgen]
pub struct Session(nocturne_core::Session);

#[wasm_bindgen]
impl Session {
    /// Takes the JSON of one `ClientMessage`.
    pub fn receive(&self, message: &str) {
        self.0.receive(message);
    }
}
