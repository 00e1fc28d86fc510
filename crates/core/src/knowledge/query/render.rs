//! Turns verified candidates into a page of entries.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Lesson, Visibility},
};

use super::{
    Page, QueryPlan,
    steps::{Basis, LocalResults, Ranking},
};
use crate::{
    knowledge::{Entry, Knowledge, candidates::Candidate, index::Likenesses, writing::are_twins},
    replica::Version,
};

impl Knowledge {
    pub(super) async fn render(
        &self,
        plan: &QueryPlan,
        basis: &Basis,
        local: &LocalResults<'_>,
        ranking: Ranking,
    ) -> Result<Page> {
        let in_force = self.versions_in_force(plan, &ranking.candidates).await?;
        let mut results: Vec<Entry> = Vec::new();
        let mut public: Vec<&Lesson> = Vec::new();
        for (score, lesson) in in_force.iter().filter_map(|(score, version)| Some((*score, version.lesson()?))) {
            // Each member keeps their own entry of a lesson, so that it outlives the others'. One of them is shown.
            let is_public = lesson.visibility == Visibility::Public;
            let is_repeat = results.iter().any(|entry| entry.id == lesson.id)
                || is_public && (local.cursor.has_shown(lesson) || public.iter().any(|shown| are_twins(shown, lesson)));
            let Some(entry) = Entry::new(lesson, score, &self.replica) else { continue };
            if !is_repeat && entry.confidence >= plan.filter.min_confidence {
                results.push(Entry { passage: passage(lesson, basis, local), ..entry });
                public.extend(is_public.then_some(lesson));
            }
        }
        self.keep_copies_of(&ranking);

        let mut next = local.cursor.clone();
        next.note_shown(&public);
        for candidate in &ranking.candidates {
            let place = if candidate.private { &mut next.private } else { &mut next.public };
            place.after = Some(candidate.hit);
        }
        Ok(Page {
            results,
            partial: ranking.is_partial,
            reached: ranking.is_reached,
            redacted: plan.uncut.is_some(),
            mode: basis.mode,
            cursor: ranking.has_more.then(|| next.encode()).transpose()?,
        })
    }

    /// The live matches with their scores. One that has been corrected gives way to its last successor.
    async fn versions_in_force(&self, plan: &QueryPlan, candidates: &[Candidate]) -> Result<Vec<(f64, Rc<Version>)>> {
        let mut versions = Vec::new();
        for candidate in candidates {
            let Some(version) = &candidate.version else { continue };
            let Some(lesson) = version.current(self.replica.runtime.now()) else { continue };
            if lesson.visibility == Visibility::Unlisted || !plan.filter.allows(lesson) {
                continue;
            }
            let successor =
                self.replica.judge().last_successor(lesson.id, &lesson.author, lesson.visibility).map(|last| last.id);
            let successor = self.replica.versions(successor.as_slice()).await?.pop().flatten();
            let successor = successor.filter(|successor| successor.lesson().is_some());
            versions.push((candidate.hit.score, successor.unwrap_or_else(|| version.clone())));
        }
        Ok(versions)
    }

    fn keep_copies_of(&self, ranking: &Ranking) {
        let Some(holder) = ranking.holder else { return };
        let worth_keeping = ranking.candidates.iter().filter_map(|candidate| {
            candidate.version.clone().filter(|version| self.is_worth_keeping(version, candidate.stored.as_deref()))
        });
        self.replica.keep_copies(holder, worth_keeping.collect());
    }
}

/// The part of a long lesson that matched.
fn passage(lesson: &Lesson, basis: &Basis, local: &LocalResults) -> Option<String> {
    let (search, place, request) = match lesson.visibility {
        Visibility::Private => (&local.private, &local.cursor.private, &basis.private),
        Visibility::Unlisted | Visibility::Public => (&local.public, &local.cursor.public, &basis.public),
    };
    let likenesses = request.likenesses.as_ref();
    search.passage(lesson, &place.corpus, likenesses.unwrap_or(&Likenesses::default())).map(String::from)
}
