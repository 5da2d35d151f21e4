//! Finds a quantity that every term conserves: a weighted sum of the levels of the wires, or its parity.

use std::collections::BTreeSet;

use super::local::{Local, Mode, Term};
use crate::tensor::unravel;

/// `Σ weight · level` over some modes.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Charge {
    pub weights: Vec<i64>,
    /// Only whether it is even or odd is conserved.
    pub is_parity: bool,
}

/// For each mode, by how many levels an entry moves it.
type Shift = Vec<i64>;

impl Charge {
    /// `modes` include those of all terms.
    pub fn conserved_by<'a>(terms: impl IntoIterator<Item = &'a Term>, modes: &[Mode]) -> Option<Self> {
        // Each of these must leave the charge as it is.
        let mut neutral = BTreeSet::<Shift>::new();
        for term in terms {
            let mut of_term = vec![0; modes.len()];
            for shifts in term.locals.iter().map(|local| shifts_of(local, modes)) {
                let Some(first) = shifts.first() else { continue };
                of_term.iter_mut().zip(first).for_each(|(sum, shift)| *sum += shift);
                neutral.extend(shifts.iter().map(|other| other.iter().zip(first).map(|(a, b)| a - b).collect()));
            }
            neutral.insert(of_term);
        }
        let is_even = |shift: &Shift| shift.iter().sum::<i64>() % 2 == 0;
        let parity = || neutral.iter().all(is_even).then(|| Self { weights: vec![1; modes.len()], is_parity: true });
        orthogonal_to(&neutral, modes.len()).map(|weights| Self { weights, is_parity: false }).or_else(parity)
    }

    /// Of each basis state of some neighbouring modes, of which the first has the position `first`.
    pub fn of_states(&self, modes: &[Mode], first: usize) -> Vec<i64> {
        modes.iter().zip(&self.weights[first..]).fold(vec![0], |outer, (mode, weight)| {
            let levels = |base: &i64| {
                Vec::from_iter((0..mode.dimension as i64).map(|level| self.reduced(base + weight * level)))
            };
            outer.iter().flat_map(levels).collect()
        })
    }

    pub fn reduced(&self, charge: i64) -> i64 {
        if self.is_parity { charge.rem_euclid(2) } else { charge }
    }
}

fn shifts_of(local: &Local, modes: &[Mode]) -> BTreeSet<Shift> {
    let sizes: Vec<usize> = local.modes.iter().map(|mode| mode.dimension).collect();
    let own = |(row, column, _)| -> Shift {
        unravel(row, &sizes)
            .into_iter()
            .zip(unravel(column, &sizes))
            .map(|(to, from)| to as i64 - from as i64)
            .collect()
    };
    let on_all_modes = |own: Shift| {
        let of_mode = |mode: &Mode| local.modes.iter().position(|other| other == mode).map_or(0, |at| own[at]);
        modes.iter().map(of_mode).collect()
    };
    local.matrix.stored().map(own).collect::<BTreeSet<_>>().into_iter().map(on_all_modes).collect()
}

/// Whole numbers, not all zero, whose dot product with every shift is zero. Elimination proposes them, and exact
/// arithmetic has the last word.
fn orthogonal_to(shifts: &BTreeSet<Shift>, length: usize) -> Option<Vec<i64>> {
    const ROUNDING: f64 = 1e-9;
    /// The weight of a second free mode, which keeps a second charge apart from the first.
    const APART: f64 = 256.0;
    let mut pivots: Vec<(usize, Vec<f64>)> = Vec::new();
    let eliminate = |row: &mut [f64], (column, pivot): &(usize, Vec<f64>)| {
        let factor = row[*column];
        row.iter_mut().zip(pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
    };
    for shift in shifts {
        let mut row: Vec<f64> = shift.iter().map(|&entry| entry as f64).collect();
        pivots.iter().for_each(|pivot| eliminate(&mut row, pivot));
        if let Some(column) = row.iter().position(|entry| entry.abs() > ROUNDING) {
            let pivot = (column, row.iter().map(|entry| entry / row[column]).collect());
            pivots.iter_mut().for_each(|(_, earlier)| eliminate(earlier, &pivot));
            pivots.push(pivot);
        }
    }
    let mut weights = vec![0.0; length];
    let free = (0..length).filter(|&column| pivots.iter().all(|pivot| pivot.0 != column));
    free.enumerate().for_each(|(number, column)| weights[column] = if number == 1 { APART } else { 1.0 });
    let of_free = weights.clone();
    for (column, row) in &pivots {
        weights[*column] = -row.iter().zip(&of_free).map(|(entry, weight)| entry * weight).sum::<f64>();
    }
    let is_conserved = |weights: &Vec<i64>| {
        let dot = |shift: &Shift| shift.iter().zip(weights).map(|(a, b)| a * b).sum::<i64>();
        weights.iter().any(|&weight| weight != 0) && shifts.iter().all(|shift| dot(shift) == 0)
    };
    let multiple =
        |factor: u8| weights.iter().map(|weight| (weight * f64::from(factor)).round() as i32 as i64).collect();
    (1..=24).map(multiple).find(is_conserved)
}
