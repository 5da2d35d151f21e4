//! A model's steps in time order, as loops that hold no loops.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::{Error, ErrorKind, Result};
use crate::graph::for_each_operation;
use crate::model::{Constraint, Detail, Instruction, Model, NameId, Operation, Selector, Variable, WireId};
use crate::operator::{Dual, Sum};
use crate::program::tape::Writes;

/// What is asked of a tape.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct TapeQuestion {
    /// The names whose writes are read: those that the evidence has, that are drawn, or whose marginals are wanted.
    pub read: BTreeSet<NameId>,
    /// The axes of the final array: these variables, and then the density matrix of these wires.
    pub open: Vec<Variable>,
    pub wires: Vec<WireId>,
    pub looks: Looks,
    pub observables: Vec<Sum>,
    /// Effects go through it too, or slopes are taken.
    pub goes_back: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Looks {
    #[default]
    Never,
    /// The tape ends with it, and has no final array.
    AtTheEnd,
    /// Before the first top-level repeat, and after each pass of all. Unless it goes back, the tape ends with the last.
    AfterEachPass,
    /// The same for the first of those alone, which never ends. Each look gives the state of the wires.
    Following,
}

impl TapeQuestion {
    /// Those that a look reads.
    pub(super) fn looked_at(&self) -> Vec<WireId> {
        let of_observables = self.observables.iter().flat_map(Sum::modes).map(|mode| mode.wire);
        BTreeSet::from_iter(of_observables.chain(self.wires.iter().copied())).into_iter().collect()
    }
}

/// How a state knows a classical variable. One that nothing names by its number is just the latest of its name, which is
/// the same in every pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Latest(NameId),
    Exact(Variable),
}

/// How much of a wire later steps read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    Nothing,
    Populations,
    Everything,
}

#[derive(Clone, Copy)]
pub(super) enum Kind<'m> {
    Step(&'m Operation),
    /// A declared variable, each of whose values weighs 1.
    Declaration(usize),
    Factor(&'m Constraint),
    /// With its number in the first pass.
    Look(usize),
}

pub(super) struct Event<'m> {
    pub kind: Kind<'m>,
    pub wires: Vec<WireId>,
    /// The variables that it reads.
    pub keys: Vec<Key>,
    pub writes: Option<Key>,
    /// What it writes, or its currents, if any of that is read. Otherwise it is empty.
    pub sites: Vec<Writes>,
    /// The clock in the first pass.
    pub start: Dual,
    /// Afterwards: of each of its wires, and which of its variables nothing needs.
    pub needs: Vec<Need>,
    pub forgotten: Vec<Key>,
}

/// One of a single pass is a stretch between loops.
#[derive(Default)]
pub(super) struct Loop<'m> {
    pub count: usize,
    pub period: Dual,
    pub events: Vec<Event<'m>>,
    /// What is needed once it has ended.
    pub needs: Vec<Need>,
    pub kept: BTreeSet<Key>,
}

struct Expander<'m, 'q> {
    model: &'m Model,
    question: &'q TapeQuestion,
    loops: Vec<Loop<'m>>,
    named: BTreeSet<Variable>,
    /// For each name: how often it has been written, how often in each pass of the open loop, and its latest write.
    writes: Vec<usize>,
    strides: BTreeMap<NameId, usize>,
    latest: Vec<Option<Key>>,
    clock: Dual,
    looks: usize,
    events: usize,
}

pub(super) fn expand<'m>(model: &'m Model, question: &TapeQuestion) -> Result<Vec<Loop<'m>>> {
    /// The passes of a repeat that never ends.
    const ENDLESS: usize = 1 << 40;

    let mut named = model.named_variables(&model.steps);
    named.extend(&question.open);
    let mut expander = Expander {
        model,
        question,
        loops: vec![Loop { count: 1, ..Loop::default() }],
        named,
        writes: vec![0; model.names.len()],
        strides: BTreeMap::new(),
        latest: vec![None; model.names.len()],
        clock: Dual::default(),
        looks: 0,
        events: 0,
    };
    let is_repeat = |step: &Instruction| matches!(step, Instruction::Repeat { .. });
    let last = match question.looks {
        Looks::Following => model.steps.iter().position(is_repeat),
        Looks::AfterEachPass if !question.goes_back => model.steps.iter().rposition(is_repeat),
        _ => None,
    };
    if last.is_some() && !model.factors.is_empty() {
        let cause = "with factors, real values or weights cannot be followed pass by pass";
        return Err(
            Error::new(ErrorKind::Unsupported, cause).advise("ask for the smoothed values, which count all evidence")
        );
    }
    let follows = matches!(question.looks, Looks::AfterEachPass | Looks::Following);
    for step in &model.steps[..last.map_or(model.steps.len(), |last| last + 1)] {
        match step {
            Instruction::Repeat { count, body } if follows => {
                if expander.looks == 0 {
                    expander.look()?;
                }
                expander.repeat(if question.looks == Looks::Following { ENDLESS } else { *count }, body, true)?;
            }
            _ => expander.steps(std::slice::from_ref(step))?,
        }
    }
    for factor in &model.factors {
        let keys = factor
            .variables()
            .iter()
            .map(|&variable| expander.key(Selector::Exact(variable)))
            .collect::<Result<_>>()?;
        expander.push(Event { keys, ..expander.event(Kind::Factor(factor)) })?;
    }
    (0..model.names.len()).try_for_each(|name| expander.declare(name))?;
    if question.looks == Looks::AtTheEnd {
        expander.look()?;
    }
    Ok(expander.loops)
}

