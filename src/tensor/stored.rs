//! Complex numbers and tensors for serde, each number as its real and imaginary part.

use std::borrow::Cow;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{C64, Pattern, Tensor, entry_count};

/// For `#[serde(with)]` on a `C64`.
pub(crate) mod complex {
    use super::{C64, Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(number: &C64, serializer: S) -> Result<S::Ok, S::Error> {
        [number.re, number.im].serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<C64, D::Error> {
        <[f64; 2]>::deserialize(deserializer).map(bytemuck::cast)
    }
}

/// For `#[serde(with)]` on a `Vec<C64>`.
pub(crate) mod complexes {
    use super::{C64, Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(numbers: &[C64], serializer: S) -> Result<S::Ok, S::Error> {
        bytemuck::cast_slice::<C64, [f64; 2]>(numbers).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<C64>, D::Error> {
        Vec::<[f64; 2]>::deserialize(deserializer).map(bytemuck::cast_vec)
    }
}

/// A tensor that can be stored. [`Tensor`] itself is not, which keeps this form out of the public API.
#[derive(Clone, Debug)]
pub(crate) struct Stored(pub Tensor);

#[derive(Serialize, Deserialize)]
struct Parts<'a> {
    shape: Cow<'a, [usize]>,
    exponent: i64,
    pattern: Option<Cow<'a, Pattern>>,
    entries: Cow<'a, [[f64; 2]]>,
}

impl Serialize for Stored {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (shape, entries) = (self.0.shape().into(), bytemuck::cast_slice(self.0.entries()).into());
        Parts { shape, exponent: self.0.exponent(), pattern: self.0.pattern().map(Cow::Borrowed), entries }
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Stored {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Parts { shape, exponent, pattern, entries } = Parts::deserialize(deserializer)?;
        let entries: Vec<C64> = bytemuck::cast_vec(entries.into_owned());
        let tensor = match (pattern, &shape[..]) {
            (Some(pattern), &[rows, columns]) => Tensor::from_pattern([rows, columns], pattern.into_owned(), entries),
            (None, _) if entry_count(&shape) == Some(entries.len()) => Tensor::from_parts(shape, entries),
            _ => return Err(D::Error::custom("a tensor's entries do not fill its shape")),
        };
        Ok(Self(tensor.with_exponent(exponent)))
    }
}
