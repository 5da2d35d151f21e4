//! Programs that mean the same to another process: a later run, or another rank.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::digest::{Digest, tensor_digest};
use crate::error::{Error, ErrorKind, Result};
use crate::plan::Program;
use crate::tensor::Tensor;
use crate::tensor::stored::Stored;

/// A program whose large constants are left out, since whoever reads it has the model too.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PortableProgram {
    pub(super) program: Arc<Program>,
    pub(super) constants: Vec<Constant>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Constant {
    Whole(Stored),
    Digest(u128),
}

const LARGEST_WHOLE: usize = 1 << 16;

impl PortableProgram {
    pub fn of(program: &Arc<Program>) -> Self {
        let constant = |tensor: &Tensor| match tensor.entries().len() {
            ..=LARGEST_WHOLE => Constant::Whole(Stored(tensor.clone())),
            _ => Constant::Digest(tensor_digest(tensor)),
        };
        Self { program: Arc::clone(program), constants: program.constants.iter().map(constant).collect() }
    }

    /// Only for comparing with other programs of this release. It is never stored.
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
