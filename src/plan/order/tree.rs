//! A complete contraction order with the cost of each of its steps.

use super::network::Path;
use super::options::Objective;

/// Nodes are numbered as in a [`Path`]: the inputs, then one for each step.
#[derive(Clone, Debug, Default)]
pub(super) struct Tree {
    pub path: Path,
    /// The entries of each node.
    pub entries: Vec<f64>,
    /// The multiply-adds of each step.
    pub multiply_adds: Vec<f64>,
    /// The objective's value for all steps.
    pub value: f64,
}

impl Tree {
    pub fn leaves(&self) -> usize {
        self.entries.len() - self.path.len()
    }

    /// The entries that a step reads and writes.
    pub fn traffic(&self, step: usize) -> f64 {
        let (left, right) = self.path[step];
        self.entries[left] + self.entries[right] + self.entries[self.leaves() + step]
    }

    /// The entries of `node` that count towards the peak: inputs do not.
    pub fn held(&self, node: usize) -> f64 {
        if node < self.leaves() { 0.0 } else { self.entries[node] }
    }

    pub fn step_value(&self, step: usize, objective: Objective) -> f64 {
        objective.weigh(self.multiply_adds[step], self.traffic(step))
    }

    /// The entries of the largest result.
    pub fn largest(&self) -> f64 {
        self.entries[self.leaves()..].iter().copied().fold(0.0, f64::max)
    }

    /// The most entries of intermediate results that are live at once, with the steps in their present order.
    pub fn peak(&self) -> f64 {
        let (mut live, mut peak) = (0.0, 0.0_f64);
        for (step, &(left, right)) in self.path.iter().enumerate() {
            live += self.entries[self.leaves() + step];
            peak = peak.max(live);
            live = (live - self.held(left) - self.held(right)).max(0.0);
        }
        peak.min(f64::MAX)
    }

    /// The same steps in the depth-first order of least peak memory.
    pub fn depth_first(&self) -> Path {
        let leaves = self.leaves();
        let mut peaks = vec![0.0_f64; leaves];
        let mut operands = Vec::with_capacity(self.path.len());
        for (step, &(left, right)) in self.path.iter().enumerate() {
            let peak_of = |first: usize, second: usize| peaks[first].max(self.held(first) + peaks[second]);
            let (first, second) =
                if peak_of(right, left) < peak_of(left, right) { (right, left) } else { (left, right) };
            let running = self.held(left) + self.held(right) + self.entries[leaves + step];
            peaks.push(peak_of(first, second).max(running));
            operands.push((first, second));
        }
        post_order(leaves, |node| operands[node - leaves])
    }
}

/// The path of a binary tree whose root is its last node, with each first operand finished before the second starts.
pub(super) fn post_order(leaves: usize, operands: impl Fn(usize) -> (usize, usize)) -> Path {
    if leaves < 2 {
        return Path::new();
    }
    let mut path = Path::with_capacity(leaves - 1);
    let mut numbers: Vec<usize> = (0..2 * leaves - 1).collect();
    let mut stack = vec![(2 * leaves - 2, false)];
    while let Some((node, operands_done)) = stack.pop() {
        if node < leaves {
            continue;
        }
        let (first, second) = operands(node);
        if operands_done {
            numbers[node] = leaves + path.len();
            path.push((numbers[first], numbers[second]));
        } else {
            stack.extend([(node, true), (second, false), (first, false)]);
        }
    }
    path
}

/// The path that takes the inputs from left to right.
pub(super) fn sequential(leaves: usize) -> Path {
    (1..leaves).map(|next| (if next == 1 { 0 } else { leaves + next - 2 }, next)).collect()
}
