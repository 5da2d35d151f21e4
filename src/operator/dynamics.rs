//! The Hamiltonian and the jump operators of one step, as sums of terms, and the generator that they make.

use super::envelope::Envelope;
use super::generator::{Charges, Generator, Product};
use super::halves::{Halves, Sides};
use super::local::{Mode, dimension_of};
use super::sum::Sum;
use super::varying::Operator;
use crate::error::Result;
use crate::tensor::{C64, Tensor};

/// Up to this dimension, a sum of terms is quicker as one sparse matrix.
pub(crate) const LARGEST_AS_A_MATRIX: f64 = 1024.0;

#[derive(Debug)]
pub(crate) struct Dynamics {
    /// Most significant first.
    pub modes: Vec<Mode>,
    /// One for each value of what selects. All have equally many jump operators.
    pub blocks: Vec<Lindbladian>,
    /// Infinite for the limit of the evolution.
    pub time: f64,
    /// How far from Hermitian a Hamiltonian may be.
    pub tolerance: f64,
}

#[derive(Debug)]
pub(crate) struct Lindbladian {
    pub hamiltonian: Operator,
    pub jumps: Vec<Operator>,
}

impl Lindbladian {
    pub fn operators(&self) -> impl Iterator<Item = &Operator> {
        [&self.hamiltonian].into_iter().chain(&self.jumps)
    }
}

/// Of `−i(KX − XKᴴ) + Σ AXBᴴ`, with `K = H − ½i Σ BᴴA`, over pairs `[A, B]`. With each pair, its mirror image is there too.
pub(super) fn on_density_matrices(
    hamiltonian: &Operator,
    pairs: &[[&Operator; 2]],
    modes: &[Mode],
) -> Result<Vec<(Envelope, Sides)>> {
    let matrices = |operator: &Operator| -> Result<Vec<(Envelope, Tensor)>> {
        operator.parts.iter().map(|(envelope, sum)| Ok((envelope.clone(), sum.matrix_on(modes)?))).collect()
    };
    let (mut drift, mut products) = (matrices(hamiltonian)?, Vec::new());
    for [lefts, rights] in pairs {
        let (lefts, rights) = (matrices(lefts)?, matrices(rights)?);
        for ((first, left), (second, right)) in lefts.iter().flat_map(|a| rights.iter().map(move |b| (a, b))) {
            let rate = first.times(&second.conjugate()?)?;
            let loss = right.adjoint()?.times(left)?.mapped(|entry| entry * C64::new(0.0, -0.5));
            match drift.iter_mut().find(|part| part.0 == rate) {
                Some((_, known)) => *known = Tensor::weighted_sum([(C64::ONE, &*known), (C64::ONE, &loss)])?,
                None => drift.push((rate.clone(), loss)),
            }
            products.push((rate, [Some(left.clone()), Some(right.clone())]));
        }
    }
    for (envelope, matrix) in drift {
        let weight = envelope.times(&Envelope::Constant(-C64::I))?;
        products.push((weight.conjugate()?, [None, Some(matrix.clone())]));
        products.push((weight, [Some(matrix), None]));
    }
    Ok(products)
}

pub(super) fn on_pure_states(hamiltonian: &Operator, halves: &Halves<'_>) -> Result<Vec<(Envelope, Sides)>> {
    let mut products = Vec::new();
    for (envelope, sum) in &hamiltonian.parts {
        let weight = envelope.times(&Envelope::Constant(-C64::I))?;
        products.extend(halves.split(sum)?.into_iter().map(|sides| (weight.clone(), sides)));
    }
    Ok(products)
}

impl Dynamics {
    pub fn has_jumps(&self) -> bool {
        !self.blocks[0].jumps.is_empty()
    }

    pub fn is_limit(&self) -> bool {
        self.time == f64::INFINITY
    }

    /// Whether it maps pure states to pure states.
    pub fn is_pure(&self) -> bool {
        !self.has_jumps() && !self.is_limit()
    }

    pub fn depends_on_time(&self) -> bool {
        self.blocks.iter().flat_map(Lindbladian::operators).any(|operator| operator.constant().is_none())
    }

