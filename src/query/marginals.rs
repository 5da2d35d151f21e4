//! Every variable's own distribution, from one pass forward and one backward.

use std::collections::BTreeMap;

use super::Query;
use super::distribution::{joint, pose_table};
use super::request::{Ask, owned};
use super::selection::{Bare, Selection, Span};
use super::solver::Solver;
use crate::backend::Report;
use crate::error::Result;
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::model::{NameId, Variable};
use crate::plan::Goal;

/// The distribution of each of some variables, given all the evidence, earlier and later.
#[derive(Clone, Debug)]
pub struct Marginals {
    selection: Selection,
    /// Where each variable's probabilities start, and where the last ones end.
    starts: Vec<usize>,
    probabilities: Vec<f64>,
}

impl Marginals {
    /// The name of each variable, in order.
    pub fn variables(&self) -> impl Iterator<Item = String> {
        self.selection.names()
    }

    /// The distribution of each variable, in order.
    pub fn distributions(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.starts.windows(2).map(|ends| &self.probabilities[ends[0]..ends[1]])
    }

    /// The distribution of the variable with this name, as [`variables`](Self::variables) spells it.
    pub fn get(&self, variable: &str) -> Option<&[f64]> {
        let (text, write) = match variable.split_once('@') {
            Some((text, write)) => (text, Some(write.parse().ok()?)),
            None => (variable, None),
        };
        let mut before = 0;
        for span in &self.selection.spans {
            let write = write.unwrap_or(span.total - 1);
            if span.text == text && span.writes.contains(&write) {
                let at = before + write - span.writes.start;
                return Some(&self.probabilities[self.starts[at]..self.starts[at + 1]]);
            }
            before += span.writes.len();
        }
        None
    }
}

impl Query<Marginals> {
    /// The distribution of each of these variables. Here a bare name means all its writes, and no names mean all
    /// the model's.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Records};
    ///
    /// let model = Model::from_toml(r#"
    ///     wires = { q = 2 }
    ///     steps = [{ unitary = "H", on = ["q"] }, { repeat = 3, steps = [{ measure = ["q"], to = "y" }] }]"#)?;
    /// let last_only = Evidence::new().record("y", Records::new([None, None, Some(1)]));
    /// let marginals = Engine::new().run(&model, &Query::marginals(["y"]), &last_only)?.value;
    /// assert_eq!(marginals.get("y@0"), Some(&[0.0, 1.0][..]));
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn marginals(of: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(EachMarginal(owned(of)))
    }
}

/// Where each variable of a selection stands in it; a variable may stand in several places.
pub(super) struct Places<'s>(BTreeMap<NameId, Vec<(usize, &'s Span)>>);

impl<'s> Places<'s> {
    pub fn of(selection: &'s Selection) -> Self {
        let (mut places, mut before) = (BTreeMap::<_, Vec<_>>::new(), 0);
        for span in &selection.spans {
            places.entry(span.name).or_default().push((before, span));
            before += span.writes.len();
        }
        Self(places)
    }

    pub fn find(&self, variable: Variable) -> impl Iterator<Item = usize> {
        let spans = self.0.get(&variable.name).into_iter().flatten();
        spans
            .filter(move |(_, span)| span.writes.contains(&variable.write))
            .map(move |(before, span)| before + variable.write - span.writes.start)
    }
}

impl Marginals {
    /// Certain where the evidence gives the value, and still all zero elsewhere.
    pub(super) fn of_known(solver: &Solver<'_>, selection: Selection) -> Result<Self> {
        let shape = selection.shape(solver.model)?;
        ensure_fits("these marginals", 24.0 * shape.iter().map(|&size| size as f64).sum::<f64>())?;
        let ends = shape.iter().scan(0, |end, size| {
            *end += size;
            Some(*end)
        });
        let starts: Vec<usize> = [0].into_iter().chain(ends).collect();
        let mut probabilities = vec![0.0; starts[shape.len()]];
        for (variable, start) in selection.variables().zip(&starts) {
            if let Some(value) = solver.observed.value(0, variable) {
                probabilities[start + value] = 1.0;
            }
        }
        Ok(Self { selection, starts, probabilities })
    }

    pub(super) fn fill_from(&mut self, report: &Report) {
        let places = Places::of(&self.selection);
        for (variable, distribution) in report.marginals.values().flat_map(|series| series.rows()) {
            for at in places.find(variable) {
                self.probabilities[self.starts[at]..self.starts[at + 1]].copy_from_slice(distribution);
            }
        }
    }
}

#[derive(Debug)]
struct EachMarginal(Vec<String>);

/// The work above which one contraction for each variable, inside its own light cone, is planned as well.
const WORTH_COMPARING: f64 = 1e11;
const MOST_SEPARATE: usize = 2000;

fn single(selection: &Selection) -> impl Iterator<Item = Selection> {
    let one = |span: &Span, write: usize| Selection { spans: vec![Span { writes: write..write + 1, ..span.clone() }] };
    selection.spans.iter().flat_map(move |span| span.writes.clone().map(move |write| one(span, write)))
}

/// Whether narrow light cones make separate contractions cheaper than one that takes `together`.
fn cheaper_separately(solver: &mut Solver<'_>, selection: &Selection, together: f64) -> Result<bool> {
    if together < WORTH_COMPARING || selection.len() > MOST_SEPARATE || !solver.model.factors.is_empty() {
        return Ok(false);
    }
    let mut total = 0.0;
    for one in single(selection) {
        let (question, goal) = pose_table(solver, &one)?;
        let job = solver.job(question, goal)?;
        total += job.program().time;
        if total >= together || job.admit(1, false).is_err() {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Ask for EachMarginal {
    type Output = Marginals;

    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        Ok((Selection::resolve(solver.model, &self.0, Bare::AllWrites)?.probe(solver.question()?), Goal::Marginals))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Marginals, f64)> {
        let selection = Selection::resolve(solver.model, &self.0, Bare::AllWrites)?;
        let mut marginals = Marginals::of_known(solver, selection.clone())?;
        let posed = self.pose(solver)?;
        let together = solver.time_of(posed.clone())?;
        if cheaper_separately(solver, &selection, together)? {
            let (mut probabilities, mut log10_evidence) = (Vec::new(), 0.0);
            for one in single(&selection) {
                let (distribution, log10) = joint(solver, &one)?;
                probabilities.extend(distribution);
                log10_evidence = log10;
            }
            return Ok((Marginals { probabilities, ..marginals }, log10_evidence));
        }
        let report = solver.execute(posed, solver.inputs())?;
        let log10_evidence = solver.condition_on(report.totals[0], report.irregularity)?;
        marginals.fill_from(&report);
        Ok((marginals, log10_evidence))
    }
}
