//! Closed boxes of a conjugate pair, kept as `weights · Ψ · conj(Ψ)` for as long as that is the smaller form.
//!
//! A pure state is Ψ alone, and a state of rank r is Ψ with one more axis. A density matrix is all `single`.

use rustc_hash::FxHashMap;

use super::label::{Label, Port, Side, volume};
use super::order::Path;
use super::term::{Term, Terms};

#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    /// The upper half; its twin is implied.
    pub upper: Option<Term>,
    /// What has no twin. Beside an upper half it has only classical labels.
    pub single: Option<Term>,
}

/// When the two halves of a piece are multiplied out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Folding {
    Never,
    WhenSmaller,
    /// As soon as there is a classical label to sum over.
    Eagerly,
}

impl Piece {
    pub fn pair(upper: Term) -> Self {
        Self { upper: Some(upper), single: None }
    }

    pub fn single(single: Term) -> Self {
        Self { upper: None, single: Some(single) }
    }

    pub fn parts(self) -> impl Iterator<Item = Term> {
        self.upper.into_iter().chain(self.single)
    }

    /// Of both halves, each once.
    pub fn labels(self, terms: &Terms) -> Vec<Label> {
        let mut labels: Vec<Label> = self.single.into_iter().flat_map(|single| terms.labels(single)).collect();
        for label in self.upper.into_iter().flat_map(|upper| terms.labels(upper)) {
            for label in [label, label.mirrored()] {
                if !labels.contains(&label) {
                    labels.push(label);
                }
            }
        }
        labels
    }

    /// Whether no quantum label has been multiplied out.
    pub fn is_factored(self, terms: &Terms) -> bool {
        self.single.is_none_or(|single| terms.labels(single).all(Label::is_shared))
    }

    pub fn size(self, terms: &Terms) -> f64 {
        self.parts().map(|part| terms.size(part)).sum()
    }
}

/// How many pieces, or half edges, still meet each label.
#[derive(Default)]
pub(super) struct Uses(FxHashMap<Label, usize>);

impl Uses {
    pub fn add(&mut self, labels: &[Label]) {
        labels.iter().for_each(|&label| *self.0.entry(label).or_default() += 1);
    }

    pub fn release(&mut self, labels: &[Label]) {
        for label in labels {
            if let Some(count) = self.0.get_mut(label) {
                *count = count.saturating_sub(1);
            }
        }
    }

    pub fn contains(&self, label: Label) -> bool {
        self.0.get(&label).is_some_and(|&count| count > 0)
    }
}

impl Terms {
    /// Merges pieces along `path`. Gives up once a result has more than `limit` entries.
    pub fn follow(
        &mut self,
        pieces: &[Piece],
        path: &Path,
        keep: &[Label],
        folding: Folding,
        limit: f64,
    ) -> Option<Piece> {
        let mut uses = Uses::default();
        uses.add(keep);
        pieces.iter().for_each(|piece| uses.add(&piece.labels(self)));
        let mut pieces = pieces.to_vec();
        for &(a, b) in path {
            let [in_a, in_b] = [a, b].map(|at| pieces[at].labels(self));
            uses.release(&in_a);
            uses.release(&in_b);
            let needed: Vec<Label> = in_a.into_iter().chain(in_b).filter(|&label| uses.contains(label)).collect();
            let merged = self.merge(pieces[a], pieces[b], &needed, folding);
            if merged.size(self) > limit {
                return None;
            }
            uses.add(&merged.labels(self));
            pieces.push(merged);
        }
        Some(pieces.pop().unwrap_or_else(|| Piece::pair(self.one())))
    }

    /// The piece with each label read through the port that `port` gives for it, which treats both halves alike.
    pub fn substitute_in(&mut self, piece: Piece, port: impl Fn(Label) -> Port) -> Piece {
        let mut substitute = |term: Term| {
            let (hermitian, substituted) = (self.is_hermitian(term), self.substitute(term, &port));
            self.set_hermitian(substituted, hermitian);
            substituted
        };
        Piece { upper: piece.upper.map(&mut substitute), single: piece.single.map(substitute) }
    }

