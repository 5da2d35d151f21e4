//! Records as a user gives them, before any model is known.

use std::sync::Arc;

use super::outcomes::{Outcomes, UNKNOWN};
use super::source::RecordSource;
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
    pub(super) values: Outcomes,
    pub(super) source: Arc<RecordSource>,
}

fn packed(value: Option<usize>) -> i32 {
    value.map_or(UNKNOWN, |value| i32::try_from(value).unwrap_or(i32::MAX))
}

impl Records {
    /// One record; `None` is unknown. Values must be below 2³¹ − 1.
    pub fn new(values: impl IntoIterator<Item = Option<usize>>) -> Self {
        let values: Vec<i32> = values.into_iter().map(packed).collect();
        Self::from_table(1, values.len(), values.into(), RecordSource::default())
    }

    /// Several records. Fails unless they have one length; see [`padded`](Self::padded).
    pub fn batch(records: impl IntoIterator<Item = impl IntoIterator<Item = Option<usize>>>) -> Result<Self> {
        let (mut values, mut rows, mut length) = (Vec::new(), 0, None);
        for record in records {
            let before = values.len();
            values.extend(record.into_iter().map(packed));
            rows += 1;
            let (found, first) = (values.len() - before, *length.get_or_insert(values.len()));
            if found != first {
                let cause = format!("record {rows} has {found} values, and the first has {first}");
                return Err(Error::new(ErrorKind::Shape, cause));
            }
        }
        Ok(Self::from_table(rows, length.unwrap_or(0), values.into(), RecordSource::default()))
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
        Self::from_unequal_rows(&lengths, &values, RecordSource::default())
    }

    /// From rows of these lengths, one after another in `values`.
    pub(crate) fn from_unequal_rows(lengths: &[usize], mut values: &[i32], source: RecordSource) -> Self {
        let longest = lengths.iter().copied().max().unwrap_or(0);
        let mut padded = vec![UNKNOWN; lengths.len() * longest];
        for (row, &length) in lengths.iter().enumerate() {
            padded[row * longest..][..length].copy_from_slice(&values[..length]);
            values = &values[length..];
        }
        Self::from_table(lengths.len(), longest, padded.into(), source)
    }

    pub(crate) fn from_table(rows: usize, columns: usize, values: Outcomes, source: RecordSource) -> Self {
        Self { rows, columns, values, source: Arc::new(source) }
    }

    /// The rows and columns of values as they were given, without headers and blank lines.
    pub fn shape(&self) -> [usize; 2] {
        [self.rows, self.columns]
    }
}
