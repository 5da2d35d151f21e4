//! Where the entries of a state stand in a work vector: as they are, or packed by a conserved charge.
//!
//! The rows of X are sorted into groups of equal charge, and so are its columns. A *sector* is the dense matrix of one group
//! of each. Only those sectors are kept whose total charge the state has somewhere. Without a charge the groups are the
//! generator's blocks.

use std::collections::BTreeSet;
use std::ops::Range;

use num_complex::Complex;
use rayon::prelude::*;

use crate::backend::cpu::float::{Float, narrowed, widened};
use crate::operator::{Charges, Generator};
use crate::tensor::C64;

/// Of the rows or of the columns.
pub(super) struct Groups {
    /// Where each group begins in the sorted order, and where the last ends.
    pub starts: Vec<usize>,
    /// The row or column at each place of that order. It is empty if none has moved.
    pub order: Vec<usize>,
}

impl Groups {
    pub fn of_blocks(blocks: usize, size: usize) -> Self {
        Self { starts: (0..=blocks).map(|block| block * size).collect(), order: Vec::new() }
    }

    pub fn by_charge(charges: &[i64]) -> Self {
        let mut order: Vec<usize> = (0..charges.len()).collect();
        order.sort_by_key(|&at| charges[at]);
        let changes = (1..order.len()).filter(|&at| charges[order[at]] != charges[order[at - 1]]);
        Self { starts: [0].into_iter().chain(changes).chain([order.len()]).collect(), order }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn range(&self, group: usize) -> Range<usize> {
        self.starts[group]..self.starts[group + 1]
    }

    fn members(&self, group: usize) -> &[usize] {
        &self.order[self.range(group)]
    }
}

pub(super) struct Sector {
    /// Of its rows and of its columns.
    pub groups: [usize; 2],
    pub rows: usize,
    pub columns: usize,
    /// Within one copy.
    pub offset: usize,
}

/// A work vector is any number of copies of these, one after another.
pub(super) struct Sectors {
    /// In the order of their groups.
    pub all: Vec<Sector>,
    /// The entries of one copy.
    pub length: usize,
}

impl Sectors {
    fn new(groups: &[Groups; 2], pairs: impl Iterator<Item = [usize; 2]>) -> Self {
        let mut length = 0;
        let sector = |pair: [usize; 2]| {
            let ([rows, columns], offset) = ([0, 1].map(|axis| groups[axis].range(pair[axis]).len()), length);
            length += rows * columns;
            Sector { groups: pair, rows, columns, offset }
        };
        Self { all: pairs.map(sector).collect(), length }
    }

    pub fn of_blocks(groups: &[Groups; 2]) -> Self {
        Self::new(groups, (0..groups[0].count()).map(|block| [block; 2]))
    }

    /// `None` where packing would gain nothing.
    pub fn occupied<T: Float>(generator: &Generator, groups: &[Groups; 2], state: &[Complex<T>]) -> Option<Self> {
        /// What a sector costs beside its entries, counted in entries.
        const PER_SECTOR: usize = 32;
        let charges: &Charges = generator.charges.as_ref()?;
        let of_row = |mut totals: BTreeSet<i64>, (row, entries): (usize, &[Complex<T>])| {
            let (of_row, mut latest) = (charges.rows[row % generator.rows], None);
            for (_, &of_column) in
                entries.iter().zip(&charges.columns).filter(|(entry, _)| widened(**entry) != C64::ZERO)
            {
                if latest.replace(of_column) != Some(of_column) {
                    totals.insert(charges.total(of_row, of_column));
                }
            }
            totals
        };
        let rows = state.par_chunks(generator.columns).enumerate().with_min_len(64);
        let totals = rows.fold(BTreeSet::new, of_row).reduce(BTreeSet::new, |a, b| &a | &b);
        let is_occupied = |&[row, column]: &[usize; 2]| {
            totals.contains(
                &charges.total(charges.rows[groups[0].members(row)[0]], charges.columns[groups[1].members(column)[0]]),
            )
        };
        let pairs = (0..groups[0].count()).flat_map(|row| (0..groups[1].count()).map(move |column| [row, column]));
        let (sectors, whole) = (Self::new(groups, pairs.filter(is_occupied)), generator.rows * generator.columns);
        let gains = 2 * sectors.length <= whole && sectors.length + PER_SECTOR * sectors.all.len() < whole;
        (gains && sectors.length > 0).then_some(sectors)
    }

    pub fn find(&self, groups: [usize; 2]) -> Option<&Sector> {
        self.all.binary_search_by_key(&groups, |sector| sector.groups).ok().map(|at| &self.all[at])
    }

    pub fn pack<T: Float>(&self, groups: &[Groups; 2], state: &[Complex<T>], packed: &mut [Complex<T>]) {
        let (height, width) = (groups[0].order.len(), groups[1].order.len());
        for (state, packed) in state.chunks(height * width).zip(packed.chunks_mut(self.length)) {
            for sector in &self.all {
                let (rows, columns) = (groups[0].members(sector.groups[0]), groups[1].members(sector.groups[1]));
                let lines = packed[sector.offset..].par_chunks_mut(sector.columns).zip(rows).with_min_len(64);
                lines.for_each(|(line, row)| {
                    line.iter_mut().zip(columns).for_each(|(entry, column)| *entry = state[row * width + column])
                });
            }
        }
    }

    pub fn unpack<T: Float>(&self, groups: &[Groups; 2], packed: &[Complex<T>], state: &mut [Complex<T>]) {
        let (height, width) = (groups[0].order.len(), groups[1].order.len());
        let places = places_of(&groups[0]);
        state.par_chunks_mut(width).enumerate().with_min_len(16).for_each(|(row, line)| {
            line.fill(narrowed(C64::ZERO));
            let (group, within) = places[row % height];
            let first = self.all.partition_point(|sector| sector.groups[0] < group);
            for sector in self.all[first..].iter().take_while(|sector| sector.groups[0] == group) {
                let entries = &packed[row / height * self.length + sector.offset + within * sector.columns..];
                groups[1]
                    .members(sector.groups[1])
                    .iter()
                    .zip(entries)
                    .for_each(|(&column, &entry)| line[column] = entry);
            }
        });
    }
}

/// For each row or column that has been sorted: its group, and its place within that.
pub(super) fn places_of(groups: &Groups) -> Vec<(usize, usize)> {
    let mut places = vec![(0, 0); groups.order.len()];
    for group in 0..groups.count() {
        groups.members(group).iter().enumerate().for_each(|(within, &member)| places[member] = (group, within));
    }
    places
}
