//! NumPy's `.npz` archives: zip files of `.npy` arrays.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use zip::ZipArchive;
use zip::result::ZipError;

use super::npy::Array;
use super::{io_error, malformed};
use crate::error::{Error, ErrorKind, Result};

/// Splits `file.npz:key`. Any other path, such as one with a drive letter, has no key.
pub(super) fn split_key(reference: &Path) -> (PathBuf, Option<&str>) {
    let split = reference.to_str().and_then(|text| {
        let end = text.to_ascii_lowercase().rfind(".npz:")? + ".npz".len();
        Some((PathBuf::from(&text[..end]), Some(&text[end + 1..])))
    });
    split.unwrap_or_else(|| (reference.to_owned(), None))
}

pub(super) struct Archive {
    zip: ZipArchive<BufReader<File>>,
    keys: Vec<String>,
}

fn damaged(error: ZipError) -> Error {
    malformed(format!("the archive is damaged or cut short: {error}"))
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        let zip = ZipArchive::new(BufReader::new(File::open(path).map_err(io_error)?)).map_err(damaged)?;
        let names = zip.file_names_raw().map(String::from_utf8_lossy);
        let keys = names.filter_map(|name| name.strip_suffix(".npy").map(str::to_owned)).collect();
        Ok(Self { zip, keys })
    }

    /// Whether `scipy.sparse.save_npz` wrote it.
    pub fn is_sparse_matrix(&self) -> bool {
        ["format", "shape", "data"].iter().all(|part| self.has(part))
    }

    pub fn has(&self, key: &str) -> bool {
        self.keys.iter().any(|own| own == key)
    }

    /// The three letters that end a small array of bytes or characters.
    pub fn short_text(&mut self, key: &str) -> Result<String> {
        let (member, mut bytes) = (self.zip.by_name(&format!("{key}.npy")).map_err(damaged)?, Vec::new());
        member.take(1 << 10).read_to_end(&mut bytes).map_err(io_error)?;
        bytes.retain(|&byte| byte != 0);
        Ok(String::from_utf8_lossy(&bytes[bytes.len().saturating_sub(3)..]).into_owned())
    }

    /// The array called `key`, or without a key the only array.
    pub fn array(&mut self, key: Option<&str>) -> Result<Array<impl Read + '_>> {
        let key = match (key, &self.keys[..]) {
            (Some(key), _) => key,
            (None, [only]) => only,
            (None, []) => return Err(malformed("the archive holds no array")),
            (None, [first, ..]) => {
                let cause = format!("the archive holds {} arrays, and none is chosen", self.keys.len());
                return Err(
                    Error::new(ErrorKind::UnknownName, cause).advise(format!("add a key to the path: `:{first}`"))
                );
            }
        };
        let unknown = || Error::unknown("array", key, self.keys.iter().map(String::as_str));
        let index = self.zip.index_for_name_raw(format!("{key}.npy").as_bytes()).ok_or_else(unknown)?;
        let member = self.zip.by_index(index).map_err(damaged)?;
        let length = member.size();
        Array::new(member, length)
    }
}
