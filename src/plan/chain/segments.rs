//! Cuts a chain into segments: one for each loop that is taken pass by pass, and one for all that stands between two.

use std::rc::Rc;

use super::allowance::Allowance;
use super::exponential::Exponential;
use super::links::{Draft, Grouping, Price, Usage};
use super::outline::Outline;
use super::support::Support;
use super::wiring::{Map, Part, TransitionId, Wiring};
use crate::graph::Loop;
use crate::plan::contraction::PlannedContraction;
use crate::plan::settings::{Settings, SweepLimits};
use crate::program::{Coordinates, LARGEST_IN_ONE_DISPATCH, Readout, Segment};
use crate::tensor::Tensor;

/// What the goal asks of every segment.
#[derive(Clone, Copy)]
pub(super) struct Workload {
    /// Records or shots.
    pub vectors: usize,
    pub with_effects: bool,
    pub draws: bool,
    pub padded: bool,
}

/// Segments, and what they cost together.
#[derive(Default)]
pub(super) struct CutUp {
    pub segments: Vec<Segment>,
    pub constants: Vec<Tensor>,
    pub at_once: usize,
    pub time: f64,
    /// Real numbers.
    pub storage: f64,
    pub contractions: Vec<PlannedContraction>,
    /// On a GPU.
    pub dispatches: f64,
    pub sweep_needs: SweepLimits,
}

pub(super) struct Segmenter<'a> {
    wiring: &'a Wiring<'a>,
    support: &'a Support,
    coordinates: Coordinates,
    workload: Workload,
    settings: &'a Settings,
    /// The stages since the latest loop.
    pending: Vec<Draft>,
    done: CutUp,
}

impl<'a> Segmenter<'a> {
    /// No vector has more than `widest` real numbers.
    pub fn new(
        wiring: &'a Wiring<'a>,
        support: &'a Support,
        coordinates: Coordinates,
        workload: Workload,
        settings: &'a Settings,
        widest: usize,
    ) -> Self {
        const MOST_AT_ONCE: usize = 4096;
        const COMFORTABLE_REALS: f64 = (1 << 22) as f64;
        let probes = wiring.transitions.iter().flat_map(|transition| digits_of(&transition.map));
        let trials = probes.filter(|digit| digit.role == crate::program::Role::Probed).map(|digit| digit.size).max();
        let room = COMFORTABLE_REALS.min(settings.budget_bytes() / 256.0);
        let most = (room / (widest as f64 * trials.unwrap_or(1) as f64)).clamp(1.0, MOST_AT_ONCE as f64) as usize;
        let at_once = workload.vectors.div_ceil(workload.vectors.div_ceil(most));
        let done = CutUp { at_once, ..CutUp::default() };
        Self { wiring, support, coordinates, workload, settings, pending: Vec::new(), done }
    }

