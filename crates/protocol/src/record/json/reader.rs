//! Gives serde one level of a JSON text at a time, which `serde_json` has split.
//!
//! Used directly, `serde_json` has its parser compiled anew for each type, together with a reading of structs as arrays. That
//! weighs on a browser's download. This way costs one more pass over the text for each level, and knows the field of an
//! error for free.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeSeed, Expected, Unexpected, Visitor, value::StrDeserializer},
    forward_to_deserialize_any,
};
use serde_json::{Number, error::Category, value::RawValue};

use crate::Error;

const LONGEST_MESSAGE: usize = 300;
const LONGEST_NAME: usize = 40;

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub text: &'a str,
    pub unknown_fields: UnknownFields,
}

/// What becomes of a field that its struct does not have.
#[derive(Clone, Copy, PartialEq)]
pub enum UnknownFields {
    /// A record may come from a newer or a foreign writer.
    Ignore,
    /// A caller would believe in a setting that is not in force. A field with an empty value sets nothing, and passes.
    Refuse,
}

/// The path to a value, and what is wrong with it. It is boxed so that each `Result` stays small.
#[derive(Debug)]
pub struct Flaw(Box<(String, String)>);

type Result<T> = std::result::Result<T, Flaw>;

impl Flaw {
    fn within(mut self, step: fmt::Arguments) -> Self {
        self.0.0.insert_str(0, &step.to_string());
        self
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.0.trim_start_matches('.'), &self.0.1) {
            ("", cause) => write!(f, "{cause:.LONGEST_MESSAGE$}"),
            (path, cause) => write!(f, "{path:.LONGEST_MESSAGE$}: {cause:.LONGEST_MESSAGE$}"),
        }
    }
}

impl std::error::Error for Flaw {}

impl de::Error for Flaw {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self(Box::new((String::new(), cause.to_string())))
    }
}

impl From<serde_json::Error> for Flaw {
    fn from(error: serde_json::Error) -> Self {
        let (cause, kind) =
            (error.to_string(), if error.classify() == Category::Data { "" } else { "not valid JSON: " });
        // A position would point into a message that the user never saw.
        de::Error::custom(format_args!("{kind}{}", cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause)))
    }
}

impl From<Flaw> for Error {
    fn from(flaw: Flaw) -> Self {
        Self::invalid(flaw.to_string())
    }
}

/// A string, borrowed unless it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// The rest of an object or an array.
struct Parts<'a> {
    rest: std::vec::IntoIter<(Cow<'a, str>, &'a RawValue)>,
    current: Option<(Cow<'a, str>, &'a RawValue)>,
    taken: usize,
    unknown_fields: UnknownFields,
}

impl<'a> Reader<'a> {
    /// Reads the text as a `T`, if it starts as one does.
    fn read<T: Deserialize<'a>>(self, starts: &str, expected: &dyn Expected) -> Result<T> {
        let first = self.text.trim_start().chars().next().unwrap_or_default();
        if starts.contains(first) {
            return Ok(serde_json::from_str(self.text)?);
        }
        serde_json::from_str::<&RawValue>(self.text)?;
        let found = match first {
            '{' => "an object",
            '[' => "an array",
            '"' => "a string",
            't' | 'f' => "a boolean",
            'n' => "null",
            _ => "a number",
        };
        Err(de::Error::invalid_type(Unexpected::Other(found), expected))
    }

    fn text(self, expected: &dyn Expected) -> Result<Cow<'a, str>> {
        self.read("\"", expected).map(|Text(text)| text)
    }

    fn items(self, expected: &dyn Expected) -> Result<Parts<'a>> {
        let items: Vec<&RawValue> = self.read("[", expected)?;
        Ok(self.parts(items.into_iter().map(|item| (Cow::Borrowed(""), item)).collect()))
    }

    fn fields(self, expected: &dyn Expected) -> Result<Parts<'a>> {
        self.read("{", expected).map(|Fields(fields)| self.parts(fields))
    }

    /// Returns the fields of an object that is read as a struct with the `known` ones.
    fn struct_fields(self, known: &[&str], expected: &dyn Expected) -> Result<Parts<'a>> {
        let fields = self.fields(expected)?;
        if self.unknown_fields == UnknownFields::Ignore {
            return Ok(fields);
        }
        let mut given = fields.rest.as_slice().iter();
        let Some((name, _)) = given.find(|(name, value)| !known.contains(&&**name) && !is_empty(value)) else {
            return Ok(fields);
        };
        let existing = match known {
            [] => "it takes none".to_owned(),
            _ => format!("the parameters are {}", known.join(", ")),
        };
        Err(de::Error::custom(format_args!("there is no parameter \"{name:.LONGEST_NAME$}\"; {existing}")))
    }

    fn parts(self, parts: Vec<(Cow<'a, str>, &'a RawValue)>) -> Parts<'a> {
        Parts { rest: parts.into_iter(), current: None, taken: 0, unknown_fields: self.unknown_fields }
    }

    /// A name alone, or an object with one field.
    fn variant(self, expected: &dyn Expected) -> Result<Parts<'a>> {
        if !self.text.trim_start().starts_with('{') {
            return Ok(self.parts(vec![(self.text(expected)?, RawValue::NULL)]));
        }
        let fields = self.fields(expected)?;
        match fields.rest.len() {
            1 => Ok(fields),
            count => Err(de::Error::invalid_length(count, &"an object with one field")),
        }
    }
}

