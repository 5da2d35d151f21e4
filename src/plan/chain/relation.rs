//! A node of the graph as a list of its non-zeros, each of which takes one basis state to another.
//!
//! A basis state is the values of all indices that are open at some moment, side by side in the bits of one integer.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::program::Digit;
use crate::tensor::C64;

pub(super) type Bits = u128;

/// Where one index stands in a basis state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Field {
    pub shift: u32,
    pub size: usize,
    /// The ket and the bra have the same value in it.
    pub classical: bool,
}

impl Field {
    pub fn bit_count(size: usize) -> u32 {
        size.next_power_of_two().ilog2()
    }

    pub fn mask(self) -> Bits {
        ((1 << Self::bit_count(self.size)) - 1) << self.shift
    }

    pub fn bits(self, value: usize) -> Bits {
        (value as Bits) << self.shift
    }

    pub fn value(self, state: Bits) -> usize {
        ((state & self.mask()) >> self.shift) as usize
    }
}

pub(super) fn mask_of(fields: &[Field]) -> Bits {
    fields.iter().fold(0, |mask, field| mask | field.mask())
}

/// The row-major position of a basis state along some fields.
pub(super) fn position_in(fields: &[Field], state: Bits) -> usize {
    fields.iter().fold(0, |position, field| position * field.size + field.value(state))
}

/// The inverse of [`position_in`].
pub(super) fn bits_of(fields: &[Field], mut position: usize) -> Bits {
    fields.iter().rev().fold(0, |state, field| {
        let value = position % field.size;
        position /= field.size;
        state | field.bits(value)
    })
}

/// What runs along one axis of a node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Connection {
    Constant(usize),
    /// A value that the evidence or a draw gives.
    Digit(Digit),
    /// An index, which may be open before the node and after it.
    Index {
        field: Field,
        before: bool,
        after: bool,
    },
}

impl Connection {
    fn size(self) -> usize {
        match self {
            Self::Constant(_) => 1,
            Self::Digit(digit) => digit.size,
            Self::Index { field, .. } => field.size,
        }
    }
}

/// One non-zero.
#[derive(Clone, Copy)]
pub(super) struct NonZero {
    pub before: Bits,
    pub after: Bits,
    /// The values of the digits, as one number.
    pub block: u32,
    /// The values of the classical indices, as one number. A ket's term meets only those of the bra that agree in it.
    pub branch: u64,
    pub value: C64,
}

pub(super) struct Relation {
    /// The bits that it reads and those that it writes. All others pass by.
    pub before: Bits,
    pub after: Bits,
    pub digits: Vec<Digit>,
    pub terms: Vec<NonZero>,
    /// The distinct axes, and for each that was given its position among them.
    axes: Vec<Connection>,
    positions: Vec<usize>,
}

impl Relation {
    /// With no terms yet. `None` if its digits or classical indices have too many values to be numbered.
    pub fn new(given: &[Connection]) -> Option<Self> {
        let mut relation = Self {
            before: 0,
            after: 0,
            digits: Vec::new(),
            terms: Vec::new(),
            axes: Vec::new(),
            positions: Vec::new(),
        };
        let (mut blocks, mut branches) = (1u32, 1u32);
        for &axis in given {
            let known = relation.axes.iter().position(|&other| other == axis);
            relation.positions.push(known.unwrap_or(relation.axes.len()));
            if known.is_some() {
                continue;
            }
            relation.axes.push(axis);
            match axis {
                Connection::Constant(_) => {}
                Connection::Digit(digit) => {
                    blocks = blocks.checked_mul(digit.size.try_into().ok()?)?;
                    relation.digits.push(digit);
                }
                Connection::Index { field, before, after } => {
                    relation.before |= if before { field.mask() } else { 0 };
                    relation.after |= if after { field.mask() } else { 0 };
                    branches = branches.checked_mul(if field.classical { field.size.try_into().ok()? } else { 1 })?;
                }
            }
        }
        Some(relation)
    }

    pub fn block_count(&self) -> usize {
        self.digits.iter().map(|digit| digit.size).product()
    }

    /// How many entries [`add_strided`](Self::add_strided) reads.
    pub fn volume(&self) -> f64 {
        self.axes.iter().map(|axis| axis.size() as f64).product()
    }

