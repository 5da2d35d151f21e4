//! Every variable's own distribution, from one pass forward and one backward.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::distribution::{joints, table_job};
use super::naming::owned;
use super::request::{Ask, Query, only_answer};
use super::selection::{Bare, Selection, Span};
use super::solver::Solver;
use super::tape_job::reading;
use crate::backend::{Report, Wanted};
use crate::error::Result;
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::model::{NameId, Variable};
use crate::plan::{Goal, TapeQuestion};

/// The distribution of each of some variables, given all the evidence, earlier and later.
#[derive(Clone, Debug)]
pub struct Marginals {
    selection: Selection,
    /// Where each variable's probabilities start, and where the last ones end.
    starts: Arc<Vec<usize>>,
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

    /// The name's spans, each with the number of places before it.
    fn of_name(&self, name: NameId) -> impl Iterator<Item = (usize, &'s Span)> {
        self.0.get(&name).into_iter().flatten().copied()
    }

    pub fn find(&self, variable: Variable) -> impl Iterator<Item = usize> {
        let spans = self.of_name(variable.name).filter(move |(_, span)| span.writes.contains(&variable.write));
        spans.map(move |(before, span)| before + variable.write - span.writes.start)
    }
}

impl Marginals {
    /// All zero, with room checked for as many as there are records.
    pub(super) fn blank(solver: &Solver<'_>, selection: Selection) -> Result<Self> {
        let shape = selection.shape(solver.model)?;
        let entries = shape.iter().map(|&size| size as f64).sum::<f64>() * solver.observed.rows() as f64;
        ensure_fits("these marginals", 24.0 * entries)?;
        let ends = shape.iter().scan(0, |end, size| {
            *end += size;
            Some(*end)
        });
        let starts: Vec<usize> = [0].into_iter().chain(ends).collect();
        Ok(Self { selection, probabilities: vec![0.0; starts[shape.len()]], starts: Arc::new(starts) })
    }

    /// From a blank: certain where the record gives the value, and elsewhere as the report says.
    pub(super) fn filled(&self, solver: &Solver<'_>, record: usize, report: &Report) -> Self {
        let mut filled = Self {
            selection: self.selection.clone(),
            starts: Arc::clone(&self.starts),
            probabilities: vec![0.0; self.probabilities.len()],
        };
        let (places, mut is_reported) = (Places::of(&self.selection), vec![false; self.starts.len() - 1]);
        for list in report.marginals.values() {
            for (before, span) in places.of_name(list.first.name) {
                for (variable, distribution) in list.rows().filter(|row| span.writes.contains(&row.0.write)) {
                    let at = before + variable.write - span.writes.start;
                    filled.probabilities[self.starts[at]..self.starts[at + 1]].copy_from_slice(distribution);
                    is_reported[at] = true;
                }
            }
        }
        for ((variable, start), _) in
            self.selection.variables().zip(self.starts.iter()).zip(is_reported).filter(|(_, is_reported)| !is_reported)
        {
            if let Some(value) = solver.observed.value(record, variable) {
                filled.probabilities[start + value] = 1.0;
            }
        }
        filled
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
        let (question, goal) = table_job(solver, &one)?;
        let job = solver.job(question, goal)?;
        total += job.time_if_it_fits();
        if total >= together || job.admit(1, false).is_err() {
            return Ok(false);
        }
    }
    Ok(true)
}

fn all_together(solver: &Solver<'_>, selection: &Selection) -> (Question, Goal) {
    (selection.probe(solver.batch_question()), Goal::Marginals)
}

fn there_and_back(solver: &Solver<'_>, selection: &Selection) -> TapeQuestion {
    let mut question = TapeQuestion { goes_back: true, ..reading(&solver.observed) };
    question.read.extend(selection.spans.iter().map(|span| span.name));
    question
}

fn from_a_tape(solver: &mut Solver<'_>, blank: &Marginals) -> Result<Vec<(Marginals, f64)>> {
    let selection = &blank.selection;
    let wanted = Wanted::Smoothed(selection.spans.iter().map(|span| span.name).collect());
    let found = solver.run_tape(there_and_back(solver, selection), &wanted, &mut [])?;
    let places = Places::of(selection);
    solver.each_record(|record| {
        let mut filled = blank.clone();
        let mut left = &found[record].marginals[..];
        for &variable in &found[record].probed {
            let distribution = left.split_off(..solver.model.alphabet(variable)).expect("each has a distribution");
            for at in places.find(variable) {
                filled.probabilities[blank.starts[at]..blank.starts[at + 1]].copy_from_slice(distribution);
            }
        }
        Ok((filled, solver.condition_on_log10(found[record].log10_evidence)?))
    })
}

impl Ask for EachMarginal {
    type Output = Marginals;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        let selection = Selection::resolve(solver.model, &self.0, Bare::AllWrites)?;
        if solver.observed.needs_a_tape() {
            return solver.tape(there_and_back(solver, &selection), solver.observed.rows()).map(drop);
        }
        solver.prepare(all_together(solver, &selection))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Marginals, f64)> {
        only_answer(self, solver)
    }

    fn answer_each(&self, solver: &mut Solver<'_>) -> Result<Vec<(Marginals, f64)>> {
        let selection = Selection::resolve(solver.model, &self.0, Bare::AllWrites)?;
        let blank = Marginals::blank(solver, selection.clone())?;
        if solver.observed.needs_a_tape() {
            return from_a_tape(solver, &blank);
        }
        let together = all_together(solver, &selection);
        let time = solver.time_of(together.clone())?;
        if !solver.resumes(&together, &solver.inputs())? && cheaper_separately(solver, &selection, time)? {
            let mut each = vec![(Marginals { probabilities: Vec::new(), ..blank }, 0.0); solver.observed.rows()];
            for one in single(&selection) {
                for ((marginals, log10_evidence), (distribution, log10)) in each.iter_mut().zip(joints(solver, &one)?) {
                    marginals.probabilities.extend(distribution);
                    *log10_evidence = log10;
                }
            }
            return Ok(each);
        }
        let mut outputs = solver.execute(together, solver.inputs())?;
        solver.each_record(|record| {
            let report = outputs.take_report(record);
            let log10_evidence = solver.condition_on(outputs.totals[record], report.irregularity)?;
            Ok((blank.filled(solver, record, &report), log10_evidence))
        })
    }
}
