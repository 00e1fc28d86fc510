//! Tests with the real model, whose folder `cargo xtask test` gives in `NOCTURNE_TEST_MODEL`.
//!
//! In `reference.json`, the ids are from Hugging Face's `tokenizers`, and the vectors from ONNX Runtime on the same
//! 8-bit file, in thousandths. Each checksum is of this crate's own vector. The test of the wasm checks the same ones,
//! which shows that the two agree in every bit.

use std::{env, fs, path::Path};

use anyhow::Result;
use nocturne_embedding::Model;
use serde_json::{Value, from_value};

fn load() -> Result<Option<Model>> {
    let Some(folder) = env::var_os("NOCTURNE_TEST_MODEL") else {
        println!("skipped: NOCTURNE_TEST_MODEL names no folder with the model");
        return Ok(None);
    };
    let read = |name| fs::read(Path::new(&folder).join(name));
    Model::load(read("onnx/model_quantized.onnx")?, &read("tokenizer.json")?).map(Some)
}

fn cosine(one: &[f32], other: &[f32]) -> f32 {
    let product = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
    product(one, other) / (product(one, one) * product(other, other)).sqrt()
}

#[test]
fn tokens_and_vectors_are_those_of_the_reference() -> Result<()> {
    let Some(model) = load()? else { return Ok(()) };
    for case in serde_json::from_str::<Vec<Value>>(include_str!("reference.json"))? {
        let text: String = from_value(case["text"].clone())?;
        assert_eq!(model.tokens(&text), from_value::<Vec<u32>>(case["ids"].clone())?, "{text}");
        let vector = model.embed(&text);
        let cosine = cosine(&vector, &from_value::<Vec<f32>>(case["vector"].clone())?);
        assert!(cosine > 0.98, "{cosine} for {text}");
        assert_eq!(vector.iter().fold(0, |sum, value| sum ^ value.to_bits()), case["checksum"], "{text}");
    }
    Ok(())
}

#[test]
fn the_model_reads_all_of_each_passage_with_the_title() -> Result<()> {
    let Some(model) = load()? else { return Ok(()) };
    let count = |text: &str| model.tokens(text).len() - 2;
    let parts = ["Pin the digest. ", "0x7f3a9c::{}", "缓存", "Zoë\u{200b}s café\n\n", &format!("{} ", "qz".repeat(50))];
    for (title, limit) in [("", 254), ("Why the nightly build of the installer fails", 254), (&"?".repeat(300), 428)] {
        for part in parts {
            let content = part.repeat(200);
            let (mut start, mut total) = (0, 0);
            for end in model.passage_ends(title, &content) {
                assert!(count(&format!("{title}\n{}", &content[start..end])) <= limit, "{part}");
                total += count(&content[start..end]);
                start = end;
            }
            assert_eq!((start, total), (content.len(), 200 * count(part)), "{part}");
        }
    }
    assert_eq!(model.passage_ends("", ""), [0]);
    assert_eq!(model.embed(&"word ".repeat(5000)).len(), 384);
    Ok(())
}

#[test]
fn a_passage_ends_between_paragraphs_where_it_can() -> Result<()> {
    let Some(model) = load()? else { return Ok(()) };
    let paragraph = format!("{}\n\n", "The cache is cold. ".repeat(40));
    assert_eq!(model.passage_ends("", &paragraph.repeat(3)), [1, 2, 3].map(|count| count * paragraph.len()));
    Ok(())
}

#[test]
fn a_file_that_is_no_model_is_refused() {
    for bytes in [&b""[..], b"<html>Sign in</html>"] {
        assert!(Model::load(bytes.to_vec(), b"{}").is_err_and(|error| error.to_string().contains("ONNX file")));
    }
}
