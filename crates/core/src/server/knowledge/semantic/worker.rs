//! The background task that embeds each indexed entry, the newest first, and stores the vectors.

use std::{rc::Rc, time::Duration};

use async_lock::Mutex;
use nocturne_protocol::{
    Error, Result,
    order::sorted_by_key,
    ports::{Backoff, Embedder, EmbeddingPurpose, Runtime},
    record::{EntryId, Lesson},
};

use super::{
    model::EmbeddingModel,
    store::{EmbeddingStore, Embeddings, EntryEmbedding},
    vector::Vector,
};
use crate::{
    knowledge::KeywordIndex,
    registry::Services,
    replica::{Batch, Replica, Storage, Table},
};

/// The key in [`Table::Meta`] of the fingerprint of the model that made the stored vectors. Give it a new name when
/// the rows or the default model change: with no fingerprint, all rows are dropped and made again.
const MODEL_KEY: &str = "model-2";
/// The fingerprints of the default model in 8 bits and in floats are closer than this, and those of other models are
/// not.
const SAME_MODEL_COSINE: f32 = 0.95;
/// This many entries' vectors are written in one transaction.
const BATCH_SIZE: usize = 8;
const ROWS_PER_READ: usize = 512;
/// A model that fails is tried again after pauses this many times as long as a redial's, up to the maximum.
const RETRY_SLOWDOWN: u32 = 8;
const MAX_RETRY_DELAY: Duration = Duration::from_secs(600);

pub struct EmbeddingWorker {
    runtime: Runtime,
    storage: Rc<Storage>,
    replica: Rc<Replica>,
    index: Rc<KeywordIndex>,
    store: Rc<EmbeddingStore>,
    /// It is held by the run whose model is in use.
    run_lock: Mutex<()>,
}

/// Switches semantic search off when a run is dropped.
struct DisableOnDrop<'a>(&'a EmbeddingStore);

impl Drop for DisableOnDrop<'_> {
    fn drop(&mut self) {
        self.0.disable();
    }
}

impl EmbeddingWorker {
    pub fn new(services: &Services, index: &Rc<KeywordIndex>, store: &Rc<EmbeddingStore>) -> Self {
        Self {
            runtime: services.runtime.clone(),
            storage: services.storage.clone(),
            replica: services.replica.clone(),
            index: index.clone(),
            store: store.clone(),
            run_lock: Mutex::new(()),
        }
    }

    /// The node searches with this embedder for as long as the future lives. Of several runs, the first is used until it
    /// is dropped.
    pub async fn run(self: Rc<Self>, embedder: Rc<dyn Embedder>) {
        let _lock = self.run_lock.lock().await;
        let _disable = DisableOnDrop(&self.store);
        self.store.enable(embedder.is_default());
        let mut backoff = Backoff::default();
        loop {
            let Err(error) = self.embed_until_failure(embedder.clone(), &mut backoff).await else { return };
            if self.store.set_problem(&error) {
                tracing::warn!("searching by keyword only: {error}");
            }
            self.runtime.sleep(RETRY_SLOWDOWN * backoff.next(MAX_RETRY_DELAY / RETRY_SLOWDOWN, &self.runtime)).await;
        }
    }

    /// It returns without an error only if the model is not to be used at all.
    async fn embed_until_failure(&self, embedder: Rc<dyn Embedder>, backoff: &mut Backoff) -> Result<()> {
        let model = Rc::new(EmbeddingModel::calibrate(embedder.clone()).await?);
        let stored = self.storage.get_json::<Vector>(Table::Meta, MODEL_KEY).await?;
        // The vectors of the user's own model may have cost time or money.
        if embedder.is_default()
            && stored.as_ref().is_some_and(|stored| stored.cosine(model.fingerprint()) < SAME_MODEL_COSINE)
        {
            tracing::info!(
                "the default model is not used, since another made the stored vectors; --semantic replaces them"
            );
            return Ok(());
        }
        self.start_using(&model, stored.is_some_and(|stored| stored.is_nearly_equal(model.fingerprint()))).await?;
        loop {
            let ids = self.store.take_batch(BATCH_SIZE).await;
            self.embed_batch(&model, &ids).await?;
            self.store.finish_batch();
            *backoff = Backoff::default();
            // In wasm only a timer lets the host's event loop run.
            self.runtime.sleep(Duration::ZERO).await;
        }
    }

