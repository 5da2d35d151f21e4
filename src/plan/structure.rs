//! The structure of a box of pieces: as a network for the searches, and as a path in time order.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::label::Label;
use super::order::{Network, Path};
use super::piece::Piece;
use super::term::{Origin, Term, Terms};

/// Takes the pieces in `order`, merging each with the earlier ones that it touches. Parts that never touch are
/// joined at the end, in pairs.
pub(super) fn connected_order(terms: &Terms, pieces: &[Piece], order: &[usize]) -> Path {
    let mut merged_into: Vec<usize> = (0..pieces.len()).collect();
    let mut last_seen: FxHashMap<Label, usize> = FxHashMap::default();
    let mut path = Path::new();
    let mut join = |merged_into: &mut Vec<usize>, a: usize, b: usize| {
        let result = merged_into.len();
        merged_into.push(result);
        (merged_into[a], merged_into[b]) = (result, result);
        path.push((a, b));
        result
    };
    for &at in order {
        let mut current = at;
        for label in pieces[at].labels(terms) {
            let Some(mut other) = last_seen.insert(label, at) else { continue };
            while merged_into[other] != other {
                merged_into[other] = merged_into[merged_into[other]];
                other = merged_into[other];
            }
            if other != current {
                current = join(&mut merged_into, other, current);
            }
        }
    }
    let mut roots: VecDeque<usize> = (0..merged_into.len()).filter(|&at| merged_into[at] == at).collect();
    while let (Some(a), Some(b)) = (roots.pop_front(), roots.pop_front()) {
        roots.push_back(join(&mut merged_into, a, b));
    }
    path
}

/// Numbers the labels of `inputs`; returns the network, and the label of each of its indices.
pub(super) fn network(inputs: &[Vec<Label>], open: &[Label]) -> (Network, Vec<Label>) {
    let (mut numbers, mut labels) = (FxHashMap::default(), Vec::new());
    let distinct = |mut indices: Vec<usize>| {
        indices.sort_unstable();
        indices.dedup();
        indices
    };
    let mut number = |label: &Label| {
        *numbers.entry(*label).or_insert_with(|| {
            labels.push(*label);
            labels.len() - 1
        })
    };
    let inputs = inputs.iter().map(|input| distinct(input.iter().map(&mut number).collect())).collect();
    let output = distinct(open.iter().filter_map(|label| numbers.get(label).copied()).collect());
    (Network { inputs, output, sizes: labels.iter().map(|label| label.size).collect() }, labels)
}

/// A box with both halves written out, as an ordinary tensor network.
pub(super) struct Unfolded {
    pub leaves: Vec<Term>,
    pub network: Network,
    pub labels: Vec<Label>,
    /// The position in `leaves` of each part of a piece, and of its twin.
    positions: FxHashMap<(Term, bool), usize>,
}

impl Unfolded {
    pub fn of(terms: &mut Terms, pieces: &[Piece], keep: &[Label]) -> Self {
        let (mut leaves, mut positions) = (Vec::new(), FxHashMap::default());
        for piece in pieces {
            for part in piece.parts() {
                positions.insert((part, false), leaves.len());
                leaves.push(part);
            }
            if let Some(upper) = piece.upper {
                positions.insert((upper, true), leaves.len());
                leaves.push(terms.mirror(upper));
            }
        }
        let inputs: Vec<Vec<Label>> = leaves.iter().map(|&leaf| terms.labels(leaf).collect()).collect();
        let (network, labels) = network(&inputs, keep);
        Self { leaves, network, labels, positions }
    }

    /// The path over `leaves` by which `root`, a product of them all, was made.
    pub fn path_to(&self, terms: &Terms, root: Term) -> Path {
        let (mut path, mut made, mut stack) = (Path::new(), Vec::new(), vec![Some((root, false))]);
        while let Some(entry) = stack.pop() {
            let Some((term, mirrored)) = entry else {
                let operands = made.split_off(made.len() - 2);
                path.push((operands[0], operands[1]));
                made.push(self.leaves.len() + path.len() - 1);
                continue;
            };
            match (self.positions.get(&(term, mirrored)), terms.origin(term)) {
                (Some(&position), _) => made.push(position),
                (None, &Origin::Narrowed(inner)) => stack.push(Some((inner, mirrored))),
                (None, &Origin::Mirror(inner)) => stack.push(Some((inner, !mirrored))),
                (None, &Origin::Product(a, b)) => stack.extend([None, Some((b, mirrored)), Some((a, mirrored))]),
                // Only an empty box is closed to something that is no leaf.
                (None, _) => return Path::new(),
            }
        }
        path
    }
}
