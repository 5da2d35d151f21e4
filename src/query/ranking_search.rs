//! Finds the most probable joint outcomes exactly, without the joint table.
//!
//! The search is best-first over partial outcomes. One backward pass gives every variable's distribution given a
//! partial outcome, which settles the variables that it makes certain and bounds what any completion can reach.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::Marginals;
use super::best_first::{BestFirst, Scored};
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
    ranking: BestFirst<Turn>,
}

/// Which of the branches that tie goes first: a whole one, and then the deepest, so that ties are followed to their end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    partial: bool,
    length: Reverse<usize>,
    /// A position in [`Search::branches`].
    branch: usize,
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
    let ranking = BestFirst::new(count, 0.0);
    let mut search = Search { solver, selection, job, log10_evidence: None, branches: Vec::new(), ranking };
    search.expand(BTreeMap::new())?;
    let given_up_at = search.run(patience)?;

    let Search { solver, log10_evidence, branches, ranking, .. } = search;
    let outcome = |turn: Turn| {
        let branch = &branches[turn.branch];
        let values = branch.values();
        (selection.variables().map(|variable| values[&variable]).collect(), branch.bound)
    };
    let outcomes: Vec<_> = ranking.finish().items.into_iter().map(outcome).collect();
    if let Some(bound) = given_up_at {
        let cause =
            format!("the distribution is too flat to rank: no further outcome has a probability above {bound:.1e}");
        if outcomes.is_empty() {
            let error = Error::new(ErrorKind::TooLarge, cause).advise("name fewer variables, or draw samples");
            return Err(error.remedy(Remedy::FewerVariables).remedy(Remedy::Samples));
        }
        solver.note(cause);
    }
    Ok((outcomes, solver.as_reported(log10_evidence.unwrap_or(0.0))))
}

impl Search<'_, '_> {
    /// Gives up after `patience` expansions that settle no outcome, and then returns the bound on those that are left.
    fn run(&mut self, patience: usize) -> Result<Option<f64>> {
        let mut fruitless = 0;
        while let Some(next) = self.ranking.next_branch() {
            let branch = &self.branches[next.item.branch];
            if branch.whole {
                self.ranking.add_candidate(next);
                fruitless = 0;
            } else if fruitless < patience {
                self.expand(branch.values())?;
                fruitless += 1;
            } else {
                return Ok(Some(branch.bound));
            }
        }
        Ok(None)
    }

    /// A whole outcome waits among the branches too, so that it counts as progress only once nothing can beat it.
    fn add(&mut self, branch: Branch) {
        // Bounds that differ only by rounding must tie.
        let loss = (-1e9 * branch.bound.log2()).round() + 0.0;
        let item = Turn { partial: !branch.whole, length: Reverse(branch.length), branch: self.branches.len() };
        self.ranking.add_branch(Scored { loss, item });
        self.branches.push(branch);
    }

    /// The probability of some values, and all marginals given them; `None` if they are impossible.
    fn given(&mut self, assumed: BTreeMap<Variable, usize>) -> Result<Option<(f64, Marginals)>> {
        let mut outputs = self.solver.execute(self.job.clone(), Inputs { assumed, ..self.solver.inputs() })?;
        let report = outputs.take_report(0);
        let log10 = match self.solver.condition_on_more(outputs.totals[0], report.irregularity) {
            Err(error) if error.kind() == ErrorKind::ImpossibleEvidence && self.log10_evidence.is_some() => {
                return Ok(None);
            }
            conditioned => conditioned?,
        };
        let marginals = Marginals::blank(self.solver, self.selection.clone())?.filled(self.solver, 0, &report);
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