    /// Loads the stored embeddings that are still valid, deletes the rest, and queues the entries that have none.
    async fn start_using(&self, model: &Rc<EmbeddingModel>, is_same_model: bool) -> Result<()> {
        let mut stored = self.load_embeddings(model, is_same_model).await?;
        let sets = [self.index.private_segments(), self.index.public_segments()];
        let documents = sets.iter().flat_map(|set| set.segments()).flat_map(|segment| segment.documents());
        let mut valid = Embeddings::default();
        let mut queue = Vec::new();
        for document in sorted_by_key(documents, |document| document.created_at) {
            match stored.remove(&document.id).filter(|embedding| embedding.text_hash == document.text_hash) {
                Some(embedding) => _ = valid.insert(document.id, embedding),
                None => queue.push(document.id),
            }
        }
        tracing::info!("semantic search is on, with {} entries still to read", queue.len());
        self.store.set_ready(model.clone(), valid, queue);
        self.delete(&Vec::from_iter(stored.into_keys())).await
    }

    /// Reads the stored embeddings. If another model made them, it deletes them instead.
    async fn load_embeddings(&self, model: &EmbeddingModel, is_same_model: bool) -> Result<Embeddings> {
        let mut embeddings = Embeddings::default();
        let mut batch = Batch::default();
        let read_row = |(key, bytes): (Vec<u8>, Vec<u8>)| {
            if is_same_model
                && let Ok(id) = key.as_slice().try_into()
                && let Ok(embedding) = postcard::from_bytes(&bytes)
            {
                embeddings.insert(EntryId(id), embedding);
            } else {
                batch.delete(Table::Vector, key);
            }
            Ok(())
        };
        self.storage.for_each(Table::Vector, ROWS_PER_READ, read_row).await?;
        if !is_same_model {
            batch.put_json(Table::Meta, MODEL_KEY, model.fingerprint())?;
        }
        self.storage.write(batch).await?;
        Ok(embeddings)
    }

    /// A vector reveals something of its text, so none may outlive its entry. The model and the disk are both slow
    /// enough for an entry to be retracted meanwhile, so that is checked after each.
    async fn embed_batch(&self, model: &EmbeddingModel, ids: &[EntryId]) -> Result<()> {
        let records = self.replica.existing_records(ids).await?;
        let mut embeddings = Vec::new();
        for lesson in records.iter().filter_map(|record| record.lesson()) {
            if let Some(embedding) = embed_or_skip(model, lesson).await? {
                embeddings.push((lesson.id, embedding));
            }
        }

        let records = self.replica.existing_records(ids).await?;
        let lessons = || records.iter().filter_map(|record| record.lesson());
        embeddings.retain(|(id, embedding)| {
            lessons().any(|lesson| lesson.id == *id && lesson.text_hash == embedding.text_hash)
        });
        let mut batch = Batch::default();
        for (id, embedding) in &embeddings {
            batch.put(Table::Vector, id.0, postcard::to_allocvec(embedding).map_err(Error::internal)?);
        }
        self.storage.write(batch).await?;
        self.store.insert(embeddings);

        let records = ids.iter().zip(self.replica.records(ids).await?);
        let gone = records.filter(|(_, record)| record.as_ref().is_none_or(|record| record.lesson().is_none()));
        self.delete(&Vec::from_iter(gone.map(|(id, _)| *id))).await
    }

    async fn delete(&self, ids: &[EntryId]) -> Result<()> {
        self.store.remove(ids);
        let mut batch = Batch::default();
        for id in ids {
            batch.delete(Table::Vector, id.0);
        }
        self.storage.write(batch).await
    }
}

/// Skips a lesson on which the model fails twice while it still embeds other text. Any other failure is the model's.
async fn embed_or_skip(model: &EmbeddingModel, lesson: &Lesson) -> Result<Option<EntryEmbedding>> {
    if let Ok(embedding) = embed_lesson(model, lesson).await {
        return Ok(Some(embedding));
    }
    model.embed(&["Are you there?".into()], EmbeddingPurpose::Entry).await?;
    let second_attempt = embed_lesson(model, lesson).await;
    Ok(second_attempt.inspect_err(|error| tracing::warn!(id = %lesson.id, "the model refuses an entry: {error}")).ok())
}

/// Embeds each passage of the content, with the title before it.
async fn embed_lesson(model: &EmbeddingModel, lesson: &Lesson) -> Result<EntryEmbedding> {
    let title = lesson.body.title.as_deref().unwrap_or_default();
    let content = &lesson.body.content;
    let texts = model
        .passages(title, content)
        .await?
        .into_iter()
        .map(|range| (range.clone(), format!("{title}\n{}", &content[range]).trim().to_owned()));
    let (ranges, texts): (Vec<_>, Vec<String>) = texts.filter(|(_, text)| model.can_embed(text)).unzip();
    let vectors = model.embed(&texts, EmbeddingPurpose::Entry).await?;
    Ok(EntryEmbedding { text_hash: lesson.text_hash, passages: ranges.into_iter().zip(vectors).collect() })
}
