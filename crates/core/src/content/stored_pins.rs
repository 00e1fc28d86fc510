//! Reads the pins in this node's store, and decides how firmly they hold their content. An agent that was put out of
//! the mesh can never take its pins back, so they have to lose their force some other way.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    live_message::{CollectionId, LiveMessage, MessageBody, MessagePosition, Pin},
    record::{Cid, PublicKey},
};

use crate::{registry::Services, replica::StoredRecord};

const SCAN_PAGE_SIZE: usize = 256;

/// How firmly a pin holds its content on this node. The strongest pin of a root decides.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum PinStrength {
    /// The pin was taken back, or its author was revoked with its work hidden.
    None,
    /// Its author has left with its work kept. The content is evicted when a member's content needs the room.
    Evictable,
    /// A quarantine or a missing certificate may pass, so neither makes a pin weaker than this.
    Firm,
}

/// Returns all pins of a root, whether or not their authors are still accepted.
pub async fn of_root(services: &Services, root: Cid) -> Result<Vec<Rc<StoredRecord>>> {
    services.replica.read_collection(CollectionId::content(root), MessagePosition::LAST, usize::from(u16::MAX)).await
}

/// Returns this agent's pins, the newest first.
pub async fn own(services: &Services) -> Result<Vec<Pin>> {
    let mut own = Vec::new();
    for_each(services, &mut |message, pin| {
        if pin.held && message.author == services.trust.own_agent() && services.trust.accepts_message(message) {
            own.push(pin);
        }
    })
    .await?;
    Ok(own)
}

/// Visits every pin, the newest first. Other tasks get to run between pages.
pub async fn for_each(services: &Services, visit: &mut dyn FnMut(&LiveMessage, Pin)) -> Result<()> {
    let mut pages = services.replica.collection_pages(CollectionId::pins(), MessagePosition::LAST, SCAN_PAGE_SIZE);
    while let Some(page) = pages.next().await? {
        for record in services.replica.read_listed(&page).await? {
            if let Some(message) = record.message()
                && let MessageBody::Pin(pin) = message.body
            {
                visit(message, pin);
            }
        }
        services.runtime.sleep(Duration::ZERO).await;
    }
    Ok(())
}

/// Returns the strength of the strongest of these pins.
pub fn strength(services: &Services, pins: &[Rc<StoredRecord>]) -> PinStrength {
    let strength_of = |message: &LiveMessage| match message.body {
        // The pin of another storage provider only says that it has a copy, and asks for none.
        MessageBody::Pin(pin) if pin.held && (pin.min_pinners > 0 || message.author == services.trust.own_agent()) => {
            strength_for(services, &message.author)
        }
        _ => PinStrength::None,
    };
    pins.iter().filter_map(|record| record.message()).map(strength_of).max().unwrap_or(PinStrength::None)
}

/// Returns the strength that the pins of an author have.
pub fn strength_for(services: &Services, author: &PublicKey) -> PinStrength {
    match services.trust.ledger() {
        Some(ledger) if *author != services.trust.own_agent() && ledger.roster.is_barred(author) => {
            if ledger.roster.author(author).is_some() { PinStrength::Evictable } else { PinStrength::None }
        }
        _ => PinStrength::Firm,
    }
}

/// Whether a storage provider has reason to keep a copy. A former member's content is left to the servers.
pub fn asks_for_copies(services: &Services, author: &PublicKey, pin: &Pin) -> bool {
    pin.min_pinners > 0 && strength_for(services, author) == PinStrength::Firm
}
