//! The interface through which a feature receives messages.

use std::rc::Rc;

use futures::future::LocalBoxFuture;
use nocturne_protocol::{Result, live_message::Topic};

use crate::replica::StoredRecord;

/// A feature that wants the messages of some topics. Each subscriber is shown the messages of all topics, with their
/// signatures and authors checked, and picks out its own.
pub trait Subscriber {
    /// Returns the topics that it wants now. It calls `Subscriptions::note_topics_changed` whenever they change.
    fn topics(&self) -> Vec<Topic>;

    /// Handles one message, without waiting for anything.
    fn on_message(self: Rc<Self>, _record: &Rc<StoredRecord>) {}

    /// Handles all the messages of one delivery, after `on_message` has seen them. It is for work that needs the
    /// store. The server sends no more until the future has ended, which keeps messages in order.
    fn on_delivery(self: Rc<Self>, _records: &[Rc<StoredRecord>]) -> Option<LocalBoxFuture<'static, Result<()>>> {
        None
    }

    /// Starts to fetch from the holders what was published on the topic, since this node may have missed some of it.
    fn catch_up(self: Rc<Self>, _topic: &Topic) {}
}
