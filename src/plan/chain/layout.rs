//! Which bits of a basis state each open index has.

use rustc_hash::FxHashMap;

use super::relation::{Bits, Field, mask_of};
use crate::graph::IndexId;

#[derive(Default)]
pub(super) struct Layout {
    pub open: FxHashMap<IndexId, Field>,
    /// Kept for the slots of the loops that have been entered, and for the answer's axes.
    pub reserved: Vec<Field>,
    /// The field that a slot's exit has to end in. If it is made there, it need not be copied.
    pub destinations: FxHashMap<IndexId, Field>,
}

impl Layout {
    /// Bits that nothing has. Large indices get the lowest, so that they run fastest along the vector, and a matrix's
    /// diagonals have long runs.
    pub fn free_field(&self, size: usize, classical: bool) -> Option<Field> {
        const LARGEST_SMALL: usize = 8;
        const BITS_FOR_LARGE: u32 = 24;
        let taken = self.open.values().fold(mask_of(&self.reserved), |taken, field| taken | field.mask());
        let end = Bits::BITS - Field::bit_count(size.min(usize::MAX / 2));
        let first = if size <= LARGEST_SMALL { BITS_FOR_LARGE } else { 0 };
        (first..end)
            .chain(0..first)
            .map(|shift| Field { shift, size, classical })
            .find(|field| field.mask() & taken == 0)
    }

    pub fn reserve(&mut self, size: usize, classical: bool) -> Option<Field> {
        let field = self.free_field(size, classical)?;
        self.reserved.push(field);
        Some(field)
    }

    /// The open indices that have some of these bits.
    pub fn occupants(&self, field: Field) -> impl Iterator<Item = IndexId> {
        self.open.iter().filter(move |(_, own)| own.mask() & field.mask() != 0).map(|(&index, _)| index)
    }
}
