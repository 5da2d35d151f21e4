//! The unknowns of a sparse matrix by their distance from the first one.
//!
//! Each shell meets only the one before and the one after, so the matrix is block tridiagonal. That bounds the cost of
//! its factors. Where the shells are few and wide, as with several modes, dense blocks also beat a sparse LU.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatMut, MatRef};

use super::superoperator::Superoperator;

pub(super) struct Shells {
    /// The unknowns of each.
    members: Vec<Vec<usize>>,
}

/// The `(row, column, value)` entries of a block, counted within its two shells.
type Block = Vec<(usize, usize, f64)>;

/// Of `shift − G`, with no pivoting between shells. So a solution must be checked by its residual.
pub(super) struct ShellFactors<'a> {
    shells: &'a Shells,
    /// For each shell, the inverse of its own block once all earlier shells are eliminated.
    inverses: Vec<Mat<f64>>,
    /// The blocks of G in each shell's rows.
    from_earlier: Vec<Block>,
    from_later: Vec<Block>,
}

impl Shells {
    pub fn of(generator: &Superoperator) -> Self {
        let mut neighbours = vec![Vec::new(); generator.size()];
        for (row, column, _) in generator.entries() {
            neighbours[row].push(column as u32);
            neighbours[column].push(row as u32);
        }
        let (mut is_met, mut members) = (vec![false; generator.size()], Vec::new());
        let mut is_new = |unknown: &usize| !std::mem::replace(&mut is_met[*unknown], true);
        for first in 0..generator.size() {
            let mut shell = Vec::from_iter(Some(first).filter(&mut is_new));
            while !shell.is_empty() {
                let next = shell.iter().flat_map(|&unknown| &neighbours[unknown]).map(|&next| next as usize);
                let next = next.filter(&mut is_new).collect();
                members.push(std::mem::replace(&mut shell, next));
            }
        }
        Self { members }
    }

    fn sum_of_powers(&self, power: i32) -> f64 {
        self.members.iter().map(|shell| (shell.len() as f64).powi(power)).sum()
    }

    /// Of any factors, roughly.
    pub fn multiply_adds(&self) -> f64 {
        3.0 * self.sum_of_powers(3)
    }

    pub fn entries_of_factors(&self) -> f64 {
        4.0 * self.sum_of_powers(2)
    }

    pub fn are_wide(&self) -> bool {
        const LEAST_WIDTH_PER_SHELL: usize = 6;
        self.members.iter().any(|shell| shell.len() >= LEAST_WIDTH_PER_SHELL * self.members.len())
    }

    pub fn factors(&self, generator: &Superoperator, shift: f64) -> ShellFactors<'_> {
        let mut places = vec![(0, 0); generator.size()];
        for (shell, members) in self.members.iter().enumerate() {
            members.iter().enumerate().for_each(|(within, &unknown)| places[unknown] = (shell, within));
        }
        let mut blocks = [(); 3].map(|()| vec![Block::new(); self.members.len()]);
        for (row, column, value) in generator.entries() {
            let ((row_shell, row), (column_shell, column)) = (places[row], places[column]);
            blocks[1 + column_shell - row_shell][row_shell].push((row, column, value));
        }
        let [from_earlier, within, from_later] = blocks;
        let mut inverses: Vec<Mat<f64>> = Vec::new();
        for (shell, size) in self.members.iter().map(Vec::len).enumerate() {
            let mut own = Mat::<f64>::zeros(size, size);
            own.diagonal_mut().column_vector_mut().fill(shift);
            within[shell].iter().for_each(|&(row, column, value)| own[(row, column)] -= value);
            if let Some(earlier) = inverses.last() {
                let mut through = Mat::<f64>::zeros(earlier.nrows(), size);
                for &(row, column, value) in &from_later[shell - 1] {
                    let sums = through.col_as_slice_mut(column).iter_mut();
                    sums.zip(earlier.col_as_slice(row)).for_each(|(sum, entry)| *sum += value * entry);
                }
                add_product(own.as_mut(), -1.0, &from_earlier[shell], through.as_ref());
            }
            inverses.push(own.partial_piv_lu().inverse());
        }
        ShellFactors { shells: self, inverses, from_earlier, from_later }
    }
}

fn add_product(mut sum: MatMut<'_, f64>, sign: f64, block: &Block, dense: MatRef<'_, f64>) {
    for at in 0..dense.ncols() {
        block.iter().for_each(|&(row, column, value)| sum[(row, at)] += sign * value * dense[(column, at)]);
    }
}

impl ShellFactors<'_> {
    pub fn solve_in_place(&self, columns: &mut Mat<f64>) {
        let (members, mut parts) = (&self.shells.members, Vec::<Mat<f64>>::new());
        for (shell, members) in members.iter().enumerate() {
            let mut part = Mat::from_fn(members.len(), columns.ncols(), |row, at| columns[(members[row], at)]);
            if let Some(earlier) = parts.last() {
                add_product(part.as_mut(), 1.0, &self.from_earlier[shell], earlier.as_ref());
            }
            parts.push(&self.inverses[shell] * part);
        }
        for later in (1..parts.len()).rev() {
            let mut inflow = Mat::<f64>::zeros(members[later - 1].len(), columns.ncols());
            add_product(inflow.as_mut(), 1.0, &self.from_later[later - 1], parts[later].as_ref());
            parts[later - 1] += &self.inverses[later - 1] * inflow;
        }
        for (members, part) in members.iter().zip(&parts) {
            members.iter().enumerate().for_each(|(row, &unknown)| columns.row_mut(unknown).copy_from(part.row(row)));
        }
    }
}
