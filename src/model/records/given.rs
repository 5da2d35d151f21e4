//! Records as a user gives them, before any model is known.

use std::sync::Arc;

use super::outcomes::{Outcomes, UNKNOWN, not_an_outcome, outcome};
use super::reals::Reals;
use super::source::{RecordSource, place};
use crate::error::{Error, ErrorKind, Result};

/// One record or a batch of them. A record has a value, or an unknown, for each write to a name. Clones share their
/// values.
///
/// One row or one column is one record, and a table is one record in each row. For a name that is written once, a
/// column is a batch.
///
/// ```
/// let one = qfg::Records::new([Some(1), None, Some(0)]);
/// let two = qfg::Records::batch([[Some(0), Some(1)], [Some(1), None]])?;
/// assert_eq!((one.shape(), two.shape()), ([1, 3], [2, 2]));
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Records {
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// Empty if the source says that some cell is no outcome, and has no header.
    pub(super) values: Outcomes,
    /// Unless `values` has all that they would.
    pub(super) reals: Option<Reals>,
    pub(super) source: Arc<RecordSource>,
}

/// The row-major values of a table of records, in the type that a caller has them in.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum RecordValues {
    /// As an outcome, a negative number is unknown.
    I8(Vec<i8>),
    /// NaN is unknown; and so is a negative number, as an outcome.
    F32(Vec<f32>),
    /// The same.
    F64(Vec<f64>),
}

fn packed(value: Option<usize>) -> i32 {
    value.map_or(UNKNOWN, |value| i32::try_from(value).unwrap_or(i32::MAX))
}

/// The shape and the row-major values of some records of one length.
fn table_of<T>(records: impl IntoIterator<Item = impl IntoIterator<Item = T>>) -> Result<([usize; 2], Vec<T>)> {
    let (mut values, mut rows, mut length) = (Vec::new(), 0, None);
    for record in records {
        let before = values.len();
        values.extend(record);
        rows += 1;
        let (found, first) = (values.len() - before, *length.get_or_insert(values.len()));
        if found != first {
            let cause = format!("record {rows} has {found} values, and the first has {first}");
            return Err(Error::new(ErrorKind::Shape, cause));
        }
    }
    Ok(([rows, length.unwrap_or(0)], values))
}

/// Rows of these lengths, one after another in `values`, each filled up to the longest.
pub(crate) fn padded<T: Copy>(lengths: &[usize], mut values: &[T], unknown: T) -> Vec<T> {
    let longest = lengths.iter().copied().max().unwrap_or(0);
    let mut padded = vec![unknown; lengths.len() * longest];
    for (row, &length) in lengths.iter().enumerate() {
        padded[row * longest..][..length].copy_from_slice(&values[..length]);
        values = &values[length..];
    }
    padded
}

impl Records {
    /// One record; `None` is unknown. Values must be below 2³¹ − 1.
    pub fn new(values: impl IntoIterator<Item = Option<usize>>) -> Self {
        let values: Vec<i32> = values.into_iter().map(packed).collect();
        Self::from_table(1, values.len(), values.into(), RecordSource::default())
    }

    /// Several records. Fails unless they have one length; see [`padded`](Self::padded).
    pub fn batch(records: impl IntoIterator<Item = impl IntoIterator<Item = Option<usize>>>) -> Result<Self> {
        let ([rows, columns], values) = table_of(records.into_iter().map(|record| record.into_iter().map(packed)))?;
        Ok(Self::from_table(rows, columns, values.into(), RecordSource::default()))
    }

    /// Several records of any lengths. Each is filled up with unknowns to the length of the longest.
    ///
    /// ```
    /// let runs = qfg::Records::padded([vec![Some(0)], vec![Some(1), None, Some(1)]]);
    /// assert_eq!(runs.shape(), [2, 3]);
    /// ```
    pub fn padded(records: impl IntoIterator<Item = impl IntoIterator<Item = Option<usize>>>) -> Self {
        let mut values = Vec::new();
        let mut lengths = Vec::new();
        for record in records {
            let before = values.len();
            values.extend(record.into_iter().map(packed));
            lengths.push(values.len() - before);
        }
        let longest = lengths.iter().copied().max().unwrap_or(0);
        Self::from_table(lengths.len(), longest, padded(&lengths, &values, UNKNOWN).into(), RecordSource::default())
    }

    /// A table that keeps its values as they are, which is the quickest way to pass a large batch.
    ///
    /// ```
    /// let clicks = qfg::Records::from_values([2, 3], qfg::RecordValues::I8(vec![0, 1, -1, 1, 1, 0]))?;
    /// assert_eq!(clicks.shape(), [2, 3]);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn from_values([rows, columns]: [usize; 2], values: RecordValues) -> Result<Self> {
        let source = RecordSource { keeps_negatives: true, ..RecordSource::default() };
        let count = match &values {
            RecordValues::I8(values) => values.len(),
            RecordValues::F32(values) => values.len(),
            RecordValues::F64(values) => values.len(),
        };
        if rows.checked_mul(columns) != Some(count) {
            return Err(Error::new(ErrorKind::Shape, format!("{count} values do not fill {rows} rows of {columns}")));
        }
        Ok(match values {
            RecordValues::I8(values) => Self::from_table(rows, columns, Outcomes::Narrow(Arc::new(values)), source),
            RecordValues::F32(values) => {
                Self::from_reals([rows, columns], Reals::Single(Arc::new(values)), RecordSource::default())
            }
            RecordValues::F64(values) => Self::from_reals([rows, columns], values.into(), RecordSource::default()),
        })
    }

    pub(crate) fn from_table(rows: usize, columns: usize, values: Outcomes, source: RecordSource) -> Self {
        Self { rows, columns, values, reals: None, source: Arc::new(source) }
    }

    pub(crate) fn with_reals(self, reals: Option<Reals>) -> Self {
        Self { reals, ..self }
    }

    /// One record of real numbers, such as a homodyne current. NaN is unknown.
    pub fn real(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.into_iter().collect();
        Self::from_reals([1, values.len()], values.into(), RecordSource::default())
    }

    /// Several records of real numbers. Fails unless they have one length.
    ///
    /// ```
    /// let voltages = qfg::Records::real_batch([[0.3, -1.2], [f64::NAN, 0.8]])?;
    /// assert_eq!(voltages.shape(), [2, 2]);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn real_batch(records: impl IntoIterator<Item = impl IntoIterator<Item = f64>>) -> Result<Self> {
        let (shape, values) = table_of(records)?;
        Ok(Self::from_reals(shape, values.into(), RecordSource::default()))
    }

    /// They serve as outcomes too, if all are whole numbers.
    pub(crate) fn from_reals([rows, columns]: [usize; 2], reals: Reals, mut source: RecordSource) -> Self {
        let outcomes: Vec<i32> = reals.all().values().map_while(outcome).collect();
        if outcomes.len() == reals.all().len() {
            let has_negatives = reals.all().values().any(|value| value < 0.0);
            return Self::from_table(rows, columns, outcomes.into(), source).with_reals(has_negatives.then_some(reals));
        }
        let (at, value) = (outcomes.len(), reals.all().at(outcomes.len()));
        source
            .not_outcomes
            .insert(0, not_an_outcome(&format!("{value:?}")).at(place(at / columns + 1, at % columns + 1)));
        Self::from_table(rows, columns, Vec::new().into(), source).with_reals(Some(reals))
    }

    /// The rows and columns of values as they were given, without headers and blank lines.
    pub fn shape(&self) -> [usize; 2] {
        [self.rows, self.columns]
    }
}
