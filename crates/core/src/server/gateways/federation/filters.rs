//! The filters of MESH's searches and syncs.

use nocturne_protocol::{
    Result, limits,
    ports::Timestamp,
    record::{Domain, PublicKey},
};
use serde::Deserialize;

use crate::{
    replica::StoredRecord,
    server::gateways::json::{lenient_field, record_json},
};

/// A lesson has to match one item of each list. A list that is missing or empty matches every lesson.
#[derive(Default, Deserialize)]
pub struct Filters {
    pub types: Option<Vec<String>>,
    pub tags: Option<Vec<String>>,
    pub topics: Option<Vec<String>>,
    pub since: Option<Timestamp>,
    pub nodes: Option<Vec<String>>,
}

impl Filters {
    pub fn check_sizes(&self) -> Result<()> {
        for list in [&self.types, &self.tags, &self.topics, &self.nodes].into_iter().flatten() {
            limits::check_items("a filter", list, limits::LIST_ITEMS)?;
            for item in list {
                limits::check_bytes("an item of a filter", item, limits::NAME_BYTES)?;
            }
        }
        Ok(())
    }

    pub fn matches(&self, record: &StoredRecord) -> bool {
        let Some(lesson) = record.lesson() else { return false };
        // A lesson from another node may state further topics beside its domain.
        let mut topics = vec![lesson.domain.clone()];
        if self.topics.is_some()
            && let Some(publication) = record_json(&record.signed).get("publication")
        {
            let stated: Vec<String> = lenient_field(publication, "topics").unwrap_or_default();
            topics.extend(stated.iter().filter_map(|topic| Domain::parse(topic).ok()));
        }
        let is_about = |wanted: Domain| topics.iter().any(|topic| wanted.includes(topic.as_str()));
        let has_tag = |wanted: &str| lesson.body.tags.iter().any(|tag| tag.to_lowercase() == wanted.to_lowercase());
        self.since.is_none_or(|since| lesson.signed_at >= since)
            && matches_any(&self.types, |kind| kind == lesson.body.kind)
            && matches_any(&self.tags, has_tag)
            && matches_any(&self.topics, |topic| Domain::parse(topic).is_ok_and(is_about))
            && matches_any(&self.nodes, |node_id| PublicKey::from_node_id(node_id) == Some(lesson.author))
    }
}

fn matches_any(list: &Option<Vec<String>>, matches: impl Fn(&str) -> bool) -> bool {
    list.as_ref().is_none_or(|list| list.is_empty() || list.iter().any(|item| matches(item)))
}
