//! What is known.

use std::collections::BTreeMap;
use std::path::PathBuf;

use numpy::PyUntypedArray;
use pyo3::prelude::*;
use qfg::{Counts, Records};

use crate::arrays::records;
use crate::errors::OrRaise;

#[pyclass(frozen, from_py_object, module = "qfg._native")]
#[derive(Clone)]
pub struct Evidence {
    pub evidence: qfg::Evidence,
    /// How many values it holds.
    pub size: usize,
}

fn table(given: &Bound<'_, PyAny>) -> PyResult<Records> {
    match given.cast::<PyUntypedArray>() {
        Ok(array) => records(array),
        Err(_) => Records::load(given.extract::<PathBuf>()?).or_raise(),
    }
}

#[derive(FromPyObject)]
enum Counted {
    File(PathBuf),
    Pairs(Vec<(String, f64)>),
}

#[pymethods]
impl Evidence {
    /// `given` is spelt as on the command line, since a register's value may have any size. The records and weights
    /// are tables or files.
    #[new]
    fn new(
        given: &str,
        records: BTreeMap<String, Bound<'_, PyAny>>,
        soft: BTreeMap<String, Bound<'_, PyAny>>,
        counts: BTreeMap<String, Counted>,
        uai_file: Option<PathBuf>,
    ) -> PyResult<Self> {
        let mut evidence: qfg::Evidence = given.parse::<qfg::Evidence>().or_raise()?;
        let mut size = given.len();
        let mut sized = |records: Records| {
            size += records.shape().iter().product::<usize>();
            records
        };
        for (name, given) in records {
            evidence = evidence.record(name, sized(table(&given)?));
        }
        for (name, given) in soft {
            evidence = evidence.soft(name, sized(table(&given)?));
        }
        for (name, counted) in counts {
            let counts = match counted {
                Counted::File(path) => Counts::load(path).or_raise()?,
                Counted::Pairs(pairs) => Counts::new(pairs),
            };
            size += counts.iter().len();
            evidence = evidence.counts(name, counts);
        }
        if let Some(path) = uai_file {
            evidence = evidence.given_in_uai_file(path).or_raise()?;
        }
        Ok(Self { evidence, size })
    }
}
