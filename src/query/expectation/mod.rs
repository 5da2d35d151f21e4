//! Expectations: at the end, or after each pass of the top-level repeats.
//!
//! The [`observables`] are [`resolved`] to sums of terms, which [`grouping`] gathers in a few stacks of matrices. Their
//! traces are read at one [`moment`], or over all [`passes`]. What a contraction cannot give is read [`on_tape`].

mod correlation;
mod grouping;
mod moment;
mod observables;
mod on_tape;
mod passes;
mod resolved;

use std::sync::Arc;

use self::grouping::{Part, Stacked};
use self::moment::{QUICK, Readings, has_wide_step, read_moment};
pub use self::observables::{Expectations, Observable, Observables};
use self::on_tape::Differentiated;
use self::passes::times_of_passes;
pub(super) use self::passes::top_level_repeats;
use self::resolved::Resolved;
use super::gradient::Slopes;
use super::request::{Ask, Query, only_answer};
use super::solver::Solver;
use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::model::Instruction;
use crate::plan::Picture;
use crate::tensor::{C64, Tensor};

impl Query<Expectations> {
    /// tr(ρO) for any number of operators, given the evidence. After each pass, the answer's `log10_evidence` covers the
    /// evidence up to the last pass.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Observables, Query};
    ///
    /// let model = Model::from_toml(r#"
    ///     wires = { c = 20 }
    ///     steps = [
    ///         { prepare = "coherent(1)[c]" },
    ///         { repeat = 4, steps = [{ evolve = "n[c]", time = "pi / 4" }] },
    ///     ]"#)?;
    /// let query = Query::expectations(Observables::new(["a[c]", "n[c]"]).after_each_pass());
    /// let found = Engine::new().run(&model, &query, &Evidence::new())?.value;
    /// let (field, photons) = (found.values[2], found.values[3]);
    /// assert_eq!(found.times[1], std::f64::consts::FRAC_PI_2);
    /// assert!((field.im + 1.0).abs() < 1e-12 && (photons.re - 1.0).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn expectations(observables: Observables) -> Self {
        Self::new(Expecting { observables, are_real: false, convert: |expectations| expectations })
    }
}

impl Query<f64> {
    /// tr(ρO) for a Hermitian observable, in the final state of these wires given the evidence.
    pub fn expectation(observable: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let observables = Observables::new([observable]).on(on);
        Self::new(Expecting { observables, are_real: true, convert: |found| found.values[0].re })
    }
}

impl Query<Vec<f64>> {
    /// tr(ρO) after each pass of the outermost repeats, given the evidence up to there. The answer's
    /// `log10_evidence` covers the evidence up to the last pass.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Step, Tensor};
    ///
    /// let rabi = Step::repeat(3, [Step::evolve(Tensor::builtin("X")?, 0.25, ["q"])]);
    /// let model = Model::builder().wire("q", 2).step(rabi).build()?;
    /// let query = Query::expectation_after_each_pass(Tensor::builtin("Z")?, ["q"]);
    /// let values = Engine::new().run(&model, &query, &Evidence::new())?.value;
    /// assert!((values[2] - 1.5f64.cos()).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn expectation_after_each_pass(observable: Tensor, on: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let observables = Observables::new([observable]).on(on).after_each_pass();
        let convert = |found: Expectations| found.values.iter().map(|value| value.re).collect();
        Self::new(Expecting { observables, are_real: true, convert })
    }
}

struct Expecting<T> {
    observables: Observables,
    /// They must be Hermitian.
    are_real: bool,
    convert: fn(Expectations) -> T,
}

impl<T> std::fmt::Debug for Expecting<T> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.observables.fmt(out)
    }
}

