//! CRC-32, against accidents.

use std::sync::LazyLock;

use crc::{CRC_32_ISO_HDLC, Crc, Digest, Table};

/// Made on first use, since as a constant its table would add 16 KB to a browser's download.
static CRC: LazyLock<Crc<u32, Table<16>>> = LazyLock::new(|| Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC));

/// Of the parts end to end.
pub fn checksum(parts: &[&[u8]]) -> u32 {
    let mut sum = Checksum::default();
    parts.iter().for_each(|part| sum.add(part));
    sum.0.finalize()
}

/// Of bytes that come a few at a time.
pub struct Checksum(Digest<'static, u32, Table<16>>);

impl Default for Checksum {
    fn default() -> Self {
        Self(CRC.digest())
    }
}

impl Checksum {
    pub fn add(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// What it would be if these were the last.
    pub fn ending_with(&self, bytes: &[u8]) -> u32 {
        let mut digest = self.0.clone();
        digest.update(bytes);
        digest.finalize()
    }
}
