//! Matrices on a few wires, products of them, and the matrix that some of those add up to.

use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::tensor::{C64, Pattern, Tensor, offsets, row_major_strides};

/// A wire with its dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Mode {
    pub wire: usize,
    pub dimension: usize,
}

/// It may be past any integer.
pub(crate) fn dimension_of(modes: &[Mode]) -> f64 {
    modes.iter().map(|mode| mode.dimension as f64).product()
}

/// In the order of the wires, each once.
pub(crate) fn union_of(modes: impl IntoIterator<Item = Mode>) -> Vec<Mode> {
    let mut union: Vec<Mode> = modes.into_iter().collect();
    union.sort_unstable();
    union.dedup();
    union
}

/// A sparse matrix on some modes, of which the first is the most significant.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Local {
    pub modes: Vec<Mode>,
    pub matrix: Tensor,
}

/// A number times matrices on different modes. With no matrix, it is that multiple of the identity.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Term {
    pub weight: C64,
    pub locals: Vec<Local>,
}

impl Local {
    pub fn new(matrix: &Tensor, modes: Vec<Mode>) -> Result<Self> {
        Ok(Self { modes, matrix: matrix.unscaled().to_sparse()? })
    }

    pub fn is_diagonal(&self) -> bool {
        self.matrix.is_diagonal()
    }

    fn meets(&self, modes: &[Mode]) -> bool {
        self.modes.iter().any(|mode| modes.contains(mode))
    }
}

impl From<Local> for Term {
    fn from(local: Local) -> Self {
        Self { weight: C64::ONE, locals: vec![local] }
    }
}

/// The matrices of two terms that share modes with each other, directly or through others.
#[derive(Default)]
struct Overlap {
    modes: Vec<Mode>,
    sides: [Vec<Local>; 2],
}

impl Term {
    pub fn modes(&self) -> Vec<Mode> {
        union_of(self.locals.iter().flat_map(|local| local.modes.iter().copied()))
    }

    pub fn adjoint(&self) -> Result<Self> {
        let adjoint = |local: &Local| Ok(Local { matrix: local.matrix.adjoint()?, modes: local.modes.clone() });
        Ok(Self { weight: self.weight.conj(), locals: self.locals.iter().map(adjoint).collect::<Result<_>>()? })
    }

    /// At least its spectral norm.
    pub fn norm_bound(&self) -> f64 {
        self.weight.norm() * self.locals.iter().map(|local| local.matrix.norm_bound()).product::<f64>()
    }

    fn overlaps(&self, right: &Self) -> Vec<Overlap> {
        let alone = |local: &Local| Overlap { modes: local.modes.clone(), sides: [vec![local.clone()], Vec::new()] };
        let mut overlaps: Vec<Overlap> = self.locals.iter().map(alone).collect();
        for local in &right.locals {
            let mut joined = Overlap { modes: local.modes.clone(), sides: [Vec::new(), vec![local.clone()]] };
            for Overlap { modes, sides: [left, right] } in overlaps.extract_if(.., |other| local.meets(&other.modes)) {
                joined.modes = union_of(joined.modes.into_iter().chain(modes));
                joined.sides[0].extend(left);
                joined.sides[1].extend(right);
            }
            overlaps.push(joined);
        }
        overlaps
    }

    /// The dimension of the largest matrix that multiplying by `right` would make on more modes than any has now.
    pub fn growth_by(&self, right: &Self) -> f64 {
        let grows = |overlap: &Overlap| overlap.sides.iter().flatten().all(|one| one.modes.len() < overlap.modes.len());
        self.overlaps(right).into_iter().filter(grows).map(|overlap| dimension_of(&overlap.modes)).fold(0.0, f64::max)
    }

    pub fn times(&self, right: &Self) -> Result<Self> {
        let multiplied = |Overlap { modes, sides: [mut left, mut right] }: Overlap| {
            if left.len() + right.len() == 1 {
                return Ok(left.pop().or(right.pop()).expect("there is one"));
            }
            let [left, right] = [left, right].map(|locals| matrix_on(&[Self { weight: C64::ONE, locals }], &modes));
            Ok(Local { matrix: left?.times(&right?)?, modes })
        };
        let locals = self.overlaps(right).into_iter().map(multiplied).collect::<Result<_>>()?;
        Ok(Self { weight: self.weight * right.weight, locals })
    }
}

/// A local matrix within one on more modes.
struct Embedded<'a> {
    matrix: &'a Tensor,
    /// For each of its modes: the stride in the whole, the dimension, and the stride in itself.
    digits: Vec<[usize; 3]>,
    /// Of each of its own basis states, in the whole.
    offsets: Vec<usize>,
}

impl<'a> Embedded<'a> {
    fn new(local: &'a Local, modes: &[Mode], strides: &[usize]) -> Self {
        let stride = |mode: &Mode| strides[modes.iter().position(|other| other == mode).expect("all modes are given")];
        let own = row_major_strides(&local.modes.iter().map(|mode| mode.dimension).collect::<Vec<_>>());
        Self {
            matrix: &local.matrix,
            digits: local.modes.iter().zip(own).map(|(mode, own)| [stride(mode), mode.dimension, own]).collect(),
            offsets: offsets(local.modes.iter().map(|mode| (mode.dimension, stride(mode)))),
        }
    }
}

/// Adds the entries that `factors` make of one entry of the identity's row.
fn add_entries(factors: &[Embedded<'_>], column: usize, weight: C64, entries: &mut Vec<(usize, C64)>) {
    let Some((first, others)) = factors.split_first() else { return entries.push((column, weight)) };
    let row: usize = first.digits.iter().map(|&[stride, dimension, own]| column / stride % dimension * own).sum();
    for (own_column, value) in first.matrix.row(row) {
        add_entries(others, column - first.offsets[row] + first.offsets[own_column], weight * value, entries);
    }
}

/// The sum of some terms as a sparse matrix on `modes`, which include theirs. It stores no zero.
pub(crate) fn matrix_on(terms: &[Term], modes: &[Mode]) -> Result<Tensor> {
    const BYTES_PER_ENTRY: f64 = 40.0;
    let size = dimension_of(modes);
    let per_row = |term: &Term| -> f64 {
        term.locals.iter().map(|local| local.matrix.entries().len() as f64 / dimension_of(&local.modes)).product()
    };
    if size > f64::from(u32::MAX) {
        return Err(Error::new(ErrorKind::TooLarge, format!("this needs a matrix with 2^{:.0} rows", size.log2())));
    }
    let entries = size * terms.iter().map(per_row).sum::<f64>().min(size);
    ensure_fits(&format!("a matrix with {size} rows"), 16.0 * size + BYTES_PER_ENTRY * entries)?;
    let (size, strides) =
        (size as usize, row_major_strides(&modes.iter().map(|mode| mode.dimension).collect::<Vec<_>>()));
    let embed = |local| Embedded::new(local, modes, &strides);
    let embedded: Vec<Vec<Embedded<'_>>> = terms.iter().map(|term| term.locals.iter().map(embed).collect()).collect();
    let (mut pattern, mut values) = (Pattern { starts: vec![0], columns: Vec::new() }, Vec::new());
    let mut entries = Vec::new();
    for row in 0..size {
        entries.clear();
        terms.iter().zip(&embedded).for_each(|(term, factors)| add_entries(factors, row, term.weight, &mut entries));
        pattern.push_row(&mut entries, &mut values);
    }
    Ok(Tensor::from_pattern([size, size], pattern, values))
}
