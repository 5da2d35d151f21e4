//! Programs that mean the same to another process: a later run, or another rank.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::digest::{Digest, tensor_digest};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Model;
use crate::plan::{Settings, plan, plan_only_a_chain};
use crate::program::Program;
use crate::query::job::{Job, Planning};
use crate::tensor::stored::Stored;
use crate::tensor::{Tensor, volume};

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

    /// Finds the large constants again. `job` is a fresh plan of the same question, and usually has them all.
    pub fn restore(self, job: &Job, model: &Model) -> Result<Program> {
        let mut known = by_digest(&job.program().constants);
        let is_missing =
            |constant: &Constant| matches!(constant, Constant::Digest(digest) if !known.contains_key(digest));
        if self.constants.iter().any(is_missing) {
            known.extend(by_digest(&constants_of_other_plans(job, model)));
        }
        let find = |constant: Constant| match constant {
            Constant::Whole(Stored(tensor)) => Ok(tensor),
            Constant::Digest(digest) => known.get(&digest).cloned().ok_or_else(|| {
                let cause = "the plan needs a large matrix that this process derives differently";
                Error::new(ErrorKind::InvalidQuery, cause).advise("use the same options and kind of machine")
            }),
        };
        let constants = self.constants.into_iter().map(find).collect::<Result<_>>()?;
        Ok(Program { constants, ..Arc::unwrap_or_clone(self.program) })
    }
}

fn by_digest(tensors: &[Tensor]) -> FxHashMap<u128, Tensor> {
    let large = tensors.iter().filter(|tensor| tensor.entries().len() > LARGEST_WHOLE);
    large.map(|tensor| (tensor_digest(tensor), tensor.clone())).collect()
}

/// Another release, backend or budget may have chosen dense contractions where this job has a chain, or the reverse.
/// It may also have made a sparse operator dense.
fn constants_of_other_plans(job: &Job, model: &Model) -> Vec<Tensor> {
    let of_plan = |planning: Planning, sweeps: bool| {
        let planned = planning(
            model,
            &job.question,
            &job.goal,
            Settings { sweeps, budget: f64::INFINITY, time_to_beat: f64::INFINITY, ..job.settings.clone() },
        );
        planned.map(|planned| planned.program.constants.clone()).unwrap_or_default()
    };
    let fits = |tensor: &&Tensor| volume(tensor.shape()) <= job.settings.budget;
    let made_dense = model.operators().into_iter().filter(fits).flat_map(Tensor::to_dense);
    made_dense.chain(of_plan(plan, false)).chain(of_plan(plan_only_a_chain, true)).collect()
}
