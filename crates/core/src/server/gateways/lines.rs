//! The two ends of a stream, in bounded memory: lines of JSON in, and a queue of bytes out.

use std::{
    cell::{Cell, RefCell},
    mem,
};

use futures::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, io::BufReader};
use nocturne_protocol::{Code, Result, limits, ports::Signal};
use serde_json::Value;

use super::parse_object;

/// A reader that falls further behind is cut off.
const QUEUED_BYTES: usize = 4 * limits::WIRE_BYTES;

pub struct Lines<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
    /// The rest of a line that was too long is being passed over.
    is_skipping: bool,
}

impl<R: AsyncRead + Unpin> Lines<R> {
    pub fn new(reader: R) -> Self {
        Self { reader: BufReader::new(reader), line: Vec::new(), is_skipping: false }
    }

    /// `None` once the stream has ended. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Option<Result<Value>> {
        loop {
            let available = self.reader.fill_buf().await.ok()?;
            let piece = available.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
            let (length, ends_the_line) = (piece.len(), piece.last().is_none_or(|byte| *byte == b'\n'));
            if !self.is_skipping {
                self.line.extend_from_slice(piece.strip_suffix(b"\n").unwrap_or(piece));
            }
            self.reader.consume_unpin(length);
            let is_too_long = self.line.len() > limits::WIRE_BYTES;
            self.is_skipping = (self.is_skipping || is_too_long) && !ends_the_line;
            let line = if is_too_long || ends_the_line { mem::take(&mut self.line) } else { continue };
            if is_too_long {
                return Some(Err(Code::TooLarge.error(format!("a message can have {} bytes", limits::WIRE_BYTES))));
            }
            if !line.trim_ascii().is_empty() {
                return Some(parse_object(&line));
            }
            if length == 0 {
                return None;
            }
        }
    }
}

#[derive(Default)]
pub struct Outlet {
    queue: RefCell<Vec<u8>>,
    is_closed: Cell<bool>,
    has_overflowed: Cell<bool>,
    changed: Signal,
}

impl Outlet {
    pub fn send(&self, bytes: &[u8]) {
        if self.queue.borrow().len() + bytes.len() > QUEUED_BYTES {
            self.has_overflowed.set(true);
        } else if !self.has_overflowed.get() {
            self.queue.borrow_mut().extend_from_slice(bytes);
        }
        self.changed.notify();
    }

    pub fn send_line(&self, message: &Value) {
        self.send(format!("{message}\n").as_bytes());
    }

    /// What is queued still goes out.
    pub fn close(&self) {
        self.is_closed.set(true);
        self.changed.notify();
    }

    /// Writes until it is closed, the stream fails, or the reader is too far behind.
    pub async fn drain(&self, mut writer: impl AsyncWrite + Unpin) {
        let writing = async {
            loop {
                self.changed.until(|| self.is_closed.get() || !self.queue.borrow().is_empty()).await;
                let bytes = self.queue.take();
                if bytes.is_empty() {
                    return writer.close().await;
                }
                writer.write_all(&bytes).await?;
                writer.flush().await?;
            }
        };
        race(async { drop(writing.await) }, self.changed.until(|| self.has_overflowed.get())).await;
    }
}

/// Runs both until either has ended.
pub async fn race(first: impl Future<Output = ()>, second: impl Future<Output = ()>) {
    futures::future::select(std::pin::pin!(first), std::pin::pin!(second)).await;
}

#[cfg(test)]
mod tests {
    use futures::{TryStreamExt, executor::block_on, stream};
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn read_all(text: &str, piece: usize) -> Vec<Result<Value, Code>> {
        let pieces = text.as_bytes().chunks(piece).map(Ok::<_, std::io::Error>);
        let mut lines = Lines::new(stream::iter(pieces).into_async_read());
        std::iter::from_fn(|| Some(block_on(lines.next())?.map_err(|error| error.code))).collect()
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(16))]

        #[test]
        fn lines_read_alike_however_they_are_cut_and_a_bad_one_costs_no_other(piece in 1..20_000_usize) {
            let longest = json!({ "a": "x".repeat(limits::WIRE_BYTES - 8) });
            let text = format!("\u{feff}{{\"é\":1}}\r\n\n{longest}\n{longest} \n{longest}{longest}\n[]\n{{}}");
            let (too_large, invalid) = (Err(Code::TooLarge), Err(Code::InvalidRequest));
            let expected = [Ok(json!({ "é": 1 })), Ok(longest), too_large.clone(), too_large, invalid, Ok(json!({}))];
            prop_assert!(read_all(&text, piece) == expected);
        }
    }

    #[test]
    fn a_reader_that_falls_behind_is_cut_off() {
        let outlet = Outlet::default();
        (0..5).for_each(|_| outlet.send(&vec![0; limits::WIRE_BYTES]));
        let mut written = Vec::new();
        block_on(outlet.drain(&mut written));
        assert_eq!(written.len(), QUEUED_BYTES);
    }
}
