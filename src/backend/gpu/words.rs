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

    pub fn push_real(&mut self, number: f64) {
        match self.precision {
            Precision::F64 => self.bytes.extend_from_slice(&number.to_ne_bytes()),
            Precision::F32 => self.bytes.extend_from_slice(&(number as f32).to_ne_bytes()),
        }
    }

    /// The real numbers in some bytes.
    pub fn reals(precision: Precision, bytes: &[u8]) -> impl Iterator<Item = f64> {
        bytes.chunks_exact(Self::size(precision)).map(move |word| match precision {
            Precision::F64 => pod_read_unaligned(word),
            Precision::F32 => pod_read_unaligned::<f32>(word).into(),
        })
    }
}
