//! Signed messages on topics, on which [`live`](crate::live) and [`content`](crate::content) are built. It knows
//! neither: a feature that wants messages adds itself as a [`Subscriber`].
//!
//! A message goes two ways at once. Servers broadcast it to the subscribers of its topic, which is quick and may lose
//! it. If it is of a stored kind it also goes through the outbox to its holders, who list it in *collections*. A
//! subscriber catches up from those.

mod brokers;
mod collections;
mod failures;
mod publisher;
mod requests;
mod signer;
mod subscriptions;
mod verifier;

use std::rc::Rc;

pub use collections::{CollectionReader, Listing, newest_first};
pub use failures::{log_failure, no_server_error, retry_when_rate_limited};
pub use publisher::Publisher;
pub use requests::{CollectionPage, DeliverMessages, ListCollection, PublishMessages, UpdateSubscriptions};
pub use signer::MessageSigner;
pub use subscriptions::{Subscriber, Subscriptions};
pub use verifier::MessageVerifier;

use crate::registry::{Registry, ServedBy::AnyNode, Services};

pub struct PubSubClient {
    pub signer: Rc<MessageSigner>,
    pub verifier: Rc<MessageVerifier>,
    pub publisher: Rc<Publisher>,
    pub subscriptions: Rc<Subscriptions>,
    pub collections: Rc<CollectionReader>,
}

pub fn open(services: &Rc<Services>, registry: &mut Registry) -> Rc<PubSubClient> {
    let signer = Rc::new(MessageSigner::new(services));
    let verifier = Rc::new(MessageVerifier::new(services));
    let publisher = Rc::new(Publisher::new(services));
    let subscriptions = Rc::new(Subscriptions::new(services, signer.clone(), verifier.clone()));
    let collections = Rc::new(CollectionReader::new(services, verifier.clone()));

    registry.rpcs.add(AnyNode, &subscriptions, async |subscriptions, from, delivery: DeliverMessages| {
        subscriptions.on_deliver(from.peer, delivery).await
    });
    registry.hooks.tasks.add(subscriptions.clone().run_sync());
    registry.hooks.tasks.add(subscriptions.clone().run_catch_up());
    Rc::new(PubSubClient { signer, verifier, publisher, subscriptions, collections })
}
