//! Seeded models with every kind of step, each written once for the library and once for the oracle.

use std::collections::BTreeMap;

use fastrand::Rng;
use qfg::{Complex64, Evidence, Factor, Model, Records, Step, Tensor};

use crate::oracle::{Action, Matrix, Oracle, Selected, Variable, adjoint, product, sandwich};
use crate::support::{isometry, random_entries};

pub struct RandomModel {
    pub model: Model,
    pub dimensions: Vec<usize>,
    pub actions: Vec<Action>,
    /// The number of writes and the alphabet size of each name.
    pub names: BTreeMap<String, (usize, usize)>,
    /// The variables that steps select by number.
    numbered: Vec<Variable>,
    pub factor: Option<(Variable, Vec<f64>)>,
}

pub fn wire_names(wires: &[usize]) -> Vec<String> {
    wires.iter().map(|wire| format!("w{wire}")).collect()
}

pub fn text((name, write): &Variable) -> String {
    format!("{name}@{write}")
}

pub fn hermitian(rng: &mut Rng, size: usize) -> Matrix {
    let matrix = random_entries(rng, size * size);
    matrix.iter().zip(adjoint(&matrix)).map(|(a, b)| a + b).collect()
}

fn from_fn(size: usize, entry: impl Fn(usize, usize) -> Complex64) -> Matrix {
    (0..size * size).map(|at| entry(at / size, at % size)).collect()
}

fn diagonal(entries: &[f64]) -> Matrix {
    from_fn(entries.len(), |row, column| Complex64::from(if row == column { entries[row] } else { 0.0 }))
}

/// Some have exact zeros, so that the reductions have something to find.
fn distribution(rng: &mut Rng, size: usize) -> Vec<f64> {
    let (sparse, kept) = (rng.usize(..3) == 0, rng.usize(..size));
    let weights: Vec<f64> =
        (0..size).map(|value| if sparse && value != kept { 0.0 } else { rng.f64() + 0.1 }).collect();
    weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
}

fn unitary(rng: &mut Rng, size: usize) -> Matrix {
    let (shift, phases): (usize, Vec<f64>) = (rng.usize(..size), (0..size).map(|_| 6.0 * rng.f64()).collect());
    match rng.usize(..6) {
        0 => from_fn(size, |row, column| Complex64::cis(phases[row]) * f64::from(row == column)),
        1 => from_fn(size, |row, column| f64::from(row == (column + shift) % size).into()),
        2 => from_fn(size, |row, column| {
            Complex64::cis(std::f64::consts::TAU * (row * column) as f64 / size as f64) / (size as f64).sqrt()
        }),
        _ => isometry(rng, size, size),
    }
}

/// The Kraus operators that discard a state and prepare the columns of `factor`, with the given weights.
fn replacing(factor: &Matrix, weights: &[f64]) -> Vec<Matrix> {
    let size = weights.len();
    let operator = |at: usize| {
        from_fn(size, |row, column| {
            factor[row * size + at / size] * weights[at / size].sqrt() * f64::from(column == at % size)
        })
    };
    (0..size * size).filter(|at| weights[at / size] > 0.0).map(operator).collect()
}

/// exp(−iHt), by its series.
fn exponential(hamiltonian: &Matrix, time: f64) -> Matrix {
    let mut term = diagonal(&vec![1.0; hamiltonian.len().isqrt()]);
    let mut sum = term.clone();
    for power in 1..40 {
        term = product(&term, hamiltonian)
            .iter()
            .map(|entry| entry * Complex64::new(0.0, -time / f64::from(power)))
            .collect();
        sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
    }
    sum
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Pure,
    Mixed,
    Unitary,
    Evolve,
    Operator,
    Channel,
    Measure,
    MeasureIn,
    Instrument,
    Povm,
    Reset,
    Draw,
}

