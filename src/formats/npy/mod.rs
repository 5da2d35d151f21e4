//! NumPy's `.npy` arrays, converted a chunk at a time or mapped without a copy.

mod dtype;
mod header;

use std::fs::File;
use std::io::{self, Read};
use std::marker::PhantomData;
use std::path::Path;

use bytemuck::{Pod, Zeroable};
pub(super) use dtype::ByteType;
use header::Header;
pub(super) use header::encode_header;
use memmap2::{Mmap, MmapOptions};

use super::{io_error, malformed};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::tensor::{C64, Tensor, row_major_strides};

/// Smaller files are copied, which costs little and leaves them free to change.
const SMALLEST_MAPPED: usize = 4 << 20;

/// An array whose header has been read.
pub(super) struct Array<R> {
    header: Header,
    source: R,
}

impl Array<File> {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(io_error)?;
        let metadata = file.metadata().map_err(io_error)?;
        Self::new(file, if metadata.is_file() { metadata.len() } else { u64::MAX })
    }

    /// Like [`into_tensor`](Self::into_tensor), but a large array in the layout of a [`Tensor`] is not copied.
    pub fn into_mapped_tensor(self) -> Result<Tensor> {
        if self.header.dtype.is_native_complex128()
            && !self.header.fortran_order
            && let Some(entries) = self.mapped::<C64>()
        {
            return Ok(Tensor::from_parts(self.header.shape, entries));
        }
        self.into_tensor()
    }

    /// The entries as they lie in the file, which must be as `T`s. `None` if they are better copied.
    pub fn mapped<T: Pod>(&self) -> Option<Mapped<T>> {
        let Header { count, offset, .. } = self.header;
        let bytes = count * size_of::<T>();
        let suits = offset % align_of::<T>() as u64 == 0 && bytes >= SMALLEST_MAPPED;
        if !suits || ensure_fits("the array", bytes as f64).is_err() {
            return None;
        }
        Some(Mapped { bytes: map(&self.source, offset, bytes).ok()?, entry: PhantomData })
    }
}

#[expect(unsafe_code, reason = "a copy would double the time to load a large matrix")]
fn map(file: &File, offset: u64, bytes: usize) -> io::Result<Mmap> {
    // SAFETY: the mapping is read-only, lies within the file, and any bits are valid numbers. That no other process
    // changes the file meanwhile is a documented condition of `Tensor::load` and `Records::load`.
    unsafe { MmapOptions::new().offset(offset).len(bytes).populate().map(file) }
}

pub(super) struct Mapped<T> {
    bytes: Mmap,
    entry: PhantomData<T>,
}

impl<T: Pod> AsRef<[T]> for Mapped<T> {
    fn as_ref(&self) -> &[T] {
        bytemuck::cast_slice(&self.bytes)
    }
}

impl<R: Read> Array<R> {
    /// Reads the header from a source of `length` bytes.
    pub fn new(mut source: R, length: u64) -> Result<Self> {
        let header = Header::read(&mut source)?;
        let (needed, present) = ((header.count * header.dtype.bytes()) as u64, length.saturating_sub(header.offset));
        if present < needed {
            let shape = &header.shape;
            return Err(malformed(format!(
                "the file is cut short: shape {shape:?} needs {needed} bytes, and it has {present}"
            )));
        }
        Ok(Self { header, source })
    }

    pub fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    pub fn into_tensor(self) -> Result<Tensor> {
        let shape = self.header.shape.clone();
        Ok(Tensor::from_parts(shape, self.entries(|entry, _| Ok(entry))?))
    }

    /// All entries in row-major order, each through `convert`, which is also told its row-major position.
    pub fn entries<T: Zeroable>(mut self, convert: impl Fn(C64, usize) -> Result<T>) -> Result<Vec<T>> {
        const CHUNK: usize = 1 << 12;
        let Header { dtype, count, fortran_order, ref shape, .. } = self.header;
        let mut entries: Vec<T> = zeros(count)?;
        let mut transposed = fortran_order.then(|| FortranPositions::new(shape));
        let (mut bytes, mut numbers) = (vec![0; CHUNK.min(count) * dtype.bytes()], Vec::new());
        for first in (0..count).step_by(CHUNK) {
            let length = CHUNK.min(count - first);
            let bytes = &mut bytes[..length * dtype.bytes()];
            self.source.read_exact(bytes).map_err(unreadable)?;
            dtype.decode(bytes, &mut numbers);
            for index in 0..length {
                let entry = if dtype.complex {
                    C64::new(numbers[2 * index], numbers[2 * index + 1])
                } else {
                    numbers[index].into()
                };
                let at = transposed.as_mut().map_or(first + index, FortranPositions::advance);
                entries[at] = convert(entry, at)?;
            }
        }
        self.finish().map(|()| entries)
    }

    pub fn has_whole_numbers(&self) -> bool {
        self.header.dtype.is_whole
    }

