//! Guards against the two ways in which floating point can give a wrong answer without a sign of it.
//!
//! *Range:* a tensor has one exponent, so an entry far below its largest is lost. That is harmless unless later
//! factors favour just that entry. A second run raises such entries to a floor, far above what was lost. If even that
//! changes nothing, the loss did not. Otherwise the job runs with an exponent for every entry.
//!
//! *Cancellation:* amplitudes that should cancel leave rounding noise, so impossible evidence looks merely rare.
//! Noise changes when the inputs are nudged, and a real probability does not. The Wigner picture makes every small
//! probability a sum that cancels, so it is compared with the default picture.

use super::checkpoint::Purpose;
use super::engine::Engine;
use super::job::{Job, Planning};
use crate::backend::{Backend, Controls, Device, Inputs, Outputs, Precision, Report, SmallEntries, gather};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::model::Model;
use crate::plan::order::Effort;
use crate::plan::{Goal, Picture, Sampler, Settings, plan, plan_only_a_chain};
use crate::program::Task;
use crate::tensor::stored::Stored;
use crate::tensor::{C64, Wide, times_power_of_two};

/// The longest job, in the planner's units, that is run again with an exponent for every entry though it is no chain.
const LONGEST_DENSE_REPAIR: f64 = 2e11;
/// Jobs shorter than this are cheap to run twice.
const SHORT_JOB: f64 = 1e8;

pub(super) const NOISE_NOTE: &str =
    "a probability that is no more than the rounding of amplitudes that cancel counts as 0";

pub(super) struct Trusted {
    pub outputs: Outputs,
    pub device: Device,
    pub notes: Vec<String>,
}

/// An error that users of this precision would not expect.
fn notable_error(precision: Precision) -> f64 {
    match precision {
        Precision::F64 => 1e-11,
        Precision::F32 => 1e-5,
    }
}

/// Runs a job, with checkpoints if the engine keeps them.
pub(super) type Run<'a> = &'a dyn Fn(&mut Job, Purpose, Inputs, Controls) -> Result<Outputs>;

pub(super) struct Checker<'a> {
    pub job: &'a mut Job,
    pub inputs: &'a Inputs,
    pub controls: &'a Controls,
    pub model: &'a Model,
    pub engine: &'a Engine,
    pub run: Run<'a>,
}

