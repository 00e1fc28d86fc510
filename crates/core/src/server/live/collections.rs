//! A holder's side of listing a collection of messages.

use nocturne_protocol::{
    Error, Result,
    hashing::HashSet,
    limits,
    live_message::{CollectionId, LiveMessage, MessagePosition, Topic},
    ports::PeerId,
};

use crate::{
    pubsub::{CollectionPage, ListCollection},
    replica::{MessageBudget, Replica},
};

/// Returns one page of a collection, with only the messages that the asker may see.
pub async fn on_list_collection(replica: &Replica, asker: PeerId, request: ListCollection) -> Result<CollectionPage> {
    let ListCollection { collection, before, known } = request;
    limits::check_items("the list of known messages", &known, ListCollection::MAX_KNOWN)?;
    if collection == CollectionId::pins() {
        return Err(Error::untrusted("stored content is not listed; ask for it by its CID"));
    }
    // Known messages take no room in the page, so that an asker who has most of a collection gets through it quickly.
    let known: HashSet<MessagePosition> = known.into_iter().collect();
    let mut page = replica.list_collection(collection, before, ListCollection::PAGE_SIZE + known.len()).await?;
    page.retain(|(position, _)| !known.contains(position));
    page.truncate(ListCollection::PAGE_SIZE);
    let mut next = page.get(ListCollection::PAGE_SIZE - 1).map(|(position, _)| *position);

    let mut visible = replica.read_listed(&page).await?;
    visible.retain(|record| record.message().is_some_and(|message| is_visible_to(message, asker)));
    let records = MessageBudget::page(visible.iter().map(|record| &record.signed));
    if records.len() < visible.len() {
        visible.truncate(records.len());
        next = visible.last().and_then(|last| last.message()).map(LiveMessage::position);
    }
    Ok(CollectionPage { records, next })
}

/// What was signed outside a mesh is private, and an inbox is for its owner alone.
fn is_visible_to(message: &LiveMessage, asker: PeerId) -> bool {
    message.mesh.is_some() && !matches!(&message.topic, Topic::Inbox(owner) if owner.peer_id() != asker)
}