/// One selected slice of a step: the library's entries, and the Kraus operators of each outcome.
fn slice(rng: &mut Rng, kind: Kind, size: usize, outcomes: usize, branches: usize) -> (Matrix, Vec<Vec<Matrix>>) {
    let unit = |at: usize| (0..size).map(|value| f64::from(value == at)).collect::<Vec<f64>>();
    let basis =
        if matches!(kind, Kind::Measure | Kind::Reset) { diagonal(&vec![1.0; size]) } else { unitary(rng, size) };
    match kind {
        Kind::Pure | Kind::Reset => (basis.iter().step_by(size).copied().collect(), vec![replacing(&basis, &unit(0))]),
        Kind::Mixed => {
            let weights = distribution(rng, size);
            (sandwich(&basis, &diagonal(&weights)), vec![replacing(&basis, &weights)])
        }
        Kind::Unitary => (basis.clone(), vec![vec![basis]]),
        Kind::Evolve => {
            let hamiltonian = hermitian(rng, size);
            (hamiltonian.clone(), vec![vec![exponential(&hamiltonian, 0.7)]])
        }
        Kind::Operator => {
            let operator = product(&basis, &diagonal(&(0..size).map(|_| 0.7 + 0.6 * rng.f64()).collect::<Vec<_>>()));
            (operator.clone(), vec![vec![operator]])
        }
        Kind::Channel | Kind::Instrument => {
            let entries = isometry(rng, outcomes * branches * size, size);
            let operators = entries
                .chunks(branches * size * size)
                .map(|set| set.chunks(size * size).map(<[_]>::to_vec).collect())
                .collect();
            (entries, operators)
        }
        Kind::Measure | Kind::MeasureIn => {
            (basis.clone(), (0..size).map(|at| vec![sandwich(&basis, &diagonal(&unit(at)))]).collect())
        }
        Kind::Povm => {
            let shares: Vec<Vec<f64>> = (0..size).map(|_| distribution(rng, outcomes)).collect();
            let effect = |outcome: usize, power: f64| {
                sandwich(&basis, &diagonal(&shares.iter().map(|share| share[outcome].powf(power)).collect::<Vec<_>>()))
            };
            (
                (0..outcomes).flat_map(|outcome| effect(outcome, 1.0)).collect(),
                (0..outcomes).map(|outcome| vec![effect(outcome, 0.5)]).collect(),
            )
        }
        Kind::Draw => {
            let weights = distribution(rng, outcomes);
            (
                weights.iter().map(|&weight| weight.into()).collect(),
                weights.iter().map(|weight| vec![vec![weight.sqrt().into()]]).collect(),
            )
        }
    }
}

struct Generator<'r> {
    rng: &'r mut Rng,
    dimensions: Vec<usize>,
    kinds: Vec<Kind>,
    names: BTreeMap<String, (usize, usize)>,
    numbered: Vec<Variable>,
}

