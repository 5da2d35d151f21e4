//! Decides which passes of each repeat stay a loop, and resolves names to variables.

use std::collections::{BTreeMap, BTreeSet};

use super::profile::Profile;
use super::question::{KnownWrites, Question, Seen};
use super::style::Repeats;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Instruction, Model, NameId, Operation, Selector, Variable, WireId};
use crate::tensor::Tensor;

/// Past this many separate steps, planning alone would take minutes and gigabytes.
const MOST_EVENTS: usize = 4_000_000;

pub(super) enum Event<'m> {
    Step(Step<'m>),
    Run(Run<'m>),
    /// The amplitudes of wires that no earlier event holds.
    State(Vec<WireId>, Tensor),
}

pub(super) struct Step<'m> {
    pub operation: &'m Operation,
    pub select: Vec<Variable>,
    pub write: Option<Write>,
    /// Something later depends on the state that it leaves behind.
    pub state_needed: bool,
    /// The clock when it starts, in the first pass of the loops around it.
    pub start: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Write {
    pub variable: Variable,
    pub size: usize,
    pub seen: Seen,
    pub probed: bool,
    /// In a loop: the number of this write in the first pass, and the writes to its name in each pass.
    pub first: usize,
    pub stride: usize,
}

/// Passes that stay a loop. Variables in the body are numbered as in the last pass, as later steps know them.
pub(super) struct Run<'m> {
    pub count: usize,
    /// The time of one pass.
    pub period: f64,
    pub body: Vec<Event<'m>>,
    pub handovers: Vec<Handover>,
    /// The wires that carry state from pass to pass; the light cone fills this in.
    pub wires: Vec<WireId>,
    /// The question looks at its wires after each pass.
    pub followed: bool,
}

/// How the latest write to a name travels through a loop.
#[derive(Clone, Copy)]
pub(super) struct Handover {
    /// The latest write when the loop starts, when a pass starts, and when a pass ends.
    pub before: Option<Variable>,
    pub entry: Option<Variable>,
    pub exit: Variable,
}

pub(super) fn expand<'m>(model: &'m Model, question: &Question, repeats: Repeats) -> Result<Vec<Event<'m>>> {
    let writes = model.names.iter().map(|name| usize::from(name.free.is_some())).collect();
    let pinned = pinned(model, question);
    let mut expander =
        Expander { model, question, repeats, pinned, writes, enclosing: None, depth: 0, made: 0, clock: 0.0 };
    let mut events = Vec::new();
    let end = question.followed.unwrap_or(model.steps.len());
    for (at, step) in model.steps.iter().enumerate().take(end + 1) {
        match step {
            Instruction::Repeat { count, body } if at == end || question.follows_earlier => {
                let before = expander.writes.clone();
                expander.follow(*count, body, &mut events)?;
                if at < end {
                    expander.check_none_is_pinned_since(&before)?;
                }
            }
            _ => expander.sequence(std::slice::from_ref(step), &mut events)?,
        }
    }
    Ok(events)
}

/// The variables that need an edge of their own, outside any loop.
fn pinned(model: &Model, question: &Question) -> BTreeSet<Variable> {
    let mut pinned = model.named_variables(&model.steps);
    pinned.extend(question.open.iter().chain(&question.probed_variables));
    if question.followed.is_none() {
        for (&name, pattern) in &question.evidence {
            if let KnownWrites::Few(writes) = pattern {
                pinned.extend(writes.iter().map(|&write| Variable { name, write }));
            }
        }
    }
    pinned
}

pub(super) fn for_each_step<'e, 'm>(events: &'e [Event<'m>], visit: &mut impl FnMut(&'e Step<'m>)) {
    for event in events {
        match event {
            Event::Step(step) => visit(step),
            Event::Run(run) => for_each_step(&run.body, visit),
            Event::State(..) => {}
        }
    }
}

