//! A graph as a plain product of scalar factors, with known values plugged in and magnitudes as logarithms.
//!
//! The graph itself cannot serve: it is folded, so one index stands for an edge and its mirror image, to which a
//! configuration gives different values.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::graph::IndexId;
use crate::tensor::{C64, row_major_strides};

/// A position in [`Product::sizes`], and in a configuration.
pub(super) type VariableId = usize;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Halves {
    /// The function g of q = g·ḡ. A factor without a twin, which must be non-negative, gives its square root.
    Upper,
    Both,
}

pub(super) struct Product {
    pub sizes: Vec<usize>,
    pub factors: Vec<Factor>,
    /// One for each index of the graph.
    pub edges: Vec<Edge>,
}

/// The value of one index of the graph.
#[derive(Clone)]
pub(super) struct Edge {
    pub size: usize,
    pub known: Option<usize>,
    /// Otherwise its digits above and below, most significant first. Below there are none if the halves share them.
    pub variables: [Vec<VariableId>; 2],
}

#[derive(Clone)]
pub(super) struct Factor {
    pub magnitude: LogTable,
    pub phases: Arc<[C64]>,
    pub half: Half,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Half {
    Upper,
    Lower,
    Neither,
}

/// The natural logarithm of a non-negative function; in row-major order, unless it is [`merged`](Self::merged).
#[derive(Clone)]
pub(super) struct LogTable {
    /// Distinct variables, each with its stride.
    pub scope: Vec<(VariableId, usize)>,
    pub logs: Arc<[f64]>,
}

impl LogTable {
    pub fn new(variables: &[VariableId], sizes: &[usize], logs: Arc<[f64]>) -> Self {
        let shape: Vec<usize> = variables.iter().map(|&variable| sizes[variable]).collect();
        Self { scope: variables.iter().copied().zip(row_major_strides(&shape)).collect(), logs }
    }

    pub fn variables(&self) -> impl Iterator<Item = VariableId> + Clone {
        self.scope.iter().map(|&(variable, _)| variable)
    }

    /// The same function where each variable equals its representative: a view of a diagonal.
    pub fn merged(&self, representatives: &[VariableId]) -> Self {
        let mut strides = BTreeMap::new();
        self.scope
            .iter()
            .for_each(|&(variable, stride)| *strides.entry(representatives[variable]).or_default() += stride);
        Self { scope: strides.into_iter().collect(), logs: Arc::clone(&self.logs) }
    }

    pub fn position(&self, values: &[usize]) -> usize {
        self.scope.iter().map(|&(variable, stride)| values[variable] * stride).sum()
    }

    pub fn at(&self, values: &[usize]) -> f64 {
        self.logs[self.position(values)]
    }
}

impl Product {
    /// Renumbers the variables, so that `order[0]` becomes the first.
    pub fn reordered(mut self, order: &[VariableId]) -> Self {
        let mut place = vec![0; order.len()];
        order.iter().enumerate().for_each(|(at, &variable)| place[variable] = at);
        self.sizes = order.iter().map(|&variable| self.sizes[variable]).collect();
        for (variable, _) in self.factors.iter_mut().flat_map(|factor| &mut factor.magnitude.scope) {
            *variable = place[*variable];
        }
        for variable in self.edges.iter_mut().flat_map(|edge| edge.variables.iter_mut().flatten()) {
            *variable = place[*variable];
        }
        self
    }

    /// The number that some indices of the graph spell in a configuration: in the upper half, or in the `lower`.
    pub fn read(&self, digits: &[IndexId], lower: bool, values: &[usize]) -> usize {
        digits.iter().map(|&index| &self.edges[index]).fold(0, |number, edge| {
            let variables = &edge.variables[usize::from(lower && !edge.variables[1].is_empty())];
            let free = variables.iter().fold(0, |value, &variable| value * self.sizes[variable] + values[variable]);
            number * edge.size + edge.known.unwrap_or(free)
        })
    }

    pub fn log_magnitude(&self, values: &[usize]) -> f64 {
        self.factors.iter().map(|factor| factor.magnitude.at(values)).sum()
    }

    /// The phase of the factors that have a conjugate twin, and that of the others. Exchanging the two halves of a
    /// configuration conjugates the first and keeps the second.
    pub fn phases(&self, values: &[usize]) -> (C64, C64) {
        self.factors.iter().fold((C64::ONE, C64::ONE), |(paired, single), factor| {
            let phase = factor.phases[factor.magnitude.position(values)];
            match factor.half {
                Half::Upper => (paired * phase, single),
                Half::Lower => (paired * phase.conj(), single),
                Half::Neither => (paired, single * phase),
            }
        })
    }
}
