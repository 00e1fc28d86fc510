//! CRC-32, which detects accidental damage to stored rows, tickets and cursors. It does not detect tampering.

use std::sync::LazyLock;

use crc::{CRC_32_ISO_HDLC, Crc, Digest, Table};

/// The table is built on first use, since as a constant it would add 16 KB to a browser's download.
static CRC: LazyLock<Crc<u32, Table<16>>> = LazyLock::new(|| Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC));

/// Returns the checksum of the concatenated parts.
pub fn checksum(parts: &[&[u8]]) -> u32 {
    let mut sum = Checksum::default();
    for part in parts {
        sum.update(part);
    }
    sum.0.finalize()
}

/// A running checksum of bytes that arrive in pieces.
pub struct Checksum(Digest<'static, u32, Table<16>>);

impl Default for Checksum {
    fn default() -> Self {
        Self(CRC.digest())
    }
}

impl Checksum {
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// Returns what the checksum would be if these were the last bytes. The running checksum is unchanged.
    pub fn value_after(&self, bytes: &[u8]) -> u32 {
        let mut digest = self.0.clone();
        digest.update(bytes);
        digest.finalize()
    }
}
