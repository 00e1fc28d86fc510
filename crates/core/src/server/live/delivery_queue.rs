//! The messages that wait to be delivered to one subscriber. The queue is bounded: a subscriber that falls too far
//! behind loses the oldest, and is told so, which makes it catch up from the holders.

use std::{collections::VecDeque, rc::Rc};

use crate::{
    pubsub::DeliverMessages,
    replica::{MessageBudget, StoredRecord},
};

const MAX_BYTES: usize = 1024 * 1024;

#[derive(Default)]
pub struct DeliveryQueue {
    records: VecDeque<Rc<StoredRecord>>,
    bytes: usize,
    missed: bool,
}

impl DeliveryQueue {
    pub fn push(&mut self, record: Rc<StoredRecord>) {
        self.bytes += record.signed.text().len();
        self.records.push_back(record);
        while self.bytes > MAX_BYTES {
            self.missed = true;
            self.remove_oldest(1);
        }
    }

    /// Has the next delivery say that messages were lost.
    pub fn mark_missed(&mut self) {
        self.missed = true;
    }

    pub fn has_delivery(&self) -> bool {
        self.missed || !self.records.is_empty()
    }

    /// Takes as many messages as fit in one request.
    pub fn take_delivery(&mut self) -> DeliverMessages {
        let records = MessageBudget::page(self.records.iter().map(|record| &record.signed));
        self.remove_oldest(records.len());
        DeliverMessages { records, missed: std::mem::take(&mut self.missed) }
    }

    fn remove_oldest(&mut self, count: usize) {
        self.bytes -= self.records.drain(..count).map(|record| record.signed.text().len()).sum::<usize>();
    }
}