    /// The Hamiltonian and then the jump operators, if there is one block and a finite time, and nothing varies.
    pub fn constant_sums(&self) -> Option<Vec<&Sum>> {
        let [only] = &self.blocks[..] else { return None };
        only.operators().map(Operator::constant).collect::<Option<_>>().filter(|_| !self.is_limit())
    }

    /// The Hamiltonian and then the jump operators as sparse stacks, where nothing varies.
    pub fn matrices(&self) -> Result<Vec<Tensor>> {
        let stack = |position: usize| {
            let matrix = |block: &Lindbladian| {
                let sum = block.operators().nth(position).and_then(Operator::constant);
                sum.expect("only constant operators become matrices").matrix_on(&self.modes)
            };
            Tensor::stack(self.blocks.iter().map(matrix).collect::<Result<Vec<_>>>()?)?.to_sparse()
        };
        (0..=self.blocks[0].jumps.len()).map(stack).collect()
    }

    /// On pure states if there are no jump operators, and else on density matrices.
    pub fn generator(&self) -> Result<Generator> {
        let (blocks, size) = (self.blocks.len(), dimension_of(&self.modes) as usize);
        if self.has_jumps() {
            let each = self.blocks.iter().map(|block| {
                let pairs: Vec<_> = block.jumps.iter().map(|jump| [jump; 2]).collect();
                on_density_matrices(&block.hamiltonian, &pairs, &self.modes)
            });
            let products = stacked(each.collect::<Result<_>>()?)?;
            return Ok(Generator { blocks, rows: size, columns: size, products, charges: None });
        }
        let halves = match &self.blocks[..] {
            [only] if size as f64 > LARGEST_AS_A_MATRIX => Halves::new(&self.modes, only.hamiltonian.terms()),
            _ => Halves::uncut(&self.modes),
        };
        let products = stacked(
            self.blocks.iter().map(|block| on_pure_states(&block.hamiltonian, &halves)).collect::<Result<_>>()?,
        )?;
        let [rows, columns] = halves.modes.map(|modes| dimension_of(modes) as usize);
        let charges =
            halves.charge.map(|(charge, [rows, columns])| Charges { rows, columns, is_parity: charge.is_parity });
        Ok(Generator { blocks, rows, columns, products, charges })
    }
}

/// Joins the products of all blocks. Those with equal weights share a stack, which is zero where a block has none.
pub(super) fn stacked(blocks: Vec<Vec<(Envelope, Sides)>>) -> Result<Vec<Product>> {
    let (count, present) = (blocks.len(), |sides: &Sides| sides.each_ref().map(Option::is_some));
    let mut stacks: Vec<(Envelope, Vec<(usize, Sides)>)> = Vec::new();
    for (block, products) in blocks.into_iter().enumerate() {
        let is_zero = |sides: &Sides| sides.iter().flatten().any(|matrix| matrix.entries().is_empty());
        for (weight, sides) in products.into_iter().filter(|product| !is_zero(&product.1)) {
            let has_room = |(own, members): &&mut (Envelope, Vec<(usize, Sides)>)| {
                members[members.len() - 1].0 < block && present(&members[0].1) == present(&sides) && *own == weight
            };
            match stacks.iter_mut().find(has_room) {
                Some((_, members)) => members.push((block, sides)),
                None => stacks.push((weight, vec![(block, sides)])),
            }
        }
    }
    let product = |(weight, members): (Envelope, Vec<(usize, Sides)>)| {
        let stack = |side: usize| {
            let size = members[0].1[side].as_ref()?.shape()[0];
            let matrices = members.iter().filter_map(|(block, sides)| Some((block * size, sides[side].as_ref()?)));
            let entries = matrices.flat_map(|(first, matrix)| {
                matrix.stored().map(move |(row, column, value)| (first + row, column, value))
            });
            Some(Tensor::from_entries([count * size, size], entries))
        };
        Ok(Product::new(weight, [stack(0).transpose()?, stack(1).transpose()?]))
    };
    stacks.into_iter().map(product).collect()
}
