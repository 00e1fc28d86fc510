use std::collections::BTreeMap;

use proptest::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{parse, parse_request};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Sample {
    Unit,
    Text(Option<String>),
    Fields { numbers: (u8, i64, f64), flag: bool, list: Vec<Sample>, map: BTreeMap<String, Sample> },
}

#[derive(Debug, PartialEq, Deserialize)]
struct Named {
    name: String,
}

fn samples() -> impl Strategy<Value = Sample> {
    let leaves = prop_oneof![Just(Sample::Unit), any::<Option<String>>().prop_map(Sample::Text)];
    leaves.prop_recursive(3, 16, 3, |inner| {
        let list = prop::collection::vec(inner.clone(), 0..3);
        let map = prop::collection::btree_map("[a\"\n]{0,2}", inner, 0..3);
        (any::<(u8, i64, f64)>(), any::<bool>(), list, map).prop_map(|(numbers, flag, list, map)| Sample::Fields {
            numbers,
            flag,
            list,
            map,
        })
    })
}

#[test]
fn an_error_names_its_field() {
    for parser in [parse::<Sample>, parse_request::<Sample>] {
        assert_eq!(
            parser(r#"{"Fields": {"list": ["Unit", {"Text": 1}]}}"#).unwrap_err().message,
            "Fields.list[1].Text: invalid type: a number, expected a string"
        );
        assert_eq!(parser(r#"{"Text": "a"} b"#).unwrap_err().message, "not valid JSON: trailing characters");
    }
}

#[test]
fn a_repeated_field_and_runaway_nesting_are_refused() {
    assert_eq!(parse::<Named>(r#"{"name": "a", "name": "b"}"#).unwrap_err().message, "duplicate field `name`");
    assert!(parse::<Value>(&"[".repeat(100_000)).unwrap_err().message.ends_with("recursion limit exceeded"));
}

#[test]
fn an_array_does_not_pass_for_an_object() {
    assert_eq!(parse(r#"{"name": "a"}"#), Ok(Named { name: "a".into() }));
    assert!(parse::<Named>(r#" ["a"]"#).is_err());
    assert!(parse_request::<Named>(r#"["a"]"#).is_err());
}

#[test]
fn a_request_refuses_an_unknown_field_at_any_depth_unless_it_is_empty() {
    let fields = |list: &str, extra: &str| {
        format!(r#"{{"Fields": {{"numbers": [1, 2, 3], "flag": true, "list": [{list}], "map": {{}}{extra}}}}}"#)
    };
    let with_flavour = |value: &str| fields(&fields("", &format!(r#", "flavour": {value}"#)), "");
    for value in [r#""mint""#, "false", "0", "[null]", r#"{"a": null}"#, r#""\"""#] {
        assert_eq!(
            parse_request::<Sample>(&with_flavour(value)).unwrap_err().message,
            r#"Fields.list[0].Fields: there is no parameter "flavour"; the parameters are numbers, flag, list, map"#
        );
        assert!(parse::<Sample>(&with_flavour(value)).is_ok());
    }
    for value in ["null", r#""""#, r#"" ""#, r#""None""#, "[]", "{ }"] {
        assert_eq!(parse_request::<Sample>(&with_flavour(value)), parse(&fields(&fields("", ""), "")));
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(1024))]

    #[test]
    fn a_text_reads_as_serde_json_reads_it_whole_or_damaged(
        sample in samples(), at: prop::sample::Index, replacement in "[ -~]?",
    ) {
        let mut text = serde_json::to_string_pretty(&sample).unwrap();
        prop_assert_eq!(parse(&text), Ok(sample));
        let (start, character) = *at.get(&Vec::from_iter(text.char_indices()));
        text.replace_range(start..start + character.len_utf8(), &replacement);
        prop_assert_eq!(parse::<Sample>(&text).ok(), serde_json::from_str(&text).ok());
    }
}