impl Generator<'_> {
    fn sequence(&mut self, depth: usize) -> (Vec<Step>, Vec<Action>) {
        let length = if depth == 0 { self.rng.usize(2..7) } else { self.rng.usize(1..4) };
        (0..length)
            .map(|_| if depth < 2 && self.rng.usize(..4) == 0 { self.repeat(depth) } else { self.step() })
            .unzip()
    }

    fn repeat(&mut self, depth: usize) -> (Step, Action) {
        let (count, before) = ([1, 2, 3, 4, 5, 9, 14][self.rng.usize(..7 - 2 * depth)], self.names.clone());
        let (steps, actions) = self.sequence(depth + 1);
        for (name, (writes, _)) in &mut self.names {
            *writes += (count - 1) * (*writes - before.get(name).map_or(0, |earlier| earlier.0));
        }
        (Step::repeat(count, steps), Action::Repeat(count, actions))
    }

    fn selection(&mut self) -> Vec<Selected> {
        let mut select = Vec::new();
        for (name, &(writes, size)) in &self.names {
            if select.len() < 2 && size <= 4 && self.rng.usize(..4) == 0 {
                let write = (self.numbered.is_empty() && self.rng.usize(..5) == 0).then(|| self.rng.usize(..writes));
                self.numbered.extend(write.map(|write| (name.clone(), write)));
                select.push((name.clone(), write, size));
            }
        }
        select
    }

    fn step(&mut self) -> (Step, Action) {
        let kind = self.kinds[self.rng.usize(..self.kinds.len())];
        let wires = if kind == Kind::Draw { Vec::new() } else { some_wires(self.rng, &self.dimensions) };
        let (on, size) = (wire_names(&wires), wires.iter().map(|&wire| self.dimensions[wire]).product());
        let outcomes = match kind {
            Kind::Measure | Kind::MeasureIn => size,
            Kind::Instrument | Kind::Povm | Kind::Draw => self.rng.usize(2..4),
            _ => 1,
        };
        let branches = self.rng.usize(1..3);
        let select = if matches!(kind, Kind::Measure | Kind::Reset) { Vec::new() } else { self.selection() };
        let leading: Vec<usize> = select.iter().map(|selected| selected.2).collect();
        let (entries, operators): (Vec<_>, Vec<_>) =
            (0..leading.iter().product()).map(|_| slice(self.rng, kind, size, outcomes, branches)).unzip();
        let tensor = |axes: &[usize]| Tensor::new([&leading, axes].concat(), entries.concat()).unwrap();
        let name = format!("{}{outcomes}", if outcomes == 2 && self.rng.bool() { "z" } else { "y" });
        let step = match kind {
            Kind::Pure => Step::prepare(tensor(&[size]), on),
            Kind::Mixed => Step::prepare(tensor(&[size, size]), on),
            Kind::Unitary => Step::unitary(tensor(&[size, size]), on),
            Kind::Evolve => Step::evolve(tensor(&[size, size]), 0.7, on),
            Kind::Operator => Step::operator(tensor(&[size, size]), on),
            Kind::Channel => Step::channel(tensor(&[branches, size, size]), on),
            Kind::Measure => Step::measure(on, &name),
            Kind::MeasureIn => Step::measure_in(tensor(&[size, size]), on, &name),
            Kind::Instrument => Step::instrument(tensor(&[outcomes, branches, size, size]), on, &name),
            Kind::Povm => Step::povm(tensor(&[outcomes, size, size]), on, &name),
            Kind::Reset => Step::reset(on),
            Kind::Draw => Step::draw(tensor(&[outcomes]), &name),
        };
        let writes = matches!(kind, Kind::Measure | Kind::MeasureIn | Kind::Instrument | Kind::Povm | Kind::Draw);
        if writes {
            self.names.entry(name.clone()).or_insert((0, outcomes)).0 += 1;
        }
        let spelt =
            select.iter().map(|(name, write, _)| write.map_or(name.clone(), |write| text(&(name.clone(), write))));
        let step = if select.is_empty() { step } else { step.select(spelt) };
        (step, Action::Apply { wires, select, to: writes.then_some(name), operators })
    }
}

/// One or two wires, in any order.
pub fn some_wires(rng: &mut Rng, dimensions: &[usize]) -> Vec<usize> {
    let mut wires: Vec<usize> = (0..dimensions.len()).collect();
    rng.shuffle(&mut wires);
    wires.truncate(rng.usize(1..3));
    wires
}