impl Checker<'_> {
    pub fn run_and_check(mut self) -> Result<Trusted> {
        let outputs = (self.run)(self.job, Purpose::Answer, self.inputs.clone(), self.controls.clone())?;
        let mut trusted = Trusted { outputs, device: self.job.device.clone(), notes: Vec::new() };
        if self.replace_spoilt_phase_space(&mut trusted)? {
            return Ok(trusted);
        }
        let was_repaired = self.range_in_doubt(&trusted.outputs) && self.check_range(&mut trusted)?;
        if !was_repaired {
            self.check_cancellation(&mut trusted)?;
        }
        let (steps, precision) = (self.job.planned.factor_count, trusted.device.precision());
        if steps * precision.epsilon() > 0.01 {
            trusted.notes.push(format!(
                "over {steps:.1e} steps, rounding in {precision} can add up: check the result's sensitivity"
            ));
        }
        Ok(trusted)
    }

    fn time(&self) -> f64 {
        self.job.program().time * self.inputs.observed.rows() as f64
    }

    /// How far two runs may differ by rounding alone.
    fn tolerance(&self) -> f64 {
        self.job.device.precision().epsilon() * (1000.0 + 2.0 * self.job.planned.factor_count)
    }

    fn range_in_doubt(&self, outputs: &Outputs) -> bool {
        // In a normalised model no lost entry can ever weigh more than it did when it was lost.
        let log10_safe = if self.job.device.precision() == Precision::F32 { -18.0 } else { -170.0 };
        let too_likely_to_matter =
            || self.model.is_normalized() && outputs.totals.iter().all(|total| total.log10() > log10_safe);
        outputs.underflowed && !too_likely_to_matter()
    }

    /// The job's own program on the CPU in f64.
    fn run_again(&mut self, purpose: Purpose, small_entries: SmallEntries) -> Result<Outputs> {
        let (inputs, controls) = (Inputs { small_entries, ..self.inputs.clone() }, self.controls.clone());
        if matches!(self.job.device, Device::Cpu(Precision::F64)) {
            return (self.run)(self.job, purpose, inputs, controls);
        }
        let mut on_the_cpu = self.job.variant(Device::Cpu(Precision::F64), self.job.program().constants.clone());
        (self.run)(&mut on_the_cpu, purpose, inputs, controls)
    }

    /// Another program for the same job, unless that costs too much. One rank decides and runs it, so that all go on
    /// alike.
    fn run_another_plan(
        &self,
        planning: Planning,
        goal: Goal,
        device: Device,
        purpose: Purpose,
    ) -> Result<Option<Outputs>> {
        let (ranks, records) = (self.controls.ranks.as_deref(), self.inputs.observed.rows());
        let longest =
            if purpose == Purpose::PerEntry { LONGEST_DENSE_REPAIR.max(self.time()) } else { LONGEST_DENSE_REPAIR };
        let mut outputs = None;
        if self.time() <= longest && ranks.is_none_or(|ranks| ranks.rank() == 0) {
            let roomy = Engine { memory: None, ..self.engine.clone() };
            let settings = Settings {
                time_to_beat: longest.min(1e10 + 100.0 * self.time()),
                ..roomy.settings_for(&device, records)
            };
            let job = Job::plan(planning, self.model, (self.job.question.clone(), goal), device, settings).ok();
            if let Some(mut job) = job.filter(|job| job.time_if_it_fits() <= longest) {
                let inputs = Inputs { small_entries: SmallEntries::Kept, ..self.inputs.clone() };
                outputs =
                    Some((self.run)(&mut job, purpose, inputs, Controls { ranks: None, ..self.controls.clone() })?);
            }
        }
        Ok(gather(ranks, outputs)?.swap_remove(0))
    }

    /// With an exponent for every entry: as a chain or, for the few graphs that have none, in the reference's loops.
    fn run_with_all_range(&mut self) -> Result<Option<(Outputs, Device)>> {
        let sampled_by = |goal: &Goal, sampler: Sampler| match *goal {
            Goal::Sample { shots, .. } => Goal::Sample { shots, sampler },
            ref other => other.clone(),
        };
        let cpu = Device::Cpu(Precision::F64);
        let as_a_chain = if matches!(self.job.program().task, Task::Chain(_)) {
            Some(self.run_again(Purpose::PerEntry, SmallEntries::Kept)?)
        } else {
            let goal = sampled_by(&self.job.goal, Sampler::Chain { may_go_forward: false });
            self.run_another_plan(plan_only_a_chain, goal, cpu.clone(), Purpose::PerEntry)?
        };
        if let Some(outputs) = as_a_chain.filter(|outputs| !outputs.underflowed) {
            return Ok(Some((outputs, cpu)));
        }
        let goal = match self.job.goal {
            Goal::Sample { .. } => Goal::Sample { shots: self.inputs.shots, sampler: Sampler::Descent },
            ref other => other.clone(),
        };
        let on_the_reference = self.run_another_plan(plan, goal, Device::Reference, Purpose::OnTheReference)?;
        Ok(on_the_reference.map(|outputs| (outputs, Device::Reference)))
    }

    /// Returns whether the outputs were replaced.
    fn check_range(&mut self, trusted: &mut Trusted) -> Result<bool> {
        let precision = self.job.device.precision();
        let tolerance = self.tolerance();
        let raised = self.run_again(Purpose::Raised, SmallEntries::Raised)?;
        if agree(&trusted.outputs, &raised, tolerance) {
            return Ok(false);
        }
        let cause = format!(
            "{precision} lacks the range for this model: entries that underflowed beside larger ones change the answer"
        );
        let exact =
            if raised.underflowed { self.run_with_all_range()? } else { Some((raised, Device::Cpu(Precision::F64))) };
        if exact.as_ref().is_some_and(|(exact, _)| agree(&trusted.outputs, exact, tolerance)) {
            return Ok(false);
        }
        let refusal = Error::new(ErrorKind::Range, &cause);
        match exact {
            _ if precision == Precision::F32 => Err(refusal.advise("compute in f64").remedy(Remedy::DoublePrecision)),
            None => Err(refusal.advise("use the reference backend, which loses none").remedy(Remedy::ReferenceBackend)),
            Some(_) if self.engine.backend == Backend::Gpu => {
                Err(refusal.advise("use the cpu backend").remedy(Remedy::CpuBackend))
            }
            Some((outputs, device)) => {
                if device.backend() == Backend::Reference {
                    trusted.notes.push(format!("{cause}, so the reference computed it"));
                }
                trusted.outputs = outputs;
                trusted.device = device;
                Ok(true)
            }
        }
    }

    /// Whether some total is so small that cancellation could magnify rounding to an error worth telling of.
    fn is_rare(&self, outputs: &Outputs) -> bool {
        let precision = self.job.device.precision();
        outputs.totals.iter().any(|total| total.log10() < (precision.epsilon() / notable_error(precision)).log10())
    }

    /// Returns whether the outputs were replaced by those of the default picture, which are checked in turn.
    fn replace_spoilt_phase_space(&self, trusted: &mut Trusted) -> Result<bool> {
        let Job { question, goal, device, settings, .. } = &*self.job;
        if settings.picture != Picture::Wigner || self.model.is_normalized() && !self.is_rare(&trusted.outputs) {
            return Ok(false);
        }
        // Every rank makes the same plan, and runs all of it.
        let settings = Settings { picture: Picture::Auto, effort: Effort::Auto, seed: 0, ranks: 1, ..settings.clone() };
        let job = &mut Job::plan(plan, self.model, (question.clone(), goal.clone()), device.clone(), settings)?;
        let controls = &Controls { ranks: None, ..self.controls.clone() };
        let run: Run<'_> = &|job, _, inputs, controls| job.session()?.run(inputs, controls, None);
        let usual = Checker { job, controls, run, ..*self }.run_and_check()?;
        let is_spoilt = !agree(
            &trusted.outputs,
            &usual.outputs,
            notable_error(device.precision()) + device.precision().epsilon() * self.job.planned.factor_count,
        );
        if is_spoilt {
            *trusted = usual;
            trusted
                .notes
                .push("the Wigner picture's sums cancel too far here, so the default picture computed this".into());
        }
        Ok(is_spoilt)
    }

    /// Sets to zero each total that is only rounding noise, and tells if noise is a notable part of what is left.
    fn check_cancellation(&self, trusted: &mut Trusted) -> Result<()> {
        const FEW_OBSERVATIONS: usize = 64;
        /// The nudge, in units of rounding.
        const STRENGTH: f64 = 32.0;
        let (job, inputs, outputs) = (&*self.job, self.inputs, &mut trusted.outputs);
        let precision = job.device.precision();
        let nudge = STRENGTH * precision.epsilon();
        let drift = nudge * job.planned.factor_count;
        let suspect = |total: &Wide| !total.is_zero() && total.log10() < nudge.log10();
        // A long record is improbable as a matter of course, and is checked only when that is cheap.
        let (is_short, has_few_observations) =
            (self.time() < SHORT_JOB, inputs.observed.known_count() <= FEW_OBSERVATIONS);
        let may_be_noise = (is_short || has_few_observations) && outputs.totals.iter().any(suspect);
        let may_lack_digits = is_short && has_few_observations && self.is_rare(outputs);
        let applies = self.model.factors.is_empty() && inputs.assumed.is_empty() && inputs.first_shot == 0;
        if !(applies && (may_be_noise || may_lack_digits) && drift < 0.1) {
            return Ok(());
        }
        let mut rng = fastrand::Rng::with_seed(0);
        let constants = job.program().constants.iter();
        let nudged = constants.map(|tensor| tensor.mapped(|entry| entry * (1.0 + nudge * (2.0 * rng.f64() - 1.0))));
        let mut nudged = job.variant(job.device.clone(), nudged.collect());
        let mut other = (self.run)(
            &mut nudged,
            Purpose::Nudged,
            inputs.clone(),
            Controls { progress: None, ..self.controls.clone() },
        )?;
        let is_sensitive =
            may_lack_digits && !agree(outputs, &other, 2.0 * drift + 0.25 * STRENGTH * notable_error(precision));
        let is_noise = |total: &Wide, other: Wide| suspect(total) && !close(*total, other, 0.02 + drift);
        for record in 0..outputs.totals.len() {
            if is_noise(&outputs.totals[record], other.totals[record]) {
                trusted.notes.push(NOISE_NOTE.into());
                outputs.totals[record] = Wide::default();
                let report = outputs.report(record);
                report.array = report.array.take().map(|Stored(array)| Stored(array.mapped(|_| C64::ZERO)));
                let norms = report.norms.iter_mut().zip(other.take_report(record).norms);
                norms.filter(|(norm, other)| is_noise(norm, *other)).for_each(|(norm, _)| *norm = Wide::default());
            }
        }
        if is_sensitive && trusted.notes.is_empty() {
            trusted
                .notes
                .push(format!("the evidence is rare because amplitudes cancel, which costs digits in {precision}"));
        }
        Ok(())
    }
}

