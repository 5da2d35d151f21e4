//! A box on its way to being closed: the pieces so far, and what the nodes still to come will meet.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::label::Label;
use super::piece::{Piece, Uses};
use super::term::Terms;

#[derive(Default)]
pub(super) struct Frontier {
    /// In order, with gaps where pieces have gone into a loop.
    pieces: Vec<Option<Piece>>,
    /// The positions that meet each label, for the first `indexed` pieces. Only loops need it.
    meeting: FxHashMap<Label, Vec<usize>>,
    indexed: usize,
    /// The labels of the nodes still to come, and the box's half edges.
    pub later: Uses,
}

impl Frontier {
    pub fn push(&mut self, piece: Piece) {
        self.pieces.push(Some(piece));
    }

    /// In order, with their positions.
    pub fn pieces(&self) -> impl Iterator<Item = (usize, Piece)> {
        self.pieces.iter().enumerate().filter_map(|(at, piece)| Some((at, (*piece)?)))
    }

    pub fn into_pieces(self) -> Vec<Piece> {
        self.pieces.into_iter().flatten().collect()
    }

    /// The pieces that `labels` lead to, in order, with their positions.
    pub fn connected(&mut self, terms: &Terms, labels: &[Label]) -> Vec<(usize, Piece)> {
        for (at, piece) in self.pieces.iter().enumerate().skip(self.indexed) {
            piece
                .iter()
                .flat_map(|piece| piece.labels(terms))
                .for_each(|label| self.meeting.entry(label).or_default().push(at));
        }
        self.indexed = self.pieces.len();
        let (mut reached, mut followed, mut stack) =
            (BTreeSet::new(), rustc_hash::FxHashSet::default(), labels.to_vec());
        while let Some(label) = stack.pop() {
            let Some(positions) = self.meeting.get_mut(&label).filter(|_| followed.insert(label)) else { continue };
            positions.retain(|&at| self.pieces[at].is_some());
            for &at in positions.iter().filter(|&&at| reached.insert(at)) {
                stack.extend(self.pieces[at].iter().flat_map(|piece| piece.labels(terms)));
            }
        }
        reached.into_iter().filter_map(|at| Some((at, self.pieces[at]?))).collect()
    }

    pub fn remove(&mut self, positions: &[usize]) {
        positions.iter().for_each(|&at| self.pieces[at] = None);
    }
}
