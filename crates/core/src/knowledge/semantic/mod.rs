//! Search by meaning. A node with a model names the entries that are most like a query, and that list then counts in
//! every node's [ranking](super::index::Window), so nodes with and without a model give the same scores.

mod embedding;
mod model;
mod vector;

use std::{cell::RefCell, rc::Rc, time::Duration};

use async_lock::Mutex;
use model::Model;
use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    ports::{Purpose, Signal},
    record::{EntryId, Hash, Visibility},
};
use serde::{Deserialize, Serialize};
use vector::Vector;

use super::{
    Knowledge,
    index::{Likeness, Likenesses, Search},
};
use crate::replica::{Batch, Change, Commit, Table, View};

/// For a query's vector, after which the search is by keyword.
const QUERY_TIMEOUT: Duration = Duration::from_secs(3);
/// A node's own user waits so long for the model to load, and to read the last few entries.
const CATCHING_UP: Duration = Duration::from_secs(5);
const FEW: usize = 32;

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
pub struct SemanticStatus {
    /// False while the model loads, and while there is a problem.
    pub ready: bool,
    /// How many entries are still found only by their words.
    pub pending: usize,
    pub problem: Option<Error>,
}

#[derive(Default)]
pub struct Semantics {
    /// `None` while there is no embedder.
    state: RefCell<Option<State>>,
    changed: Signal,
    turn: Mutex<()>,
    /// Queries go to the model one at a time, so that those that time out while waiting cost it nothing.
    asking: Mutex<()>,
}

#[derive(Default)]
struct State {
    model: Option<Rc<Model>>,
    problem: Option<Error>,
    meanings: HashMap<EntryId, Meaning>,
    /// The newest last.
    pending: Vec<EntryId>,
    in_hand: Vec<EntryId>,
}

#[derive(Serialize, Deserialize)]
struct Meaning {
    /// The hash of the lesson that was read.
    text: Hash,
    /// Each with its place among the lesson's passages.
    passages: Vec<(u8, Vector)>,
}

/// A query as one model has read it.
pub struct Gist(Rc<Model>, Vector);

impl Semantics {
    pub fn status(&self) -> Option<SemanticStatus> {
        self.state.borrow().as_ref().map(|state| SemanticStatus {
            ready: state.model.is_some(),
            pending: state.pending.len() + state.in_hand.len(),
            problem: state.problem.clone(),
        })
    }

    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> Option<T> {
        self.changed.notify();
        self.state.borrow_mut().as_mut().map(change)
    }
}

impl Knowledge {
    pub fn semantic_status(&self) -> Option<SemanticStatus> {
        self.semantics.status()
    }

    /// So that someone who has just opened a node, or written to it, finds what is there.
    pub(super) async fn catch_up_on_meanings(&self) {
        let is_nearly_done =
            |it: SemanticStatus| it.problem.is_none() && (!it.ready || (1..=FEW).contains(&it.pending));
        let caught_up = self.semantics.changed.until(|| !self.semantics.status().is_some_and(is_nearly_done));
        self.replica.runtime.timeout(CATCHING_UP, caught_up).await;
    }

    /// `None` if there is no model that reads it in time.
    pub(super) async fn gist(&self, query: &str) -> Option<Gist> {
        let model = self.semantics.state.borrow().as_ref()?.model.clone().filter(|model| model.can_read(query))?;
        let reading = async {
            let _turn = self.semantics.asking.lock().await;
            model.embed(&[query.to_owned()], Purpose::Query).await
        };
        let vectors = self.replica.runtime.timeout(QUERY_TIMEOUT, reading).await?;
        let vector = vectors.inspect_err(|error| tracing::warn!("could not read a query: {error}")).ok()?.pop()?;
        Some(Gist(model, vector))
    }

    /// An entry is as like the query as its best passage is.
    pub(super) fn likenesses(&self, Gist(model, query): &Gist, search: &Search) -> Likenesses {
        let (state, mut all) = (self.semantics.state.borrow(), Vec::new());
        let Some(State { meanings, .. }) = &*state else { return Likenesses::default() };
        search.for_each_eligible(self.replica.runtime.now(), &|author| self.replica.trusts(author), &mut |document| {
            let passages = meanings.get(&document.id).filter(|it| it.text == document.text).map(|it| &it.passages);
            let compare =
                |(place, vector): &(u8, Vector)| Likeness::new(document.id, *place, model.similarity(query, vector));
            all.extend(passages.into_iter().flatten().filter_map(compare).max_by_key(|it| it.similarity));
        });
        Likenesses::strongest(all)
    }
}

impl View for Semantics {
    /// Also where there is no model at present, since an earlier run may have left vectors.
    fn stage<'a>(&'a self, changes: &'a [Change], batch: &mut Batch) -> Result<Commit<'a>> {
        let (mut gone, mut new) = (Vec::new(), Vec::new());
        for change in changes {
            let [before, after] = [&change.before, &change.after].map(|version| {
                Some(version.as_ref()?.lesson().filter(|it| it.visibility != Visibility::Unlisted)?.text)
            });
            gone.extend((before.is_some() && before != after).then_some(change.id));
            new.extend((after.is_some() && before != after).then_some(change.id));
        }
        gone.iter().for_each(|id| batch.delete(Table::Vector, id.0));
        Ok(Box::new(move || {
            self.update(|state| {
                gone.iter().for_each(|id| _ = state.meanings.remove(id));
                state.pending.extend(new.into_iter().filter(|_| state.model.is_some()));
            });
        }))
    }
}
