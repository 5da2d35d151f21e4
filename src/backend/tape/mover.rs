//! Applies the moves of a tape to a batch of states, and their transposes to effects.
//!
//! An effect E belongs to a state X if the result changes by Re Σ E · dX.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rustc_hash::FxHashMap;

use super::branches::{Branches, Expanded};
use super::evolving::{CAREFUL_TURN, Course, Evolver};
use crate::backend::kernels::{Kernels, View};
use crate::error::Result;
use crate::program::currents::{Currents, Panel};
use crate::program::tape::{Array, Cut, Interval, Look, Move, ReadingKind, Shape, Stage, Tape};
use crate::program::{Axis, Contraction, PairAxis, Reduction, SlopedFlow};
use crate::tensor::{C64, Tensor, Wide};

/// One array for each of some records, or one that they all share.
#[derive(Clone)]
pub(super) struct Batch<B> {
    pub buffer: B,
    pub count: usize,
}

/// What the way back through one move needs.
pub(super) enum Footprint<B> {
    Input(Batch<B>),
    Course(Course<B>),
    /// The state before and after.
    Limit([B; 2]),
}

pub(super) type Trail<B> = Vec<Footprint<B>>;

pub(super) struct Mover<K: Kernels> {
    pub tape: Arc<Tape>,
    pub evolver: Evolver<K>,
    operands: Vec<Option<K::Buffer>>,
    /// By the address of the currents, and whether all of a panel's expansions are there.
    expanded: FxHashMap<(usize, Panel, bool), Vec<Arc<Expanded>>>,
}

fn view<B>(buffer: &B, conjugate: bool) -> View<'_, B> {
    View { buffer, offset: 0, conjugate }
}

impl<K: Kernels> Mover<K> {
    pub fn new(kernels: K, tape: Arc<Tape>, cancel: Option<Arc<AtomicBool>>) -> Self {
        Self {
            operands: vec![None; tape.operands.len()],
            tape,
            evolver: Evolver::new(kernels, cancel),
            expanded: FxHashMap::default(),
        }
    }

    pub fn upload(&mut self, tensor: &Tensor, count: usize) -> Result<Batch<K::Buffer>> {
        Ok(Batch { buffer: self.evolver.kernels.upload(tensor)?, count })
    }

    pub fn download(&mut self, buffer: &K::Buffer) -> Result<Tensor> {
        Ok(self.evolver.kernels.download(std::slice::from_ref(buffer))?.swap_remove(0))
    }

    fn operand(&mut self, number: usize) -> Result<Batch<K::Buffer>> {
        let buffer = match self.operands[number].take() {
            Some(known) => known,
            None => self.evolver.kernels.upload(&self.tape.operands[number].tensor)?,
        };
        Ok(Batch { buffer: self.operands[number].insert(buffer).clone(), count: 1 })
    }

    pub fn multiply(
        &mut self,
        shape: &Shape,
        input: &Batch<K::Buffer>,
        operand: &Batch<K::Buffer>,
        conjugate: bool,
    ) -> Result<Batch<K::Buffer>> {
        let count = input.count.max(operand.count);
        let contraction = shape
            .for_records([input.count, operand.count, count])
            .contraction(Array::Output, [Array::Operand, Array::Input]);
        Ok(Batch {
            buffer: self.evolver.kernels.contract(
                &contraction,
                view(&operand.buffer, conjugate),
                view(&input.buffer, false),
            )?,
            count,
        })
    }

    /// The effect of an input that is `count` arrays.
    pub fn multiply_back(
        &mut self,
        shape: &Shape,
        effect: &Batch<K::Buffer>,
        operand: &Batch<K::Buffer>,
        conjugate: bool,
        count: usize,
    ) -> Result<Batch<K::Buffer>> {
        let contraction = shape
            .for_records([count, operand.count, effect.count])
            .contraction(Array::Input, [Array::Operand, Array::Output]);
        Ok(Batch {
            buffer: self.evolver.kernels.contract(
                &contraction,
                view(&operand.buffer, conjugate),
                view(&effect.buffer, false),
            )?,
            count,
        })
    }

