//! The steps of a query, from its plan to a list of verified candidates.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::PeerId,
    record::{EntryId, Hash, Lesson},
};

use super::{Deadline, QueryPlan, SearchMode, cursor::Cursor};
use crate::{
    if_serving,
    knowledge::{
        Knowledge, SearchIndex,
        candidates::{Candidate, Merge},
        evidence::EXHIBITS,
        index::{Hit, Likenesses, Search},
        search::{Matches, Place},
    },
    peers::{Exhibit, Panel},
    replica::Class,
};

/// In a fused search, the words of a private entry that no model has read stand for its meaning too.
const UNREAD_WEIGHT: f64 = 1.75;
/// A holder is asked for the votes on so many entries at a time.
const ENTRIES_PER_REQUEST: usize = 10;

/// How like the query this node's own model finds its entries. Both are `None` without a model.
#[derive(Clone, Default)]
pub(super) struct Meanings {
    public: Option<Likenesses>,
    private: Option<Likenesses>,
}

/// What all lists are ranked with, so that their scores compare.
pub(super) struct Basis {
    pub public: SearchIndex,
    pub private: SearchIndex,
    pub mode: SearchMode,
}

pub(super) struct Replies {
    /// The holders that were asked. `None` if the query could not be sent.
    asked: Option<Panel>,
    lists: Vec<(PeerId, Matches)>,
}

/// This node's own lists.
pub(super) struct LocalResults<'a> {
    pub public: Search<'a>,
    pub private: Search<'a>,
    /// Where this page starts.
    pub cursor: Cursor,
    public_hits: Vec<Hit>,
    private_hits: Vec<Hit>,
}

/// The candidates of one page, in order, each with its signature and author checked.
pub(super) struct Ranking {
    pub candidates: Vec<Candidate>,
    pub has_more: bool,
    pub is_partial: bool,
    pub is_reached: bool,
    /// The first holder that answered.
    pub holder: Option<PeerId>,
}

impl Knowledge {
    pub(super) async fn read_meanings(&self, plan: &QueryPlan) -> Meanings {
        let reading = async {
            self.catch_up_on_meanings().await;
            let gist = self.gist(&plan.filter.text).await?;
            Some(Meanings {
                public: Some(self.likenesses(&gist, &self.index.search_public(&plan.filter))),
                private: Some(self.likenesses(&gist, &self.index.search_private(plan.private_filter()))),
            })
        };
        match if_serving(reading) {
            Some(reading) if !plan.by_keyword => reading.await.unwrap_or_default(),
            _ => Meanings::default(),
        }
    }

    pub(super) async fn ask_holders(
        &self,
        plan: &QueryPlan,
        meanings: Meanings,
        deadline: Deadline,
    ) -> Result<(Basis, Replies)> {
        let own_likenesses = meanings.public.clone().filter(|_| self.covers_the_mesh());
        let mut request = SearchIndex {
            filter: plan.filter.clone(),
            limit: plan.limit + 1,
            asked_at: plan.cursor.as_ref().map_or(self.replica.runtime.now(), |cursor| cursor.asked_at),
            from: plan.cursor.as_ref().map(|cursor| cursor.public.clone()),
            likenesses: own_likenesses.or(plan.by_keyword.then(Likenesses::default)),
        };
        let mut replies = Replies { asked: None, lists: Vec::new() };
        if plan.asks_holders {
            let (panel, lists) = self.canvass(&mut request, meanings.public, deadline).await;
            if lists.is_empty() && !self.covers_the_mesh() {
                self.peers.check_pace(Class::Query)?;
            }
            self.learn_from(&lists, deadline).await;
            replies = Replies { asked: Some(panel), lists };
        }

        let is_fused = !plan.by_keyword && request.likenesses.is_some();
        let mode = if is_fused { SearchMode::Fused } else { SearchMode::Keyword };
        let private = SearchIndex { likenesses: meanings.private, ..request.clone() };
        Ok((Basis { public: request, private, mode }, replies))
    }

