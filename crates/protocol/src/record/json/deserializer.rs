//! An adapter between `serde_json` and serde's derived code. `serde_json` does all the parsing: it splits one level of
//! an object or an array into raw values, and this adapter hands those to the type that is being built.
//!
//! Used directly, `serde_json` has its parser compiled again for each type, along with code that reads a struct from an
//! array. Together with `serde_path_to_error`, that adds 69 KB to a browser's compressed download. The adapter costs
//! one more pass over the text for each level. In return it knows the path of an error, refuses an array in place of a
//! struct, and can check the field names of a request.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeSeed, Expected, Unexpected, Visitor, value::StrDeserializer},
    forward_to_deserialize_any,
};
use serde_json::{Number, value::RawValue};

use super::error::ParseError;

/// An error quotes no more of an unknown field's name than this.
const MAX_NAME_CHARS: usize = 40;

/// Deserializes the JSON value that `text` holds.
#[derive(Clone, Copy)]
pub struct LevelDeserializer<'a> {
    pub text: &'a str,
    pub unknown_fields: UnknownFields,
}

/// What to do with a field that its struct does not have.
#[derive(Clone, Copy, PartialEq)]
pub enum UnknownFields {
    Ignore,
    /// For requests, where a caller would believe in a setting that is not in force. A field with an empty value
    /// passes.
    Refuse,
}

type Result<T> = std::result::Result<T, ParseError>;

/// The name and the unparsed value of an object's field. An array's item has an empty name.
type Child<'a> = (Cow<'a, str>, &'a RawValue);

/// A string, borrowed unless it has escapes.
#[derive(Deserialize)]
struct CowStr<'a>(#[serde(borrow)] Cow<'a, str>);

/// Iterates over the fields of an object, the items of an array, or the one variant of an enum.
struct Children<'a> {
    rest: std::vec::IntoIter<Child<'a>>,
    current: Option<Child<'a>>,
    visited: usize,
    unknown_fields: UnknownFields,
}

impl<'a> LevelDeserializer<'a> {
    /// Parses the text with `serde_json` if it starts with one of `first_chars`, and otherwise reports a wrong type.
    fn read<T: Deserialize<'a>>(self, first_chars: &str, expected: &dyn Expected) -> Result<T> {
        let first = self.text.trim_start().chars().next().unwrap_or_default();
        if first_chars.contains(first) {
            return Ok(serde_json::from_str(self.text)?);
        }
        // A syntax error takes precedence over a wrong type.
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
        self.read("\"", expected).map(|CowStr(text)| text)
    }

    fn items(self, expected: &dyn Expected) -> Result<Children<'a>> {
        let items: Vec<&RawValue> = self.read("[", expected)?;
        Ok(self.children(items.into_iter().map(|item| (Cow::Borrowed(""), item)).collect()))
    }

    fn fields(self, expected: &dyn Expected) -> Result<Children<'a>> {
        self.read("{", expected).map(|Fields(fields)| self.children(fields))
    }

    /// Returns the fields of an object that is read as a struct with the `known` ones.
    fn struct_fields(self, known: &[&str], expected: &dyn Expected) -> Result<Children<'a>> {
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
        Err(de::Error::custom(format_args!("there is no parameter \"{name:.MAX_NAME_CHARS$}\"; {existing}")))
    }

    fn children(self, children: Vec<Child<'a>>) -> Children<'a> {
        Children { rest: children.into_iter(), current: None, visited: 0, unknown_fields: self.unknown_fields }
    }

    /// Returns an enum's variant, which is written as its name alone or as an object with one field.
    fn variant(self, expected: &dyn Expected) -> Result<Children<'a>> {
        if !self.text.trim_start().starts_with('{') {
            return Ok(self.children(vec![(self.text(expected)?, RawValue::NULL)]));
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
        return matches!(inside.trim_start(), "]" | "}");
    }
    matches!(text.trim_matches('"').trim(), "" | "null" | "undefined" | "None")
}

