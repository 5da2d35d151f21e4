//! Carries records as states, move by move. It needs no matrix of the state's size, so it serves large systems.

use std::f64::consts::LN_10;
use std::ops::Range;
use std::sync::Arc;

use super::carrier::{Carried, Carrier, Found, Harvest, Trials};
use super::mover::{Batch, Mover, Trail};
use super::source::Source;
use crate::backend::kernels::Kernels;
use crate::error::Result;
use crate::program::currents::Panel;
use crate::program::tape::{Array, Cut, Look, Stage};
use crate::tensor::{C64, Tensor, Wide};

pub(super) struct ByStates<K: Kernels> {
    mover: Mover<K>,
    has_lost_digits: bool,
}

/// What the way back through one stage needs.
pub(super) struct Visit<B> {
    trail: Trail<B>,
    branched: Batch<B>,
    /// For each record, what its state was multiplied by after the reading.
    scales: Tensor,
    after: Batch<B>,
}

impl<K: Kernels> ByStates<K> {
    pub fn new(mover: Mover<K>) -> Self {
        Self { mover, has_lost_digits: false }
    }

    fn look(
        &mut self,
        (stage, look, pass): (&Stage, &Look, usize),
        state: &Batch<K::Buffer>,
        effect: Option<&Batch<K::Buffer>>,
        found: &mut [Found],
    ) -> Result<()> {
        let (values, count) = (self.mover.look(&stage.after, look, state, effect)?, look.observables.len());
        for (found, values) in found.iter_mut().zip(values.chunks(count.max(1)).cycle()) {
            found.looks[(look.first + pass) * count..][..count].copy_from_slice(values);
        }
        Ok(())
    }

    fn visit(
        &mut self,
        (stage, pass): (&Stage, usize),
        source: &Source<'_>,
        states: &mut Carried<Batch<K::Buffer>>,
        keeps_trail: bool,
    ) -> Result<Visit<K::Buffer>> {
        /// A total that is less than this many roundings of the branches is in doubt.
        const SAFE: f64 = 1e3;

        let (mut trail, mut scales) = (Trail::new(), Tensor::real([1], [1.0])?);
        let panel = stage.reading.as_ref().map(|reading| reading.panel(&source.values(0, reading, pass)));
        let branches = self.mover.branches(stage, panel.unwrap_or_default())?;
        let branched = self.mover.branch(
            (stage, pass),
            branches.as_ref(),
            states.vectors.clone(),
            keeps_trail.then_some(&mut trail),
        )?;
        states.vectors = branched.clone();
        if let Some(branches) = branches {
            let mut weights = Vec::new();
            for (record, ln_factor) in states.ln_factors.iter_mut().enumerate() {
                let (own, ln) = branches.weights(source, pass, &source.values(record, branches.reading, pass));
                weights.extend(own);
                *ln_factor += ln;
            }
            let (weights, sum) = (Tensor::new([weights.len()], weights)?, branches.sum(stage.after.length));
            let uploaded = self.mover.upload(&weights, source.records)?;
            states.vectors = self.mover.multiply(&sum, &branched, &uploaded, false)?;
            if branches.expanded.as_ref().is_some_and(|expanded| expanded.expansion.is_strong()) {
                let squares = self.mover.meet(sum.length_of(Array::Input), &branched, true, &branched)?;
                let noise = 0.5 * self.mover.numbers(&squares)?[0].log10()
                    + (SAFE * self.mover.evolver.kernels.epsilon()).log10();
                self.has_lost_digits |= self.mover.totals(&stage.after, &states.vectors)?[0].log10() < noise;
            }
            // A batch has one exponent, so its records must not drift apart.
            if source.records > 1 {
                let totals = self.mover.totals(&stage.after, &states.vectors)?;
                states.ln_factors.iter_mut().zip(&totals).for_each(|(ln, total)| *ln += total.log10() * LN_10);
                scales = Wide::to_tensor(&totals.into_iter().map(Wide::inverse_size).collect::<Vec<_>>());
                states.vectors = self.mover.scaled(&states.vectors, stage.after.length, &scales)?;
            }
        }
        Ok(Visit { trail, branched, scales, after: states.vectors.clone() })
    }

