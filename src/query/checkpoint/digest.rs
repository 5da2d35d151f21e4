//! The digests by which a checkpoint recognises its model, its jobs and its large constants.
//!
//! Format 1 fixed them, and stored files depend on every byte. So only numbers, strings and collections of those are
//! hashed, never a type of this crate, which may change. Something new must add bytes only where it is used.

use std::io::{self, Write};

use serde::Serialize;

use super::hasher::Hasher;
use crate::backend::{Inputs, Precision};
use crate::graph::{KnownWrites, Question, Seen, Values};
use crate::model::{Action, Constraint, Instruction, Model, Operation, Selector, Variable};
use crate::operator::{Dynamics, Lindbladian, Local};
use crate::plan::{Goal, Sampler, Stack, Traces};
use crate::tensor::{C64, Tensor, volume};

/// How sparse Kraus operators are hashed.
#[derive(Clone, Copy, PartialEq)]
enum SparseOperators {
    AsStored,
    AsDense,
}

/// Of all that answers depend on. Names, labels and file paths may change.
pub(crate) fn model_digest(model: &Model) -> u128 {
    digest_of_model(model, SparseOperators::AsStored)
}

/// The release that wrote format 1 made sparse operators dense.
pub(super) fn model_digest_in_format_1(model: &Model) -> u128 {
    digest_of_model(model, SparseOperators::AsDense)
}

fn digest_of_model(model: &Model, sparse: SparseOperators) -> u128 {
    Digest::of(|digest| {
        digest.add(&model.wires.iter().map(|wire| wire.dimension).collect::<Vec<usize>>());
        digest.add(&model.names.iter().map(|name| name.free).collect::<Vec<Option<usize>>>());
        digest.steps(&model.steps, sparse);
        model.factors.iter().for_each(|factor| digest.factor(factor));
        if model.driven_time() > 0.0 {
            digest.add(&model.accuracy());
        }
    })
}

/// Of what a run asks of its model, however its shots are batched.
pub(crate) fn job_digest(question: &Question, goal: &Goal, inputs: &Inputs, precision: Precision) -> u128 {
    let kind = match goal {
        Goal::Exterior => "exterior",
        Goal::Traces(_) => "traces",
        Goal::Marginals => "marginals",
        Goal::Sample { sampler: Sampler::Descent, .. } => "sample",
        Goal::Sample { sampler: Sampler::Forward, .. } => "sample forward",
        Goal::Sample { sampler: Sampler::Chain { .. }, .. } => "sample in a chain",
        Goal::Likelihoods { .. } => "likelihoods",
        Goal::Follow(_) => "follow",
    };
    request_digest(kind, question, goal.traces(), inputs, precision)
}

pub(super) fn request_digest(
    kind: &str,
    question: &Question,
    traces: Option<&Traces>,
    inputs: &Inputs,
    precision: Precision,
) -> u128 {
    Digest::of(|digest| {
        digest.add(&kind);
        digest.question(question);
        digest.add(&inputs.seed);
        digest.add(&inputs.assumed.len());
        for (&variable, value) in &inputs.assumed {
            digest.variable(variable);
            digest.add(value);
        }
        digest.add(&precision.entry_bytes());
        traces.into_iter().for_each(|traces| digest.traces(traces, question));
        inputs.observed.names.values().for_each(|values| digest.values(values));
    })
}

pub(super) fn tensor_digest(tensor: &Tensor) -> u128 {
    Digest::of(|digest| digest.tensor(tensor))
}

pub(super) struct Digest(Hasher<io::Sink>);

impl Digest {
    pub fn of(fill: impl FnOnce(&mut Self)) -> u128 {
        let mut digest = Self(Hasher::through(io::sink()));
        fill(&mut digest);
        digest.0.value()
    }

