//! The features that every node has, and the few requests that involve several of them.

mod entries;
mod events;
mod parts;
mod questions;
mod setup;
mod status;
mod sync;
mod transfer;

use std::rc::Rc;

pub use events::{Event, Events};
use nocturne_protocol::Result;
pub use parts::Features;
pub use setup::{ConfigureArguments, ImportKeyArguments, InitArguments, JoinArguments};
pub use status::{Status, status};

use crate::{
    content, knowledge, live, membership, pubsub,
    registry::{Registry, Services},
    votes,
};

/// Opens each feature after those that it builds on.
pub async fn open(
    services: Rc<Services>,
    events: Rc<Events>,
    keeps_copies: bool,
    registry: &mut Registry,
) -> Result<Rc<Features>> {
    let knowledge = knowledge::open(&services, keeps_copies, registry).await?;
    let membership = membership::open(&services, &knowledge, registry);
    let pubsub = pubsub::open(&services, registry);
    let content = content::open(&services, &pubsub, registry).await?;
    let live = live::open(&services, &pubsub, &content, registry).await?;
    let votes = votes::open(&services, &knowledge, registry).await?;
    let features = Rc::new(Features { services, knowledge, membership, pubsub, content, live, votes });

    entries::register(&features, &mut registry.requests);
    questions::register(&features, &mut registry.requests);
    setup::register(&features, &mut registry.requests);
    status::register(&features, &mut registry.requests);
    transfer::register(&features, &mut registry.requests);
    sync::register(&features, registry).await?;
    events::register(&features, &events, registry);
    Ok(features)
}