    /// The effect of an operand that is `count` arrays, on the host.
    pub fn of_operand(
        &mut self,
        shape: &Shape,
        input: &Batch<K::Buffer>,
        effect: &Batch<K::Buffer>,
        count: usize,
    ) -> Result<Tensor> {
        let shape = shape.for_records([input.count, count, effect.count]);
        let contraction = shape.contraction(Array::Operand, [Array::Output, Array::Input]);
        let sums =
            self.evolver.kernels.contract(&contraction, view(&effect.buffer, false), view(&input.buffer, false))?;
        let (sums, mut entries) = (self.download(&sums)?, vec![C64::ZERO; shape.length_of(Array::Operand)]);
        shape.places_in_the_operand().into_iter().zip(sums.entries()).for_each(|(place, sum)| entries[place] += sum);
        Ok(Tensor::from_parts([entries.len()], entries).with_exponent(sums.exponent()))
    }

    fn evolve(
        &mut self,
        flow: &SlopedFlow,
        (interval, pass): (&Interval, usize),
        is_careful: bool,
        state: Batch<K::Buffer>,
        trail: Option<&mut Trail<K::Buffer>>,
    ) -> Result<Batch<K::Buffer>> {
        let turn = trail.as_ref().map_or(f64::INFINITY, |_| self.tape.turn_of_a_series).min(if is_careful {
            CAREFUL_TURN
        } else {
            f64::INFINITY
        });
        let span = [interval.start.value + pass as f64 * interval.period.value, interval.duration.value];
        let course = self.evolver.evolve(flow, span, turn, state.buffer, trail.is_some())?;
        let buffer = course.end.clone();
        if let Some(trail) = trail {
            trail.push(Footprint::Course(course));
        }
        Ok(Batch { buffer, count: state.count })
    }

    pub fn apply(
        &mut self,
        moves: &[Move],
        pass: usize,
        mut state: Batch<K::Buffer>,
        mut trail: Option<&mut Trail<K::Buffer>>,
    ) -> Result<Batch<K::Buffer>> {
        for own in moves {
            let (next, footprint) = match own {
                Move::Multiply { shape, operand, conjugate } => {
                    let operand = self.operand(*operand)?;
                    (self.multiply(shape, &state, &operand, *conjugate)?, Footprint::Input(state))
                }
                Move::Square(shape) => (self.multiply(shape, &state, &state, true)?, Footprint::Input(state)),
                Move::Settle(flow, limit) => {
                    let buffer = self.evolver.settle(flow, limit, &state.buffer)?;
                    (Batch { buffer: buffer.clone(), count: state.count }, Footprint::Limit([state.buffer, buffer]))
                }
                Move::Evolve(flow, interval) => {
                    state = self.evolve(flow, (interval, pass), false, state, trail.as_deref_mut())?;
                    continue;
                }
            };
            state = next;
            if let Some(trail) = &mut trail {
                trail.push(footprint);
            }
        }
        Ok(state)
    }

    /// It uses up their footprints, from the end of the trail.
    pub fn apply_back(
        &mut self,
        moves: &[Move],
        pass: usize,
        trail: &mut Trail<K::Buffer>,
        mut effect: Batch<K::Buffer>,
        mut gradient: Option<&mut [f64]>,
    ) -> Result<Batch<K::Buffer>> {
        let tape = Arc::clone(&self.tape);
        for own in moves.iter().rev() {
            effect.buffer = match (own, trail.pop().expect("each move has left a footprint")) {
                (&Move::Multiply { ref shape, operand, conjugate }, Footprint::Input(input)) => {
                    let slopes = &tape.operands[operand].slopes;
                    if let Some(gradient) = gradient.as_deref_mut().filter(|_| !slopes.is_empty()) {
                        let own = self.of_operand(shape, &input, &effect, 1)?.unscaled();
                        for (entry, slope) in slopes {
                            let terms = own.entries().iter().zip(slope.entries());
                            gradient[*entry] += terms
                                .map(|(own, &slope)| (own * if conjugate { slope.conj() } else { slope }).re)
                                .sum::<f64>();
                        }
                    }
                    let operand = self.operand(operand)?;
                    self.multiply_back(shape, &effect, &operand, conjugate, input.count)?.buffer
                }
                // The state and its conjugate each give half.
                (Move::Square(shape), Footprint::Input(input)) => {
                    let half = self.multiply_back(shape, &effect, &input, true, input.count)?;
                    self.scaled(&half, shape.length_of(Array::Input), &Tensor::real([1], [2.0])?)?.buffer
                }
                (Move::Evolve(flow, interval), Footprint::Course(course)) => {
                    self.evolver.back(flow, (interval, pass), &course, effect.buffer, gradient.as_deref_mut())?
                }
                (Move::Settle(flow, limit), Footprint::Limit([start, end])) => self.evolver.back_from_the_limit(
                    flow,
                    limit,
                    [&start, &end],
                    &effect.buffer,
                    gradient.as_deref_mut(),
                )?,
                _ => unreachable!("each move leaves its own kind of footprint"),
            };
        }
        Ok(effect)
    }