fn close(a: Wide, b: Wide, tolerance: f64) -> bool {
    (a.is_zero() && b.is_zero()) || (a.log10() - b.log10()).abs() <= tolerance
}

fn agree(a: &Outputs, b: &Outputs, tolerance: f64) -> bool {
    let reports_agree =
        |(record, report)| b.reports.get(record).is_none_or(|other| reports_agree(report, other, tolerance));
    a.totals.iter().zip(&b.totals).all(|(&a, &b)| close(a, b, tolerance)) && a.reports.iter().all(reports_agree)
}

fn reports_agree(a: &Report, b: &Report, tolerance: f64) -> bool {
    // Two programs may cut a name's writes into different lists.
    let marginals = |report: &Report| {
        let mut rows: Vec<_> = report.marginals.values().flat_map(|list| list.rows()).collect();
        rows.sort_by_key(|row| row.0);
        rows.into_iter().flat_map(|row| row.1).copied().collect::<Vec<f64>>()
    };
    let all_close = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() <= tolerance * b.abs().max(1.0));
    let arrays = a.array.iter().zip(&b.array).all(|(Stored(a), Stored(b))| {
        let (shift, allowed) = (a.exponent().saturating_sub(b.exponent()), tolerance * b.magnitudes().largest);
        a.entries().iter().zip(b.entries()).all(|(&a, b)| (times_power_of_two(a, shift) - b).norm() <= allowed)
    });
    arrays
        && all_close(&a.expectations, &b.expectations)
        && all_close(&a.imaginary_parts, &b.imaginary_parts)
        && all_close(&marginals(a), &marginals(b))
}