impl<'a> Children<'a> {
    /// Moves to the next child, and returns its name.
    fn advance(&mut self) -> Option<&str> {
        self.current = self.rest.next();
        self.visited += 1;
        self.current.as_ref().map(|(name, _)| &**name)
    }

    fn current_value(&self) -> LevelDeserializer<'a> {
        let text = self.current.as_ref().map_or("null", |(_, value)| value.get());
        LevelDeserializer { text, unknown_fields: self.unknown_fields }
    }

    /// Puts the current child's name or index in front of an error's path.
    fn add_path(&self, error: ParseError) -> ParseError {
        match self.current.as_ref().filter(|(name, _)| !name.is_empty()) {
            Some((name, _)) => error.under(format_args!(".{name}")),
            None => error.under(format_args!("[{}]", self.visited.saturating_sub(1))),
        }
    }

    fn value<S: DeserializeSeed<'a>>(&self, seed: S) -> Result<S::Value> {
        seed.deserialize(self.current_value()).map_err(|error| self.add_path(error))
    }
}

/// The fields of an object, in their order and not yet read.
struct Fields<'a>(Vec<Child<'a>>);

impl<'a> Deserialize<'a> for Fields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct FieldsVisitor;

        impl<'a> Visitor<'a> for FieldsVisitor {
            type Value = Fields<'a>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<M: de::MapAccess<'a>>(self, mut map: M) -> std::result::Result<Fields<'a>, M::Error> {
                let mut fields = Vec::new();
                while let Some((CowStr(name), value)) = map.next_entry()? {
                    fields.push((name, value));
                }
                Ok(Fields(fields))
            }
        }
        deserializer.deserialize_map(FieldsVisitor)
    }
}

macro_rules! deserialize_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
            let number: Number = self.read("-0123456789", &visitor)?;
            match number.as_u64() {
                Some(unsigned) => visitor.visit_u64(unsigned),
                None => match number.as_i64() {
                    Some(negative) => visitor.visit_i64(negative),
                    None => visitor.visit_f64(number.as_f64().unwrap_or(f64::NAN)),
                },
            }
        }
    )*};
}

impl<'a> Deserializer<'a> for LevelDeserializer<'a> {
    type Error = ParseError;

    deserialize_numbers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_i64 deserialize_f64);

    forward_to_deserialize_any! {
        <W: Visitor<'a>> i8 i16 i32 f32 char bytes byte_buf unit unit_struct tuple_struct identifier
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let mut json = serde_json::Deserializer::from_str(self.text);
        let value = json.deserialize_any(visitor)?;
        Ok(json.end().map(|()| value)?)
    }

    /// A `RawValue` asks for its text by this method, with a reserved name that must reach `serde_json`.
    fn deserialize_newtype_struct<V: Visitor<'a>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        if !name.starts_with('$') {
            return visitor.visit_newtype_struct(self);
        }
        let mut json = serde_json::Deserializer::from_str(self.text);
        let value = json.deserialize_newtype_struct(name, visitor)?;
        Ok(json.end().map(|()| value)?)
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

impl<'a> de::SeqAccess<'a> for Children<'a> {
    type Error = ParseError;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        if self.advance().is_some() { self.value(seed).map(Some) } else { Ok(None) }
    }
}

impl<'a> de::MapAccess<'a> for Children<'a> {
    type Error = ParseError;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.advance().map(|name| seed.deserialize(StrDeserializer::new(name))).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value> {
        self.value(seed)
    }
}

impl<'a> de::EnumAccess<'a> for &mut Children<'a> {
    type Error = ParseError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::<ParseError>::new(self.advance().unwrap_or_default()))?, self))
    }
}

impl<'a> de::VariantAccess<'a> for &mut Children<'a> {
    type Error = ParseError;

    fn unit_variant(self) -> Result<()> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value> {
        self.value(seed)
    }

    fn tuple_variant<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.current_value().deserialize_seq(visitor).map_err(|error| self.add_path(error))
    }

    fn struct_variant<V: Visitor<'a>>(self, known: &'static [&'static str], visitor: V) -> Result<V::Value> {
        self.current_value().deserialize_struct("", known, visitor).map_err(|error| self.add_path(error))
    }
}