    /// Arrays of this length, times one factor for all or one for each.
    pub fn scaled(&mut self, batch: &Batch<K::Buffer>, length: usize, factors: &Tensor) -> Result<Batch<K::Buffer>> {
        let factors = self.upload(factors, factors.entries().len())?;
        self.multiply(&Shape { axes: vec![(length, [1, 0, 1])], lengths: [length, 1, length] }, batch, &factors, false)
    }

    /// The first serves any state. With `all`, any others follow that a map may choose its entries from.
    pub fn expanded(&mut self, currents: &Arc<Currents>, panel: Panel, all: bool) -> Result<Vec<Arc<Expanded>>> {
        let key = (Arc::as_ptr(currents).addr(), panel, all);
        if let Some(known) = self.expanded.get(&key) {
            return Ok(known.clone());
        }
        let mut made = Vec::new();
        for expansion in currents.expansions(panel, if all { usize::MAX } else { 1 })? {
            let generators = currents.dynamics.generators_on_density_matrices(Some(&expansion.ladder()?))?;
            let flow = SlopedFlow::new(&currents.dynamics, generators, &currents.setting)?;
            made.push(Arc::new(Expanded { expansion, area: flow.generator.columns.pow(2), flow }));
        }
        Ok(self.expanded.entry(key).or_insert(made).clone())
    }

