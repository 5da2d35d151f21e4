//! The branches of stages as real matrices, made as the records come to need them.
//!
//! A Hermitian state has one real coordinate for each entry: that of an entry above the diagonal is its real part, and
//! that of its mirror image is its imaginary part. A *letter* is one branch of a stage, as the matrix that the stage makes
//! of a basis. The way back through the same moves turns the effects of the letters into a gradient.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::branches::{Branches, Expanded};
use super::mover::{Batch, Mover, Trail};
use crate::backend::kernels::Kernels;
use crate::backend::sweep::Terms;
use crate::error::Result;
use crate::program::currents::Panel;
use crate::program::tape::{Array, Cut, ReadingKind, Shape, Stage};
use crate::tensor::{C64, Tensor, binary_exponent, times_power_of_two};

/// The two entries that a coordinate is made of, with their weights. It is complex for a matrix that is not Hermitian.
pub(super) fn coordinate(mirror: &[usize], at: usize) -> [(usize, C64); 2] {
    let (half, other) = (C64::from(0.5), mirror[at]);
    if at <= other { [(at, half), (other, half)] } else { [(other, -C64::I * half), (at, C64::I * half)] }
}

/// The entries of the Hermitian matrix whose only coordinate is a 1 at `at`.
pub(super) fn basis(mirror: &[usize], at: usize) -> impl Iterator<Item = (usize, C64)> {
    let scale = if mirror[at] == at { 1.0 } else { 2.0 };
    coordinate(mirror, at).into_iter().map(move |(entry, weight)| (entry, scale * weight.conj()))
}

/// Which letters: those of a stage, for one pass if it is driven and else 0, and for one panel of its currents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub stage: usize,
    pub pass: usize,
    pub panel: Panel,
}

/// The letters that serve one key. An outcome has one more, the sum of all, for a gap.
pub(super) struct Spelling {
    pub key: Key,
    pub terms: Terms,
    pub parts: Vec<Part>,
}

/// The letters of one expansion, or of a stage with no currents.
pub(super) struct Part {
    pub expanded: Option<Arc<Expanded>>,
    /// How many branches are kept, and whether each has a second letter for its imaginary part.
    pub branches: usize,
    pub is_complex: bool,
    /// The letters are the true matrices divided by two to this power.
    pub exponent: i64,
    /// The entries that come from this part, unless all do.
    chosen: Option<Vec<bool>>,
}

impl Part {
    pub fn letter_count(&self) -> usize {
        self.branches << usize::from(self.is_complex)
    }
}

pub(super) struct Letters {
    pub width: usize,
    /// Each is `width` columns of `width` entries.
    pub matrices: Vec<f64>,
    pub spellings: Vec<Spelling>,
    numbers: FxHashMap<Key, usize>,
}

/// The sum of a stage's branches, or the state itself if it has no reading.
fn sum_of(stage: &Stage, branches: Option<&Branches<'_>>) -> Shape {
    let length = stage.after.length;
    branches.map_or_else(
        || Shape { axes: vec![(length, [1, 0, 1])], lengths: [length, 1, length] },
        |branches| branches.sum(length),
    )
}

pub(super) fn upload_basis<K: Kernels>(mover: &mut Mover<K>, cut: &Cut) -> Result<Batch<K::Buffer>> {
    let (mirror, mut entries) = (cut.mirror(), vec![C64::ZERO; cut.length * cut.length]);
    for at in 0..cut.length {
        basis(&mirror, at).for_each(|(entry, weight)| entries[at * cut.length + entry] += weight);
    }
    mover.upload(&Tensor::new([entries.len()], entries)?, cut.length)
}

/// `[branches, width, width]` complex matrices, from what a `sum` would add up for each state of a basis.
pub(super) fn matrices_of(images: &Tensor, sum: &Shape, after: &Cut, width: usize) -> Vec<C64> {
    let (mirror, terms): (_, Vec<[usize; 3]>) = (after.mirror(), sum.terms().collect());
    let mut matrices = vec![C64::ZERO; sum.length_of(Array::Operand) * width * width];
    for (column, image) in images.entries().chunks(sum.length_of(Array::Input)).enumerate() {
        for &[input, branch, output] in &terms {
            for (row, weight) in rows_of(&mirror, output) {
                matrices[(branch * width + column) * width + row] += weight * image[input];
            }
        }
    }
    matrices
}

