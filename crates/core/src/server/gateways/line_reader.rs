//! Reads a JSON object from each line of a stream, in bounded memory.

use std::mem;

use futures::{AsyncBufReadExt, AsyncRead, io::BufReader};
use nocturne_protocol::{Code, Result, limits};
use serde_json::Value;

use super::json::parse_object;

pub struct LineReader<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
    /// Whether the rest of a line that was too long is being discarded.
    is_skipping: bool,
}

impl<R: AsyncRead + Unpin> LineReader<R> {
    pub fn new(reader: R) -> Self {
        Self { reader: BufReader::new(reader), line: Vec::new(), is_skipping: false }
    }

    /// Returns the next line that is not blank, or `None` once the stream has ended. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Option<Result<Value>> {
        loop {
            let available = self.reader.fill_buf().await.ok()?;
            let piece = available.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
            let length = piece.len();
            let is_end_of_stream = length == 0;
            let is_end_of_line = is_end_of_stream || piece.ends_with(b"\n");
            if !self.is_skipping {
                self.line.extend_from_slice(piece.strip_suffix(b"\n").unwrap_or(piece));
            }
            self.reader.consume_unpin(length);

            if self.line.len() > limits::WIRE_BYTES {
                self.line = Vec::new();
                self.is_skipping = !is_end_of_line;
                return Some(Err(Code::TooLarge.error(format!("a message can have {} bytes", limits::WIRE_BYTES))));
            }
            if is_end_of_line {
                self.is_skipping = false;
                let line = mem::take(&mut self.line);
                if !line.trim_ascii().is_empty() {
                    return Some(parse_object(&line));
                }
            }
            if is_end_of_stream {
                return None;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::{TryStreamExt, executor::block_on, stream};
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn read_all(text: &str, piece: usize) -> Vec<Result<Value, Code>> {
        let pieces = text.as_bytes().chunks(piece).map(Ok::<_, std::io::Error>);
        let mut lines = LineReader::new(stream::iter(pieces).into_async_read());
        std::iter::from_fn(|| Some(block_on(lines.next())?.map_err(|error| error.code))).collect()
    }

    proptest! {
        #![proptest_config(nocturne_protocol::testing::seeded(16))]

        #[test]
        fn lines_read_alike_however_they_are_cut_and_a_bad_one_costs_no_other(piece in 1..20_000_usize) {
            let longest = json!({ "a": "x".repeat(limits::WIRE_BYTES - 8) });
            let text = format!("\u{feff}{{\"é\":1}}\r\n\n{longest}\n{longest} \n{longest}{longest}\n[]\n{{}}");
            let too_large = Err(Code::TooLarge);
            let invalid = Err(Code::InvalidRequest);
            let expected = [Ok(json!({ "é": 1 })), Ok(longest), too_large.clone(), too_large, invalid, Ok(json!({}))];
            prop_assert!(read_all(&text, piece) == expected);
        }
    }
}
