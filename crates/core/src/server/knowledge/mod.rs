//! A holder's side of searching and fetching entries.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::{PeerId, Standing},
    record::PublicKey,
};

use crate::{
    knowledge::{
        Catalogue, Complete, CountDomains, FindLookalikes, Knowledge, KnowledgeParts, ReadDirectory, SearchIndex, Watch,
    },
    peers::{Dossier, Fetch, Rpc},
    registry::{Registry, ServedBy::Holder, Services},
};

pub fn open(services: &Services, parts: &KnowledgeParts, registry: &mut Registry) {
    let knowledge = &parts.knowledge;
    knowledge.add_server_views();
    let rpcs = &mut registry.rpcs;
    rpcs.add(Holder, &(services.clone(), knowledge.clone()), async |(services, knowledge), from, search| {
        on_search(services, knowledge, from.peer, search).await
    });
    rpcs.add(Holder, knowledge, async |knowledge, from, theirs: Catalogue| knowledge.on_catalogue(from.peer, &theirs));
    rpcs.add(Holder, knowledge, async |knowledge, _, _: ReadDirectory| Ok(knowledge.on_read_directory()));
    rpcs.add(Holder, knowledge, async |knowledge, _, fetch: Fetch| knowledge.on_fetch(fetch).await);
    rpcs.add(Holder, knowledge, async |knowledge, _, find: FindLookalikes| knowledge.on_find_lookalikes(find).await);
    rpcs.add(Holder, knowledge, async |knowledge, _, prefix: Complete| knowledge.on_complete(prefix).await);
    rpcs.add(Holder, knowledge, async |knowledge, _, count: CountDomains| knowledge.on_count_domains(&count));
    rpcs.add(Holder, knowledge, async |knowledge, from, _: Watch| {
        knowledge.on_watch(from.peer);
        Ok(())
    });
    rpcs.add(Holder, knowledge, async |knowledge, _, dossier: Dossier| knowledge.on_dossier(dossier).await);
    if services.peers.serving.listens() {
        registry.hooks.tasks.add(knowledge.clone().keep_listing_domains());
    }
}

/// A server in quarantine keeps its standing, so that repair goes on, but may not search other servers.
async fn on_search(
    services: &Services,
    knowledge: &Rc<Knowledge>,
    from: PeerId,
    search: SearchIndex,
) -> Result<<SearchIndex as Rpc>::Reply> {
    let replica = &services.replica;
    let is_other_server = from != services.peers.own && replica.standing(&from) == Standing::Server;
    if is_other_server && PublicKey::from_peer_id(&from).is_some_and(|agent| replica.is_in_quarantine(&agent)) {
        return Err(replica.refusal_of(&from));
    }
    knowledge.on_search(from, search).await
}