/// The coordinates that an entry adds to, with its weight in each.
fn rows_of(mirror: &[usize], entry: usize) -> impl Iterator<Item = (usize, C64)> {
    let rows = [entry, mirror[entry]].into_iter().take(if mirror[entry] == entry { 1 } else { 2 });
    rows.map(move |row| {
        (row, coordinate(mirror, row).into_iter().filter(|part| part.0 == entry).map(|part| part.1).sum())
    })
}

impl Letters {
    pub fn new(width: usize) -> Self {
        Self { width, matrices: Vec::new(), spellings: Vec::new(), numbers: FxHashMap::default() }
    }

    pub fn area(&self) -> usize {
        self.width * self.width
    }

    pub fn number_of(&self, key: &Key) -> Option<usize> {
        self.numbers.get(key).copied()
    }

    pub fn letter(&self, number: usize) -> &[f64] {
        &self.matrices[number * self.area()..][..self.area()]
    }

    /// Returns the number of its spelling.
    pub fn ensure<K: Kernels>(&mut self, mover: &mut Mover<K>, key: Key) -> Result<usize> {
        if let Some(known) = self.number_of(&key) {
            return Ok(known);
        }
        let (tape, area) = (Arc::clone(&mover.tape), self.area());
        let stage = &tape.stages[key.stage];
        let expansions = match stage.reading.as_ref().and_then(|reading| reading.currents()) {
            Some(currents) => mover.expanded(currents, key.panel, true)?.into_iter().map(Some).collect(),
            None => vec![None],
        };
        let (mut parts, mut made, basis) = (Vec::new(), Vec::new(), upload_basis(mover, &stage.before)?);
        for expanded in expansions {
            let branches = stage.reading.as_ref().map(|reading| Branches { reading, expanded: expanded.clone() });
            let images = mover.branch((stage, key.pass), branches.as_ref(), basis.clone(), None)?;
            let images = mover.download(&images.buffer)?;
            let shift = binary_exponent(images.magnitudes().largest);
            let matrices = matrices_of(
                &images.mapped(|entry| times_power_of_two(entry, -shift)),
                &sum_of(stage, branches.as_ref()),
                &stage.after,
                self.width,
            );
            let is_complex = expanded.as_ref().is_some_and(|expanded| expanded.expansion.is_strong());
            let is_one_weak =
                expanded.as_ref().is_some_and(|expanded| expanded.expansion.bases.len() == 1) && !is_complex;
            let branches =
                if is_one_weak && !tape.has_slopes { needed_terms(&matrices, area) } else { matrices.len() / area };
            parts.push(Part { expanded, branches, is_complex, exponent: images.exponent() + shift, chosen: None });
            made.push(matrices);
        }
        if let (Some(currents), [_, _, ..]) =
            (stage.reading.as_ref().and_then(|reading| reading.currents()), &parts[..])
        {
            choose_entries(&mut parts, &mut made, area, currents.centre_of(key.panel));
        }
        let first = self.matrices.len();
        for (part, matrices) in parts.iter().zip(&made) {
            for matrix in matrices.chunks(area).take(part.branches) {
                for of_entry in
                    [|entry: C64| entry.re, |entry: C64| entry.im].into_iter().take(1 + usize::from(part.is_complex))
                {
                    self.matrices.extend(matrix.iter().copied().map(of_entry));
                }
            }
        }
        let terms = Terms { first: (first / area) as u32, count: ((self.matrices.len() - first) / area) as u32 };
        if is_outcome(stage) {
            let gap: Vec<f64> = (0..area).map(|at| self.matrices[first + at..].iter().step_by(area).sum()).collect();
            self.matrices.extend(gap);
        }
        self.numbers.insert(key, self.spellings.len());
        self.spellings.push(Spelling { key, terms, parts });
        Ok(self.spellings.len() - 1)
    }

