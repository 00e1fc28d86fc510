//! The work that a server does towards its partners by itself: it announces to each, syncs from each node, and
//! registers at each directory.

use std::{future::pending, rc::Rc, time::Duration};

use futures::future::{join, join_all};
use nocturne_protocol::{Result, limits, ports::Backoff};

use super::{
    activity::ActivityTable, announcer::Announcer, client::FederationClient, directory::RegisterRequest,
    envelope::own_identity, partner::Partner, route::Route, sync::SyncClient,
};
use crate::server::gateways::{context::GatewayContext, interfaces::PublicLessons, send_queue::race};

const SYNC_INTERVAL: Duration = Duration::from_secs(30);
const REGISTRATION_INTERVAL: Duration = Duration::from_secs(3600);

pub struct OutboundWorker {
    pub context: Rc<GatewayContext>,
    pub lessons: Rc<dyn PublicLessons>,
    pub client: Rc<FederationClient>,
    pub activity: Rc<ActivityTable>,
    pub announcer: Announcer,
    pub sync: SyncClient,
}

impl OutboundWorker {
    /// Runs for as long as the node does. Whenever the list of partners changes, the work for all of them starts anew.
    pub async fn run(self) {
        loop {
            let partners = Partner::all(&self.context);
            let work = async {
                let work_for = |partner| join(self.announcer.run(partner), self.run_periodic_requests(partner));
                join_all(partners.iter().map(work_for)).await;
                // With no partners, there is nothing to do until there are some.
                pending::<()>().await;
            };
            race(self.until_partners_differ(&partners), work).await;
            self.activity.clear_all_problems();
        }
    }

    async fn until_partners_differ(&self, partners: &[Partner]) {
        let GatewayContext { trust, links, .. } = &*self.context;
        // Listing the partners is costly, so it is done only when something that they depend on has changed.
        let inputs = || (trust.revision(), links.is_server());
        while Partner::all(&self.context) == partners {
            let before = inputs();
            links.changed().until(|| inputs() != before).await;
        }
    }

    async fn run_periodic_requests(&self, partner: &Partner) {
        let mut backoff = Backoff::default();
        loop {
            let (route, outcome, interval) = if partner.is_directory {
                (Route::Register, self.register_at(partner).await, REGISTRATION_INTERVAL)
            } else {
                (Route::Sync, self.sync.sync_from(partner).await, SYNC_INTERVAL)
            };
            let delay = self.client.retry_delay(partner, route, outcome.err(), &mut backoff).unwrap_or(interval);
            self.context.runtime.sleep(delay).await;
        }
    }

    async fn register_at(&self, directory: &Partner) -> Result<()> {
        let mut topics = Vec::new();
        for domain in self.lessons.largest_domains().await {
            let topic = domain.top_level().to_owned();
            if topics.len() < limits::LIST_ITEMS && !topics.contains(&topic) {
                topics.push(topic);
            }
        }
        let request = RegisterRequest { identity: own_identity(&self.context), topics: Some(topics) };
        self.client.call(directory, Route::Register, "register", &request).await?;
        Ok(())
    }
}
