//! Turns verified candidates into a page of entries.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Lesson, Visibility},
};

use super::{
    Page, QueryPlan, SearchMode,
    cursor::Cursor,
    steps::{Basis, LocalResults, Ranking},
};
use crate::{
    knowledge::{Entry, Knowledge, candidates::Candidate, index::Likenesses, writing::are_twins},
    replica::Version,
};

/// The page so far.
pub(super) struct PageBuilder {
    limit: usize,
    page: Page,
    /// The public lessons among the results.
    public: Vec<Rc<Version>>,
    /// Where to go on, if there are more candidates.
    next: Option<Cursor>,
}

impl PageBuilder {
    pub fn new(limit: usize) -> Self {
        let mode = SearchMode::Keyword;
        let page = Page { results: Vec::new(), partial: false, reached: false, redacted: false, mode, cursor: None };
        Self { limit, page, public: Vec::new(), next: None }
    }

    pub fn cursor_to_refill_from(&self) -> Option<Cursor> {
        if self.page.results.len() < self.limit && !self.page.partial { self.next.clone() } else { None }
    }

    pub fn finish(self, plan: &QueryPlan) -> Result<Page> {
        let cursor = self.next.map(|next| next.encode()).transpose()?;
        Ok(Page { cursor, redacted: plan.uncut.is_some(), ..self.page })
    }
}

impl Knowledge {
    pub(super) async fn render(
        &self,
        plan: &QueryPlan,
        basis: &Basis,
        local: &LocalResults<'_>,
        ranking: Ranking,
        builder: &mut PageBuilder,
    ) -> Result<()> {
        let mut next = local.cursor.clone();
        let mut has_more = ranking.has_more;
        for candidate in &ranking.candidates {
            if builder.page.results.len() == builder.limit {
                has_more = true;
                break;
            }
            let place = if candidate.private { &mut next.private } else { &mut next.public };
            place.after = Some(candidate.hit);
            let Some(version) = self.version_in_force(plan, candidate).await? else { continue };
            let Some(lesson) = version.lesson() else { continue };
            // Each member keeps their own entry of a lesson, so that it outlives the others'. One of them is shown.
            let is_public = lesson.visibility == Visibility::Public;
            let mut public = builder.public.iter().filter_map(|shown| shown.lesson());
            let is_repeat = builder.page.results.iter().any(|entry| entry.id == lesson.id)
                || is_public && (local.cursor.has_shown(lesson) || public.any(|shown| are_twins(shown, lesson)));
            let Some(entry) = Entry::new(lesson, candidate.hit.score, &self.replica) else { continue };
            if !is_repeat && entry.confidence >= plan.filter.min_confidence {
                builder.page.results.push(Entry { passage: passage(lesson, basis, local), ..entry });
                if is_public {
                    builder.public.push(version);
                }
            }
        }
        self.keep_copies_of(&ranking);

        if has_more {
            next.note_shown(&Vec::from_iter(builder.public.iter().filter_map(|shown| shown.lesson())));
        }
        builder.next = has_more.then_some(next);
        builder.page.partial |= ranking.is_partial;
        builder.page.mode = basis.mode;
        builder.page.reached |= ranking.is_reached;
        Ok(())
    }

    /// The version to show for a live match. One that has been corrected gives way to its last successor.
    async fn version_in_force(&self, plan: &QueryPlan, candidate: &Candidate) -> Result<Option<Rc<Version>>> {
        let Some(version) = &candidate.version else { return Ok(None) };
        let Some(lesson) = version.current(self.replica.runtime.now()) else { return Ok(None) };
        if candidate.is_repeat || lesson.visibility == Visibility::Unlisted || !plan.filter.allows(lesson) {
            return Ok(None);
        }
        let successor =
            self.replica.judge().last_successor(lesson.id, &lesson.author, lesson.visibility).map(|last| last.id);
        let successor = self.replica.versions(successor.as_slice()).await?.pop().flatten();
        let successor = successor.filter(|successor| successor.lesson().is_some());
        Ok(Some(successor.unwrap_or_else(|| version.clone())))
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
