//! From the names in a query to the model's variables and wires.

use std::ops::Range;

use super::naming::{in_source, owned};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Observed, Question};
use crate::memory::ensure_fits;
use crate::model::{Model, NameId, Variable, WireId};

/// Some variables in order, held as runs of writes so that a million of them cost nothing to name.
#[derive(Clone, Debug)]
pub(super) struct Selection {
    pub spans: Vec<Span>,
}

#[derive(Clone, Debug)]
pub(super) struct Span {
    pub name: NameId,
    pub text: String,
    pub writes: Range<usize>,
    /// All the writes to the name.
    pub total: usize,
}

/// What a name without `@` stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Bare {
    LastWrite,
    AllWrites,
}

impl Span {
    fn of(model: &Model, name: NameId, bare: Bare) -> Self {
        let (text, total) = (model.names[name].text.clone(), model.names[name].writes);
        Self { name, text, writes: if bare == Bare::AllWrites { 0..total } else { total - 1..total }, total }
    }
}

impl Selection {
    /// The variables that `texts` name. With none: the model's outcomes or, if it has none, its variables.
    /// None is real.
    pub fn resolve(model: &Model, texts: &[String], bare: Bare) -> Result<Self> {
        let mut selection = Self::with_reals(model, texts, bare)?;
        if texts.is_empty() && selection.spans.iter().any(|span| !model.names[span.name].is_real) {
            selection.spans.retain(|span| !model.names[span.name].is_real);
        }
        selection.spans.iter().try_for_each(|span| model.ensure_discrete(span.name)).map(|()| selection)
    }

    pub fn has_reals(&self, model: &Model) -> bool {
        self.spans.iter().any(|span| model.names[span.name].is_real)
    }

    /// The same where real variables may be among them.
    pub fn with_reals(model: &Model, texts: &[String], bare: Bare) -> Result<Self> {
        if texts.is_empty() {
            return Self::outcomes(model, bare);
        }
        let mut spans = Vec::new();
        for text in texts {
            let stem = text.strip_suffix("@*");
            if let Some((_, bits)) = model.bit_registers.iter().find(|register| register.0 == stem.unwrap_or(text)) {
                spans.extend(bits.iter().map(|&bit| Span::of(model, bit, Bare::LastWrite)));
            } else if let Some(stem) = stem {
                spans.push(Span::of(model, model.name(stem)?, Bare::AllWrites));
            } else {
                let Variable { name, write } = model.any_variable(text)?;
                let span = Span::of(model, name, bare);
                spans.push(if text.contains('@') { Span { writes: write..write + 1, ..span } } else { span });
            }
        }
        Ok(Self { spans })
    }

    fn outcomes(model: &Model, bare: Bare) -> Result<Self> {
        // As in Qiskit's bit strings, the register declared last comes first.
        let bits = model.bit_registers.iter().rev().flat_map(|register| &register.1);
        let mut spans: Vec<Span> = bits.map(|&bit| Span::of(model, bit, Bare::LastWrite)).collect();
        let visible =
            || (0..model.names.len()).filter(|&name| !model.names[name].hidden && model.names[name].writes > 0);
        if spans.is_empty() {
            let has_outcomes = bare == Bare::LastWrite && visible().any(|name| model.names[name].free.is_none());
            let names = visible().filter(|&name| !has_outcomes || model.names[name].free.is_none());
            spans.extend(names.map(|name| Span::of(model, name, bare)));
        }
        if spans.is_empty() {
            let error = Error::new(ErrorKind::InvalidQuery, "the model has no outcomes or variables to ask about");
            return Err(error.advise("add a measurement, or ask for the state of some wires").remedy(Remedy::State));
        }
        Ok(Self { spans })
    }

