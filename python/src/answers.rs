//! Each kind of answer as a dictionary, whose keys become the attributes of a result.

use pyo3::prelude::*;
use pyo3::types::{PyCFunction, PyDict};
use qfg::{
    Answer, Channel, Complex64, Decoding, Distribution, Estimate, Expectations, Marginals, PathKind, Paths, PerRecord,
    Plan, Ranking, Samples, Syndrome, Tensor, WignerFunction,
};

use crate::arrays::{of_tensor, shaped};
use crate::errors::{OrRaise, refusal};

macro_rules! fields {
    ($py:expr, $($key:ident: $value:expr),* $(,)?) => {{
        let fields = pyo3::types::PyDict::new($py);
        $(fields.set_item(pyo3::intern!($py, stringify!($key)), $value)?;)*
        fields
    }};
}
pub(crate) use fields;

pub type Fields<'py> = PyResult<Bound<'py, PyDict>>;

/// With what every answer has.
pub fn of_answer<'py, T>(py: Python<'py>, answer: Answer<T>, own: impl FnOnce(T) -> Fields<'py>) -> Fields<'py> {
    let Answer { value, log10_evidence, backend, precision, unfinished, notes, gradient, .. } = answer;
    let all = fields!(py, log10_evidence: log10_evidence, backend: backend.to_string(), precision: precision.to_string(), notes: notes);
    if let Some(unfinished) = unfinished {
        all.set_item("unfinished", unfinished)?;
    }
    if let Some(derivatives) = gradient {
        let by_name = PyDict::new(py);
        for own in derivatives {
            match own.shape[..] {
                [] => by_name.set_item(own.parameter, own.values[0])?,
                _ => by_name.set_item(own.parameter, shaped(py, &own.shape, own.values)?)?,
            }
        }
        all.set_item("gradient", by_name)?;
    }
    all.update(own(value)?.as_mapping())?;
    Ok(all)
}

pub fn of_plan<'py>(py: Python<'py>, plan: &Plan) -> Fields<'py> {
    let Plan { log2_cost, log2_largest, peak_bytes, slices, estimated_seconds, path, .. } = plan;
    Ok(
        fields!(py, log2_cost: log2_cost, log2_largest: log2_largest, peak_bytes: peak_bytes, slices: slices, estimated_seconds: estimated_seconds, path: path),
    )
}

/// The value of a batch has an axis for its records, and then its `log10_evidence` is an array too.
fn of_records<'py, T, E: numpy::Element>(
    py: Python<'py>,
    records: &[PerRecord<T>],
    each: &[usize],
    entries: Vec<E>,
) -> Fields<'py> {
    if records.len() == 1 {
        return Ok(fields!(py, value: shaped(py, each, entries)?));
    }
    let logs = shaped(py, &[records.len()], records.iter().map(|record| record.log10_evidence).collect())?;
    Ok(fields!(py, value: shaped(py, &[&[records.len()], each].concat(), entries)?, log10_evidence: logs))
}

