//! Two-time correlations as plain expectations, in a model with one more wire.
//!
//! That qubit starts as |0⟩ + |1⟩, and B acts only where it is 1. The joint state then has ρ in its corner |0⟩⟨0|, and Bρ in
//! its corner |1⟩⟨0|, and all later steps act on both. A pure state stays pure.

use std::sync::Arc;

use crate::error::Result;
use crate::model::{Action, Instruction, Model, Operation, Wire};
use crate::operator::{Local, Mode, Sum, Term, matrix_on};
use crate::tensor::{C64, Tensor};

pub(super) struct Correlation {
    pub model: Model,
    /// The matrices that make up B.
    pub inserted: Vec<Tensor>,
    /// Its trace is that of ρ.
    pub norm: Local,
    /// With an observable O, its trace is that of OBρ.
    pub corner: Term,
}

impl Correlation {
    /// B acts before the step at `position`.
    pub fn new(original: &Model, operator: &Sum, position: usize) -> Result<Self> {
        let mut model = original.clone();
        let qubit = Mode { wire: model.wires.len(), dimension: 2 };
        model.wires.push(Wire { name: "correlation".into(), dimension: 2 });
        model.scratch_wires += 1;
        let unit = |row, column| {
            Tensor::sparse([2, 2], [(row, column, C64::ONE)]).map(|matrix| Local { modes: vec![qubit], matrix })
        };
        let (mut weight, factors) = match &operator.terms[..] {
            [only] => (only.weight, only.locals.clone()),
            _ => (C64::ONE, vec![Local { matrix: operator.matrix_on(&operator.modes())?, modes: operator.modes() }]),
        };
        let mut steps = vec![(Tensor::real([2, 2], [1.0, 0.0, 1.0, 0.0])?, vec![qubit])];
        for Local { modes, matrix } in factors {
            // At the scale of ρ, so that neither corner is lost beside the other.
            let scale = matrix.magnitudes().scale();
            let local = Local { matrix: matrix.mapped(|entry| entry / scale), modes: modes.clone() };
            let terms = [unit(0, 0)?.into(), Term { weight: C64::ONE, locals: vec![unit(1, 1)?, local] }];
            let modes = [vec![qubit], modes].concat();
            steps.push((matrix_on(&terms, &modes)?, modes));
            weight *= scale;
        }
        let instruction = |(matrix, modes): &(Tensor, Vec<Mode>)| {
            let action = Action::Kraus {
                operators: matrix.reshaped([&[1, 1], matrix.shape()].concat()),
                trace_preserving: false,
            };
            let wires = modes.iter().map(|mode| mode.wire).collect();
            Instruction::Apply(Arc::new(Operation {
                action,
                wires,
                select: Vec::new(),
                to: None,
                keyword: "operator",
                label: None,
                detail: None,
            }))
        };
        model.steps.splice(position..position, steps.iter().map(instruction));
        let wires: Vec<f64> = steps.iter().flat_map(|step| &step.1).map(|mode| mode.wire as f64).collect();
        let inserted = steps.into_iter().map(|step| step.0).chain([Tensor::real([wires.len()], wires)?]).collect();
        Ok(Self { model, inserted, norm: unit(0, 0)?, corner: Term { weight, locals: vec![unit(0, 1)?] } })
    }
}
