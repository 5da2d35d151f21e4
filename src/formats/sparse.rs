//! The archives that `scipy.sparse.save_npz` writes: CSR, CSC, COO, DIA and BSR.

use bytemuck::Zeroable;

use super::malformed;
use super::npy::ByteType;
use super::npz::Archive;
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::tensor::{C64, Pattern, Tensor, entry_count};

const LONGEST_SIDE: usize = u32::MAX as usize;

/// An array with one axis becomes dense.
pub(super) fn read(archive: &mut Archive) -> Result<Tensor> {
    let shape = integers::<usize>(archive, "shape", 0..LONGEST_SIDE as i64 + 1)?;
    let rows = shape.split_last().and_then(|(_, leading)| entry_count(leading)).filter(|&rows| rows <= LONGEST_SIDE);
    let rows = rows.ok_or_else(|| malformed(format!("a sparse tensor cannot have the shape {shape:?}")))?;
    let is_boolean = matches!(archive.array(Some("data"))?.byte_type(), Some(ByteType::Boolean));
    let mut matrix = read_matrix(archive, &shape, [rows, shape[shape.len() - 1]])?;
    // SciPy joins repeated Booleans by OR.
    if is_boolean {
        matrix = matrix.sorted_and_merged().mapped(|sum| f64::from(sum != C64::ZERO).into());
    }
    Ok(if shape.len() == 1 { matrix.to_dense()? } else { matrix }.reshaped(shape))
}

/// The rows run over all axes but the last.
fn read_matrix(archive: &mut Archive, shape: &[usize], [rows, columns]: [usize; 2]) -> Result<Tensor> {
    let (format, data) = (archive.short_text("format")?, archive.array(Some("data"))?);
    let (data_shape, values) = (data.shape().to_vec(), data.entries(|entry, _| Ok(entry))?);
    match (format.as_str(), &data_shape[..]) {
        ("csr", &[count]) => {
            Ok(Tensor::from_pattern([rows, columns], compressed(archive, [rows, columns], count)?, values))
        }
        ("csc", &[count]) => {
            let pattern = compressed(archive, [columns, rows], count)?;
            Tensor::from_pattern([columns, rows], pattern, values).transposed()
        }
        ("coo", &[count]) => {
            let [row_of, column_of] = coordinates(archive, shape, [rows, columns])?;
            if row_of.len() != count || column_of.len() != count {
                return Err(malformed("`row`, `col` and `data` differ in length"));
            }
            Tensor::from_entries(
                [rows, columns],
                (0..count).map(|at| (row_of[at] as usize, column_of[at] as usize, values[at])),
            )
        }
        ("dia", &[count, length]) => {
            let offsets = integers::<i64>(archive, "offsets", -(1 << 53)..1 << 53)?;
            if offsets.len() != count {
                return Err(malformed("`offsets` and `data` differ in length"));
            }
            // Diagonals are stored by column, with padding where they leave the matrix.
            let entry = |(at, &value): (usize, &C64)| {
                let column = at % length;
                let row = usize::try_from(column as i64 - offsets[at / length]).ok()?;
                (row < rows && column < columns && value != C64::ZERO).then_some((row, column, value))
            };
            Tensor::from_entries([rows, columns], values.iter().enumerate().filter_map(entry))
        }
        ("bsr", &[count, height, width])
            if height > 0 && width > 0 && rows.is_multiple_of(height) && columns.is_multiple_of(width) =>
        {
            let blocks = compressed(archive, [rows / height, columns / width], count)?;
            let (blocks, values, area) = (&blocks, &values, height * width);
            let entries = (0..rows / height).flat_map(|block_row| {
                let Pattern { starts, columns } = blocks;
                let place = move |at: usize| {
                    (
                        block_row * height + at % area / width,
                        columns[at / area] as usize * width + at % width,
                        values[at],
                    )
                };
                (starts[block_row] * area..starts[block_row + 1] * area).map(place)
            });
            Tensor::from_entries([rows, columns], entries)
        }
        ("csr" | "csc" | "coo" | "dia" | "bsr", _) => {
            Err(malformed(format!("`data` has shape {data_shape:?}, which does not suit the format {format}")))
        }
        _ => Err(Error::new(ErrorKind::Unsupported, "this sparse format is not read").advise("save matrix.tocsr()")),
    }
}

/// SciPy keeps them as two arrays, or as the rows of one.
fn coordinates(archive: &mut Archive, shape: &[usize], [rows, columns]: [usize; 2]) -> Result<[Vec<u32>; 2]> {
    if archive.has("row") {
        return Ok([integers(archive, "row", 0..rows as i64)?, integers(archive, "col", 0..columns as i64)?]);
    }
    let mut leading = integers::<u32>(archive, "coords", 0..LONGEST_SIDE as i64)?;
    let count = leading.len() / shape.len();
    let is_inside = |(at, &index): (usize, &u32)| (index as usize) < shape[at / count];
    if count * shape.len() != leading.len() || !leading.iter().enumerate().all(is_inside) {
        return Err(malformed("`coords` has an entry out of range"));
    }
    let last = leading.split_off(leading.len() - count);
    let row = |at: usize| {
        leading[at..].iter().step_by(count).zip(shape).fold(0, |row, (index, &size)| row * size as u32 + index)
    };
    Ok([(0..count).map(|at| if leading.is_empty() { 0 } else { row(at) }).collect(), last])
}

fn compressed(archive: &mut Archive, [lines, length]: [usize; 2], count: usize) -> Result<Pattern> {
    ensure_fits("a sparse matrix", 16.0 * lines as f64)?;
    let starts = integers::<usize>(archive, "indptr", 0..count as i64 + 1)?;
    let columns = integers::<u32>(archive, "indices", 0..length as i64)?;
    if starts.len() != lines + 1
        || starts[0] != 0
        || starts[lines] != count
        || !starts.is_sorted()
        || columns.len() != count
    {
        return Err(malformed(format!("`indptr` and `indices` do not describe {count} entries in {lines} lines")));
    }
    Ok(Pattern { starts, columns })
}

fn integers<T: Zeroable + TryFrom<i64>>(
    archive: &mut Archive,
    key: &str,
    allowed: std::ops::Range<i64>,
) -> Result<Vec<T>> {
    let convert = |entry: C64, at: usize| {
        let whole = Some(entry.re as i64).filter(|whole| C64::from(*whole as f64) == entry && allowed.contains(whole));
        whole
            .and_then(|whole| T::try_from(whole).ok())
            .ok_or_else(|| malformed(format!("entry {at} is {}, which is out of range", entry.re)))
    };
    archive.array(Some(key))?.entries(convert).map_err(|error| error.at(format!("`{key}`")))
}
