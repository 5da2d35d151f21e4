//! Input half edges. An input's edge is bent round to the end of time, as a hidden wire that is maximally entangled
//! with it, so that the final state of both is the Choi matrix.

use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::model::{Action, Instruction, Model, Operation, Wire, WireId};
use crate::query::naming::{in_source, owned};
use crate::query::selection::resolve_wires;
use crate::tensor::{C64, Tensor};

/// Ends the name of an input's partner. No declared name has an `@`.
const PARTNER: &str = "@in";

impl Model {
    /// This model with the initial state of these wires left open, as the inputs of
    /// [`Query::channel`](crate::Query::channel) and [`Query::decoding`](crate::Query::decoding). With none, of all
    /// wires. Other queries find the inputs maximally mixed.
    pub fn with_inputs(&self, wires: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        let wires = owned(wires);
        self.changed_by(move |model| model.entangle(&wires)).map_err(|error| in_source(error, self))
    }

    fn entangle(&self, texts: &[String]) -> Result<Self> {
        if inputs(self).next().is_some() {
            return Err(Error::new(ErrorKind::InvalidQuery, "the model has inputs already"));
        }
        let (mut model, mut pairs) = (self.clone(), Vec::new());
        for input in resolve_wires(self, texts)?.0 {
            let Wire { name, dimension } = &self.wires[input];
            pairs.push(entangled_pair([model.wires.len(), input], *dimension));
            model.wires.push(Wire { name: format!("{name}{PARTNER}"), dimension: *dimension });
            model.scratch_wires += 1;
        }
        model.steps.splice(0..0, pairs);
        Ok(model)
    }
}

fn entangled_pair(wires: [WireId; 2], dimension: usize) -> Instruction {
    let amplitude = (dimension as f64).sqrt().recip();
    let state: Vec<C64> = Tensor::identity(dimension).entries().iter().map(|entry| entry * amplitude).collect();
    Instruction::Apply(Arc::new(Operation {
        action: Action::Prepare(Tensor::from_parts([dimension * dimension, 1], state)),
        wires: wires.into(),
        select: Vec::new(),
        to: None,
        keyword: "prepare",
        label: Some("input".into()),
        detail: None,
    }))
}

/// Each input's partner, and the input's name.
fn inputs(model: &Model) -> impl Iterator<Item = (WireId, &str)> {
    model.wires.iter().enumerate().filter_map(|(at, wire)| Some((at, wire.name.strip_suffix(PARTNER)?)))
}

/// The half edges of a channel's box.
pub(super) struct Ends {
    /// The inputs' partners, then the outputs.
    wires: Vec<WireId>,
    /// The dimensions of the input and of the output.
    pub sizes: [usize; 2],
}

impl Ends {
    /// With no `outputs`, the inputs are the outputs too.
    pub fn resolve(model: &Model, outputs: &[String]) -> Result<Self> {
        let (mut wires, names): (Vec<WireId>, Vec<String>) = inputs(model).map(|(at, name)| (at, name.into())).unzip();
        if wires.is_empty() {
            let error = Error::new(ErrorKind::InvalidQuery, "the model has no inputs");
            return Err(error.advise("choose them with `Model::with_inputs`"));
        }
        let input_size = wires.iter().map(|&wire| model.wires[wire].dimension).product();
        let (outputs, output_size) = resolve_wires(model, if outputs.is_empty() { &names } else { outputs })?;
        wires.extend(outputs);
        let ends = Self { wires, sizes: [input_size, output_size] };
        ensure_fits("the matrix of this channel", 64.0 * ends.entry_count())
            .map_err(|error| error.advise("name fewer wires"))?;
        Ok(ends)
    }

    pub fn entry_count(&self) -> f64 {
        (self.sizes[0] as f64 * self.sizes[1] as f64).powi(2)
    }

    pub fn open_in(&self, question: Question) -> Question {
        Question { wires: self.wires.clone(), ..question }
    }
}
