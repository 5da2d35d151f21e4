//! Products of Pauli matrices, as a basis for the operators on some qubits.
//!
//! An operator is laid out column by column here, as it is along one side of a Choi matrix.

use crate::error::{Error, ErrorKind, Result};
use crate::tensor::{C64, Tensor};

/// Numbered in base 4 by I, X, Y, Z, with the first qubit most significant.
#[derive(Clone, Copy)]
pub(super) struct Paulis {
    pub qubits: usize,
}

impl Paulis {
    /// The basis for maps with these input and output dimensions.
    pub fn spanning([input, output]: [usize; 2]) -> Result<Self> {
        if input == output && input.is_power_of_two() {
            return Ok(Self { qubits: input.ilog2() as usize });
        }
        let cause = format!(
            "Pauli matrices need as many qubits out as in, and this map goes from dimension {input} to {output}"
        );
        Err(Error::new(ErrorKind::InvalidQuery, cause))
    }

    fn dimension(self) -> usize {
        1 << self.qubits
    }

    pub fn count(self) -> usize {
        self.dimension().pow(2)
    }

    /// The one entry in each column of a product, with its position.
    fn entries(self, product: usize) -> impl Iterator<Item = (usize, C64)> + Clone {
        let qubits_with = |letters: [usize; 2]| {
            let chosen = (0..self.qubits).filter(|qubit| letters.contains(&(product >> (2 * qubit) & 3)));
            chosen.map(|qubit| 1 << qubit).sum::<usize>()
        };
        // Y = iXZ.
        let (flips, signs) = (qubits_with([1, 2]), qubits_with([2, 3]));
        let phase = C64::I.powu((flips & signs).count_ones());
        (0..self.dimension()).map(move |column| {
            let value = if (column & signs).count_ones() % 2 == 0 { phase } else { -phase };
            (column * self.dimension() + (column ^ flips), value)
        })
    }

    /// Σₖ wₖσₖ.
    pub fn combine(self, coefficients: &[C64]) -> Vec<C64> {
        let mut operator = vec![C64::ZERO; self.count()];
        for (product, weight) in coefficients.iter().enumerate() {
            self.entries(product).for_each(|(at, value)| operator[at] += weight * value);
        }
        operator
    }

    /// The matrix χ for which the map with this Choi matrix is ρ → Σⱼₖ χⱼₖ σⱼρσₖ.
    pub fn process_matrix(self, choi: &Tensor) -> Tensor {
        let size = self.count();
        // (JB)ᴴ, where the columns of B are the products; twice makes BᴴJB.
        let turn = |matrix: &[C64]| -> Vec<C64> {
            let mut turned = Vec::with_capacity(matrix.len());
            for product in 0..size {
                let entries = self.entries(product);
                let overlap = |row: &[C64]| entries.clone().map(|(at, value)| row[at] * value).sum::<C64>();
                turned.extend(matrix.chunks_exact(size).map(|row| overlap(row).conj() / self.dimension() as f64));
            }
            turned
        };
        Tensor::from_parts([size, size], turn(&turn(choi.entries()))).with_exponent(choi.exponent())
    }

    /// The weight of each product's Bell state in a joint state of inputs' partners and outputs: the diagonal of χ.
    pub fn weights(self, state: &[C64]) -> Vec<C64> {
        let weight = |product: usize| {
            let entries = self.entries(product);
            let row =
                |at: usize| entries.clone().map(|(other, value)| state[at * self.count() + other] * value).sum::<C64>();
            entries.clone().map(|(at, value)| value.conj() * row(at)).sum::<C64>() / self.dimension() as f64
        };
        (0..self.count()).map(weight).collect()
    }
}