    /// In the postcard encoding: a collection is its length and then its items, and a tuple is its items alone.
    pub fn add(&mut self, value: &impl Serialize) {
        postcard::to_io(value, &mut self.0).map(drop).expect("a hash takes any bytes");
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).expect("a hash takes any bytes");
    }

    /// Says which of several alternatives follows.
    fn variant(&mut self, number: u32) {
        self.add(&number);
    }

    fn variable(&mut self, variable: Variable) {
        self.add(&(variable.name, variable.write));
    }

    fn variables<'a>(&mut self, variables: impl ExactSizeIterator<Item = &'a Variable>) {
        self.add(&variables.len());
        variables.for_each(|&variable| self.variable(variable));
    }

    fn tensor(&mut self, tensor: &Tensor) {
        let pattern = tensor.pattern().map(|pattern| (&pattern.starts, &pattern.columns));
        self.add(&(tensor.shape(), tensor.exponent(), pattern));
        self.bytes(bytemuck::cast_slice(tensor.entries()));
    }

    /// As [`tensor`](Self::tensor) of its dense form, of which one row at a time is made.
    fn tensor_as_dense(&mut self, tensor: &Tensor) {
        /// A tebibyte. Nothing larger was ever held dense, and hashing its zeros could take days.
        const MOST_ENTRIES: f64 = (1u64 << 36) as f64;
        if !tensor.is_sparse() || volume(tensor.shape()) > MOST_ENTRIES {
            return self.tensor(tensor);
        }
        self.add(&(tensor.shape(), tensor.exponent(), None::<()>));
        let [rows, columns] = tensor.matrix_shape();
        let mut dense = vec![C64::ZERO; columns];
        for row in 0..rows {
            tensor.row(row).for_each(|(column, value)| dense[column] += value);
            self.bytes(bytemuck::cast_slice(&dense));
            tensor.row(row).for_each(|(column, _)| dense[column] = C64::ZERO);
        }
    }

    fn steps(&mut self, steps: &[Instruction], sparse: SparseOperators) {
        self.add(&steps.len());
        for step in steps {
            match step {
                Instruction::Apply(operation) => self.operation(operation, sparse),
                Instruction::Repeat { count, body } => {
                    self.add(&("repeat", count));
                    self.steps(body, sparse);
                }
            }
        }
    }

    fn operation(&mut self, operation: &Operation, sparse: SparseOperators) {
        self.add(&(operation.keyword, &operation.wires, operation.select.len()));
        for selector in &operation.select {
            match *selector {
                Selector::Latest(name) => {
                    self.variant(0);
                    self.add(&name);
                }
                Selector::Exact(variable) => {
                    self.variant(1);
                    self.variable(variable);
                }
            }
        }
        self.add(&operation.to);
        match &operation.action {
            Action::Prepare(tensor) | Action::Draw(tensor) => self.tensor(tensor),
            Action::Kraus { operators, .. } if sparse == SparseOperators::AsDense => self.tensor_as_dense(operators),
            Action::Kraus { operators, .. } => self.tensor(operators),
            Action::Measure { basis } => basis.iter().for_each(|basis| self.tensor(basis)),
            Action::Evolve { hamiltonian, time, jumps } => {
                self.add(&(time, jumps.len()));
                jumps.iter().chain([hamiltonian]).for_each(|matrix| self.tensor(matrix));
            }
            Action::Dynamics(dynamics) => self.dynamics(dynamics),
            Action::Reset => {}
        }
    }

    /// Envelopes are hashed as checkpoints store them.
    fn dynamics(&mut self, dynamics: &Dynamics) {
        self.add(&("terms", dynamics.time, dynamics.blocks.len(), dynamics.blocks[0].jumps.len()));
        for operator in dynamics.blocks.iter().flat_map(Lindbladian::operators) {
            self.add(&operator.parts.len());
            for (envelope, sum) in &operator.parts {
                self.bytes(&rmp_serde::to_vec(envelope).expect("memory takes any bytes"));
                self.add(&sum.terms.len());
                for term in &sum.terms {
                    self.add(&(term.weight.re, term.weight.im, term.locals.len()));
                    for Local { modes, matrix } in &term.locals {
                        self.add(&modes.iter().map(|mode| mode.wire).collect::<Vec<usize>>());
                        self.tensor(matrix);
                    }
                }
            }
        }
    }

    /// One stack on all the question's wires is just that tensor.
    fn traces(&mut self, Traces { parts, inserted }: &Traces, question: &Question) {
        for part in parts {
            for Stack { wires, matrices } in part {
                if parts.len() > 1 || !wires.iter().copied().eq(0..question.wires.len()) {
                    self.add(&(part.len(), wires));
                }
                self.tensor(matrices);
            }
        }
        inserted.iter().for_each(|operator| self.tensor(operator));
    }

    fn factor(&mut self, factor: &Constraint) {
        let (kind, on) = match factor {
            Constraint::Table { on, .. } => ("table", on),
            Constraint::Equal(on) => ("equal", on),
            Constraint::Parity(on) => ("parity", on),
        };
        self.add(&kind);
        self.variables(on.iter());
        if let Constraint::Table { table, conjugate, .. } = factor {
            self.add(conjugate);
            self.tensor(table);
        }
    }

    fn question(&mut self, question: &Question) {
        // Every field is named, so that a new one cannot be forgotten: two jobs with one digest share their results.
        let Question { evidence, open, wires, probed_variables, probed_names, followed, follows_earlier, passes } =
            question;
        self.add(&evidence.len());
        for (name, pattern) in evidence {
            self.add(name);
            self.pattern(pattern);
        }
        self.variables(open.iter());
        self.add(wires);
        self.variables(probed_variables.iter());
        self.add(&(probed_names, followed, passes));
        if *follows_earlier {
            self.add(&"follows earlier");
        }
    }

    fn pattern(&mut self, pattern: &KnownWrites) {
        match pattern {
            KnownWrites::Few(writes) => {
                self.variant(0);
                self.add(writes);
            }
            KnownWrites::Record(writes) => {
                let number = |seen: &Seen| match seen {
                    Seen::Never => 0,
                    Seen::Sometimes => 1,
                    Seen::Always => 2,
                };
                self.variant(1);
                self.add(&writes.len());
                self.bytes(&writes.iter().map(number).collect::<Vec<u8>>());
            }
            KnownWrites::Unforeseen => self.variant(2),
        }
    }

    fn values(&mut self, values: &Values) {
        match values {
            Values::Few(values) => self.add(values),
            // As 32-bit numbers with −1 for unknown, however they are held.
            Values::Record(table) => {
                table.values().chunks(1 << 12).for_each(|part| self.bytes(bytemuck::cast_slice(&part.to_vec())));
            }
        }
    }
}
