//! The values of a small factor, copied out so that the reductions can look for structure in them.

use super::IndexId;
use super::forney::Leg;
use crate::tensor::{C64, Tensor, offsets, row_major_strides};

/// Differences below this, relative to the numbers involved, are rounding.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Distinct indices with their sizes, slowest first.
type Axes = Vec<(IndexId, usize)>;

pub(super) struct SmallTable {
    pub axes: Axes,
    entries: Vec<C64>,
}

/// What a table's zeros force.
pub(super) enum Implied {
    Value(IndexId, usize),
    Equal(IndexId, IndexId),
}

impl SmallTable {
    pub fn read(entries: &[C64], legs: &[Leg], conjugate: bool, size: impl Fn(IndexId) -> usize) -> Self {
        let at = offsets(legs.iter().map(|leg| (size(leg.index), leg.stride)));
        let entries = at.into_iter().map(|at| if conjugate { entries[at].conj() } else { entries[at] }).collect();
        Self { axes: legs.iter().map(|leg| (leg.index, size(leg.index))).collect(), entries }
    }

    pub fn one() -> Self {
        Self { axes: Vec::new(), entries: vec![C64::ONE] }
    }

    /// `None` if two axes get one name.
    pub fn renamed(mut self, rename: impl Fn(IndexId) -> IndexId) -> Option<Self> {
        self.axes.iter_mut().for_each(|axis| axis.0 = rename(axis.0));
        (1..self.axes.len()).all(|at| !self.axes[..at].contains(&self.axes[at])).then_some(self)
    }

