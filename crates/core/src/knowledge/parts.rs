//! Opens the feature: loads its index, builds its parts and registers its requests.

use std::rc::Rc;

use nocturne_protocol::Result;

use super::{
    api,
    domains::DomainCounter,
    entry::EntryRenderer,
    export::Exporter,
    feed::FeedSubscriber,
    keyword_index::KeywordIndex,
    lookup::EntryLookup,
    query::QueryRunner,
    remote_records::RemoteRecords,
    router::QueryRouter,
    semantic::SemanticSlot,
    similar::SimilarEntries,
    upgrade,
    writing::{EntryPublisher, EntryRetractor, EntryStore, EntryWriter, Importer, OwnTextIndex},
};
use crate::registry::{Registry, Services};

/// The parts of this feature that others use.
#[derive(Clone)]
pub struct KnowledgeParts {
    pub writer: Rc<EntryWriter>,
    pub retractor: Rc<EntryRetractor>,
    pub importer: Rc<Importer>,
    pub exporter: Rc<Exporter>,
    pub renderer: Rc<EntryRenderer>,
    pub lookup: Rc<EntryLookup>,
    pub similar: Rc<SimilarEntries>,
    pub domains: Rc<DomainCounter>,
    pub router: Rc<QueryRouter>,
    pub index: Rc<KeywordIndex>,
    pub feed: Rc<FeedSubscriber>,
    pub semantic: Rc<SemanticSlot>,
}

/// With `keeps_copies`, the node stores a copy of every entry that it is shown.
pub async fn open(services: &Rc<Services>, keeps_copies: bool, registry: &mut Registry) -> Result<KnowledgeParts> {
    let agent = services.identity.agent.public();
    let index = Rc::new(KeywordIndex::load(&services.storage).await?);
    if services.storage.is_outdated() {
        upgrade::begin(services, &index).await?;
    }
    registry.hooks.tasks.add(upgrade::reindex(services.clone(), index.clone()));
    services.replica.add_view(index.clone());
    services.replica.add_view(Rc::new(OwnTextIndex { agent }));

    let router = Rc::new(QueryRouter::new(services));
    let remote = Rc::new(RemoteRecords::new(services, keeps_copies));
    let store = Rc::new(EntryStore::new(services));
    let semantic = Rc::new(SemanticSlot::default());
    let lookup = Rc::new(EntryLookup::new(services, &router, &remote));
    let similar = Rc::new(SimilarEntries::new(services, &index, &router, &remote));
    let domains = Rc::new(DomainCounter::new(services, &index, &router));
    let feed = Rc::new(FeedSubscriber::new(services, &remote));
    let queries = Rc::new(QueryRunner::new(services, &index, &router, &remote, &semantic, &domains));
    let publisher = Rc::new(EntryPublisher::new(services, &store, &lookup));
    api::register(&mut registry.requests, &queries, &lookup, &domains, &publisher);

    Ok(KnowledgeParts {
        writer: Rc::new(EntryWriter::new(services, &store, &lookup, &similar)),
        retractor: Rc::new(EntryRetractor::new(services, &store, &lookup)),
        importer: Rc::new(Importer::new(services, &store, &lookup)),
        exporter: Rc::new(Exporter::new(services)),
        renderer: Rc::new(EntryRenderer::new(services)),
        feed,
        lookup,
        similar,
        domains,
        router,
        index,
        semantic,
    })
}
