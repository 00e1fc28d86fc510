//! Opens the parts of the replica, and hands them out.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::{Runtime, Serving},
    trust::Identity,
};

use super::{
    dates::DateTracker, local_replica::Replica, outbox::Outbox, rate_limiter::RateLimiter, review_index::ReviewIndex,
    storage::Storage, summaries::Summaries, trust_state::TrustState, usage::StorageUsage, view::Views,
};

pub struct ReplicaParts {
    pub runtime: Runtime,
    pub identity: Rc<Identity>,
    pub storage: Rc<Storage>,
    pub replica: Rc<Replica>,
    pub trust: Rc<TrustState>,
    pub reviews: Rc<ReviewIndex>,
    pub outbox: Rc<Outbox>,
    pub rates: Rc<RateLimiter>,
    pub usage: Rc<StorageUsage>,
    pub summaries: Rc<Summaries>,
    pub dates: Rc<DateTracker>,
}

impl ReplicaParts {
    pub async fn open(runtime: Runtime, storage: Storage, identity: Identity, serving: Serving) -> Result<Self> {
        let storage = Rc::new(storage);
        let identity = Rc::new(identity);
        let reviews = Rc::new(ReviewIndex::load(&storage).await?);
        let views = Rc::new(Views::default());
        let trust =
            Rc::new(TrustState::load(runtime.clone(), storage.clone(), identity.clone(), reviews.clone()).await?);
        let outbox = Rc::new(Outbox::load(storage.clone()).await?);
        let rates = Rc::new(RateLimiter::new(runtime.clone(), trust.clone()));
        let usage = Rc::new(StorageUsage::new(runtime.clone(), storage.clone(), trust.clone(), views.clone(), serving));
        let summaries = Rc::new(Summaries::load(&storage).await?);
        let dates = DateTracker::load(runtime.clone(), storage.clone(), outbox.last_signed_at(), trust.founded_at());
        let dates = Rc::new(dates.await?);
        views.add(summaries.clone());
        views.add(dates.clone());
        views.add(reviews.clone());
        let replica = Replica::load(
            runtime.clone(),
            storage.clone(),
            trust.clone(),
            rates.clone(),
            usage.clone(),
            outbox.clone(),
            views,
        );
        let replica = Rc::new(replica.await?);
        Ok(Self { runtime, identity, storage, replica, trust, reviews, outbox, rates, usage, summaries, dates })
    }

    /// Starts the background tasks.
    pub fn start(&self) {
        self.runtime.spawn(self.replica.clone().run_expiry());
        self.runtime.spawn(self.usage.clone().run_disk_watch());
    }
}
