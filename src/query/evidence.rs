//! What is known about a model's variables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::naming::in_source;
use super::selection::{Bare, Selection, Span};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::read_uai_evidence;
use crate::graph::{Observed, Values};
use crate::memory::ensure_fits;
use crate::model::{Model, NameId, RecordTable, Records, UNKNOWN, Variable};

/// Known values of single variables, and records of all the writes to a name.
///
/// ```
/// use qfg::{Evidence, Records};
///
/// let typed: Evidence = "y@3=1,z=0".parse()?;
/// let built = Evidence::new().given("y@3", 1).given("z", 0);
/// assert_eq!(format!("{typed:?}"), format!("{built:?}"));
/// let with_record = built.record("click", Records::new([Some(1), None, Some(0)]));
/// assert!(!with_record.is_empty());
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    given: Vec<Given>,
    records: Vec<(String, Records)>,
}

#[derive(Clone, Debug)]
struct Given {
    variable: String,
    /// In decimal, as a register's value may have any number of bits.
    value: String,
    file: Option<PathBuf>,
}

impl Evidence {
    /// Nothing is known.
    pub fn new() -> Self {
        Self::default()
    }

    /// A variable has this value; or a circuit's register this integer. Wider integers are [parsed](Self::from_str).
    #[must_use]
    pub fn given(mut self, variable: impl Into<String>, value: usize) -> Self {
        self.given.push(Given { variable: variable.into(), value: value.to_string(), file: None });
        self
    }

    /// The values of all writes to a name; or, side by side, of a register's bits or of several names such as `x,y`.
    /// A batch is for [`Query::likelihoods`](crate::Query::likelihoods), decoding and
    /// [`Query::for_each_record`](crate::Query::for_each_record).
    #[must_use]
    pub fn record(mut self, name: impl Into<String>, records: Records) -> Self {
        self.records.push((name.into(), records));
        self
    }

    /// Adds the values in a UAI evidence file, of the old form or the new.
    pub fn given_in_uai_file(mut self, path: impl AsRef<Path>) -> Result<Self> {
        let given = |(variable, value): (String, usize)| Given {
            variable,
            value: value.to_string(),
            file: Some(path.as_ref().into()),
        };
        self.given.extend(read_uai_evidence(&path)?.into_iter().map(given));
        Ok(self)
    }

    /// Whether nothing is known.
    pub fn is_empty(&self) -> bool {
        self.given.is_empty() && self.records.is_empty()
    }

    /// Checks the names, lengths and values against a model, without computing whether they are possible.
    pub fn check(&self, model: &Model) -> Result<()> {
        self.resolve(model).map(drop).map_err(|error| in_source(error, model))
    }

    pub(crate) fn resolve(&self, model: &Model) -> Result<Observed> {
        let mut observed = Observed::default();
        for (text, records) in &self.records {
            for (name, table) in tables(model, text, records)? {
                let rows = observed.rows();
                if rows > 1 && table.rows > 1 && table.rows != rows {
                    let cause = format!("`{text}` has {} records, and an earlier name has {rows}", table.rows);
                    return Err(Error::new(ErrorKind::Shape, cause));
                }
                if observed.names.insert(name, Values::Record(table)).is_some() {
                    return Err(invalid(format!("`{}` has two records", model.names[name].text)));
                }
            }
        }
        for Given { variable, value, file } in &self.given {
            let locate = |error: Error| match file {
                Some(file) => error.in_file(file),
                None => error.at("the evidence"),
            };
            for (variable, value) in assignments(model, variable, value).map_err(locate)? {
                set_value(&mut observed, model, variable, value)?;
            }
        }
        Ok(observed)
    }
}

/// Reads `y@3=1,z=0`.
impl FromStr for Evidence {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let assignment = |part: &str| match part.rsplit_once('=').map(|(name, value)| (name.trim(), value.trim())) {
            Some((name, value))
                if !name.is_empty() && !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) =>
            {
                Ok(Given { variable: name.to_owned(), value: value.to_owned(), file: None })
            }
            _ => Err(Error::new(
                ErrorKind::Format,
                format!("`{}` is not NAME=VALUE with a whole number from 0", part.trim()),
            )
            .at("the evidence")
            .advise("write it as in y@3=1,z=0")),
        };
        let given = text.split(',').filter(|part| !part.trim().is_empty()).map(assignment).collect::<Result<_>>()?;
        Ok(Self { given, records: Vec::new() })
    }
}

