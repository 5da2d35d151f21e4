//! A sum of local terms on a state that is read as a matrix X: its rows are the first wires, and its columns the last.
//!
//! The terms of the first wires add up to one matrix from the left, and those of the last to one from the right. Each
//! term across the cut is a few products A X Bᴴ. All these matrices have about the root of the state's dimension.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::charge::Charge;
use super::local::{Local, Mode, Term, dimension_of, matrix_on};
use super::sum::Sum;
use crate::error::Result;
use crate::tensor::{C64, Tensor};

/// A and B of `A · X · Bᴴ`, where `None` is the identity.
pub(super) type Sides = [Option<Tensor>; 2];

pub(super) struct Halves<'a> {
    pub modes: [&'a [Mode]; 2],
    /// What is conserved, and its share in each row and in each column.
    pub charge: Option<(Charge, [Vec<i64>; 2])>,
}

impl<'a> Halves<'a> {
    /// With all modes in the rows.
    pub fn uncut(modes: &'a [Mode]) -> Self {
        Self { modes: [modes, &[]], charge: None }
    }

    /// For these terms on `modes`, in the state's order.
    pub fn new(modes: &'a [Mode], terms: impl IntoIterator<Item = &'a Term>) -> Self {
        /// Several rows of this length stay in a core's cache. Those of one charge are far shorter.
        const LONGEST_ROW: f64 = 2048.0;
        const LONGEST_OF_ONE_WIRE: usize = 1 << 14;
        let charge = Charge::conserved_by(terms, modes);
        let longest =
            if charge.as_ref().is_some_and(|charge| !charge.is_parity) { 4.0 * LONGEST_ROW } else { LONGEST_ROW };
        let longest = longest.min(dimension_of(modes) / 32.0);
        let cut = (1..modes.len()).find(|&cut| dimension_of(&modes[cut..]) <= longest).unwrap_or(modes.len());
        let takes_last_wire = cut == modes.len() && cut > 1 && modes[cut - 1].dimension <= LONGEST_OF_ONE_WIRE;
        let (left, right) = modes.split_at(cut - usize::from(takes_last_wire));
        let shares = |charge: Charge| {
            let shares = [charge.of_states(left, 0), charge.of_states(right, left.len())];
            (charge, shares)
        };
        Self { modes: [left, right], charge: charge.filter(|_| !right.is_empty()).map(shares) }
    }

    /// With a charge, each matrix changes its own share of it by one amount.
    pub fn split(&self, sum: &Sum) -> Result<Vec<Sides>> {
        let [left_modes, right_modes] = self.modes;
        let (mut on_left, mut on_right, mut across) = (Vec::new(), Vec::new(), Vec::new());
        for term in &sum.terms {
            let modes = term.modes();
            if modes.iter().all(|mode| left_modes.contains(mode)) {
                on_left.push(term.clone());
            } else if modes.iter().all(|mode| right_modes.contains(mode)) {
                on_right.push(term.clone());
            } else {
                for [left, right] in self.products_of(term)? {
                    across.push([matrix_on(&[left], left_modes)?, matrix_on(&[right], right_modes)?]);
                }
            }
        }
        let conjugate = |matrix: Tensor| Some(matrix.mapped(|entry| entry.conj()));
        let mut products =
            vec![[Some(matrix_on(&on_left, left_modes)?), None], [None, conjugate(matrix_on(&on_right, right_modes)?)]];
        for pair in combined(combined(across, 0)?, 1)? {
            let parts = self.by_change_of_charge(pair)?.into_iter();
            products.extend(parts.map(|[left, right]| [Some(left), conjugate(right)]));
        }
        Ok(products)
    }

