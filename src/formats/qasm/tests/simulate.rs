//! Runs a translated circuit by following every branch as a state vector.

use rustc_hash::FxHashMap;

use crate::model::{Action, Instruction, Model, Operation, Selector, Variable};
use crate::tensor::C64;

#[derive(Clone)]
struct Branch {
    /// Not normalised. Wire k is bit k of the index.
    state: Vec<C64>,
    values: FxHashMap<usize, Vec<usize>>,
}

/// The joint distribution of binary variables, the first of them most significant.
pub fn distribution(model: &Model, variables: &[Variable]) -> Vec<f64> {
    let state = (0..1 << model.wires.len()).map(|at| f64::from(at == 0).into()).collect();
    let mut branches = vec![Branch { state, values: FxHashMap::default() }];
    for step in &model.steps {
        let Instruction::Apply(operation) = step else { panic!("circuits are unrolled") };
        branches = branches
            .iter()
            .flat_map(|branch| branch.after(operation))
            .filter(|branch| branch.weight() > 1e-25)
            .collect();
    }
    let mut table = vec![0.0; 1 << variables.len()];
    for branch in &branches {
        table[variables.iter().fold(0, |at, variable| 2 * at + branch.values[&variable.name][variable.write])] +=
            branch.weight();
    }
    table
}

impl Branch {
    fn weight(&self) -> f64 {
        self.state.iter().map(C64::norm_sqr).sum()
    }

    fn after(&self, operation: &Operation) -> Vec<Self> {
        let slice = operation.select.iter().fold(0, |slice, selector| match selector {
            Selector::Exact(variable) => 2 * slice + self.values[&variable.name][variable.write],
            Selector::Latest(_) => panic!("circuits select on particular writes"),
        });
        let all: Vec<C64> = match &operation.action {
            Action::Kraus { operators, .. } => operators.entries().to_vec(),
            Action::Draw(chances) => chances.entries().iter().map(|chance| chance.sqrt()).collect(),
            Action::Measure { .. } => [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0].map(C64::from).to_vec(),
            Action::Reset => [1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0].map(C64::from).to_vec(),
            other => panic!("circuits have no {other:?}"),
        };
        let chosen = all.chunks(all.len() >> operation.select.len()).nth(slice).unwrap();
        let mut branches = Vec::new();
        for (outcome, operators) in chosen.chunks(chosen.len() / operation.to.map_or(1, |to| to.1)).enumerate() {
            for matrix in operators.chunks(1 << (2 * operation.wires.len())) {
                let mut branch = Self { state: self.times(matrix, &operation.wires), values: self.values.clone() };
                operation.to.iter().for_each(|to| branch.values.entry(to.0).or_default().push(outcome));
                branches.push(branch);
            }
        }
        branches
    }

    fn times(&self, matrix: &[C64], wires: &[usize]) -> Vec<C64> {
        let size = 1 << wires.len();
        let spread =
            |local: usize| wires.iter().rev().enumerate().map(|(at, wire)| ((local >> at) & 1) << wire).sum::<usize>();
        let mut result = vec![C64::ZERO; self.state.len()];
        for (index, amplitude) in self.state.iter().enumerate().filter(|entry| *entry.1 != C64::ZERO) {
            let column = wires.iter().fold(0, |column, wire| 2 * column + ((index >> wire) & 1));
            for row in 0..size {
                result[index & !spread(size - 1) | spread(row)] += matrix[row * size + column] * amplitude;
            }
        }
        result
    }
}
