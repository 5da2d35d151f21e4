//! Expectations on a tape: given real values or weights, smoothed, or with their slopes.

use super::observables::Observables;
use super::resolved::{Resolved, default_modes};
use crate::backend::Wanted;
use crate::error::Result;
use crate::model::{Clock, Evaluator, Instruction};
use crate::operator::{Entry, Sum, Term};
use crate::plan::{Looks, TapeQuestion};
use crate::query::gradient::no_gradient;
use crate::query::solver::Solver;
use crate::query::tape_job::reading;
use crate::tensor::C64;

pub(super) fn is_needed(solver: &Solver<'_>, request: &Observables) -> bool {
    solver.observed.needs_a_tape() || request.is_smoothed
}

/// It looks at each sum, and then at the norm of a correlation.
pub(super) fn question(solver: &Solver<'_>, request: &Observables, resolved: &Resolved) -> TapeQuestion {
    let norm = resolved.correlation.iter().map(|correlation| Sum::from(Term::from(correlation.norm.clone())));
    TapeQuestion {
        looks: if request.after_each_pass { Looks::AfterEachPass } else { Looks::AtTheEnd },
        observables: resolved.terms.iter().cloned().chain(norm).collect(),
        goes_back: request.is_smoothed,
        ..reading(&solver.observed)
    }
}

/// For each record, the value of each observable at each of the `times`, and log₁₀ of the evidence's probability.
pub(super) fn read(
    solver: &mut Solver<'_>,
    request: &Observables,
    resolved: &Resolved,
    times: &[f64],
) -> Result<Vec<(Vec<C64>, f64)>> {
    let question = question(solver, request, resolved);
    let width = question.observables.len().max(1);
    let wanted = if request.is_smoothed { Wanted::Smoothed([].into()) } else { Wanted::Filtered };
    let mut found = solver.run_tape(question, &wanted, &mut [])?.into_iter();
    let skipped = usize::from(request.after_each_pass && !request.including_start);
    solver.each_record(|_| {
        let found = found.next().expect("each record has been run");
        solver.condition_on_log10(found.log10_evidence)?;
        let mut values = Vec::with_capacity(times.len() * resolved.observables.len());
        let mut looks = found.looks.chunks(width).skip(skipped);
        let mut norm = 1.0;
        let mut sums = Vec::new();
        for &time in times {
            let look = looks.next().unwrap_or_default();
            norm = look.get(resolved.sum_count()).map_or(1.0, |norm| norm.re);
            sums.clear();
            sums.extend(look.iter().map(|trace| trace / norm));
            resolved.push_values(time, &sums, &mut values)?;
        }
        Ok((values, solver.condition_on_log10(found.log10_evidence + norm.log10())?))
    })
}

/// One Hermitian observable in the final state, in a model with slopes.
pub(super) struct Differentiated {
    /// It looks at the observable, and then at each of its own slopes.
    pub question: TapeQuestion,
    own_entries: Vec<Entry>,
}

impl Differentiated {
    pub fn new(solver: &Solver<'_>, request: &Observables, resolved: &Resolved) -> Result<Self> {
        let is_one_real = matches!(&resolved.observables[..], [only] if only.is_real);
        if !is_one_real || request.after_each_pass {
            return Err(no_gradient());
        }
        solver.ensure_one_record()?;
        let model = solver.model;
        let on = default_modes(request, model)?;
        let end = Instruction::sloped_duration(&model.steps);
        let expression = &request.expressions[resolved.observables[0].expression];
        let item = Evaluator::new(&model.definitions).items(expression, model, &on, Clock::At(&end))?.swap_remove(0);
        let sum = item.value.try_map(|value| Ok(value.into_operator(&on)?.constant().cloned().unwrap_or_default()))?;
        let (own_entries, slopes): (_, Vec<&Sum>) = sum.by_entry().unzip();
        let observables = [&sum.value].into_iter().chain(slopes).cloned().collect();
        let question =
            TapeQuestion { looks: Looks::AtTheEnd, observables, goes_back: true, ..reading(&solver.observed) };
        Ok(Self { question, own_entries })
    }

    /// The value, and log₁₀ of the evidence's probability. Adds the slopes.
    pub fn run(self, solver: &mut Solver<'_>, slopes: &mut [f64]) -> Result<(f64, f64)> {
        let found = solver.run_tape(self.question, &Wanted::SlopesOfObservable, slopes)?.swap_remove(0);
        self.own_entries.iter().zip(&found.looks[1..]).for_each(|(&entry, look)| slopes[entry] += look.re);
        Ok((found.looks[0].re, solver.condition_on_log10(found.log10_evidence)?))
    }
}