impl<'m> Expander<'m, '_> {
    fn event(&self, kind: Kind<'m>) -> Event<'m> {
        let (wires, keys, sites, needs, forgotten) = Default::default();
        Event { kind, wires, keys, writes: None, sites, start: self.clock.clone(), needs, forgotten }
    }

    fn push(&mut self, event: Event<'m>) -> Result<()> {
        const MOST_EVENTS: usize = 2_000_000;

        self.events += 1;
        if self.events > MOST_EVENTS {
            let cause = format!("with its outer repeats written out, the model has more than {MOST_EVENTS} steps");
            return Err(Error::new(ErrorKind::TooLarge, cause));
        }
        self.loops.last_mut().expect("a loop is open").events.push(event);
        Ok(())
    }

    fn look(&mut self) -> Result<()> {
        self.looks += 1;
        self.push(Event { wires: self.question.looked_at(), ..self.event(Kind::Look(self.looks - 1)) })
    }

    /// Of the next write to each of these names, if any of them is read.
    fn sites(&self, names: &[NameId]) -> Vec<Writes> {
        let site = |&name: &NameId| Writes {
            first: Variable { name, write: self.writes[name] },
            stride: self.strides.get(&name).copied().unwrap_or(0),
        };
        names.iter().map(site).filter(|_| names.iter().any(|name| self.question.read.contains(name))).collect()
    }

    /// A declared variable joins the state when it is first needed.
    fn declare(&mut self, name: NameId) -> Result<()> {
        let Some(size) = self.model.names[name].free.filter(|_| self.latest[name].is_none()) else { return Ok(()) };
        self.latest[name] = Some(Key::Exact(Variable { name, write: 0 }));
        self.push(Event {
            writes: self.latest[name],
            sites: self.sites(&[name]),
            ..self.event(Kind::Declaration(size))
        })
    }

    fn key(&mut self, selector: Selector) -> Result<Key> {
        let (Selector::Latest(name) | Selector::Exact(Variable { name, .. })) = selector;
        self.declare(name)?;
        Ok(match selector {
            Selector::Exact(variable) => Key::Exact(variable),
            Selector::Latest(_) => self.latest[name].expect("a step selects on what has been written"),
        })
    }

    fn steps(&mut self, steps: &'m [Instruction]) -> Result<()> {
        steps.iter().try_for_each(|step| match step {
            Instruction::Apply(operation) => self.operation(operation),
            Instruction::Repeat { count, body } => self.repeat(*count, body, false),
        })
    }

    fn operation(&mut self, operation: &'m Operation) -> Result<()> {
        let keys = operation.select.iter().map(|&selector| self.key(selector)).collect::<Result<_>>()?;
        let mut event = Event { wires: operation.wires.clone(), keys, ..self.event(Kind::Step(operation)) };
        match (operation.detail.as_deref(), operation.to) {
            (Some(Detail::Evolution(_, currents)), _) => event.sites = self.sites(currents),
            (detail, Some((name, _))) if !self.model.names[name].is_real || detail.is_some() => {
                event.sites = self.sites(&[name])
            }
            _ => {}
        }
        if let Some((name, _)) = operation.to {
            let variable = Variable { name, write: self.writes[name] };
            self.latest[name] =
                Some(if self.named.contains(&variable) { Key::Exact(variable) } else { Key::Latest(name) });
            self.writes[name] += 1;
            event.writes = self.latest[name].filter(|_| !self.model.names[name].is_real);
        }
        self.clock = &self.clock + &operation.sloped_duration();
        self.push(event)
    }

    /// A pass comes out of its loop if it writes a variable that is named, or follows one that does.
    fn repeat(&mut self, count: usize, body: &'m [Instruction], looks: bool) -> Result<()> {
        /// Inner repeats are written out in a body of up to this many steps.
        const LONGEST_BODY: usize = 1024;

        let (mut length, mut per_pass, mut selectors) = (0usize, BTreeMap::<NameId, usize>::new(), Vec::new());
        for_each_operation(body, 1, &mut |operation, times| {
            length = length.saturating_add(times);
            operation.to.into_iter().for_each(|(name, _)| *per_pass.entry(name).or_default() += times);
            selectors.extend(&operation.select);
        });
        for Selector::Latest(name) | Selector::Exact(Variable { name, .. }) in selectors {
            self.declare(name)?;
        }
        let may_loop = self.loops[self.loops.len() - 1].count == 1 && (length <= LONGEST_BODY || length == body.len());
        let mut left = count;
        while left > 0 {
            let until_named = |(&name, each): (&NameId, &usize)| match self.latest[name] {
                Some(Key::Exact(_)) => Some(0),
                _ => {
                    let next = self.named.range(Variable { name, write: self.writes[name] }..).next();
                    next.filter(|next| next.name == name).map(|next| (next.write - self.writes[name]) / each)
                }
            };
            let passes =
                if may_loop { per_pass.iter().filter_map(until_named).fold(left, usize::min).max(1) } else { 1 };
            let period = (passes > 1).then(|| Instruction::sloped_duration(body));
            if let Some(period) = &period {
                self.loops.push(Loop { count: passes, period: period.clone(), ..Loop::default() });
                self.strides.clone_from(&per_pass);
            }
            self.steps(body)?;
            if looks {
                self.look()?;
            }
            if let Some(period) = period {
                self.loops.push(Loop { count: 1, ..Loop::default() });
                std::mem::take(&mut self.strides)
                    .into_iter()
                    .for_each(|(name, each)| self.writes[name] += (passes - 1) * each);
                self.clock = &self.clock + &(&period * (passes - 1) as f64);
                self.looks += usize::from(looks) * (passes - 1);
            }
            left -= passes;
        }
        Ok(())
    }
}