    /// Joins the two halves at the labels that `is_traced` takes, so that a sum over those is a partial trace.
    pub fn join_halves(&mut self, piece: Piece, is_traced: impl Fn(Label) -> bool) -> Piece {
        self.substitute_in(piece, |label| {
            Port::Free(if is_traced(label) { Label { side: Side::Shared, ..label } } else { label })
        })
    }

    /// Multiplies pieces out along a path that is already chosen.
    pub fn follow_to_the_end(&mut self, pieces: &[Piece], path: &Path, keep: &[Label]) -> Term {
        let closed = self.follow(pieces, path, keep, Folding::Never, f64::INFINITY).expect("there is no limit");
        self.fold(closed, keep)
    }

    fn product(&mut self, a: Option<Term>, b: Option<Term>, keep: &[Label]) -> Option<Term> {
        match (a, b) {
            (Some(a), Some(b)) => Some(self.contract(a, b, keep)),
            _ => a.or(b),
        }
    }

    fn merge(&mut self, a: Piece, b: Piece, needed: &[Label], folding: Folding) -> Piece {
        let mark = self.builder.mark();
        let factored = self.merge_factored(a, b, needed);
        let Some(upper) = factored.upper else { return factored };
        let fold = !factored.is_factored(self)
            || match folding {
                Folding::Never => false,
                Folding::Eagerly => self.labels(upper).any(|label| !needed.contains(&label)),
                Folding::WhenSmaller => {
                    let dense = Piece::pair(upper).labels(self).into_iter().filter(|label| needed.contains(label));
                    self.size(upper) > volume(dense)
                }
            };
        if !fold {
            return factored;
        }
        let mut options = vec![self.fold(factored, needed)];
        if let (Some(upper_a), Some(upper_b)) = (a.upper, b.upper) {
            // Two ranks multiply, so it may pay to sum over the larger one first.
            let (large, small) = if self.size(upper_a) >= self.size(upper_b) { (a, b) } else { (b, a) };
            let dense = self.fold(large, &[needed, &small.labels(self)].concat());
            let rest = self.merge_factored(Piece::single(dense), small, needed);
            options.push(self.fold(rest, needed));
        }
        Piece::single(self.quickest(mark, options))
    }

    fn merge_factored(&mut self, a: Piece, b: Piece, needed: &[Label]) -> Piece {
        let labels_of = |terms: &Self, parts: [Option<Term>; 2]| -> Vec<Label> {
            parts.into_iter().flatten().flat_map(|part| terms.labels(part)).collect()
        };
        let mut keep = labels_of(self, [a.upper, b.upper]);
        let in_singles = labels_of(self, [a.single, b.single]);
        keep.retain(|label| {
            label.is_shared() || [label, &label.mirrored()].iter().any(|l| needed.contains(l) || in_singles.contains(l))
        });
        let upper = self.product(a.upper, b.upper, &keep);
        let in_halves = Piece { upper, single: None }.labels(self);
        Piece { upper, single: self.product(a.single, b.single, &[needed, &in_halves].concat()) }
    }

    /// Multiplies the halves out, and sums over every label that is not `needed`.
    pub fn fold(&mut self, piece: Piece, needed: &[Label]) -> Term {
        let mark = self.builder.mark();
        let Some(upper) = piece.upper else {
            let single = piece.single.unwrap_or_else(|| self.one());
            return self.narrow(single, |label| needed.contains(&label));
        };
        let lower = self.mirror(upper);
        let Some(single) = piece.single else { return self.contract(upper, lower, needed) };
        let options = [(single, upper, lower), (upper, lower, single)].map(|(first, second, last)| {
            let keep: Vec<Label> = needed.iter().copied().chain(self.labels(last)).collect();
            let partial = self.contract(first, second, &keep);
            self.contract(partial, last, needed)
        });
        self.quickest(mark, options.to_vec())
    }

    fn quickest(&self, mark: usize, options: Vec<Term>) -> Term {
        let timed = options.into_iter().map(|term| (self.builder.time_since(mark, &[self.value(term)]), term));
        timed.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is always an option").1
    }
}