/// Whether a value is null, an empty string, list or object, or the text by which JavaScript or Python prints no value.
fn is_empty(value: &RawValue) -> bool {
    let text = value.get();
    if let Some(inside) = text.strip_prefix(['[', '{']) {
        return inside.trim_start().len() == 1;
    }
    matches!(text.trim_matches('"').trim(), "" | "null" | "undefined" | "None")
}

impl<'a> Parts<'a> {
    /// Gives the next one's name.
    fn advance(&mut self) -> Option<&str> {
        (self.current, self.taken) = (self.rest.next(), self.taken + 1);
        self.current.as_ref().map(|(name, _)| &**name)
    }

    fn reader(&self) -> Reader<'a> {
        let text = self.current.as_ref().map_or("null", |(_, value)| value.get());
        Reader { text, unknown_fields: self.unknown_fields }
    }

    fn locate(&self, flaw: Flaw) -> Flaw {
        match self.current.as_ref().filter(|(name, _)| !name.is_empty()) {
            Some((name, _)) => flaw.within(format_args!(".{name}")),
            None => flaw.within(format_args!("[{}]", self.taken.saturating_sub(1))),
        }
    }

    fn value<S: DeserializeSeed<'a>>(&self, seed: S) -> Result<S::Value> {
        seed.deserialize(self.reader()).map_err(|flaw| self.locate(flaw))
    }
}

/// The fields of an object, in their order and not yet read.
struct Fields<'a>(Vec<(Cow<'a, str>, &'a RawValue)>);

impl<'a> Deserialize<'a> for Fields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct Split;

        impl<'a> Visitor<'a> for Split {
            type Value = Fields<'a>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<M: de::MapAccess<'a>>(self, mut map: M) -> std::result::Result<Fields<'a>, M::Error> {
                let mut fields = Vec::new();
                while let Some((Text(name), value)) = map.next_entry()? {
                    fields.push((name, value));
                }
                Ok(Fields(fields))
            }
        }
        deserializer.deserialize_map(Split)
    }
}

macro_rules! numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
            let number: Number = self.read("-0123456789", &visitor)?;
            match number.as_u64() {
                Some(whole) => visitor.visit_u64(whole),
                None => match number.as_i64() {
                    Some(negative) => visitor.visit_i64(negative),
                    None => visitor.visit_f64(number.as_f64().unwrap_or(f64::NAN)),
                },
            }
        }
    )*};
}

