//! Turns verified candidates into the entries of a page, and keeps track of where the next page starts.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::Runtime,
    record::{Lesson, Visibility},
};

use super::{
    candidate::Candidate, cursor::Cursor, local_search::LocalResults, page::Page, plan::QueryPlan, request::SearchMode,
    verifier::VerifiedResults,
};
use crate::{
    knowledge::{
        entry::{Entry, EntryRenderer},
        stored::load_replacement,
        twins::are_twins,
    },
    registry::Services,
    replica::{Replica, StoredRecord, TrustState},
};

/// A page that is being filled.
pub struct PartialPage {
    size: usize,
    page: Page,
    /// The records of the page's public entries.
    public_records: Vec<Rc<StoredRecord>>,
    /// The position after the last candidate that was considered. It is `None` if there are no more.
    next: Option<Cursor>,
}

impl PartialPage {
    pub fn new(plan: &QueryPlan) -> Self {
        let page = Page {
            results: Vec::new(),
            partial: false,
            reached: false,
            redacted: plan.has_credential(),
            mode: SearchMode::Keyword,
            cursor: None,
        };
        Self { size: plan.limit, page, public_records: Vec::new(), next: None }
    }

    /// Where to fetch further candidates from, if the page has room and the holders are answering.
    pub fn cursor_to_refill_from(&self) -> Option<Cursor> {
        if self.is_full() || self.page.partial { None } else { self.next.clone() }
    }

    pub fn finish(mut self) -> Result<Page> {
        if let Some(mut next) = self.next.take() {
            next.remember_shown(&Vec::from_iter(self.public_lessons()));
            self.page.cursor = Some(next.encode()?);
        }
        Ok(self.page)
    }

    fn is_full(&self) -> bool {
        self.page.results.len() >= self.size
    }

    fn public_lessons(&self) -> impl Iterator<Item = &Lesson> {
        self.public_records.iter().filter_map(|record| record.lesson())
    }

    /// Whether the lesson is on the page already, or a twin of it is on this page or at the end of the last.
    fn has_shown(&self, lesson: &Lesson, start: &Cursor) -> bool {
        if self.page.results.iter().any(|entry| entry.id == lesson.id) {
            return true;
        }
        lesson.visibility == Visibility::Public
            && (start.was_recently_shown(lesson) || self.public_lessons().any(|shown| are_twins(shown, lesson)))
    }
}

pub struct PageBuilder {
    runtime: Runtime,
    replica: Rc<Replica>,
    trust: Rc<TrustState>,
    renderer: EntryRenderer,
}

impl PageBuilder {
    pub fn new(services: &Services) -> Self {
        Self {
            runtime: services.runtime.clone(),
            replica: services.replica.clone(),
            trust: services.trust.clone(),
            renderer: EntryRenderer::new(services),
        }
    }

    /// Adds candidates to the page until it is full.
    pub async fn fill(
        &self,
        page: &mut PartialPage,
        plan: &QueryPlan,
        verified: VerifiedResults<'_>,
        local: &LocalResults<'_>,
    ) -> Result<()> {
        let mut next = local.start.clone();
        let mut has_more = verified.has_more;
        for candidate in &verified.candidates {
            if page.is_full() {
                has_more = true;
                break;
            }
            let position = if candidate.is_private() { &mut next.private } else { &mut next.public };
            position.after = Some(candidate.hit);

            let Some(record) = self.record_to_show(plan, candidate).await? else { continue };
            let Some(lesson) = record.lesson() else { continue };
            let Some(entry) = self.renderer.render(lesson) else { continue };
            if entry.confidence < plan.filter.min_confidence || page.has_shown(lesson, &local.start) {
                continue;
            }
            page.page.results.push(Entry { score: candidate.hit.score, passage: local.excerpt(lesson), ..entry });
            if lesson.visibility == Visibility::Public {
                page.public_records.push(record);
            }
        }
        page.next = if has_more { Some(next) } else { None };
        page.page.mode = local.mode;
        page.page.partial |= verified.is_partial;
        page.page.reached |= verified.is_reached;
        Ok(())
    }

    /// The candidate's lesson, or the correction that has replaced it. It is `None` if the candidate is not to be shown.
    async fn record_to_show(&self, plan: &QueryPlan, candidate: &Candidate<'_>) -> Result<Option<Rc<StoredRecord>>> {
        let Some(record) = &candidate.record else { return Ok(None) };
        let Some(lesson) = record.unexpired_lesson(self.runtime.now()) else { return Ok(None) };
        if candidate.is_repeat || lesson.visibility == Visibility::Unlisted || !plan.filter.allows(lesson) {
            return Ok(None);
        }
        let replacement = load_replacement(&self.replica, &self.trust, lesson).await?;
        Ok(Some(replacement.unwrap_or_else(|| record.clone())))
    }
}
