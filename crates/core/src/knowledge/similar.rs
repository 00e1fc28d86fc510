//! Finds the entries that say the same as a text, or nearly the same.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result,
    ports::Standing,
    record::{Domain, EntryId, Lesson, PublicKey, Visibility},
};
use nocturne_search::{SegmentSet, WordSet};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{keyword_index::KeywordIndex, remote_records::RemoteRecords, router::QueryRouter};
use crate::{
    peers::Rpc,
    registry::Services,
    replica::{Rate, RateClass, StoredRecord, successor},
};

/// A write waits no longer than this for a holder to name similar entries.
const HOLDER_TIMEOUT: Duration = Duration::from_secs(1);
/// A holder's reply, and the answer to a write, name at most this many.
pub const MAX_SIMILAR: usize = 5;

/// Asks a holder for public entries that resemble a text. The reply has their ids, and the records that fit in it.
#[derive(Serialize, Deserialize)]
pub struct FindSimilar {
    pub content: String,
    /// An entry to leave out.
    pub except: Option<EntryId>,
}

impl Rpc for FindSimilar {
    const OP: &str = "find-similar";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Lookup);
    type Reply = Vec<(EntryId, Option<Box<RawValue>>)>;
}

pub struct SimilarEntries {
    services: Rc<Services>,
    agent: PublicKey,
    index: Rc<KeywordIndex>,
    router: Rc<QueryRouter>,
    remote: Rc<RemoteRecords>,
}

impl SimilarEntries {
    pub fn new(
        services: &Rc<Services>,
        index: &Rc<KeywordIndex>,
        router: &Rc<QueryRouter>,
        remote: &Rc<RemoteRecords>,
    ) -> Self {
        Self {
            services: services.clone(),
            agent: services.identity.agent.public(),
            index: index.clone(),
            router: router.clone(),
            remote: remote.clone(),
        }
    }

    /// The entries that resemble a new lesson, other than those it replaces. They are only a hint, so a failure gives
    /// none. A holder is asked only about a public lesson.
    pub(super) async fn similar_to(&self, lesson: &Lesson) -> Vec<EntryId> {
        let content = &lesson.body.content;
        let mut found = self.find_locally(content, Some(lesson.id)).await.unwrap_or_default();
        if lesson.visibility == Visibility::Public {
            found.extend(self.find_at_holder(content, Some(&lesson.domain), Some(lesson.id)).await);
        }
        let replaced = lesson.body.replaces();
        let mut ids = Vec::new();
        for id in found.iter().map(|record| record.id()) {
            if !replaced.contains(&id) && !ids.contains(&id) {
                ids.push(id);
            }
        }
        ids.truncate(MAX_SIMILAR);
        ids
    }

    /// Searches this agent's own entries, private ones included, and on a holder all public entries too.
    pub(super) async fn find_locally(&self, content: &str, except: Option<EntryId>) -> Result<Vec<Rc<StoredRecord>>> {
        let mut found =
            self.find_in(&[self.index.private_segments(), self.index.public_segments()], content, except).await?;
        // A client's copy of someone else's entry may have been retracted since.
        found.retain(|record| self.services.links.is_holder() || record.author() == self.agent);
        Ok(found)
    }

    /// Searches the public entries that this node stores.
    pub async fn find_public(&self, content: &str, except: Option<EntryId>) -> Result<Vec<Rc<StoredRecord>>> {
        let mut found = self.find_in(&[self.index.public_segments()], content, except).await?;
        found.retain(|record| record.visibility() == Visibility::Public);
        Ok(found)
    }

    /// Sends the content to one holder, so it is only for a text that is public or about to be.
    pub(super) async fn find_at_holder(
        &self,
        content: &str,
        domain: Option<&Domain>,
        except: Option<EntryId>,
    ) -> Vec<Rc<StoredRecord>> {
        if self.router.has_all_entries() {
            return Vec::new();
        }
        let request = FindSimilar { content: content.to_owned(), except };
        let asking = self.ask_one_holder(&request, domain);
        let mut found = self.services.runtime.timeout(HOLDER_TIMEOUT, asking).await.unwrap_or_default();
        if !found.is_empty() {
            let words = WordSet::of(content);
            found.retain(|record| self.is_similar(record, &words));
        }
        found
    }

    /// Whether most of the content is a private entry's content, word for word, and the rest stands before or after it.
    pub(super) async fn contains_private_entry(&self, content: &str) -> Result<bool> {
        let private = self.index.private_segments();
        if self.services.trust.ledger().is_none() || private.is_empty() {
            return Ok(false);
        }
        let words = space_separated_words(content);
        let records = self.services.replica.existing_records(&WordSet::of(content).candidates(&[private])).await?;
        let mut lessons = records.iter().filter_map(|record| record.unexpired_lesson(self.services.runtime.now()));
        Ok(lessons.any(|lesson| {
            let private_words = space_separated_words(&lesson.body.content);
            2 * private_words.len() > words.len() && words.contains(&private_words)
        }))
    }

    async fn find_in(
        &self,
        sets: &[SegmentSet],
        content: &str,
        except: Option<EntryId>,
    ) -> Result<Vec<Rc<StoredRecord>>> {
        let words = WordSet::of(content);
        let mut ids = words.candidates(sets);
        ids.retain(|id| Some(*id) != except);
        let mut records = self.services.replica.existing_records(&ids).await?;
        records.retain(|record| self.is_similar(record, &words));
        Ok(records)
    }

    async fn ask_one_holder(&self, request: &FindSimilar, domain: Option<&Domain>) -> Vec<Rc<StoredRecord>> {
        let target = self.router.targets_for(domain).await.first_only();
        let mut records = Vec::new();
        for (holder, reply) in self.services.rpc.ask(&target, request, |_| true).await {
            for (id, json) in reply.iter().take(MAX_SIMILAR) {
                if let Some(json) = json {
                    records.extend(self.remote.verify(holder, *id, json).await);
                }
            }
        }
        records
    }

    /// Whether the record is a trusted lesson that is in force and resembles these words.
    fn is_similar(&self, record: &StoredRecord, words: &WordSet) -> bool {
        let Some(lesson) = record.unexpired_lesson(self.services.runtime.now()) else { return false };
        self.services.trust.trusts(&lesson.author)
            && successor(&self.services.trust.evaluator(), lesson.id, &lesson.author, lesson.visibility).is_none()
            && words.resembles(&WordSet::of(&lesson.body.content))
    }
}

/// The text's words, each between two spaces, so that one text contains another only at word boundaries.
fn space_separated_words(text: &str) -> String {
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.fold(String::from(" "), |joined, word| joined + word + " ")
}
