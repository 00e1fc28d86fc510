//! The bytes that wait to be written to a stream. Sending never blocks, and a peer that reads too slowly is cut off.

use std::{
    cell::{Cell, RefCell},
    io,
    pin::pin,
};

use futures::{AsyncWrite, AsyncWriteExt, future::select};
use nocturne_protocol::{limits, ports::Signal};
use serde_json::Value;

const MAX_QUEUED_BYTES: usize = 4 * limits::WIRE_BYTES;

#[derive(Default)]
pub struct SendQueue {
    bytes: RefCell<Vec<u8>>,
    is_closed: Cell<bool>,
    has_overflowed: Cell<bool>,
    changed: Signal,
}

impl SendQueue {
    pub fn send(&self, bytes: &[u8]) {
        if self.bytes.borrow().len() + bytes.len() > MAX_QUEUED_BYTES {
            self.has_overflowed.set(true);
        } else if !self.has_overflowed.get() {
            self.bytes.borrow_mut().extend_from_slice(bytes);
        }
        self.changed.notify();
    }

    pub fn send_line(&self, message: &Value) {
        self.send(format!("{message}\n").as_bytes());
    }

    /// Has the stream closed, once what is queued has been written.
    pub fn close(&self) {
        self.is_closed.set(true);
        self.changed.notify();
    }

    /// Writes to the stream until the queue is closed, the stream fails, or the queue overflows.
    pub async fn run(&self, writer: impl AsyncWrite + Unpin) {
        race(self.write_until_closed(writer), self.changed.until(|| self.has_overflowed.get())).await;
    }

    async fn write_until_closed(&self, mut writer: impl AsyncWrite + Unpin) -> io::Result<()> {
        loop {
            self.changed.until(|| self.is_closed.get() || !self.bytes.borrow().is_empty()).await;
            let bytes = self.bytes.take();
            if bytes.is_empty() {
                return writer.close().await;
            }
            writer.write_all(&bytes).await?;
            writer.flush().await?;
        }
    }
}

/// Runs both futures until either has ended.
pub async fn race(first: impl Future, second: impl Future) {
    select(pin!(first), pin!(second)).await;
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on;

    use super::*;

    #[test]
    fn a_reader_that_falls_behind_is_cut_off() {
        let queue = SendQueue::default();
        for _ in 0..5 {
            queue.send(&vec![0; limits::WIRE_BYTES]);
        }
        let mut written = Vec::new();
        block_on(queue.run(&mut written));
        assert_eq!(written.len(), MAX_QUEUED_BYTES);
    }
}
