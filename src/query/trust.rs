//! Guards against the two ways in which floating point can give a wrong answer without a sign of it.
//!
//! *Range:* a tensor has one exponent, so an entry far below its largest is lost. That is harmless unless later
//! factors favour just that entry; a run with more range tells.
//!
//! *Cancellation:* amplitudes that should cancel leave rounding noise, so impossible evidence looks merely rare.
//! Noise changes when the inputs are nudged, and a real probability does not.

use super::Engine;
use super::job::{Job, Purpose};
use crate::backend::{Backend, Device, Inputs, Precision, Report, gather};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::model::Model;
use crate::tensor::stored::Stored;
use crate::tensor::{C64, Wide, times_power_of_two};

/// The longest job, in the planner's units, that is run again on the reference.
const LONGEST_REFERENCE_CHECK: f64 = 2e11;
/// Jobs shorter than this are cheap to run twice.
const SHORT_JOB: f64 = 1e8;

pub(super) const NOISE_NOTE: &str =
    "a probability that is no more than the rounding of amplitudes that cancel counts as 0";

pub(super) struct Trusted {
    pub report: Report,
    pub device: Device,
    pub notes: Vec<String>,
}

fn rounding(precision: Precision) -> f64 {
    match precision {
        Precision::F64 => f64::EPSILON,
        Precision::F32 => f32::EPSILON.into(),
    }
}

/// Runs a check, with checkpoints if the engine keeps them.
pub(super) type Run<'a> = &'a dyn Fn(&mut Job, &Inputs) -> Result<Report>;

/// What a report came from.
#[derive(Clone, Copy)]
pub(super) struct Origin<'a> {
    pub job: &'a Job,
    pub inputs: &'a Inputs,
    pub model: &'a Model,
    pub engine: &'a Engine,
}

pub(super) fn verify(report: Report, origin: Origin<'_>, run: Run<'_>) -> Result<Trusted> {
    let job = origin.job;
    let mut trusted = Trusted { report, device: job.device.clone(), notes: Vec::new() };
    check_range(&mut trusted, origin, run)?;
    if trusted.device.backend() == job.device.backend() {
        remove_noise(&mut trusted, origin, run)?;
    }
    let drift = job.factor_count * rounding(trusted.device.precision());
    if drift > 0.01 {
        let (steps, precision) = (job.factor_count, trusted.device.precision());
        trusted.notes.push(format!(
            "over {steps:.1e} steps, rounding in {precision} can add up: check the result's sensitivity"
        ));
    }
    Ok(trusted)
}

fn range_in_doubt(report: &Report, precision: Precision, model: &Model) -> bool {
    // In a normalised model no lost entry can ever weigh more than it did when it was lost.
    let log10_safe = if precision == Precision::F32 { -18.0 } else { -250.0 };
    let too_likely_to_matter = || model.is_normalized() && report.totals.iter().all(|total| total.log10() > log10_safe);
    report.underflowed && !too_likely_to_matter()
}

/// The job on the reference, unless that costs too much. One rank decides and runs it, so that all go on alike.
fn exact_report(Origin { job, inputs, model, engine }: Origin<'_>, run: Run<'_>) -> Result<Option<Report>> {
    let ranks = inputs.ranks.as_deref();
    let affordable = |job: &Job| {
        job.program().time * inputs.observed.rows() as f64 <= LONGEST_REFERENCE_CHECK && job.admit(1, true).is_ok()
    };
    let mut report = None;
    if affordable(job) && ranks.is_none_or(|ranks| ranks.rank() == 0) {
        let roomy = Engine { memory: None, ..engine.clone() };
        let mut exact = Job::plan(model, (job.question.clone(), job.goal.clone()), Device::Reference, &roomy, 1)?;
        exact.purpose = Purpose::OnTheReference;
        report = affordable(&exact).then(|| run(&mut exact, &Inputs { ranks: None, ..inputs.clone() })).transpose()?;
    }
    Ok(gather(ranks, report)?.swap_remove(0))
}

