//! Recorded values in as few bytes as they allow, since a large batch costs what it takes to read it.

use std::fmt;
use std::ops::{BitOr, Range};
use std::sync::Arc;

use crate::error::{Error, ErrorKind, excerpt};

/// Stands for a value that was not observed. Any other negative number does too.
pub(crate) const UNKNOWN: i32 = -1;

/// What a number is in a record of whole ones.
#[inline]
pub(crate) fn outcome(number: f64) -> Option<i32> {
    let whole = number as i32;
    match () {
        () if f64::from(whole) == number => Some(whole.max(UNKNOWN)),
        () if number < 0.0 || number.is_nan() => Some(UNKNOWN),
        () => None,
    }
}

pub(crate) fn not_an_outcome(text: &str) -> Error {
    Error::new(ErrorKind::Format, format!("`{}` is not an outcome", excerpt(text)))
        .advise("an outcome is a whole number from 0; for an unknown write -1, NaN or nothing")
}

/// A flat list of values, negative where unknown. Clones share it.
#[derive(Clone)]
pub(crate) enum Outcomes {
    /// In memory, or mapped from a file.
    Narrow(Arc<dyn AsRef<[i8]> + Send + Sync>),
    Broad(Arc<Vec<i32>>),
}

/// Consecutive values, negative where unknown.
#[derive(Clone, Copy, Debug)]
pub(crate) enum RecordRow<'a> {
    Narrow(&'a [i8]),
    Broad(&'a [i32]),
}

/// What one pass over some values finds.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    /// At least 0.
    pub largest: i32,
    pub has_gaps: bool,
}

impl Extent {
    fn of<T: Copy + Default + Ord + BitOr<Output = T> + Into<i32>>(values: &[T]) -> Self {
        // No early exit, so that it compiles to vector instructions.
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let mut largest = T::default();
                let mut bits = T::default();
                for &value in values {
                    largest = largest.max(value);
                    bits = bits | value;
                }
                Self { largest: largest.into(), has_gaps: bits.into() < 0 }
            },
        )
    }
}

impl From<Vec<i32>> for Outcomes {
    fn from(values: Vec<i32>) -> Self {
        if values.iter().fold(false, |is_broad, &value| is_broad | i8::try_from(value).is_err()) {
            return Self::Broad(Arc::new(values));
        }
        Self::Narrow(Arc::new(values.iter().map(|&value| value as i8).collect::<Vec<i8>>()))
    }
}

impl Outcomes {
    pub fn all(&self) -> RecordRow<'_> {
        match self {
            Self::Narrow(values) => RecordRow::Narrow((**values).as_ref()),
            Self::Broad(values) => RecordRow::Broad(values),
        }
    }

    pub(super) fn extent(&self) -> Extent {
        match self.all() {
            RecordRow::Narrow(values) => Extent::of(values),
            RecordRow::Broad(values) => Extent::of(values),
        }
    }

    /// The values in a form that holds any, copied if they are shared.
    pub(super) fn make_mut(&mut self) -> &mut [i32] {
        match self {
            Self::Broad(values) => Arc::make_mut(values).as_mut_slice(),
            Self::Narrow(_) => {
                *self = Self::Broad(Arc::new(self.all().to_vec()));
                self.make_mut()
            }
        }
    }
}

impl fmt::Debug for Outcomes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.all().fmt(out)
    }
}

impl RecordRow<'_> {
    pub fn len(self) -> usize {
        match self {
            Self::Narrow(values) => values.len(),
            Self::Broad(values) => values.len(),
        }
    }

    /// As it is stored, negative or not.
    pub(super) fn stored(self, at: usize) -> i32 {
        match self {
            Self::Narrow(values) => values[at].into(),
            Self::Broad(values) => values[at],
        }
    }

    /// `None` if it is unknown.
    #[inline]
    pub fn value(self, at: usize) -> Option<usize> {
        match self {
            Self::Narrow(values) => usize::try_from(values[at]).ok(),
            Self::Broad(values) => usize::try_from(values[at]).ok(),
        }
    }

    /// How many values are known, if all of them come before all unknowns.
    pub fn length_before_padding(self) -> Option<usize> {
        fn of<T: Copy + Into<i32>>(values: &[T]) -> Option<usize> {
            let known = values.iter().filter(|&&value| value.into() >= 0).count();
            values[known..].iter().all(|&value| value.into() < 0).then_some(known)
        }
        match self {
            Self::Narrow(values) => of(values),
            Self::Broad(values) => of(values),
        }
    }

    pub fn slice(self, range: Range<usize>) -> Self {
        match self {
            Self::Narrow(values) => Self::Narrow(&values[range]),
            Self::Broad(values) => Self::Broad(&values[range]),
        }
    }

    /// Consecutive parts of `length` values; the last may be shorter.
    pub fn chunks(self, length: usize) -> impl Iterator<Item = Self> {
        (0..self.len()).step_by(length).map(move |start| self.slice(start..self.len().min(start + length)))
    }

    /// Appends the values, with [`UNKNOWN`] for every negative one.
    pub fn append_to(self, out: &mut Vec<i32>) {
        match self {
            Self::Narrow(values) => out.extend(values.iter().map(|&value| i32::from(value).max(UNKNOWN))),
            Self::Broad(values) => out.extend(values.iter().map(|&value| value.max(UNKNOWN))),
        }
    }

    /// With [`UNKNOWN`] for every negative value.
    pub fn to_vec(self) -> Vec<i32> {
        let mut values = Vec::new();
        self.append_to(&mut values);
        values
    }
}