fn invalid(cause: String) -> Error {
    Error::new(ErrorKind::InvalidQuery, cause)
}

/// One table for each name that `text` lists, whose columns are side by side in `records`.
fn tables(model: &Model, text: &str, records: &Records) -> Result<Vec<(NameId, RecordTable)>> {
    let selection = Selection::resolve(
        model,
        &text.split(',').map(|name| name.trim().to_owned()).collect::<Vec<_>>(),
        Bare::AllWrites,
    )?;
    if let [Span { name, writes, total, .. }] = &selection.spans[..]
        && writes.len() == *total
    {
        let common = model.common_alphabet(*name);
        let alphabet = |write| common.unwrap_or_else(|| model.alphabet(Variable { name: *name, write }));
        return Ok(vec![(*name, records.fit(text, *total, alphabet)?)]);
    }
    let (shape, mut column) = (selection.shape(model)?, 0);
    let all = records.fit(text, shape.len(), |at| shape[at])?;
    let table = |span: &Span| {
        ensure_fits("these records", 4.0 * all.rows as f64 * span.total as f64)?;
        let mut values = Vec::with_capacity(all.rows * span.total);
        for row in 0..all.rows {
            values.resize(row * span.total + span.writes.start, UNKNOWN);
            all.row(row).slice(column..column + span.writes.len()).append_to(&mut values);
        }
        values.resize(all.rows * span.total, UNKNOWN);
        column += span.writes.len();
        Ok((span.name, RecordTable::new(all.rows, span.total, values)))
    };
    selection.spans.iter().map(table).collect()
}

fn assignments(model: &Model, text: &str, decimal: &str) -> Result<Vec<(Variable, usize)>> {
    if let Some((_, bits)) = model.bit_registers.iter().find(|register| register.0 == text) {
        return register_bits(model, bits, decimal)
            .ok_or_else(|| invalid(format!("{decimal} does not fit in the {} bits of `{text}`", bits.len())));
    }
    let variable = model.variable(text)?;
    let size = model.alphabet(variable);
    match decimal.parse() {
        Ok(value) if value < size => Ok(vec![(variable, value)]),
        _ => Err(invalid(format!("`{text}` cannot be {decimal}: its values are 0 to {}", size - 1))),
    }
}

fn register_bits(model: &Model, bits: &[NameId], decimal: &str) -> Option<Vec<(Variable, usize)>> {
    let mut digits: Vec<u8> = decimal.bytes().map(|byte| byte - b'0').collect();
    let halve = |&name: &NameId| {
        let remainder = digits.iter_mut().fold(0, |carry, digit| {
            let current = 10 * carry + *digit;
            *digit = current / 2;
            current % 2
        });
        (Variable { name, write: model.names[name].writes - 1 }, usize::from(remainder))
    };
    let assigned = bits.iter().rev().map(halve).collect();
    digits.iter().all(|&digit| digit == 0).then_some(assigned)
}

pub(super) fn set_value(observed: &mut Observed, model: &Model, variable: Variable, value: usize) -> Result<()> {
    let differs = |known: usize| {
        let cause = format!("the evidence says that `{}` is both {known} and {value}", model.variable_name(variable));
        if known == value { Ok(()) } else { Err(Error::new(ErrorKind::ImpossibleEvidence, cause)) }
    };
    match observed.names.entry(variable.name).or_insert_with(|| Values::Few(BTreeMap::new())) {
        Values::Few(values) => values.insert(variable.write, value).map_or(Ok(()), differs),
        Values::Record(table) => {
            let stored = i32::try_from(value).map_err(|_| invalid(format!("{value} is too large for a record")))?;
            table.column_mut(variable.write).enumerate().try_for_each(|(row, cell)| {
                let known = usize::try_from(std::mem::replace(cell, stored));
                known.map_or(Ok(()), differs).map_err(|error| error.at(format!("record {}", row + 1)))
            })
        }
    }
}