impl<T> Expecting<T> {
    /// Does `work` on the model that gives these expectations.
    fn solve<R>(
        &self,
        solver: &mut Solver<'_>,
        work: impl FnOnce(&mut Solver<'_>, &Resolved) -> Result<R>,
    ) -> Result<R> {
        let resolved = Resolved::new(&self.observables, solver.model)?;
        if self.are_real && !resolved.observables[0].is_real {
            return Err(Error::new(ErrorKind::InvalidQuery, "it is not Hermitian").at("the observable"));
        }
        match &resolved.correlation {
            Some(correlation) => {
                solver.nested(&correlation.model, Arc::clone(&solver.observed), |solver| work(solver, &resolved))
            }
            None => work(solver, &resolved),
        }
    }

    /// The clock at each moment that is read.
    fn times(&self, solver: &Solver<'_>, resolved: &Resolved) -> Result<Arc<[f64]>> {
        if !self.observables.after_each_pass {
            return Ok([solver.model.steps.iter().map(Instruction::duration).sum()].into());
        }
        let passes: f64 = top_level_repeats(solver.model)?.iter().map(|repeat| repeat.count as f64).sum();
        let count = solver.observed.rows() as f64 * passes * resolved.sum_count() as f64;
        ensure_fits(&format!("a list of {count} values"), 128.0 * count)?;
        Ok(times_of_passes(solver.model)[usize::from(!self.observables.including_start)..].into())
    }

    /// For each record.
    fn read(&self, solver: &mut Solver<'_>, stacked: &Stacked) -> Result<Vec<Readings>> {
        let mut readings = vec![Readings::default(); solver.observed.rows()];
        if !self.observables.after_each_pass {
            return read_moment(solver, stacked.job(solver.batch_question()), &mut readings).map(|()| readings);
        }
        stacked.read_each_pass(solver, &mut readings)?;
        if self.observables.including_start {
            // Last, so that a checkpoint begins with the same job with the start or without it.
            read_moment(solver, stacked.after(solver, top_level_repeats(solver.model)?[0], 0), &mut readings)?;
            for Readings { norms, ratios } in &mut readings {
                norms.rotate_right(1);
                ratios.rotate_right(stacked.shares.len());
            }
        }
        Ok(readings)
    }

    /// One for all parts or, where each has a light cone or a picture of its own, one for each.
    fn jobs(&self, solver: &mut Solver<'_>, resolved: &Resolved) -> Result<Vec<Stacked>> {
        let correlation = resolved.correlation.as_ref();
        let (norm, inserted) = (correlation.map(|it| &it.norm), correlation.map_or(&[][..], |it| &it.inserted));
        let stacked = |parts: &[Part]| Stacked::new(parts, norm, inserted);
        let together = stacked(&resolved.parts)?;
        if resolved.parts.len() == 1 || self.observables.after_each_pass {
            return Ok(vec![together]);
        }
        let apart = resolved.parts.chunks(1).map(stacked).collect::<Result<Vec<_>>>()?;
        let (question, inputs) = (solver.batch_question(), solver.inputs());
        let job = |stacked: &Stacked| stacked.job(question.clone());
        let is_apart = if solver.resumes(&job(&together), &inputs)? {
            false
        } else if solver.resumes(&job(&apart[0]), &inputs)?
            || matches!(solver.engine.picture, Picture::Heisenberg | Picture::Wigner)
        {
            true
        } else if has_wide_step(solver.model) {
            false
        } else {
            let time = apart.len() as f64 * solver.time_of(job(&apart[apart.len() / 2]))?;
            time < QUICK || !solver.is_quicker(job(&together), time)?
        };
        Ok(if is_apart { apart } else { vec![together] })
    }

    /// For each record, the value of each observable at each of the `times`, and log₁₀ of the evidence's probability.
    fn contract(&self, solver: &mut Solver<'_>, resolved: &Resolved, times: &[f64]) -> Result<Vec<(Vec<C64>, f64)>> {
        let jobs = self.jobs(solver, resolved)?;
        let readings = jobs.iter().map(|stacked| self.read(solver, stacked)).collect::<Result<Vec<_>>>()?;
        solver.each_record(|record| {
            let (mut values, mut sums, mut log10_evidence) = (Vec::new(), vec![C64::ZERO; resolved.sum_count()], 0.0);
            for (moment, &time) in times.iter().enumerate() {
                sums.fill(C64::ZERO);
                for (Stacked { shares, .. }, readings) in jobs.iter().zip(&readings) {
                    let ratios = &readings[record].ratios[moment * shares.len()..];
                    shares.iter().zip(ratios).for_each(|(&(sum, weight), ratio)| sums[sum] += weight * ratio);
                }
                let pass = moment + usize::from(!self.observables.including_start);
                let locate = |error: Error| {
                    if self.observables.after_each_pass { error.at(format!("pass {pass}")) } else { error }
                };
                let irregularity = resolved.irregularity(&sums);
                log10_evidence =
                    solver.condition_on(readings[0][record].norms[moment], irregularity).map_err(locate)?;
                resolved.push_values(time, &sums, &mut values)?;
            }
            Ok((values, log10_evidence))
        })
    }

    fn output(&self, resolved: &Resolved, times: &Arc<[f64]>, values: Vec<C64>) -> T {
        (self.convert)(Expectations {
            observables: Arc::clone(&resolved.observables),
            times: Arc::clone(times),
            values,
        })
    }
}

impl<T> Ask for Expecting<T> {
    type Output = T;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        self.solve(solver, |solver, resolved| {
            if on_tape::is_needed(solver, &self.observables) {
                // It checks that there are passes to look after.
                self.times(solver, resolved)?;
                let question = on_tape::question(solver, &self.observables, resolved);
                return solver.tape(question, solver.observed.rows()).map(drop);
            }
            let stacked = self.jobs(solver, resolved)?.swap_remove(0);
            let job = if self.observables.after_each_pass {
                stacked.last_job(solver)?
            } else {
                stacked.job(solver.batch_question())
            };
            solver.prepare(job)
        })
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(T, f64)> {
        only_answer(self, solver)
    }

    fn answer_each(&self, solver: &mut Solver<'_>) -> Result<Vec<(T, f64)>> {
        self.solve(solver, |solver, resolved| {
            let times = self.times(solver, resolved)?;
            let each = if on_tape::is_needed(solver, &self.observables) {
                on_tape::read(solver, &self.observables, resolved, &times)?
            } else {
                self.contract(solver, resolved, &times)?
            };
            Ok(each.into_iter().map(|(values, log10)| (self.output(resolved, &times, values), log10)).collect())
        })
    }

    fn plan_slopes(&self, solver: &mut Solver<'_>) -> Result<()> {
        self.solve(solver, |solver, resolved| {
            solver.tape(Differentiated::new(solver, &self.observables, resolved)?.question, 1).map(drop)
        })
    }

    fn answer_with_slopes(&self, solver: &mut Solver<'_>, entries: usize) -> Result<(T, f64, Slopes)> {
        self.solve(solver, |solver, resolved| {
            let mut slopes = vec![0.0; entries];
            let (value, log10) = Differentiated::new(solver, &self.observables, resolved)?.run(solver, &mut slopes)?;
            let output = self.output(resolved, &self.times(solver, resolved)?, vec![value.into()]);
            Ok((output, log10, Slopes::of_one_number(slopes)))
        })
    }
}
