//! Products and reductions of seeded dense arrays.

use std::time::Duration;

use fastrand::Rng;

use super::measurement::{Measurement, relative_error};
use crate::backend::{Dense, GpuKernels, Kernels, Reference, View, best_seconds};
use crate::error::Result;
use crate::memory::ensure_fits;
use crate::program::{Axis, Contraction, PairAxis, Reduction};
use crate::tensor::{C64, Tensor, times_power_of_two};

/// The reference is too slow to compute every entry.
const SAMPLES: usize = 64;

pub(super) struct Problem {
    operation: Dense,
    /// A reduction has only the `left` strides.
    shape: Contraction,
    operands: Vec<Tensor>,
    sampled: Vec<usize>,
    want: Vec<C64>,
}

impl Problem {
    pub fn new(operation: Dense, hermitian: bool) -> Result<Self> {
        let mut rng = Rng::with_seed(0);
        let (shape, lengths) = strided(operation);
        // The operands, and a backend's copy of them.
        ensure_fits("the benchmark", 3.0 * (lengths.iter().sum::<usize>() * size_of::<C64>()) as f64)?;
        let mut random = |length| (0..length).map(|_| C64::new(2.0 * rng.f64() - 1.0, 2.0 * rng.f64() - 1.0)).collect();
        let mut operands: Vec<Vec<C64>> = lengths.into_iter().map(&mut random).collect();
        if hermitian {
            let size = operands[0].len().isqrt();
            operands[1] = (0..size * size).map(|at| operands[0][at % size * size + at / size].conj()).collect();
        }
        let mut problem = Self {
            operation,
            operands: operands.into_iter().map(|entries| Tensor::from_parts([entries.len()], entries)).collect(),
            sampled: (0..SAMPLES).map(|_| rng.usize(..shape.result_length())).collect(),
            shape: Contraction { hermitian, ..shape },
            want: vec![],
        };
        problem.want = problem.sampled_reference()?;
        Ok(problem)
    }

    pub fn measure(&self, kernels: &mut impl Kernels, time: Duration) -> Result<Measurement> {
        self.measure_with(kernels, time, |kernels, operands| apply(kernels, &self.shape, operands, [0, 0]))
    }

    pub fn measure_naive(&self, kernels: &mut GpuKernels, time: Duration) -> Result<Measurement> {
        self.measure_with(kernels, time, |kernels, operands| kernels.naive(self.operation, operands))
    }

    fn measure_with<K: Kernels>(
        &self,
        kernels: &mut K,
        time: Duration,
        compute: impl Fn(&mut K, &[K::Buffer]) -> Result<K::Buffer>,
    ) -> Result<Measurement> {
        let operands = self.upload(kernels)?;
        let result = compute(kernels, &operands)?;
        let result = kernels.download(&[result])?.remove(0);
        let got = self.sampled.iter().map(|&at| times_power_of_two(result.entries()[at], result.exponent()));
        let error = relative_error(got, &self.want);
        let seconds = best_seconds(time, |runs| {
            (0..runs).try_for_each(|_| compute(kernels, &operands).map(drop))?;
            kernels.finish().map(drop)
        })?;
        Ok(Measurement { seconds, error })
    }

    fn upload<K: Kernels>(&self, kernels: &mut K) -> Result<Vec<K::Buffer>> {
        self.operands.iter().map(|operand| kernels.upload(operand)).collect()
    }

    fn sampled_reference(&self) -> Result<Vec<C64>> {
        let operands = self.upload(&mut Reference)?;
        let one_entry = Contraction { summed: self.shape.summed.clone(), ..Contraction::default() };
        let entry = |&at: &usize| {
            let (mut offsets, mut rest) = ([0, 0], at);
            for axis in self.shape.kept.iter().rev() {
                offsets = [offsets[0] + rest % axis.length * axis.left, offsets[1] + rest % axis.length * axis.right];
                rest /= axis.length;
            }
            let sum = apply(&mut Reference, &one_entry, &operands, offsets)?;
            Ok(Reference.download(&[sum])?[0].unscaled().entries()[0])
        };
        self.sampled.iter().map(entry).collect()
    }
}

fn apply<K: Kernels>(
    kernels: &mut K,
    shape: &Contraction,
    operands: &[K::Buffer],
    offsets: [usize; 2],
) -> Result<K::Buffer> {
    let view = |index: usize| View { buffer: &operands[index], offset: offsets[index], conjugate: false };
    if operands.len() == 2 {
        return kernels.contract(shape, view(0), view(1));
    }
    let single = |axes: &[PairAxis]| axes.iter().map(|axis| Axis { length: axis.length, stride: axis.left }).collect();
    kernels.reduce(&Reduction { kept: single(&shape.kept), summed: single(&shape.summed) }, view(0))
}

/// The operation as strides, and the lengths of its operands.
fn strided(operation: Dense) -> (Contraction, Vec<usize>) {
    let axes = |axes: &[[usize; 3]]| {
        axes.iter().filter(|axis| axis[0] > 1).map(|&[length, left, right]| PairAxis { length, left, right }).collect()
    };
    let shape = |kept, summed| Contraction { kept, summed, hermitian: false };
    match operation {
        Dense::Product { batches, rows, columns, terms } => {
            let kept = axes(&[[batches, rows * terms, terms * columns], [rows, terms, 0], [columns, 0, 1]]);
            (shape(kept, axes(&[[terms, 1, columns]])), vec![batches * rows * terms, batches * terms * columns])
        }
        Dense::Transposition { rows, columns } => {
            (shape(axes(&[[rows, 1, 0], [columns, rows, 0]]), vec![]), vec![rows * columns])
        }
        Dense::RowSums { rows, terms } => {
            (shape(axes(&[[rows, terms, 0]]), axes(&[[terms, 1, 0]])), vec![rows * terms])
        }
    }
}
