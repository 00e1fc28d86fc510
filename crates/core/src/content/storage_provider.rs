//! A node that offers storage keeps copies of listed content that has fewer copies than its author asked for.
//!
//! It announces each copy with a pin of its own that asks for no further copies and expires unless it is renewed.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Result,
    hashing::HashMap,
    live_message::{CollectionId, DAY, MessageBody, Pin, Topic},
    ports::Backoff,
    record::{Cid, PublicKey},
};

use super::{
    downloader::PinDownloader,
    offer::{OfferSettings, PROVIDER_SCAN_INTERVAL},
    pins::pin_draft,
    root_tracker::RootTracker,
    stored_pins,
};
use crate::{
    pubsub::{CollectionReader, MessageSigner, PubSubClient, Subscriber, log_failure},
    registry::Services,
    replica::StoredRecord,
};

/// A broadcast pin can arrive before the holders have it, or before its author can be reached.
const MAX_ATTEMPTS: usize = 6;
const PIN_LIFETIME: Duration = DAY.saturating_mul(7);
const PIN_RENEWAL_INTERVAL: Duration = DAY;

type AuthoredPin = (PublicKey, Pin);

pub struct StorageProvider {
    services: Rc<Services>,
    own_key: PublicKey,
    signer: Rc<MessageSigner>,
    collections: Rc<CollectionReader>,
    roots: Rc<RootTracker>,
    offer: Rc<OfferSettings>,
    downloader: Rc<PinDownloader>,
}

impl StorageProvider {
    pub fn new(
        services: &Rc<Services>,
        pubsub: &PubSubClient,
        roots: Rc<RootTracker>,
        offer: Rc<OfferSettings>,
        downloader: Rc<PinDownloader>,
    ) -> Self {
        Self {
            services: services.clone(),
            own_key: services.identity.agent.public(),
            signer: pubsub.signer.clone(),
            collections: pubsub.collections.clone(),
            roots,
            offer,
            downloader,
        }
    }

    pub async fn run(self: Rc<Self>) {
        loop {
            let round = async {
                let profiles = self.collections.list_remote(CollectionId::agents()).await;
                log_failure("keep profiles", self.collections.store_copies(profiles.records).await.map(drop));
                log_failure("keep content", self.scan().await);
            };
            self.offer.run_provider_round(round).await;
            if !self.offer.provides_storage() {
                log_failure("drop content", self.scan().await);
            }
        }
    }

    /// Reconsiders the listed content that lacks copies, and all that this node keeps for others already.
    async fn scan(&self) -> Result<()> {
        let mut pins_by_root = HashMap::<Cid, Vec<AuthoredPin>>::default();
        for (author, pin) in self.collections.list(CollectionId::listed_pins()).await?.pins() {
            pins_by_root.entry(pin.cid).or_default().push((author, pin));
        }
        for pin in stored_pins::own(&self.services).await? {
            if pin.min_pinners == 0 && !pin.listed {
                pins_by_root.entry(pin.cid).or_default().push((self.own_key, pin));
            }
        }
        for (root, pins) in pins_by_root {
            let is_kept_here = pins.iter().any(|(author, _)| *author == self.own_key);
            if is_kept_here || self.lacks_copies(root, &pins).await {
                log_failure("keep content", self.reconsider(root, None).await);
            }
        }
        Ok(())
    }

    async fn reconsider_with_retries(self: Rc<Self>, author: PublicKey, pin: Pin) {
        let mut backoff = Backoff::default();
        let mut result = self.reconsider(pin.cid, Some((author, pin))).await;
        for _ in 1..MAX_ATTEMPTS {
            if result.as_ref().is_err_and(|error| error.code != Code::StorageFull) {
                self.services.runtime.sleep(backoff.next(PROVIDER_SCAN_INTERVAL, &self.services.runtime)).await;
                result = self.reconsider(pin.cid, None).await;
            }
        }
        log_failure("keep content", result);
    }

    /// Takes the content on, renews this node's pin of it, or lets it go. `broadcast` is a pin that has just arrived,
    /// which the holders may not have yet.
    async fn reconsider(&self, root: Cid, broadcast: Option<AuthoredPin>) -> Result<()> {
        let listing = self.collections.list(CollectionId::content(root)).await?;
        let mut pins: Vec<AuthoredPin> = listing.pins().collect();
        if let Some((author, pin)) = broadcast {
            pins.retain(|(other, _)| *other != author);
            if pin.held {
                pins.push((author, pin));
            }
        }
        let own_pin = pins.iter().find(|(author, _)| *author == self.own_key).map(|(_, pin)| *pin);
        // The pin that gives this node a reason to keep the content, if there is one.
        let request = pins
            .iter()
            .filter(|(author, pin)| {
                self.offer.provides_storage() && stored_pins::asks_for_copies(&self.services, author, pin)
            })
            .max_by_key(|(_, pin)| (pin.listed, pin.size));
        let renewed_since = self.services.runtime.now().minus(PIN_RENEWAL_INTERVAL);
        let is_renewed = listing.messages().any(|pin| pin.author == self.own_key && pin.id.time() > renewed_since);

        let update_pin = async {
            let new_pin = match (own_pin, request) {
                // A pin that asks for copies is the user's own, and silent holders prove nothing.
                (Some(own_pin), _) if own_pin.min_pinners > 0 || !listing.is_answered => return Ok(None),
                (Some(_), Some(_)) if is_renewed => return Ok(None),
                (Some(own_pin), _) => Pin { held: request.is_some(), ..own_pin },
                (None, Some((author, pin))) if pin.listed && self.lacks_copies(root, &pins).await => {
                    Pin { size: self.downloader.download(*author, *pin).await?, min_pinners: 0, ..*pin }
                }
                (None, _) => return Ok(None),
            };
            self.signer.sign_and_store(&pin_draft(new_pin, Some(PIN_LIFETIME)), None).await.map(Some)
        };
        if let Some(record) = self.roots.while_pinning(root, update_pin).await? {
            self.services.replicator.deliver(vec![record]).await;
        }
        Ok(())
    }

    async fn lacks_copies(&self, root: Cid, pins: &[AuthoredPin]) -> bool {
        let providers = pins.iter().filter(|(_, pin)| pin.min_pinners == 0).count();
        let servers = self.services.holders.holders_of_collection(CollectionId::content(root)).await.len();
        pins.iter().any(|(_, pin)| pin.min_pinners as usize > servers + providers)
    }
}

/// The next scan would find a new pin too. Its broadcast only saves the wait.
impl Subscriber for StorageProvider {
    fn topics(&self) -> Vec<Topic> {
        if self.offer.provides_storage() { vec![Topic::Meta] } else { Vec::new() }
    }

    fn on_message(self: Rc<Self>, record: &Rc<StoredRecord>) {
        if let Some(message) = record.message()
            && let MessageBody::Pin(pin) = message.body
            && pin.min_pinners > 0
            && self.offer.provides_storage()
        {
            self.services.runtime.spawn(self.clone().reconsider_with_retries(message.author, pin));
        }
    }
}
