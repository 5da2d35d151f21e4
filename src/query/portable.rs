//! Programs and digests that mean the same to another process: a later run, or another rank.

use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_128;

use crate::backend::{Inputs, Precision};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Question, Values};
use crate::model::{Action, Constraint, Instruction, Model};
use crate::plan::{Goal, Program};
use crate::tensor::Tensor;
use crate::tensor::stored::Stored;

/// A 128-bit hash of what is written to it, which is passed on to `W`.
pub(super) struct Digest<W = io::Sink>(XxHash3_128, pub W);

impl<W: io::Write> io::Write for Digest<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.1.write(bytes)?;
        self.0.write(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.flush()
    }
}

impl<W> Digest<W> {
    pub fn through(out: W) -> Self {
        Self(XxHash3_128::new(), out)
    }

    pub fn value(&self) -> u128 {
        self.0.finish_128()
    }
}

impl Digest {
    pub fn of(fill: impl FnOnce(&mut Self)) -> u128 {
        let mut digest = Self::through(io::sink());
        fill(&mut digest);
        digest.value()
    }

    pub fn add(&mut self, value: &impl Serialize) {
        postcard::to_io(value, self).map(drop).expect("a hash takes any bytes");
    }

    fn tensor(&mut self, tensor: &Tensor) {
        self.add(&(tensor.shape(), tensor.exponent(), tensor.pattern()));
        self.0.write(bytemuck::cast_slice(tensor.entries()));
    }

    fn steps(&mut self, steps: &[Instruction]) {
        self.add(&steps.len());
        for step in steps {
            let operation = match step {
                Instruction::Apply(operation) => operation,
                Instruction::Repeat { count, body } => {
                    self.add(&("repeat", count));
                    self.steps(body);
                    continue;
                }
            };
            self.add(&(operation.keyword, &operation.wires, &operation.select, operation.to));
            match &operation.action {
                Action::Prepare(tensor) | Action::Draw(tensor) | Action::Kraus { operators: tensor, .. } => {
                    self.tensor(tensor)
                }
                Action::Measure { basis } => basis.iter().for_each(|basis| self.tensor(basis)),
                Action::Evolve { hamiltonian, time, jumps } => {
                    self.add(&(time, jumps.len()));
                    jumps.iter().chain([hamiltonian]).for_each(|matrix| self.tensor(matrix));
                }
                Action::Reset => {}
            }
        }
    }
}

/// Of all that answers depend on. Names, labels and file paths may change.
pub(super) fn model_digest(model: &Model) -> u128 {
    Digest::of(|digest| {
        digest.add(&model.wires.iter().map(|wire| wire.dimension).collect::<Vec<_>>());
        digest.add(&model.names.iter().map(|name| name.free).collect::<Vec<_>>());
        digest.steps(&model.steps);
        for factor in &model.factors {
            match factor {
                Constraint::Table { table, on, conjugate, .. } => {
                    digest.add(&("table", on, conjugate));
                    digest.tensor(table);
                }
                Constraint::Equal(on) => digest.add(&("equal", on)),
                Constraint::Parity(on) => digest.add(&("parity", on)),
            }
        }
    })
}

/// Of what a run asks of its model, however its shots are batched.
pub(super) fn job_digest(question: &Question, goal: &Goal, inputs: &Inputs, precision: Precision) -> u128 {
    Digest::of(|digest| {
        let (kind, observables) = match goal {
            Goal::Exterior => ("exterior", None),
            Goal::Traces(observables) => ("traces", Some(observables)),
            Goal::Marginals => ("marginals", None),
            Goal::Sample { .. } => ("sample", None),
            Goal::Trajectory => ("trajectory", None),
            Goal::Likelihoods => ("likelihoods", None),
            Goal::Follow(observables) => ("follow", observables.as_ref()),
        };
        digest.add(&(kind, question, inputs.seed, &inputs.assumed, precision.entry_bytes()));
        observables.into_iter().for_each(|observables| digest.tensor(observables));
        for values in inputs.observed.names.values() {
            match values {
                Values::Few(values) => digest.add(values),
                Values::Record(table) => digest.0.write(bytemuck::cast_slice(&table.values)),
            }
        }
    })
}

/// A program whose large constants are left out, since whoever reads it has the model too.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PortableProgram {
    program: Arc<Program>,
    constants: Vec<Constant>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Constant {
    Whole(Stored),
    Digest(u128),
}

const LARGEST_WHOLE: usize = 1 << 16;

impl PortableProgram {
    pub fn of(program: &Arc<Program>) -> Self {
        let constant = |tensor: &Tensor| match tensor.entries().len() {
            ..=LARGEST_WHOLE => Constant::Whole(Stored(tensor.clone())),
            _ => Constant::Digest(Digest::of(|digest| digest.tensor(tensor))),
        };
        Self { program: Arc::clone(program), constants: program.constants.iter().map(constant).collect() }
    }

    pub fn digest(&self) -> u128 {
        Digest::of(|digest| digest.add(&(&self.program.prologue, &self.program.task, &self.constants)))
    }

    /// Takes the large constants from `fresh`, a plan of the same question.
    pub fn restore(self, fresh: &Arc<Program>) -> Result<Program> {
        let own = Self::of(fresh).constants;
        let find = |constant: Constant| match constant {
            Constant::Whole(Stored(tensor)) => Ok(tensor),
            Constant::Digest(wanted) => {
                let at = own.iter().position(|own| matches!(own, Constant::Digest(digest) if *digest == wanted));
                let missing = || {
                    Error::new(
                        ErrorKind::InvalidQuery,
                        "the plan needs a large matrix that this process derives differently",
                    )
                };
                at.map(|at| fresh.constants[at].clone())
                    .ok_or_else(|| missing().advise("use the same options and kind of machine"))
            }
        };
        Ok(Program {
            constants: self.constants.into_iter().map(find).collect::<Result<_>>()?,
            ..Arc::unwrap_or_clone(self.program)
        })
    }
}
