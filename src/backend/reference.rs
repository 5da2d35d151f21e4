//! Plain f64 loops that one can check by eye. Every entry has its own exponent, so nothing underflows.

use std::sync::Arc;

use super::kernels::{Exported, Kernels, Underflow, View};
use super::sweep::{Matrix, SKIP, States, Sweep};
use crate::error::Result;
use crate::program::{Contraction, Reduction, Series};
use crate::tensor::{C64, Tensor, Wide, offsets};

pub(crate) struct Reference;

type Buffer = Arc<Vec<Wide>>;

impl Kernels for Reference {
    type Buffer = Buffer;

    const KEEPS_ALL_RANGE: bool = true;

    fn upload(&mut self, tensor: &Tensor) -> Result<Buffer> {
        Ok(Arc::new(tensor.entries().iter().map(|&entry| Wide::new(entry, tensor.exponent())).collect()))
    }

    fn download(&mut self, buffers: &[Buffer]) -> Result<Vec<Tensor>> {
        Ok(buffers.iter().map(|buffer| Wide::to_tensor(buffer)).collect())
    }

    fn export(&mut self, buffer: &Buffer) -> Result<Exported> {
        Ok(Exported::Wide(buffer.to_vec()))
    }

    fn import(&mut self, exported: Exported) -> Result<Buffer> {
        match exported {
            Exported::Scaled(tensor) => self.upload(&tensor.0),
            Exported::Wide(entries) => Ok(Arc::new(entries)),
        }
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

    fn series(&mut self, series: &Series, drift: &Tensor, jumps: &[Tensor], state: &Buffer) -> Result<Buffer> {
        let polynomial = &series.polynomial;
        let combine = |a: C64, x: &[Wide], b: C64, y: &[Wide]| {
            x.iter().zip(y).map(|(&x, &y)| wide(a) * x + wide(b) * y).collect::<Vec<_>>()
        };
        let z = |x: &[Wide]| {
            combine(polynomial.radius.recip().into(), &generate(series, drift, jumps, x), polynomial.shift, x)
        };
        // Doubling the first term makes the recurrence hold from its start.
        let (mut previous, mut current) = (combine(C64::ONE, state, C64::ONE, state), z(state));
        let mut sum = combine(polynomial.coefficients[0], state, polynomial.coefficients[1], &current);
        for &coefficient in &polynomial.coefficients[2..] {
            let next = combine(C64::ONE, &z(&current), (-polynomial.curvature).into(), &previous);
            sum = combine(C64::ONE, &sum, coefficient, &next);
            (previous, current) = (current, next);
        }
        Ok(Arc::new(sum))
    }

    fn sweep(&mut self, mut sweep: Sweep<'_>) -> Result<()> {
        let (steps, mut results) = (sweep.steps(), sweep.states.empty_like());
        sweep.history.iter_mut().for_each(|history| history.resize(0));
        for vector in 0..sweep.states.len() {
            let mut state: Vec<Wide> =
                sweep.states.numbers(vector).map(|number| Wide::new(number.mantissa.into(), number.exponent)).collect();
            for &symbol in &sweep.symbols[vector * steps..][..steps] {
                sweep.history.iter_mut().for_each(|history| push(history, &state));
                if symbol != SKIP {
                    let matrix = &sweep.matrices[symbol as usize];
                    state = (0..matrix.repeats).fold(state, |state, _| applied(matrix, &state));
                }
            }
            push(&mut results, &state);
        }
        *sweep.states = results;
        Ok(())
    }

    fn finish(&mut self) -> Result<Underflow> {
        Ok(Underflow::None)
    }
}

fn wide(number: C64) -> Wide {
    Wide::new(number, 0)
}

fn push(states: &mut States, vector: &[Wide]) {
    let at_one_scale = Wide::to_tensor(vector);
    states.push(&at_one_scale.entries().iter().map(|entry| entry.re).collect::<Vec<_>>(), at_one_scale.exponent());
}

/// One repeat of a sweep's matrix, applied to real numbers.
fn applied(matrix: &Matrix, start: &[Wide]) -> Vec<Wide> {
    let entries = matrix.in_reals();
    let times = |x: &[Wide], row: usize| entries.row(row).map(|(column, entry)| wide(entry.into()) * x[column]).sum();
    let mut result: Vec<Wide> = (0..entries.rows()).map(|row| times(start, row)).collect();
    let (mut newer, mut older) = (start.to_vec(), start.to_vec());
    for pass in &matrix.series {
        let entry = |row: usize| {
            let terms = [
                (pass.generated, times(&newer, row)),
                (pass.newer, newer[row]),
                (pass.older, older[row]),
                (pass.start, start[row]),
            ];
            terms.into_iter().map(|(weight, term)| wide(weight.into()) * term).sum()
        };
        result = (0..entries.rows()).map(entry).collect();
        older = std::mem::replace(&mut newer, result.clone());
    }
    result.into_iter().map(|entry| entry * Wide::new(C64::ONE, matrix.exponent)).collect()
}

/// The generator of a series, applied to `x`.
fn generate(series: &Series, drift: &Tensor, jumps: &[Tensor], x: &[Wide]) -> Vec<Wide> {
    let (size, width) = (series.size, if jumps.is_empty() { 1 } else { series.size });
    // An entry's position is (square · size + row) · width + column.
    let first_row = |at: usize| at / (size * width) % series.blocks * size;
    let times = |matrix: &Tensor, x: &[Wide], at: usize| -> Wide {
        let row = at / width % size;
        matrix.row(first_row(at) + row).map(|(inner, entry)| wide(entry) * x[at - row * width + inner * width]).sum()
    };
    let times_adjoint = |x: &[Wide], matrix: &Tensor, at: usize| -> Wide {
        let column = at % width;
        matrix.row(first_row(at) + column).map(|(inner, entry)| x[at - column + inner] * wide(entry.conj())).sum()
    };
    let jumped: Vec<Vec<Wide>> = jumps.iter().map(|jump| (0..x.len()).map(|at| times(jump, x, at)).collect()).collect();
    let entry = |at: usize| {
        let from_right = (!jumps.is_empty()).then(|| wide(C64::I) * times_adjoint(x, drift, at));
        let from_jumps = jumps.iter().zip(&jumped).map(|(jump, jumped)| times_adjoint(jumped, jump, at));
        wide(-C64::I) * times(drift, x, at) + from_right.into_iter().chain(from_jumps).sum()
    };
    (0..x.len()).map(entry).collect()
}

fn read(view: View<'_, Buffer>, offset: usize) -> Wide {
    let entry = view.buffer[view.offset + offset];
    if view.conjugate { entry.conj() } else { entry }
}