struct Expander<'m, 'q> {
    model: &'m Model,
    question: &'q Question,
    repeats: Repeats,
    pinned: BTreeSet<Variable>,
    /// How many times each name has been written so far.
    writes: Vec<usize>,
    /// The count, and the writes in each pass, of the innermost loop being expanded.
    enclosing: Option<(usize, BTreeMap<NameId, usize>)>,
    /// How many repeats are being expanded.
    depth: usize,
    made: usize,
    clock: f64,
}

impl<'m> Expander<'m, '_> {
    fn sequence(&mut self, steps: &'m [Instruction], out: &mut Vec<Event<'m>>) -> Result<()> {
        for step in steps {
            match step {
                Instruction::Apply(operation) => out.push(Event::Step(self.step(operation)?)),
                Instruction::Repeat { count, body } => {
                    self.depth += 1;
                    self.repeat(*count, body, out)?;
                    self.depth -= 1;
                }
            }
        }
        Ok(())
    }

    fn step(&mut self, operation: &'m Operation) -> Result<Step<'m>> {
        self.made += 1;
        if self.made > MOST_EVENTS {
            let cause = format!("this question needs more than {MOST_EVENTS} steps taken out of their repeats");
            return Err(
                Error::new(ErrorKind::TooLarge, cause).advise("flatten nested repeats, or ask about fewer writes")
            );
        }
        let resolve = |selector: &Selector| match *selector {
            Selector::Exact(variable) => variable,
            Selector::Latest(name) => Variable { name, write: self.writes[name] - 1 },
        };
        let select = operation.select.iter().map(resolve).collect();
        let write = operation.to.map(|(name, size)| {
            let variable = Variable { name, write: self.writes[name] };
            self.writes[name] += 1;
            let (count, stride) = self.enclosing.as_ref().map_or((1, 1), |(count, writes)| (*count, writes[&name]));
            let first = variable.write - stride * (count - 1);
            let seen = self.question.seen(Variable { name, write: first }, stride, count);
            Write {
                variable,
                size,
                seen,
                probed: seen != Seen::Always && self.question.probes(variable),
                first,
                stride,
            }
        });
        let start = self.clock;
        self.clock += operation.duration();
        Ok(Step { operation, select, write, state_needed: true, start })
    }

    /// Splits a repeat at the passes that write pinned variables.
    fn repeat(&mut self, count: usize, body: &'m [Instruction], out: &mut Vec<Event<'m>>) -> Result<()> {
        let profile = Profile::of(body, self.model, self.question);
        if profile.steps == 0 {
            return Ok(());
        }
        let mut done = 0;
        let mut apart = self.pinned_passes(count, &profile);
        if self.repeats != Repeats::Loop {
            apart.extend(self.edges_of_gaps(count, &profile));
        }
        for pass in apart {
            self.run(pass - done, body, &profile, out)?;
            self.sequence(body, out)?;
            done = pass + 1;
        }
        self.run(count - done, body, &profile, out)
    }

    /// The passes at which a record stops or starts being known, if they are few and the state is large. Between them
    /// an outcome is always known, which keeps a pure state pure.
    fn edges_of_gaps(&self, count: usize, profile: &Profile) -> Vec<usize> {
        const MOST_EDGES: usize = 64;
        const LOG2_LARGE: f64 = 4.0;
        let records = profile.writes.iter().filter_map(|(name, &stride)| match self.question.evidence.get(name) {
            Some(KnownWrites::Record(seen)) if profile.log2_dimension >= LOG2_LARGE && self.enclosing.is_none() => {
                Some((&seen[self.writes[*name]..][..stride * count], stride))
            }
            _ => None,
        });
        let edges = records.flat_map(|(seen, stride)| {
            (stride..seen.len()).filter(move |&at| seen[at] != seen[at - stride]).map(move |at| at / stride)
        });
        let edges: Vec<usize> = edges.take(MOST_EDGES + 1).collect();
        if edges.len() > MOST_EDGES { Vec::new() } else { edges }
    }

    fn pinned_passes(&self, count: usize, profile: &Profile) -> BTreeSet<usize> {
        let passes = profile.writes.iter().flat_map(|(&name, &stride)| {
            let start = self.writes[name];
            let written = Variable { name, write: start }..Variable { name, write: start + stride * count };
            self.pinned.range(written).map(move |variable| (variable.write - start) / stride)
        });
        passes.collect()
    }

    fn run(
        &mut self,
        count: usize,
        body: &'m [Instruction],
        profile: &Profile,
        out: &mut Vec<Event<'m>>,
    ) -> Result<()> {
        // A loop reads one position of a record in each pass, so of two nested watched loops only the longer stays.
        let yields_to_other = profile.watched && (self.enclosing.is_some() || profile.longest_watched_inner > count);
        let unroll = yields_to_other
            || match self.repeats {
                Repeats::Loop => false,
                Repeats::LoopWhereBetter => profile.better_unrolled(count),
                Repeats::UnrollWatched => profile.watched || profile.better_unrolled(count),
                Repeats::Unroll => true,
            };
        // Peeling at every level of a nest would double it each time.
        let nests = body.iter().any(|step| matches!(step, Instruction::Repeat { .. }));
        let may_peel = self.repeats != Repeats::Loop && !(nests && self.depth > 1);
        let worth_peeling = if may_peel { profile.passes_to_peel() } else { 0 };
        let peeled = if unroll { count } else { worth_peeling.min(count) };
        let peeled = if count - peeled == 1 { count } else { peeled };
        for _ in 0..peeled {
            self.sequence(body, out)?;
        }
        if peeled < count { self.keep_as_loop(count - peeled, body, profile, false, out) } else { Ok(()) }
    }

    /// Every pass of a followed repeat must be alike, so none is set apart.
    fn follow(&mut self, count: usize, body: &'m [Instruction], out: &mut Vec<Event<'m>>) -> Result<()> {
        self.check_followable(body)?;
        let pinned = std::mem::take(&mut self.pinned);
        match self.question.passes {
            Some(passes) => self.repeat(passes, body, out)?,
            None => self.keep_as_loop(count, body, &Profile::of(body, self.model, self.question), true, out)?,
        }
        self.pinned = pinned;
        Ok(())
    }

    fn check_followable(&self, body: &[Instruction]) -> Result<()> {
        let unwritten = |variable: &&Variable| variable.write >= self.writes[variable.name];
        self.refuse_to_follow(self.model.named_variables(body).iter().find(unwritten))
    }

    /// Later steps cannot name a write inside a repeat that has stayed one loop.
    fn check_none_is_pinned_since(&self, writes_before: &[usize]) -> Result<()> {
        let is_inside =
            |variable: &&Variable| (writes_before[variable.name]..self.writes[variable.name]).contains(&variable.write);
        self.refuse_to_follow(self.pinned.iter().find(is_inside))
    }

    fn refuse_to_follow(&self, named: Option<&Variable>) -> Result<()> {
        let Some(&variable) = named else { return Ok(()) };
        let name = self.model.variable_name(variable);
        let cause = format!("a repeat cannot be followed pass by pass while a factor or `select` names `{name}`");
        Err(Error::new(ErrorKind::Unsupported, cause))
    }

    fn keep_as_loop(
        &mut self,
        count: usize,
        body: &'m [Instruction],
        profile: &Profile,
        followed: bool,
        out: &mut Vec<Event<'m>>,
    ) -> Result<()> {
        let mut handovers = Vec::new();
        for (&name, &stride) in &profile.writes {
            let latest = |writes: usize| writes.checked_sub(1).map(|write| Variable { name, write });
            let before = latest(self.writes[name]);
            self.writes[name] += stride * (count - 1);
            let exit = Variable { name, write: self.writes[name] + stride - 1 };
            handovers.push(Handover { before, entry: latest(self.writes[name]), exit });
        }
        let outer = self.enclosing.replace((count, profile.writes.clone()));
        let (start, period) = (self.clock, body.iter().map(Instruction::duration).sum::<f64>());
        let mut events = Vec::new();
        self.sequence(body, &mut events)?;
        self.clock = start + count as f64 * period;
        self.enclosing = outer;
        out.push(Event::Run(Run { count, period, body: events, handovers, wires: Vec::new(), followed }));
        Ok(())
    }
}
