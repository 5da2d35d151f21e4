//! The operators of an evolution with their slopes and its watched currents, and the generators that they make.

use super::dynamics::{Dynamics, LARGEST_AS_A_MATRIX, Lindbladian, on_density_matrices, on_pure_states, stacked};
use super::envelope::Envelope;
use super::generator::Generator;
use super::halves::{Halves, Sides};
use super::local::{Mode, dimension_of};
use super::slopes::{Direction, Dual, Sloped, directions_of};
use super::varying::Operator;
use crate::error::Result;
use crate::tensor::{C64, Tensor};

#[derive(Clone, Debug)]
pub(crate) struct SlopedDynamics {
    pub modes: Vec<Mode>,
    /// One for each value of what selects.
    pub blocks: Vec<SlopedBlock>,
    pub time: Dual,
    pub tolerance: f64,
    /// The arguments of steps in time, such as x in `hold(u, x)`, that parameters move. Each is linear in the clock.
    pub moving_corners: Vec<Sloped<Envelope>>,
}

#[derive(Clone, Debug)]
pub(crate) struct SlopedBlock {
    pub hamiltonian: Sloped<Operator>,
    pub jumps: Vec<Sloped<Operator>>,
    /// For each homodyne current, √(η / time) · L.
    pub currents: Vec<Sloped<Operator>>,
}

/// Several copies of a density matrix, one above the other, which the currents couple.
pub(crate) struct Ladder {
    pub rungs: usize,
    /// For each current: the sparse matrix on the rungs that goes with X ↦ LX + XLᴴ.
    pub couplings: Vec<Tensor>,
}

impl Sloped<Operator> {
    pub fn scaled(&self, factor: &Dual) -> Result<Self> {
        let mut product = self.clone().try_map(|operator| operator.scaled(&factor.value.into()))?;
        for (direction, slope) in &factor.slopes {
            product.add_slope(direction.clone(), self.value.clone().scaled(&(*slope).into())?, Operator::plus)?;
        }
        Ok(product)
    }
}

impl From<&Dynamics> for SlopedDynamics {
    fn from(dynamics: &Dynamics) -> Self {
        let block = |Lindbladian { hamiltonian, jumps }: &Lindbladian| SlopedBlock {
            hamiltonian: hamiltonian.clone().into(),
            jumps: jumps.iter().cloned().map(Into::into).collect(),
            currents: Vec::new(),
        };
        Self {
            modes: dynamics.modes.clone(),
            blocks: dynamics.blocks.iter().map(block).collect(),
            time: dynamics.time.into(),
            tolerance: dynamics.tolerance,
            moving_corners: Vec::new(),
        }
    }
}

impl SlopedBlock {
    fn operators(&self) -> impl Iterator<Item = &Sloped<Operator>> {
        [&self.hamiltonian].into_iter().chain(&self.jumps).chain(&self.currents)
    }

    /// The products of the generator or, with a direction, of its slope.
    fn on_density_matrices(
        &self,
        by: Option<&Direction>,
        modes: &[Mode],
        ladder: Option<&Ladder>,
    ) -> Result<Vec<(Envelope, Sides)>> {
        let mut pairs = Vec::new();
        for jump in &self.jumps {
            match by {
                None => pairs.push([&jump.value; 2]),
                Some(by) => pairs.extend(
                    jump.slope_by(by).into_iter().flat_map(|slope| [[slope, &jump.value], [&jump.value, slope]]),
                ),
            }
        }
        let products = on_density_matrices(part(&self.hamiltonian, by).unwrap_or(&Operator::default()), &pairs, modes)?;
        let Some(Ladder { rungs, couplings }) = ladder else { return Ok(products) };
        let (each_rung, identity) =
            (Tensor::sparse_identity(*rungs)?, Tensor::sparse_identity(dimension_of(modes) as usize)?);
        let mut on_rungs = Vec::new();
        for (weight, [left, right]) in products {
            on_rungs.push((weight, [left.map(|left| kronecker(&each_rung, &left)).transpose()?, right]));
        }
        for (current, coupling) in self.currents.iter().zip(couplings) {
            for (envelope, sum) in part(current, by).into_iter().flat_map(|operator| &operator.parts) {
                let matrix = sum.matrix_on(modes)?;
                on_rungs.push((envelope.clone(), [Some(kronecker(coupling, &matrix)?), None]));
                on_rungs.push((envelope.conjugate()?, [Some(kronecker(coupling, &identity)?), Some(matrix)]));
            }
        }
        Ok(on_rungs)
    }
}