    pub(super) async fn search_locally<'a>(
        &self,
        plan: &'a QueryPlan,
        basis: &Basis,
        replies: &Replies,
        deadline: Deadline,
    ) -> Result<LocalResults<'a>> {
        let public = self.index.search_public(&plan.filter);
        let private = self.index.search_private(plan.private_filter());
        let cursor = plan.cursor.clone().unwrap_or_else(|| first_page(plan, basis, &public, &private));

        let trust = self.weighs_here(!replies.lists.is_empty());
        // A client has only its own entries, so it cannot tell which of them repeat another's. The holders can.
        let queued_only = !self.peers.holds() && replies.lists.iter().any(|(_, list)| list.has_left_out_repeats());
        let counts = |id: &EntryId| !queued_only || self.replica.outbox.contains(id);
        let rank = || self.best_distinct(&public, &cursor.public, &basis.public, &trust, &counts);
        let mut public_hits = rank().await?.hits;
        if self.ask_after_missing(&public_hits, replies, plan.limit, deadline).await {
            public_hits = rank().await?.hits;
        }

        let has_public_meanings = basis.public.likenesses.as_ref().is_some_and(|found| !found.is_empty());
        let weight = if basis.private.likenesses.is_none() && has_public_meanings { UNREAD_WEIGHT } else { 1.0 };
        let private_hits = self.best(&private, &cursor.private, &basis.private, &|_| Some(weight));
        Ok(LocalResults { public, private, cursor, public_hits, private_hits })
    }

    pub(super) async fn merge_and_verify(
        self: &Rc<Self>,
        plan: &QueryPlan,
        basis: &Basis,
        local: &LocalResults<'_>,
        replies: Replies,
        deadline: Deadline,
    ) -> Result<Ranking> {
        let Replies { asked, lists } = replies;
        let holder = lists.first().map(|(holder, _)| *holder);
        let has_full_list = lists.iter().any(|(_, matches)| matches.hits.len() > plan.limit);
        let mut credible: Vec<PeerId> =
            lists.iter().filter(|(_, matches)| !matches.incomplete).map(|(holder, _)| *holder).collect();

        let rank = |search: &Search| self.best(search, &local.cursor.public, &basis.public, &self.weighs_here(false));
        let mut merge = Merge::new(self, &local.private_hits, &local.public_hits, lists, deadline);
        if self.keeps_copies && holder.is_some() {
            merge.refresh_copies(self.clone(), &rank(&local.public), plan.limit);
        }
        merge.settle(plan.limit, &|lesson: &Lesson| rank(&Search::of_lesson(lesson, &plan.filter)).pop()).await?;
        credible.retain(|holder| !merge.discredited.contains(holder));

        let mut candidates = merge.candidates;
        let has_more = candidates.len() > plan.limit || has_full_list && !candidates.is_empty() && credible.is_empty();
        candidates.truncate(plan.limit);
        let asked = asked.filter(|_| !self.covers_the_mesh());
        Ok(Ranking {
            candidates,
            has_more,
            is_partial: asked.as_ref().is_some_and(|panel| panel.depth(&|holder| credible.contains(holder)) == 0),
            is_reached: asked.is_none() || holder.is_some(),
            holder,
        })
    }

    /// Fetches the votes and corrections that the holders' scores rest on.
    async fn learn_from(&self, lists: &[(PeerId, Matches)], deadline: Deadline) {
        let evidence: Vec<(PeerId, Vec<Exhibit>)> = (lists.iter())
            .filter(|(_, matches)| !matches.evidence.is_empty())
            .map(|(holder, matches)| (*holder, matches.evidence.clone()))
            .collect();
        if evidence.is_empty() {
            return;
        }
        // A list with as much evidence as fits may have left some out.
        let overfull = lists.iter().find(|(_, matches)| matches.evidence.len() >= EXHIBITS);
        let overfull = overfull.map(|(holder, matches)| (*holder, subjects(matches.hits.iter())));
        let peers = self.peers.clone();
        self.run_until(deadline, async move {
            for (holder, exhibits) in evidence {
                peers.learn(holder, &exhibits).await;
            }
            if let Some((holder, subjects)) = overfull {
                for subjects in subjects.chunks(ENTRIES_PER_REQUEST) {
                    peers.consult(subjects.to_vec(), &Panel::of(vec![holder])).await;
                }
            }
        })
        .await;
    }

    /// One of this node's entries that the holders should have listed, and have not, may have been voted down or
    /// corrected. Says whether asking about those brought news.
    async fn ask_after_missing(&self, own: &[Hit], replies: &Replies, limit: usize, deadline: Deadline) -> bool {
        let omits = |matches: &Matches, hit: &Hit| {
            matches.hits.iter().all(|listed| listed.id != hit.id)
                && matches.hits.get(limit).is_none_or(|last| hit.order(last).is_lt())
        };
        let missing = subjects(own.iter().filter(|hit| {
            !self.replica.outbox.contains(&hit.id) && replies.lists.iter().all(|(_, matches)| omits(matches, hit))
        }));
        if missing.is_empty() || replies.lists.is_empty() {
            return false;
        }
        let before = self.replica.docket.revision();
        let holders = Panel::of(replies.lists.iter().map(|(holder, _)| *holder).collect());
        let peers = self.peers.clone();
        self.run_until(deadline, async move { _ = peers.consult(missing, &holders).await }).await;
        self.replica.docket.revision() != before
    }

    /// Waits for the work until the deadline. It then goes on by itself, since it may be in the middle of a write.
    async fn run_until(&self, deadline: Deadline, work: impl Future<Output = ()> + 'static) {
        let runtime = &self.replica.runtime;
        let detached = runtime.detach(async move {
            work.await;
            Ok(())
        });
        runtime.timeout(deadline.time_left(runtime), detached).await;
    }
}

/// Private entries are scored as part of the whole collection, unless they are searched for other words than it was.
fn first_page(plan: &QueryPlan, basis: &Basis, public: &Search, private: &Search) -> Cursor {
    let corpus = basis.public.from.as_ref().map_or_else(|| public.corpus(), |from| from.corpus.clone());
    let private_corpus = if plan.uncut.is_some() { private.corpus() } else { private.corpus().plus(&corpus) };
    Cursor {
        asked_at: basis.public.asked_at,
        mode: basis.mode,
        public: Place { after: None, corpus },
        private: Place { after: None, corpus: private_corpus },
        shown: Vec::new(),
    }
}

fn subjects<'a>(hits: impl Iterator<Item = &'a Hit>) -> Vec<Hash> {
    hits.map(|hit| Hash(hit.id.0)).collect()
}
