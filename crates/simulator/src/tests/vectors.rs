//! Checks canonical JSON and DAG-JSON against published test vectors.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use nocturne_protocol::record::{Cid, Codec, dag_json, json};

fn vectors(name: &str) -> Option<PathBuf> {
    let folder = Path::new("../../../shared/data/vectors").join(name);
    if !folder.is_dir() {
        assert_ne!(env::var("CI").as_deref(), Ok("true"), "{} is missing", folder.display());
        eprintln!("skipped: {} is missing", folder.display());
        return None;
    }
    Some(folder)
}

#[test]
fn canonical_json_matches_the_rfc_8785_vectors() {
    let Some(vectors) = vectors("jcs") else { return };
    let inputs: Vec<_> = fs::read_dir(vectors.join("input")).unwrap().map(Result::unwrap).collect();
    assert!(!inputs.is_empty());
    for input in inputs {
        let value = json::parse(&fs::read_to_string(input.path()).unwrap()).unwrap();
        let expected = fs::read_to_string(vectors.join("output").join(input.file_name())).unwrap();
        assert_eq!(json::canonical(&value).unwrap(), expected);
    }
}

#[test]
fn dag_json_has_the_cids_of_the_ipld_fixtures() {
    let Some(vectors) = vectors("dag-json") else { return };
    let mut files: Vec<_> = fs::read_dir(vectors).unwrap().map(|file| file.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|extension| extension == "dag-json"));
    assert!(!files.is_empty());
    for file in files {
        let block = dag_json::encode(&format!(" {}\r\n", fs::read_to_string(&file).unwrap())).unwrap();
        assert_eq!(Cid::of(Codec::DagJson, block.as_bytes()).to_string(), file.file_stem().unwrap().to_str().unwrap());
    }
}

#[test]
fn dag_json_sorts_keys_by_their_utf_8_and_spells_numbers_as_javascript_does() {
    let encoded = dag_json::encode(r#"{"\ud83d\ude00": 1.0, "\ufb33": [1E30, -0, 0.50], "a": "\u0041"}"#).unwrap();
    assert_eq!(encoded, "{\"a\":\"A\",\"\u{fb33}\":[1e+30,0,0.5],\"😀\":1}");
}
