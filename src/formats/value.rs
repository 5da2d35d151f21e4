//! TOML and JSON as one tree, so that each schema is written once.

use std::fmt;

use rustc_hash::FxHashSet;
use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

use super::text::without_mark;
use super::{excerpt, line_and_column, malformed};
use crate::error::{Error, Result};
use crate::model::Expression;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    Null,
    Bool(bool),
    Whole(u64),
    Real(f64),
    Text(String),
    List(Vec<Value>),
    /// In the order of the file, with distinct keys.
    Table(Vec<(String, Value)>),
}

/// The keys and values of a table. A key whose value is `null` counts as left out.
#[derive(Clone, Copy)]
pub(super) struct Fields<'a>(pub &'a [(String, Value)]);

impl Value {
    pub fn from_json(text: &str) -> Result<Self> {
        serde_json::from_str(without_mark(text)).map_err(|error| {
            let message = error.to_string();
            let cause = message.rsplit_once(" at line ").map_or(&*message, |parts| parts.0);
            let line = without_mark(text).lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
            let rest = line.get(error.column().saturating_sub(1)..).unwrap_or_default();
            let found = if rest.is_empty() { String::new() } else { format!(", at `{}`", excerpt(rest)) };
            malformed(format!("invalid JSON: {cause}{found}")).at(format!(
                "line {}, column {}",
                error.line(),
                error.column()
            ))
        })
    }

    pub fn from_toml(text: &str) -> Result<Self> {
        let text = without_mark(text);
        toml::from_str(text).map_err(|error| {
            let (before, rest) = error.span().and_then(|span| text.split_at_checked(span.start)).unwrap_or_default();
            let rest = rest.lines().next().unwrap_or_default();
            let found = if rest.is_empty() { String::new() } else { format!(", at `{}`", excerpt(rest)) };
            malformed(format!("invalid TOML: {}{found}", error.message().trim())).at(line_and_column(before))
        })
    }

    /// The error for finding this value in place of `wanted`.
    pub fn is_not(&self, wanted: &str) -> Error {
        let found = match self {
            Self::Null => "null".to_owned(),
            Self::Bool(value) => value.to_string(),
            Self::Whole(value) => value.to_string(),
            Self::Real(value) => excerpt(&value.to_string()),
            Self::Text(text) => format!("\"{}\"", excerpt(text)),
            Self::List(_) => "a list".to_owned(),
            Self::Table(_) => "a table".to_owned(),
        };
        malformed(format!("expected {wanted}, found {found}"))
    }

    /// A whole number, which may be written as `1e6`.
    pub fn count(&self) -> Result<usize> {
        const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
        let whole = match *self {
            Self::Whole(value) => Some(value),
            Self::Real(value) if value.fract() == 0.0 && (0.0..=EXACT).contains(&value) => Some(value as u64),
            _ => None,
        };
        whole.and_then(|whole| whole.try_into().ok()).ok_or_else(|| self.is_not("a whole number from 0 up"))
    }

    pub fn real(&self) -> Result<f64> {
        match *self {
            Self::Whole(value) => Ok(value as f64),
            Self::Real(value) => Ok(value),
            _ => Err(self.is_not("a number")),
        }
    }

    /// A real number, or an expression for one.
    pub fn formula(&self) -> Result<Expression> {
        self.text().map(Expression::from).or_else(|_| self.real().map(Expression::from))
    }

    pub fn flag(&self) -> Result<bool> {
        if let Self::Bool(value) = *self { Ok(value) } else { Err(self.is_not("true or false")) }
    }

    pub fn text(&self) -> Result<&str> {
        if let Self::Text(text) = self { Ok(text) } else { Err(self.is_not("a name in quotes")) }
    }

    pub fn list(&self) -> Result<&[Value]> {
        if let Self::List(items) = self { Ok(items) } else { Err(self.is_not("a list")) }
    }

    /// A list, or one value that stands for a list of one.
    pub fn one_or_many(&self) -> &[Value] {
        self.list().unwrap_or(std::slice::from_ref(self))
    }

    pub fn names(&self) -> Result<Vec<&str>> {
        self.one_or_many().iter().map(Self::text).collect()
    }

    pub fn fields(&self) -> Result<Fields<'_>> {
        if let Self::Table(fields) = self { Ok(Fields(fields)) } else { Err(self.is_not("a table of keys and values")) }
    }
}

impl<'a> Fields<'a> {
    pub fn get(self, key: &str) -> Option<&'a Value> {
        self.0.iter().find(|field| field.0 == key && field.1 != Value::Null).map(|field| &field.1)
    }

    /// Reads a key that may be left out, and names it in any error.
    pub fn optional<T>(self, key: &str, read: impl FnOnce(&'a Value) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose().map_err(|error| error.at(format!("`{key}`")))
    }

    pub fn required<T>(self, key: &str, read: impl FnOnce(&'a Value) -> Result<T>) -> Result<T> {
        self.optional(key, read)?.ok_or_else(|| malformed(format!("the key `{key}` is missing")))
    }

    /// Refuses any key that is in none of the lists.
    pub fn allow(self, known: &[&[&str]]) -> Result<()> {
        let known = || known.iter().copied().flatten().copied();
        match self.0.iter().find(|field| !known().any(|key| key == field.0)) {
            Some((key, _)) => Err(Error::unknown("key", key, known())),
            None => Ok(()),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

/// Two names that differ only in bytes that could not be decoded would become one name.
fn decoded<E: de::Error>(text: String) -> std::result::Result<String, E> {
    if text.contains(char::REPLACEMENT_CHARACTER) {
        return Err(E::custom(format!("\"{}\" is not valid text; save the file as UTF-8", excerpt(&text))));
    }
    Ok(text)
}

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a number, a string, a list or a table")
    }

    fn visit_unit<E>(self) -> std::result::Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> std::result::Result<Value, E> {
        Ok(Value::Bool(value))
    }

    fn visit_u64<E>(self, value: u64) -> std::result::Result<Value, E> {
        Ok(Value::Whole(value))
    }

    fn visit_i64<E>(self, value: i64) -> std::result::Result<Value, E> {
        Ok(u64::try_from(value).map_or(Value::Real(value as f64), Value::Whole))
    }

    fn visit_f64<E>(self, value: f64) -> std::result::Result<Value, E> {
        Ok(Value::Real(value))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> std::result::Result<Value, E> {
        decoded(text.to_owned()).map(Value::Text)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> std::result::Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<std::result::Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> std::result::Result<Value, A::Error> {
        let mut fields: Vec<(String, Value)> = Vec::new();
        while let Some(key) = entries.next_key()? {
            fields.push((decoded(key)?, entries.next_value()?));
        }
        let mut seen = FxHashSet::default();
        if let Some((key, _)) = fields.iter().find(|field| !seen.insert(&field.0)) {
            return Err(de::Error::custom(format!("duplicate key `{key}` in the table that ends here")));
        }
        Ok(Value::Table(fields))
    }
}