    fn visit_back(
        &mut self,
        (stage, pass): (&Stage, usize),
        source: &Source<'_>,
        mut visit: Visit<K::Buffer>,
        mut effect: Batch<K::Buffer>,
        harvest: &mut Harvest<'_>,
    ) -> Result<Batch<K::Buffer>> {
        if let Some(look) = stage.look.as_ref().filter(|_| harvest.smooths_looks) {
            self.look((stage, look, pass), &visit.after, Some(&effect), harvest.found)?;
        }
        let panel = stage.reading.as_ref().map(|reading| reading.panel(&source.values(0, reading, pass)));
        let branches = self.mover.branches(stage, panel.unwrap_or_default())?;
        if let Some(branches) = &branches {
            let (reading, sum) = (branches.reading, branches.sum(stage.after.length));
            let values: Vec<Vec<f64>> =
                (0..source.records).map(|record| source.values(record, reading, pass)).collect();
            let weights: Vec<C64> = values.iter().flat_map(|values| branches.weights(source, pass, values).0).collect();
            if source.records > 1 {
                effect = self.mover.scaled(&effect, stage.after.length, &visit.scales)?;
            }
            if harvest.needs_trials(reading) {
                let trials = self.mover.of_operand(&sum, &visit.branched, &effect, source.records)?.unscaled();
                for (record, (trials, weights)) in
                    trials.entries().chunks(branches.len()).zip(weights.chunks(branches.len())).enumerate()
                {
                    if harvest.probes(reading) {
                        harvest.found[record].add_marginal(reading.sites[0].in_pass(pass), trials, weights);
                    }
                    harvest
                        .gradient
                        .iter_mut()
                        .for_each(|gradient| branches.add_slopes(&values[record], weights, trials, gradient));
                }
            }
            let weights = self.mover.upload(&Tensor::new([weights.len()], weights)?, source.records)?;
            effect = self.mover.multiply_back(&sum, &effect, &weights, false, visit.branched.count)?;
        }
        self.mover.branch_back(
            (stage, pass),
            branches.as_ref(),
            &mut visit.trail,
            effect,
            harvest.gradient.as_deref_mut(),
        )
    }
}

impl<K: Kernels> Carrier for ByStates<K> {
    type Vectors = Batch<K::Buffer>;
    type Trail = Vec<Visit<K::Buffer>>;
    type Kernels = K;

    fn mover(&mut self) -> &mut Mover<K> {
        &mut self.mover
    }

    /// Records that have currents take turns, since each value needs the expansion of its own panel.
    fn portion(&self, _: bool) -> usize {
        const ENTRIES: f64 = (1 << 24) as f64;

        if self.mover.tape.has_currents() { 1 } else { (ENTRIES / self.mover.tape.peak).max(1.0) as usize }
    }

    fn stretch(&self, _: usize) -> usize {
        1
    }

    /// They share one state up to the first reading, unless each has looks of its own before that.
    fn start(&mut self, records: usize) -> Result<Self::Vectors> {
        let count = if self.mover.tape.look_count > 1 { records } else { 1 };
        self.mover.upload(&Tensor::real([count], vec![1.0; count])?, count)
    }

    fn forward(
        &mut self,
        span: Range<usize>,
        source: &Source<'_>,
        states: &mut Carried<Self::Vectors>,
        mut found: Option<&mut [Found]>,
        keeps_trail: bool,
    ) -> Result<Option<Self::Trail>> {
        let (tape, mut visits) = (Arc::clone(&self.mover.tape), Vec::new());
        for (stage, pass) in span.map(|position| tape.at(position)) {
            let stage = &tape.stages[stage];
            let visit = self.visit((stage, pass), source, states, keeps_trail)?;
            visits.extend(keeps_trail.then_some(visit));
            if let (Some(look), Some(found)) = (&stage.look, found.as_deref_mut()) {
                self.look((stage, look, pass), &states.vectors, None, found)?;
            }
        }
        Ok(keeps_trail.then_some(visits))
    }

    fn backward(
        &mut self,
        span: Range<usize>,
        source: &Source<'_>,
        trail: Self::Trail,
        effects: Self::Vectors,
        harvest: &mut Harvest<'_>,
    ) -> Result<Self::Vectors> {
        let tape = Arc::clone(&self.mover.tape);
        span.zip(trail).rev().try_fold(effects, |effects, (position, visit)| {
            let (stage, pass) = tape.at(position);
            self.visit_back((&tape.stages[stage], pass), source, visit, effects, harvest)
        })
    }

    fn as_batch(&mut self, _: &Cut, states: &Self::Vectors) -> Result<(Batch<K::Buffer>, Vec<i64>)> {
        Ok((states.clone(), vec![0; states.count]))
    }

    fn effects_from(&mut self, _: &Cut, effects: &Tensor, exponents: &[i64]) -> Result<Self::Vectors> {
        self.mover.upload(effects, exponents.len())
    }

    fn trials(
        &mut self,
        position: usize,
        panel: Panel,
        states: &Self::Vectors,
        effect: &Self::Vectors,
    ) -> Result<Trials> {
        let tape = Arc::clone(&self.mover.tape);
        let (stage, pass) = tape.at(position);
        let stage = &tape.stages[stage];
        let branches = self.mover.branches(stage, panel)?.expect("only a reading has trials");
        let branched = self.mover.branch((stage, pass), Some(&branches), states.clone(), None)?;
        let values = self.mover.of_operand(&branches.sum(stage.after.length), &branched, effect, states.count)?;
        Ok(Trials { values: values.entries().to_vec(), each: branches.len(), expanded: branches.expanded })
    }

    fn has_lost_digits(&self) -> bool {
        self.has_lost_digits
    }
}
