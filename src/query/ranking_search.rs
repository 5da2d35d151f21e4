//! Finds the most probable joint outcomes exactly, without the joint table.
//!
//! The search is best-first over partial outcomes. One backward pass gives every variable's distribution given a
//! partial outcome, which settles the variables that it makes certain and bounds what any completion can reach.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::rc::Rc;

use super::Marginals;
use super::selection::Selection;
use super::solver::Solver;
use crate::backend::{Inputs, Precision};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::Question;
use crate::model::Variable;
use crate::plan::Goal;

/// Outcomes with their probabilities, most probable first; and log₁₀ of the evidence's.
pub(super) type Ranked = (Vec<(Vec<usize>, f64)>, f64);

type Assignment = (Variable, usize);

/// Probabilities below this, beside 1, are rounding noise.
pub(super) fn noise(solver: &Solver<'_>) -> f64 {
    if solver.precision_used() == Precision::F32 { 1e-6 } else { 1e-14 }
}

/// A partial outcome: the start of a list that its siblings share, and one more value.
struct Branch {
    shared: Rc<Vec<Assignment>>,
    length: usize,
    last: Option<Assignment>,
    /// No completion is more probable. For a `whole` outcome it is the probability.
    bound: f64,
    whole: bool,
}

impl Branch {
    fn values(&self) -> BTreeMap<Variable, usize> {
        self.shared[..self.length].iter().copied().chain(self.last).collect()
    }
}

struct Search<'s, 'm> {
    solver: &'s mut Solver<'m>,
    selection: &'s Selection,
    job: (Question, Goal),
    log10_evidence: Option<f64>,
    branches: Vec<Branch>,
    /// Positions in `branches`, by bound. Among bounds that differ only by rounding the deepest goes first, so that
    /// ties are followed to their end.
    open: BinaryHeap<(i64, bool, usize, Reverse<usize>)>,
}

/// `job` has the goal of marginals, and probes all of `selection`.
pub(super) fn rank(
    solver: &mut Solver<'_>,
    selection: &Selection,
    job: (Question, Goal),
    count: usize,
) -> Result<Ranked> {
    /// The planner's time that finding one more outcome may take before a distribution is called too flat.
    const PATIENCE: f64 = 1e10;
    const FEWEST_EXPANSIONS: usize = 300;
    let per_expansion = solver.job(job.0.clone(), job.1.clone())?.program().time + 1e4 * selection.len() as f64;
    let patience =
        ((PATIENCE / per_expansion) as usize).clamp(selection.len().min(FEWEST_EXPANSIONS), 50 * selection.len());
    let mut search =
        Search { solver, selection, job, log10_evidence: None, branches: Vec::new(), open: BinaryHeap::new() };
    search.expand(BTreeMap::new())?;

    let (mut outcomes, mut fruitless) = (Vec::new(), 0);
    while let Some((.., Reverse(at))) = search.open.pop().filter(|_| outcomes.len() < count) {
        let (values, Branch { bound, whole, .. }) = (search.branches[at].values(), &search.branches[at]);
        if *whole {
            outcomes.push((selection.variables().map(|variable| values[&variable]).collect(), *bound));
            fruitless = 0;
        } else if fruitless < patience {
            search.expand(values)?;
            fruitless += 1;
        } else {
            let cause =
                format!("the distribution is too flat to rank: no further outcome has a probability above {bound:.1e}");
            if outcomes.is_empty() {
                return Err(Error::new(ErrorKind::TooLarge, cause)
                    .advise("name fewer variables, or draw samples")
                    .remedy(Remedy::FewerVariables)
                    .remedy(Remedy::Samples));
            }
            search.solver.note(cause);
            break;
        }
    }
    Ok((outcomes, search.solver.as_reported(search.log10_evidence.unwrap_or(0.0))))
}

impl Search<'_, '_> {
    fn add(&mut self, branch: Branch) {
        self.open.push((
            (branch.bound.log2() * 1e9).round() as i64,
            branch.whole,
            branch.length,
            Reverse(self.branches.len()),
        ));
        self.branches.push(branch);
    }

    /// The probability of some values, and all marginals given them; `None` if they are impossible.
    fn given(&mut self, assumed: BTreeMap<Variable, usize>) -> Result<Option<(f64, Marginals)>> {
        let report =
            self.solver.execute(self.job.clone(), Inputs { assumed, progress: None, ..self.solver.inputs() })?;
        let log10 = match self.solver.condition_on_more(report.totals[0], report.irregularity) {
            Err(error) if error.kind() == ErrorKind::ImpossibleEvidence && self.log10_evidence.is_some() => {
                return Ok(None);
            }
            conditioned => conditioned?,
        };
        let mut marginals = Marginals::of_known(self.solver, self.selection.clone())?;
        marginals.fill_from(&report);
        Ok(Some((10f64.powf(log10 - *self.log10_evidence.get_or_insert(log10)), marginals)))
    }

    fn expand(&mut self, values: BTreeMap<Variable, usize>) -> Result<()> {
        /// With less than this for all likeliest values together, splitting one variable at a time does better.
        const DOMINANT: f64 = 0.05;
        let Some((probability, marginals)) = self.given(values.clone())? else { return Ok(()) };
        let (noise, mut listed) = (noise(self.solver), values.keys().copied().collect::<BTreeSet<_>>());
        let (mut shared, mut uncertain): (Vec<Assignment>, Vec<(Assignment, &[f64])>) =
            (values.into_iter().collect(), Vec::new());
        for (variable, distribution) in
            self.selection.variables().zip(marginals.distributions()).filter(|(variable, _)| listed.insert(*variable))
        {
            let likeliest =
                (0..distribution.len()).max_by(|&a, &b| distribution[a].total_cmp(&distribution[b])).unwrap_or(0);
            if distribution[likeliest] >= 1.0 - noise {
                shared.push((variable, likeliest))
            } else {
                uncertain.push(((variable, likeliest), distribution))
            }
        }
        let peak = |&((_, likeliest), distribution): &(Assignment, &[f64])| distribution[likeliest];
        uncertain.sort_by(|a, b| peak(a).total_cmp(&peak(b)));
        let settled = shared.len();
        shared.extend(uncertain.iter().map(|one| one.0));
        let shared = Rc::new(shared);
        let branch = |length: usize, last: Option<Assignment>, bound: f64, whole: bool| Branch {
            shared: Rc::clone(&shared),
            length,
            last,
            bound,
            whole,
        };

        // The likeliest values together are one outcome, and every other first differs from it at some variable.
        let best = match uncertain.iter().map(peak).product::<f64>() {
            _ if uncertain.is_empty() => Some(probability),
            DOMINANT.. => self
                .given(shared.iter().copied().collect())?
                .map(|found| found.0)
                .filter(|&best| best > DOMINANT * probability),
            _ => None,
        };
        best.into_iter().for_each(|best| self.add(branch(shared.len(), None, best, true)));
        for (position, &((variable, likeliest), distribution)) in
            uncertain.iter().enumerate().take(if best.is_some() { usize::MAX } else { 1 })
        {
            for (value, &share) in distribution
                .iter()
                .enumerate()
                .filter(|&(value, &share)| share > noise && (best.is_none() || value != likeliest))
            {
                self.add(branch(settled + position, Some((variable, value)), probability * share, false));
            }
        }
        Ok(())
    }
}
