//! A growing graph of operations. Equal operations are made once, and each lands in the outermost routine that has
//! what it reads: that alone shares work between the two halves, and hoists it out of loops and slices.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::graph::Register;
use crate::program::{Compute, Evolution, Method, Op, Routine, Step, ValueId};
use crate::tensor::Tensor;

/// What starting any operation costs, in multiply-adds.
pub(super) const OVERHEAD: f64 = 2000.0;

/// Bit `d` is set if something changes with each call of the routine at depth `d`.
type Depths = u64;

struct Value {
    op: Op,
    /// The values that it reads, and the draws that set its registers.
    inputs: Vec<ValueId>,
    length: f64,
    time: f64,
    /// Entries that the operation needs besides its inputs and result.
    scratch: f64,
    /// Roughly the most entries alive while it is made from nothing.
    need: f64,
    depths: Depths,
}

struct Scope {
    made: FxHashMap<Arc<Compute>, ValueId>,
    /// How many times its routine runs in all.
    calls: f64,
}

/// A routine, with the routines around it whose calls it depends on.
pub(super) struct Closed {
    pub routine: Routine,
    depths: Depths,
}

/// The price of an operation.
#[derive(Clone, Copy)]
pub(super) struct Price {
    pub length: f64,
    pub time: f64,
    pub scratch: f64,
}

pub(super) struct Builder {
    values: Vec<Value>,
    scopes: Vec<Scope>,
    register_depths: Vec<usize>,
    /// The latest draw into each register that has had one.
    draws: FxHashMap<Register, ValueId>,
    constants: Vec<Tensor>,
    constant_values: FxHashMap<(usize, i64), ValueId>,
    sparse_positions: FxHashMap<usize, usize>,
    /// Operations are hoisted no further out than this depth.
    floor: usize,
}

fn deepest(depths: Depths) -> usize {
    (depths | 1).ilog2() as usize
}

impl Builder {
    pub fn new(register_count: usize) -> Self {
        Self {
            values: Vec::new(),
            scopes: vec![Scope { made: FxHashMap::default(), calls: 1.0 }],
            register_depths: vec![0; register_count],
            draws: FxHashMap::default(),
            constants: Vec::new(),
            constant_values: FxHashMap::default(),
            sparse_positions: FxHashMap::default(),
            floor: 0,
        }
    }

    pub fn new_register(&mut self) -> Register {
        self.register_depths.push(0);
        self.register_depths.len() - 1
    }

    pub fn register_count(&self) -> usize {
        self.register_depths.len()
    }

    /// Values made from now on have this number or a higher one.
    pub fn mark(&self) -> ValueId {
        self.values.len()
    }

    pub fn length(&self, value: ValueId) -> f64 {
        self.values[value].length
    }

    /// Keeps what is made in the current routine inside it, to save the memory that hoisting would hold.
    pub fn stop_hoisting(&mut self) {
        self.floor = self.scopes.len() - 1;
    }

    fn push(&mut self, op: Op, price: Price, depths: Depths) -> ValueId {
        let (mut held, mut need) = (0.0, 0.0f64);
        let inputs = self.ordered_inputs(&op);
        for &input in &inputs {
            need = need.max(held + self.values[input].need);
            held += self.held(input);
        }
        let Price { length, time, scratch } = price;
        let need = if matches!(op, Op::Constant(_)) { 0.0 } else { need.max(held + length + scratch) };
        self.values.push(Value { op, inputs, length, time, scratch, need, depths });
        self.values.len() - 1
    }

    /// Constants live for the whole run, and are counted apart.
    fn held(&self, value: ValueId) -> f64 {
        if matches!(self.values[value].op, Op::Constant(_)) { 0.0 } else { self.values[value].length }
    }

    /// In the order that keeps memory lowest: first those that need much and leave little.
    fn ordered_inputs(&self, op: &Op) -> Vec<ValueId> {
        let mut inputs = op.inputs();
        match op {
            Op::Compute(compute) => inputs.extend(compute.registers().filter_map(|register| self.draws.get(&register))),
            Op::DrawDigit { register, .. } => inputs.extend(self.draws.get(register)),
            _ => {}
        }
        let freed = |&value: &ValueId| self.values[value].need - self.held(value);
        inputs.sort_by(|a, b| freed(b).total_cmp(&freed(a)));
        inputs
    }