    /// Adds the non-zero that has these values along the given axes, unless they contradict those axes. Terms of
    /// different `summand`s never meet.
    pub fn add(&mut self, values: &[usize], summand: usize, value: C64) {
        let mut distinct = [0; 2 * Bits::BITS as usize];
        for (&position, &value) in self.positions.iter().zip(values) {
            distinct[position] = value;
        }
        let fits = |(&position, &value): (&usize, &usize)| match self.axes[position] {
            Connection::Constant(constant) => constant == value,
            _ => distinct[position] == value,
        };
        if value != C64::ZERO && self.positions.iter().zip(values).all(fits) {
            self.push(&distinct, summand, value);
        }
    }

    /// Adds the non-zeros of a dense array with these strides along the given axes. `None` once there are more than
    /// `most`.
    pub fn add_strided(&mut self, strides: &[usize], most: f64, entry: impl Fn(usize) -> C64) -> Option<()> {
        let (mut offset, mut steps) = (0, vec![0; self.axes.len()]);
        for (&position, &stride) in self.positions.iter().zip(strides) {
            match self.axes[position] {
                Connection::Constant(value) => offset += value * stride,
                _ => steps[position] += stride,
            }
        }
        let sizes: Vec<usize> = self.axes.iter().map(|axis| axis.size()).collect();
        let mut values = vec![0; sizes.len()];
        loop {
            let value = entry(offset);
            if value != C64::ZERO {
                self.push(&values, 0, value);
                (self.terms.len() as f64 <= most).then_some(())?;
            }
            let Some(axis) = (0..sizes.len()).rev().find(|&axis| values[axis] + 1 < sizes[axis]) else {
                return Some(());
            };
            values[axis] += 1;
            offset += steps[axis];
            for later in axis + 1..sizes.len() {
                offset -= std::mem::take(&mut values[later]) * steps[later];
            }
        }
    }

    fn push(&mut self, values: &[usize], summand: usize, value: C64) {
        let mut term = NonZero { before: 0, after: 0, block: 0, branch: summand as u64, value };
        for (&axis, &value) in self.axes.iter().zip(values) {
            match axis {
                Connection::Constant(_) => {}
                Connection::Digit(digit) => term.block = term.block * digit.size as u32 + value as u32,
                Connection::Index { field, before, after } => {
                    term.before |= if before { field.bits(value) } else { 0 };
                    term.after |= if after { field.bits(value) } else { 0 };
                    if field.classical {
                        term.branch = term.branch * field.size as u64 + value as u64;
                    }
                }
            }
        }
        self.terms.push(term);
    }
}

/// A relation that is ready to be applied: as it is, or as its adjoint.
pub(super) struct Lookup {
    reads: Bits,
    /// For each value of those bits, where its images stand.
    ranges: FxHashMap<Bits, Range<usize>>,
    /// Each range is in the order of block and branch.
    images: Vec<Image>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Image {
    pub bits: Bits,
    pub block: u32,
    pub branch: u64,
    pub value: C64,
}

impl Lookup {
    pub fn new(relation: &Relation, adjoint: bool) -> Self {
        let read_by = |term: &NonZero| if adjoint { term.after } else { term.before };
        let mut ranges = FxHashMap::<Bits, Range<usize>>::default();
        relation.terms.iter().for_each(|term| ranges.entry(read_by(term)).or_default().end += 1);
        // Each range starts empty, and grows as it is filled.
        let mut start = 0;
        for range in ranges.values_mut() {
            (*range, start) = (start..start, start + range.end);
        }
        let mut images = vec![Image::default(); relation.terms.len()];
        for term @ &NonZero { before, after, block, branch, value } in &relation.terms {
            let (bits, value) = if adjoint { (before, value.conj()) } else { (after, value) };
            let range = ranges.entry(read_by(term)).or_default();
            images[range.end] = Image { bits, block, branch, value };
            range.end += 1;
        }
        ranges.values().for_each(|range| images[range.clone()].sort_by_key(|image| (image.block, image.branch)));
        Self { reads: if adjoint { relation.after } else { relation.before }, ranges, images }
    }

    /// The bits of a basis state that pass by, and what becomes of the others.
    pub fn apply(&self, state: Bits) -> (Bits, &[Image]) {
        (state & !self.reads, self.ranges.get(&(state & self.reads)).map_or(&[], |range| &self.images[range.clone()]))
    }
}
