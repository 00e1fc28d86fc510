//! Wraps a host's WebSocket as the stream of binary messages that the core's transport takes.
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

use futures::{FutureExt, Sink, Stream};
use gloo_timers::future::TimeoutFuture;
use js_sys::{ArrayBuffer, Uint8Array};
use nocturne_protocol::limits;
use send_wrapper::SendWrapper;
use wasm_bindgen::prelude::*;

const MAX_UNREAD_BYTES: usize = 16 * 1024 * 1024;
const MAX_UNSENT_BYTES: f64 = 1024.0 * 1024.0;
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

/// What the socket's events have delivered so far. The event listener writes it, and the stream reads it.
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
            _ => match event.message() {
                Some(message) if !message.is_empty() => self.end(message),
                _ => self.end("the connection closed".into()),
            },
        }
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }

    fn on_message(&mut self, data: &JsValue) {
        let Some(buffer) = data.dyn_ref::<ArrayBuffer>() else { return self.end("the peer sent text".into()) };
        let size = buffer.byte_length() as usize;
        if size > limits::FRAME_BYTES || self.unread_bytes + size > MAX_UNREAD_BYTES {
            self.end("the peer sent too much at once".into());
        } else if self.ended.is_none() && size > 0 {
            self.unread_bytes += size;
            self.unread.push_back(Uint8Array::new(buffer).to_vec());
        }
    }

    fn take_message(&mut self) -> Option<Vec<u8>> {
        let message = self.unread.pop_front()?;
        self.unread_bytes -= message.len();
        Some(message)
    }

    fn end(&mut self, cause: String) {
        self.ended.get_or_insert(cause);
    }

    fn ensure_not_ended(&self) -> io::Result<()> {
        match &self.ended {
            Some(cause) => Err(io::Error::other(cause.clone())),
            None => Ok(()),
        }
    }

    /// Is ready with what `take` finds, or with an error if it finds nothing and the socket has ended.
    fn poll<T>(&mut self, context: &Context, take: impl FnOnce(&mut Self) -> Option<T>) -> Poll<io::Result<T>> {
        if let Some(taken) = take(self) {
            return Poll::Ready(Ok(taken));
        }
        self.ensure_not_ended()?;
        self.waker = Some(context.waker().clone());
        Poll::Pending
    }
}

/// An open or opening WebSocket. Dropping it closes the socket.
pub struct MessageStream(SendWrapper<Connection>);

struct Connection {
    socket: WebSocket,
    state: Rc<RefCell<State>>,
    listener: Closure<dyn Fn(Event)>,
    drain_check: Option<TimeoutFuture>,
}

impl MessageStream {
    pub fn new(socket: WebSocket) -> Self {
        let state = Rc::new(RefCell::new(State::default()));
        let shared = state.clone();
        let listener = Closure::new(move |event| shared.borrow_mut().on_event(&event));
        socket.set_binary_type("arraybuffer");
        for event in EVENTS {
            socket.listen(event, &listener);
        }
        Self(SendWrapper::new(Connection { socket, state, listener, drain_check: None }))
    }

    pub fn socket(&self) -> &WebSocket {
        &self.0.socket
    }

    /// Is ready once the socket has connected, or has failed to.
    pub fn poll_open(&self, context: &Context) -> Poll<io::Result<()>> {
        self.0.state.borrow_mut().poll(context, |state| state.open.then_some(()))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        for event in EVENTS {
            self.socket.stop_listening(event, &self.listener);
        }
        _ = self.socket.close();
    }
}

impl Stream for MessageStream {
    type Item = io::Result<Vec<u8>>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.state.borrow_mut().poll(context, State::take_message).map(Some)
    }
}

impl Sink<Vec<u8>> for MessageStream {
    type Error = io::Error;

    fn poll_ready(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = &mut *self.0;
        loop {
            this.state.borrow().ensure_not_ended()?;
            if this.socket.buffered_amount().unwrap_or_default() < MAX_UNSENT_BYTES {
                return Poll::Ready(Ok(()));
            }
            let timer = this.drain_check.get_or_insert_with(|| TimeoutFuture::new(DRAIN_CHECK_MILLISECONDS));
            ready!(timer.poll_unpin(context));
            this.drain_check = None;
        }
    }

    fn start_send(self: Pin<&mut Self>, message: Vec<u8>) -> io::Result<()> {
        // This copies the bytes, since the socket may keep them after the wasm memory has been reused.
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