impl<'a> Deserializer<'a> for Reader<'a> {
    type Error = Flaw;

    numbers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_i64 deserialize_f64);

    forward_to_deserialize_any! {
        <W: Visitor<'a>> i8 i16 i32 f32 char bytes byte_buf unit unit_struct tuple_struct identifier
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let mut whole = serde_json::Deserializer::from_str(self.text);
        let value = whole.deserialize_any(visitor)?;
        Ok(whole.end().map(|()| value)?)
    }

    /// This is how a `RawValue` asks for its text.
    fn deserialize_newtype_struct<V: Visitor<'a>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        if !name.starts_with('$') {
            return visitor.visit_newtype_struct(self);
        }
        let mut whole = serde_json::Deserializer::from_str(self.text);
        let value = whole.deserialize_newtype_struct(name, visitor)?;
        Ok(whole.end().map(|()| value)?)
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_bool<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let value = self.read("tf", &visitor)?;
        visitor.visit_bool(value)
    }

    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self.text(&visitor)? {
            Cow::Borrowed(text) => visitor.visit_borrowed_str(text),
            Cow::Owned(text) => visitor.visit_string(text),
        }
    }

    fn deserialize_string<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        if self.text.trim() == "null" { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let mut items = self.items(&visitor)?;
        visitor.visit_seq(&mut items)
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let mut fields = self.fields(&visitor)?;
        visitor.visit_map(&mut fields)
    }

    fn deserialize_struct<V: Visitor<'a>>(self, _: &str, known: &[&str], visitor: V) -> Result<V::Value> {
        let mut fields = self.struct_fields(known, &visitor)?;
        visitor.visit_map(&mut fields)
    }

    fn deserialize_enum<V: Visitor<'a>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value> {
        let mut variant = self.variant(&visitor)?;
        visitor.visit_enum(&mut variant)
    }
}

impl<'a> de::SeqAccess<'a> for Parts<'a> {
    type Error = Flaw;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.advance().is_some().then(|| self.value(seed)).transpose()
    }
}

impl<'a> de::MapAccess<'a> for Parts<'a> {
    type Error = Flaw;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.advance().map(|name| seed.deserialize(StrDeserializer::new(name))).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value> {
        self.value(seed)
    }
}

impl<'a> de::EnumAccess<'a> for &mut Parts<'a> {
    type Error = Flaw;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::<Flaw>::new(self.advance().unwrap_or_default()))?, self))
    }
}

impl<'a> de::VariantAccess<'a> for &mut Parts<'a> {
    type Error = Flaw;

    fn unit_variant(self) -> Result<()> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value> {
        self.value(seed)
    }

    fn tuple_variant<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.reader().deserialize_seq(visitor).map_err(|flaw| self.locate(flaw))
    }

    fn struct_variant<V: Visitor<'a>>(self, known: &'static [&'static str], visitor: V) -> Result<V::Value> {
        self.reader().deserialize_struct("", known, visitor).map_err(|flaw| self.locate(flaw))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use serde::Serialize;

    use super::*;
    use crate::record::json::{parse, parse_request};

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    enum Sample {
        Unit,
        Text(Option<String>),
        Fields { numbers: (u8, i64, f64), flag: bool, list: Vec<Sample>, map: BTreeMap<String, Sample> },
    }

    fn samples() -> impl Strategy<Value = Sample> {
        let leaves = prop_oneof![Just(Sample::Unit), any::<Option<String>>().prop_map(Sample::Text)];
        leaves.prop_recursive(3, 16, 3, |inner| {
            let (list, map) =
                (prop::collection::vec(inner.clone(), 0..3), prop::collection::btree_map("[a\"\n]{0,2}", inner, 0..3));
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
        let message = |text| parse::<Sample>(text).unwrap_err().message;
        assert_eq!(
            message(r#"{"Fields": {"list": ["Unit", {"Text": 1}]}}"#),
            "Fields.list[1].Text: invalid type: a number, expected a string"
        );
        assert_eq!(message(r#"{"Text": "a"} b"#), "not valid JSON: trailing characters");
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
        fn it_reads_what_serde_json_reads_whole_or_damaged(sample in samples(), at: prop::sample::Index, other in "[ -~]?") {
            let mut text = serde_json::to_string_pretty(&sample).unwrap();
            prop_assert_eq!(parse(&text), Ok(sample));
            let (start, character) = *at.get(&Vec::from_iter(text.char_indices()));
            text.replace_range(start..start + character.len_utf8(), &other);
            prop_assert_eq!(parse::<Sample>(&text).ok(), serde_json::from_str(&text).ok());
        }
    }
}