    /// Those that serve any state, if the stage has a reading.
    pub fn branches<'t>(&mut self, stage: &'t Stage, panel: Panel) -> Result<Option<Branches<'t>>> {
        let Some(reading) = &stage.reading else { return Ok(None) };
        let expanded = reading.currents().map(|currents| self.expanded(currents, panel, false)).transpose()?;
        Ok(Some(Branches { reading, expanded: expanded.map(|mut all| all.swap_remove(0)) }))
    }

    /// All of a stage but the sum of its branches.
    pub fn branch(
        &mut self,
        (stage, pass): (&Stage, usize),
        branches: Option<&Branches<'_>>,
        state: Batch<K::Buffer>,
        mut trail: Option<&mut Trail<K::Buffer>>,
    ) -> Result<Batch<K::Buffer>> {
        let state = self.apply(&stage.moves, pass, state, trail.as_deref_mut())?;
        let Some((expanded, interval)) = ladder_of(branches) else { return Ok(state) };
        let start = self.upload(&Tensor::new([expanded.expansion.rungs.len()], expanded.expansion.start())?, 1)?;
        let rungs = self.multiply(&expanded.spread(stage.after.length), &state, &start, false)?;
        self.evolve(
            &expanded.flow,
            (interval, pass),
            expanded.expansion.is_strong() || expanded.expansion.is_tilted(),
            rungs,
            trail,
        )
    }

    pub fn branch_back(
        &mut self,
        (stage, pass): (&Stage, usize),
        branches: Option<&Branches<'_>>,
        trail: &mut Trail<K::Buffer>,
        mut effect: Batch<K::Buffer>,
        mut gradient: Option<&mut [f64]>,
    ) -> Result<Batch<K::Buffer>> {
        if let Some((expanded, interval)) = ladder_of(branches) {
            let Some(Footprint::Course(course)) = trail.pop() else { unreachable!("the ladder was evolved last") };
            effect.buffer =
                self.evolver.back(&expanded.flow, (interval, pass), &course, effect.buffer, gradient.as_deref_mut())?;
            let start = self.upload(&Tensor::new([expanded.expansion.rungs.len()], expanded.expansion.start())?, 1)?;
            effect = self.multiply_back(&expanded.spread(stage.after.length), &effect, &start, false, effect.count)?;
        }
        self.apply_back(&stage.moves, pass, trail, effect, gradient)
    }

    /// For each record, Σ left · right over arrays of this length.
    pub fn meet(
        &mut self,
        length: usize,
        left: &Batch<K::Buffer>,
        conjugate: bool,
        right: &Batch<K::Buffer>,
    ) -> Result<K::Buffer> {
        let stride = |batch: &Batch<K::Buffer>| if batch.count > 1 { length } else { 0 };
        let axis = |axis: PairAxis| Vec::from_iter((axis.length > 1).then_some(axis));
        let kept = axis(PairAxis { length: left.count.max(right.count), left: stride(left), right: stride(right) });
        let contraction = Contraction { kept, summed: axis(PairAxis { length, left: 1, right: 1 }), hermitian: false };
        self.evolver.kernels.contract(&contraction, view(&left.buffer, conjugate), view(&right.buffer, false))
    }

    /// The trace of `image`, which is `state` or some operator times it.
    fn trace(&mut self, cut: &Cut, state: &Batch<K::Buffer>, image: &Batch<K::Buffer>) -> Result<K::Buffer> {
        if cut.is_pure {
            return self.meet(cut.length, state, true, image);
        }
        let kept = Vec::from_iter((image.count > 1).then_some(Axis { length: image.count, stride: cut.length }));
        self.evolver.kernels.reduce(&Reduction { kept, summed: cut.diagonal.clone() }, view(&image.buffer, false))
    }

    pub fn numbers(&mut self, buffer: &K::Buffer) -> Result<Vec<Wide>> {
        self.download(buffer)
            .map(|tensor| tensor.entries().iter().map(|&entry| Wide::new(entry, tensor.exponent())).collect())
    }

    pub fn totals(&mut self, cut: &Cut, state: &Batch<K::Buffer>) -> Result<Vec<Wide>> {
        let traces = self.trace(cut, state, state)?;
        self.numbers(&traces)
    }

    /// `[records, observables]`: tr(EOρ) / tr(Eρ), where E is the identity unless there is an effect.
    pub fn look(
        &mut self,
        cut: &Cut,
        look: &Look,
        state: &Batch<K::Buffer>,
        effect: Option<&Batch<K::Buffer>>,
    ) -> Result<Vec<C64>> {
        let mut sums = Vec::new();
        for moves in [&[][..]].into_iter().chain(look.observables.iter().flatten().map(|term| &term.1[..])) {
            let image = self.apply(moves, 0, state.clone(), None)?;
            sums.push(match effect {
                Some(effect) => self.meet(cut.length, effect, false, &image)?,
                None => self.trace(cut, state, &image)?,
            });
        }
        let sums = self.evolver.kernels.download(&sums)?;
        let mut values = Vec::new();
        for record in 0..sums[0].entries().len() {
            let mut own = sums.iter().map(|sum| Wide::new(sum.entries()[record], sum.exponent()));
            let norm = own.next().expect("the norm is first");
            for terms in &look.observables {
                values.push(terms.iter().zip(&mut own).map(|(term, sum)| term.0 * sum.ratio(norm)).sum());
            }
        }
        Ok(values)
    }

    /// The effect of tr((O − shift) ρ) for one state, where O is the look's first observable.
    pub fn effect_of_observable(
        &mut self,
        cut: &Cut,
        look: &Look,
        state: &Batch<K::Buffer>,
        shift: f64,
    ) -> Result<Tensor> {
        let unit = match cut.is_pure {
            true => self.download(&state.buffer)?.mapped(|entry| 2.0 * entry.conj()),
            false => Tensor::new([cut.length], cut.unit())?,
        };
        let (mut sum, uploaded): (Vec<C64>, _) =
            (unit.entries().iter().map(|entry| -shift * entry).collect(), self.upload(&unit, 1)?);
        for (weight, moves) in &look.observables[0] {
            let mut trail = vec![(); moves.len()].into_iter().map(|()| Footprint::Input(state.clone())).collect();
            let effect = self.apply_back(moves, 0, &mut trail, uploaded.clone(), None)?;
            let effect = self.download(&effect.buffer)?;
            let weight = Wide::new(*weight, effect.exponent()).in_units_of(unit.exponent());
            sum.iter_mut().zip(effect.entries()).for_each(|(sum, entry)| *sum += weight * entry);
        }
        Ok(Tensor::new([cut.length], sum)?.with_exponent(unit.exponent()))
    }
}

fn ladder_of<'b>(branches: Option<&'b Branches<'_>>) -> Option<(&'b Expanded, &'b Interval)> {
    let Branches { reading, expanded } = branches?;
    let ReadingKind::Currents(_, interval) = &reading.kind else { return None };
    Some((expanded.as_deref()?, interval))
}
