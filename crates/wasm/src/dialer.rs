//! Opens outgoing connections with the host's WebSockets.

use std::{future::poll_fn, io};

use futures::{FutureExt, future::BoxFuture};
use nocturne_net::{Dial, Socket};
use send_wrapper::SendWrapper;

use crate::{host::Host, platform::dial_failure, websocket::MessageStream};

/// libp2p asks for `Send`, which the wrapper can promise because wasm has one thread.
pub struct Dialer(SendWrapper<Host>);

impl Dialer {
    pub fn new(host: Host) -> Self {
        Self(SendWrapper::new(host))
    }
}

impl Dial for Dialer {
    fn dial(&self, url: String) -> BoxFuture<'static, io::Result<Socket>> {
        let stream = match self.0.dial(&url) {
            Ok(socket) => Ok(MessageStream::new(socket)),
            Err(error) => Err(io::Error::other(String::from(error.message()))),
        };
        let opening = async move {
            let stream = stream?;
            match poll_fn(|context| stream.poll_open(context)).await {
                Ok(()) => Ok(Box::pin(stream) as Socket),
                Err(error) => Err(dial_failure(stream.socket()).error(error.to_string())),
            }
        };
        opening.boxed()
    }
}
