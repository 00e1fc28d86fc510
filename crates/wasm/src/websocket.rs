//! A host's WebSocket, as the stream of binary messages that the core's transport takes.
//!
//! It uses only what browsers, workerd and the `ws` package have in common. That offers no way to stop reading and no
//! event for a drained buffer, so unread bytes are capped and a full buffer is watched with a timer.

use std::{
    cell::RefCell,
    collections::VecDeque,
    io,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, Waker, ready},
};

use futures::{
    FutureExt, Sink, Stream,
    future::{BoxFuture, poll_fn},
};
use gloo_timers::future::TimeoutFuture;
use js_sys::{ArrayBuffer, Uint8Array};
use nocturne_net::{Dial, Socket};
use nocturne_protocol::limits;
use send_wrapper::SendWrapper;
use wasm_bindgen::prelude::*;

use crate::Host;

const UNREAD_BYTES: usize = 16 * 1024 * 1024;
const UNSENT_BYTES: f64 = 1024.0 * 1024.0;
const DRAIN_CHECK_MILLISECONDS: u32 = 10;
const EVENTS: [&str; 4] = ["open", "message", "error", "close"];

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(typescript_type = "object")]
    pub type WebSocket;

    #[wasm_bindgen(method, setter = binaryType)]
    fn set_binary_type(this: &WebSocket, kind: &str);
    #[wasm_bindgen(method, getter = bufferedAmount)]
    fn buffered_amount(this: &WebSocket) -> Option<f64>;
    #[wasm_bindgen(method, js_name = addEventListener)]
    fn listen(this: &WebSocket, event: &str, listener: &Closure<dyn Fn(Event)>);
    #[wasm_bindgen(method, js_name = removeEventListener)]
    fn stop_listening(this: &WebSocket, event: &str, listener: &Closure<dyn Fn(Event)>);
    #[wasm_bindgen(method, catch)]
    fn send(this: &WebSocket, data: &Uint8Array) -> Result<(), JsValue>;
    #[wasm_bindgen(method, catch)]
    fn close(this: &WebSocket) -> Result<(), JsValue>;

    type Event;

    #[wasm_bindgen(method, getter = type)]
    fn kind(this: &Event) -> String;
    #[wasm_bindgen(method, getter)]
    fn data(this: &Event) -> JsValue;
    #[wasm_bindgen(method, getter)]
    fn message(this: &Event) -> Option<String>;
}

/// libp2p asks for `Send`, and wasm has one thread.
pub struct Dialler(SendWrapper<Host>);

impl Dialler {
    pub fn new(host: Host) -> Self {
        Self(SendWrapper::new(host))
    }
}

impl Dial for Dialler {
    fn dial(&self, url: String) -> BoxFuture<'static, io::Result<Socket>> {
        let socket =
            self.0.dial(&url).map(Messages::new).map_err(|error| io::Error::other(String::from(error.message())));
        let opened = async move {
            let socket = socket?;
            poll_fn(|context| socket.0.state.borrow_mut().poll(context, |state| state.open.then_some(()))).await?;
            Ok(Box::pin(socket) as Socket)
        };
        opened.boxed()
    }
}

#[cfg(not(feature = "browser"))]
pub fn accepted(socket: WebSocket) -> Socket {
    Box::pin(Messages::new(socket))
}

#[derive(Default)]
struct State {
    open: bool,
    /// Why the socket is no longer of use.
    ended: Option<String>,
    unread: VecDeque<Vec<u8>>,
    unread_bytes: usize,
    waker: Option<Waker>,
}

impl State {
    fn on_event(&mut self, event: &Event) {
        match event.kind().as_str() {
            "open" => self.open = true,
            "message" => self.on_message(&event.data()),
            _ => self.end(event.message().filter(|it| !it.is_empty()).unwrap_or("the connection closed".into())),
        }
        self.waker.take().into_iter().for_each(Waker::wake);
    }

    fn on_message(&mut self, data: &JsValue) {
        let Some(buffer) = data.dyn_ref::<ArrayBuffer>() else { return self.end("the peer sent text".into()) };
        let size = buffer.byte_length() as usize;
        if size > limits::FRAME_BYTES || self.unread_bytes + size > UNREAD_BYTES {
            self.end("the peer sent too much at once".into());
        } else if self.ended.is_none() && size > 0 {
            self.unread_bytes += size;
            self.unread.push_back(Uint8Array::new(buffer).to_vec());
        }
    }

    fn end(&mut self, cause: String) {
        self.ended.get_or_insert(cause);
    }

    fn check(&self) -> io::Result<()> {
        self.ended.clone().map_or(Ok(()), |cause| Err(io::Error::other(cause)))
    }

    fn poll<T>(&mut self, context: &Context, take: impl FnOnce(&mut Self) -> Option<T>) -> Poll<io::Result<T>> {
        if let Some(taken) = take(self) {
            return Poll::Ready(Ok(taken));
        }
        self.check()?;
        self.waker = Some(context.waker().clone());
        Poll::Pending
    }
}

struct Messages(SendWrapper<Listening>);

struct Listening {
    socket: WebSocket,
    state: Rc<RefCell<State>>,
    listener: Closure<dyn Fn(Event)>,
    drain_check: Option<TimeoutFuture>,
}

impl Messages {
    fn new(socket: WebSocket) -> Self {
        let state = Rc::new(RefCell::new(State::default()));
        let shared = state.clone();
        let listener = Closure::new(move |event| shared.borrow_mut().on_event(&event));
        socket.set_binary_type("arraybuffer");
        EVENTS.iter().for_each(|event| socket.listen(event, &listener));
        Self(SendWrapper::new(Listening { socket, state, listener, drain_check: None }))
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        EVENTS.iter().for_each(|event| self.socket.stop_listening(event, &self.listener));
        _ = self.socket.close();
    }
}

impl Stream for Messages {
    type Item = io::Result<Vec<u8>>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = |state: &mut State| state.unread.pop_front().inspect(|message| state.unread_bytes -= message.len());
        self.0.state.borrow_mut().poll(context, next).map(Some)
    }
}

impl Sink<Vec<u8>> for Messages {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = &mut *self.0;
        loop {
            this.state.borrow().check()?;
            if this.socket.buffered_amount().unwrap_or_default() < UNSENT_BYTES {
                return Poll::Ready(Ok(()));
            }
            ready!(
                this.drain_check
                    .get_or_insert_with(|| TimeoutFuture::new(DRAIN_CHECK_MILLISECONDS))
                    .poll_unpin(context)
            );
            this.drain_check = None;
        }
    }

    fn start_send(self: Pin<&mut Self>, message: Vec<u8>) -> io::Result<()> {
        // A copy, since the socket may keep the bytes after this memory has been used again.
        self.0.socket.send(&message.as_slice().into()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// The socket closes when this is dropped, after what was sent.
    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
