//! The exact map for a step of homodyne detection, as a weighted sum of branches.
//!
//! Let u be the current in units of its noise, A the generator times the step, and c the map ρ ↦ √(η·Δt) (Lρ + ρLᴴ). With
//! F(z) = exp(A + zc), the map is ∫ ds/2π · exp(−zu + z²/2) · F(z) along z = σ − is, for any *tilt* σ. See Guilmin, Rouchon
//! and Tilloy, arXiv:2505.20382.
//!
//! | the step measures | branch n is | and weighs |
//! |---|---|---|
//! | weakly | the n-th Taylor coefficient of F about σ | a Gaussian times the Hermite polynomial Heₙ(u − σ) |
//! | strongly, where that series would cancel | F at the n-th node of the trapezoid rule | the integrand's other factors |
//!
//! The branches are the rungs of one ladder, and one evolution makes them all. The values of u are cut into *panels*, each
//! with a tilt near it, so that a far outlier is as accurate as any value.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::sloped_flow::Setting;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::{Ladder, SlopedDynamics};
use crate::tensor::{C64, Tensor};

/// The norm of c up to which a step measures weakly.
const WEAK: f64 = 2.0;
/// So many standard deviations out, a Gaussian is below rounding.
const REACH: f64 = 8.5;
/// Between the tilts of a strong measurement. One that is off by half of this loses a factor of 3.
const TILT_SPACING: f64 = 3.0;
const NEGLIGIBLE: f64 = 1e-16;
const MOST_RUNGS: usize = 20_000;
pub(crate) const MOST_CURRENTS: usize = 6;

#[derive(Debug)]
pub(crate) struct Currents {
    pub dynamics: Arc<SlopedDynamics>,
    pub setting: Setting,
    /// For each current, a bound on the norm of c.
    pub strengths: Vec<f64>,
    /// √Δt, which turns a current into u.
    pub root_of_time: f64,
}

/// Which values an expansion serves, with a field for each current.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Panel(u128);

const FIELD_BITS: usize = 20;
/// The values of a field: the current is unknown; it is to be drawn; it is near 0.
const GAP: u32 = 0;
const OPEN: u32 = 1;
const MIDDLE: u32 = 1 << (FIELD_BITS - 1);

impl Panel {
    fn field(self, current: usize) -> u32 {
        (self.0 >> (FIELD_BITS * current)) as u32 & ((1 << FIELD_BITS) - 1)
    }

    /// For a current that is a gap so far, and is to be drawn.
    pub fn opened(self, current: usize) -> Self {
        Self(self.0 | u128::from(OPEN) << (FIELD_BITS * current))
    }
}

/// Half the width of a panel.
fn half_width(strength: f64) -> f64 {
    const WIDEST: f64 = 4.5;
    /// At a panel's edge, the series loses this many e-folds to cancellation, at most twice over.
    const LOSS: f64 = 3.0;

    if strength <= WEAK { WIDEST.min(LOSS / strength) } else { TILT_SPACING / 2.0 }
}

impl Currents {
    pub fn is_strong(&self) -> bool {
        self.strengths.iter().any(|&strength| strength > WEAK)
    }

    /// About how many expansions a map needs for this many values: one for each panel that they meet, or several.
    pub fn expansions_for(&self, values: f64) -> f64 {
        const USUAL_NOISE: f64 = 2.0;

        let panels = |&strength: &f64| ((strength + USUAL_NOISE) / half_width(strength)).max(1.0);
        let tilts = match self.strengths[..] {
            [only] if only > WEAK => 2.0 * (only / TILT_SPACING).round() + 1.0,
            _ => 1.0,
        };
        tilts * self.strengths.iter().map(panels).product::<f64>().min(values)
    }

