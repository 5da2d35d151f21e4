//! The Wigner–Weyl picture (appendix B): W·W⁻¹ goes into each pair of quantum edges, and the boxes on either side are
//! closed. States become quasi-probabilities over phase space, and steps become kernels between them.

use std::f64::consts::TAU;

use rustc_hash::FxHashMap;

use super::label::{Label, Port, Side};
use super::piece::Piece;
use super::settings::Settings;
use super::term::{Term, Terms};
use crate::error::Result;
use crate::memory::ensure_within;
use crate::tensor::{C64, Tensor};

/// `[q, p, x, x′]`, such that μ(q, p) = Σ W·ρ(x, x′); and its inverse, with the same axes.
///
/// Wigner's function needs an odd size, where 2 is invertible. Even sizes take Kirkwood's, which anchors each chord
/// of ρ at its row in place of its midpoint.
fn transforms(size: usize, budget_bytes: f64) -> Result<[Tensor; 2]> {
    ensure_within(
        budget_bytes,
        &format!("the Wigner picture of a wire of dimension {size}"),
        32.0 * (size as f64).powi(4),
    )?;
    let mut inverse = vec![C64::ZERO; size.pow(4)];
    for at in 0..size.pow(3) {
        let (point, q, p, s) = (at / size, at / size / size, at / size % size, at % size);
        let row = if size % 2 == 1 { (q + size - s) % size } else { q };
        let column = (q + s) % size;
        let turns = (p * (size + column - row) % size) as f64 / size as f64;
        inverse[(point * size + row) * size + column] = C64::cis(-TAU * turns);
    }
    let forward: Vec<C64> = inverse.iter().map(|entry| entry.conj() / size as f64).collect();
    Ok([forward, inverse].map(|entries| Tensor::from_parts([size; 4], entries)))
}

/// Transforms every quantum edge that joins just two of `pieces`. The earlier piece takes W, and the later its inverse.
pub(super) fn transform(
    terms: &mut Terms,
    pieces: &[Piece],
    keep: &[Label],
    settings: &Settings,
) -> Result<Vec<Piece>> {
    let mut holders: FxHashMap<Label, Vec<usize>> = FxHashMap::default();
    for (at, piece) in pieces.iter().enumerate() {
        piece.labels(terms).into_iter().for_each(|label| holders.entry(label).or_default().push(at));
    }
    let is_inner_edge = |label: &Label| {
        let ends = |label: Label| holders.get(&label).filter(|ends| ends.len() == 2 && !keep.contains(&label));
        label.side == Side::Upper && ends(*label).is_some() && ends(*label) == ends(label.mirrored())
    };
    let (mut points, mut by_size) = (FxHashMap::<Label, Label>::default(), FxHashMap::<usize, [Tensor; 2]>::default());
    let mut transformed = Vec::new();
    for (at, &piece) in pieces.iter().enumerate() {
        let mut labels = piece.labels(terms);
        let edges: Vec<Label> = labels.iter().copied().filter(is_inner_edge).collect();
        if edges.is_empty() {
            transformed.push(piece);
            continue;
        }
        labels.retain(|label| holders[label].len() > 1 || keep.contains(label));
        let mut closed: Term = terms.fold(piece, &labels);
        for edge in edges {
            if let std::collections::hash_map::Entry::Vacant(slot) = by_size.entry(edge.size) {
                slot.insert(transforms(edge.size, settings.budget_bytes())?);
            }
            let point = *points.entry(edge).or_insert_with(|| terms.new_label(edge.size * edge.size));
            let matrix = terms.builder.constant(&by_size[&edge.size][usize::from(holders[&edge][0] != at)]);
            let matrix = terms.unpack(matrix, &[point, edge, edge.mirrored()].map(Port::Free));
            labels.retain(|label| label.index != edge.index);
            labels.push(point);
            closed = terms.contract(matrix, closed, &labels);
        }
        transformed.push(Piece::single(closed));
    }
    Ok(transformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_basis_state_is_a_line_in_phase_space_and_the_inverse_undoes_the_transform() {
        for size in 2..=5usize {
            let (area, [forward, inverse]) = (size * size, transforms(size, 1e6).unwrap());
            let column = |matrix: &Tensor, at: usize| {
                matrix.entries().iter().skip(at).step_by(area).copied().collect::<Vec<_>>()
            };
            for (point, weight) in column(&forward, size + 1).into_iter().enumerate() {
                assert!((weight - f64::from(point / size == 1) / size as f64).norm() < 1e-15);
            }
            for (a, b) in (0..area * area).map(|at| (at / area, at % area)) {
                let overlap: C64 = column(&inverse, a).iter().zip(column(&forward, b)).map(|(x, y)| x * y).sum();
                assert!((overlap - f64::from(a == b)).norm() < 1e-14);
            }
        }
    }
}
