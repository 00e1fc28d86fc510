//! The format of a backup file: JSON with the contents encrypted under a passphrase.
//!
//! Version 1 is ChaCha20-Poly1305, under a key from Argon2id with the costs below.

use argon2::{Algorithm, Argon2, Params};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, aead::Aead};
use data_encoding::BASE64;
use nocturne_protocol::{
    Code, Error, Result,
    record::{Hex, json},
};
use serde::{Deserialize, Serialize};

const KIND: &str = "nocturne-identity-backup";
const VERSION: u32 = 1;
/// Fuzzers get a tiny cost, or they would spend all their time deriving keys.
const ARGON2_MEMORY_KIB: u32 = if cfg!(fuzzing) { 8 } else { 19 * 1024 };
const ARGON2_PASSES: u32 = 3;

/// The fields that every version has.
#[derive(Deserialize)]
struct BackupHeader {
    kind: String,
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct BackupFile {
    kind: String,
    version: u32,
    salt: Hex<16>,
    nonce: Hex<12>,
    ciphertext: String,
}

/// Encrypts the contents, and returns the text of the file.
pub fn seal(contents: &[u8], passphrase: &str, salt: [u8; 16], nonce: [u8; 12]) -> Result<String> {
    let sealed = cipher(passphrase, &salt)?.encrypt(&nonce.into(), contents).map_err(Error::internal)?;
    let ciphertext = BASE64.encode(&sealed);
    json::to_string(&BackupFile { kind: KIND.into(), version: VERSION, salt: Hex(salt), nonce: Hex(nonce), ciphertext })
}

/// Decrypts the text of a file, and returns its contents.
pub fn open(text: &str, passphrase: &str) -> Result<Vec<u8>> {
    let text = text.trim_start_matches('\u{feff}');
    let Some(header) = json::parse::<BackupHeader>(text).ok().filter(|header| header.kind == KIND) else {
        return Err(Error::invalid("this file is not an identity backup, or part of it is missing"));
    };
    if header.version > VERSION {
        return Err(Code::FormatTooNew.error("this backup is from a newer version; upgrade to restore it"));
    }
    let file: BackupFile = json::parse(text)?;
    let unreadable = || Error::invalid("the passphrase is wrong, or the file was changed");
    let sealed = BASE64.decode(file.ciphertext.as_bytes()).map_err(|_| unreadable())?;
    cipher(passphrase, &file.salt.0)?.decrypt(&file.nonce.0.into(), sealed.as_slice()).map_err(|_| unreadable())
}

fn cipher(passphrase: &str, salt: &[u8; 16]) -> Result<ChaCha20Poly1305> {
    let costs = Params::new(ARGON2_MEMORY_KIB, ARGON2_PASSES, 1, None).map_err(Error::internal)?;
    let argon2 = Argon2::new(Algorithm::Argon2id, argon2::Version::V0x13, costs);
    let mut key = [0; 32];
    argon2.hash_password_into(passphrase.as_bytes(), salt, &mut key).map_err(Error::internal)?;
    Ok(ChaCha20Poly1305::new(&key.into()))
}
