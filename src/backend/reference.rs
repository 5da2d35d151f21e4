//! Plain f64 loops that one can check by eye. Every entry has its own exponent, so nothing underflows.

use std::sync::Arc;

use super::kernels::{Kernels, Sweep, Underflow, View};
use crate::error::Result;
use crate::plan::{Contraction, Reduction};
use crate::tensor::{Tensor, Wide};

pub(crate) struct Reference;

type Buffer = Arc<Vec<Wide>>;

impl Kernels for Reference {
    type Buffer = Buffer;

    fn upload(&mut self, tensor: &Tensor) -> Result<Buffer> {
        Ok(Arc::new(tensor.entries().iter().map(|&entry| Wide::new(entry, tensor.exponent())).collect()))
    }

    fn download(&mut self, buffers: &[Buffer]) -> Result<Vec<Tensor>> {
        Ok(buffers.iter().map(|buffer| Wide::to_tensor(buffer)).collect())
    }

    fn contract(&mut self, shape: &Contraction, left: View<'_, Buffer>, right: View<'_, Buffer>) -> Result<Buffer> {
        let kept_left = offsets(shape.kept.iter().map(|axis| (axis.length, axis.left)));
        let kept_right = offsets(shape.kept.iter().map(|axis| (axis.length, axis.right)));
        let summed_left = offsets(shape.summed.iter().map(|axis| (axis.length, axis.left)));
        let summed_right = offsets(shape.summed.iter().map(|axis| (axis.length, axis.right)));
        let entry = |(i, j): (&usize, &usize)| {
            summed_left.iter().zip(&summed_right).map(|(k, l)| read(left, i + k) * read(right, j + l)).sum()
        };
        Ok(Arc::new(kept_left.iter().zip(&kept_right).map(entry).collect()))
    }

    fn reduce(&mut self, shape: &Reduction, source: View<'_, Buffer>) -> Result<Buffer> {
        let kept = offsets(shape.kept.iter().map(|axis| (axis.length, axis.stride)));
        let summed = offsets(shape.summed.iter().map(|axis| (axis.length, axis.stride)));
        Ok(Arc::new(kept.iter().map(|i| summed.iter().map(|k| read(source, i + k)).sum()).collect()))
    }

    fn sweep(&mut self, mut sweep: Sweep<'_>) -> Result<()> {
        let size = sweep.dimension;
        let steps = sweep.symbols.len() / sweep.exponents.len().max(1);
        for (row, (stored, exponent)) in sweep.states.chunks_mut(size).zip(sweep.exponents).enumerate() {
            let mut state: Vec<Wide> = stored.iter().map(|&entry| Wide::new(entry, *exponent)).collect();
            for at in row * steps..(row + 1) * steps {
                if let Some(history) = &mut sweep.history {
                    history[at * size..][..size].copy_from_slice(Wide::to_tensor(&state).entries());
                }
                let symbol = sweep.symbols[at] as usize;
                let matrix = &sweep.matrices[symbol * size * size..][..size * size];
                let widen = |&entry| Wide::new(entry, sweep.matrix_exponents[symbol]);
                state =
                    matrix.chunks(size).map(|row| row.iter().zip(&state).map(|(a, &x)| widen(a) * x).sum()).collect();
            }
            let last = Wide::to_tensor(&state);
            stored.copy_from_slice(last.entries());
            *exponent = last.exponent();
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<Underflow> {
        Ok(Underflow::None)
    }
}

fn read(view: View<'_, Buffer>, offset: usize) -> Wide {
    let entry = view.buffer[view.offset + offset];
    if view.conjugate { entry.conj() } else { entry }
}

/// The offset of every position of the `(length, stride)` axes, in row-major order.
fn offsets(axes: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    axes.fold(vec![0], |outer, (length, stride)| {
        outer.iter().flat_map(|base| (0..length).map(move |position| base + position * stride)).collect()
    })
}
