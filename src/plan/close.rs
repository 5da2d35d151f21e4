//! Chooses the order in which a box of pieces is closed: time order either way, or what the searches find.

use super::builder::OVERHEAD;
use super::label::{Label, Side, volume};
use super::order::{Cost, Effort, Network, Objective, Order, Path, Search};
use super::phase_space;
use super::piece::{Folding, Piece};
use super::settings::{Picture, Settings};
use super::structure::{Unfolded, connected_order, network};
use super::term::{Term, Terms};
use crate::error::{Error, ErrorKind, Result};
use crate::program::ValueId;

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

/// How hard one search may try.
#[derive(Clone, Copy)]
struct Allowance {
    effort: Effort,
    cost_to_beat: f64,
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
    let transformed = wigner.then(|| phase_space::transform(terms, open.pieces, open.keep, settings)).transpose()?;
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
        self.best.as_ref().map_or(f64::INFINITY, |best| best.time).min(self.settings.time_to_beat)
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

    /// Returns the path and its cost.
    fn find(&self, network: &Network, hints: Vec<Path>, allowance: Allowance) -> (Path, f64) {
        let Allowance { effort, cost_to_beat } = allowance;
        let search = Search { hints, cost_to_beat, ..self.settings.search(Objective::Time, effort) };
        let order = Order { path: self.settings.orders.search(network, &search), sliced: Vec::new() };
        let cost = Cost::of(network, &order).value(Objective::Time);
        (order.path, cost)
    }

    fn allowance(&self, share: f64) -> Allowance {
        let effort = match self.open.effort {
            Effort::Seconds(seconds) => Effort::Seconds(seconds * share),
            Effort::Auto => Effort::Auto,
        };
        Allowance { effort, cost_to_beat: self.time_to_beat() * share }
    }

    fn search(&mut self) {
        if !self.has_pairs() {
            self.search_folded(self.allowance(1.0));
        } else if self.open.form == Form::Factored {
            self.search_upper_half(self.allowance(1.0));
        } else {
            self.search_every_way();
        }
    }

    /// The ways of looking at a conjugate pair can differ by any factor, so a glance at each decides where the
    /// effort goes.
    fn search_every_way(&mut self) {
        /// The worth of a glance, and how far behind it may leave a way that is still pursued.
        const GLANCE: f64 = 1e8;
        const CONTENDING: f64 = 100.0;
        let glance =
            |contest: &Self| Allowance { effort: Effort::Auto, cost_to_beat: contest.time_to_beat().min(GLANCE) };
        let folded = self.search_folded(glance(self));
        let upper = self.search_upper_half(glance(self));
        if self.time_to_beat() > 2.0 * GLANCE || self.open.effort != Effort::Auto {
            let [pursue_upper, pursue_folded] = [upper, folded].map(|cost| cost <= CONTENDING * upper.min(folded));
            let share = if pursue_upper && pursue_folded { 0.4 } else { 0.8 };
            if pursue_upper {
                self.search_upper_half(self.allowance(share));
            }
            if pursue_folded {
                self.search_folded(self.allowance(share));
            }
        }
        if self.time_to_beat() > WORTH_UNFOLDING {
            self.search_unfolded(self.allowance(0.15));
        }
    }

    /// The upper half alone, with every classical label left open, as a state-vector simulator would have it.
    fn search_upper_half(&mut self, allowance: Allowance) -> f64 {
        let uppers: Vec<Term> = self.open.pieces.iter().filter_map(|piece| piece.upper).collect();
        let singles: Vec<Term> = self.open.pieces.iter().filter_map(|piece| piece.single).collect();
        let inputs: Vec<Vec<Label>> = uppers.iter().map(|&upper| self.terms.labels(upper).collect()).collect();
        let outside =
            singles.iter().flat_map(|&single| self.terms.labels(single)).chain(self.open.keep.iter().copied());
        let shared = inputs.iter().flatten().copied().filter(|label| label.is_shared());
        let (network, labels) = network(&inputs, &outside.chain(shared).collect::<Vec<_>>());
        if uppers.len() < 3 || volume(network.output.iter().map(|&index| labels[index])) > self.time_to_beat().min(1e18)
        {
            return f64::INFINITY;
        }
        let (mut path, cost) = self.find(&network, Vec::new(), allowance);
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
        cost
    }

    /// Each piece as one tensor, whose quantum indices have the square of their size.
    fn search_folded(&mut self, allowance: Allowance) -> f64 {
        let fold = |labels: &[Label]| -> Vec<Label> {
            let squared =
                |label: &Label| Label { size: label.size.saturating_mul(label.size), side: Side::Upper, ..*label };
            labels.iter().map(|label| if label.is_shared() { *label } else { squared(label) }).collect()
        };
        let inputs: Vec<Vec<Label>> = self.open.pieces.iter().map(|piece| fold(&piece.labels(self.terms))).collect();
        let (path, cost) = self.find(&network(&inputs, &fold(self.open.keep)).0, Vec::new(), allowance);
        self.enter(self.open.pieces, &path, Folding::Eagerly);
        cost
    }

    fn search_unfolded(&mut self, allowance: Allowance) {
        let unfolded = Unfolded::of(self.terms, self.open.pieces, self.open.keep);
        let dense_best =
            self.best.as_ref().filter(|best| best.piece.upper.is_none()).and_then(|best| best.piece.single);
        let hints = dense_best.map(|root| unfolded.path_to(self.terms, root)).into_iter().collect();
        let (path, _) = self.find(&unfolded.network, hints, allowance);
        let pieces: Vec<Piece> = unfolded.leaves.into_iter().map(Piece::single).collect();
        self.enter(&pieces, &path, Folding::Never);
    }
}