    /// A term as a sum of products of one on each half.
    fn products_of(&self, term: &Term) -> Result<Vec<[Term; 2]>> {
        let mut products = vec![[term.weight, C64::ONE].map(|weight| Term { weight, locals: Vec::new() })];
        for local in &term.locals {
            let modes =
                self.modes.map(|half| Vec::from_iter(local.modes.iter().copied().filter(|mode| half.contains(mode))));
            if let Some(other) = modes.iter().position(Vec::is_empty) {
                products.iter_mut().for_each(|product| product[1 - other].locals.push(local.clone()));
                continue;
            }
            let pairs = cut_apart(local, &modes)?;
            let extended = |product: &[Term; 2], pair: &[Tensor; 2]| {
                let mut product = product.clone();
                for ((term, modes), matrix) in product.iter_mut().zip(&modes).zip(pair) {
                    term.locals.push(Local { modes: modes.clone(), matrix: matrix.clone() });
                }
                product
            };
            products = products.iter().flat_map(|product| pairs.iter().map(|pair| extended(product, pair))).collect();
        }
        Ok(products)
    }

    /// The whole sum conserves the charge, so the parts that would not do so cancel, and are left out.
    fn by_change_of_charge(&self, pair: [Tensor; 2]) -> Result<Vec<[Tensor; 2]>> {
        let Some((charge, shares)) = &self.charge else { return Ok(vec![pair]) };
        let change = |side: usize, row: usize, column: usize| {
            let own = shares[side][row] - shares[side][column];
            charge.reduced(if side == 0 { own } else { -own })
        };
        let changes: BTreeSet<i64> = pair[0].stored().map(|(row, column, _)| change(0, row, column)).collect();
        let part = |side: usize, wanted: i64| {
            let entries = pair[side].stored().filter(|&(row, column, _)| change(side, row, column) == wanted);
            Tensor::from_entries(pair[side].matrix_shape(), entries)
        };
        changes.into_iter().map(|change| Ok([part(0, change)?, part(1, change)?])).collect()
    }
}

/// A matrix on both sets of modes, as a sum of Kronecker products.
fn cut_apart(local: &Local, modes: &[Vec<Mode>; 2]) -> Result<Vec<[Tensor; 2]>> {
    let [left_size, right_size] = modes.each_ref().map(|modes| dimension_of(modes) as usize);
    let mut blocks = BTreeMap::<(usize, usize), Vec<_>>::new();
    for (row, column, value) in matrix_on(&[local.clone().into()], &modes.concat())?.stored() {
        let block = blocks.entry((row / right_size, column / right_size)).or_default();
        block.push((row % right_size, column % right_size, value));
    }
    let pair = |((row, column), entries)| {
        Ok([Tensor::sparse([left_size; 2], [(row, column, C64::ONE)])?, Tensor::sparse([right_size; 2], entries)?])
    };
    combined(blocks.into_iter().map(pair).collect::<Result<_>>()?, 1)
}

/// Makes one product of all those whose matrices on one side are multiples of each other.
fn combined(pairs: Vec<[Tensor; 2]>, side: usize) -> Result<Vec<[Tensor; 2]>> {
    let (mut positions, mut groups) = (FxHashMap::default(), Vec::<Vec<(C64, [Tensor; 2])>>::new());
    for pair in pairs {
        let Some(&first) = pair[side].entries().first() else { continue };
        let bits = |value: C64| [value.re + 0.0, value.im + 0.0].map(f64::to_bits);
        let form: Vec<_> =
            pair[side].stored().map(|(row, column, value)| (row, column, bits(value.fdiv(first)))).collect();
        let position = *positions.entry(form).or_insert(groups.len());
        groups.resize(groups.len().max(position + 1), Vec::new());
        groups[position].push((first, pair));
    }
    let of_group = |group: Vec<(C64, [Tensor; 2])>| {
        let (unit, mut pair) = group[0].clone();
        pair[1 - side] = Tensor::weighted_sum(group.iter().map(|(first, pair)| (first.fdiv(unit), &pair[1 - side])))?;
        Ok(pair)
    };
    groups.into_iter().map(of_group).collect()
}
