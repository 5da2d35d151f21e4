//! A sparse matrix by its diagonals, along which a product with a row of the state is contiguous.

use std::collections::BTreeMap;
use std::ops::Range;

use num_complex::Complex;

use super::sectors::Groups;
use crate::backend::cpu::float::{Float, narrowed, widened};
use crate::backend::cpu::pool::{Block, Pool};
use crate::error::Result;
use crate::tensor::{C64, Tensor};

/// A band begins at a multiple of this, and ends at one or with its group. No instruction set sums more entries at once.
pub(super) const ALIGNMENT: usize = 32;

pub(super) struct Bands {
    pub of_group: Vec<Vec<Band>>,
    /// Each real number twice, so that it multiplies both parts of an entry.
    pub values: Block,
}

/// The real or the imaginary parts of one diagonal in a group of rows, padded with zeros.
pub(super) struct Band {
    pub is_imaginary: bool,
    /// The column minus the row.
    pub shift: isize,
    pub rows: Range<usize>,
    pub first_value: usize,
}

impl Bands {
    /// Of `tensor / divisor`. `None` if they would have more than `most` entries.
    pub fn new<T: Float>(
        tensor: &Tensor,
        divisor: f64,
        groups: &Groups,
        most: f64,
        pool: &mut Pool,
    ) -> Result<Option<Self>> {
        let entries = (0..groups.count()).flat_map(|group| {
            let in_rows = groups
                .range(group)
                .enumerate()
                .flat_map(|(within, row)| tensor.row(row).map(move |entry| (within, entry)));
            in_rows.flat_map(move |(row, (column, value))| {
                [(false, value.re), (true, value.im)]
                    .map(|(part, value)| ((group, column as isize - row as isize, part), row, value))
            })
        });
        let (entries, mut bands) = (entries.filter(|entry| entry.2 != 0.0), BTreeMap::new());
        for (key @ (group, shift, is_imaginary), row, _) in entries.clone() {
            let band = bands.entry(key).or_insert(Band {
                is_imaginary,
                shift,
                rows: row - row % ALIGNMENT..0,
                first_value: 0,
            });
            band.rows.end = (row + 1).next_multiple_of(ALIGNMENT).min(groups.range(group).len());
        }
        let mut length = 0;
        for band in bands.values_mut() {
            band.first_value = length;
            length += band.rows.len();
        }
        if length as f64 > most {
            return Ok(None);
        }
        let mut block = pool.allocate::<Complex<T>>(length)?;
        let values = block.entries_mut::<Complex<T>>();
        values.fill(narrowed(C64::ZERO));
        for (key, row, value) in entries {
            let sum = &mut values[bands[&key].first_value + row - bands[&key].rows.start];
            *sum = narrowed(widened(*sum) + C64::new(value, value) / divisor);
        }
        let mut of_group: Vec<Vec<Band>> = (0..groups.count()).map(|_| Vec::new()).collect();
        bands.into_iter().for_each(|((group, ..), band)| of_group[group].push(band));
        Ok(Some(Self { of_group, values: block }))
    }
}
