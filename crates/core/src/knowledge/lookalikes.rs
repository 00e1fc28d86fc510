//! Finds the entries that say what a text says, or nearly.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Result, limits,
    ports::Standing,
    record::{Domain, EntryId, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Knowledge, index::Wording};
use crate::{
    peers::Rpc,
    replica::{Budget, Class, Rate, Version},
};

/// A write waits no longer for a holder's opinion.
const HOLDER_TIMEOUT: Duration = Duration::from_secs(1);
/// A holder names so many at most.
const NAMED: usize = 5;

#[derive(Serialize, Deserialize)]
pub struct FindLookalikes {
    content: String,
    /// An entry that the asker has already.
    except: Option<EntryId>,
}

impl Rpc for FindLookalikes {
    const OP: &str = "lookalikes";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Lookup);
    type Reply = Vec<(EntryId, Option<Box<RawValue>>)>;
}

impl Knowledge {
    /// Among this node's own entries, private ones included, and among the public ones if it is a holder.
    pub(super) async fn lookalikes_here(&self, content: &str, except: Option<EntryId>) -> Result<Vec<Rc<Version>>> {
        let mut found = self.resembling(content, Visibility::Private, except).await?;
        // A client's copy of someone else's entry may have been retracted since.
        found.retain(|version| self.peers.holds() || version.author() == self.replica.agent());
        Ok(found)
    }

    /// Whether the content is a private entry's, word for word, with a few words before or after it.
    pub(super) async fn contains_a_private_entry(&self, content: &str) -> Result<bool> {
        if self.replica.ledger().is_none() || !self.index.has_private() {
            return Ok(false);
        }
        let spaced = |text: &str| {
            let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
            words.fold(String::from(" "), |spaced, word| spaced + word + " ")
        };
        let words = spaced(content);
        let versions = self.replica.versions(&self.index.private_worded_like(&Wording::of(content))).await?;
        let mut lessons = versions.iter().flatten().filter_map(|version| version.current(self.replica.runtime.now()));
        Ok(lessons.any(|lesson| {
            let theirs = spaced(&lesson.note.content);
            2 * theirs.len() > words.len() && words.contains(&theirs)
        }))
    }

    /// Shows the content to one holder, so it is only for a text that is public or about to be.
    pub(super) async fn lookalikes_at_a_holder(
        &self,
        content: &str,
        domain: Option<&Domain>,
        except: Option<EntryId>,
    ) -> Vec<Rc<Version>> {
        if self.covers_the_mesh() {
            return Vec::new();
        }
        let asking = async {
            let request = FindLookalikes { content: content.to_owned(), except };
            let mut versions = Vec::new();
            for (holder, records) in self.peers.ask(&self.panel(domain).await.foremost(), &request, |_| true).await {
                for (id, text) in records.iter().take(NAMED).filter_map(|(id, text)| Some((id, text.as_ref()?))) {
                    versions.extend(self.check_copy(holder, *id, text).await);
                }
            }
            versions
        };
        let mut versions = self.replica.runtime.timeout(HOLDER_TIMEOUT, asking).await.unwrap_or_default();
        if !versions.is_empty() {
            let wording = Wording::of(content);
            versions.retain(|version| self.is_lookalike(version, &wording));
        }
        versions
    }

    pub async fn on_find_lookalikes(&self, request: FindLookalikes) -> Result<Vec<(EntryId, Option<Box<RawValue>>)>> {
        limits::check_bytes("content", &request.content, limits::CONTENT_BYTES)?;
        let found = self.resembling(&request.content, Visibility::Public, request.except).await?;
        let mut budget = Budget::default();
        Ok(found.iter().take(NAMED).map(|version| (version.id(), budget.take(&version.signed))).collect())
    }

    /// Among the entries that reach at least so far.
    async fn resembling(&self, content: &str, reach: Visibility, except: Option<EntryId>) -> Result<Vec<Rc<Version>>> {
        let wording = Wording::of(content);
        let mut ids = self.index.worded_like(&wording, reach);
        ids.retain(|id| Some(*id) != except);
        let versions = self.replica.versions(&ids).await?.into_iter().flatten();
        Ok(versions.filter(|version| version.visibility() >= reach && self.is_lookalike(version, &wording)).collect())
    }

    /// One that has been corrected is no longer the lesson.
    fn is_lookalike(&self, version: &Version, wording: &Wording) -> bool {
        version.current(self.replica.runtime.now()).is_some_and(|lesson| {
            self.replica.trusts(&lesson.author)
                && self.replica.judge().successor(lesson.id, &lesson.author, lesson.visibility).is_none()
                && wording.resembles(&Wording::of(&lesson.note.content))
        })
    }
}
