//! Chooses the order in which a box of pieces is closed: time order either way, or what the searches find.

use rustc_hash::FxHashMap;

use super::builder::OVERHEAD;
use super::order::{self, Effort, Network, Objective, Path, Search};
use super::piece::{Folding, Piece};
use super::program::ValueId;
use super::term::{Label, Origin, Side, Term, Terms, volume};
use super::{Picture, Settings, phase_space};
use crate::error::{Error, ErrorKind, Result};

/// An order is abandoned once a tensor would have more entries than this.
const HOPELESS_SIZE: f64 = 1e77;
/// Below this time, searching the halves as separate tensors costs more than it could save.
const WORTH_UNFOLDING: f64 = 2e7;

/// The form that a closed box must have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Dense,
    /// Factored, if the state's rank allows it.
    Either,
    Factored,
}

/// Pieces to be multiplied, and summed over all labels but `keep`.
pub(super) struct OpenBox<'a> {
    /// In the order in which the picture meets them.
    pub pieces: &'a [Piece],
    pub keep: &'a [Label],
    pub form: Form,
    /// The first piece changes with each pass of a loop, so it may pay to multiply all the others out once.
    pub first_varies: bool,
    pub effort: Effort,
}

struct Candidate {
    piece: Piece,
    time: f64,
    fits: bool,
}

struct Contest<'a> {
    terms: &'a mut Terms,
    open: &'a OpenBox<'a>,
    settings: &'a Settings,
    mark: ValueId,
    best: Option<Candidate>,
}

pub(super) fn close(terms: &mut Terms, open: &OpenBox<'_>, settings: &Settings) -> Result<Piece> {
    let mark = terms.builder.mark();
    let wigner = settings.picture == Picture::Wigner && open.form != Form::Factored;
    let transformed = wigner.then(|| phase_space::transform(terms, open.pieces, open.keep)).transpose()?;
    let open = &OpenBox { pieces: transformed.as_deref().unwrap_or(open.pieces), ..*open };
    let mut contest = Contest { terms, open, settings, mark, best: None };
    let count = open.pieces.len();
    contest.in_order((0..count).collect());
    if open.first_varies && count > 2 {
        contest.in_order((1..count).chain([0]).collect());
    }
    if matches!(settings.picture, Picture::Auto | Picture::Wigner) && contest.could_improve() {
        contest.in_order((0..count).rev().collect());
        contest.search();
    }
    contest.best.map(|best| best.piece).ok_or_else(|| {
        let cause = format!(
            "the {} picture needs tensors of more than 2^{:.0} entries",
            settings.picture,
            HOPELESS_SIZE.log2()
        );
        Error::new(ErrorKind::TooLarge, cause)
    })
}

