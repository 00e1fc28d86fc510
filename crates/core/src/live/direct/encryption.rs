//! Encrypts the text of a direct message for its recipient.

use data_encoding::BASE64;
use nocturne_protocol::{
    Error, Result,
    live_message::SealedMessage,
    ports::Runtime,
    record::{PublicKey, SecretKey, sealing},
};

pub fn encrypt(text: &str, sender: &PublicKey, recipient: &PublicKey, runtime: &Runtime) -> Result<SealedMessage> {
    let ciphertext = sealing::seal(recipient, &context(sender, recipient), text.as_bytes(), runtime)
        .ok_or_else(|| Error::invalid("that peer id has no usable key; check it"))?;
    Ok(SealedMessage { sealed: BASE64.encode(&ciphertext) })
}

pub fn decrypt(message: &SealedMessage, sender: &PublicKey, recipient: &SecretKey) -> Option<String> {
    let ciphertext = BASE64.decode(message.sealed.as_bytes()).ok()?;
    String::from_utf8(sealing::open(recipient, &context(sender, &recipient.public()), &ciphertext)?).ok()
}

/// The ciphertext is bound to its sender, so nobody can sign another's ciphertext as their own message.
fn context(sender: &PublicKey, recipient: &PublicKey) -> String {
    format!("nocturne-mesh direct message 1 from {sender} to {recipient}")
}
