//! A density-matrix evaluator that follows every classical branch. It shares no code with the library.

use std::collections::BTreeMap;

use qfg::Complex64;

pub type Matrix = Vec<Complex64>;
/// A name and one of its writes.
pub type Variable = (String, usize);

#[derive(Clone, Debug)]
pub enum Action {
    /// `operators[selected][outcome]` is a list of Kraus operators on `wires`.
    Apply {
        wires: Vec<usize>,
        select: Vec<Selected>,
        to: Option<String>,
        operators: Vec<Vec<Vec<Matrix>>>,
    },
    Repeat(usize, Vec<Action>),
}

/// A variable that picks operators: a name, its write (or the latest), and its alphabet size.
pub type Selected = (String, Option<usize>, usize);

/// The values that still matter: the latest of each name, and those of the watched variables.
type Memory = BTreeMap<(String, Option<usize>), usize>;

pub struct Oracle {
    dimensions: Vec<usize>,
    evidence: BTreeMap<Variable, usize>,
    watched: Vec<Variable>,
    writes: BTreeMap<String, usize>,
    branches: BTreeMap<Memory, Matrix>,
}

pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    let size = a.len().isqrt();
    let mut result = vec![Complex64::ZERO; a.len()];
    for (at, entry) in a.iter().enumerate().filter(|(_, entry)| **entry != Complex64::ZERO) {
        (0..size).for_each(|column| result[at / size * size + column] += entry * b[at % size * size + column]);
    }
    result
}

pub fn adjoint(a: &Matrix) -> Matrix {
    let size = a.len().isqrt();
    (0..a.len()).map(|at| a[at % size * size + at / size].conj()).collect()
}

/// `a · b · aᴴ`.
pub fn sandwich(a: &Matrix, b: &Matrix) -> Matrix {
    adjoint(&product(a, &adjoint(&product(a, b))))
}

pub fn trace(a: &[Complex64]) -> Complex64 {
    a.iter().step_by(a.len().isqrt() + 1).sum()
}

impl Oracle {
    /// `watched` must include every variable that an action selects by number.
    pub fn new(dimensions: &[usize], evidence: BTreeMap<Variable, usize>, watched: Vec<Variable>) -> Self {
        let mut start = vec![Complex64::ZERO; dimensions.iter().product::<usize>().pow(2)];
        start[0] = Complex64::ONE;
        let branches = BTreeMap::from([(Memory::new(), start)]);
        Self { dimensions: dimensions.to_vec(), evidence, watched, writes: BTreeMap::new(), branches }
    }

    /// A basis state as its position among `wires`, and that of the other wires.
    fn split(&self, state: usize, wires: &[usize]) -> (usize, usize) {
        let digit = |wire: usize| state / self.dimensions[wire + 1..].iter().product::<usize>() % self.dimensions[wire];
        let join = |position: usize, wire: usize| position * self.dimensions[wire] + digit(wire);
        (
            wires.iter().copied().fold(0, join),
            (0..self.dimensions.len()).filter(|wire| !wires.contains(wire)).fold(0, join),
        )
    }

    /// For each entry of a matrix on all wires, the entry of one on `wires` that it copies.
    fn embedding(&self, wires: &[usize]) -> Vec<Option<usize>> {
        let parts: Vec<_> = (0..self.dimensions.iter().product()).map(|state| self.split(state, wires)).collect();
        let size: usize = wires.iter().map(|&wire| self.dimensions[wire]).product();
        parts
            .iter()
            .flat_map(|row| parts.iter().map(move |column| (row.1 == column.1).then_some(row.0 * size + column.0)))
            .collect()
    }

    pub fn run(&mut self, actions: &[Action]) {
        for action in actions {
            match action {
                Action::Repeat(count, body) => (0..*count).for_each(|_| self.run(body)),
                Action::Apply { wires, select, to, operators } => self.apply(wires, select, to.as_ref(), operators),
            }
        }
    }

    fn apply(&mut self, wires: &[usize], select: &[Selected], to: Option<&String>, operators: &[Vec<Vec<Matrix>>]) {
        let written = to.map(|name| {
            let count = self.writes.entry(name.clone()).or_default();
            *count += 1;
            (name.clone(), *count - 1)
        });
        let (known, embedding) =
            (written.as_ref().and_then(|variable| self.evidence.get(variable)), self.embedding(wires));
        for (memory, state) in std::mem::take(&mut self.branches) {
            let selected = select.iter().fold(0, |at, (name, write, size)| at * size + memory[&(name.clone(), *write)]);
            for (outcome, kraus) in
                operators[selected].iter().enumerate().filter(|(outcome, _)| known.is_none_or(|known| known == outcome))
            {
                let mut memory = memory.clone();
                if let Some(variable @ (name, write)) = &written {
                    memory.insert((name.clone(), None), outcome);
                    if self.watched.contains(variable) {
                        memory.insert((name.clone(), Some(*write)), outcome);
                    }
                }
                let sum = self.branches.entry(memory).or_insert_with(|| vec![Complex64::ZERO; state.len()]);
                for operator in kraus {
                    let full = embedding.iter().map(|at| at.map_or(Complex64::ZERO, |at| operator[at])).collect();
                    sum.iter_mut().zip(sandwich(&full, &state)).for_each(|(sum, term)| *sum += term);
                }
            }
        }
    }

    /// Multiplies in a factor on one watched variable.
    pub fn weigh(&mut self, (name, write): &Variable, weights: &[f64]) {
        for (memory, state) in &mut self.branches {
            state.iter_mut().for_each(|entry| *entry *= weights[memory[&(name.clone(), Some(*write))]]);
        }
    }

    pub fn evidence(&self) -> f64 {
        self.branches.values().map(|state| trace(state).re).sum()
    }

    /// Of watched variables with the given alphabet sizes.
    pub fn joint(&self, variables: &[(Variable, usize)]) -> Vec<f64> {
        let (mut table, total) = (vec![0.0; variables.iter().map(|variable| variable.1).product()], self.evidence());
        for (memory, state) in &self.branches {
            let at =
                variables.iter().fold(0, |at, ((name, write), size)| at * size + memory[&(name.clone(), Some(*write))]);
            table[at] += trace(state).re / total;
        }
        table
    }

    pub fn state(&self, wires: &[usize]) -> Matrix {
        let size: usize = wires.iter().map(|&wire| self.dimensions[wire]).product();
        let (mut reduced, total) = (vec![Complex64::ZERO; size * size], self.evidence());
        for state in self.branches.values() {
            for (at, entry) in self.embedding(wires).into_iter().zip(state) {
                if let Some(at) = at {
                    reduced[at] += entry / total;
                }
            }
        }
        reduced
    }
}
