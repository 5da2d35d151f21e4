//! What a reference to a tensor stands for: an array file, an expression, or lists of numbers or of those.

use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::extension;
use super::literal::{from_lists, parse_complex};
use super::npy::Array;
use super::npz::{Archive, split_key};
use super::value::{Fields, Value};
use crate::error::Result;
use crate::model::{Evaluator, Expression, Model, Parameter};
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
    /// The tensor that `reference` stands for: a name among the model file's `tensors`, a built-in, an
    /// [`Expression`], nested lists, or an array file, which is sought from the working directory and then from the model's.
    ///
    /// ```
    /// let model = qfg::Model::from_toml("tensors = { number = [[0, 0], [0, 1]] }")?;
    /// assert_eq!(model.tensor("number")?.entries(), model.tensor("[[0, 0], [0, 1]]")?.entries());
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn tensor(&self, reference: &str) -> Result<Tensor> {
        Evaluator::new(&self.definitions).tensor(&self.expression(reference)?, self).map(|tensor| tensor.value)
    }

    /// As [`tensor`](Self::tensor), but only files and lists are read. The rest stays an expression, which may name wires
    /// and may be a list of observables.
    pub fn expression(&self, reference: &str) -> Result<Expression> {
        let is_lists =
            reference.trim_start().starts_with('[') && !is_array_file(reference) && !reference.contains(" for ");
        let value = if is_lists { Value::from_json(reference)? } else { Value::Text(reference.into()) };
        let exists_in = |folder: &&Path| folder.join(split_key(Path::new(reference)).0).exists();
        let folders = [Some(Path::new("")), self.source.as_deref().and_then(Path::parent)];
        let folder = folders.into_iter().flatten().find(exists_in).unwrap_or(Path::new(""));
        let mut resolver = TensorResolver::new(folder, &FxHashMap::default());
        resolver.know(&self.definitions.parameters, self.definitions.tensors.iter().map(|named| named.0.as_str()));
        resolver.resolve(&value)
    }
}

pub(super) fn is_array_file(reference: &str) -> bool {
    matches!(&*extension(&split_key(Path::new(reference)).0), "npy" | "npz")
}

/// Whether this is a list of tensors, not of entries. A word among numbers is an entry, and a list of
/// nothing but `"I"` or `"i"` holds imaginary units.
fn is_stack(value: &Value) -> bool {
    let Value::List(items) = value else { return false };
    let is_word = |text: &str| text.starts_with(|first: char| first.is_alphabetic() || first == '_');
    let is_number = |item: &Value| match item {
        Value::Text(text) => !is_word(text) && parse_complex(text).is_some(),
        _ => matches!(item, Value::Whole(_) | Value::Real(_)),
    };
    !items.iter().any(is_number)
        && items.iter().any(|item| matches!(item, Value::Text(text) if parse_complex(text).is_none()) || is_stack(item))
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

/// Reads the references of one file. Those to one array give tensors that share their entries.
pub(super) struct TensorResolver {
    folder: PathBuf,
    files: ArrayFiles,
    /// They stand in place of files.
    given: FxHashMap<String, Tensor>,
    parameters: FxHashSet<String>,
    tensors: FxHashSet<String>,
}

impl TensorResolver {
    /// Paths are relative to `folder`.
    pub fn new(folder: &Path, given: &FxHashMap<String, Tensor>) -> Self {
        let (files, parameters, tensors) = Default::default();
        Self { folder: folder.to_owned(), files, given: given.clone(), parameters, tensors }
    }

    /// These names come before any file or number that is spelt like them.
    fn know<'a>(&mut self, parameters: &[Parameter], tensors: impl Iterator<Item = &'a str>) {
        self.parameters.extend(parameters.iter().map(|parameter| parameter.name.clone()));
        self.tensors.extend(tensors.map(str::to_owned));
    }

    /// Reads the `tensors` of a file that has these parameters.
    pub fn named(&mut self, top: Fields, parameters: &[Parameter]) -> Result<Vec<(String, Expression)>> {
        let table = top.optional("tensors", Value::fields)?.unwrap_or(Fields(&[]));
        self.know(parameters, table.0.iter().map(|field| field.0.as_str()));
        let read = |(name, value): &(String, Value)| {
            let expression = match value {
                Value::Text(text) if text == name && is_array_file(text) => self.file(text).map(Expression::from),
                _ => self.resolve(value),
            };
            Ok((name.clone(), expression.map_err(|error| error.at(format!("`tensors`, `{name}`")))?))
        };
        table.0.iter().map(read).collect()
    }

    pub fn file(&mut self, reference: &str) -> Result<Tensor> {
        self.given.get(reference).cloned().map_or_else(|| self.files.load(&self.folder.join(reference)), Ok)
    }

    pub fn resolve(&mut self, value: &Value) -> Result<Expression> {
        match value {
            Value::Text(text) if self.tensors.contains(text) => Ok(text.into()),
            Value::Text(text) if is_array_file(text) || self.given.contains_key(text) => {
                self.file(text).map(Expression::from)
            }
            // A bare `i` or `j` is more likely a misspelt name than a number.
            Value::Text(text) if text.starts_with(char::is_alphabetic) => Ok(text.into()),
            Value::Text(text) => Ok(parse_complex(text).map_or_else(|| text.into(), Expression::from)),
            Value::List(items) if is_stack(value) => {
                let item = |(number, item)| self.resolve(item).map_err(|error| error.at(format!("item {number}")));
                (1..).zip(items).map(item).collect::<Result<Vec<_>>>().map(Expression::stack)
            }
            Value::List(_) | Value::Whole(_) | Value::Real(_) => {
                from_lists(value, &|text| self.parameters.contains(text.trim().trim_start_matches(['+', '-'])))
            }
            _ => Err(value.is_not("a tensor: a name, an expression, a file or nested lists")),
        }
    }
}
