//! Plans evolutions whose operators are sums of terms: by a series, by integration in time, or to their limit.

use std::rc::Rc;

use super::builder::{OVERHEAD, Price};
use super::crossing::{Crossing, Direction};
use super::flows::{SERIES_WEIGHT, SPARSE_WEIGHT, SPARSE_WEIGHT_ON_ROWS};
use super::order::TRAFFIC_WEIGHT;
use super::planner::Planner;
use super::settings::Picture;
use crate::error::Result;
use crate::graph::{Flow, TermFlow};
use crate::memory::ensure_within;
use crate::operator::{Dynamics, Generator, HermitianCheck, Product, Sum};
use crate::program::{Drive, Evolution, Limit, Method, Passes, ValueId};
use crate::tensor::Rectangle;

/// Of one step of the integrator. It keeps as many vectors.
const STAGES: f64 = 12.0;

/// Of applying the generator once.
fn time_of(generator: &Generator, length: f64) -> f64 {
    let weight = if generator.columns == 1 { SPARSE_WEIGHT } else { SPARSE_WEIGHT_ON_ROWS };
    length * (weight * generator.multiply_adds() + 2.0 * TRAFFIC_WEIGHT) + OVERHEAD
}

/// About how often the integrator applies the generator in one pass, from its norm at some times.
fn applications_of(generator: &Generator, flow: &TermFlow) -> f64 {
    const SAMPLES: u32 = 64;
    const TURN_PER_STEP: f64 = 3.0;
    let norms: Vec<f64> = generator.products.iter().map(Product::norm_bound).collect();
    let (first, last) = (flow.start.offset, flow.latest_start + flow.dynamics.time);
    let rate = |sample: u32| {
        let weights = generator.weights_at(first + (last - first) * (f64::from(sample) + 0.37) / f64::from(SAMPLES));
        weights.iter().zip(&norms).map(|(weight, norm)| weight.norm() * norm).sum::<f64>()
    };
    let mean = (0..SAMPLES).map(rate).filter(|rate| rate.is_finite()).sum::<f64>() / f64::from(SAMPLES);
    STAGES * (1.0 + mean * flow.dynamics.time.abs() / TURN_PER_STEP)
}

impl<'g> Planner<'g> {
    pub fn term_flow(&mut self, crossing: &Crossing<'g>, flow: &TermFlow, start: ValueId) -> Result<ValueId> {
        // Before any matrix is made, since those of a hopeless state are large too.
        let bytes = self.terms.builder.length(start) * self.settings.entry_bytes as f64;
        ensure_within(self.settings.budget_bytes(), "the state", bytes).map_err(|error| error.at(&flow.place))?;
        let (dynamics, is_backward) = (&*flow.dynamics, crossing.direction == Direction::Backward);
        let oriented = |generator: Generator| if is_backward { generator.transposed() } else { Ok(generator) };
        if dynamics.depends_on_time() {
            return Ok(self.drive(oriented(dynamics.generator()?)?, flow, is_backward, start));
        }
        if let Some([hamiltonian]) = dynamics.constant_sums().as_deref() {
            return self.series(oriented(dynamics.generator()?)?, hamiltonian, flow, start);
        }
        let as_matrices = self.as_matrices(dynamics)?;
        if !dynamics.is_limit() {
            return self.flow(crossing, &as_matrices, start);
        }
        let generator = oriented(Generator::of_matrices(&as_matrices.drift, &as_matrices.jumps))?;
        let must_settle = !is_backward || self.settings.picture == Picture::Heisenberg;
        let substep = as_matrices.polynomial.clone();
        let limit = Limit { substep, is_backward, must_settle, has_jumps: dynamics.has_jumps() };
        Ok(self.limit(generator, limit, flow, start))
    }

    fn as_matrices(&mut self, dynamics: &Dynamics) -> Result<Rc<Flow>> {
        let key = std::ptr::from_ref(dynamics).addr();
        if let Some(known) = self.flows.get(&key) {
            return Ok(Rc::clone(known));
        }
        Ok(Rc::clone(self.flows.entry(key).or_insert(Rc::new(Flow::of_dynamics(dynamics)?))))
    }

    fn evolve(&mut self, evolution: Evolution, work_vectors: f64, source: ValueId) -> ValueId {
        let Evolution { ref generator, length, applications, .. } = evolution;
        let time = applications * time_of(generator, length) + SERIES_WEIGHT * length;
        let scratch = work_vectors * length + 3.0 * generator.entry_count() as f64;
        self.terms.builder.evolve(evolution, source, Price { length, time, scratch })
    }

    fn series(&mut self, generator: Generator, hamiltonian: &Sum, flow: &TermFlow, start: ValueId) -> Result<ValueId> {
        let (lowest, highest) = hamiltonian.eigenvalue_bounds()?;
        let (polynomial, substeps) = Flow::series(Rectangle::of_hamiltonian(lowest, highest), flow.dynamics.time)?;
        let (length, applications) = (self.terms.builder.length(start), (polynomial.coefficients.len() - 1) as f64);
        let evolution = Evolution {
            generator,
            method: Method::Series(polynomial),
            length,
            applications,
            place: flow.place.clone(),
        };
        // The GPU works on a normalised copy of the state.
        let substep = |planner: &mut Self, state| planner.evolve(evolution, 2.0, state);
        Ok(if substeps == 1 {
            substep(self, start)
        } else {
            self.in_substeps(Passes::plain(substeps), false, start, substep)
        })
    }

    /// A long one is cut in stretches, as passes.
    fn drive(&mut self, generator: Generator, flow: &TermFlow, is_backward: bool, start: ValueId) -> ValueId {
        const LEAST_STEPS: f64 = 16.0;
        const LEAST_TIME: f64 = 2e9;
        let (length, applications) = (self.terms.builder.length(start), applications_of(&generator, flow));
        let stretches =
            (applications / (STAGES * LEAST_STEPS)).min(applications * time_of(&generator, length) / LEAST_TIME);
        let (count, counter) = ((stretches as usize).max(1), self.terms.builder.new_register());
        let Dynamics { ref blocks, time, tolerance, .. } = *flow.dynamics;
        let (duration, mut moment) = (time / count as f64, flow.start.clone());
        moment.periods.extend((count > 1).then_some((counter, duration)));
        let drive = Drive {
            start: moment,
            duration,
            is_backward,
            accuracy: flow.accuracy,
            driven_time: flow.driven_time,
            checks: blocks.iter().map(|block| HermitianCheck::of(&block.hamiltonian, tolerance)).collect(),
        };
        let applications = applications / count as f64;
        let evolution =
            Evolution { generator, method: Method::Drive(drive), length, applications, place: flow.place.clone() };
        let stretch = |planner: &mut Self, state| planner.evolve(evolution, STAGES, state);
        let passes = Passes { counter: Some(counter), ..Passes::plain(count) };
        if count == 1 { stretch(self, start) } else { self.in_substeps(passes, is_backward, start, stretch) }
    }

    /// Its time is known only once it has run. This is that of a banded factorisation or, for a large state, of a
    /// moderately slow decay.
    fn limit(&mut self, generator: Generator, limit: Limit, flow: &TermFlow, start: ValueId) -> ValueId {
        const MOST_APPLICATIONS: f64 = 2e4;
        let (length, applications) = (self.terms.builder.length(start), (generator.rows as f64).powi(2));
        let applications = applications.min(MOST_APPLICATIONS);
        let evolution =
            Evolution { generator, method: Method::Limit(limit), length, applications, place: flow.place.clone() };
        self.evolve(evolution, 3.0, start)
    }
}
