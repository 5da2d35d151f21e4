//! The matrix products that a program makes, by their shapes.

use crate::program::{Compute, Contraction, Evolution, Op, Passes, Program, Routine, Stepping, Task, Visit};

/// Contractions of one shape: `batch` products of a `rows × inner` and an `inner × columns` matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PlannedContraction {
    /// The size of the indices that both operands keep.
    pub batch: f64,
    /// The size of the indices that only the first operand has.
    pub rows: f64,
    /// The size of the indices summed over; for a sparse matrix, the stored entries of an average row.
    pub inner: f64,
    /// The size of the indices that only the second operand has.
    pub columns: f64,
    /// How many times it runs.
    pub count: f64,
}

impl PlannedContraction {
    /// Over all its runs.
    pub fn multiply_adds(&self) -> f64 {
        self.count * self.inner * self.result_entries()
    }

    pub(super) fn result_entries(&self) -> f64 {
        self.batch * self.rows * self.columns
    }

    /// The entries that one run reads and writes.
    pub(crate) fn entries_moved(&self) -> f64 {
        self.batch * (self.rows + self.columns) * self.inner + self.result_entries()
    }

    fn of(shape: &Contraction, count: f64) -> Self {
        let kept = |left: bool, right: bool| {
            let axes = shape.kept.iter().filter(|axis| (axis.left > 0, axis.right > 0) == (left, right));
            axes.map(|axis| axis.length as f64).product()
        };
        let inner = shape.summed.iter().map(|axis| axis.length as f64).product();
        Self { batch: kept(true, true), rows: kept(true, false), inner, columns: kept(false, true), count }
    }
}

/// The host waits for a result about as long as it takes to start this many operations.
const DISPATCHES_PER_READBACK: f64 = 10.0;

/// The products of a program's routines.
#[derive(Default)]
pub(super) struct Tally {
    pub contractions: Vec<PlannedContraction>,
    /// How many operations start, with a whole sweep as one and a readback as several.
    pub dispatches: f64,
}

impl Tally {
    pub fn of(program: &Program, records: f64, shots: f64) -> Self {
        let mut tally = Self::default();
        tally.add(&program.prologue, if matches!(program.task, Task::Batch { .. }) { 1.0 } else { records });
        match &program.task {
            Task::Sum { slices, body, .. } => {
                let calls = records * slices.iter().map(|slice| slice.1 as f64).product::<f64>();
                tally.add(body, calls);
                tally.dispatches += (calls - 1.0) * DISPATCHES_PER_READBACK;
            }
            Task::Batch { passes, matrix, .. } => tally.add_sweep(passes, matrix, 1.0, records),
            Task::Follow(follow) => {
                [&follow.step, &follow.readout]
                    .into_iter()
                    .for_each(|routine| tally.add(routine, records * follow.passes.count as f64));
            }
            Task::Shots { body, .. } => tally.add(body, shots),
            Task::Chain(_) => {}
        }
        tally
    }

    fn add_sweep(&mut self, passes: &Passes, matrix: &Routine, calls: f64, columns: f64) {
        let rows = matrix.result_length.sqrt();
        self.add(matrix, calls * passes.symbol_count() as f64);
        self.contractions.push(PlannedContraction {
            batch: 1.0,
            rows,
            inner: rows,
            columns,
            count: calls * passes.count as f64,
        });
    }

    /// Products of a sparse matrix, whose `inner` is the entries in one of its rows.
    fn add_sparse(&mut self, [rows, inner, columns]: [f64; 3], count: f64) {
        self.contractions.push(PlannedContraction { batch: 1.0, rows, inner, columns, count });
        self.dispatches += count;
    }

    fn add(&mut self, routine: &Routine, calls: f64) {
        self.dispatches += calls * routine.steps.len() as f64;
        for step in &routine.steps {
            let (passes, fused) = match &step.op {
                Op::Compute(compute) => {
                    if let Compute::Contract { shape, .. } = &**compute {
                        self.contractions.push(PlannedContraction::of(shape, calls));
                    }
                    continue;
                }
                Op::Evaluate(evaluate) => {
                    let rows = (evaluate.series.size * evaluate.series.blocks) as f64;
                    let terms = (evaluate.series.polynomial.coefficients.len() - 1) as f64;
                    let inner = evaluate.multiply_adds / (terms * evaluate.length);
                    self.add_sparse([rows, inner, evaluate.length / rows], calls * terms);
                    continue;
                }
                Op::Evolve { evolution, .. } => {
                    let Evolution { ref generator, length, applications, .. } = **evolution;
                    let rows = generator.rows as f64;
                    self.add_sparse([rows, generator.multiply_adds(), length / rows], calls * applications);
                    self.dispatches += calls * applications * generator.products.len() as f64;
                    continue;
                }
                Op::DrawDigit { .. } => {
                    self.dispatches += calls * DISPATCHES_PER_READBACK;
                    continue;
                }
                Op::Advance(advance) => (&advance.passes, matches!(advance.stepping, Stepping::Fused(_))),
                Op::Walk(walk) => (&walk.passes, matches!(walk.visit, Visit::Fused { .. })),
                Op::Follow(follow) => (&follow.passes, false),
                _ => continue,
            };
            for inner in step.op.routines() {
                if fused {
                    self.add_sweep(passes, inner, calls, 1.0);
                } else {
                    self.add(inner, calls * passes.count as f64);
                }
            }
        }
    }
}
