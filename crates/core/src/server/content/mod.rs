//! A holder's side of content.

mod pin_worker;

use std::rc::Rc;

use pin_worker::PinWorker;

use crate::{
    content::{Content, ReplicatePin},
    pubsub::PubSubClient,
    registry::{Registry, ServedBy::Holder, Services},
};

pub fn open(services: &Services, pubsub: &PubSubClient, content: &Content, registry: &mut Registry) {
    let worker = Rc::new(PinWorker::new(services, pubsub, content));
    registry.rpcs.add(Holder, &worker, async |worker, from, request: ReplicatePin| {
        worker.on_replicate_pin(from.peer, request).await
    });
    registry.hooks.tasks.add(worker.run());
}
