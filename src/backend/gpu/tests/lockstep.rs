//! Runs several tunings as one backend, so that they share the reference's answers, which are slow to compute.

use super::*;
use crate::backend::gpu::context::GpuBuffer;
use crate::backend::kernels::{Underflow, View};
use crate::backend::sweep::{Blend, Sweep};
use crate::backend::workspace::{Backward, Work};
use crate::error::Result;
use crate::program::Reduction;
use crate::tensor::Tensor;

/// Answers as the first member does, after asserting that all others agree with it.
pub(super) struct Lockstep {
    members: Vec<GpuKernels>,
    tolerance: f64,
}

pub(super) fn in_lockstep(gpu: &Gpu, tunings: &[Tuning], check: impl Fn(&mut Lockstep, f64)) {
    for (precision, tolerance) in precisions(gpu) {
        let members = tunings.iter().map(|&tuning| gpu.tuned_kernels(precision, u64::MAX, tuning).unwrap()).collect();
        check(&mut Lockstep { members, tolerance }, tolerance);
    }
}

fn own(view: View<'_, Vec<GpuBuffer>>, member: usize) -> View<'_, GpuBuffer> {
    View { buffer: &view.buffer[member], offset: view.offset, conjugate: view.conjugate }
}

impl Lockstep {
    fn each<T>(&mut self, mut run: impl FnMut(usize, &mut GpuKernels) -> Result<T>) -> Result<Vec<T>> {
        self.members.iter_mut().enumerate().map(|(index, member)| run(index, member)).collect()
    }
}

impl Kernels for Lockstep {
    type Buffer = Vec<GpuBuffer>;

    fn epsilon(&self) -> f64 {
        self.members[0].epsilon()
    }

    fn upload(&mut self, tensor: &Tensor) -> Result<Self::Buffer> {
        self.each(|_, member| member.upload(tensor))
    }

    fn download(&mut self, buffers: &[Self::Buffer]) -> Result<Vec<Tensor>> {
        let owned_by = |index: usize| buffers.iter().map(|buffer| buffer[index].clone()).collect::<Vec<_>>();
        let mut answers = self.each(|index, member| member.download(&owned_by(index)))?;
        for (answer, member) in answers.iter().zip(&self.members).skip(1) {
            for (got, first) in answer.iter().zip(&answers[0]) {
                assert_close(got, first, self.tolerance, &member.tuning());
            }
        }
        Ok(answers.swap_remove(0))
    }

    fn contract(
        &mut self,
        shape: &Contraction,
        left: View<'_, Self::Buffer>,
        right: View<'_, Self::Buffer>,
    ) -> Result<Self::Buffer> {
        self.each(|index, member| member.contract(shape, own(left, index), own(right, index)))
    }

    fn reduce(&mut self, shape: &Reduction, source: View<'_, Self::Buffer>) -> Result<Self::Buffer> {
        self.each(|index, member| member.reduce(shape, own(source, index)))
    }

    fn work_with(
        &mut self,
        work: Work<'_>,
        state: &Self::Buffer,
        backward: Option<Backward<'_, Self::Buffer>>,
    ) -> Result<Self::Buffer> {
        self.each(|index, member| {
            let backward =
                backward.as_ref().map(|all| Backward { effect: &all.effect[index], generators: all.generators });
            member.work_with(Work { run: &mut *work.run, ..work }, &state[index], backward)
        })
    }

    fn blend(&mut self, _: Blend<'_>) -> Result<()> {
        unreachable!("a blend works in place, so each tuning's is tested alone")
    }

    fn sweep(&mut self, _: Sweep<'_>) -> Result<()> {
        unreachable!("a sweep works in place, so each tuning's is tested alone")
    }

    fn finish(&mut self) -> Result<Underflow> {
        let answers = self.each(|_, member| member.finish())?;
        assert!(answers.iter().all(|&answer| answer == answers[0]), "{answers:?}");
        Ok(answers[0])
    }
}
