//! Walks a contraction backwards. A term's environment is everything else, closed: at a probe it is the distribution
//! of that variable. One descent finds all marginals; another draws every variable in turn, exactly.

use std::sync::Arc;

use super::builder::{OVERHEAD, Price};
use super::crossing::Crossing;
use super::label::{Label, Port, dense_length};
use super::planner::Planner;
use super::term::{Origin, Term};
use crate::error::Result;
use crate::graph::Register;
use crate::program::{MatrixSize, Op, ValueId, Visit, Walk};

/// What a descent for marginals leaves to be computed.
#[derive(Default)]
pub(super) struct Marginals {
    /// The weights of each probe outside loops.
    pub probes: Vec<(Register, ValueId)>,
    /// Walks through loops, which report their own sites.
    pub walks: Vec<ValueId>,
    /// The partition sum as a walk gives it, which may save crossing its loop once more.
    pub total: Option<Term>,
}

/// The work left in a sampling descent, last first.
enum Pending {
    /// Draw everything in the term; leaves the term with the draws plugged in.
    Draw {
        term: Term,
        environment: Term,
    },
    /// One operand of `product` is done: go on to the other.
    Second {
        product: Term,
        second: Term,
        environment: Term,
    },
    Multiply {
        product: Term,
        first: Term,
    },
    Narrow(Term),
    Cross {
        crossing: usize,
        effect: ValueId,
        effect_varies: bool,
    },
}

impl<'g> Planner<'g> {
    /// The environment of `child`, from that of its product with `sibling`.
    fn environment_of(&mut self, child: Term, sibling: Term, environment: Term, shot: Option<Label>) -> Term {
        let keep: Vec<Label> = self.terms.labels(child).chain(shot).collect();
        self.terms.contract(environment, sibling, &keep)
    }

    /// The environment of a loop's input.
    fn carry_back(&mut self, crossing: &Crossing<'g>, effect: ValueId) -> Result<Term> {
        let earlier = self.advance(&crossing.reversed(), effect)?;
        Ok(self.terms.unpack(earlier, &self.ends(crossing).near))
    }

    pub fn marginals(&mut self, root: Term, environment: Term) -> Result<Marginals> {
        let (mut found, mut stack) = (Marginals::default(), vec![(root, environment)]);
        while let Some((term, environment)) = stack.pop() {
            if !self.terms.is_probed(term) {
                continue;
            }
            match self.terms.origin(term).clone() {
                Origin::Leaf | Origin::Mirror(_) => {}
                Origin::Probe { register, ports } => {
                    let ports: Vec<Port> = ports.into_iter().map(|port| self.sliced(port)).collect();
                    found.probes.push((register, self.terms.pack(environment, &ports)));
                }
                Origin::Narrowed(inner) => stack.push((inner, environment)),
                Origin::Product(a, b) => {
                    for (child, sibling) in [(a, b), (b, a)] {
                        if self.terms.is_probed(child) {
                            stack.push((child, self.environment_of(child, sibling, environment, None)));
                        }
                    }
                }
                Origin::Loop { input, crossing } => {
                    let crossing = self.crossings[crossing].clone();
                    let ends = self.ends(&crossing);
                    let effect = self.terms.pack(environment, &ends.far);
                    if crossing.repeat.sites.iter().any(|site| site.probed) {
                        let state = self.terms.pack(input, &ends.near);
                        let end = self.walk(&crossing, state, effect, None, false)?;
                        found.walks.push(end);
                        let end = self.terms.unpack(end, &ends.far);
                        found.total = Some(self.terms.contract(end, environment, &[]));
                    }
                    if self.terms.is_probed(input) {
                        stack.push((input, self.carry_back(&crossing, effect)?));
                    }
                }
            }
        }
        Ok(found)
    }

    /// Draws each probe given those before it, for all shots at once. Returns `root` with the draws plugged in.
    pub fn sample(&mut self, root: Term, environment: Term, shot: Label) -> Result<Term> {
        let (mut done, mut stack) = (root, vec![Pending::Draw { term: root, environment }]);
        let labels_with_shot =
            |planner: &Self, term: Term| planner.terms.labels(term).chain([shot]).collect::<Vec<_>>();
        while let Some(pending) = stack.pop() {
            match pending {
                Pending::Draw { term, environment } => {
                    done = self.open_for_drawing(term, environment, shot, &mut stack)?
                }
                Pending::Second { product, second, environment } => {
                    stack.push(Pending::Multiply { product, first: done });
                    if self.terms.is_probed(second) {
                        let environment = self.environment_of(second, done, environment, Some(shot));
                        stack.push(Pending::Draw { term: second, environment });
                    }
                    done = second;
                }
                Pending::Multiply { product, first } => {
                    done = self.terms.contract(first, done, &labels_with_shot(self, product))
                }
                Pending::Narrow(term) => {
                    let keep = labels_with_shot(self, term);
                    done = self.terms.narrow(done, |label| keep.contains(&label));
                }
                Pending::Cross { crossing, effect, effect_varies } => {
                    let crossing = self.crossings[crossing].clone();
                    let per_shot = crossing.with_spectator(shot);
                    let ends = self.ends(&per_shot);
                    let state = self.terms.pack(done, &ends.near);
                    let end = if crossing.repeat.sites.iter().any(|site| site.probed) {
                        self.walk(&crossing, state, effect, Some(shot), effect_varies)?
                    } else {
                        self.advance(&per_shot, state)?
                    };
                    done = self.terms.unpack(end, &ends.far);
                }
            }
        }
        Ok(done)
    }

