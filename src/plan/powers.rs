//! Applies one routine or one matrix many times: pass by pass, or by powers of the matrix.

use std::sync::Arc;

use super::builder::{Closed, OVERHEAD, Price};
use super::label::Port;
use super::order::TRAFFIC_WEIGHT;
use super::term::Terms;
use crate::program::{Advance, Op, Passes, Stepping, ValueId};

/// How far to square a matrix: halving the passes that are left stops paying once they cost less than one product.
pub(super) struct Powers {
    squarings: u32,
    pub time: f64,
}

impl Powers {
    pub fn cheapest(count: usize, dimension: f64, vectors: f64) -> Self {
        let area = dimension * dimension;
        let square = area * (dimension + 3.0 * TRAFFIC_WEIGHT) + OVERHEAD;
        // One matrix read over and over streams faster than the general weight assumes.
        let apply = area * (vectors + 0.5 * TRAFFIC_WEIGHT) + OVERHEAD;
        let option = |squarings: u32| {
            let applications = (count >> squarings) as f64 + f64::from((count & ((1 << squarings) - 1)).count_ones());
            Self { squarings, time: f64::from(squarings) * square + applications * apply }
        };
        (1..=count.ilog2()).map(option).fold(option(0), |best, next| if next.time < best.time { next } else { best })
    }
}

impl Terms {
    /// Calls `step` once for each pass.
    pub fn repeat(&mut self, passes: Passes, reversed: bool, start: ValueId, step: Closed) -> ValueId {
        let price =
            Price { length: self.builder.length(start), time: passes.count as f64 * step.routine.time, scratch: 0.0 };
        let advance = |[step]: [_; 1]| {
            Op::Advance(Arc::new(Advance { passes, reversed, start, stepping: Stepping::Stepped(step) }))
        };
        self.builder.control([step], price, advance)
    }

    /// Applies a square matrix, or its transpose, `count` times.
    pub fn apply_power(
        &mut self,
        mut matrix: ValueId,
        transposed: bool,
        mut count: usize,
        mut state: ValueId,
        powers: &Powers,
    ) -> ValueId {
        let dimension = (self.builder.length(matrix) as usize).isqrt();
        for _ in 0..powers.squarings {
            if count % 2 == 1 {
                state = self.multiply_blocks(matrix, [dimension; 2], transposed, state);
            }
            let [row, inner, column] = [(); 3].map(|()| self.new_label(dimension));
            let [left, right] =
                [[row, inner], [inner, column]].map(|labels| self.unpack(matrix, &labels.map(Port::Free)));
            let product = self.contract(left, right, &[row, column]);
            matrix = self.pack(product, &[row, column].map(Port::Free));
            count /= 2;
        }
        let length = self.builder.length(state);
        let parameters = self.builder.enter(count as f64, [], &[length]);
        let next = self.multiply_blocks(matrix, [dimension; 2], transposed, parameters[0]);
        let step = self.builder.leave(parameters, vec![next]);
        self.repeat(Passes::plain(count), false, state, step)
    }

    /// Each square block of `matrix`, or its transpose, times its part of `[vectors, blocks, size]`.
    pub fn multiply_blocks(
        &mut self,
        matrix: ValueId,
        [rows, size]: [usize; 2],
        transposed: bool,
        vectors: ValueId,
    ) -> ValueId {
        let count = (self.builder.length(vectors) / rows as f64) as usize;
        let [vector, block, output, input] = [count, rows / size, size, size].map(|size| self.new_label(size));
        let axes = if transposed { [block, input, output] } else { [block, output, input] };
        let matrix = self.unpack(matrix, &axes.map(Port::Free));
        let vectors = self.unpack(vectors, &[vector, block, input].map(Port::Free));
        let product = self.contract(vectors, matrix, &[vector, block, output]);
        self.pack(product, &[vector, block, output].map(Port::Free))
    }
}
