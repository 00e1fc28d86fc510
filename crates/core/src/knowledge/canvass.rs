//! Asks the holders for their lists, and sees to it that they have all ranked on one basis, since only then do their
//! scores compare. Where they have the same entries and the same model, as usual, that takes one round trip.

use std::time::Duration;

use futures::future::join;
use nocturne_protocol::{order::sorted_by_key, ports::PeerId};

use super::{
    Knowledge, SearchIndex,
    index::{Corpus, Filter, Likenesses},
    query::Deadline,
    search::{Matches, Place},
};
use crate::peers::Panel;

/// The part of a query's time that is left for checking what came.
const CHECKING_TIME: Duration = Duration::from_millis(500);

impl Knowledge {
    /// Returns the lists that came in time, and leaves their basis in the request.
    /// `own` are this node's likenesses, for when no holder has any.
    pub(super) async fn canvass(
        &self,
        request: &mut SearchIndex,
        own: Option<Likenesses>,
        deadline: Deadline,
    ) -> (Panel, Vec<(PeerId, Matches)>) {
        let runtime = &self.replica.runtime;
        let timeout = deadline.time_left(runtime).saturating_sub(CHECKING_TIME);
        let deadline = runtime.now().plus(timeout);
        let is_useful = |matches: &Matches| !matches.hits.is_empty();
        let start = |corpus| Place { after: None, corpus };
        let choosing = join(self.panel(request.filter.domain.as_ref()), self.sample_corpus(request));
        let Some((panel, sampled)) = runtime.timeout(timeout, choosing).await else {
            return (Panel::of(Vec::new()), Vec::new());
        };
        let panel = panel.until(deadline);
        request.from = request.from.take().or(sampled.map(start));
        let mut replies = self.peers.ask(&panel, &*request, is_useful).await;

        request.from = request.from.take().or_else(|| self.middle_corpus(&replies, &request.filter).map(start));
        let was_given = request.likenesses.is_some();
        if !was_given {
            request.likenesses = Likenesses::joined(replies.iter().flat_map(|(_, it)| &it.likenesses)).or(own);
        }
        let (corpus, none) = (request.from.as_ref().map(|from| &from.corpus), Likenesses::default());
        let differs = |(_, matches): &mut (PeerId, Matches)| {
            let [theirs, agreed] = [&matches.likenesses, &request.likenesses].map(|it| it.as_ref().unwrap_or(&none));
            is_useful(matches) && corpus.is_some_and(|it| *it != matches.corpus) || !was_given && theirs != agreed
        };
        let differing = Vec::from_iter(replies.extract_if(.., differs));
        let others = Panel::of(differing.iter().map(|(holder, _)| *holder).collect()).until(deadline);
        replies.extend(self.peers.ask(&others, &*request, is_useful).await);

        // If nobody could rank again in time, one holder's list on its own basis is better than none.
        if replies.is_empty()
            && let Some((holder, matches)) = differing.into_iter().find(|(_, matches)| Some(&matches.corpus) == corpus)
        {
            request.likenesses.clone_from(&matches.likenesses);
            replies.push((holder, matches));
        }
        (panel, replies)
    }

    /// For a question about all of a large mesh, where no two holders have the same entries. Entries are spread by their
    /// ids, so any server has a sample of them, and can be asked while the directory is read.
    async fn sample_corpus(&self, request: &SearchIndex) -> Option<Corpus> {
        self.peers.ready().await;
        if request.from.is_some() || request.filter.domain.is_some() || self.peers.is_small_mesh() {
            return None;
        }
        let sample = SearchIndex { limit: 0, likenesses: Some(Likenesses::default()), ..request.clone() };
        let replies = self.peers.ask(&self.peers.panel_at_hand(), &sample, |it| it.corpus.documents > 0).await;
        self.middle_corpus(&replies, &request.filter)
    }

    /// The middle one, so that neither an empty nor a lying holder sets it.
    fn middle_corpus(&self, replies: &[(PeerId, Matches)], filter: &Filter) -> Option<Corpus> {
        let own = self.peers.holds_everything().then(|| self.index.search_public(filter).corpus());
        let all = replies.iter().map(|(_, matches)| &matches.corpus).chain(&own);
        let by_size = sorted_by_key(all.filter(|corpus| corpus.documents > 0), |corpus| corpus.documents);
        by_size.get(by_size.len() / 2).copied().cloned()
    }
}
