//! What a host holds: the network before it starts, and the way to give it accepted sockets.

use std::{
    rc::Rc,
    sync::{Arc, Mutex},
};

use futures::{StreamExt, channel::mpsc, stream::LocalBoxStream};
use nocturne_protocol::{
    Result,
    ports::{Network, NetworkEvent, NetworkSetup, StartNetwork},
};

use crate::{
    behaviour::build_swarm,
    connection_limits::MAX_INCOMING_HANDSHAKES,
    connection_table::ConnectionTable,
    driver::Driver,
    handle::NetworkHandle,
    transport::{Dial, HostTransport, Socket},
};

/// The room in the channels of commands and of events.
const CHANNEL_CAPACITY: usize = 256;

/// A libp2p network that a node has yet to start.
pub struct Libp2p {
    transport: HostTransport,
}

impl Libp2p {
    pub fn new(dialler: impl Dial + 'static) -> (Self, Acceptor) {
        let (sender, accepted) = mpsc::channel(MAX_INCOMING_HANDSHAKES);
        let transport = HostTransport::new(Arc::new(dialler), accepted);
        (Self { transport }, Acceptor(Arc::new(Mutex::new(sender))))
    }
}

impl StartNetwork for Libp2p {
    fn start(self: Box<Self>, setup: NetworkSetup) -> Result<(Rc<dyn Network>, LocalBoxStream<'static, NetworkEvent>)> {
        let swarm = build_swarm(self.transport, &setup)?;
        let (command_sender, commands) = mpsc::channel(CHANNEL_CAPACITY);
        let (event_sender, events) = mpsc::channel(CHANNEL_CAPACITY);
        let connections = Rc::new(ConnectionTable::default());
        let runtime = setup.runtime.clone();
        runtime.spawn(Driver::new(swarm, setup, connections.clone()).run(commands, event_sender));
        Ok((Rc::new(NetworkHandle::new(command_sender, connections, runtime)), events.boxed_local()))
    }
}

/// Takes the sockets that the host has accepted. Its clones share one sender, because a channel has room for one
/// more message from each of its senders, however full it is.
#[derive(Clone)]
pub struct Acceptor(Arc<Mutex<mpsc::Sender<Socket>>>);

impl Acceptor {
    /// If the node has stopped or is far behind, the socket is dropped, which closes it.
    pub fn accept(&mut self, socket: Socket) {
        if let Ok(mut sender) = self.0.lock() {
            _ = sender.try_send(socket);
        }
    }
}
