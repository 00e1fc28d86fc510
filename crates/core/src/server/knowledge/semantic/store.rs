//! The embeddings of this node's entries in memory, and the queue of entries that have none yet.
//!
//! As a view of the stored records, it deletes an entry's embedding in the same transaction as the entry.

use std::{
    cell::{Cell, Ref, RefCell},
    ops::Range,
    rc::Rc,
};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    ports::Signal,
    record::{EntryId, Hash, Visibility},
};
use serde::{Deserialize, Serialize};

use super::{model::EmbeddingModel, vector::Vector};
use crate::{
    knowledge::SemanticStatus,
    replica::{Batch, Commit, RecordChange, StoredRecord, Table, View},
};

/// A row of [`Table::Vector`]. The order of the fields is part of the stored format.
#[derive(Serialize, Deserialize)]
pub struct EntryEmbedding {
    /// The hash of the lesson's body when it was embedded.
    pub text_hash: Hash,
    /// The byte range and the vector of each passage that the model could embed.
    pub passages: Vec<(Range<usize>, Vector)>,
}

pub type Embeddings = HashMap<EntryId, EntryEmbedding>;

#[derive(Default)]
pub struct EmbeddingStore {
    state: RefCell<State>,
    has_default_model: Cell<bool>,
    changed: Signal,
}

#[derive(Default)]
struct State {
    /// Whether the node has been given a model, working or not.
    is_enabled: bool,
    /// It is `None` while the model loads, and while there is a problem.
    model: Option<Rc<EmbeddingModel>>,
    problem: Option<Error>,
    embeddings: Embeddings,
    /// The entries to embed, the newest last.
    queue: Vec<EntryId>,
    /// How many entries the worker has taken from the queue and not finished.
    in_progress: usize,
}

impl EmbeddingStore {
    /// It fires when any answer of this type changes.
    pub(super) fn changed(&self) -> &Signal {
        &self.changed
    }

    pub(super) fn status(&self) -> Option<SemanticStatus> {
        let state = self.state.borrow();
        if !state.is_enabled {
            return None;
        }
        Some(SemanticStatus {
            ready: state.model.is_some(),
            pending: state.queue.len() + state.in_progress,
            problem: state.problem.clone(),
        })
    }

    pub(super) fn model(&self) -> Option<Rc<EmbeddingModel>> {
        self.state.borrow().model.clone()
    }

    pub(super) fn embeddings(&self) -> Ref<'_, Embeddings> {
        Ref::map(self.state.borrow(), |state| &state.embeddings)
    }

    /// Whether the user did not ask for the model.
    pub(super) fn has_default_model(&self) -> bool {
        self.has_default_model.get()
    }

    /// Notes that a model is loading.
    pub(super) fn enable(&self, is_default: bool) {
        self.has_default_model.set(is_default);
        self.update(|state| state.is_enabled = true);
    }

    /// Forgets all that is in memory.
    pub(super) fn disable(&self) {
        self.update(|state| *state = State::default());
    }

    pub(super) fn set_ready(&self, model: Rc<EmbeddingModel>, embeddings: Embeddings, queue: Vec<EntryId>) {
        self.update(|state| {
            *state = State { is_enabled: true, model: Some(model), embeddings, queue, ..State::default() }
        });
    }

    /// Stops the use of the model, and returns whether the problem differs from the last one.
    pub(super) fn set_problem(&self, problem: &Error) -> bool {
        self.update(|state| {
            state.model = None;
            state.problem.replace(problem.clone()).as_ref() != Some(problem)
        })
    }

    /// Waits for entries to embed, and takes up to `limit` of the newest. They count as pending until the batch is finished.
    pub(super) async fn take_batch(&self, limit: usize) -> Vec<EntryId> {
        self.changed.until(|| !self.state.borrow().queue.is_empty()).await;
        self.update(|state| {
            state.in_progress = limit.min(state.queue.len());
            state.queue.split_off(state.queue.len() - state.in_progress)
        })
    }

    pub(super) fn finish_batch(&self) {
        self.update(|state| state.in_progress = 0);
    }

    pub(super) fn insert(&self, embeddings: Vec<(EntryId, EntryEmbedding)>) {
        self.update(|state| state.embeddings.extend(embeddings));
    }

    pub(super) fn remove(&self, ids: &[EntryId]) {
        for id in ids {
            self.update(|state| state.embeddings.remove(id));
        }
    }

    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        self.changed.notify();
        change(&mut self.state.borrow_mut())
    }
}

impl View for EmbeddingStore {
    /// It deletes rows even while the node has no model, since an earlier run may have left some.
    fn stage<'a>(&'a self, changes: &'a [RecordChange], batch: &mut Batch) -> Result<Commit<'a>> {
        let mut outdated = Vec::new();
        let mut new = Vec::new();
        for change in changes {
            let before = indexed_text_hash(change.before.as_deref());
            let after = indexed_text_hash(change.after.as_deref());
            if before.is_some() && before != after {
                batch.delete(Table::Vector, change.id.0);
                outdated.push(change.id);
            }
            if after.is_some() && before != after {
                new.push(change.id);
            }
        }
        Ok(Box::new(move || {
            self.remove(&outdated);
            // Without a model nothing is queued, since the worker lists what is missing when it gets one.
            if self.model().is_some() {
                self.update(|state| state.queue.extend(new));
            }
        }))
    }
}

/// The hash of the record's lesson, if it is one that searches find.
fn indexed_text_hash(record: Option<&StoredRecord>) -> Option<Hash> {
    let lesson = record?.lesson()?;
    if lesson.visibility == Visibility::Unlisted { None } else { Some(lesson.text_hash) }
}
