//! Gathers the terms of observables in parts, each of which one contraction reads from a state.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::model::WireId;
use crate::operator::{Local, Mode, Sum, Term, dimension_of, gather, matrix_on, union_of};
use crate::plan::{Stack, Traces};
use crate::tensor::{C64, Tensor};

/// The most levels of a part with diagonal terms alone, and of any other that is made of several terms.
const LARGEST_DIAGONAL: f64 = 4096.0;
const LARGEST_FULL: f64 = 16.0;

#[derive(Clone)]
pub(super) struct Part {
    /// Those of each of its stacks.
    modes: Vec<Vec<Mode>>,
    traces: Vec<Trace>,
}

/// `weight · tr(ρ · the product of the matrices)` adds to one of the sums.
#[derive(Clone)]
struct Trace {
    sum: usize,
    weight: C64,
    matrices: Vec<Tensor>,
}

/// Some parts as one job, whose first trace is the norm. So one contraction gives both with the same rounding.
pub(super) struct Stacked {
    pub wires: Vec<WireId>,
    pub traces: Traces,
    /// For each further trace: the sum that it adds to, and its weight.
    pub shares: Vec<(usize, C64)>,
}

/// Each term has some mode.
pub(super) fn parts_of(sums: &[Sum]) -> Result<Vec<Part>> {
    let terms = sums.iter().enumerate().flat_map(|(at, sum)| sum.terms.iter().map(move |term| (at, term)));
    let (mut parts, mut diagonal, mut full) = (Vec::new(), Vec::new(), Vec::new());
    for (sum, term) in terms {
        let (modes, is_diagonal) = (term.modes(), term.locals.iter().all(Local::is_diagonal));
        if term.locals.len() > 1 && dimension_of(&modes) > if is_diagonal { LARGEST_DIAGONAL } else { LARGEST_FULL } {
            let (modes, matrices) = term.locals.iter().map(|local| (local.modes.clone(), local.matrix.clone())).unzip();
            parts.push(Part { modes, traces: vec![Trace { sum, weight: term.weight, matrices }] });
        } else {
            if is_diagonal { &mut diagonal } else { &mut full }.push((modes, (sum, term)));
        }
    }
    for (mut terms, largest) in [(diagonal, LARGEST_DIAGONAL), (full, LARGEST_FULL)] {
        terms.sort_by(|a, b| a.0.cmp(&b.0));
        for (modes, members) in gather(terms, largest) {
            parts.push(Part::of_terms(modes, members)?);
        }
    }
    Ok(parts)
}

impl Part {
    fn of_terms(modes: Vec<Mode>, members: Vec<(usize, &Term)>) -> Result<Self> {
        // A lone matrix keeps the order of its wires.
        let modes = match members[..] {
            [(_, Term { locals, .. })] if locals.len() == 1 => locals[0].modes.clone(),
            _ => modes,
        };
        let mut by_sum = BTreeMap::<usize, Sum>::new();
        members.into_iter().for_each(|(sum, term)| by_sum.entry(sum).or_default().terms.push(term.clone()));
        let trace =
            |(sum, terms): (usize, Sum)| Ok(Trace { sum, weight: C64::ONE, matrices: vec![terms.matrix_on(&modes)?] });
        let traces = by_sum.into_iter().map(trace).collect::<Result<_>>()?;
        Ok(Self { modes: vec![modes], traces })
    }

    /// With no trace: for a query that needs only the norm.
    pub fn empty(mode: Mode) -> Self {
        Self { modes: vec![vec![mode]], traces: Vec::new() }
    }
}

impl Stacked {
    /// The norm is the trace of the identity or, if one is given, of a matrix on a mode that every part has.
    pub fn new(parts: &[Part], norm: Option<&Local>, inserted: &[Tensor]) -> Result<Self> {
        let modes = match parts {
            [only] => only.modes.concat(),
            _ => union_of(parts.iter().flat_map(|part| part.modes.concat())),
        };
        let (mut stacks, mut shares) = (Vec::new(), Vec::new());
        for part in parts {
            let mut weights: Vec<C64> = part.traces.iter().map(|trace| trace.weight).collect();
            let mut of_part = Vec::new();
            for (at, own) in part.modes.iter().enumerate() {
                let of_norm = Term {
                    weight: C64::ONE,
                    locals: Vec::from_iter(norm.filter(|norm| own.contains(&norm.modes[0])).cloned()),
                };
                let mut matrices = Vec::from_iter(stacks.is_empty().then(|| matrix_on(&[of_norm], own)).transpose()?);
                for (trace, weight) in part.traces.iter().zip(&mut weights) {
                    // At the identity's scale.
                    let scale =
                        Some(trace.matrices[at].magnitudes().largest).filter(|&largest| largest > 0.0).unwrap_or(1.0);
                    matrices.push(trace.matrices[at].mapped(|entry| entry / scale));
                    *weight *= scale;
                }
                let position =
                    |mode: &Mode| modes.iter().position(|other| other == mode).expect("all modes are listed");
                of_part.push(Stack { wires: own.iter().map(position).collect(), matrices: stacked(matrices)? });
            }
            stacks.push(of_part);
            shares.extend(part.traces.iter().map(|trace| trace.sum).zip(weights));
        }
        let wires = modes.iter().map(|mode| mode.wire).collect();
        Ok(Self { wires, traces: Traces { parts: stacks, inserted: inserted.to_vec() }, shares })
    }
}

/// Sparse where that pays.
fn stacked(matrices: Vec<Tensor>) -> Result<Tensor> {
    const LARGEST_MADE_DENSE: usize = 64;
    let (count, size) = (matrices.len(), matrices[0].shape()[0]);
    let densest = matrices.iter().map(|matrix| matrix.entries().len() / size).max().unwrap_or(0);
    let stack = Tensor::stack(matrices)?.to_sparse()?;
    let is_mostly_zero = size > LARGEST_MADE_DENSE && densest <= size / 16;
    if is_mostly_zero || count > 2 && stack.is_diagonal() { Ok(stack) } else { stack.to_dense() }
}