fn part<'a>(operator: &'a Sloped<Operator>, by: Option<&Direction>) -> Option<&'a Operator> {
    by.map_or(Some(&operator.value), |by| operator.slope_by(by))
}

fn kronecker(outer: &Tensor, inner: &Tensor) -> Result<Tensor> {
    let size = inner.shape()[0];
    let block = |(row, column, factor): (usize, usize, C64)| {
        inner.stored().map(move |(i, j, value)| (row * size + i, column * size + j, factor * value))
    };
    Tensor::from_entries([outer.shape()[0] * size; 2], outer.stored().flat_map(block))
}

impl SlopedDynamics {
    pub fn values(&self) -> Dynamics {
        let block = |block: &SlopedBlock| Lindbladian {
            hamiltonian: block.hamiltonian.value.clone(),
            jumps: block.jumps.iter().map(|jump| jump.value.clone()).collect(),
        };
        let blocks = self.blocks.iter().map(block).collect();
        Dynamics { modes: self.modes.clone(), blocks, time: self.time.value, tolerance: self.tolerance }
    }

    fn operators(&self) -> impl Iterator<Item = &Sloped<Operator>> {
        self.blocks.iter().flat_map(SlopedBlock::operators)
    }

    pub fn depends_on_time(&self) -> bool {
        self.operators().any(|operator| operator.value.constant().is_none())
    }

    fn each_generator(&self, of: impl Fn(Option<&Direction>) -> Result<Generator>) -> Result<Sloped<Generator>> {
        let slope = |direction: Direction| of(Some(&direction)).map(|slope| (direction, slope));
        let mut slopes: Vec<_> = directions_of(self.operators()).into_iter().map(slope).collect::<Result<_>>()?;
        slopes.retain(|slope| !slope.1.products.is_empty());
        Ok(Sloped { value: of(None)?, slopes })
    }

    /// All have one shape.
    pub fn generators_on_density_matrices(&self, ladder: Option<&Ladder>) -> Result<Sloped<Generator>> {
        let (blocks, columns) = (self.blocks.len(), dimension_of(&self.modes) as usize);
        let rows = columns * ladder.map_or(1, |ladder| ladder.rungs);
        self.each_generator(|by| {
            let each = self.blocks.iter().map(|block| block.on_density_matrices(by, &self.modes, ladder));
            Ok(Generator { blocks, rows, columns, products: stacked(each.collect::<Result<_>>()?)?, charges: None })
        })
    }

    /// For one block with no jumps. A slope need not conserve what the Hamiltonian does, so they use no charge.
    pub fn generators_on_pure_states(&self) -> Result<Sloped<Generator>> {
        let hamiltonian = &self.blocks[0].hamiltonian;
        let halves = if dimension_of(&self.modes) > LARGEST_AS_A_MATRIX {
            Halves { charge: None, ..Halves::new(&self.modes, hamiltonian.value.terms()) }
        } else {
            Halves::uncut(&self.modes)
        };
        let [rows, columns] = halves.modes.map(|modes| dimension_of(modes) as usize);
        self.each_generator(|by| {
            let products = part(hamiltonian, by).map(|operator| on_pure_states(operator, &halves)).transpose()?;
            Ok(Generator { blocks: 1, rows, columns, products: stacked(Vec::from_iter(products))?, charges: None })
        })
    }
}