    /// Draws a probe, or stacks the work inside a larger term. Returns the latest finished term.
    fn open_for_drawing(
        &mut self,
        term: Term,
        environment: Term,
        shot: Label,
        stack: &mut Vec<Pending>,
    ) -> Result<Term> {
        if !self.terms.is_probed(term) {
            return Ok(term);
        }
        match self.terms.origin(term).clone() {
            Origin::Leaf | Origin::Mirror(_) => {}
            Origin::Probe { register, ports } => {
                let size = dense_length(&ports) as usize;
                let ports = [&[Port::Free(shot)], &ports[..]].concat();
                let (weights, length) = (self.terms.pack(environment, &ports), dense_length(&ports));
                let price = Price { length, time: OVERHEAD + 100.0 * length, scratch: 0.0 };
                let drawn = self.terms.builder.control([], price, |[]| Op::Draw { register, size, weights });
                return Ok(self.terms.unpack(drawn, &ports));
            }
            Origin::Narrowed(inner) => {
                stack.extend([Pending::Narrow(term), Pending::Draw { term: inner, environment }])
            }
            Origin::Product(a, b) => {
                // Loops go first, so that all shots can share their backward pass.
                let b_first = !self.terms.is_probed(a) || (self.terms.is_probed(b) && self.terms.has_loop(b));
                let (first, second) = if b_first { (b, a) } else { (a, b) };
                stack.push(Pending::Second { product: term, second, environment });
                stack.push(Pending::Draw {
                    term: first,
                    environment: self.environment_of(first, second, environment, Some(shot)),
                });
            }
            Origin::Loop { input, crossing } => {
                let effect_varies = self.terms.has(environment, shot);
                let backward = if effect_varies {
                    self.crossings[crossing].with_spectator(shot)
                } else {
                    self.crossings[crossing].clone()
                };
                let effect = self.terms.pack(environment, &self.ends(&backward).far);
                stack.push(Pending::Cross { crossing, effect, effect_varies });
                if self.terms.is_probed(input) {
                    stack.push(Pending::Draw { term: input, environment: self.carry_back(&backward, effect)? });
                }
                return Ok(input);
            }
        }
        Ok(term)
    }

    fn walk(
        &mut self,
        crossing: &Crossing<'g>,
        state: ValueId,
        effect: ValueId,
        shot: Option<Label>,
        effect_varies: bool,
    ) -> Result<ValueId> {
        let (passes, shots) = (crossing.passes(), shot.map(|shot| shot.size));
        let [length, effect_length] = [state, effect].map(|value| self.terms.builder.length(value));
        let count = passes.count as f64;
        let walk = |visit| {
            Op::Walk(Arc::new(Walk { passes, state, effect, effect_length: effect_length as usize, shots, visit }))
        };
        if let Some(matrix) = self.matrix_routine(crossing)? {
            let dimension = dense_length(&self.ends(crossing).entry);
            let time = 4.0 * count * length / dimension * MatrixSize::of_fused_loop(dimension).step_time(1.0);
            let price = Price { length, time, scratch: 0.0 };
            return Ok(self.terms.builder.control([matrix], price, |[matrix]| walk(Visit::Fused { matrix })));
        }

        let per_shot = shot.map_or_else(|| crossing.clone(), |shot| crossing.with_spectator(shot));
        let of_effect = if effect_varies { &per_shot } else { crossing };
        let backward = self.step_routine(&of_effect.reversed())?;

        let ends = self.ends(&per_shot);
        let parameters = self.enter_passes(crossing, crossing.repeat.count, &[length, effect_length]);
        let current = self.carried(crossing, parameters[0], &ends.entry);
        let environment = self.terms.unpack(parameters[1], &self.ends(of_effect).exit);
        let next = self.pass(&per_shot, Some(current), &ends.exit)?;
        let (next, probes) = match shot {
            Some(shot) => (self.sample(next, environment, shot)?, Vec::new()),
            None => (next, self.marginals(next, environment)?.probes),
        };
        let results =
            [self.terms.pack(next, &ends.exit)].into_iter().chain(probes.iter().map(|probe| probe.1)).collect();
        let forward = self.terms.builder.leave(parameters, results);

        let time = count * (forward.routine.time + 2.0 * backward.routine.time);
        let price = Price { length, time, scratch: (count.log2().ceil() + 2.0) * effect_length };
        let probes = probes.into_iter().map(|probe| probe.0).collect();
        let visit = |[backward, forward]: [_; 2]| walk(Visit::Stepped { backward, forward: Box::new(forward), probes });
        Ok(self.terms.builder.control([backward, forward], price, visit))
    }
}
