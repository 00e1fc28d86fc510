//! Finds the entries that say what a draft says, or nearly. Only a draft that is about to be public is shown to a holder.

use std::{rc::Rc, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Knowledge,
    duplicates::{self, lasts_for},
    index::{Wording, whole_term},
};
use crate::{
    Result, limits,
    ports::{Standing, Timestamp},
    record::{EntryId, Lesson, Note, Visibility},
    replica::{Budget, Class, Rate, Rpc, Version},
};

/// A write waits no longer for the holder's opinion.
const PATIENCE: Duration = Duration::from_secs(1);
const NAMED: usize = 5;

#[derive(Serialize, Deserialize)]
pub struct FindLookalikes {
    content: String,
}

impl Rpc for FindLookalikes {
    const OP: &str = "lookalikes";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Lookup);
    type Reply = Vec<(EntryId, Option<Box<RawValue>>)>;
}

/// Live entries that resemble a note, this agent's own first.
pub struct Lookalikes(Vec<Rc<Version>>);

impl Lookalikes {
    /// The entry that the note repeats. Whoever pastes an entry back may leave its title out.
    pub fn twin_of(&self, note: &Note, now: Timestamp) -> Option<&Lesson> {
        let is_twin = |lesson: &&Lesson| {
            let title = lesson.note.title.as_deref().unwrap_or_default();
            Some(&lesson.domain) == note.domain.as_ref()
                && note.title.as_ref().is_none_or(|own| whole_term(own) == whole_term(title))
                && whole_term(&lesson.note.content) == whole_term(&note.content)
                && lasts_for(lesson, note, now)
        };
        self.0
            .iter()
            .filter_map(|version| version.lesson())
            .find(is_twin)
            .filter(|_| !note.is_sequel() && note.kind != "correction")
    }

    pub fn ids_but(&self, left_out: &[EntryId]) -> Vec<EntryId> {
        self.0.iter().map(|version| version.id()).filter(|id| !left_out.contains(id)).take(NAMED).collect()
    }
}

impl Knowledge {
    pub(super) async fn lookalikes(&self, note: &Note, visibility: Visibility) -> Result<Lookalikes> {
        let wording = Wording::of(&note.content);
        let mut found = self.resembling(&wording, Visibility::Private).await?;
        // A client's copy of someone else's entry may have been retracted since.
        found.retain(|version| self.peers.holds() || version.writer() == Some(self.replica.agent()));
        if visibility == Visibility::Public && !self.covers_the_mesh() && !self.is_kept_back(note, &found).await? {
            let held = self.replica.runtime.timeout(PATIENCE, self.ask_for_lookalikes(note)).await;
            for version in held.into_iter().flatten().filter(|it| self.is_lookalike(it, &wording)) {
                let is_new =
                    version.writer() != Some(self.replica.agent()) && found.iter().all(|it| it.id() != version.id());
                found.extend(is_new.then_some(version));
            }
        }
        let (own, others): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|it| it.writer() == Some(self.replica.agent()));
        Ok(Lookalikes([own, others].concat()))
    }

    /// Whether the note repeats an own entry that is not public, and so may never become public itself.
    async fn is_kept_back(&self, note: &Note, found: &[Rc<Version>]) -> Result<bool> {
        let same = duplicates::find(&self.replica, &[duplicates::fingerprint(note)]).await?.pop().flatten();
        let (now, is_kept) = (self.replica.runtime.now(), |it: &&Rc<Version>| it.visibility() < Visibility::Public);
        let kept = Lookalikes(found.iter().filter(is_kept).cloned().collect());
        Ok(kept.twin_of(note, now).is_some() || same.iter().filter(is_kept).any(|it| it.current(now).is_some()))
    }

    async fn ask_for_lookalikes(&self, note: &Note) -> Vec<Rc<Version>> {
        let (panel, request) =
            (self.panel(note.domain.as_ref()).await.foremost(), FindLookalikes { content: note.content.clone() });
        let mut versions = Vec::new();
        for (holder, records) in self.peers.ask(&panel, &request, |_| true).await {
            for (id, text) in records.iter().take(NAMED).filter_map(|(id, text)| Some((id, text.as_ref()?))) {
                versions.extend(self.check_copy(holder, *id, text).await);
            }
        }
        versions
    }

    pub async fn on_find_lookalikes(&self, request: FindLookalikes) -> Result<Vec<(EntryId, Option<Box<RawValue>>)>> {
        limits::check_bytes("content", &request.content, limits::CONTENT_BYTES)?;
        let found = self.resembling(&Wording::of(&request.content), Visibility::Public).await?;
        let mut budget = Budget::default();
        Ok(found.iter().take(NAMED).map(|version| (version.id(), budget.take(&version.signed))).collect())
    }

    /// Among the entries that reach at least so far.
    async fn resembling(&self, wording: &Wording, reach: Visibility) -> Result<Vec<Rc<Version>>> {
        let versions = self.replica.versions(&self.index.worded_like(wording, reach)).await?;
        Ok(versions
            .into_iter()
            .flatten()
            .filter(|it| it.visibility() >= reach && self.is_lookalike(it, wording))
            .collect())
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