    /// `readouts` has one for each followed loop, or none.
    pub fn add_parts(&mut self, parts: &[Part<'_>], readouts: Vec<Readout>, allowance: &mut Allowance) -> Option<()> {
        let mut readouts = readouts.into_iter();
        for part in parts {
            match part {
                Part::Table(transition) => self.pending.push(self.table(*transition)?),
                Part::Flow(transition, flow) => {
                    // As passes, the substeps of a long evolution can be interrupted.
                    let series = self.exponential(*transition, *flow)?;
                    self.add_unwatched(&[Draft::series(&series, 1, self.coordinates)], series.substeps, allowance)?;
                }
                Part::Loop { repeat, body } if repeat.sites.is_empty() && repeat.followed.is_none() => {
                    let drafts = self.drafts(body, allowance)?;
                    self.add_unwatched(&drafts, repeat.count, allowance)?;
                }
                Part::Loop { repeat, body } => {
                    let readout = repeat.followed.as_ref().and_then(|_| readouts.next());
                    self.add_watched(repeat, body, readout, allowance)?;
                }
            }
        }
        self.close_pending(allowance)
    }

    fn table(&self, transition: TransitionId) -> Option<Draft> {
        let digits = digits_of(&self.wiring.transitions[transition].map);
        Some(Draft::table(self.support.stacks[transition].as_ref()?, digits, self.coordinates))
    }

    fn exponential(&self, transition: TransitionId, flow: Outline) -> Option<Rc<Exponential>> {
        let elements = &self.support.elements[self.wiring.transitions[transition].from];
        Exponential::new(flow, &self.support.stacks[transition].as_ref()?.matrix, elements, self.coordinates)
            .map(Rc::new)
    }

    /// The stages of one pass. An inner loop is a power of its matrix or, if that would be larger, written out.
    fn drafts(&self, parts: &[Part<'_>], allowance: &mut Allowance) -> Option<Vec<Draft>> {
        const MOST_STAGES: usize = 1 << 14;
        let mut drafts = Vec::new();
        for part in parts {
            match part {
                Part::Table(transition) => drafts.push(self.table(*transition)?),
                Part::Flow(transition, flow) => {
                    let series = self.exponential(*transition, *flow)?;
                    drafts.push(Draft::series(&series, series.substeps, self.coordinates));
                }
                Part::Loop { repeat, body } => {
                    let pass = self.drafts(body, allowance)?;
                    let time = |drafts: &[Draft]| {
                        drafts.iter().map(|draft| draft.products * draft.sparsity.size.step_time(1.0)).sum::<f64>()
                    };
                    let can_write_out =
                        drafts.len().saturating_add(pass.len().saturating_mul(repeat.count)) <= MOST_STAGES;
                    let power =
                        Draft::all_in_one(&pass, allowance).and_then(|pass| pass.power(repeat.count, allowance));
                    match power {
                        Some(power)
                            if !can_write_out
                                || time(std::slice::from_ref(&power)) < repeat.count as f64 * time(&pass) =>
                        {
                            drafts.push(power);
                        }
                        _ if can_write_out => (0..repeat.count).for_each(|_| drafts.extend(pass.iter().cloned())),
                        _ => return None,
                    }
                }
            }
        }
        Some(drafts)
    }

    /// `stepwise` if the state is needed at every pass.
    fn usage(&self, passes: usize, stepwise: bool) -> Usage {
        Usage {
            passes: passes as f64,
            vectors: self.workload.vectors as f64,
            at_once: self.done.at_once as f64,
            crossings: if self.workload.with_effects { 2.0 + f64::from(stepwise) } else { 1.0 },
            share_unknown: if self.workload.draws { 1.0 } else { 0.5 },
            by_words: !stepwise,
        }
    }

    fn fits(&self, draft: &Draft, price: Price) -> bool {
        price.storage * size_of::<f64>() as f64 <= 0.5 * self.settings.budget_bytes()
            && self.settings.sweep_limits.allow(needs_of(draft))
    }

    fn grouping(&self, drafts: &[Draft], usage: Usage, allowance: &mut Allowance) -> Grouping {
        Grouping::cheapest(drafts, usage, &|draft, price| self.fits(draft, price), allowance)
    }

    /// Passes that are all alike: one by one, or as a power of their matrix.
    fn add_unwatched(&mut self, drafts: &[Draft], count: usize, allowance: &mut Allowance) -> Option<()> {
        let is_drawn = drafts.iter().any(Draft::is_drawn);
        let stepped = self.grouping(drafts, self.usage(count, is_drawn), allowance);
        let links: Vec<Draft> = stepped.0.iter().map(|link| link.0.clone()).collect();
        let power = Draft::all_in_one(&links, allowance).and_then(|pass| pass.power(count, allowance));
        if let Some(power) = power {
            let price = self.grouping(std::slice::from_ref(&power), self.usage(1, false), allowance).0[0].1;
            if price.time < stepped.time() && self.fits(&power, price) {
                self.pending.push(power);
                return Some(());
            }
        }
        self.close_pending(allowance)?;
        self.add_segment(count, stepped, None, false)
    }

    fn add_watched(
        &mut self,
        repeat: &Loop,
        body: &[Part<'_>],
        readout: Option<Readout>,
        allowance: &mut Allowance,
    ) -> Option<()> {
        self.close_pending(allowance)?;
        let drafts = self.drafts(body, allowance)?;
        let stepwise = readout.is_some() || drafts.iter().any(Draft::is_drawn);
        let grouping = self.grouping(&drafts, self.usage(repeat.count, stepwise), allowance);
        self.add_segment(repeat.count, grouping, readout, self.workload.padded)
    }

    fn close_pending(&mut self, allowance: &mut Allowance) -> Option<()> {
        let drafts = std::mem::take(&mut self.pending);
        if drafts.is_empty() {
            return Some(());
        }
        let grouping = self.grouping(&drafts, Usage { by_words: false, ..self.usage(1, false) }, allowance);
        self.add_segment(1, grouping, None, false)
    }

    fn add_segment(&mut self, count: usize, grouping: Grouping, readout: Option<Readout>, padded: bool) -> Option<()> {
        grouping.0.iter().all(|(draft, price)| self.fits(draft, *price)).then_some(())?;
        let (passes, at_once) = (count as f64 * self.workload.vectors as f64, self.done.at_once as f64);
        let time = grouping.time() + passes * readout.as_ref().map_or(0.0, reading_time);
        let lengths = grouping.0.iter().flat_map(|(draft, _)| [draft.sparsity.size.rows, draft.sparsity.size.columns]);
        let width = lengths.max()? * self.coordinates.reals_per_entry();
        let done = &mut self.done;
        let mut links = Vec::new();
        for (draft, price) in grouping.0 {
            let size = draft.sparsity.size;
            let (rows, inner) = (size.rows as f64, size.non_zeros as f64 / size.rows as f64);
            done.contractions.push(PlannedContraction {
                batch: 1.0,
                rows,
                inner,
                columns: at_once,
                count: price.steps / at_once,
            });
            done.contractions.extend((price.words > 0.0).then_some(PlannedContraction {
                batch: 1.0,
                rows,
                inner,
                columns: inner,
                count: price.words,
            }));
            let takes_many_steps = (width <= LARGEST_IN_ONE_DISPATCH || self.workload.draws) && !draft.is_series();
            done.dispatches += if takes_many_steps { 1.0 } else { price.steps / at_once };
            done.storage += price.storage;
            done.sweep_needs = done.sweep_needs.max(needs_of(&draft));
            links.push(draft.into_link(&mut done.constants));
        }
        done.time += time;
        done.segments.push(Segment { count, links, width, readout, padded, time: time / passes });
        Some(())
    }

    /// `last` is the readout at the end, if there is one.
    pub fn finish(mut self, last: Option<&Readout>) -> CutUp {
        let done = &mut self.done;
        done.time += self.workload.vectors as f64 * last.map_or(0.0, reading_time);
        let vectors = |segment: &Segment| {
            let history = 2 * (segment.links.len() + segment.most_trials());
            let stretch = if segment.is_probed() { (segment.count / segment.links.len()).isqrt() + 1 } else { 1 };
            let waypoints = if segment.is_probed() { segment.count / stretch } else { 0 };
            let is_stepwise = segment.is_drawn() || segment.readout.is_some();
            (4 + waypoints + if is_stepwise { stretch * history } else { 0 }) as f64 * segment.width as f64
        };
        let readouts = done.segments.iter().filter_map(|segment| segment.readout.as_ref()).chain(last);
        let stacks = done.constants.iter().map(|stack| 2.5 * stack.entries().len() as f64 + stack.shape()[0] as f64);
        done.storage += done.at_once as f64 * done.segments.iter().map(vectors).fold(0.0, f64::max)
            + stacks.sum::<f64>()
            + readouts.map(|readout| 4.0 * readout.terms.len() as f64 + 2.0 * readout.length as f64).sum::<f64>();
        self.done
    }
}

fn needs_of(draft: &Draft) -> SweepLimits {
    let size = draft.sparsity.size;
    let longest_row = if size.is_better_dense() { size.columns } else { draft.sparsity.longest_row() };
    SweepLimits { largest_matrix: size.storage(), longest_row: longest_row * size.coordinates.reals_per_entry() }
}

fn digits_of(map: &Map) -> &[crate::program::Digit] {
    match map {
        Map::Paired(relation) | Map::Single(relation) => &relation.digits,
        Map::Generator { .. } => &[],
    }
}

fn reading_time(readout: &Readout) -> f64 {
    300.0 + 15.0 * readout.terms.len() as f64 + 5.0 * readout.length as f64
}
