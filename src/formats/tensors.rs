//! What a reference to a tensor stands for: a name, a built-in, an array file, or lists of numbers or of those.

use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::literal::{parse_complex, tensor_from_lists};
use super::npy::Array;
use super::npz::{Archive, split_key};
use super::value::{Fields, Value};
use super::{extension, malformed};
use crate::error::{Error, Result};
use crate::model::{Model, builtin, builtin_names};
use crate::tensor::Tensor;

impl Tensor {
    /// Reads `file.npy`, `file.npz:key`, or a `file.npz` that holds one array or a SciPy sparse matrix, of any numeric
    /// dtype.
    ///
    /// A large `complex128` file is mapped into memory, not copied. It must not be rewritten in place while the
    /// tensor, or a model that holds it, is in use.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        ArrayFiles::default().load(path.as_ref())
    }
}

impl Model {
    /// The tensor that `reference` stands for: a name among the model file's `tensors`, a built-in, nested lists, or
    /// an array file, which is sought from the working directory and then from the model's.
    ///
    /// ```
    /// let model = qfg::Model::from_toml("tensors = { number = [[0, 0], [0, 1]] }")?;
    /// assert_eq!(model.tensor("number")?.entries(), model.tensor("[[0, 0], [0, 1]]")?.entries());
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn tensor(&self, reference: &str) -> Result<Tensor> {
        if reference.trim_start().starts_with('[') && !is_array_file(reference) {
            return tensor_from_lists(&Value::from_json(reference)?);
        }
        let exists_in = |folder: &&Path| folder.join(split_key(Path::new(reference)).0).exists();
        let folders = [Some(Path::new("")), self.source.as_deref().and_then(Path::parent)];
        let mut resolver = TensorResolver::new(folders.into_iter().flatten().find(exists_in).unwrap_or(Path::new("")));
        self.tensors.iter().for_each(|(name, tensor)| resolver.define(name, tensor.clone()));
        resolver.reference(reference)
    }
}

fn is_array_file(reference: &str) -> bool {
    matches!(&*extension(&split_key(Path::new(reference)).0), "npy" | "npz")
}

/// Whether this is a list of tensors, not of entries. A word among numbers is taken for a mistyped entry, and a list of
/// nothing but `"I"` or `"i"` holds imaginary units.
fn is_stack(value: &Value) -> bool {
    let Value::List(items) = value else { return false };
    let is_word = |text: &str| text.starts_with(|first: char| first.is_alphabetic() || first == '_');
    let is_reference = |text: &str| is_array_file(text) || (is_word(text) && parse_complex(text).is_none());
    let is_number = |item: &Value| match item {
        Value::Text(text) => !is_word(text) && parse_complex(text).is_some(),
        _ => matches!(item, Value::Whole(_) | Value::Real(_)),
    };
    !items.iter().any(is_number)
        && items.iter().any(|item| matches!(item, Value::Text(text) if is_reference(text)) || is_stack(item))
}

/// Whether a tensor's definition refers to any name that `is_sought`.
fn mentions(value: &Value, is_sought: &impl Fn(&str) -> bool) -> bool {
    match value {
        Value::Text(text) => is_sought(text),
        Value::List(items) => is_stack(value) && items.iter().any(|item| mentions(item, is_sought)),
        _ => false,
    }
}

/// Reads each array once, however its path is spelt.
#[derive(Default)]
struct ArrayFiles {
    archives: FxHashMap<PathBuf, Archive>,
    arrays: FxHashMap<(PathBuf, Option<String>), Tensor>,
}

impl ArrayFiles {
    fn load(&mut self, reference: &Path) -> Result<Tensor> {
        let (path, key) = split_key(reference);
        let identity = (path.canonicalize().unwrap_or_else(|_| path.clone()), key.map(str::to_owned));
        if let Some(known) = self.arrays.get(&identity) {
            return Ok(known.clone());
        }
        let tensor = self.read(&path, key).map_err(|error| error.in_file(reference))?;
        self.arrays.insert(identity, tensor.clone());
        Ok(tensor)
    }

    fn read(&mut self, path: &Path, key: Option<&str>) -> Result<Tensor> {
        /// Far below the usual limit on open files.
        const MOST_OPEN: usize = 32;
        if extension(path) != "npz" {
            return Array::open(path)?.into_mapped_tensor();
        }
        if self.archives.len() >= MOST_OPEN {
            self.archives.clear();
        }
        let archive = match self.archives.entry(path.to_owned()) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(slot) => slot.insert(Archive::open(path)?),
        };
        if key.is_none() && archive.is_sparse_matrix() {
            return super::sparse::read(archive);
        }
        archive.array(key)?.into_tensor()
    }
}

