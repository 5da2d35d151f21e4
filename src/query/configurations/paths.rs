//! Feynman paths (section III-D of the paper): the heaviest configurations, and what they add up to.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::LN_10;

use super::order::arrange;
use super::product::{Halves, Product};
use super::search::heaviest;
use super::{admit, no_plan, scale_for};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Footprint, Graph, IndexId, Question};
use crate::memory::ensure_fits;
use crate::model::{Action, Model, Variable};
use crate::query::Query;
use crate::query::request::Ask;
use crate::query::solver::Solver;
use crate::tensor::{C64, volume};

const JOB: &str = "listing paths";

/// The heaviest configurations of a model's graph, with the evidence plugged in.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Paths {
    /// What a path is in this model.
    pub kind: PathKind,
    /// What each path gives a value to, in time order.
    pub variables: Vec<PathVariable>,
    /// Heaviest first. None that is left out is heavier than the last, and none has weight 0.
    pub paths: Vec<Configuration>,
    /// The listed paths, added up where they interfere; in the order of each sum's heaviest path.
    pub sums: Vec<PathSum>,
    /// Whether every path is listed, so that the sums are exact.
    pub complete: bool,
    /// Every weight is to be multiplied by 10 to this power, which is 0 unless they are very large or very small.
    pub log10_scale: f64,
}

/// What the weights of [`Paths`] mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PathKind {
    /// The model has wires and no plain factors. Paths run through the upper half of the graph, those with the same
    /// ending sum to an amplitude, and the squared magnitudes of the amplitudes sum to the evidence's probability. A
    /// `draw` gives the square root of its probability.
    Amplitude,
    /// The model has plain factors or no wires. Paths are configurations of the whole graph, with both its halves,
    /// and they all sum to the partition sum.
    Whole,
}

/// A wire between two steps, a classical variable, or the number of a Kraus operator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PathVariable {
    /// The wire, as in `q` or, in the lower half, `q'`; the variable, as in `y@3`; or `kraus`.
    pub name: String,
    /// For a wire or a Kraus operator, the step that made it: from 1, with every pass counted.
    pub step: Option<usize>,
    /// That step's label, or else its keyword.
    pub label: Option<String>,
    /// Whether it is part of a path's ending: paths interfere only if they agree in all of those.
    pub ending: bool,
}

/// One path.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Configuration {
    /// One for each of the [`Paths::variables`].
    pub values: Vec<usize>,
    /// The product of all the factors.
    pub weight: C64,
}

/// The listed paths that have one ending.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PathSum {
    /// One value for each variable that is part of the ending.
    pub ending: Vec<usize>,
    /// Their positions in [`Paths::paths`].
    pub paths: Vec<usize>,
    /// The sum of their weights.
    pub weight: C64,
}

impl Query<Paths> {
    /// The `count` paths of largest magnitude, found on the CPU in f64 without visiting the others. If the graph is
    /// too wide to rank that many, the answer has fewer and a note, or is an error if it has none. The answer's
    /// `log10_evidence` counts the listed paths alone.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query};
    ///
    /// let model = Model::from_toml(r#"
    ///     wires = { q = 2 }
    ///     steps = [{ unitary = "H", on = ["q"] }, { unitary = "H", on = ["q"] }, { measure = ["q"], to = "y" }]
    /// "#)?;
    /// let found = Engine::new().run(&model, &Query::paths(10), &Evidence::new().given("y", 1))?.value;
    /// assert!(found.complete && found.paths.len() == 2);
    /// assert!((found.paths[0].weight.norm() - 0.5).abs() < 1e-12);
    /// assert!(found.sums[0].weight.norm() < 1e-12, "the two paths cancel");
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn paths(count: usize) -> Self {
        Self::new(HeaviestPaths(count))
    }
}

#[derive(Debug)]
struct HeaviestPaths(usize);

impl Ask for HeaviestPaths {
    type Output = Paths;

    fn plan(&self, _: &mut Solver<'_>) -> Result<()> {
        Err(no_plan(JOB))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Paths, f64)> {
        if self.0 == 0 {
            return Err(Error::new(ErrorKind::InvalidQuery, "ask for at least 1 path"));
        }
        admit(solver, JOB)?;
        let model = solver.model;
        let (kind, halves) = match model.factors.is_empty() && !model.wires.is_empty() {
            true => (PathKind::Amplitude, Halves::Upper),
            false => (PathKind::Whole, Halves::Both),
        };
        let writes = |name: usize| (0..model.names[name].writes).map(move |write| Variable { name, write });
        let question = Question { open: (0..model.names.len()).flat_map(writes).collect(), ..solver.question()? };
        let (graph, footprints) = Graph::verbatim(model, &question)?;
        let columns = Columns::of(model, &graph, &question.open, &footprints, kind);
        let product = arrange(Product::of(&graph, &solver.observed, halves)?, f64::INFINITY);
        let (configurations, complete) = self.search(solver, &product)?;

        let largest = configurations.first().map_or(0.0, |values| product.log_magnitude(values));
        let log10_scale = scale_for(largest);
        let path = |values: &Vec<usize>| {
            let ((paired, single), log) = (product.phases(values), product.log_magnitude(values));
            let weight = paired * single * (log - log10_scale * LN_10).exp();
            Configuration { values: columns.read(&product, values), weight }
        };
        let paths: Vec<Configuration> = configurations.iter().map(path).collect();
        let sums = add_up(&paths, &columns.variables);
        let log10 = match kind {
            PathKind::Amplitude => {
                sums.iter().map(|sum| sum.weight.norm_sqr()).sum::<f64>().log10() + 2.0 * log10_scale
            }
            PathKind::Whole => sums.iter().map(|sum| sum.weight).sum::<C64>().norm().log10() + log10_scale,
        };
        Ok((Paths { kind, variables: columns.variables, paths, sums, complete, log10_scale }, log10))
    }
}

