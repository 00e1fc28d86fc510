//! The chore that gives each indexed entry its vectors, the newest first. They are this node's own work: no record or
//! message carries one.

use std::{convert::Infallible, rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    hashing::HashMap,
    order::sorted_by_key,
    ports::{Backoff, Embedder, Purpose},
    record::{EntryId, Lesson},
};

use super::{Meaning, Semantics, model::Model, vector::Vector};
use crate::{
    knowledge::{Knowledge, index::passages},
    replica::{Batch, Storage, Table},
};

const SIGNATURE: &str = "model";
/// Entries that are stored together.
const BATCH: usize = 8;
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// Leaves the node searching by keyword, however the chore ends.
struct Attempt<'a>(&'a Semantics);

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.0.state.take();
        self.0.changed.notify();
    }
}

impl Knowledge {
    /// Search is semantic for as long as this future lives. Of several, the first has its turn.
    pub async fn keep_embedding(self: Rc<Self>, embedder: Rc<dyn Embedder>) {
        let (semantics, runtime) = (&self.semantics, &self.replica.runtime);
        let (_turn, _attempt) = (semantics.turn.lock().await, Attempt(semantics));
        let mut backoff = Backoff::default();
        semantics.state.replace(Some(Default::default()));
        loop {
            let Err(error) = self.embed_all(embedder.clone(), &mut backoff).await;
            let earlier = semantics.update(|state| {
                state.model = None;
                state.problem.replace(error.clone())
            });
            if earlier.flatten().as_ref() != Some(&error) {
                tracing::warn!("searching by keyword only: {error}");
            }
            runtime.sleep(8 * backoff.next(LONGEST_PAUSE / 8, runtime)).await;
        }
    }

    async fn embed_all(&self, embedder: Rc<dyn Embedder>, backoff: &mut Backoff) -> Result<Infallible> {
        let (semantics, model) = (&self.semantics, Rc::new(Model::try_out(embedder).await?));
        let mut stored = load(&self.replica.storage, &model.signature).await?;
        let (mut meanings, mut pending) = (HashMap::default(), Vec::new());
        for document in sorted_by_key(self.index.documents(), |document| document.created_at) {
            match stored.remove(&document.id).filter(|meaning| meaning.text == document.text) {
                Some(meaning) => _ = meanings.insert(document.id, meaning),
                None => pending.push(document.id),
            }
        }
        tracing::info!("semantic search is on, with {} entries still to read", pending.len());
        semantics.update(|state| {
            (state.model, state.problem, state.meanings, state.pending) =
                (Some(model.clone()), None, meanings, pending);
        });
        self.forget(stored.into_keys().collect()).await?;
        loop {
            semantics.changed.until(|| semantics.status().is_some_and(|status| status.pending > 0)).await;
            let take = |pending: &mut Vec<EntryId>| pending.split_off(pending.len().saturating_sub(BATCH));
            let ids = semantics.update(|state| {
                state.in_hand = take(&mut state.pending);
                state.in_hand.clone()
            });
            self.embed_entries(&model, &ids.unwrap_or_default()).await?;
            *backoff = Backoff::default();
        }
    }

    async fn embed_entries(&self, model: &Model, ids: &[EntryId]) -> Result<()> {
        let versions = self.replica.versions(ids).await?;
        let mut meanings = Vec::new();
        for lesson in versions.iter().flatten().filter_map(|version| version.lesson()) {
            meanings.extend(read_or_skip(model, lesson).await?.map(|meaning| (lesson.id, meaning)));
        }
        // The model is slow. An entry that went meanwhile has been erased already, so its vectors must not be written.
        let current = self.replica.versions(ids).await?;
        let lessons = || current.iter().flatten().filter_map(|version| version.lesson());
        meanings.retain(|(id, meaning)| lessons().any(|lesson| lesson.id == *id && lesson.text == meaning.text));
        let mut batch = Batch::default();
        for (id, meaning) in &meanings {
            batch.put(Table::Vector, id.0, postcard::to_allocvec(meaning).map_err(Error::internal)?);
        }
        self.replica.storage.write(batch).await?;
        self.semantics.update(|state| state.meanings.extend(meanings));
        // An entry may have been retracted during the write, and its vectors say something of it.
        let now = ids.iter().zip(self.replica.versions(ids).await?);
        let gone = now.filter(|(_, version)| version.as_ref().and_then(|it| it.lesson()).is_none());
        self.forget(gone.map(|(id, _)| *id).collect()).await?;
        self.semantics.update(|state| state.in_hand.clear());
        // In wasm only a timer lets the host's event loop run.
        self.replica.runtime.sleep(Duration::ZERO).await;
        Ok(())
    }

    async fn forget(&self, ids: Vec<EntryId>) -> Result<()> {
        let mut batch = Batch::default();
        for id in ids {
            batch.delete(Table::Vector, id.0);
            self.semantics.update(|state| state.meanings.remove(&id));
        }
        self.replica.storage.write(batch).await
    }
}

/// A model that still answers, and fails twice on one entry, has trouble with that entry alone.
async fn read_or_skip(model: &Model, lesson: &Lesson) -> Result<Option<Meaning>> {
    if let Ok(meaning) = read(model, lesson).await {
        return Ok(Some(meaning));
    }
    model.embed(&["Are you there?".into()], Purpose::Entry).await?;
    Ok(read(model, lesson)
        .await
        .inspect_err(|error| tracing::warn!(id = %lesson.id, "the model refuses an entry: {error}"))
        .ok())
}

async fn read(model: &Model, lesson: &Lesson) -> Result<Meaning> {
    let (title, content) = (lesson.note.title.as_deref().unwrap_or_default(), &lesson.note.content);
    let texts = passages(content).map(|range| format!("{title}\n{}", &content[range]).trim().to_owned());
    let (places, texts): (Vec<u8>, Vec<String>) = (0..=u8::MAX).zip(texts).filter(|it| model.can_read(&it.1)).unzip();
    let vectors = model.embed(&texts, Purpose::Entry).await?;
    Ok(Meaning { text: lesson.text, passages: places.into_iter().zip(vectors).collect() })
}

/// The vectors of another model are deleted.
async fn load(storage: &Storage, signature: &Vector) -> Result<HashMap<EntryId, Meaning>> {
    let is_same = storage.get_json::<Vector>(Table::Meta, SIGNATURE).await?.is_some_and(|it| it.is_same(signature));
    let (mut meanings, mut batch) = (HashMap::default(), Batch::default());
    let visit = |(key, stored): (Vec<u8>, Vec<u8>)| {
        match key.as_slice().try_into().ok().zip(postcard::from_bytes(&stored).ok()).filter(|_| is_same) {
            Some((id, meaning)) => _ = meanings.insert(EntryId(id), meaning),
            None => batch.delete(Table::Vector, key),
        }
        Ok(())
    };
    storage.for_each(Table::Vector, 512, visit).await?;
    if !is_same {
        batch.put_json(Table::Meta, SIGNATURE, signature)?;
    }
    storage.write(batch).await.map(|()| meanings)
}
