//! Results to files, which are written whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use num_complex::Complex64;

use super::npy::encode_header;
use super::{extension, malformed};
use crate::error::{Error, ErrorKind, Result};
use crate::tensor::entry_count;

/// The entries of an array, in row-major order.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum ArrayValues<'a> {
    /// Saved as `float64`.
    Real(&'a [f64]),
    /// Saved as `complex128`, and in CSV like `0.5-0.5j`.
    Complex(&'a [Complex64]),
    /// Saved as `int64`. [`Records::load`](crate::Records::load) reads them back.
    Integer(&'a [usize]),
}

/// Writes a file beside `path` and then renames it, so that a failure leaves what was there before.
pub fn write_atomically(path: impl AsRef<Path>, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let path = path.as_ref();
    replace(path, write).map_err(|error| Error::io(path, &error))
}

fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        write(&mut out)?;
        out.flush()
    };
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        // A pipe or a device is written to, never replaced.
        return fill(&File::options().write(true).open(path)?);
    }
    // A link stays a link.
    let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    // Opened like any other file, it gets the usual permissions rather than those of a secret.
    let create = |path: &Path| File::create_new(path);
    let draft = tempfile::Builder::new().prefix(".qfg-").make_in(target.parent().unwrap_or(&target), create)?;
    fill(draft.as_file())?;
    if let Some(existing) = existing {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    draft.as_file().sync_all()?;
    draft.persist(&target).map(drop).map_err(|failure| failure.error)
}

/// Saves an array as `.npy` or `.csv`, by the extension of `path`. In CSV, one axis makes a column; with more, the last
/// runs along each row.
///
/// ```
/// let folder = tempfile::tempdir()?;
/// let path = folder.path().join("p.npy");
/// qfg::write_array(&path, &[2], qfg::ArrayValues::Real(&[0.25, 0.75]))?;
/// assert_eq!(qfg::Tensor::load(&path)?.entries()[1].re, 0.75);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn write_array(path: impl AsRef<Path>, shape: &[usize], values: ArrayValues) -> Result<()> {
    /// NumPy's own limit.
    const MOST_AXES: usize = 64;
    let path = path.as_ref();
    let refuse = |cause: String| Err(Error::new(ErrorKind::Shape, cause).in_file(path));
    match &*extension(path) {
        _ if entry_count(shape) != Some(values.len()) => {
            refuse(format!("{} entries do not fill shape {shape:?}", values.len()))
        }
        "npy" if shape.len() > MOST_AXES => {
            refuse(format!("NumPy reads {MOST_AXES} axes at most, not {}", shape.len()))
        }
        "npy" => write_atomically(path, |out| values.write_npy(shape, out)),
        "csv" => write_atomically(path, |out| values.write_csv(if let [_, .., last] = *shape { last } else { 1 }, out)),
        _ => Err(malformed("an array is saved as .npy or .csv").in_file(path)),
    }
}

impl ArrayValues<'_> {
    fn len(self) -> usize {
        match self {
            Self::Real(values) => values.len(),
            Self::Complex(values) => values.len(),
            Self::Integer(values) => values.len(),
        }
    }

    fn write_npy(self, shape: &[usize], out: &mut dyn Write) -> io::Result<()> {
        let (kind, bytes) = match self {
            Self::Real(values) => ("f8", bytemuck::cast_slice(values)),
            Self::Complex(values) => ("c16", bytemuck::cast_slice(values)),
            Self::Integer(values) => (if usize::BITS == 64 { "i8" } else { "u4" }, bytemuck::cast_slice(values)),
        };
        let order = if cfg!(target_endian = "big") { '>' } else { '<' };
        out.write_all(&encode_header(&format!("{order}{kind}"), shape))?;
        out.write_all(bytes)
    }

    fn write_csv(self, columns: usize, out: &mut dyn Write) -> io::Result<()> {
        (0..self.len()).try_for_each(|at| {
            let end = if (at + 1) % columns == 0 { '\n' } else { ',' };
            // `Debug` gives the shortest digits that read back exactly, with an exponent where that is shorter.
            match self {
                Self::Real(values) => write!(out, "{:?}{end}", values[at]),
                Self::Complex(values) => write!(out, "{:?}{:+?}j{end}", values[at].re, values[at].im),
                Self::Integer(values) => write!(out, "{}{end}", values[at]),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Records;

    #[test]
    fn integers_read_back_as_records() {
        let folder = tempfile::tempdir().unwrap();
        for (file, shape) in [("a.npy", [2, 3]), ("a.csv", [2, 3]), ("b.csv", [6, 1]), ("c.csv", [1, 6])] {
            let path = folder.path().join(file);
            write_array(&path, &shape, ArrayValues::Integer(&[0, 1, 2, 30, 4, 5])).unwrap();
            let table = Records::load(&path).unwrap().fit("y", shape[1], |_| 31).unwrap();
            assert_eq!((table.rows, table.values().to_vec()), (shape[0], vec![0, 1, 2, 30, 4, 5]));
        }
    }

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("z.csv");
        write_array(&path, &[1, 2], ArrayValues::Complex(&[Complex64::new(0.5, -1e-20), Complex64::I])).unwrap();
        let fail_midway = |out: &mut dyn Write| out.write_all(&[0; 100_000]).and(Err(io::Error::other("disk full")));
        assert_eq!(write_atomically(&path, fail_midway).unwrap_err().kind(), ErrorKind::Io);
        assert_eq!(fs::read_to_string(&path).unwrap(), "0.5-1e-20j,0.0+1.0j\n");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