    /// `values` has NaN for a gap.
    #[inline]
    pub fn panel_of(&self, values: &[f64]) -> Panel {
        let field = |value: f64, strength: f64| {
            let (u, half) = (value * self.root_of_time, half_width(strength));
            match () {
                () if u.abs() <= half => MIDDLE,
                () if u.is_nan() => GAP,
                () => (f64::from(MIDDLE) + (u / (2.0 * half)).round()).clamp(2.0, f64::from(2 * MIDDLE - 1)) as u32,
            }
        };
        let fields = values.iter().zip(&self.strengths).enumerate();
        Panel(
            fields.fold(0, |all, (at, (&value, &strength))| {
                all | u128::from(field(value, strength)) << (FIELD_BITS * at)
            }),
        )
    }

    fn centre(&self, panel: Panel, current: usize) -> f64 {
        match panel.field(current) {
            GAP | OPEN => 0.0,
            field => (f64::from(field) - f64::from(MIDDLE)) * 2.0 * half_width(self.strengths[current]),
        }
    }

    /// The largest value of the first current that lies in the panel about 0.
    pub fn reach_of_the_middle(&self) -> f64 {
        half_width(self.strengths[0]) / self.root_of_time
    }

    /// Whether a value in this panel can favour one level over another by more than a map has range for.
    pub fn is_beyond_range(&self, panel: Panel) -> bool {
        const LN_OF_RANGE: f64 = 300.0;
        let contrast = |(current, strength): (usize, &f64)| 2.0 * strength * self.centre(panel, current).abs();
        self.strengths.iter().enumerate().map(contrast).sum::<f64>() > LN_OF_RANGE
    }

    /// The value of the first current in the middle of a panel.
    pub fn centre_of(&self, panel: Panel) -> f64 {
        self.centre(panel, 0) / self.root_of_time
    }

    /// The expansions for a panel. The first serves any state. After a strong measurement, the entries of a map differ by
    /// many orders of magnitude, and each is most accurate at a tilt of its own: so there are more, for a map to choose from.
    pub fn expansions(&self, panel: Panel, most: usize) -> Result<Vec<Expansion>> {
        /// Of a tilt times a strength, to which the work is proportional.
        const FARTHEST: f64 = 1e5;

        let mut bases = Vec::new();
        for (current, &strength) in self.strengths.iter().enumerate() {
            let centre = self.centre(panel, current);
            if centre.abs() * strength.max(1.0) > FARTHEST {
                let cause =
                    format!("a value of the current is {:.1e} standard deviations from 0 or more", centre.abs());
                let error = Error::new(ErrorKind::InvalidQuery, cause).at(&self.setting.place);
                return Err(
                    error.advise("a current is ΔY / time, whose noise has the variance 1 / time: check its units")
                );
            }
            bases.push(Basis::new(strength, (panel.field(current) != GAP).then_some(centre)));
        }
        let mut all = vec![bases];
        if let ([only @ Basis { kind: Kind::Fourier { .. }, .. }], true) = (&all[0].clone()[..], panel.field(0) != OPEN)
        {
            let count = (self.strengths[0] / TILT_SPACING).round() as i32;
            let tilts = (-count..=count).map(|step| self.centre(panel, 0) + TILT_SPACING * f64::from(step));
            all.extend(tilts.filter(|&tilt| tilt != only.tilt).map(|tilt| vec![Basis { tilt, ..only.clone() }]));
        }
        let expansions = all.into_iter().take(most).map(|bases| Expansion::new(bases, self.root_of_time));
        expansions.collect::<Result<_>>().map_err(|error| error.at(&self.setting.place))
    }
}

/// The functions of one current that weigh the branches.
#[derive(Clone, Debug)]
pub(crate) struct Basis {
    kind: Kind,
    tilt: f64,
    /// For each function, about the most that its branch can add.
    bounds: Vec<f64>,
}

#[derive(Clone, Debug)]
enum Kind {
    Gap,
    /// Heₙ / √n!, with 1 / √n and √((n − 1) / n) for their recurrence.
    Hermite(Vec<[f64; 2]>),
    /// The nodes s, and the size of their weights.
    Fourier {
        spacing: f64,
        nodes: Vec<[f64; 2]>,
    },
}

