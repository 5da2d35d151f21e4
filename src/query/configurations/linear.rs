//! The linear equations that the zeros of the factors imply, solved once.
//!
//! Equality and parity nodes, CNOT and Pauli gates all vanish off the solutions of some equations modulo an alphabet
//! size. In echelon form, each equation restricts one variable given earlier ones, and values that satisfy the
//! equations so far can always be completed. Composite moduli keep that property through Howell's form.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::product::{LogTable, Product, VariableId};
use crate::error::{Error, ErrorKind, Result};

/// Terms that solving may handle, which also bounds what it stores.
const MOST_WORK: usize = 1 << 31;
const MOST_TERMS_IN_MOVES: usize = 1 << 26;

/// Σ coefficient · value + constant ≡ 0, modulo the alphabet size that its variables share.
#[derive(Clone)]
struct Equation {
    /// By variable, without zero coefficients.
    terms: Vec<(VariableId, usize)>,
    constant: usize,
}

/// A change to some variables, modulo their alphabet size, that keeps every equation.
pub(super) type Move = Vec<(VariableId, usize)>;

pub(super) struct Echelon {
    sizes: Vec<usize>,
    /// For each variable, the equation in which it is the last, if there is one.
    pivots: Vec<Option<Equation>>,
}

/// The values `first`, `first + spacing`, … below the alphabet size.
#[derive(Clone, Copy)]
pub(super) struct Allowed {
    pub first: usize,
    pub spacing: usize,
}

