//! Operators that may depend on time.

use serde::{Deserialize, Serialize};

use super::envelope::{Envelope, Function};
use super::local::{Mode, Term, union_of};
use super::sum::{PROBES, Sum};
use crate::error::{Error, ErrorKind, Result};
use crate::tensor::{C64, stored};

/// Of one operator.
const MOST_ENVELOPES: usize = 1000;

/// `Σ envelope(t) · sum`. The envelopes differ, and a constant one is 1.
#[derive(Clone, Debug, Default)]
pub(crate) struct Operator {
    pub parts: Vec<(Envelope, Sum)>,
}

impl From<Sum> for Operator {
    fn from(sum: Sum) -> Self {
        Self { parts: vec![(Envelope::ONE, sum)] }
    }
}

impl Operator {
    pub fn modes(&self) -> Vec<Mode> {
        union_of(self.parts.iter().flat_map(|(_, sum)| sum.modes()))
    }

    /// `None` if it depends on time.
    pub fn constant(&self) -> Option<&Sum> {
        if let [(Envelope::Constant(_), sum)] = &self.parts[..] { Some(sum) } else { None }
    }

    pub fn terms(&self) -> impl Iterator<Item = &Term> {
        self.parts.iter().flat_map(|(_, sum)| &sum.terms)
    }

    pub fn is_finite(&self) -> bool {
        self.parts.iter().all(|(_, sum)| sum.is_finite())
    }

    fn add(&mut self, envelope: Envelope, sum: Sum) -> Result<()> {
        let (envelope, sum) = match envelope {
            Envelope::Constant(factor) => (Envelope::ONE, sum.scaled(factor)),
            varying => (varying, sum),
        };
        let varies = |envelope: &Envelope| envelope.constant().is_none();
        if let Some((_, known)) = self.parts.iter_mut().find(|part| part.0 == envelope) {
            *known = std::mem::take(known).plus(sum)?;
        } else if let Some((known, _)) =
            self.parts.iter_mut().find(|part| varies(&part.0) && varies(&envelope) && part.1 == sum)
        {
            *known = Envelope::of(Function::Add, [known.clone(), envelope])?;
        } else if self.parts.len() < MOST_ENVELOPES {
            self.parts.push((envelope, sum));
        } else {
            let cause = format!("this has more different functions of time than the limit of {MOST_ENVELOPES}");
            return Err(Error::new(ErrorKind::TooLarge, cause));
        }
        Ok(())
    }

    fn from_parts(parts: impl IntoIterator<Item = Result<(Envelope, Sum)>>) -> Result<Self> {
        let mut operator = Self::default();
        parts.into_iter().try_for_each(|part| part.and_then(|(envelope, sum)| operator.add(envelope, sum)))?;
        Ok(operator)
    }

    pub fn plus(mut self, other: Self) -> Result<Self> {
        other.parts.into_iter().try_for_each(|(envelope, sum)| self.add(envelope, sum))?;
        Ok(self)
    }

    pub fn scaled(self, factor: &Envelope) -> Result<Self> {
        Self::from_parts(self.parts.into_iter().map(|(envelope, sum)| match *factor {
            Envelope::Constant(factor) => Ok((envelope, sum.scaled(factor))),
            _ => Ok((envelope.times(factor)?, sum)),
        }))
    }

    pub fn times(&self, right: &Self) -> Result<Self> {
        let pairs = self.parts.iter().flat_map(|left| right.parts.iter().map(move |right| (left, right)));
        Self::from_parts(pairs.map(|(left, right)| Ok((left.0.times(&right.0)?, left.1.times(&right.1)?))))
    }

    pub fn adjoint(&self) -> Result<Self> {
        Self::from_parts(self.parts.iter().map(|(envelope, sum)| Ok((envelope.conjugate()?, sum.adjoint()?))))
    }
}

/// Tells quickly whether an operator is Hermitian at some time, from its expectations in a few product states.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct HermitianCheck {
    envelopes: Vec<Envelope>,
    /// `[PROBES, envelopes]`.
    #[serde(with = "stored::numbers")]
    expectations: Vec<C64>,
    tolerance: f64,
}

impl HermitianCheck {
    pub fn of(operator: &Operator, tolerance: f64) -> Self {
        let of_probe = |probe| operator.parts.iter().map(move |(_, sum)| sum.expectation(probe));
        let envelopes = operator.parts.iter().map(|(envelope, _)| envelope.clone()).collect();
        Self { envelopes, expectations: (0..PROBES).flat_map(of_probe).collect(), tolerance }
    }

    /// A defect that turns a state by less than rounding within `duration` does not count.
    pub fn ensure_at(&self, time: f64, duration: f64) -> Result<()> {
        const ROUNDING: f64 = 1e-13;
        let factors: Vec<C64> = self.envelopes.iter().map(|envelope| envelope.at(time)).collect();
        let is_real = |expectations: &[C64]| {
            let parts = factors.iter().zip(expectations).map(|(factor, expectation)| factor * expectation);
            let (defect, scale) = (parts.clone().sum::<C64>().im.abs(), parts.map(|part| part.l1_norm()).sum::<f64>());
            // What is not finite is reported where it is used.
            defect.is_nan() || defect <= (self.tolerance * scale).max(ROUNDING / duration)
        };
        if self.expectations.chunks(factors.len()).all(is_real) {
            return Ok(());
        }
        let error = Error::new(ErrorKind::InvalidModel, format!("the Hamiltonian is not Hermitian at t = {time:.6}"));
        Err(error.advise("add the adjoint of each term, as in `A + dag(A)`"))
    }
}
