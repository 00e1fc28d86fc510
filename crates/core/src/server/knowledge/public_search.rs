//! Searches the public entries that this node stores, for the gateways. It asks no other server, so a stranger's query
//! costs the rest of the mesh nothing.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Domain, EntryId, Visibility},
};
use nocturne_search::SearchFilter;

use super::semantic::SemanticSearcher;
use crate::{
    knowledge::{KeywordIndex, ListPosition, MAX_HITS, RankParams, Ranker, Scope, load_record, load_replacement},
    registry::Services,
    replica::StoredRecord,
};

/// At most this many pages of hits are read in search of lessons that pass the caller's own filter.
const MAX_PAGES: usize = 10;

pub struct PublicSearch {
    services: Rc<Services>,
    index: Rc<KeywordIndex>,
    semantic: Rc<SemanticSearcher>,
    ranker: Ranker,
}

impl PublicSearch {
    pub(super) fn new(services: &Rc<Services>, index: &Rc<KeywordIndex>, semantic: &Rc<SemanticSearcher>) -> Self {
        Self {
            services: services.clone(),
            index: index.clone(),
            semantic: semantic.clone(),
            ranker: Ranker::new(services),
        }
    }

    /// Returns the best lessons that `is_wanted` accepts, each with its score, and whether there may be more.
    pub async fn search(
        &self,
        text: &str,
        domain: Option<Domain>,
        limit: usize,
        is_wanted: &dyn Fn(&StoredRecord) -> bool,
    ) -> Result<(Vec<(f64, Rc<StoredRecord>)>, bool)> {
        let filter = SearchFilter { domain, ..SearchFilter::default() }.with_query(text);
        let similarities = self.semantic.search_public(&filter).await;
        let searcher = self.index.search_public(&filter);
        let mut params = RankParams {
            from: ListPosition::start(searcher.corpus_stats()),
            limit: MAX_HITS.min(limit + 1),
            asked_at: self.services.runtime.now(),
            keeps_repeats: true,
            similarities,
            scale_from: None,
        };

        let mut found: Vec<(f64, Rc<StoredRecord>)> = Vec::new();
        for _ in 0..MAX_PAGES {
            let hits = self.ranker.rank(&searcher, &params, Scope::Public);
            for hit in &hits {
                let Some(record) = self.record_to_show(hit.id).await? else { continue };
                if found.iter().any(|(_, other)| other.id() == record.id()) || !is_wanted(&record) {
                    continue;
                }
                if found.len() == limit {
                    return Ok((found, true));
                }
                found.push((hit.score, record));
            }
            if hits.len() < params.limit {
                // In a large mesh, other servers hold entries that this one does not.
                return Ok((found, !self.services.links.is_small_mesh()));
            }
            params.from.after = hits.last().copied();
            params.limit = MAX_HITS;
        }
        Ok((found, true))
    }

    /// The lesson with this id, or the correction that has replaced it, if that is public and has not expired.
    async fn record_to_show(&self, id: EntryId) -> Result<Option<Rc<StoredRecord>>> {
        let Services { replica, runtime, trust, .. } = &*self.services;
        let Some(record) = load_record(replica, Some(id)).await? else { return Ok(None) };
        let Some(lesson) = record.lesson() else { return Ok(None) };
        let shown = load_replacement(replica, trust, lesson).await?.unwrap_or(record);
        let is_public =
            shown.unexpired_lesson(runtime.now()).is_some_and(|lesson| lesson.visibility == Visibility::Public);
        Ok(if is_public { Some(shown) } else { None })
    }
}