/// Resolves the tensors of one file. Equal references give tensors that share their entries.
pub(super) struct TensorResolver {
    folder: PathBuf,
    files: ArrayFiles,
    /// The file's `tensors`, in order.
    named: Vec<(String, Tensor)>,
    known: FxHashMap<String, Tensor>,
}

impl TensorResolver {
    /// Paths are relative to `folder`.
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), files: ArrayFiles::default(), named: Vec::new(), known: FxHashMap::default() }
    }

    fn define(&mut self, name: &str, tensor: Tensor) {
        self.known.insert(name.to_owned(), tensor.clone());
        self.named.push((name.to_owned(), tensor));
    }

    /// Reads a `tensors` table. One name may stand for another that is no mere name itself, and a list may hold any
    /// names, earlier or later.
    pub fn define_all(&mut self, table: Fields) -> Result<()> {
        let by_name: FxHashMap<&str, &Value> = table.0.iter().map(|(name, value)| (name.as_str(), value)).collect();
        let is_alias = |name: &str, value: &Value| matches!(value, Value::Text(text) if text != name && by_name.contains_key(&**text));
        // A misspelt name waits with the aliases, so that its error can suggest any other.
        let is_name = |value: &Value| value.text().is_ok_and(|text| !is_array_file(text) && builtin(text).is_none());
        let (mut waiting, direct): (Vec<_>, Vec<_>) =
            table.0.iter().partition(|(name, value)| is_alias(name, value) || is_name(value) || is_stack(value));
        waiting.sort_by_key(|(name, value)| is_alias(name, value));
        for (name, value) in &waiting {
            if let Value::Text(other) = value
                && is_alias(name, value)
                && is_alias(other, by_name[&**other])
            {
                let cause = format!("`{other}` is itself only another name; give the tensor that it stands for");
                return Err(malformed(cause).at(format!("`{name}`")));
            }
        }
        let mut undefined: FxHashSet<&str> = by_name.keys().copied().collect();
        let mut ready = direct;
        loop {
            for (name, value) in ready {
                let tensor = self.resolve(value).map_err(|error| error.at(format!("`{name}`")))?;
                self.define(name, tensor);
                undefined.remove(name.as_str());
            }
            // Within its own definition, a name is the built-in that it hides.
            let is_ready =
                |(name, value): &&(String, Value)| !mentions(value, &|text| text != name && undefined.contains(text));
            (ready, waiting) = waiting.into_iter().partition(is_ready);
            match waiting.first() {
                _ if !ready.is_empty() => {}
                Some((name, _)) => return Err(malformed("its names lead round in a circle").at(format!("`{name}`"))),
                None => return Ok(()),
            }
        }
    }

    pub fn into_named(self) -> Vec<(String, Tensor)> {
        self.named
    }

    pub fn resolve(&mut self, value: &Value) -> Result<Tensor> {
        match value {
            Value::Text(reference) => self.reference(reference),
            Value::List(items) if is_stack(value) => self.stack(items),
            Value::List(_) | Value::Whole(_) | Value::Real(_) => tensor_from_lists(value),
            _ => Err(value.is_not("a tensor: a name, a file or nested lists")),
        }
    }

    fn stack(&mut self, items: &[Value]) -> Result<Tensor> {
        let mut parts = Vec::with_capacity(items.len());
        for (at, item) in items.iter().enumerate() {
            parts.push(self.resolve(item).map_err(|error| error.at(format!("item {}", at + 1)))?);
        }
        Tensor::stack(parts)
    }

    fn reference(&mut self, text: &str) -> Result<Tensor> {
        if let Some(known) = self.known.get(text) {
            return Ok(known.clone());
        }
        let tensor = if is_array_file(text) {
            self.files.load(&self.folder.join(text))?
        } else if let Some(tensor) = builtin(text) {
            tensor?
        } else {
            // A bare `i` or `j` is more likely a misspelt name than a number.
            let number = parse_complex(text).filter(|_| !text.starts_with(char::is_alphabetic));
            Tensor::from_parts([], [number.ok_or_else(|| self.unknown(text))?])
        };
        self.known.insert(text.to_owned(), tensor.clone());
        Ok(tensor)
    }

    fn unknown(&self, text: &str) -> Error {
        let name = text.split('(').next().unwrap_or(text);
        let error =
            Error::unknown("tensor", name, self.named.iter().map(|named| named.0.as_str()).chain(builtin_names()));
        if name.contains(['.', '/']) { error.advise("an array file ends in .npy or .npz") } else { error }
    }
}
