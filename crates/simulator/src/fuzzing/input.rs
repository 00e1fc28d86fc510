//! The layout of a fuzzer's input: a heading line, and then the body.

pub fn sample(heading: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    [heading.as_bytes(), b"\n", body.as_ref()].concat()
}

/// Returns the heading and the body.
pub fn split(input: &[u8]) -> (&[u8], &[u8]) {
    input.iter().position(|byte| *byte == b'\n').map_or((input, &[]), |at| (&input[..at], &input[at + 1..]))
}

pub fn lines(body: &[u8]) -> impl Iterator<Item = &[u8]> {
    body.split(|byte| *byte == b'\n')
}
