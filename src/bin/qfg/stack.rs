//! The arrays of a scan, gathered for one file.

use std::path::PathBuf;

use qfg::{ArrayValues, Complex64};

use crate::failure::{Failure, Outcome};

/// Only one of its lists is ever filled.
#[derive(Default)]
pub struct Stack {
    pub path: PathBuf,
    /// The first axis counts the arrays.
    pub shape: Vec<usize>,
    reals: Vec<f64>,
    complexes: Vec<Complex64>,
    integers: Vec<usize>,
}

impl Stack {
    pub fn new(path: PathBuf, each: &[usize]) -> Self {
        Self { path, shape: [&[0], each].concat(), ..Self::default() }
    }

    pub fn push(&mut self, shape: &[usize], values: ArrayValues<'_>) -> Outcome {
        match values {
            ArrayValues::Real(values) if self.shape[1..] == *shape => self.reals.extend(values),
            ArrayValues::Complex(values) if self.shape[1..] == *shape => self.complexes.extend(values),
            ArrayValues::Integer(values) if self.shape[1..] == *shape => self.integers.extend(values),
            _ => {
                let cause =
                    format!("{}: the results of this scan differ in shape, so they make no array", self.path.display());
                return Err(Failure::Request(cause));
            }
        }
        self.shape[0] += 1;
        Ok(())
    }

    pub fn write(&self) -> Outcome {
        let values = match () {
            () if !self.complexes.is_empty() => ArrayValues::Complex(&self.complexes),
            () if !self.integers.is_empty() => ArrayValues::Integer(&self.integers),
            () => ArrayValues::Real(&self.reals),
        };
        Ok(qfg::write_array(&self.path, &self.shape, values)?)
    }
}