impl HeaviestPaths {
    /// The heaviest configurations, and whether they are all.
    fn search(&self, solver: &mut Solver<'_>, product: &Product) -> Result<(Vec<Vec<usize>>, bool)> {
        let all = volume(&product.sizes);
        let per_path = 64.0 * (product.sizes.iter().sum::<usize>() + product.edges.len()) as f64;
        ensure_fits(&format!("searching for {} paths", self.0), all.min(self.0 as f64) * per_path)?;
        let found = heaviest(product, self.0)?;
        if found.cut_short {
            if found.items.is_empty() {
                let error = Error::new(ErrorKind::TooLarge, "the graph is too wide to prove any path the heaviest");
                return Err(error.advise("fix more of its variables").remedy(Remedy::GivenValues));
            }
            solver.note(format!("the graph is too wide to rank more than {} paths", found.items.len()));
        }
        Ok((found.items, found.complete))
    }
}

fn add_up(paths: &[Configuration], variables: &[PathVariable]) -> Vec<PathSum> {
    let mut endings: BTreeMap<Vec<usize>, Vec<usize>> = BTreeMap::new();
    for (at, path) in paths.iter().enumerate() {
        let ending = path.values.iter().zip(variables).filter(|(_, variable)| variable.ending);
        endings.entry(ending.map(|(&value, _)| value).collect()).or_default().push(at);
    }
    let sum = |(ending, members): (Vec<usize>, Vec<usize>)| PathSum {
        ending,
        weight: members.iter().map(|&at| paths[at].weight).sum(),
        paths: members,
    };
    let mut sums: Vec<PathSum> = endings.into_iter().map(sum).collect();
    sums.sort_by_key(|sum| sum.paths[0]);
    sums
}

/// The variables of a path, and where the graph holds each.
struct Columns<'a> {
    graph: &'a Graph,
    kind: PathKind,
    variables: Vec<PathVariable>,
    /// The digits of each, and whether to read them in the lower half.
    sources: Vec<(Vec<IndexId>, bool)>,
    /// The digits of the classical variables. An outcome stands for the measured wire in an ending.
    outcomes: BTreeSet<IndexId>,
}

impl<'a> Columns<'a> {
    /// `open` is sorted, and holds every variable of the model.
    fn of(model: &Model, graph: &'a Graph, open: &[Variable], footprints: &[Footprint<'_>], kind: PathKind) -> Self {
        let outcomes = graph.open.iter().flatten().copied().collect();
        let mut columns = Self { graph, kind, variables: Vec::new(), sources: Vec::new(), outcomes };
        let digits = |variable| open.binary_search(&variable).map_or(&[][..], |at| &graph.open[at]);
        for &variable in open.iter().filter(|variable| model.names[variable.name].free.is_some()) {
            columns.classical(model, variable, digits(variable));
        }
        for (footprint, step) in footprints.iter().zip(1..) {
            columns.step(model, footprint, step, footprint.written.map_or(&[], digits));
        }
        columns
    }

    fn classical(&mut self, model: &Model, variable: Variable, digits: &[IndexId]) {
        let ending = self.kind == PathKind::Amplitude;
        self.variables.push(PathVariable { name: model.variable_name(variable), step: None, label: None, ending });
        self.sources.push((digits.to_vec(), false));
    }

    fn step(&mut self, model: &Model, footprint: &Footprint<'_>, step: usize, outcome: &[IndexId]) {
        let Footprint { operation, written, wires, made } = footprint;
        let label = operation.label.as_deref().unwrap_or(operation.keyword);
        let on_wire = |index: &IndexId| wires.contains(&Some(*index)) || outcome.contains(index);
        for branch in made.clone().filter(|index| !on_wire(index) && self.graph.indices[*index].known.is_none()) {
            self.edge("kraus".into(), step, label, Some(branch), false);
        }
        for (&wire, &index) in operation.wires.iter().zip(wires) {
            // A measurement in the standard basis leaves the wire's value as it was.
            if matches!(operation.action, Action::Reset) || index.is_some_and(|index| !outcome.contains(&index)) {
                let name = &model.wires[wire].name;
                self.edge(name.clone(), step, label, index, false);
                if self.kind == PathKind::Whole {
                    self.edge(format!("{name}'"), step, label, index, true);
                }
            }
        }
        if let Some(variable) = *written {
            self.classical(model, variable, outcome);
        }
    }

    fn edge(&mut self, name: String, step: usize, label: &str, index: Option<IndexId>, lower: bool) {
        let shared = index.is_some_and(|index| self.graph.indices[index].classical && !self.outcomes.contains(&index));
        let ending = shared && self.kind == PathKind::Amplitude;
        self.variables.push(PathVariable { name, step: Some(step), label: Some(label.into()), ending });
        self.sources.push((index.into_iter().collect(), lower));
    }

    fn read(&self, product: &Product, values: &[usize]) -> Vec<usize> {
        self.sources.iter().map(|(digits, lower)| product.read(digits, *lower, values)).collect()
    }
}