impl Basis {
    fn new(strength: f64, centre: Option<f64>) -> Self {
        /// A slope by the efficiency needs the first terms even where they vanish.
        const LEAST: f64 = 0.01;

        let Some(centre) = centre else { return Self { kind: Kind::Gap, tilt: 0.0, bounds: vec![1.0] } };
        if strength <= WEAK {
            let (edge, strength) = (half_width(strength), strength.max(LEAST));
            let taylor = (0..)
                .scan(1.0, |term, n: i32| Some(std::mem::replace(term, *term * strength / f64::from(n + 1).sqrt())));
            let bounds: Vec<f64> = taylor
                .map(|term| (term * (edge * edge / 4.0).exp()).min(1.0))
                .take_while(|&bound| bound > 100.0 * NEGLIGIBLE)
                .collect();
            let recurrence =
                (0..bounds.len()).map(|n| n.max(1) as f64).map(|n| [n.sqrt().recip(), ((n - 1.0) / n).sqrt()]);
            return Self { kind: Kind::Hermite(recurrence.collect()), tilt: centre, bounds };
        }
        // The rule repeats the density with the period 2π / spacing, which must hold all of it.
        let spacing = TAU / (2.0 * (strength + REACH));
        let half = (REACH / spacing).ceil().min(MOST_RUNGS as f64) as i32;
        let bounds: Vec<f64> = (-half..=half).map(|at| (-0.5 * (spacing * f64::from(at)).powi(2)).exp()).collect();
        let nodes =
            (-half..=half).zip(&bounds).map(|(at, bound)| [spacing * f64::from(at), bound * spacing / TAU]).collect();
        let beyond = centre - centre.clamp(-strength, strength);
        Self { kind: Kind::Fourier { spacing, nodes }, tilt: (beyond / TILT_SPACING).round() * TILT_SPACING, bounds }
    }

    pub fn len(&self) -> usize {
        self.bounds.len()
    }

    /// For each of some values: the first of the Hermite weights, as many as fit, and the logarithm of a factor that all have.
    #[inline(always)]
    fn hermite<const N: usize>(&self, recurrence: &[[f64; 2]], u: [f64; N], weights: &mut [[f64; N]]) -> [f64; N] {
        const LN_ROOT_OF_TAU: f64 = 0.918_938_533_204_672_8;

        let (mut before, mut latest) = ([0.0; N], [1.0; N]);
        weights[0] = latest;
        let tilt = self.tilt;
        for (weight, &[of_latest, of_before]) in weights[1..].iter_mut().zip(&recurrence[1..]) {
            for at in 0..N {
                before[at] = (u[at] - tilt) * of_latest * latest[at] - of_before * before[at];
            }
            std::mem::swap(&mut before, &mut latest);
            *weight = latest;
        }
        u.map(|u| -0.5 * u * u - LN_ROOT_OF_TAU)
    }

    /// For a density in u, and the logarithm of a factor that all have.
    pub fn weights(&self, u: f64) -> (Vec<C64>, f64) {
        match &self.kind {
            Kind::Gap => (vec![C64::ONE], 0.0),
            Kind::Hermite(recurrence) => {
                let mut weights = vec![0.0; self.len()];
                let [ln] = self.hermite(recurrence, [u], weights.as_chunks_mut().0);
                (weights.into_iter().map(C64::from).collect(), ln)
            }
            Kind::Fourier { spacing, nodes } => {
                let step = C64::cis(spacing * (u - self.tilt));
                let phases =
                    std::iter::successors(Some(C64::cis(nodes[0][0] * (u - self.tilt))), |phase| Some(phase * step));
                (
                    nodes.iter().zip(phases).map(|([_, size], phase)| size * phase).collect(),
                    self.tilt * (0.5 * self.tilt - u),
                )
            }
        }
    }

