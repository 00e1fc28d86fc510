//! An identity as a file, under a passphrase: its keys, its place in its mesh, and the servers that it knows.

use argon2::{Algorithm, Argon2, Params};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, aead::Aead};
use data_encoding::BASE64;
use nocturne_protocol::{
    Code, Error, Result,
    ports::Contact,
    record::{Hash, Hex, json},
    trust::{Credentials, Identity},
};
use serde::{Deserialize, Serialize};

use super::{IDENTITY_KEY, Membership};
use crate::{
    peers::Contacts,
    replica::{Batch, Ledger, Table},
};

const KIND: &str = "nocturne-identity-backup";
/// Version 1 is ChaCha20-Poly1305, under a key from Argon2id with these costs.
const VERSION: u32 = 1;
/// A fuzzer would spend all its time there.
const MEMORY_KIB: u32 = if cfg!(fuzzing) { 8 } else { 19 * 1024 };
const PASSES: u32 = 3;
const SHORTEST_PASSPHRASE: usize = 8;

#[derive(Serialize, Deserialize)]
struct Header {
    kind: String,
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct File {
    kind: String,
    version: u32,
    salt: Hex<16>,
    nonce: Hex<12>,
    ciphertext: String,
}

#[derive(Serialize, Deserialize)]
struct Contents<I> {
    identity: I,
    mesh: Option<Credentials>,
    /// What the node had signed as its operator.
    acts: Vec<Hash>,
    contacts: Vec<Contact>,
}

impl Membership {
    pub async fn back_up(&self, passphrase: &str) -> Result<String> {
        if passphrase.chars().count() < SHORTEST_PASSPHRASE {
            return Err(Error::invalid(format!("the passphrase needs at least {SHORTEST_PASSPHRASE} characters")));
        }
        let _turn = self.signing.lock().await;
        let (acts, ledger) = (self.own_acts().await?, self.replica.ledger());
        let contents = json::to_string(&Contents {
            identity: &*self.replica.identity,
            mesh: ledger.map(|it| self.credentials(&it, it.roster.chain(&self.replica.agent(), &it.acts))),
            acts,
            contacts: self.peers.contacts.all(),
        })?;
        seal(contents.as_bytes(), passphrase, self.replica.runtime.random(), self.replica.runtime.random())
    }

    /// Puts the file's identity in place of this node's unused one. The node is then spent, and its host must open a new
    /// one. It does nothing if the node has that identity already.
    pub async fn restore(&self, file: &str, passphrase: &str) -> Result<()> {
        let Contents { mut identity, mesh, acts, contacts } =
            json::parse::<Contents<Identity>>(&String::from_utf8_lossy(&open(file, passphrase)?))?;
        let same_mesh = mesh.is_none() || self.replica.ledger().is_some();
        if identity.agent.public() == self.replica.agent()
            && identity.document().id() == self.operator_id()
            && same_mesh
        {
            return Ok(());
        }
        identity.operator.get_mut().restored_at = Some(self.replica.runtime.now());
        let mut batch = Batch::default();
        acts.into_iter().for_each(|act| batch.note_act(act));
        batch.put_json(Table::Meta, IDENTITY_KEY, &identity)?;
        Contacts::stage(&contacts, &mut batch)?;
        let ledger = mesh.map(|mesh| mesh.verify().and_then(|(genesis, chain)| Ledger::new(genesis, &chain)));
        self.replica.replace(batch, ledger.transpose()?).await
    }
}

pub fn seal(contents: &[u8], passphrase: &str, salt: [u8; 16], nonce: [u8; 12]) -> Result<String> {
    let sealed = cipher(passphrase, &salt)?.encrypt(&nonce.into(), contents).map_err(Error::internal)?;
    let ciphertext = BASE64.encode(&sealed);
    json::to_string(&File { kind: KIND.into(), version: VERSION, salt: Hex(salt), nonce: Hex(nonce), ciphertext })
}

pub fn open(text: &str, passphrase: &str) -> Result<Vec<u8>> {
    let text = text.trim_start_matches('\u{feff}');
    let header = json::parse::<Header>(text).ok().filter(|header| header.kind == KIND);
    let header =
        header.ok_or_else(|| Error::invalid("this file is not an identity backup, or part of it is missing"))?;
    if header.version > VERSION {
        return Err(Code::FormatTooNew.error("this backup is from a newer version; upgrade to restore it"));
    }
    let file: File = json::parse(text)?;
    let (sealed, cipher) = (BASE64.decode(file.ciphertext.as_bytes()).ok(), cipher(passphrase, &file.salt.0)?);
    let contents = sealed.and_then(|sealed| cipher.decrypt(&file.nonce.0.into(), sealed.as_slice()).ok());
    contents.ok_or_else(|| Error::invalid("the passphrase is wrong, or the file was changed"))
}

fn cipher(passphrase: &str, salt: &[u8; 16]) -> Result<ChaCha20Poly1305> {
    let costs = Params::new(MEMORY_KIB, PASSES, 1, None).map_err(Error::internal)?;
    let mut key = [0; 32];
    let argon2 = Argon2::new(Algorithm::Argon2id, argon2::Version::V0x13, costs);
    argon2.hash_password_into(passphrase.as_bytes(), salt, &mut key).map_err(Error::internal)?;
    Ok(ChaCha20Poly1305::new(&key.into()))
}
