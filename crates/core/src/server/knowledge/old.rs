//! OLD: use `KnowledgeServer`. These forward to it until their callers have moved over.
#![allow(dead_code, reason = "their callers are moving over")]

use std::rc::Rc;

use nocturne_protocol::{Result, record::Domain};

use super::KnowledgeServer;
use crate::{knowledge::Knowledge, replica::Version};

impl Knowledge {
    fn server(&self) -> Option<&KnowledgeServer> {
        self.server.get()?.downcast_ref()
    }

    pub async fn search_here(
        &self,
        text: &str,
        domain: Option<Domain>,
        limit: usize,
        is_wanted: &dyn Fn(&Version) -> bool,
    ) -> Result<(Vec<(f64, Rc<Version>)>, bool)> {
        let Some(server) = self.server() else { return Ok((Vec::new(), false)) };
        server.public_search.search(text, domain, limit, is_wanted).await
    }

    pub async fn keep_embedding(self: Rc<Self>, embedder: Rc<dyn nocturne_protocol::ports::Embedder>) {
        if let Some(server) = self.server() {
            server.embedding_worker.clone().run(embedder).await;
        }
    }

    pub async fn list_new_domains(&self) {
        if let Some(server) = self.server() {
            server.directory.announce_new_domains().await;
        }
    }
}