fn check_range(trusted: &mut Trusted, origin: Origin<'_>, run: Run<'_>) -> Result<()> {
    let Origin { job, inputs, model, engine } = origin;
    let precision = job.device.precision();
    if !range_in_doubt(&trusted.report, precision, model) {
        return Ok(());
    }
    let mut wider = None;
    if precision == Precision::F32 {
        let mut double =
            job.variant(Purpose::InDoublePrecision, Device::Cpu(Precision::F64), job.program().constants.clone());
        wider = Some(run(&mut double, inputs)?);
    }
    if wider.as_ref().is_none_or(|wider| range_in_doubt(wider, Precision::F64, model)) {
        match exact_report(origin, run)? {
            Some(exact) => wider = Some(exact),
            None => trusted.notes.push(
                "some entries were too small for f64 beside their neighbours, which matters only if later evidence \
                 favours them by hundreds of orders of magnitude; the reference backend loses none"
                    .into(),
            ),
        }
    }
    let tolerance = rounding(precision) * (1000.0 + 2.0 * job.factor_count);
    let Some(wider) = wider.filter(|wider| !agree(&trusted.report, wider, tolerance)) else { return Ok(()) };
    let cause = format!(
        "{precision} lacks the range for this model: entries that underflowed beside larger ones change the answer"
    );
    if precision == Precision::F32 || engine.backend == Backend::Gpu {
        let error = Error::new(ErrorKind::Range, cause);
        return Err(match precision {
            Precision::F32 => error.advise("compute in f64").remedy(Remedy::DoublePrecision),
            Precision::F64 => error
                .advise("use the cpu or the reference backend")
                .remedy(Remedy::CpuBackend)
                .remedy(Remedy::ReferenceBackend),
        });
    }
    trusted.notes.push(format!("{cause}, so the reference computed it"));
    (trusted.report, trusted.device) = (wider, Device::Reference);
    Ok(())
}

fn close(a: Wide, b: Wide, tolerance: f64) -> bool {
    (a.is_zero() && b.is_zero()) || (a.log10() - b.log10()).abs() <= tolerance
}

fn agree(a: &Report, b: &Report, tolerance: f64) -> bool {
    let numbers = |report: &Report| {
        let mut series: Vec<_> = report.marginals.values().collect();
        series.sort_by_key(|series| series.first);
        series.into_iter().flat_map(|series| series.values.iter().copied()).collect::<Vec<f64>>()
    };
    let all_close = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() <= tolerance * b.abs().max(1.0));
    let arrays = a.array.iter().zip(&b.array).all(|(Stored(a), Stored(b))| {
        let (shift, allowed) = (a.exponent().saturating_sub(b.exponent()), tolerance * b.magnitudes().largest);
        a.entries().iter().zip(b.entries()).all(|(&a, b)| (times_power_of_two(a, shift) - b).norm() <= allowed)
    });
    arrays
        && a.totals.iter().zip(&b.totals).all(|(&a, &b)| close(a, b, tolerance))
        && all_close(&a.expectations, &b.expectations)
        && all_close(&numbers(a), &numbers(b))
}

/// Sets to zero each total that is only rounding noise.
fn remove_noise(trusted: &mut Trusted, Origin { job, inputs, model, .. }: Origin<'_>, run: Run<'_>) -> Result<()> {
    const FEW_OBSERVATIONS: usize = 64;
    let precision = job.device.precision();
    let nudge = 32.0 * rounding(precision);
    let suspect = |total: &Wide| !total.is_zero() && total.log10() < nudge.log10();
    // A long record is improbable as a matter of course, and is checked only when that is cheap.
    let worth_checking = inputs.observed.known_count() <= FEW_OBSERVATIONS
        || job.program().time * (inputs.observed.rows() as f64) < SHORT_JOB;
    let applies = model.factors.is_empty() && inputs.assumed.is_empty() && inputs.first_shot == 0;
    if !(applies && trusted.report.totals.iter().any(suspect) && worth_checking && nudge * job.factor_count < 0.1) {
        return Ok(());
    }
    let mut rng = fastrand::Rng::with_seed(0);
    let nudged = job
        .program()
        .constants
        .iter()
        .map(|tensor| tensor.mapped(|entry| entry * (1.0 + nudge * (2.0 * rng.f64() - 1.0))));
    let other = run(
        &mut job.variant(Purpose::Nudged, job.device.clone(), nudged.collect()),
        &Inputs { progress: None, ..inputs.clone() },
    )?;
    let report = &mut trusted.report;
    for (total, &other) in report.totals.iter_mut().zip(&other.totals).filter(|(total, _)| suspect(total)) {
        if !close(*total, other, 0.02 + nudge * job.factor_count) {
            trusted.notes.push(NOISE_NOTE.into());
            *total = Wide::default();
            report.array = report.array.take().map(|Stored(array)| Stored(array.mapped(|_| C64::ZERO)));
        }
    }
    Ok(())
}