    /// Whether the values of the other indices leave at most one value of `index`.
    pub fn is_classical_in(&self, index: IndexId) -> bool {
        let (own, others): (Axes, Axes) = self.axes.iter().partition(|axis| axis.0 == index);
        let own = self.offsets_along(&own);
        self.offsets_along(&others)
            .iter()
            .all(|base| own.iter().filter(|&at| self.entries[base + at] != C64::ZERO).count() <= 1)
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn into_view(self) -> (Tensor, Vec<Leg>) {
        let legs = self.axes.iter().zip(self.strides()).map(|(&(index, _), stride)| Leg { index, stride }).collect();
        (Tensor::from_parts([self.entries.len()], self.entries), legs)
    }

    fn strides(&self) -> Vec<usize> {
        row_major_strides(&self.axes.iter().map(|&(_, size)| size).collect::<Vec<_>>())
    }

    /// The offsets of all positions of `axes`, of which this table need not have every one.
    fn offsets_along(&self, axes: &[(IndexId, usize)]) -> Vec<usize> {
        let strides = self.strides();
        let stride = |index| self.axes.iter().position(|axis| axis.0 == index).map_or(0, |axis| strides[axis]);
        offsets(axes.iter().map(|&(index, size)| (size, stride(index))))
    }

    /// Something that holds wherever the table is not zero, about an index that is still `free`.
    pub fn implication(&self, free: impl Fn(IndexId) -> bool) -> Option<Implied> {
        if !self.entries.contains(&C64::ZERO) {
            return None;
        }
        let support: Vec<usize> = (0..self.len()).filter(|&at| self.entries[at] != C64::ZERO).collect();
        let (first, strides) = (*support.first()?, self.strides());
        let digit = |axis: usize, at: usize| at / strides[axis] % self.axes[axis].1;
        let free_axes = || self.axes.iter().enumerate().filter(|(_, axis)| free(axis.0));
        let value = free_axes().find_map(|(axis, &(index, _))| {
            let value = digit(axis, first);
            support.iter().all(|&at| digit(axis, at) == value).then_some(Implied::Value(index, value))
        });
        value.or_else(|| {
            free_axes().find_map(|(axis, &(index, size))| {
                let equal = |other: &usize| support.iter().all(|&at| digit(axis, at) == digit(*other, at));
                let other =
                    (0..self.axes.len()).filter(|&other| other != axis && self.axes[other].1 == size).find(equal)?;
                Some(Implied::Equal(index, self.axes[other].0))
            })
        })
    }

    /// An index that the table does not depend on.
    pub fn idle_index(&self) -> Option<IndexId> {
        let idle = |&(&(_, size), stride): &(&(IndexId, usize), usize)| {
            (0..self.len()).all(|at| self.entries[at] == self.entries[at - at / stride % size * stride])
        };
        self.axes.iter().zip(self.strides()).find(idle).map(|(axis, _)| axis.0)
    }

    /// The sum over the `summed` indices, if it is the same for all values of the others.
    pub fn constant_sum(&self, summed: impl Fn(IndexId) -> bool) -> Option<C64> {
        let (inner, outer): (Axes, Axes) = self.axes.iter().partition(|axis| summed(axis.0));
        let (inner, outer) = (self.offsets_along(&inner), self.offsets_along(&outer));
        let sum = |base: usize| inner.iter().map(|at| self.entries[base + at]).sum::<C64>();
        let first = sum(0);
        let same = |&base: &usize| (sum(base) - first).l1_norm() <= ROUNDING * first.l1_norm();
        (first.is_finite() && outer.iter().all(same)).then_some(first)
    }

    /// The `c` for which the table times its twin, summed over `summed`, is `c` times the identity on the `quantum`
    /// indices, for all values of the others.
    pub fn isometry_weight(&self, summed: impl Fn(IndexId) -> bool, quantum: impl Fn(IndexId) -> bool) -> Option<f64> {
        let (inner, rest): (Axes, Axes) = self.axes.iter().partition(|axis| summed(axis.0));
        let (columns, controls): (Axes, Axes) = rest.into_iter().partition(|axis| quantum(axis.0));
        let [inner, columns, controls] = [inner, columns, controls].map(|axes| self.offsets_along(&axes));
        let overlap =
            |a: usize, b: usize| inner.iter().map(|at| self.entries[a + at] * self.entries[b + at].conj()).sum::<C64>();
        let weight = overlap(0, 0).re;
        let orthogonal = |control: &usize| {
            columns.iter().enumerate().all(|(position, a)| {
                columns[position..].iter().all(|b| {
                    let wanted = if a == b { weight } else { 0.0 };
                    (overlap(control + a, control + b) - wanted).l1_norm() <= ROUNDING * weight
                })
            })
        };
        (weight.is_normal() && inner.len() >= columns.len() && controls.iter().all(orthogonal)).then_some(weight)
    }

    /// The product of two tables summed over `summed`, unless it has more than `most` entries. Sums that cancel to
    /// within rounding, that of so many `earlier` products included, become exact zeros.
    pub fn times(&self, other: &Self, summed: impl Fn(IndexId) -> bool, most: usize, earlier: usize) -> Option<Self> {
        let all = self.axes.iter().chain(other.axes.iter().filter(|axis| !self.axes.contains(axis)));
        let (inner, axes): (Axes, Axes) = all.partition(|axis| summed(axis.0));
        if axes.iter().map(|axis| axis.1).product::<usize>() > most {
            return None;
        }
        let both = |axes: &[(IndexId, usize)]| self.offsets_along(axes).into_iter().zip(other.offsets_along(axes));
        let inner: Vec<(usize, usize)> = both(&inner).collect();
        let rounding = ROUNDING + earlier as f64 * f64::EPSILON;
        let entry = |(left, right): (usize, usize)| {
            let terms = inner.iter().map(|(i, j)| self.entries[left + i] * other.entries[right + j]);
            let (sum, bulk) = terms.fold((C64::ZERO, 0.0), |(sum, bulk), term| (sum + term, bulk + term.l1_norm()));
            if sum.l1_norm() <= rounding * bulk { C64::ZERO } else { sum }
        };
        Some(Self { entries: both(&axes).map(entry).collect(), axes })
    }
}