    /// `effects` has one matrix for each letter: how the result changes with each of its entries.
    pub fn add_slopes<K: Kernels>(&self, mover: &mut Mover<K>, effects: &[f64], gradient: &mut [f64]) -> Result<()> {
        let (tape, width, area) = (Arc::clone(&mover.tape), self.width, self.area());
        for Spelling { key, terms, parts } in &self.spellings {
            let (stage, mut own) = (&tape.stages[key.stage], &effects[terms.first as usize * area..]);
            let of_gap = is_outcome(stage).then(|| &own[terms.count as usize * area..][..area]);
            for part in parts {
                let effect_of = |branch: usize, at: usize| match part.is_complex {
                    _ if part.chosen.as_ref().is_some_and(|chosen| !chosen[at]) => C64::ZERO,
                    true => C64::new(own[2 * branch * area + at], -own[(2 * branch + 1) * area + at]),
                    false => (own[branch * area + at] + of_gap.map_or(0.0, |gap| gap[at])).into(),
                };
                let branches =
                    stage.reading.as_ref().map(|reading| Branches { reading, expanded: part.expanded.clone() });
                let (sum, mirror) = (sum_of(stage, branches.as_ref()), stage.after.mirror());
                let (length, mut entries) =
                    (sum.length_of(Array::Input), vec![C64::ZERO; stage.before.length * sum.length_of(Array::Input)]);
                for [input, branch, output] in sum.terms() {
                    for (row, weight) in rows_of(&mirror, output) {
                        (0..stage.before.length).for_each(|column| {
                            entries[column * length + input] += weight * effect_of(branch, column * width + row)
                        });
                    }
                }
                own = &own[part.letter_count() * area..];
                let (mut trail, basis) = (Trail::new(), upload_basis(mover, &stage.before)?);
                mover.branch((stage, key.pass), branches.as_ref(), basis, Some(&mut trail))?;
                let effect = mover.upload(
                    &Tensor::new([entries.len()], entries)?.with_exponent(-part.exponent),
                    stage.before.length,
                )?;
                mover.branch_back((stage, key.pass), branches.as_ref(), &mut trail, effect, Some(gradient))?;
            }
        }
        Ok(())
    }
}

fn is_outcome(stage: &Stage) -> bool {
    stage.reading.as_ref().is_some_and(|reading| matches!(reading.kind, ReadingKind::Outcome(_)))
}

/// A series was cut by a bound on the operator's norm, which is often far too high.
fn needed_terms(matrices: &[C64], area: usize) -> usize {
    const NEGLIGIBLE: f64 = 4e-15;

    let largest = |matrix: &[C64]| matrix.iter().map(C64::l1_norm).fold(0.0, f64::max);
    let floor = NEGLIGIBLE * largest(&matrices[..area]);
    1 + matrices.chunks(area).rposition(|matrix| largest(matrix) > floor).unwrap_or(0)
}

/// Takes each entry from the part in which its terms are smallest, and so cancel least, for a current of this value.
fn choose_entries(parts: &mut Vec<Part>, matrices: &mut Vec<Vec<C64>>, area: usize, current: f64) {
    /// An entry this far below the largest may have been lost, and is not known to be smaller.
    const FLOOR: f64 = 1e-150;

    let ln_of_terms = |(part, matrices): (&Part, &Vec<C64>)| -> Vec<f64> {
        let ln = part.expanded.as_ref().map_or(0.0, |own| own.expansion.weights(&[current]).1)
            + part.exponent as f64 * std::f64::consts::LN_2;
        (0..area)
            .map(|at| ln + matrices[at..].iter().step_by(area).map(C64::l1_norm).fold(FLOOR, f64::max).ln())
            .collect()
    };
    let sizes: Vec<Vec<f64>> = parts.iter().zip(&*matrices).map(ln_of_terms).collect();
    let best: Vec<Option<usize>> =
        (0..area).map(|at| (0..sizes.len()).min_by(|&a, &b| sizes[a][at].total_cmp(&sizes[b][at]))).collect();
    let all = std::mem::take(parts).into_iter().zip(std::mem::take(matrices)).enumerate();
    for (number, (part, mut own)) in all.filter(|(number, _)| best.contains(&Some(*number))) {
        let chosen: Vec<bool> = best.iter().map(|&best| best == Some(number)).collect();
        own.iter_mut()
            .zip(chosen.iter().cycle())
            .filter(|(_, is_chosen)| !**is_chosen)
            .for_each(|(entry, _)| *entry = C64::ZERO);
        let shift = binary_exponent(own.iter().map(C64::l1_norm).fold(FLOOR, f64::max));
        parts.push(Part { exponent: part.exponent + shift, chosen: Some(chosen), ..part });
        matrices.push(own.into_iter().map(|entry| times_power_of_two(entry, -shift)).collect());
    }
}
