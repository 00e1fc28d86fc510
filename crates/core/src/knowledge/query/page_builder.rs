//! Turns verified candidates into the entries of a page, and keeps track of where the next page starts.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Lesson, Visibility},
};

use super::{
    candidate::Candidate,
    cursor::Cursor,
    folding::{PageItem, fold},
    local_search::LocalResults,
    page::Page,
    plan::QueryPlan,
    request::SearchMode,
    verifier::VerifiedResults,
};
use crate::{
    knowledge::{
        entry::{Entry, EntryRenderer},
        stored::load_replacement,
    },
    registry::Services,
    replica::StoredRecord,
};

/// A page that is being filled.
pub struct PartialPage {
    size: usize,
    /// All of the page but its results.
    page: Page,
    items: Vec<PageItem>,
    /// Whether the last candidate was folded into a result, so that the next may be too.
    is_folding: bool,
    /// Whether no entry at all is in the query's domain.
    is_domain_empty: bool,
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
            suggested_domain: None,
            cursor: None,
        };
        Self { size: plan.page_size, page, items: Vec::new(), is_folding: false, is_domain_empty: false, next: None }
    }

    /// Where to fetch further candidates from, if the page can take them and the holders are answering.
    pub fn cursor_to_refill_from(&self) -> Option<Cursor> {
        if self.is_full() && !self.is_folding || self.page.partial { None } else { self.next.clone() }
    }

    pub fn is_domain_empty(&self) -> bool {
        self.is_domain_empty && self.items.is_empty()
    }

    pub fn finish(mut self) -> Result<Page> {
        if let Some(mut next) = self.next.take() {
            let lessons = self.items.iter().filter_map(|item| item.record.lesson());
            next.remember_shown(&Vec::from_iter(lessons.filter(|lesson| lesson.visibility == Visibility::Public)));
            self.page.cursor = Some(next.encode()?);
        }
        Ok(Page { results: self.items.into_iter().map(|item| item.entry).collect(), ..self.page })
    }

    fn is_full(&self) -> bool {
        self.items.len() >= self.size
    }

    /// Whether the lesson is on the page already, or a twin of it is at the end of the last page. Unless twins are folded,
    /// one on this page counts too.
    fn has_shown(&self, lesson: &Lesson, start: &Cursor, folds: bool) -> bool {
        if self.items.iter().any(|item| item.entry.id == lesson.id || item.entry.duplicates.contains(&lesson.id)) {
            return true;
        }
        lesson.visibility == Visibility::Public
            && (start.was_recently_shown(lesson) || !folds && self.items.iter().any(|item| item.is_twin_of(lesson)))
    }
}

pub struct PageBuilder {
    services: Rc<Services>,
    renderer: EntryRenderer,
}

impl PageBuilder {
    pub fn new(services: &Rc<Services>) -> Self {
        Self { services: services.clone(), renderer: EntryRenderer::new(services) }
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
            let mut item = self.new_item(page, plan, candidate, local).await?;
            if plan.folds
                && let Some(new) = item
            {
                let is_full = page.is_full();
                item = fold(&mut page.items, new, is_full);
                page.is_folding = item.is_none();
            }
            if let Some(mut item) = item {
                if page.is_full() {
                    has_more = true;
                    break;
                }
                item.entry.passage = item.record.lesson().and_then(|lesson| local.excerpt(lesson));
                page.items.push(item);
            }
            let position = if candidate.is_private() { &mut next.private } else { &mut next.public };
            position.after = Some(candidate.hit);
        }
        page.is_domain_empty = next.public.corpus.documents == 0 && next.private.corpus.documents == 0;
        page.next = if has_more { Some(next) } else { None };
        page.page.mode = local.mode;
        page.page.partial |= verified.is_partial;
        page.page.reached |= verified.is_reached;
        Ok(())
    }

    /// Returns `None` if the candidate is not to be shown, or has been.
    async fn new_item(
        &self,
        page: &PartialPage,
        plan: &QueryPlan,
        candidate: &Candidate<'_>,
        local: &LocalResults<'_>,
    ) -> Result<Option<PageItem>> {
        let Some(record) = self.record_to_show(plan, candidate).await? else { return Ok(None) };
        let Some(lesson) = record.lesson() else { return Ok(None) };
        let Some(entry) = self.renderer.render(lesson) else { return Ok(None) };
        if entry.confidence < plan.filter.min_confidence || page.has_shown(lesson, &local.start, plan.folds) {
            return Ok(None);
        }
        let relevance = f64::from(candidate.hit.relevance) / 100.0;
        let entry = Entry { score: candidate.hit.score, relevance, ..entry };
        Ok(Some(PageItem::new(entry, record, plan.folds)))
    }

    /// The candidate's lesson, or the correction that has replaced it. It is `None` if the candidate is not to be shown.
    async fn record_to_show(&self, plan: &QueryPlan, candidate: &Candidate<'_>) -> Result<Option<Rc<StoredRecord>>> {
        let Some(record) = &candidate.record else { return Ok(None) };
        let Some(lesson) = record.unexpired_lesson(self.services.runtime.now()) else { return Ok(None) };
        if candidate.is_repeat || lesson.visibility == Visibility::Unlisted || !plan.filter.allows(lesson) {
            return Ok(None);
        }
        let replacement = load_replacement(&self.services.replica, &self.services.trust, lesson).await?;
        Ok(Some(replacement.unwrap_or_else(|| record.clone())))
    }
}
