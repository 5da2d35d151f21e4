//! Constant sums of local terms, and their algebra.

use std::collections::BTreeMap;

use super::local::{Local, Mode, Term, dimension_of, matrix_on, union_of};
use crate::error::{Error, ErrorKind, Result};
use crate::tensor::{C64, Tensor, row_major_strides};

/// Of any one sum.
pub(crate) const MOST_TERMS: usize = 100_000;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Sum {
    pub terms: Vec<Term>,
}

impl From<Term> for Sum {
    fn from(term: Term) -> Self {
        Self { terms: vec![term] }
    }
}

fn ensure_few_terms(count: usize) -> Result<()> {
    if count <= MOST_TERMS {
        return Ok(());
    }
    Err(Error::new(ErrorKind::TooLarge, format!("this has {count} terms, and the limit is {MOST_TERMS}")))
}

/// Gathers items that act on some modes in clusters, whose modes together have at most the dimension `largest`. A larger
/// item opens a cluster that takes only what lies within it.
pub(crate) fn gather<T>(items: impl IntoIterator<Item = (Vec<Mode>, T)>, largest: f64) -> Vec<(Vec<Mode>, Vec<T>)> {
    /// An item is offered to this many of the latest clusters.
    const OPEN_CLUSTERS: usize = 32;
    let mut clusters: Vec<(Vec<Mode>, Vec<T>)> = Vec::new();
    for (modes, item) in items {
        let joined = |cluster: &[Mode]| union_of(cluster.iter().chain(&modes).copied());
        let mut open = clusters.iter_mut().rev().take(OPEN_CLUSTERS);
        match open.find(|(own, _)| dimension_of(&joined(own)) <= largest.max(dimension_of(own))) {
            Some((own, members)) => {
                *own = joined(own);
                members.push(item);
            }
            None => clusters.push((modes, vec![item])),
        }
    }
    clusters
}

impl Sum {
    /// That multiple of the identity.
    pub fn number(weight: C64) -> Self {
        Term { weight, locals: Vec::new() }.into()
    }

    pub fn modes(&self) -> Vec<Mode> {
        union_of(self.locals().flat_map(|local| local.modes.iter().copied()))
    }

    pub fn locals(&self) -> impl Iterator<Item = &Local> {
        self.terms.iter().flat_map(|term| &term.locals)
    }

    pub fn is_finite(&self) -> bool {
        self.terms.iter().all(|term| term.weight.is_finite())
            && self.locals().all(|local| local.matrix.magnitudes().largest.is_finite())
    }

    pub fn norm_bound(&self) -> f64 {
        self.terms.iter().map(Term::norm_bound).sum()
    }

    pub fn matrix_on(&self, modes: &[Mode]) -> Result<Tensor> {
        match &self.terms[..] {
            [Term { weight: C64::ONE, locals }] if matches!(&locals[..], [only] if only.modes == modes) => {
                Ok(locals[0].matrix.clone())
            }
            terms => matrix_on(terms, modes),
        }
    }

    pub fn scaled(mut self, factor: C64) -> Self {
        self.terms.iter_mut().for_each(|term| term.weight *= factor);
        self
    }

    pub fn adjoint(&self) -> Result<Self> {
        Ok(Self { terms: self.terms.iter().map(Term::adjoint).collect::<Result<_>>()? })
    }

    pub fn plus(mut self, other: Self) -> Result<Self> {
        self.terms.extend(other.terms);
        let merged = self.merged()?;
        ensure_few_terms(merged.terms.len()).map(|()| merged)
    }

    pub fn times(&self, right: &Self) -> Result<Self> {
        ensure_few_terms(self.terms.len().saturating_mul(right.terms.len()))?;
        let products = self.terms.iter().flat_map(|left| right.terms.iter().map(|right| left.times(right)));
        Self { terms: products.collect::<Result<_>>()? }.merged()
    }