fn times(a: usize, b: usize, modulus: usize) -> usize {
    (a as u128 * b as u128 % modulus as u128) as usize
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

impl Equation {
    /// `self + multiple · other`.
    fn plus(&self, multiple: usize, other: &Self, modulus: usize) -> Self {
        let scaled =
            other.terms.iter().map(|&(variable, coefficient)| (variable, times(multiple, coefficient, modulus)));
        let mut all: Vec<_> = self.terms.iter().copied().chain(scaled).collect();
        // Two sorted runs, which this sort merges in linear time.
        all.sort_by_key(|term| term.0);
        let sum = |run: &[(VariableId, usize)]| (run[0].0, run.iter().map(|term| term.1).sum::<usize>() % modulus);
        let terms = all.chunk_by(|a, b| a.0 == b.0).map(sum).filter(|term| term.1 != 0).collect();
        Self { terms, constant: (self.constant + times(multiple, other.constant, modulus)) % modulus }
    }

    fn left_side(&self, modulus: usize, value: impl Fn(VariableId) -> usize) -> usize {
        let products = self.terms.iter().map(|&(variable, coefficient)| times(coefficient, value(variable), modulus));
        (products.sum::<usize>() + self.constant) % modulus
    }

    /// The values of the last variable that cancel `rest`, the sum of everything else.
    fn solve(&self, rest: usize, modulus: usize) -> Allowed {
        let coefficient = self.terms[self.terms.len() - 1].1;
        let spacing = modulus / gcd(coefficient, modulus);
        let cancels = |&value: &usize| (times(coefficient, value, modulus) + rest).is_multiple_of(modulus);
        Allowed { first: (0..spacing).find(cancels).expect("Howell's form leaves a solution"), spacing }
    }
}

/// Replaces `equations` by generators of all their combinations on which the linear map `image` is zero. Returns a
/// combination whose image generates that of all the others, unless they are all zero.
fn split_off(equations: &mut Vec<Equation>, modulus: usize, image: impl Fn(&Equation) -> usize) -> Option<Equation> {
    let mut pivot = equations.remove(equations.iter().position(|equation| image(equation) != 0)?);
    for other in equations.iter_mut() {
        // Euclid's algorithm on the two images.
        while image(other) != 0 {
            if image(other) < image(&pivot) {
                std::mem::swap(other, &mut pivot);
            }
            *other = other.plus(modulus - image(other) / image(&pivot), &pivot, modulus);
        }
    }
    let order = modulus / gcd(image(&pivot), modulus);
    if order < modulus {
        equations.push(pivot.plus(order - 1, &pivot, modulus));
    }
    equations.retain(|equation| !equation.terms.is_empty() || equation.constant != 0);
    Some(pivot)
}

/// All the equations that hold wherever a table is not zero, among its variables of one alphabet size.
fn implied_by(table: &LogTable, sizes: &[usize], modulus: usize) -> Vec<Equation> {
    let single = |variable| Equation { terms: vec![(variable, 1)], constant: 0 };
    let mut equations: Vec<_> = table.variables().filter(|&variable| sizes[variable] == modulus).map(single).collect();
    equations.push(Equation { terms: Vec::new(), constant: 1 });
    let stride = |variable| table.scope.iter().find(|axis| axis.0 == variable).map_or(1, |axis| axis.1);
    for at in (0..table.logs.len()).filter(|&at| table.logs[at].is_finite()) {
        let value = |variable| at / stride(variable) % modulus;
        split_off(&mut equations, modulus, |equation| equation.left_side(modulus, value));
        if equations.is_empty() {
            break;
        }
    }
    equations
}

fn too_dense() -> Error {
    Error::new(ErrorKind::TooLarge, "the graph's parity constraints are too many and too entangled to solve")
}

impl Echelon {
    /// `None` if the equations have no solution, so that the product is zero everywhere.
    pub fn of(product: &Product) -> Result<Option<Self>> {
        let sizes = product.sizes.clone();
        let mut waiting = vec![Vec::new(); sizes.len()];
        let file = |waiting: &mut [Vec<Equation>], equations: Vec<Equation>| {
            equations.into_iter().try_for_each(|equation| {
                waiting[equation.terms.last()?.0].push(equation);
                Some(())
            })
        };
        let tables = product.factors.iter().map(|factor| &factor.magnitude);
        for table in tables.filter(|table| table.logs.contains(&f64::NEG_INFINITY)) {
            let moduli: BTreeSet<usize> = table.variables().map(|variable| sizes[variable]).collect();
            let equations = moduli.into_iter().flat_map(|modulus| implied_by(table, &sizes, modulus)).collect();
            if file(&mut waiting, equations).is_none() {
                return Ok(None);
            }
        }
        let (mut pivots, mut work) = (vec![None; sizes.len()], 0);
        for variable in (0..sizes.len()).rev() {
            let mut equations = std::mem::take(&mut waiting[variable]);
            work += equations.iter().map(|equation| equation.terms.len()).sum::<usize>();
            if work > MOST_WORK {
                return Err(too_dense());
            }
            equations.sort_by_key(|equation| equation.terms.len());
            let coefficient =
                |equation: &Equation| equation.terms.last().filter(|term| term.0 == variable).map_or(0, |term| term.1);
            pivots[variable] = split_off(&mut equations, sizes[variable], coefficient);
            if file(&mut waiting, equations).is_none() {
                return Ok(None);
            }
        }
        Ok(Some(Self { sizes, pivots }))
    }

    /// The values that the equations leave to a variable, given allowed values of the earlier ones.
    pub fn allowed(&self, variable: VariableId, values: &[usize]) -> Allowed {
        let Some(equation) = &self.pivots[variable] else { return Allowed { first: 0, spacing: 1 } };
        let modulus = self.sizes[variable];
        equation.solve(equation.left_side(modulus, |other| if other == variable { 0 } else { values[other] }), modulus)
    }

    /// For each variable, the first that equals it in every solution. Random solutions tell them apart: a pair that
    /// can differ does so in at least half of all solutions.
    pub fn representatives(&self) -> Vec<VariableId> {
        const SOLUTIONS: usize = 128;
        let (mut rng, mut values) = (Rng::with_seed(0), vec![0; self.sizes.len()]);
        let mut classes = self.sizes.clone();
        for _ in 0..SOLUTIONS {
            let mut firsts = FxHashMap::default();
            for (variable, &size) in self.sizes.iter().enumerate() {
                let Allowed { first, spacing } = self.allowed(variable, &values);
                values[variable] = first + spacing * rng.u64(..(size / spacing) as u64) as usize;
                classes[variable] = *firsts.entry((classes[variable], values[variable])).or_insert(variable);
            }
        }
        classes
    }

    /// Moves that lead from any solution to any other: one for each variable that has a choice.
    pub fn moves(&self) -> Result<Vec<Move>> {
        let mut dependents = vec![Vec::new(); self.sizes.len()];
        for (last, equation) in self.pivots.iter().enumerate() {
            let earlier = equation.iter().flat_map(|equation| &equation.terms).filter(|term| term.0 != last);
            earlier.for_each(|&(variable, coefficient)| dependents[variable].push((last, coefficient)));
        }
        let (mut moves, mut terms) = (Vec::new(), 0);
        for (variable, &modulus) in self.sizes.iter().enumerate() {
            let step = self.pivots[variable].as_ref().map_or(1, |equation| equation.solve(0, modulus).spacing);
            if step < modulus {
                moves.push(self.propagate(variable, step, &dependents));
                terms += moves[moves.len() - 1].len();
            }
            if terms > MOST_TERMS_IN_MOVES {
                return Err(too_dense());
            }
        }
        Ok(moves)
    }

    /// Changes one variable, and each later one whose equation that upsets.
    fn propagate(&self, start: VariableId, step: usize, dependents: &[Vec<(VariableId, usize)>]) -> Move {
        let modulus = self.sizes[start];
        let (mut change, mut upset) = (Move::new(), BTreeMap::<VariableId, usize>::new());
        let mut next = Some((start, step));
        while let Some((variable, step)) = next {
            if step != 0 {
                change.push((variable, step));
                for &(later, coefficient) in &dependents[variable] {
                    let rest = upset.entry(later).or_default();
                    *rest = (*rest + times(coefficient, step, modulus)) % modulus;
                }
            }
            next = upset
                .pop_first()
                .and_then(|(later, rest)| Some((later, self.pivots[later].as_ref()?.solve(rest, modulus).first)));
        }
        change
    }
}