    pub fn constant(&mut self, tensor: &Tensor) -> ValueId {
        let key = (tensor.storage_id(), tensor.exponent());
        if let Some(&value) = self.constant_values.get(&key) {
            return value;
        }
        self.constants.push(tensor.clone());
        let price = Price { length: tensor.entries().len() as f64, time: 0.0, scratch: 0.0 };
        let value = self.push(Op::Constant(self.constants.len() - 1), price, 0);
        self.constant_values.insert(key, value);
        value
    }

    /// Its position among the constants. Kernels read it directly, so it is no value.
    pub fn sparse_constant(&mut self, matrix: &Tensor) -> usize {
        *self.sparse_positions.entry(matrix.storage_id()).or_insert_with(|| {
            self.constants.push(matrix.clone());
            self.constants.len() - 1
        })
    }

    pub fn compute(&mut self, compute: Compute, length: f64, time: f64) -> ValueId {
        let of_values = compute.operands().map(|operand| self.values[operand.value].depths);
        let of_registers = compute.registers().map(|register| 1 << self.register_depths[register]);
        let depths = of_values.chain(of_registers).fold(1 << self.floor, |all, depths| all | depths);
        if let Some(&value) = self.scopes[deepest(depths)].made.get(&compute) {
            return value;
        }
        let compute = Arc::new(compute);
        let price = Price { length, time: time + OVERHEAD, scratch: 0.0 };
        let value = self.push(Op::Compute(Arc::clone(&compute)), price, depths);
        self.scopes[deepest(depths)].made.insert(compute, value);
        value
    }

    /// Adds an operation that is never shared, built by `make` around the given routines.
    pub fn control<const N: usize>(
        &mut self,
        routines: [Closed; N],
        price: Price,
        make: impl FnOnce([Routine; N]) -> Op,
    ) -> ValueId {
        let inner = routines.iter().fold(0, |all, closed| all | closed.depths);
        let scratch = routines.iter().map(|closed| closed.routine.peak).fold(0.0, f64::max) + price.scratch;
        let op = make(routines.map(|closed| closed.routine));
        let depths = op.inputs().into_iter().fold(inner, |all, input| all | self.values[input].depths);
        self.push(op, Price { scratch, ..price }, depths)
    }

    /// Adds an evolution, which may read the counters of open loops.
    pub fn evolve(&mut self, evolution: Evolution, source: ValueId, price: Price) -> ValueId {
        let counters = if let Method::Drive(drive) = &evolution.method { &drive.start.periods[..] } else { &[] };
        let depths = counters
            .iter()
            .fold(self.values[source].depths, |all, &(counter, _)| all | 1 << self.register_depths[counter]);
        self.push(Op::Evolve { evolution: Arc::new(evolution), source }, price, depths)
    }

    /// Draws a digit into a register that the open routine sets. Whatever reads the register from now on comes after.
    pub fn draw_digit(&mut self, register: Register, divisor: usize, weights: ValueId) -> ValueId {
        let price = Price { length: 1.0, time: 3.0 * OVERHEAD + 100.0 * self.length(weights), scratch: 0.0 };
        let depths = self.values[weights].depths | 1 << self.register_depths[register];
        let drawn = self.push(Op::DrawDigit { register, divisor, weights }, price, depths);
        self.draws.insert(register, drawn);
        drawn
    }

    /// Opens a routine that runs `calls` times, with new values of `registers` and of parameters of the given
    /// lengths. Returns the parameters.
    pub fn enter(
        &mut self,
        calls: f64,
        registers: impl IntoIterator<Item = Register>,
        lengths: &[f64],
    ) -> Vec<ValueId> {
        let depth = self.scopes.len();
        self.scopes.push(Scope { made: FxHashMap::default(), calls: calls * self.scopes[depth - 1].calls });
        registers.into_iter().for_each(|register| self.register_depths[register] = depth);
        lengths
            .iter()
            .map(|&length| self.push(Op::Parameter, Price { length, time: 0.0, scratch: 0.0 }, 1 << depth))
            .collect()
    }