    /// The terms by the modes that they act on.
    pub fn by_modes(&self) -> BTreeMap<Vec<Mode>, Vec<Term>> {
        let mut groups = BTreeMap::<_, Vec<Term>>::new();
        self.terms.iter().for_each(|term| groups.entry(term.modes()).or_default().push(term.clone()));
        groups
    }

    /// Adds up the terms on the same modes wherever that makes a small matrix. What cancels is then gone: XX + YY
    /// conserves what neither does.
    fn merged(self) -> Result<Self> {
        const SMALL: f64 = 64.0;
        const STRING_OF_SMALL_WIRES: f64 = 4096.0;
        let mut terms = Vec::with_capacity(self.terms.len());
        for (modes, alike) in self.by_modes() {
            let most = if modes.iter().all(|mode| mode.dimension <= 4) { STRING_OF_SMALL_WIRES } else { SMALL };
            if modes.is_empty() {
                terms.push(Term { weight: alike.iter().map(|term| term.weight).sum(), locals: Vec::new() });
            } else if alike.len() > 1
                && (dimension_of(&modes) <= most || alike.iter().all(|term| term.locals.len() == 1))
            {
                terms.push(Local { matrix: matrix_on(&alike, &modes)?, modes }.into());
            } else {
                terms.extend(alike);
            }
        }
        Ok(Self { terms })
    }

    /// Whether it differs from its adjoint by at most `tolerance` times its largest term.
    pub fn is_hermitian(&self, tolerance: f64) -> Result<bool> {
        if let [Term { weight, locals }] = &self.terms[..]
            && let [only] = &locals[..]
        {
            return Ok(only.matrix.mapped(|entry| entry * weight).non_hermitian_row(tolerance).is_none());
        }
        let allowed = tolerance * self.terms.iter().map(Term::norm_bound).fold(0.0, f64::max);
        let terms = self.terms.iter().cloned().chain(self.adjoint()?.scaled(-C64::ONE).terms).collect();
        let mut difference = Self { terms }.merged()?;
        difference.terms.retain(|term| term.norm_bound() > allowed);
        // Terms that are left may still cancel each other. If they do, they do so in every state.
        Ok((0..PROBES).all(|probe| {
            let parts = difference.terms.iter().map(|term| term.expectation(probe));
            parts.clone().sum::<C64>().norm() <= tolerance * parts.map(C64::norm).sum::<f64>()
        }))
    }

    /// In the product state with this number.
    pub(super) fn expectation(&self, probe: u64) -> C64 {
        self.terms.iter().map(|term| term.expectation(probe)).sum()
    }
}

/// An operator whose expectations are real in this many random product states is taken to be Hermitian.
pub(super) const PROBES: u64 = 3;

impl Term {
    fn expectation(&self, probe: u64) -> C64 {
        let of_local = |local: &Local| {
            let sizes: Vec<usize> = local.modes.iter().map(|mode| mode.dimension).collect();
            let mut state = vec![C64::ONE; local.matrix.shape()[0]];
            for (mode, stride) in local.modes.iter().zip(row_major_strides(&sizes)) {
                let amplitudes = random_state(*mode, probe);
                state.iter_mut().enumerate().for_each(|(at, entry)| *entry *= amplitudes[at / stride % mode.dimension]);
            }
            local.matrix.stored().map(|(row, column, value)| state[row].conj() * value * state[column]).sum::<C64>()
        };
        self.weight * self.locals.iter().map(of_local).product::<C64>()
    }
}

fn random_state(mode: Mode, probe: u64) -> Vec<C64> {
    let mut rng = fastrand::Rng::with_seed((mode.wire as u64).wrapping_mul(PROBES).wrapping_add(probe));
    let state: Vec<C64> = (0..mode.dimension).map(|_| C64::new(rng.f64() - 0.5, rng.f64() - 0.5)).collect();
    let norm = state.iter().map(C64::norm_sqr).sum::<f64>().sqrt();
    state.into_iter().map(|entry| entry / norm).collect()
}
