//! Chooses which neighbouring stages are multiplied into one matrix, and prices the result.

use std::rc::Rc;

use super::allowance::Allowance;
use super::exponential::Exponential;
use super::sparsity::Sparsity;
use super::support::Stack;
use crate::program::{Coordinates, Digit, Link, MatrixSize, Role, Stage};
use crate::tensor::Tensor;

/// A [`Stage`] that still has its own matrices and digits.
#[derive(Clone)]
enum DraftStage {
    Table(Stack, Vec<Digit>),
    Exponential { series: Rc<Exponential>, substeps: usize },
    Power(usize, Vec<DraftStage>),
}

/// A [`Link`] that may yet be multiplied with its neighbours.
#[derive(Clone)]
pub(super) struct Draft {
    stages: Vec<DraftStage>,
    digits: Vec<Digit>,
    pub sparsity: Sparsity,
    /// The time to make one of its matrices.
    making: f64,
    /// How many times one step multiplies by `sparsity`: once, or for each term of a series.
    pub products: f64,
}

/// How much a segment is used.
#[derive(Clone, Copy)]
pub(super) struct Usage {
    pub passes: f64,
    /// Records or shots: all of them, and those that go side by side.
    pub vectors: f64,
    pub at_once: f64,
    /// How many times each vector goes through. Probes need the effect too, and its waypoints.
    pub crossings: f64,
    /// How often a probed value is taken to be unknown, so that all its values are tried.
    pub share_unknown: f64,
    /// Whether passes may be taken several at a time.
    pub by_words: bool,
}

/// What a link costs in all.
#[derive(Clone, Copy)]
pub(super) struct Price {
    pub time: f64,
    /// Real numbers.
    pub storage: f64,
    /// Matrix-vector products, and matrix-matrix products for its words.
    pub steps: f64,
    pub words: f64,
}

impl Draft {
    pub fn table(stack: &Stack, digits: &[Digit], coordinates: Coordinates) -> Self {
        let sparsity = Sparsity::of(stack, coordinates);
        let making = 3000.0 + 100.0 * (sparsity.size.non_zeros + sparsity.size.rows) as f64;
        let stages = vec![DraftStage::Table(stack.clone(), digits.to_vec())];
        Self { stages, digits: digits.to_vec(), sparsity, making, products: 1.0 }
    }

    /// Some substeps of an evolution, summed on the vector.
    pub fn series(series: &Rc<Exponential>, substeps: usize, coordinates: Coordinates) -> Self {
        let stack = Stack { matrix: series.generator.clone(), blocks: 1, lost_entries: false };
        Self {
            stages: vec![DraftStage::Exponential { series: Rc::clone(series), substeps }],
            products: series.polynomial.coefficients.len() as f64 * substeps as f64,
            ..Self::table(&stack, &[], coordinates)
        }
    }

    pub fn is_series(&self) -> bool {
        self.products > 1.0
    }

    /// Whether it reads a value that is probed or drawn.
    pub fn is_drawn(&self) -> bool {
        self.digits.iter().any(|digit| digit.role >= Role::Drawn)
    }

    /// The same as a plain matrix.
    fn as_matrix(&self, allowance: &mut Allowance) -> Option<Self> {
        let (true, [DraftStage::Exponential { series, substeps }]) = (self.is_series(), &self.stages[..]) else {
            return Some(self.clone());
        };
        let sparsity = self.sparsity.closure(allowance)?;
        let summing =
            series.polynomial.coefficients.len() as f64 * self.sparsity.size.sparse_product_time(sparsity.size);
        let making = self.making + summing + squaring_time(sparsity.size, *substeps);
        Some(Self { sparsity, making, products: 1.0, ..self.clone() })
    }

    /// `count` passes as one matrix.
    pub fn power(&self, count: usize, allowance: &mut Allowance) -> Option<Self> {
        let once = self.as_matrix(allowance)?;
        let sparsity = once.sparsity.closure(allowance)?;
        let making = once.making + squaring_time(sparsity.size, count);
        Some(Self { stages: vec![DraftStage::Power(count, once.stages)], sparsity, making, ..once })
    }

    /// This link and then `later` as one.
    pub fn then(&self, later: &Self, allowance: &mut Allowance) -> Option<Self> {
        const MOST_SYMBOLS: usize = 4096;
        let mut digits = self.digits.clone();
        for digit in &later.digits {
            match digits.iter_mut().find(|known| is_same(known, digit)) {
                Some(known) => known.role = known.role.max(digit.role),
                None => digits.push(*digit),
            }
        }
        let symbols = |digits: &[Digit]| digits.iter().map(Digit::radix).fold(1, usize::saturating_mul);
        // A gap's matrix adds those of its values, which would be wrong for amplitudes that are still to be drawn.
        let draws = digits.iter().filter(|digit| digit.role == Role::Probed).count();
        let draws_twice = self.sparsity.size.coordinates == Coordinates::Amplitudes && draws > 1;
        if draws_twice || symbols(&digits) > MOST_SYMBOLS.max(symbols(&self.digits)).max(symbols(&later.digits)) {
            return None;
        }
        let (mut earlier, later) = (self.as_matrix(allowance)?, later.as_matrix(allowance)?);
        let sparsity = later.sparsity.after(&earlier.sparsity, allowance)?;
        let making = earlier.making + later.making + later.sparsity.size.product_time(earlier.sparsity.size);
        earlier.stages.extend(later.stages);
        Some(Self { stages: earlier.stages, digits, sparsity, making, products: 1.0 })
    }

