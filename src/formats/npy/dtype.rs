//! NumPy's numeric element types, and their conversion to `f64`.

use crate::error::{Error, ErrorKind, Result};
use crate::formats::excerpt;

#[derive(Clone, Copy)]
pub(super) struct Dtype {
    pub complex: bool,
    pub is_whole: bool,
    /// Present if an entry is one byte.
    pub byte_type: Option<ByteType>,
    big_endian: bool,
    /// The bytes in one real number, of which a complex entry has two.
    width: usize,
    convert: fn(&[u8], &mut Vec<f64>),
}

#[derive(Clone, Copy)]
pub(in crate::formats) enum ByteType {
    Signed,
    Unsigned,
    Boolean,
}

/// A conversion of little-endian numbers of one primitive type.
macro_rules! primitive {
    ($type:ty) => {
        |bytes, numbers| extend(bytes, numbers, |bytes| <$type>::from_le_bytes(bytes) as f64)
    };
}

fn extend<const N: usize>(bytes: &[u8], numbers: &mut Vec<f64>, convert: impl Fn([u8; N]) -> f64) {
    numbers.extend(bytes.as_chunks().0.iter().map(|&number| convert(number)));
}

impl Dtype {
    /// Reads the start of a text such as `'<c16', …`.
    pub fn parse(text: &str) -> Result<Self> {
        let descr = text.strip_prefix('\'').and_then(|text| text.split('\'').next()).unwrap_or("structured");
        Self::numeric(descr).ok_or_else(|| {
            Error::new(
                ErrorKind::Unsupported,
                format!("the array's dtype is `{}`, which is not numeric", excerpt(descr)),
            )
            .advise("save a plain array, such as numpy.asarray(a, dtype=complex)")
        })
    }

    fn numeric(descr: &str) -> Option<Self> {
        let big_endian = descr.starts_with('>') || (cfg!(target_endian = "big") && !descr.starts_with('<'));
        let (kind, bytes) = descr.trim_start_matches(['<', '>', '|', '=']).split_at_checked(1)?;
        let (bytes, complex) = (bytes.parse::<usize>().ok()?, kind == "c");
        let (kind, width) = if complex && bytes % 2 == 0 { ("f", bytes / 2) } else { (kind, bytes) };
        let convert: fn(&[u8], &mut Vec<f64>) = match (kind, width) {
            ("b", 1) => |bytes, numbers| extend(bytes, numbers, |[byte]| f64::from(byte != 0)),
            ("i", 1) => primitive!(i8),
            ("i", 2) => primitive!(i16),
            ("i", 4) => primitive!(i32),
            ("i", 8) => primitive!(i64),
            ("u", 1) => primitive!(u8),
            ("u", 2) => primitive!(u16),
            ("u", 4) => primitive!(u32),
            ("u", 8) => primitive!(u64),
            ("f", 2) => |bytes, numbers| extend(bytes, numbers, |bytes| half::f16::from_le_bytes(bytes).to_f64()),
            ("f", 4) => primitive!(f32),
            ("f", 8) => |bytes, numbers| extend(bytes, numbers, f64::from_le_bytes),
            ("f", 12) => |bytes, numbers| extend(bytes, numbers, extended::<12>),
            // The file does not say which long double it holds. Like NumPy, take it to be this machine's.
            ("f", 16) if cfg!(target_arch = "x86_64") => |bytes, numbers| extend(bytes, numbers, extended::<16>),
            ("f", 16) => |bytes, numbers| extend(bytes, numbers, quadruple),
            _ => return None,
        };
        let byte_type = match (kind, width) {
            ("i", 1) => Some(ByteType::Signed),
            ("u", 1) => Some(ByteType::Unsigned),
            ("b", 1) => Some(ByteType::Boolean),
            _ => None,
        };
        Some(Self { complex, is_whole: kind != "f", byte_type, big_endian, width, convert })
    }

    /// The bytes in one entry.
    pub fn bytes(self) -> usize {
        self.width << usize::from(self.complex)
    }

    /// Whether entries lie in the file as they would in memory.
    pub fn is_native_complex128(self) -> bool {
        self.complex && self.width == 8 && self.big_endian == cfg!(target_endian = "big")
    }

    /// The size of an entry, if it is a real floating-point number that lies in the file as it would in memory.
    pub fn native_float_bytes(self) -> Option<usize> {
        (!self.complex && !self.is_whole && self.big_endian == cfg!(target_endian = "big")).then_some(self.width)
    }

    /// Replaces `numbers` by the real numbers in `bytes`, which it may reorder.
    pub fn decode(self, bytes: &mut [u8], numbers: &mut Vec<f64>) {
        if self.big_endian {
            bytes.chunks_exact_mut(self.width).for_each(<[u8]>::reverse);
        }
        numbers.clear();
        (self.convert)(bytes, numbers);
    }
}

/// The 80-bit format of x86, followed by padding.
fn extended<const N: usize>(bytes: [u8; N]) -> f64 {
    let significand = u64::from_le_bytes(std::array::from_fn(|at| bytes[at]));
    long_double(u16::from_le_bytes([bytes[8], bytes[9]]), significand)
}

/// IEEE binary128, whose leading 1 is implicit.
fn quadruple(bytes: [u8; 16]) -> f64 {
    let bits = u128::from_le_bytes(bytes);
    long_double((bits >> 112) as u16, (bits >> 49) as u64 | 1 << 63)
}

fn long_double(sign_and_exponent: u16, significand: u64) -> f64 {
    const BIAS: i32 = 16383;
    let magnitude = match sign_and_exponent & 0x7fff {
        0x7fff if significand << 1 != 0 => f64::NAN,
        exponent => libm::scalbn(significand as f64, i32::from(exponent) - BIAS - 63),
    };
    if sign_and_exponent >> 15 == 1 { -magnitude } else { magnitude }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decodes_both_long_doubles() {
        assert_eq!(extended([0, 0, 0, 0, 0, 0, 0, 0xc0, 0xff, 0xbf, 7, 7]), -1.5);
        assert_eq!(extended([0; 16]), 0.0);
        assert_eq!(quadruple((0x4000_4000u128 << 96).to_le_bytes()), 2.5);
        assert_eq!(quadruple([0; 16]), 0.0);
        assert!(quadruple([0xff; 16]).is_nan());
    }
}
