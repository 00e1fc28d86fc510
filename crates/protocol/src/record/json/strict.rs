//! Refuses the unknown fields of a client's request, at any depth. A caller whose misspelt option was ignored would
//! believe in a setting that is not in force.
//!
//! `#[serde(deny_unknown_fields)]` cannot do this. An unknown field with an empty value has to pass, and some types of
//! a request are also parts of records, where unknown fields are ignored. `serde_json` still does all the parsing.

use std::collections::BTreeMap;

use serde::{
    Deserialize, Deserializer,
    de::{
        DeserializeSeed, EnumAccess, Error as _, IntoDeserializer, VariantAccess, Visitor,
        value::{MapDeserializer, SeqDeserializer, StrDeserializer},
    },
    forward_to_deserialize_any,
};
use serde_json::{Error, Result, value::RawValue};

/// An error quotes no more of an unknown field's name than this.
const MAX_NAME_CHARS: usize = 40;

type Fields<'a> = BTreeMap<String, &'a RawValue>;

/// Deserializes one JSON value, and checks the field names of each struct within it.
pub struct StrictDeserializer<'a>(pub &'a RawValue);

impl<'a> Deserializer<'a> for StrictDeserializer<'a> {
    type Error = Error;

    fn deserialize_struct<V: Visitor<'a>>(self, _: &str, known: &[&str], visitor: V) -> Result<V::Value> {
        let fields = Fields::deserialize(self.0)?;
        check_field_names(&fields, known)?;
        visitor.visit_map(MapDeserializer::new(fields.into_iter().map(|(name, value)| (name, Self(value)))))
    }

    fn deserialize_enum<V: Visitor<'a>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value> {
        visitor.visit_enum(self)
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let items = Vec::<&RawValue>::deserialize(self.0)?;
        visitor.visit_seq(SeqDeserializer::new(items.into_iter().map(Self)))
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        if self.0.get() == "null" { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    /// A `RawValue` asks for its text by this method, so it must reach `serde_json` under the same name.
    fn deserialize_newtype_struct<V: Visitor<'a>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        self.0.deserialize_newtype_struct(name, visitor)
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.0.deserialize_any(visitor)
    }

    forward_to_deserialize_any! {
        <W: Visitor<'a>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct tuple tuple_struct map
        identifier ignored_any
    }
}

impl<'a> IntoDeserializer<'a, Error> for StrictDeserializer<'a> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'a> EnumAccess<'a> for StrictDeserializer<'a> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<(S::Value, Self)> {
        let (name, data) = split_variant(self.0)?;
        Ok((seed.deserialize(StrDeserializer::<Error>::new(&name))?, Self(data)))
    }
}

impl<'a> VariantAccess<'a> for StrictDeserializer<'a> {
    type Error = Error;

    fn unit_variant(self) -> Result<()> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn struct_variant<V: Visitor<'a>>(self, known: &'static [&'static str], visitor: V) -> Result<V::Value> {
        self.deserialize_struct("", known, visitor)
    }
}

/// Returns the name and the data of an enum's variant, which is an object with one field, or its name alone.
fn split_variant(value: &RawValue) -> Result<(String, &RawValue)> {
    if !value.get().starts_with('{') {
        return Ok((String::deserialize(value)?, RawValue::NULL));
    }
    let fields = Fields::deserialize(value)?;
    let count = fields.len();
    match fields.into_iter().next() {
        Some(variant) if count == 1 => Ok(variant),
        _ => Err(Error::invalid_length(count, &"an object with one field")),
    }
}

fn check_field_names(fields: &Fields, known: &[&str]) -> Result<()> {
    let unknown = fields.iter().find(|(name, value)| !known.contains(&name.as_str()) && !is_empty(value));
    let Some((name, _)) = unknown else { return Ok(()) };
    let existing = match known {
        [] => "it takes none".to_owned(),
        _ => format!("the parameters are {}", known.join(", ")),
    };
    Err(Error::custom(format_args!("there is no parameter \"{name:.MAX_NAME_CHARS$}\"; {existing}")))
}

/// Whether a value is null, an empty string, list or object, or the text that JavaScript or Python prints for no value.
fn is_empty(value: &RawValue) -> bool {
    let text = value.get();
    if let Some(after_bracket) = text.strip_prefix(['[', '{']) {
        return matches!(after_bracket.trim_start(), "]" | "}");
    }
    matches!(text.trim_matches('"').trim(), "" | "null" | "undefined" | "None")
}
