//! An embedder that has answered, and what its answers to a few fixed sentences say of it.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    ports::{Embedder, Purpose},
};

use super::vector::Vector;

const DIMENSIONS: usize = 8192;
/// They have nothing to do with each other. The first one's vector is stored, to tell when the model has changed.
const PROBES: [&str; 5] = [
    "The ferry to the island leaves twice a day in winter.",
    "Add an index before joining two large tables.",
    "Her grandmother kept bees and sold the honey.",
    "Interest rates rose for the third quarter running.",
    "Tune the lowest string first, then play a scale.",
];

pub struct Model {
    embedder: Rc<dyn Embedder>,
    pub signature: Vector,
    /// The cosine of unrelated texts, which is near 0 for some models and 0.7 for others.
    baseline: f32,
}

impl Model {
    pub async fn try_out(embedder: Rc<dyn Embedder>) -> Result<Self> {
        let probes = embed(&*embedder, &PROBES.map(String::from), Purpose::Entry).await?;
        let neighbours = probes.iter().zip(probes.iter().cycle().skip(1));
        let mean = neighbours.map(|(one, next)| one.cosine(next)).sum::<f32>() / PROBES.len() as f32;
        // A model for one narrow subject sees no difference between the probes, and so shows no baseline.
        let baseline = if mean < 0.95 { mean.max(0.0) } else { 0.0 };
        let signature = probes.into_iter().next().ok_or_else(|| Error::internal("there are no probes"))?;
        Ok(Self { embedder, signature, baseline })
    }

    pub fn can_read(&self, text: &str) -> bool {
        let letters = || text.chars().filter(|c| c.is_alphabetic());
        let latin = if self.embedder.knows_only_english() { '\u{24f}' } else { char::MAX };
        4 * letters().filter(|c| *c <= latin).count() > 3 * letters().count()
    }

    pub async fn embed(&self, texts: &[String], purpose: Purpose) -> Result<Vec<Vector>> {
        embed(&*self.embedder, texts, purpose).await
    }

    /// 0 for unrelated texts and 1 for the same, whatever the model.
    pub fn similarity(&self, one: &Vector, other: &Vector) -> f32 {
        (one.cosine(other) - self.baseline) / (1.0 - self.baseline)
    }
}

async fn embed(embedder: &dyn Embedder, texts: &[String], purpose: Purpose) -> Result<Vec<Vector>> {
    if texts.is_empty() {
        return Ok(Vec::new());
    }
    let vectors = embedder.embed(texts, purpose).await?;
    let length = vectors.first().map_or(0, Vec::len);
    if vectors.len() != texts.len()
        || !(1..=DIMENSIONS).contains(&length)
        || vectors.iter().any(|it| it.len() != length)
    {
        return Err(Error::invalid(format!(
            "the model must give one vector for each text, all of one length of up to {DIMENSIONS}"
        )));
    }
    Ok(vectors.iter().map(|parts| Vector::new(parts)).collect())
}
