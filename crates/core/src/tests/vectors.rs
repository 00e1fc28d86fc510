use std::{env, fs, path::Path};

use crate::record::json;

#[test]
fn canonical_json_matches_the_rfc_8785_vectors() {
    let vectors = Path::new("../../../shared/data/vectors/jcs");
    if !vectors.is_dir() {
        assert_ne!(env::var("CI").as_deref(), Ok("true"), "{} is missing", vectors.display());
        return eprintln!("skipped: {} is missing", vectors.display());
    }
    let inputs: Vec<_> = fs::read_dir(vectors.join("input")).unwrap().map(Result::unwrap).collect();
    assert!(!inputs.is_empty());
    for input in inputs {
        let value = json::parse(&fs::read_to_string(input.path()).unwrap()).unwrap();
        let expected = fs::read_to_string(vectors.join("output").join(input.file_name())).unwrap();
        assert_eq!(json::canonical(&value).unwrap(), expected);
    }
}
