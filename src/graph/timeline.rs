//! Decides which passes of each repeat stay a loop, and resolves names to variables.

use std::collections::{BTreeMap, BTreeSet};

use super::dependence::for_each_operation;
use super::{Pattern, Question, Seen};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Action, Instruction, Model, NameId, Operation, Selector, Variable, WireId};

/// Past this many separate steps, planning alone would take minutes and gigabytes.
const MOST_EVENTS: usize = 4_000_000;

pub(super) enum Event<'m> {
    Step(Step<'m>),
    Run(Run<'m>),
}

pub(super) struct Step<'m> {
    pub operation: &'m Operation,
    pub select: Vec<Variable>,
    pub write: Option<Write>,
    /// Something later depends on the state that it leaves behind.
    pub state_needed: bool,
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
    pub body: Vec<Event<'m>>,
    pub handovers: Vec<Handover>,
    /// The wires that carry state from pass to pass; the light cone fills this in.
    pub wires: Vec<WireId>,
}

/// How the latest write to a name travels through a loop.
#[derive(Clone, Copy)]
pub(super) struct Handover {
    /// The latest write when the loop starts, when a pass starts, and when a pass ends.
    pub before: Option<Variable>,
    pub entry: Option<Variable>,
    pub exit: Variable,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeats {
    LoopWhereBetter,
    Unroll,
}

pub(super) fn expand<'m>(model: &'m Model, question: &Question, repeats: Repeats) -> Result<Vec<Event<'m>>> {
    let writes = model.names.iter().map(|name| usize::from(name.free.is_some())).collect();
    let pinned = pinned(model, question);
    let mut expander = Expander { model, question, repeats, pinned, writes, enclosing: None, depth: 0, made: 0 };
    let mut events = Vec::new();
    let end = question.followed.unwrap_or(model.steps.len());
    expander.sequence(&model.steps[..end], &mut events)?;
    if let Some(Instruction::Repeat { count, body }) = model.steps.get(end) {
        expander.check_followable(body)?;
        match question.passes {
            Some(passes) => expander.repeat(passes, body, &mut events)?,
            None => expander.keep_as_loop(*count, body, &Profile::of(body, model, question), &mut events)?,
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
            if let Pattern::Few(writes) = pattern {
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
        Ok(Step { operation, select, write, state_needed: true })
    }

    /// Splits a repeat at the passes that write pinned variables.
    fn repeat(&mut self, count: usize, body: &'m [Instruction], out: &mut Vec<Event<'m>>) -> Result<()> {
        let profile = Profile::of(body, self.model, self.question);
        if profile.steps == 0 {
            return Ok(());
        }
        let mut done = 0;
        let mut apart = self.pinned_passes(count, &profile);
        apart.extend(self.edges_of_gaps(count, &profile));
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
            Some(Pattern::Record(seen)) if profile.log2_dimension >= LOG2_LARGE && self.enclosing.is_none() => {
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
        let unroll = self.repeats == Repeats::Unroll || yields_to_other || profile.better_unrolled(count);
        // Peeling at every level of a nest would double it each time.
        let nests = body.iter().any(|step| matches!(step, Instruction::Repeat { .. }));
        let worth_peeling = if nests && self.depth > 1 { 0 } else { profile.passes_to_peel() };
        let peeled = if unroll { count } else { worth_peeling.min(count) };
        let peeled = if count - peeled == 1 { count } else { peeled };
        for _ in 0..peeled {
            self.sequence(body, out)?;
        }
        if peeled < count { self.keep_as_loop(count - peeled, body, profile, out) } else { Ok(()) }
    }

    fn check_followable(&mut self, body: &[Instruction]) -> Result<()> {
        let unwritten = |variable: &&Variable| variable.write >= self.writes[variable.name];
        if let Some(&variable) = self.model.named_variables(body).iter().find(unwritten) {
            let name = self.model.variable_name(variable);
            let cause = format!("a repeat cannot be followed pass by pass while a factor or `select` names `{name}`");
            return Err(Error::new(ErrorKind::Unsupported, cause));
        }
        self.pinned.clear();
        Ok(())
    }

    fn keep_as_loop(
        &mut self,
        count: usize,
        body: &'m [Instruction],
        profile: &Profile,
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
        let mut events = Vec::new();
        self.sequence(body, &mut events)?;
        self.enclosing = outer;
        out.push(Event::Run(Run { count, body: events, handovers, wires: Vec::new() }));
        Ok(())
    }
}

/// What one pass of a repeat does.
#[derive(Default)]
struct Profile {
    steps: usize,
    writes: BTreeMap<NameId, usize>,
    wire_count: usize,
    log2_dimension: f64,
    log2_largest_step: f64,
    /// How much one pass can multiply the rank of the state.
    log2_branching: f64,
    /// It leaves some wire measured or reset.
    collapses: bool,
    /// It writes a name that is recorded or probed.
    watched: bool,
    longest_watched_inner: usize,
}

impl Profile {
    fn of(body: &[Instruction], model: &Model, question: &Question) -> Self {
        let mut profile = Self::default();
        let mut collapsed: BTreeMap<WireId, bool> = BTreeMap::new();
        let log2_dimension = |wire: &WireId| (model.wires[*wire].dimension as f64).log2();
        let recorded = |name: NameId| match question.evidence.get(&name) {
            Some(Pattern::Few(_)) => question.followed.is_some(),
            pattern => pattern.is_some(),
        };
        for_each_operation(body, 1, &mut |operation, times| {
            profile.steps = profile.steps.saturating_add(times);
            let log2_step: f64 = operation.wires.iter().map(log2_dimension).sum();
            profile.log2_largest_step = profile.log2_largest_step.max(log2_step);
            let collapses = matches!(operation.action, Action::Reset | Action::Measure { basis: None });
            collapsed.extend(operation.wires.iter().map(|&wire| (wire, collapses)));
            if matches!(&operation.action, Action::Evolve { jumps, .. } if !jumps.is_empty()) {
                profile.log2_branching += 2.0 * log2_step;
            }
            if let Action::Kraus { operators, .. } = &operation.action {
                profile.log2_branching += times as f64 * (operators.shape()[operation.select.len() + 1] as f64).log2();
            }
            if let Some((name, size)) = operation.to {
                *profile.writes.entry(name).or_default() += times;
                if !recorded(name) && !operation.wires.is_empty() {
                    profile.log2_branching += times as f64 * (size as f64).log2();
                }
                if recorded(name) || question.probed_names.contains(&name) {
                    profile.watched = true;
                    profile.longest_watched_inner = profile.longest_watched_inner.max(times);
                }
            }
        });
        profile.wire_count = collapsed.len();
        profile.log2_dimension = collapsed.keys().map(log2_dimension).sum();
        profile.collapses = collapsed.values().any(|&collapsed| collapsed);
        profile
    }

    /// A loop carries the joint state of all its wires. Local steps on many wires do better as one open network,
    /// while their light cones are narrow or that state is very large.
    fn better_unrolled(&self, count: usize) -> bool {
        const MOST_STEPS: usize = 200_000;
        const LOG2_LARGE_STATE: f64 = 12.0;
        const LOG2_LOCAL: f64 = 4.0;
        let local = self.log2_dimension >= self.log2_largest_step + LOG2_LOCAL;
        let wide = self.log2_dimension > LOG2_LARGE_STATE || count < self.wire_count;
        local && wide && count.saturating_mul(self.steps) <= MOST_STEPS
    }

    /// Early passes are cheaper outside the loop while a large state still has low rank. One pass also brings
    /// measured and reset wires into the diagonal form that they keep from then on.
    fn passes_to_peel(&self) -> usize {
        const LOG2_WORTH_FACTORING: f64 = 5.0;
        const MOST_STEPS: usize = 10_000;
        let grows = self.log2_branching > 0.0 && self.log2_dimension >= LOG2_WORTH_FACTORING;
        let low_rank = if grows { (self.log2_dimension / self.log2_branching) as usize } else { 0 };
        low_rank.max(usize::from(self.collapses)).min(MOST_STEPS / self.steps)
    }
}
