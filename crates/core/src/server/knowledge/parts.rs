//! Builds the server's parts for entries, and registers the requests of other nodes that they answer.

use std::rc::Rc;

use nocturne_protocol::{Result, limits, record::EntryId};
use serde_json::value::RawValue;

use super::{
    directory::{DomainDirectory, KnownDomains},
    feed_sender::{FeedBacklogs, FeedSender},
    public_search::PublicSearch,
    record_server, review_lister,
    search_handler::SearchHandler,
    semantic::{EmbeddingStore, EmbeddingWorker, SemanticSearcher, register_model_loans},
};
use crate::{
    knowledge::{
        CountDomains, DomainCount, DomainCounter, FindSimilar, KnowledgeParts, MAX_SIMILAR, ReadDirectory,
        SimilarEntries, WatchFeed,
    },
    registry::{Registry, ServedBy::Holder, Services},
    replica::MessageBudget,
};

/// The parts that the rest of the server uses.
pub struct KnowledgeServer {
    pub public_search: Rc<PublicSearch>,
    pub directory: Rc<DomainDirectory>,
    pub embedding_worker: Rc<EmbeddingWorker>,
}

pub fn open(services: &Rc<Services>, knowledge: &KnowledgeParts, registry: &mut Registry) -> KnowledgeServer {
    let index = &knowledge.index;
    let embeddings = Rc::new(EmbeddingStore::default());
    services.replica.add_view(embeddings.clone());
    let semantic = Rc::new(SemanticSearcher::new(services, index, &embeddings));
    knowledge.semantic.set(semantic.clone());
    let embedding_worker = Rc::new(EmbeddingWorker::new(services, index, &embeddings));
    register_model_loans(&services.runtime, &embedding_worker, registry);

    let backlogs = Rc::new(FeedBacklogs::default());
    let known_domains = Rc::new(KnownDomains::default());
    let directory = Rc::new(DomainDirectory::new(services, &known_domains));
    if services.links.serving.listens() {
        services.replica.add_view(backlogs.clone());
        services.replica.add_view(known_domains);
        registry.hooks.tasks.add(directory.clone().run_announcements(index.clone()));
    }

    let search = Rc::new(SearchHandler::new(services, index, &semantic));
    let feed = Rc::new(FeedSender::new(services, &backlogs));
    let rpcs = &mut registry.rpcs;
    rpcs.add(Holder, &search, async |search, from, request| search.on_search(from.peer, request).await);
    rpcs.add(Holder, services, async |services, _, request| record_server::on_fetch(services, request).await);
    rpcs.add(Holder, services, async |services, _, request| record_server::on_complete_id(services, request).await);
    rpcs.add(Holder, services, async |services, _, request| review_lister::on_list_reviews(services, request).await);
    rpcs.add(Holder, &knowledge.similar, async |similar, _, request| on_find_similar(similar, request).await);
    rpcs.add(Holder, &knowledge.domains, async |domains, _, request| on_count_domains(domains, &request));
    rpcs.add(Holder, &directory, async |directory, _, ReadDirectory {}| Ok(directory.on_read()));
    rpcs.add(Holder, &directory, async |directory, from, request| directory.on_announcement(from.peer, &request));
    rpcs.add(Holder, &feed, async |feed, from, WatchFeed {}| {
        feed.on_watch(from.peer);
        Ok(())
    });

    KnowledgeServer {
        public_search: Rc::new(PublicSearch::new(services, index, &semantic)),
        directory,
        embedding_worker,
    }
}

async fn on_find_similar(
    similar: &SimilarEntries,
    request: FindSimilar,
) -> Result<Vec<(EntryId, Option<Box<RawValue>>)>> {
    limits::check_bytes("content", &request.content, limits::CONTENT_BYTES)?;
    let found = similar.find_public(&request.content, request.except).await?;
    let mut budget = MessageBudget::default();
    Ok(found.iter().take(MAX_SIMILAR).map(|record| (record.id(), budget.take(&record.signed))).collect())
}

fn on_count_domains(domains: &DomainCounter, request: &CountDomains) -> Result<Vec<DomainCount>> {
    limits::check_items("the list of authors", request.authors.as_deref().unwrap_or_default(), limits::IMPORT_BATCH)?;
    Ok(domains.count_stored(request))
}