    /// Present if the entries are `f32` or `f64` in row-major order.
    pub fn native_float_bytes(&self) -> Option<usize> {
        self.header.dtype.native_float_bytes().filter(|_| !self.header.fortran_order)
    }

    /// Present if the entries are single bytes in row-major order.
    pub fn byte_type(&self) -> Option<ByteType> {
        self.header.dtype.byte_type.filter(|_| !self.header.fortran_order)
    }

    /// The entries of an array that has a [`byte_type`](Self::byte_type), unconverted.
    pub fn into_bytes(mut self) -> Result<Vec<i8>> {
        let mut bytes: Vec<i8> = zeros(self.header.count)?;
        self.source.read_exact(bytemuck::cast_slice_mut(&mut bytes)).map_err(unreadable)?;
        self.finish().map(|()| bytes)
    }

    /// An archive checks its checksum on reaching the end.
    fn finish(mut self) -> Result<()> {
        self.source.read(&mut [0]).map(drop).map_err(unreadable)
    }
}

fn zeros<T: Zeroable>(count: usize) -> Result<Vec<T>> {
    ensure_fits("the array", count as f64 * size_of::<T>() as f64)?;
    let no_memory = |()| Error::new(ErrorKind::TooLarge, "there is not enough memory for the array");
    bytemuck::try_zeroed_vec(count).map_err(no_memory)
}

fn unreadable(error: io::Error) -> Error {
    malformed(format!("the array is damaged or cut short: {error}"))
}

/// The row-major positions of entries that come with the first axis running fastest.
struct FortranPositions {
    /// For each axis: its length, its stride and the current index.
    axes: Vec<(usize, usize, usize)>,
    position: usize,
}

impl FortranPositions {
    fn new(shape: &[usize]) -> Self {
        let axes = shape.iter().zip(row_major_strides(shape)).map(|(&length, stride)| (length, stride, 0));
        Self { axes: axes.filter(|axis| axis.0 > 1).collect(), position: 0 }
    }

    fn advance(&mut self) -> usize {
        let current = self.position;
        for (length, stride, index) in &mut self.axes {
            if *index + 1 < *length {
                *index += 1;
                self.position += *stride;
                break;
            }
            self.position -= *stride * std::mem::take(index);
        }
        current
    }
}

#[cfg(test)]
mod tests {
    use super::header::MAGIC;
    use super::*;

    fn read(bytes: &[u8]) -> Result<Tensor> {
        Array::new(bytes, bytes.len() as u64)?.into_tensor()
    }

    fn reals(tensor: &Tensor) -> Vec<f64> {
        tensor.entries().iter().map(|entry| entry.re).collect()
    }

    #[test]
    fn reads_each_kind_of_element() {
        let cases: [(&str, &[u8], C64); 7] = [
            ("|b1", &[1], C64::ONE),
            ("|i1", &[0xfe], C64::from(-2.0)),
            (">u2", &[1, 2], C64::from(258.0)),
            ("<i8", &(-7i64).to_le_bytes(), C64::from(-7.0)),
            ("<f2", &[0, 0x38], C64::from(0.5)),
            (">f8", &0.1f64.to_be_bytes(), C64::from(0.1)),
            (">c8", &[1f32.to_be_bytes(), 2f32.to_be_bytes()].concat(), C64::new(1.0, 2.0)),
        ];
        for (descr, bytes, expected) in cases {
            assert_eq!(read(&[&encode_header(descr, &[]), bytes].concat()).unwrap().entries(), [expected], "{descr}");
        }
    }

    #[test]
    fn reads_fortran_order_under_a_version_2_header() {
        let text = b"{'shape': (2, 1, 3), 'fortran_order': True, 'descr': '|u1'}\n";
        let file = [MAGIC, &[2, 0, text.len() as u8, 0, 0, 0], text, &[0, 3, 1, 4, 2, 5]].concat();
        assert_eq!(reals(&read(&file).unwrap()), [0.0, 1.0, 2.0, 3.0, 4.0, 5.0]);
    }

    #[test]
    fn refuses_what_is_cut_or_not_numeric() {
        let file = [encode_header("<f8", &[2]), vec![0; 16]].concat();
        assert!((0..file.len()).all(|length| read(&file[..length]).is_err()));
        assert!(read(&encode_header("|O", &[0])).unwrap_err().to_string().contains("not numeric"));
        assert!(read(&encode_header("<f8", &[1 << 31, 1 << 31, 1 << 31])).is_err());
    }

    #[test]
    fn a_mapped_array_has_the_entries_of_the_file() {
        let entries: Vec<C64> = (0..SMALLEST_MAPPED / 16).map(|at| C64::new(at as f64, -1.0)).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, [&encode_header("=c16", &[entries.len()]), bytemuck::cast_slice(&entries)].concat())
            .unwrap();
        assert!(Array::open(file.path()).unwrap().into_mapped_tensor().unwrap().entries() == entries);
    }
}
