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
use crate::model::{Constraint, Counts, Model, NameId, RealTable, RecordRow, RecordTable, Records, UNKNOWN, Variable};
use crate::tensor::Tensor;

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
    soft: Vec<(String, Records)>,
    counts: Vec<(String, Counts)>,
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

    /// Weights for the values of all writes to a name, which multiply the graph: a row for each write, and a column for
    /// each value. They are the likelihoods of something that was seen, and serve every record of a batch.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Records};
    ///
    /// let model = Model::from_toml(r#"steps = [{ draw = [0.5, 0.5], to = "y" }]"#)?;
    /// let hint = Evidence::new().soft("y", Records::real([0.25, 0.75]));
    /// let answer = Engine::new().run(&model, &Query::probabilities(["y"]), &hint)?;
    /// assert!((answer.value.probabilities[1] - 0.75).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    #[must_use]
    pub fn soft(mut self, name: impl Into<String>, weights: Records) -> Self {
        self.soft.push((name.into(), weights));
        self
    }

    /// A batch with one record for each bit string, of a register or of what [`record`](Self::record) takes. Each counts
    /// that many times in the probability of the whole batch, in its gradient and in a fit.
    #[must_use]
    pub fn counts(mut self, name: impl Into<String>, counts: Counts) -> Self {
        self.counts.push((name.into(), counts));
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
        self.given.is_empty() && self.records.is_empty() && self.soft.is_empty() && self.counts.is_empty()
    }

    /// Checks the names, lengths and values against a model, without computing whether they are possible.
    pub fn check(&self, model: &Model) -> Result<()> {
        self.notes(model).map(drop)
    }

    /// The same, and tells what a user should know about how the model and the evidence were read: of an ignored pragma,
    /// say, or of a record without a known value. Every answer has these notes too.
    pub fn notes(&self, model: &Model) -> Result<Vec<String>> {
        let observed = self.resolve(model).map_err(|error| in_source(error, model))?;
        Ok([&model.notes[..], &observed.notes].concat())
    }

    pub(crate) fn resolve(&self, model: &Model) -> Result<Observed> {
        let mut observed = Observed::default();
        for (text, records) in &self.records {
            add_records(&mut observed, model, text, records)?;
        }
        for (text, counts) in &self.counts {
            if observed.counts.replace(counts.counts.as_slice().into()).is_some() {
                return Err(
                    invalid("counts are given twice".into()).advise("name all their registers at once, as in `c2,c1`")
                );
            }
            add_records(&mut observed, model, text, &counts.records(&side_by_side(model, text)?.shape(model)?)?)?;
        }
        for (text, weights) in &self.soft {
            let name = model.name(text)?;
            model.ensure_discrete(name)?;
            let size =
                model.common_alphabet(name).ok_or_else(|| invalid(format!("the writes to `{text}` differ in size")))?;
            if observed
                .weights
                .insert(name, weights.fit_weights(text, [model.names[name].writes, size])?.into())
                .is_some()
            {
                return Err(invalid(format!("`{text}` has weights twice")));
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
            observed.notes.extend(mistaken_for_bits(model, variable, value));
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
        Ok(Self { given, ..Self::default() })
    }
}

/// Takes the weights of declared variables out of the evidence, if there are any, and makes them factors. A plain graph then
/// keeps its contraction order.
pub(super) fn with_weights_as_factors(model: &Model, observed: &mut Observed) -> Result<Option<Model>> {
    let mut factors = Vec::new();
    for (name, weights) in std::mem::take(&mut observed.weights) {
        if model.names[name].free.is_none() {
            observed.weights.insert(name, weights);
            continue;
        }
        let table = Tensor::real([weights.len()], weights.iter().copied())?;
        let on = vec![Variable { name, write: 0 }];
        factors.push(Constraint::Table { table, on, conjugate: false, label: None, slopes: Vec::new() });
    }
    if factors.is_empty() {
        return Ok(None);
    }
    let with_factors = move |model: &Model| {
        let mut model = model.clone();
        model.factors.extend_from_slice(&factors);
        Ok(model)
    };
    model.changed_by(with_factors).map(Some)
}

fn invalid(cause: String) -> Error {
    Error::new(ErrorKind::InvalidQuery, cause)
}

fn side_by_side(model: &Model, text: &str) -> Result<Selection> {
    Selection::with_reals(
        model,
        &text.split(',').map(|name| name.trim().to_owned()).collect::<Vec<_>>(),
        Bare::AllWrites,
    )
}

fn add_records(observed: &mut Observed, model: &Model, text: &str, records: &Records) -> Result<()> {
    let (selection, before) = (side_by_side(model, text)?, observed.rows());
    let mut added = Vec::new();
    if selection.has_reals(model) {
        for (name, table) in real_tables(model, text, &selection, records)? {
            let is_empty = |row: &usize| table.row(*row).values().all(f64::is_nan);
            observed.notes.extend(without_values(&model.names[name].text, table.rows, is_empty));
            added.push((name, table.rows, observed.reals.insert(name, table).is_some()));
        }
    } else {
        let tables = tables(model, text, &selection, records)?;
        if tables.iter().all(|(_, table)| table.may_have_gaps()) {
            let knows_nothing = |record: RecordRow<'_>| (0..record.len()).all(|write| record.value(write).is_none());
            let is_empty = |row: &usize| tables.iter().all(|(_, table)| knows_nothing(table.row(*row)));
            observed.notes.extend(without_values(text, tables.first().map_or(0, |own| own.1.rows), is_empty));
        }
        if tables.iter().any(|(_, table)| table.may_have_gaps() && table.has_only_ones()) && records.has_minus_one() {
            observed.notes.push(format!(
                "the record of `{text}` has only 1 and −1, and −1 means unknown; if they are the two outcomes, save them as 0 and 1"
            ));
        }
        for (name, table) in tables {
            added.push((name, table.rows, observed.names.insert(name, Values::Record(table)).is_some()));
        }
    }
    added.into_iter().try_for_each(|(name, rows, was_there)| match () {
        () if before > 1 && rows > 1 && rows != before => {
            Err(Error::new(ErrorKind::Shape, format!("`{text}` has {rows} records, and an earlier name has {before}")))
        }
        () if was_there => Err(invalid(format!("`{}` has two records", model.names[name].text))),
        () => Ok(()),
    })
}

/// A note, if some of so many records are nothing but gaps.
fn without_values(name: &str, rows: usize, is_empty: impl FnMut(&usize) -> bool) -> Option<String> {
    let mut empty = (0..rows).filter(is_empty);
    let records = match (empty.next()? + 1, empty.count()) {
        _ if rows == 1 => "the record".into(),
        (first, 0) => format!("record {first}"),
        (first, others) => format!("record {first} and {others} more"),
    };
    Some(format!("all values of `{name}` in {records} are unknown"))
}

/// As [`tables`], where all names are real.
fn real_tables(
    model: &Model,
    text: &str,
    selection: &Selection,
    records: &Records,
) -> Result<Vec<(NameId, RealTable)>> {
    if selection.spans.iter().any(|span| !model.names[span.name].is_real) {
        return Err(invalid(format!("`{text}` mixes real variables with whole ones")).advise("give a record for each"));
    }
    let (all, mut column) = (records.fit_real(text, selection.len())?, 0);
    let table = |span: &Span| {
        if span.writes.len() == all.length && span.total == all.length {
            return Ok((span.name, all.clone()));
        }
        ensure_fits("these records", 8.0 * all.rows as f64 * span.total as f64)?;
        let cell = |at: usize| match at % span.total {
            write if span.writes.contains(&write) => all.row(at / span.total).at(column + write - span.writes.start),
            _ => f64::NAN,
        };
        let table = RealTable::new(span.total, (0..all.rows * span.total).map(cell).collect());
        column += span.writes.len();
        Ok((span.name, table))
    };
    selection.spans.iter().map(table).collect()
}

/// One table for each name that `text` lists, whose columns are side by side in `records`.
fn tables(model: &Model, text: &str, selection: &Selection, records: &Records) -> Result<Vec<(NameId, RecordTable)>> {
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
        return register_bits(model, bits, decimal).ok_or_else(|| {
            let error = invalid(format!("{decimal} does not fit in the {} bits of `{text}`", bits.len()));
            mistaken_for_bits(model, text, decimal).into_iter().fold(error, Error::advise)
        });
    }
    let variable = model.variable(text)?;
    let size = model.alphabet(variable);
    match decimal.parse() {
        Ok(value) if value < size => Ok(vec![(variable, value)]),
        _ => Err(invalid(format!("`{text}` cannot be {decimal}: its values are 0 to {}", size - 1))),
    }
}

/// A remark, if the value of a register looks like its bits, and would then be another.
fn mistaken_for_bits(model: &Model, text: &str, decimal: &str) -> Option<String> {
    model.bit_registers.iter().find(|(name, bits)| name == text && bits.len() == decimal.len())?;
    let as_bits = u128::from_str_radix(decimal, 2).ok().filter(|&value| value > 1)?;
    Some(format!("`{text}={decimal}` is read as a decimal number; for those bits, write `{text}={as_bits}`"))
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
