//! Packs signed documents into one request or reply without passing the wire's limit of size.

use nocturne_protocol::{limits, record::Signed};
use serde_json::value::RawValue;

/// The bytes that are left in one message. An empty message has room for any one record.
pub struct MessageBudget(usize);

impl Default for MessageBudget {
    fn default() -> Self {
        Self(limits::RECORD_BYTES)
    }
}

impl MessageBudget {
    /// Returns the budget of a message that has so many bytes of something else.
    pub fn after_reserving(bytes: usize) -> Self {
        Self(limits::RECORD_BYTES.saturating_sub(bytes))
    }

    /// Returns a copy of the document to send, if there is room for it.
    pub fn take(&mut self, signed: &Signed) -> Option<Box<RawValue>> {
        self.0 = self.0.checked_sub(signed.text().len())?;
        Some(signed.to_raw())
    }

    /// Returns copies of as many of the first documents as fit in one message.
    pub fn page<'a>(documents: impl IntoIterator<Item = &'a Signed>) -> Vec<Box<RawValue>> {
        let mut budget = Self::default();
        documents.into_iter().map_while(|signed| budget.take(signed)).collect()
    }
}