    /// The derivatives of those weights by the logarithm of Δt, for a density in the current.
    fn slopes(&self, u: f64, weights: &[C64]) -> Vec<C64> {
        let by_u = |n: usize| match &self.kind {
            Kind::Fourier { nodes, .. } => C64::new(-self.tilt, nodes[n][0]) * weights[n],
            _ => (n as f64).sqrt() * weights[n.max(1) - 1] - u * weights[n],
        };
        (0..self.len())
            .map(|n| if matches!(self.kind, Kind::Gap) { C64::ZERO } else { 0.5 * (weights[n] + u * by_u(n)) })
            .collect()
    }

    /// With no tilt, the one function whose integral is not 0.
    pub fn of_total(&self) -> usize {
        if matches!(self.kind, Kind::Fourier { .. }) { self.len() / 2 } else { 0 }
    }

    /// With no tilt, no density lies farther out.
    pub fn reach(&self) -> f64 {
        if let Kind::Fourier { spacing, .. } = self.kind { 0.5 * TAU / spacing } else { WEAK + REACH }
    }

    /// With no tilt: the integral up to u of `Σ coefficient · function`, and its value there.
    pub fn cumulative(&self, coefficients: &[C64], u: f64) -> [f64; 2] {
        match &self.kind {
            Kind::Hermite(recurrence) => {
                let (mut before, mut latest, mut integral, mut density) = (0.0, 1.0, 0.0, coefficients[0].re);
                for (coefficient, [of_latest, of_before]) in coefficients.iter().zip(recurrence).skip(1) {
                    integral -= coefficient.re * of_latest * latest;
                    (before, latest) = (latest, u * of_latest * latest - of_before * before);
                    density += coefficient.re * latest;
                }
                let gaussian = (-0.5 * u * u).exp() / TAU.sqrt();
                [coefficients[0].re * normal_cumulative(u) + gaussian * integral, gaussian * density]
            }
            Kind::Fourier { nodes, .. } => {
                let terms = coefficients.iter().zip(self.weights(u).0).zip(nodes).enumerate();
                terms.fold([0.0; 2], |[integral, density], (at, ((coefficient, weight), &[s, size]))| {
                    let at_the_start = if at.abs_diff(self.of_total()) % 2 == 0 { size } else { -size };
                    let own = if s == 0.0 {
                        C64::from(size * (u + self.reach()))
                    } else {
                        (weight - at_the_start) / C64::new(0.0, s)
                    };
                    [integral + (coefficient * own).re, density + (coefficient * weight).re]
                })
            }
            Kind::Gap => unreachable!("a gap is not drawn"),
        }
    }
}

pub(crate) fn normal_cumulative(x: f64) -> f64 {
    0.5 * libm::erfc(-x * std::f64::consts::FRAC_1_SQRT_2)
}

/// The branches for all currents of a step.
#[derive(Debug)]
pub(crate) struct Expansion {
    pub bases: Vec<Basis>,
    /// For each rung, its function of each current. They are in order, and leave out what is negligible.
    pub rungs: Vec<Vec<usize>>,
    pub root_of_time: f64,
    /// Of the factor that turns a density in u into one in the currents.
    ln_of_units: f64,
}

impl Expansion {
    fn new(bases: Vec<Basis>, root_of_time: f64) -> Result<Self> {
        let mut rungs = vec![(Vec::new(), 1.0)];
        for basis in &bases {
            let extended = rungs.iter().flat_map(|(rung, bound): &(Vec<usize>, f64)| {
                basis.bounds.iter().enumerate().map(move |(n, own)| ([rung, &[n][..]].concat(), bound * own))
            });
            rungs = extended.filter(|rung| bases.len() == 1 || rung.1 > NEGLIGIBLE).take(MOST_RUNGS + 1).collect();
            if rungs.len() > MOST_RUNGS {
                let cause =
                    format!("these currents measure so much in one step that its map has over {MOST_RUNGS} terms");
                return Err(
                    Error::new(ErrorKind::TooLarge, cause).advise("take shorter steps, or fewer currents at once")
                );
            }
        }
        let known = bases.iter().filter(|basis| !matches!(basis.kind, Kind::Gap)).count();
        let rungs = rungs.into_iter().map(|rung| rung.0).collect();
        Ok(Self { bases, rungs, root_of_time, ln_of_units: known as f64 * root_of_time.ln() })
    }

