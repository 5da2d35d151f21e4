//! Plain f64 loops that one can check by eye. Every entry has its own exponent, so nothing underflows.

use std::sync::Arc;

use super::kernels::{Exported, Kernels, Underflow, View};
use super::sweep::{Blend, Matrix, SKIP, States, Sweep};
use super::workspace::{Backward, EFFECT, Update, Vector, Work, Workspace};
use crate::error::Result;
use crate::operator::Generator;
use crate::program::{Contraction, Reduction};
use crate::tensor::{C64, Polynomial, Tensor, Wide, offsets};

pub(crate) struct Reference;

type Buffer = Arc<Vec<Wide>>;

impl Kernels for Reference {
    type Buffer = Buffer;

    const KEEPS_ALL_RANGE: bool = true;

    fn epsilon(&self) -> f64 {
        f64::EPSILON
    }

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

    fn work_with(&mut self, work: Work<'_>, state: &Buffer, backward: Option<Backward<'_, Buffer>>) -> Result<Buffer> {
        let (scale, vectors) = (Wide::to_tensor(state).exponent(), vec![state.to_vec(); 1 + work.vectors]);
        let mut space =
            Vectors { generators: vec![work.generator], generator: 0, vectors, scale, meetings: Vec::new() };
        if let Some(Backward { effect, generators }) = backward {
            space.vectors[EFFECT] = effect.to_vec();
            space.generators.extend(generators);
        }
        let result = (work.run)(&mut space)?;
        Ok(Arc::new(space.vectors[result].iter().map(|&entry| entry * Wide::new(C64::ONE, work.exponent)).collect()))
    }

    /// Term by term, and not by the recurrence of the other backends.
    fn polynomial(&mut self, polynomial: &Polynomial, generator: &Generator, state: &Buffer) -> Result<Buffer> {
        let weights = generator.weights_at(0.0);
        let combine = |a: C64, x: &[Wide], b: C64, y: &[Wide]| {
            x.iter().zip(y).map(|(&x, &y)| wide(a) * x + wide(b) * y).collect::<Vec<_>>()
        };
        let z = |x: &[Wide]| {
            combine(polynomial.radius.recip().into(), &generate(generator, &weights, x), polynomial.shift, x)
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

    fn blend(&mut self, blend: Blend<'_>) -> Result<()> {
        let (width, mut history, mut results) =
            (blend.states.width, blend.states.empty_like(), blend.states.empty_like());
        for vector in 0..blend.states.len() {
            let mut state = blend.states.empty_like();
            state.push_from(blend.states, vector);
            for cell in (0..blend.steps()).map(|turn| blend.cell(vector, turn)) {
                if blend.history.is_some() {
                    history.push_from(&state, 0);
                }
                let (terms, mut next) = (blend.terms[cell], vec![0.0; width]);
                let matrices =
                    blend.matrices.chunks(width * width).skip(terms.first as usize).take(terms.count as usize);
                for (matrix, weight) in matrices.zip(&blend.weights[cell * blend.most_terms()..]) {
                    for (at, entry) in matrix.iter().enumerate() {
                        next[at % width] += weight * entry * state.entries[at / width];
                    }
                }
                let exponent = state.exponents[0];
                state.resize(0);
                state.push(&next, exponent);
            }
            results.push_from(&state, 0);
        }
        *blend.states = results;
        blend.history.into_iter().for_each(|wanted| *wanted = std::mem::take(&mut history));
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

/// Σ weight · A X Bᴴ.
fn generate(generator: &Generator, weights: &[C64], x: &[Wide]) -> Vec<Wide> {
    let &Generator { blocks, rows, columns, .. } = generator;
    // An entry's position is (matrix · rows + row) · columns + column.
    let block = |at: usize| at / (rows * columns) % blocks;
    let from_left = |matrix: &Tensor, x: &[Wide], at: usize| -> Wide {
        let row = at / columns % rows;
        matrix
            .row(block(at) * rows + row)
            .map(|(inner, entry)| wide(entry) * x[at - row * columns + inner * columns])
            .sum()
    };
    let from_right = |matrix: &Tensor, x: &[Wide], at: usize| -> Wide {
        let column = at % columns;
        matrix.row(block(at) * columns + column).map(|(inner, entry)| x[at - column + inner] * wide(entry.conj())).sum()
    };
    let mut sum = vec![Wide::default(); x.len()];
    for (product, &weight) in generator.products.iter().zip(weights) {
        let [left, right] = product.sides();
        let half: Vec<Wide> = (0..x.len()).map(|at| left.map_or(x[at], |left| from_left(left, x, at))).collect();
        for (at, sum) in sum.iter_mut().enumerate() {
            *sum = *sum + wide(weight) * right.map_or(half[at], |right| from_right(right, &half, at));
        }
    }
    sum
}

struct Vectors<'a> {
    generators: Vec<&'a Generator>,
    generator: usize,
    vectors: Vec<Vec<Wide>>,
    meetings: Vec<C64>,
    /// Norms are in units of two to this power.
    scale: i64,
}

impl Workspace for Vectors<'_> {
    fn switch_to(&mut self, generator: usize) {
        self.generator = generator;
    }

    fn meet(&mut self, effect: Vector, state: Vector) -> Result<()> {
        let sum: Wide = self.vectors[effect].iter().zip(&self.vectors[state]).map(|(&a, &b)| a * b).sum();
        self.meetings.push(sum.in_units_of(0));
        Ok(())
    }

    fn meetings(&mut self) -> Result<Vec<C64>> {
        Ok(std::mem::take(&mut self.meetings))
    }

    fn update(&mut self, updates: &[Update]) -> Result<()> {
        for Update { out, own, terms, generated } in updates {
            let generated = generated
                .as_ref()
                .map(|(weights, source)| generate(self.generators[self.generator], weights, &self.vectors[*source]));
            let entry = |at: usize| {
                let terms = terms.iter().map(|&(weight, vector)| wide(weight) * self.vectors[vector][at]);
                let own = wide(own.into()) * self.vectors[*out][at];
                terms.chain([own]).chain(generated.as_ref().map(|generated| generated[at])).sum()
            };
            self.vectors[*out] = (0..self.vectors[*out].len()).map(entry).collect();
        }
        Ok(())
    }

    fn squared_norms(&mut self, vectors: &[Vector]) -> Result<Vec<Vec<f64>>> {
        let square = |entry: &Wide| entry.ratio(Wide::new(C64::ONE, self.scale)).norm_sqr();
        let matrices =
            |vector: &Vector| self.vectors[*vector].chunks(self.generators[0].rows * self.generators[0].columns);
        Ok(vectors
            .iter()
            .map(|vector| matrices(vector).map(|matrix| matrix.iter().map(square).sum()).collect())
            .collect())
    }
}

fn read(view: View<'_, Buffer>, offset: usize) -> Wide {
    let entry = view.buffer[view.offset + offset];
    if view.conjugate { entry.conj() } else { entry }
}
