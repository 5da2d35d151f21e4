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

/// For `#[serde(with)]` on a `Vec` of real or complex numbers: a list of byte strings of little-endian `f64`s, which is
/// quick to write.
pub(crate) mod numbers {
    use bytemuck::Pod;
    use serde::de::Error;
    use serde_bytes::ByteBuf;

    use super::{Deserialize, Deserializer, Serializer};

    /// One string could not hold a large state, since MessagePack counts its bytes in 32 bits.
    const NUMBERS_PER_STRING: usize = 1 << 16;

    pub fn serialize<N: Pod, S: Serializer>(numbers: &[N], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(numbers.chunks(NUMBERS_PER_STRING).map(|numbers| {
            let parts = bytemuck::cast_slice::<N, f64>(numbers).iter().map(|part| part.to_le_bytes());
            ByteBuf::from(parts.collect::<Vec<_>>().into_flattened())
        }))
    }

    pub fn deserialize<'de, N: Pod, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<N>, D::Error> {
        let strings = Vec::<ByteBuf>::deserialize(deserializer)?;
        let mut numbers = Vec::with_capacity(strings.iter().map(|bytes| bytes.len() / size_of::<N>()).sum());
        for bytes in strings {
            if bytes.len() % size_of::<N>() != 0 {
                return Err(D::Error::custom("a number is cut short"));
            }
            let parts: Vec<f64> = bytes.as_chunks().0.iter().map(|&part| f64::from_le_bytes(part)).collect();
            numbers.extend_from_slice(bytemuck::cast_slice(&parts));
        }
        Ok(numbers)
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
    #[serde(serialize_with = "numbers::serialize", deserialize_with = "owned_complexes")]
    entries: Cow<'a, [C64]>,
}

fn owned_complexes<'de, 'a, D: Deserializer<'de>>(deserializer: D) -> Result<Cow<'a, [C64]>, D::Error> {
    numbers::deserialize(deserializer).map(Cow::Owned)
}

impl Serialize for Stored {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let parts = Parts {
            shape: self.0.shape().into(),
            exponent: self.0.exponent(),
            pattern: self.0.pattern().map(Cow::Borrowed),
            entries: self.0.entries().into(),
        };
        parts.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Stored {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Parts { shape, exponent, pattern, entries } = Parts::deserialize(deserializer)?;
        let entries = entries.into_owned();
        let fits = |pattern: &Pattern| {
            let rows = shape.split_last().and_then(|(_, others)| entry_count(others));
            rows == pattern.starts.len().checked_sub(1) && pattern.columns.len() == entries.len()
        };
        let tensor = match pattern {
            Some(pattern) if fits(&pattern) => Tensor::from_pattern(shape, pattern.into_owned(), entries),
            None if entry_count(&shape) == Some(entries.len()) => Tensor::from_parts(shape, entries),
            _ => return Err(D::Error::custom("a tensor's entries do not fill its shape")),
        };
        Ok(Self(tensor.with_exponent(exponent)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tensor_of_several_strings_comes_back_from_both_encodings() {
        let entries: Vec<C64> = (0..150_000).map(|at| C64::new(f64::from(at), -0.1)).collect();
        let stored = Stored(Tensor::from_parts([3, 50_000], entries).with_exponent(-7));
        let named = rmp_serde::to_vec_named(&stored).unwrap();
        assert!(named.len() < 16 * 150_000 + 100);
        assert_eq!(rmp_serde::from_slice::<Stored>(&named).unwrap().0, stored.0);
        assert_eq!(postcard::from_bytes::<Stored>(&postcard::to_stdvec(&stored).unwrap()).unwrap().0, stored.0);
    }

    #[test]
    fn a_sparse_stack_keeps_its_axes() {
        let matrix = |row| Tensor::sparse([3, 3], [(row, 1, C64::I)]).unwrap();
        let stored = Stored(Tensor::stack([matrix(2), matrix(0)]).unwrap());
        assert_eq!(rmp_serde::from_slice::<Stored>(&rmp_serde::to_vec_named(&stored).unwrap()).unwrap().0, stored.0);
    }
}
