//! The result of reading a collection.

use std::rc::Rc;

use nocturne_protocol::{
    live_message::{LiveMessage, MessageBody, Pin},
    order::sorted_by_key,
    record::PublicKey,
};

use crate::replica::StoredRecord;

pub struct Listing {
    /// The latest version of each message whose author is accepted here. The newest come first.
    pub records: Vec<Rc<StoredRecord>>,
    /// Whether any holder answered. If none did, the listing has at most what this node stores.
    pub is_answered: bool,
}

impl Listing {
    pub fn messages(&self) -> impl Iterator<Item = &LiveMessage> {
        self.records.iter().filter_map(|record| record.message())
    }

    /// Returns the pins that have not been taken back, each with its author.
    pub fn pins(&self) -> impl Iterator<Item = (PublicKey, Pin)> {
        self.messages().filter_map(|message| match message.body {
            MessageBody::Pin(pin) if pin.held => Some((message.author, pin)),
            _ => None,
        })
    }
}

pub fn newest_first(records: Vec<Rc<StoredRecord>>) -> Vec<Rc<StoredRecord>> {
    sorted_by_key(records, |record| record.message().map(|message| message.position().reversed()))
}
