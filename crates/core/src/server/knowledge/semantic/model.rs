//! An embedding model, calibrated with a few fixed sentences so that its similarities compare with any other model's.

use std::{ops::Range, rc::Rc};

use nocturne_protocol::{
    Error, Result,
    ports::{Embedder, EmbeddingPurpose},
};
use nocturne_search::split_text;

use super::vector::Vector;

const MAX_DIMENSIONS: usize = 8192;
/// The size of a passage for a model that cannot count its tokens. It is about as much as a small model reads at once.
const PASSAGE_BYTES: usize = 1200;
/// The last letter of the Latin blocks of Unicode.
const LAST_LATIN_LETTER: char = '\u{24f}';
/// Sentences that have nothing to do with each other.
const PROBES: [&str; 5] = [
    "The ferry to the island leaves twice a day in winter.",
    "Add an index before joining two large tables.",
    "Her grandmother kept bees and sold the honey.",
    "Interest rates rose for the third quarter running.",
    "Tune the lowest string first, then play a scale.",
];

pub struct EmbeddingModel {
    embedder: Rc<dyn Embedder>,
    fingerprint: Vector,
    /// The cosine of unrelated texts, which is near 0 for some models and 0.7 for others.
    baseline: f32,
}

impl EmbeddingModel {
    pub async fn calibrate(embedder: Rc<dyn Embedder>) -> Result<Self> {
        let probes = embed(&*embedder, &PROBES.map(String::from), EmbeddingPurpose::Entry).await?;
        let pairs = probes.iter().zip(probes.iter().cycle().skip(1));
        let mean_cosine = pairs.map(|(one, next)| one.cosine(next)).sum::<f32>() / PROBES.len() as f32;
        // A model for one narrow subject sees no difference between the probes, so they tell nothing of its baseline.
        let baseline = if mean_cosine < 0.95 { mean_cosine.max(0.0) } else { 0.0 };
        let fingerprint = probes.into_iter().next().ok_or_else(|| Error::internal("there are no probes"))?;
        Ok(Self { embedder, fingerprint, baseline })
    }

    /// The embedding of a fixed sentence. It is stored, to tell when the node has been given another model.
    pub fn fingerprint(&self) -> &Vector {
        &self.fingerprint
    }

    /// Whether the text has letters, and for an English-only model, whether over three quarters of them are Latin.
    pub fn can_embed(&self, text: &str) -> bool {
        let letters = || text.chars().filter(|c| c.is_alphabetic());
        let last_known = if self.embedder.knows_only_english() { LAST_LATIN_LETTER } else { char::MAX };
        4 * letters().filter(|c| *c <= last_known).count() > 3 * letters().count()
    }

    /// The byte ranges of the parts of the content that the model reads one at a time.
    pub async fn passages(&self, title: &str, content: &str) -> Result<Vec<Range<usize>>> {
        let Some(ends) = self.embedder.passage_ends(title, content).await? else {
            return Ok(split_text(content, PASSAGE_BYTES));
        };
        let passages = Vec::from_iter([0].iter().chain(&ends).zip(&ends).map(|(start, end)| *start..*end));
        if passages.iter().any(|passage| content.get(passage.clone()).is_none()) {
            return Err(Error::invalid("the model's passages are not parts of the content"));
        }
        Ok(passages)
    }

    pub async fn embed(&self, texts: &[String], purpose: EmbeddingPurpose) -> Result<Vec<Vector>> {
        embed(&*self.embedder, texts, purpose).await
    }

    /// It is 0 for unrelated texts and 1 for identical ones, whatever the model.
    pub fn similarity(&self, one: &Vector, other: &Vector) -> f32 {
        (one.cosine(other) - self.baseline) / (1.0 - self.baseline)
    }
}

/// Calls the embedder, and checks the shape of what it returns.
async fn embed(embedder: &dyn Embedder, texts: &[String], purpose: EmbeddingPurpose) -> Result<Vec<Vector>> {
    if texts.is_empty() {
        return Ok(Vec::new());
    }
    let vectors = embedder.embed(texts, purpose).await?;
    let dimensions = vectors.first().map_or(0, Vec::len);
    let is_well_formed = vectors.len() == texts.len()
        && (1..=MAX_DIMENSIONS).contains(&dimensions)
        && vectors.iter().all(|vector| vector.len() == dimensions);
    if !is_well_formed {
        return Err(Error::invalid(format!(
            "the model must give one vector for each text, all of one length of up to {MAX_DIMENSIONS}"
        )));
    }
    Ok(vectors.iter().map(|vector| Vector::quantize(vector)).collect())
}