impl Contest<'_> {
    fn best_time(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.time)
    }

    /// The time of one call, as the searches count it.
    fn time_to_beat(&self) -> f64 {
        self.best_time() / self.terms.builder.calls()
    }

    fn could_improve(&self) -> bool {
        let unavoidable = OVERHEAD * self.open.pieces.len() as f64;
        self.time_to_beat() > 3.0 * unavoidable || self.best.as_ref().is_some_and(|best| !best.fits)
    }

    fn has_pairs(&self) -> bool {
        self.open.pieces.iter().any(|piece| piece.upper.is_some())
    }

    fn enter(&mut self, pieces: &[Piece], path: &Path, folding: Folding) {
        let OpenBox { keep, form, .. } = *self.open;
        let limit = self.best_time().min(HOPELESS_SIZE);
        let Some(mut piece) = self.terms.follow(pieces, path, keep, folding, limit) else { return };
        if form == Form::Dense {
            piece = Piece::single(self.terms.fold(piece, keep));
        }
        let roots: Vec<ValueId> = piece.parts().map(|part| self.terms.value(part)).collect();
        let time = self.terms.builder.time_since(self.mark, &roots);
        let fits = 2.0 * self.terms.builder.largest_since(self.mark, &roots) <= self.settings.budget;
        let candidate = Candidate { piece, time, fits };
        // Slicing costs time, and a dense state makes the loop that follows dearer.
        let rank = |candidate: &Candidate| {
            let dense = form == Form::Either && !candidate.piece.is_factored(self.terms);
            (dense, candidate.time * if candidate.fits { 1.0 } else { 16.0 })
        };
        if self.best.as_ref().is_none_or(|best| rank(&candidate) < rank(best)) {
            self.best = Some(candidate);
        }
    }

    fn in_order(&mut self, order: Vec<usize>) {
        let path = connected_order(self.terms, self.open.pieces, &order);
        if self.open.form == Form::Factored {
            return self.enter(self.open.pieces, &path, Folding::Never);
        }
        self.enter(self.open.pieces, &path, Folding::WhenSmaller);
        if self.has_pairs() && self.could_improve() {
            self.enter(self.open.pieces, &path, Folding::Eagerly);
        }
    }

    fn find(&self, network: &Network, hints: Vec<Path>, share: f64) -> Path {
        let effort = match self.open.effort {
            Effort::Seconds(seconds) => Effort::Seconds(seconds * share),
            Effort::Auto => Effort::Auto,
        };
        let cost_to_beat = self.time_to_beat() * share;
        order::search(
            network,
            &Search { objective: Objective::Time, effort, seed: self.settings.seed, hints, cost_to_beat },
        )
    }

    fn search(&mut self) {
        if !self.has_pairs() {
            return self.search_folded(1.0);
        }
        self.search_upper_half();
        if self.open.form != Form::Factored {
            self.search_folded(0.35);
            if self.time_to_beat() > WORTH_UNFOLDING {
                self.search_unfolded();
            }
        }
    }

    /// The upper half alone, with every classical label left open, as a state-vector simulator would have it.
    fn search_upper_half(&mut self) {
        let uppers: Vec<Term> = self.open.pieces.iter().filter_map(|piece| piece.upper).collect();
        let singles: Vec<Term> = self.open.pieces.iter().filter_map(|piece| piece.single).collect();
        let inputs: Vec<Vec<Label>> = uppers.iter().map(|&upper| self.terms.labels(upper).collect()).collect();
        let outside =
            singles.iter().flat_map(|&single| self.terms.labels(single)).chain(self.open.keep.iter().copied());
        let shared = inputs.iter().flatten().copied().filter(|label| label.is_shared());
        let (network, labels) = network(&inputs, &outside.chain(shared).collect::<Vec<_>>());
        if uppers.len() < 3 || volume(network.output.iter().map(|&index| labels[index])) > self.time_to_beat().min(1e18)
        {
            return;
        }
        let mut path = self.find(&network, Vec::new(), 0.5);
        // The singles come after the uppers in the numbering, and are multiplied in last.
        let shift = |at: usize| if at < uppers.len() { at } else { at + singles.len() };
        path.iter_mut().for_each(|pair| *pair = (shift(pair.0), shift(pair.1)));
        let count = uppers.len() + singles.len();
        for single in uppers.len()..count {
            path.push((count + path.len() - 1, single));
        }
        let pieces: Vec<Piece> =
            uppers.into_iter().map(Piece::pair).chain(singles.into_iter().map(Piece::single)).collect();
        self.enter(&pieces, &path, Folding::Never);
    }

    /// Each piece as one tensor, whose quantum indices have the square of their size.
    fn search_folded(&mut self, share: f64) {
        let fold = |labels: &[Label]| -> Vec<Label> {
            let squared =
                |label: &Label| Label { size: label.size.saturating_mul(label.size), side: Side::Upper, ..*label };
            labels.iter().map(|label| if label.is_shared() { *label } else { squared(label) }).collect()
        };
        let inputs: Vec<Vec<Label>> = self.open.pieces.iter().map(|piece| fold(&piece.labels(self.terms))).collect();
        let path = self.find(&network(&inputs, &fold(self.open.keep)).0, Vec::new(), share);
        self.enter(self.open.pieces, &path, Folding::Eagerly);
    }

    fn search_unfolded(&mut self) {
        let unfolded = Unfolded::of(self.terms, self.open.pieces, self.open.keep);
        let dense_best =
            self.best.as_ref().filter(|best| best.piece.upper.is_none()).and_then(|best| best.piece.single);
        let hints = dense_best.and_then(|root| unfolded.path_to(self.terms, root)).into_iter().collect();
        let path = self.find(&unfolded.network, hints, 0.15);
        let pieces: Vec<Piece> = unfolded.leaves.into_iter().map(Piece::single).collect();
        self.enter(&pieces, &path, Folding::Never);
    }
}

/// Takes the pieces in `order`, merging each with the earlier ones that it touches. Parts that never touch are
/// joined at the end, smallest first.
fn connected_order(terms: &Terms, pieces: &[Piece], order: &[usize]) -> Path {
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
    let mut roots: std::collections::VecDeque<usize> =
        (0..merged_into.len()).filter(|&at| merged_into[at] == at).collect();
    while let (Some(a), Some(b)) = (roots.pop_front(), roots.pop_front()) {
        roots.push_back(join(&mut merged_into, a, b));
    }
    path
}

/// Numbers the labels of `inputs`; returns the network, and the label of each of its indices.
fn network(inputs: &[Vec<Label>], open: &[Label]) -> (Network, Vec<Label>) {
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

    /// The path over `leaves` by which `root` was made.
    pub fn path_to(&self, terms: &Terms, root: Term) -> Option<Path> {
        let (mut path, mut made, mut stack) = (Path::new(), Vec::new(), vec![Some((root, false))]);
        while let Some(entry) = stack.pop() {
            let Some((term, mirrored)) = entry else {
                path.push((made.pop()?, made.pop()?));
                made.push(self.leaves.len() + path.len() - 1);
                continue;
            };
            match (self.positions.get(&(term, mirrored)), terms.origin(term)) {
                (Some(&position), _) => made.push(position),
                (None, &Origin::Narrowed(inner)) => stack.push(Some((inner, mirrored))),
                (None, &Origin::Mirror(inner)) => stack.push(Some((inner, !mirrored))),
                (None, &Origin::Product(a, b)) => stack.extend([None, Some((b, mirrored)), Some((a, mirrored))]),
                (None, _) => return None,
            }
        }
        Some(path)
    }
}
