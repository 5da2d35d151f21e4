//! Buffers that mix indices and real numbers.

use bytemuck::pod_read_unaligned;

use crate::backend::Precision;

/// An array of `word`, which `f32.wgsl` and `f64.wgsl` define.
pub(super) struct Words {
    precision: Precision,
    pub bytes: Vec<u8>,
}

impl Words {
    pub fn new(precision: Precision) -> Self {
        Self { precision, bytes: Vec::new() }
    }

    /// The size of one word.
    pub fn size(precision: Precision) -> usize {
        precision.entry_bytes() / 2
    }

    pub fn push_index(&mut self, index: usize) {
        match self.precision {
            Precision::F64 => self.push_real(index as f64),
            Precision::F32 => self.bytes.extend_from_slice(&(index as u32).to_ne_bytes()),
        }
    }

    /// As two words, the low one first.
    pub fn push_exponent(&mut self, exponent: i64) {
        self.push_index(exponent as u32 as usize);
        self.push_index((exponent >> 32) as u32 as usize);
    }

    pub fn push_real(&mut self, number: f64) {
        match self.precision {
            Precision::F64 => self.bytes.extend_from_slice(&number.to_ne_bytes()),
            Precision::F32 => self.bytes.extend_from_slice(&(number as f32).to_ne_bytes()),
        }
    }

    /// The exponent in the first two words of some bytes.
    pub fn exponent(precision: Precision, bytes: &[u8]) -> i64 {
        let [low, high] = [0, 1].map(|word| match precision {
            Precision::F64 => pod_read_unaligned::<f64>(&bytes[8 * word..][..8]) as u32,
            Precision::F32 => pod_read_unaligned(&bytes[4 * word..][..4]),
        });
        i64::from(high as i32) << 32 | i64::from(low)
    }

    /// The real numbers in some bytes.
    pub fn reals(precision: Precision, bytes: &[u8]) -> impl Iterator<Item = f64> {
        bytes.chunks_exact(Self::size(precision)).map(move |word| match precision {
            Precision::F64 => pod_read_unaligned(word),
            Precision::F32 => pod_read_unaligned::<f32>(word).into(),
        })
    }
}
