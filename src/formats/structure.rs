//! Tensor networks without values, in the JSON form that cotengra writes.

use std::path::Path;

use rustc_hash::FxHashMap;

use super::text::read_text;
use super::value::Value;
use super::{extension, malformed};
use crate::error::{Error, Result};

/// Indices are positions in `sizes` and `index_names`, which follow the order of the file's `size_dict`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Structure {
    pub inputs: Vec<Vec<usize>>,
    pub output: Vec<usize>,
    pub sizes: Vec<usize>,
    pub index_names: Vec<String>,
}

/// `None` unless the file is JSON with a `size_dict`.
pub(crate) fn read_structure(path: impl AsRef<Path>) -> Result<Option<Structure>> {
    let path = path.as_ref();
    if extension(path) != "json" {
        return Ok(None);
    }
    structure_from(&read_text(path)?).map_err(|error| error.in_file(path))
}

pub(crate) fn structure_from(text: &str) -> Result<Option<Structure>> {
    // A large model is not worth parsing twice.
    if !text.contains("\"size_dict\"") {
        return Ok(None);
    }
    let document = Value::from_json(text)?;
    let top = document.fields()?;
    let Some(table) = top.optional("size_dict", Value::fields)? else { return Ok(None) };
    let size = |(name, value): &(String, Value)| {
        let size = value.count().ok().filter(|&size| size > 0);
        size.ok_or_else(|| value.is_not("a size from 1 up").at(format!("`size_dict`, `{name}`")))
    };
    let sizes = table.0.iter().map(size).collect::<Result<_>>()?;
    let names = || table.0.iter().map(|field| field.0.as_str());
    let ids: FxHashMap<&str, usize> = names().zip(0..).collect();
    let id = |name: &String| ids.get(&**name).copied().ok_or_else(|| Error::unknown("index", name, names()));
    let term = |value: &Value| index_names(value)?.iter().map(id).collect::<Result<Vec<_>>>();
    let inputs: Vec<_> = top.required("inputs", |inputs| inputs.list()?.iter().map(term).collect())?;
    let output = top.optional("output", term)?.unwrap_or_default();
    let mut available = vec![false; ids.len()];
    inputs.iter().flatten().for_each(|&index| available[index] = true);
    if let Some(&index) = output.iter().find(|&&index| !std::mem::take(&mut available[index])) {
        return Err(malformed(format!("`{}` is there twice, or in no input", table.0[index].0)).at("`output`"));
    }
    Ok(Some(Structure { inputs, output, sizes, index_names: names().map(str::to_owned).collect() }))
}

/// A list of names or numbers, or a string with one letter for each index.
fn index_names(term: &Value) -> Result<Vec<String>> {
    if let Value::Text(letters) = term {
        return Ok(letters.chars().map(String::from).collect());
    }
    let name = |index: &Value| {
        index.text().map(str::to_owned).or_else(|error| index.count().map(|number| number.to_string()).or(Err(error)))
    };
    term.list()?.iter().map(name).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_terms_in_any_spelling() {
        let read = |output| {
            structure_from(&format!(
                r#"{{"inputs": ["ab", ["b", 7]], "output": {output}, "size_dict": {{"b": 3, "a": 2, "7": 5}}}}"#
            ))
        };
        let structure = read("[7]").unwrap().unwrap();
        assert_eq!(
            (structure.inputs, structure.output, structure.sizes),
            (vec![vec![1, 0], vec![0, 2]], vec![2], vec![3, 2, 5])
        );
        assert!(read("\"c\"").is_err() && read("\"aa\"").is_err());
        assert_eq!(structure_from(r#"{"wires": {"size_dict": 2}}"#).unwrap(), None);
    }
}
