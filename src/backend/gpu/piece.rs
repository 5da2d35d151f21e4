//! A box of positions in a product, and the ways to cut it. Plain index arithmetic: nothing here knows of wgpu.

use crate::program::{Contraction, PairAxis};

/// The places of the three arrays in offsets and strides.
pub(super) const LEFT: usize = 0;
pub(super) const RIGHT: usize = 1;
pub(super) const OUT: usize = 2;

/// One loop of a product. It is summed if it does not move through the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Loop {
    pub length: usize,
    pub strides: [usize; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// Kept, and only the left operand depends on it.
    Row,
    /// Kept, and only the right operand depends on it.
    Column,
    Batch,
    Summed,
}

impl Loop {
    pub fn role(&self) -> Role {
        match self.strides {
            [_, _, 0] => Role::Summed,
            [left, 0, _] if left > 0 => Role::Row,
            [0, right, _] if right > 0 => Role::Column,
            _ => Role::Batch,
        }
    }

    fn strides_times(&self, count: usize) -> [usize; 3] {
        self.strides.map(|stride| stride * count)
    }
}

/// An end of a list of loops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Fastest,
    Slowest,
}

/// Divides a loop in two before a position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cut {
    pub index: usize,
    pub position: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub origin: [usize; 3],
    /// The fastest first, and none of length 1.
    pub loops: Vec<Loop>,
    /// Earlier pieces have left part of each sum in the result.
    pub continues_sums: bool,
    /// No later piece adds to these sums.
    pub completes_sums: bool,
}

impl Piece {
    pub fn whole(shape: &Contraction, left_offset: usize, right_offset: usize) -> Self {
        let to_loop = |axis: &PairAxis, out| Loop { length: axis.length, strides: [axis.left, axis.right, out] };
        let mut loops: Vec<Loop> = shape.summed.iter().map(|axis| to_loop(axis, 0)).collect();
        loops.sort_by_key(|summed| summed.strides[LEFT].max(summed.strides[RIGHT]));
        let mut stride = 1;
        for axis in shape.kept.iter().rev() {
            loops.push(to_loop(axis, stride));
            stride *= axis.length;
        }
        let origin = [left_offset, right_offset, 0];
        Self { origin, loops, continues_sums: false, completes_sums: true }.merged()
    }

    /// Joins neighbouring loops that step through all three arrays as one.
    fn merged(mut self) -> Self {
        self.loops.retain(|each| each.length > 1);
        self.loops.dedup_by(|slower, faster| {
            let joins = slower.strides == faster.strides_times(faster.length) && slower.role() == faster.role();
            if joins {
                faster.length *= slower.length;
            }
            joins
        });
        self
    }

    /// The number of positions of the loops with this role.
    pub fn count(&self, role: Role) -> usize {
        positions(self.loops.iter().filter(|each| each.role() == role))
    }

    pub fn outputs(&self) -> usize {
        positions(self.loops.iter().filter(|each| each.role() != Role::Summed))
    }

    /// The number of multiplications.
    pub fn work(&self) -> usize {
        positions(&self.loops)
    }

    /// The multiplications, and several more for each entry that is read or written: a measure of time.
    pub fn cost(&self) -> usize {
        const COST_OF_ENTRY: usize = 8;
        let without = |role| positions(self.loops.iter().filter(|each| each.role() != role));
        let moved = [Role::Row, Role::Column, Role::Summed].map(|role| without(role).saturating_mul(COST_OF_ENTRY));
        moved.into_iter().fold(self.work(), usize::saturating_add)
    }

    /// The two parts, in the order in which they must run.
    pub fn cut(self, Cut { index, position }: Cut) -> [Self; 2] {
        let divided = self.loops[index];
        let (mut first, mut second) = (self.clone(), self);
        first.loops[index].length = position;
        second.loops[index].length -= position;
        for (origin, step) in second.origin.iter_mut().zip(divided.strides_times(position)) {
            *origin += step;
        }
        if divided.role() == Role::Summed {
            (first.completes_sums, second.continues_sums) = (false, true);
        }
        [first, second].map(|mut part| {
            part.loops.retain(|each| each.length > 1);
            part
        })
    }

    /// If an array's entries lie on several pages, a cut that keeps as many as it can on the first.
    pub fn cut_at_page(&self, page_length: usize) -> Option<Cut> {
        [OUT, RIGHT, LEFT].into_iter().find_map(|array| {
            let reach = |each: &Loop| (each.length - 1) * each.strides[array];
            let whole_reach: usize = self.loops.iter().map(reach).sum();
            let room = page_length - 1 - self.origin[array] % page_length;
            if whole_reach <= room {
                return None;
            }
            let (index, slowest) = self.loops.iter().enumerate().max_by_key(|(_, each)| each.strides[array])?;
            let position = room.saturating_sub(whole_reach - reach(slowest)) / slowest.strides[array] + 1;
            Some(Cut { index, position })
        })
    }

    /// Halves the slowest loop with one of the roles, at a multiple of every tile's size where it is long.
    pub fn cut_in_half(&self, roles: impl Fn(Role) -> bool) -> Option<Cut> {
        let index = self.loops.iter().rposition(|each| roles(each.role()))?;
        let half = self.loops[index].length / 2;
        let tile = [64, 32].into_iter().find(|&tile| half > tile).unwrap_or(1);
        Some(Cut { index, position: half.next_multiple_of(tile) })
    }

    /// Removes and returns loops of one role with at most `most` positions together, dividing one loop if need be.
    /// Where that would leave a remainder, returns the cut that takes it off.
    pub fn take(&mut self, role: Role, most: usize, end: End) -> Result<Vec<Loop>, Cut> {
        let mut indices: Vec<usize> = (0..self.loops.len()).filter(|&index| self.loops[index].role() == role).collect();
        if end == End::Slowest {
            indices.reverse();
        }
        let (mut taken, mut room) = (vec![], most);
        for index in indices {
            let Loop { length, strides } = self.loops[index];
            let fits = room.min(length);
            if fits < 2 {
                break;
            }
            // A divisor that is nearly as large saves a dispatch for the remainder.
            let Some(part) = (fits - fits / 4..=fits).rev().find(|part| length % part == 0) else {
                return Err(Cut { index, position: length - length % fits });
            };
            let (whole, rest) = (self.loops[index], length / part);
            let (part_strides, rest_strides) = match end {
                End::Fastest => (strides, whole.strides_times(part)),
                End::Slowest => (whole.strides_times(rest), strides),
            };
            taken.push(Loop { length: part, strides: part_strides });
            self.loops[index] = Loop { length: rest, strides: rest_strides };
            room = if rest == 1 { room / part } else { 1 };
        }
        self.loops.retain(|each| each.length > 1);
        Ok(taken)
    }
}

pub(super) fn positions<'a>(loops: impl IntoIterator<Item = &'a Loop>) -> usize {
    loops.into_iter().map(|each| each.length).fold(1, usize::saturating_mul)
}
