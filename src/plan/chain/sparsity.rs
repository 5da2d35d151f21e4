//! Where a matrix can be non-zero, for any of its symbols. Their products tell what products would cost.

use std::rc::Rc;

use super::allowance::Allowance;
use super::support::Stack;
use crate::program::{Coordinates, MatrixSize};

#[derive(Clone)]
pub(super) struct Sparsity {
    pub size: MatrixSize,
    /// `None` where so many entries are set that all count as set.
    lists: Option<Rc<Lists>>,
}

/// The columns of each row.
struct Lists {
    starts: Vec<usize>,
    columns: Vec<u32>,
}

impl Lists {
    fn row(&self, row: usize) -> impl Iterator<Item = usize> {
        self.columns[self.starts[row]..self.starts[row + 1]].iter().map(|&column| column as usize)
    }
}

impl Sparsity {
    fn full(size: MatrixSize) -> Self {
        Self { size: MatrixSize { non_zeros: size.rows.saturating_mul(size.columns), ..size }, lists: None }
    }

    /// Each row's columns may come more than once.
    fn of_rows<R: Iterator<Item = usize>>(size: MatrixSize, row: impl Fn(usize) -> R) -> Self {
        let (mut lists, mut latest_row) =
            (Lists { starts: vec![0], columns: Vec::new() }, vec![usize::MAX; size.columns]);
        for at in 0..size.rows {
            let new = row(at).filter(|&column| std::mem::replace(&mut latest_row[column], at) != at);
            lists.columns.extend(new.map(|column| column as u32));
            lists.starts.push(lists.columns.len());
        }
        let size = MatrixSize { non_zeros: lists.columns.len(), ..size };
        if size.non_zeros as f64 >= 0.75 * size.area() {
            Self::full(size)
        } else {
            Self { size, lists: Some(Rc::new(lists)) }
        }
    }

    pub fn of(stack: &Stack, coordinates: Coordinates) -> Self {
        let (rows, columns) = (stack.matrix.shape()[0] / stack.blocks, stack.matrix.shape()[1]);
        let of_all_blocks =
            |row| (0..stack.blocks).flat_map(move |block| stack.matrix.row(block * rows + row).map(|entry| entry.0));
        Self::of_rows(MatrixSize { rows, columns, non_zeros: 0, coordinates }, of_all_blocks)
    }

    pub fn longest_row(&self) -> usize {
        let longest = |lists: &Rc<Lists>| lists.starts.windows(2).map(|ends| ends[1] - ends[0]).max();
        self.lists.as_ref().and_then(longest).unwrap_or(self.size.columns)
    }

    /// Of the product with `earlier`. `None` if that is too much work to find out.
    pub fn after(&self, earlier: &Self, allowance: &mut Allowance) -> Option<Self> {
        /// A term here costs this share of a term of the support.
        const PER_TERM: f64 = 0.1;
        let size = MatrixSize { columns: earlier.size.columns, ..self.size };
        let (Some(left), Some(right)) = (&self.lists, &earlier.lists) else { return Some(Self::full(size)) };
        let terms = self.size.non_zeros as f64 * earlier.size.non_zeros as f64 / earlier.size.rows as f64;
        let work = PER_TERM * (terms + size.rows as f64);
        if work > allowance.left() / 4.0 {
            return (size.area() <= terms).then(|| Self::full(size));
        }
        allowance.spend(work)?;
        Some(Self::of_rows(size, |row| left.row(row).flat_map(|inner| right.row(inner))))
    }

    /// Of any polynomial in a square matrix: every set of rows that its entries join is a full block.
    pub fn closure(&self, allowance: &mut Allowance) -> Option<Self> {
        let Some(lists) = &self.lists else { return Some(self.clone()) };
        let mut parents: Vec<usize> = (0..self.size.rows).collect();
        let root = |parents: &mut [usize], mut at: usize| {
            while parents[at] != at {
                parents[at] = parents[parents[at]];
                at = parents[at];
            }
            at
        };
        for (row, column) in (0..self.size.rows).flat_map(|row| lists.row(row).map(move |column| (row, column))) {
            let joined = root(&mut parents, row);
            parents[joined] = root(&mut parents, column);
        }
        let roots: Vec<usize> = (0..self.size.rows).map(|row| root(&mut parents, row)).collect();
        let mut blocks = vec![Vec::new(); roots.len()];
        roots.iter().enumerate().for_each(|(row, &root)| blocks[root].push(row));
        let entries: f64 = blocks.iter().map(|block| (block.len() as f64).powi(2)).sum();
        if entries >= 0.25 * self.size.area() {
            return Some(Self::full(self.size));
        }
        (entries <= allowance.left()).then(|| Self::of_rows(self.size, |row| blocks[roots[row]].iter().copied()))
    }
}