pub fn distributions(py: Python<'_>, records: Vec<PerRecord<Distribution>>) -> Fields<'_> {
    let first = &records[0].value;
    let all = of_records(
        py,
        &records,
        &first.shape,
        records.iter().flat_map(|own| &own.value.probabilities).copied().collect(),
    )?;
    all.set_item(pyo3::intern!(py, "variables"), &first.variables)?;
    Ok(all)
}

pub fn ranking(py: Python<'_>, Ranking { variables, outcomes, .. }: Ranking) -> Fields<'_> {
    let values = outcomes.iter().flat_map(|own| &own.values).map(|&value| value as i64).collect();
    let probabilities = shaped(py, &[outcomes.len()], outcomes.iter().map(|own| own.probability).collect())?;
    Ok(
        fields!(py, value: probabilities, outcomes: shaped(py, &[outcomes.len(), variables.len()], values)?, variables: variables),
    )
}

/// A short row ends in zeros.
pub fn marginals(py: Python<'_>, mut records: Vec<PerRecord<Marginals>>) -> Fields<'_> {
    let first = &records[0].value;
    let width = first.distributions().map(<[f64]>::len).max().unwrap_or(0);
    let mut padded = Vec::with_capacity(records.len() * first.distributions().len() * width);
    for row in records.iter().flat_map(|own| own.value.distributions()) {
        padded.extend(row.iter().copied().chain(std::iter::repeat(0.0)).take(width));
    }
    let all = of_records(py, &records, &[first.distributions().len(), width], padded)?;
    // Naming every write of a long record takes as long as smoothing it, so that waits until it is wanted.
    let first = records.swap_remove(0).value;
    let names = PyCFunction::new_closure(py, None, None, move |_, _| first.variables().collect::<Vec<_>>())?;
    all.set_item("_name_variables", names)?;
    Ok(all)
}

pub fn likelihoods(py: Python<'_>, logs: Vec<f64>) -> Fields<'_> {
    Ok(fields!(py, value: shaped(py, &[logs.len()], logs)?))
}

pub fn states(py: Python<'_>, records: Vec<PerRecord<Tensor>>) -> Fields<'_> {
    of_records(
        py,
        &records,
        records[0].value.shape(),
        records.iter().flat_map(|own| own.value.entries()).copied().collect(),
    )
}

/// An observable that was given `alone`, and is no list, has no axis.
pub fn expectations(
    py: Python<'_>,
    records: Vec<PerRecord<Expectations>>,
    has_passes: bool,
    alone: bool,
) -> Fields<'_> {
    let Expectations { observables, times, .. } = &records[0].value;
    let has_no_axis = alone && matches!(&observables[..], [only] if only.site.is_none());
    let each: Vec<usize> =
        has_passes.then_some(times.len()).into_iter().chain((!has_no_axis).then_some(observables.len())).collect();
    let values = records.iter().flat_map(|own| &own.value.values);
    let all = match observables.iter().all(|own| own.is_real) {
        true => of_records(py, &records, &each, values.map(|value| value.re).collect())?,
        false => of_records(py, &records, &each, values.copied().collect())?,
    };
    all.set_item(
        pyo3::intern!(py, "observables"),
        observables.iter().map(|own| own.label.as_str()).collect::<Vec<_>>(),
    )?;
    if has_passes {
        all.set_item("times", shaped(py, &[times.len()], times.to_vec())?)?;
    }
    Ok(all)
}

pub fn samples(py: Python<'_>, samples: Samples) -> Fields<'_> {
    let value = match samples.reals() {
        Some(reals) => shaped(py, &samples.shape(), reals.to_vec())?,
        None => shaped(py, &samples.shape(), samples.values().iter().map(|&value| value as i64).collect())?,
    };
    let log10_p = shaped(py, &samples.shape()[..1], samples.log10_probabilities().to_vec())?;
    Ok(fields!(py, value: value, variables: samples.variables().collect::<Vec<_>>(), log10_p: log10_p))
}

pub fn scaled(py: Python<'_>, tensor: Tensor) -> Fields<'_> {
    Ok(fields!(py, value: of_tensor(py, &tensor)?, log10_scale: tensor.log10_scale()))
}

pub type Form = fn(&Channel) -> qfg::Result<Tensor>;

pub fn form_named(name: &str) -> PyResult<Form> {
    Ok(match name {
        "liouville" => |channel| Ok(channel.liouville()),
        "choi" => |channel| Ok(channel.choi()),
        "kraus" => Channel::kraus,
        "pauli" => Channel::pauli_coefficients,
        _ => return Err(refusal(format!("there is no form `{name}`: it is one of liouville, choi, kraus, pauli"))),
    })
}

pub fn decoding(py: Python<'_>, found: Decoding, form: Form) -> Fields<'_> {
    let syndrome =
        |Syndrome { record, values, log10_probability, posterior, best, failure, channel, .. }| -> Fields<'_> {
            let channel = channel.map(|channel| scaled(py, form(&channel).or_raise()?)).transpose()?;
            Ok(
                fields!(py, record: record, values: values, log10_p: log10_probability, posterior: posterior, best: best, failure: failure, channel: channel),
            )
        };
    let syndromes = found.syndromes.into_iter().map(syndrome).collect::<PyResult<Vec<_>>>()?;
    Ok(
        fields!(py, value: shaped(py, &[], vec![found.logical_error_rate])?, variables: found.variables, syndromes: syndromes),
    )
}

pub fn wigner(py: Python<'_>, WignerFunction { q, p, values, .. }: WignerFunction) -> Fields<'_> {
    Ok(
        fields!(py, value: shaped(py, &[q.len(), p.len()], values)?, q: shaped(py, &[q.len()], q)?, p: shaped(py, &[p.len()], p)?),
    )
}

/// The value is the distribution if there is one, and else the partition sum.
pub fn estimate(py: Python<'_>, found: Estimate) -> Fields<'_> {
    let all = match found.distribution {
        Some(own) => {
            let errors = shaped(py, &own.shape, own.standard_errors)?;
            fields!(py, value: shaped(py, &own.shape, own.probabilities)?, standard_error: errors, variables: own.variables)
        }
        None => {
            let error = shaped(py, &[], vec![found.standard_error])?;
            fields!(py, value: shaped(py, &[], vec![found.mean])?, standard_error: error, log10_scale: found.log10_scale)
        }
    };
    all.update(fields!(py, reliable: found.reliable, effective_samples: found.effective_samples).as_mapping())?;
    Ok(all)
}

pub fn paths(py: Python<'_>, Paths { kind, variables, paths, complete, log10_scale, .. }: Paths) -> Fields<'_> {
    let weights: Vec<Complex64> = paths.iter().map(|path| path.weight).collect();
    let values = paths.iter().flat_map(|path| &path.values).map(|&value| value as i64).collect();
    Ok(fields!(py,
        value: shaped(py, &[paths.len()], weights)?,
        outcomes: shaped(py, &[paths.len(), variables.len()], values)?,
        variables: variables.into_iter().map(|own| own.name).collect::<Vec<_>>(),
        kind: if kind == PathKind::Amplitude { "amplitude" } else { "whole" },
        complete: complete,
        log10_scale: log10_scale,
    ))
}