    /// Closes the routine opened last.
    pub fn leave(&mut self, parameters: Vec<ValueId>, results: Vec<ValueId>) -> Closed {
        let depth = self.scopes.len() - 1;
        let depths = results.iter().fold(0, |all, &result| all | self.values[result].depths) & !(1 << depth);
        let routine = self.schedule(depth, parameters, results);
        self.scopes.pop();
        self.floor = self.floor.min(depth - 1);
        Closed { routine, depths }
    }

    /// The outermost routine, which makes `results`.
    pub fn prologue(&self, results: Vec<ValueId>) -> Routine {
        self.schedule(0, Vec::new(), results)
    }

    pub fn into_constants(self) -> Vec<Tensor> {
        self.constants
    }

    /// Depth first from `roots`, each value after its inputs, going only into values that are `inside`.
    fn reachable(&self, roots: &[ValueId], inside: impl Fn(ValueId) -> bool) -> (Vec<ValueId>, Vec<ValueId>) {
        let (mut seen, mut order, mut outside) = (FxHashSet::default(), Vec::new(), Vec::new());
        let mut stack: Vec<(ValueId, bool)> = roots.iter().rev().map(|&root| (root, false)).collect();
        while let Some((value, inputs_done)) = stack.pop() {
            if inputs_done {
                order.push(value);
            } else if !seen.insert(value) {
            } else if inside(value) {
                stack.push((value, true));
                stack.extend(self.values[value].inputs.iter().rev().map(|&input| (input, false)));
            } else {
                outside.push(value);
            }
        }
        (order, outside)
    }

    fn schedule(&self, depth: usize, parameters: Vec<ValueId>, results: Vec<ValueId>) -> Routine {
        let (mut order, captures) = self.reachable(&results, |value| deepest(self.values[value].depths) == depth);
        order.retain(|value| !parameters.contains(value));
        let mut read_later: FxHashSet<ValueId> = results.iter().chain(&captures).chain(&parameters).copied().collect();
        let step = |&value: &ValueId| {
            let Value { op, inputs, time, .. } = &self.values[value];
            let frees = inputs.iter().copied().filter(|&input| read_later.insert(input)).collect();
            Step { value, op: op.clone(), time: *time, frees }
        };
        let mut steps: Vec<Step> = order.iter().rev().map(step).collect();
        steps.reverse();

        let mut alive: f64 = parameters.iter().map(|&parameter| self.length(parameter)).sum();
        let mut peak = alive;
        for step in &steps {
            alive += self.held(step.value);
            peak = peak.max(alive + self.values[step.value].scratch);
            alive -= step.frees.iter().map(|&value| self.held(value)).sum::<f64>();
        }
        let time = steps.iter().map(|step| step.time).sum();
        let result_length = results.first().map_or(0.0, |&result| self.length(result));
        Routine { parameters, steps, results, captures, result_length, time, peak }
    }

    /// The time to make `roots` from the values before `mark`, over all calls of the open routines.
    pub fn time_since(&self, mark: ValueId, roots: &[ValueId]) -> f64 {
        let (made, _) = self.reachable(roots, |value| value >= mark);
        made.iter().map(|&value| self.values[value].time * self.scopes[deepest(self.values[value].depths)].calls).sum()
    }

    /// The longest array made on the way to `roots` since `mark`.
    pub fn largest_since(&self, mark: ValueId, roots: &[ValueId]) -> f64 {
        let (made, _) = self.reachable(roots, |value| value >= mark);
        made.iter().map(|&value| self.held(value) + self.values[value].scratch).fold(0.0, f64::max)
    }

    /// How many times the innermost open routine runs.
    pub fn calls(&self) -> f64 {
        self.scopes.last().map_or(1.0, |scope| scope.calls)
    }

    /// The entries of the constants that `prologue` loads, and of its other results.
    pub fn resident(&self, prologue: &Routine) -> (f64, f64) {
        let constants = prologue.steps.iter().filter(|step| matches!(step.op, Op::Constant(_)));
        let results: FxHashSet<ValueId> = prologue.results.iter().copied().collect();
        let kept = prologue.steps.iter().filter(|step| results.contains(&step.value));
        // A stored entry comes with its column, which takes at most half as much again.
        let sparse: usize = self.sparse_positions.values().map(|&at| self.constants[at].entries().len() * 3 / 2).sum();
        (
            sparse as f64 + constants.map(|step| self.length(step.value)).sum::<f64>(),
            kept.map(|step| self.held(step.value)).sum(),
        )
    }
}