    /// Whether some current measures strongly. The branches and their weights are then complex.
    pub fn is_strong(&self) -> bool {
        self.bases.iter().any(|basis| matches!(basis.kind, Kind::Fourier { .. }))
    }

    pub fn is_tilted(&self) -> bool {
        self.bases.iter().any(|basis| basis.tilt != 0.0)
    }

    /// How much of the state each rung starts with.
    pub fn start(&self) -> Vec<C64> {
        let has_it = |rung: &Vec<usize>| {
            rung.iter().zip(&self.bases).all(|(&n, basis)| n == 0 || matches!(basis.kind, Kind::Fourier { .. }))
        };
        self.rungs.iter().map(|rung| f64::from(has_it(rung)).into()).collect()
    }

    pub fn ladder(&self) -> Result<Ladder> {
        let coupling = |(current, basis): (usize, &Basis)| {
            let mut entries = Vec::new();
            for (row, rung) in self.rungs.iter().enumerate() {
                let n = rung[current];
                let s = if let Kind::Fourier { nodes, .. } = &basis.kind { nodes[n][0] } else { 0.0 };
                entries.push((row, row, C64::new(basis.tilt, -s)));
                if matches!(basis.kind, Kind::Hermite(_)) && n > 0 {
                    let mut below = rung.clone();
                    below[current] -= 1;
                    entries
                        .extend(self.rungs.binary_search(&below).map(|column| (row, column, (n as f64).sqrt().into())));
                }
            }
            Tensor::sparse([self.rungs.len(); 2], entries.into_iter().filter(|entry| entry.2 != C64::ZERO))
        };
        Ok(Ladder {
            rungs: self.rungs.len(),
            couplings: self.bases.iter().enumerate().map(coupling).collect::<Result<_>>()?,
        })
    }

    fn factors(&self, values: &[f64]) -> (Vec<Vec<C64>>, f64) {
        let each = self.bases.iter().zip(values).map(|(basis, value)| basis.weights(value * self.root_of_time));
        let (factors, lns): (_, Vec<f64>) = each.unzip();
        (factors, self.ln_of_units + lns.iter().sum::<f64>())
    }

    fn products(&self, factors: &[Vec<C64>]) -> Vec<C64> {
        self.rungs.iter().map(|rung| rung.iter().zip(factors).map(|(&n, factors)| factors[n]).product()).collect()
    }

    /// For each rung, and the logarithm of a factor that all have.
    pub fn weights(&self, values: &[f64]) -> (Vec<C64>, f64) {
        let (factors, ln) = self.factors(values);
        (self.products(&factors), ln)
    }

    /// The same for some values of one weak current, for as many rungs as fit. `None` for any other expansion.
    #[inline(always)]
    pub fn weak_weights<const N: usize>(&self, values: [f64; N], weights: &mut [[f64; N]]) -> Option<[f64; N]> {
        let [basis @ Basis { kind: Kind::Hermite(recurrence), .. }] = &self.bases[..] else { return None };
        let lns = basis.hermite(recurrence, values.map(|value| value * self.root_of_time), weights);
        Some(lns.map(|ln| self.ln_of_units + ln))
    }

    /// Of the weights by Δt, apart from their common factor.
    pub fn slopes(&self, values: &[f64]) -> Vec<C64> {
        let (factors, mut slopes) = (self.factors(values).0, vec![C64::ZERO; self.rungs.len()]);
        for (current, basis) in self.bases.iter().enumerate() {
            let mut factors = factors.clone();
            factors[current] = basis.slopes(values[current] * self.root_of_time, &factors[current]);
            slopes
                .iter_mut()
                .zip(self.products(&factors))
                .for_each(|(sum, own)| *sum += own / self.root_of_time.powi(2));
        }
        slopes
    }
}