    pub fn all_in_one(drafts: &[Self], allowance: &mut Allowance) -> Option<Self> {
        /// Longer lists take too long to make for each symbol.
        const MOST_STAGES: usize = 512;
        let (first, others) = drafts.split_first().filter(|_| drafts.len() <= MOST_STAGES)?;
        others.iter().try_fold(first.as_matrix(allowance)?, |so_far, next| so_far.then(next, allowance))
    }

    /// As one of several links.
    fn price(&self, usage: Usage) -> Price {
        let symbols: f64 = self.digits.iter().map(|digit| digit.radix() as f64).product();
        let trials: f64 =
            self.digits.iter().filter(|digit| digit.role == Role::Probed).map(|digit| digit.size as f64).sum();
        let uses = usage.passes * usage.vectors * (usage.crossings + usage.share_unknown * trials);
        let (letters, size) = (symbols.min(uses), self.sparsity.size);
        let steps = uses * self.products;
        let time = letters * self.making + steps * size.step_time(usage.at_once / letters);
        Price { time, storage: letters * size.storage() * usage.crossings.min(2.0), steps, words: 0.0 }
    }

    /// As the only link of a pass, whose words may save steps.
    fn price_alone(&self, usage: Usage, allowance: &mut Allowance) -> Price {
        const MOST_WORDS: f64 = 4096.0;
        let plain = self.price(usage);
        if !usage.by_words || self.is_series() {
            return plain;
        }
        let symbols: f64 = self.digits.iter().map(|digit| digit.radix() as f64).product();
        // The sparsity of a word, from that of a word of at least half its length.
        let (mut best, mut sparsity, mut covered) = (plain, self.sparsity.clone(), 1.0);
        for length in [2.0, 3.0, 4.0, 6.0, 8.0, 16.0] {
            let (steps, words) = (plain.steps / length, symbols.powf(length) + length);
            if words > MOST_WORDS || length > usage.passes {
                break;
            }
            if covered < length {
                let Some(square) = sparsity.after(&sparsity, allowance) else { break };
                (sparsity, covered) = (square, 2.0 * covered);
            }
            let size = sparsity.size;
            let time =
                symbols * self.making + words * size.product_time(size) + steps * size.step_time(usage.at_once / words);
            if time < best.time {
                best = Price { time, steps, words, ..plain };
            } else if length == covered {
                break;
            }
        }
        best
    }

    pub fn into_link(self, constants: &mut Vec<Tensor>) -> Link {
        let stages = self.stages.iter().map(|stage| stage.finished(&self.digits, constants)).collect();
        Link { by_series: self.is_series(), digits: self.digits, stages }
    }
}

impl DraftStage {
    fn finished(&self, of_link: &[Digit], constants: &mut Vec<Tensor>) -> Stage {
        let mut constant = |tensor: &Tensor| {
            constants.push(tensor.clone());
            constants.len() - 1
        };
        match self {
            Self::Table(stack, digits) => Stage::Table {
                stack: constant(&stack.matrix),
                digits: digits
                    .iter()
                    .filter_map(|digit| of_link.iter().position(|known| is_same(known, digit)))
                    .collect(),
                lost_entries: stack.lost_entries,
            },
            Self::Exponential { series, substeps } => Stage::Exponential {
                generator: constant(&series.generator),
                polynomial: series.polynomial.clone(),
                substeps: *substeps,
            },
            Self::Power(count, stages) => Stage::Power {
                count: *count,
                stages: stages.iter().map(|stage| stage.finished(of_link, constants)).collect(),
            },
        }
    }
}

fn is_same(a: &Digit, b: &Digit) -> bool {
    (a.register, a.divisor, a.size) == (b.register, b.divisor, b.size)
}

fn squaring_time(size: MatrixSize, count: usize) -> f64 {
    f64::from(count.ilog2() + count.count_ones() - 1) * size.product_time(size)
}

/// The links of one pass, with their prices.
pub(super) struct Grouping(pub Vec<(Draft, Price)>);

impl Grouping {
    pub fn time(&self) -> f64 {
        self.0.iter().map(|link| link.1.time).sum()
    }

    /// The cheaper of two: each stage joined to the link before wherever that pays, or all of them joined. Only links
    /// that `fit` are made.
    pub fn cheapest(
        drafts: &[Draft],
        usage: Usage,
        fit: &dyn Fn(&Draft, Price) -> bool,
        allowance: &mut Allowance,
    ) -> Self {
        let mut links: Vec<(Draft, Price)> = Vec::new();
        let is_reused = usage.passes * usage.vectors > 2.0;
        for draft in drafts {
            let mut best = (draft.clone(), draft.price(usage));
            let priced =
                |draft: Draft| Some(draft.price(usage)).filter(|&price| fit(&draft, price)).map(|price| (draft, price));
            if draft.is_series()
                && let Some(plain) =
                    draft.as_matrix(allowance).and_then(priced).filter(|plain| plain.1.time < best.1.time)
            {
                best = plain;
            }
            let joined = links.last().filter(|_| is_reused).and_then(|(last, price)| {
                last.then(&best.0, allowance)
                    .and_then(priced)
                    .filter(|joined| joined.1.time <= price.time + best.1.time)
            });
            if let Some(joined) = joined {
                links.pop();
                best = joined;
            }
            links.push(best);
        }
        let apart = Self(links);
        let drafts: Vec<Draft> = apart.0.iter().map(|link| link.0.clone()).collect();
        let Some(whole) = is_reused.then(|| Draft::all_in_one(&drafts, allowance)).flatten() else { return apart };
        let price = whole.price_alone(usage, allowance);
        if price.time < apart.time() && fit(&whole, price) { Self(vec![(whole, price)]) } else { apart }
    }
}