    /// As [`resolve`](Self::resolve), but a default leaves out what the evidence gives, unless that is everything.
    pub fn unknown_by_default(model: &Model, texts: &[String], observed: &Observed) -> Result<Self> {
        let mut selection = Self::resolve(model, texts, Bare::LastWrite)?;
        let unknown = |span: &Span| observed.value(0, Variable { name: span.name, write: span.writes.start }).is_none();
        if texts.is_empty() && model.bit_registers.is_empty() && selection.spans.iter().any(unknown) {
            selection.spans.retain(unknown);
        }
        Ok(selection)
    }

    pub fn len(&self) -> usize {
        self.spans.iter().map(|span| span.writes.len()).fold(0, usize::saturating_add)
    }

    pub fn variables(&self) -> impl Iterator<Item = Variable> + Clone {
        self.spans.iter().flat_map(|span| span.writes.clone().map(|write| Variable { name: span.name, write }))
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        let name = |span: &Span, write: usize| {
            if span.total == 1 { span.text.clone() } else { format!("{}@{write}", span.text) }
        };
        self.spans.iter().flat_map(move |span| span.writes.clone().map(move |write| name(span, write)))
    }

    /// The alphabet size of each variable.
    pub fn shape(&self, model: &Model) -> Result<Vec<usize>> {
        ensure_fits(&format!("a list of {} variables", self.len()), 32.0 * self.len() as f64)?;
        let sizes = self.spans.iter().flat_map(|span| {
            let (name, common) = (span.name, model.common_alphabet(span.name));
            span.writes.clone().map(move |write| common.unwrap_or_else(|| model.alphabet(Variable { name, write })))
        });
        Ok(sizes.collect())
    }

    /// Asks for each variable on its own.
    pub fn probe(&self, mut question: Question) -> Question {
        for Span { name, writes, total, .. } in &self.spans {
            if writes.len() == *total {
                question.probed_names.insert(*name);
            } else {
                question.probed_variables.extend(writes.clone().map(|write| Variable { name: *name, write }));
            }
        }
        question
    }
}

impl Model {
    /// The alphabet sizes of the variables that [`Query::probabilities`](crate::Query::probabilities) would take
    /// these names for, without evidence.
    pub fn shape_of(&self, variables: impl IntoIterator<Item = impl Into<String>>) -> Result<Vec<usize>> {
        let shape =
            Selection::resolve(self, &owned(variables), Bare::LastWrite).and_then(|selection| selection.shape(self));
        shape.map_err(|error| in_source(error, self))
    }
}

/// As [`named_wires`], for a dense matrix on them; with the product of their dimensions.
pub(super) fn resolve_wires(model: &Model, texts: &[String]) -> Result<(Vec<WireId>, usize)> {
    let wires = named_wires(model, texts)?;
    let dimension = wires.iter().try_fold(1usize, |size, &wire| size.checked_mul(model.wires[wire].dimension));
    let too_many =
        || Error::new(ErrorKind::TooLarge, "no memory holds a matrix on these wires").advise("name fewer wires");
    let dimension = dimension.ok_or_else(too_many)?;
    let fits = ensure_fits("a matrix on these wires", 32.0 * (dimension as f64).powi(2));
    fits.map(|()| (wires, dimension)).map_err(|error| error.advise("name fewer wires"))
}

/// The wires that `texts` name, or all of them.
pub(super) fn named_wires(model: &Model, texts: &[String]) -> Result<Vec<WireId>> {
    let mut wires: Vec<WireId> = match (texts, &model.wire_registers[..]) {
        ([], []) => (0..model.visible_wires().len()).collect(),
        ([], registers) => registers.iter().rev().flat_map(|register| register.1.iter().copied()).collect(),
        _ => Vec::new(),
    };
    for text in texts {
        wires.extend(model.wires_named(text)?);
    }
    let mut sorted = wires.clone();
    sorted.sort_unstable();
    match sorted.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(twice) => {
            Err(Error::new(ErrorKind::InvalidQuery, format!("wire `{}` is named twice", model.wires[twice[0]].name)))
        }
        None if wires.is_empty() => Err(Error::new(ErrorKind::InvalidQuery, "the model has no wires to ask about")),
        None => Ok(wires),
    }
}