impl RandomModel {
    pub fn new(rng: &mut Rng) -> Self {
        use Kind::*;
        let dimensions = rng.choice([&[2][..], &[3], &[5], &[2, 2], &[2, 3], &[3, 1], &[2, 2, 2]]).unwrap().to_vec();
        let kinds = match rng.usize(..3) {
            // Mostly pure states, which take paths of their own through the planner.
            0 => vec![Unitary, Unitary, Unitary, Evolve, Operator, Measure, MeasureIn],
            _ => vec![
                Pure, Mixed, Unitary, Unitary, Evolve, Operator, Channel, Measure, MeasureIn, Instrument, Povm, Reset,
                Draw,
            ],
        };
        let mut generator = Generator { rng, dimensions, kinds, names: BTreeMap::new(), numbered: Vec::new() };
        let (mut steps, mut actions) = generator.sequence(0);
        while generator.names.is_empty() {
            let (step, action) = generator.step();
            steps.push(step);
            actions.push(action);
        }
        let Generator { dimensions, names, numbered, rng, .. } = generator;
        let mut random = Self { model: Model::default(), dimensions, actions, names, numbered, factor: None };
        let mut builder = (0..random.dimensions.len())
            .fold(Model::builder(), |builder, wire| builder.wire(format!("w{wire}"), random.dimensions[wire]));
        if rng.usize(..6) == 0 {
            let (variable, size) = random.variable(rng);
            let weights: Vec<f64> = (0..size).map(|_| 0.2 + 2.0 * rng.f64()).collect();
            builder = builder.factor(Factor::table(Tensor::real([size], weights.clone()).unwrap(), [text(&variable)]));
            random.factor = Some((variable, weights));
        }
        Self { model: builder.steps(steps).build().unwrap(), ..random }
    }

    /// From steps that select no write by its number.
    pub fn of(dimensions: Vec<usize>, steps: Vec<(Step, Action)>, names: BTreeMap<String, (usize, usize)>) -> Self {
        let (steps, actions): (Vec<_>, _) = steps.into_iter().unzip();
        let wires = dimensions.iter().enumerate();
        let builder = wires.fold(Model::builder(), |builder, (wire, &size)| builder.wire(format!("w{wire}"), size));
        Self {
            model: builder.steps(steps).build().unwrap(),
            dimensions,
            actions,
            names,
            numbered: Vec::new(),
            factor: None,
        }
    }

    /// With its alphabet size.
    pub fn variable(&self, rng: &mut Rng) -> (Variable, usize) {
        let (name, &(writes, size)) = rng.choice(&self.names).unwrap();
        ((name.clone(), rng.usize(..writes)), size)
    }

    /// The oracle before the first step.
    pub fn fresh_oracle(&self, known: &Known, watched: impl IntoIterator<Item = Variable>) -> Oracle {
        let factor = self.factor.iter().map(|factor| factor.0.clone());
        Oracle::new(
            &self.dimensions,
            known.values.clone(),
            watched.into_iter().chain(self.numbered.clone()).chain(factor).collect(),
        )
    }

    pub fn oracle(&self, known: &Known, watched: impl IntoIterator<Item = Variable>) -> Oracle {
        let mut oracle = self.fresh_oracle(known, watched);
        oracle.run(&self.actions);
        if let Some((variable, weights)) = &self.factor {
            oracle.weigh(variable, weights);
        }
        oracle
    }

    /// Single values and records with gaps, taken from one exact sample so that they are possible.
    pub fn evidence(&self, rng: &mut Rng) -> Known {
        let mut known = Known::default();
        for (name, &(writes, size)) in &self.names {
            let sample = qfg::Query::samples([format!("{name}@*")], 1, rng.u64(..));
            let values =
                crate::support::cpu().run(&self.model, &sample, &known.evidence).unwrap().value.values().to_vec();
            assert!(values.iter().all(|&value| value < size));
            let record: Vec<Option<usize>> = match rng.usize(..5) {
                0 => values.into_iter().map(Some).collect(),
                1 => values.into_iter().map(|value| rng.bool().then_some(value)).collect(),
                2 => {
                    let write = rng.usize(..writes);
                    known.evidence = known.evidence.given(text(&(name.clone(), write)), values[write]);
                    known.values.insert((name.clone(), write), values[write]);
                    continue;
                }
                _ => continue,
            };
            known.values.extend(
                record.iter().enumerate().filter_map(|(write, value)| Some(((name.clone(), write), (*value)?))),
            );
            known.evidence = known.evidence.record(name, Records::new(record));
        }
        known
    }
}

/// The same evidence for the library and for the oracle.
#[derive(Default)]
pub struct Known {
    pub evidence: Evidence,
    pub values: BTreeMap<Variable, usize>,
}
