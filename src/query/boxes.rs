//! Closing a box around some of a model's factors.

use std::collections::{BTreeMap, BTreeSet};

use super::distribution::run_for_array;
use super::engine::Engine;
use super::evidence::Evidence;
use super::naming::owned;
use super::solver::Kept;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::memory::ensure_fits;
use crate::model::{Constraint, Model, Variable};
use crate::plan::Goal;
use crate::tensor::volume;

impl Engine {
    /// Replaces the factors at these positions by their exterior function, which becomes the last factor of the
    /// smaller model. Variables that only they meet are summed over and disappear, except those in `keep`. Everything
    /// that can still be asked has the same answer (Proposition 1).
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Factor, Model, Query, Tensor};
    ///
    /// let matrix = Tensor::real([2, 2], [1.0, 2.0, 3.0, 4.0])?;
    /// let model = Model::builder()
    ///     .variable("x", 2)
    ///     .variable("y", 2)
    ///     .variable("z", 2)
    ///     .factor(Factor::table(matrix.clone(), ["x", "y"]))
    ///     .factor(Factor::table(matrix, ["y", "z"]))
    ///     .build()?;
    /// let engine = Engine::new();
    /// let closed = engine.close_box(&model, [0, 1], ["x", "z"])?;
    /// let product = engine.run(&closed, &Query::exterior_function(["x", "z"]), &Evidence::new())?.value;
    /// assert_eq!(product, Tensor::real([2, 2], [7.0, 10.0, 15.0, 22.0])?);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn close_box(
        &self,
        model: &Model,
        factors: impl IntoIterator<Item = usize>,
        keep: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Model> {
        let engine = self.clone();
        let chosen: BTreeSet<usize> = factors.into_iter().collect();
        let keep = owned(keep);
        model.changed_by(move |model| engine.with_box_closed(model, &chosen, &keep))
    }

    fn with_box_closed(&self, model: &Model, chosen: &BTreeSet<usize>, keep: &[String]) -> Result<Model> {
        if model.is_varied() {
            return Err(Error::new(ErrorKind::Unsupported, "a model with a closed box has no gradient"));
        }
        if let Some(missing) = chosen.last().filter(|&&last| last >= model.factors.len()) {
            let cause = format!("there is no factor {missing}: the model has {}, counted from 0", model.factors.len());
            return Err(Error::new(ErrorKind::InvalidQuery, cause));
        }
        let those = |inside: bool| {
            model
                .factors
                .iter()
                .enumerate()
                .filter(|(at, _)| chosen.contains(at) == inside)
                .map(|(_, factor)| factor.clone())
                .collect()
        };
        let (inside, mut smaller): (Vec<Constraint>, _) = (those(true), model.clone());
        smaller.factors = those(false);

        let mut outside = smaller.named_variables(&model.steps);
        for text in keep {
            outside.insert(model.variable(text)?);
        }
        let met: BTreeSet<Variable> = inside.iter().flat_map(|factor| factor.variables()).copied().collect();
        let (on, internal): (Vec<Variable>, Vec<Variable>) =
            met.iter().partition(|variable| outside.contains(variable) || model.names[variable.name].free.is_none());

        let shape: Vec<usize> = on.iter().map(|&variable| model.alphabet(variable)).collect();
        ensure_fits("the closed box", 32.0 * volume(&shape))?;
        let (alone, open) = isolate(model, inside, &on, &internal)?;
        let job = (Question { open, ..Question::default() }, Goal::Exterior);
        let (table, _) =
            Kept::new(self.clone(), &alone).solve(&alone, &Evidence::new(), |solver| run_for_array(solver, job))?;

        for variable in internal {
            let name = &mut smaller.names[variable.name];
            (name.free, name.hidden) = (None, true);
        }
        smaller.factors.push(Constraint::Table {
            table: table.reshaped(shape).plain_if_possible(),
            on,
            conjugate: false,
            slopes: Vec::new(),
            label: None,
        });
        Ok(smaller)
    }
}

/// A model of just these factors, and what it calls the `open` variables.
fn isolate(
    model: &Model,
    mut factors: Vec<Constraint>,
    open: &[Variable],
    internal: &[Variable],
) -> Result<(Model, Vec<Variable>)> {
    let (mut builder, mut renamed) = (Model::builder(), BTreeMap::new());
    for (name, &variable) in open.iter().chain(internal).enumerate() {
        builder = builder.variable(format!("x{name}"), model.alphabet(variable));
        renamed.insert(variable, Variable { name, write: 0 });
    }
    for factor in &mut factors {
        let (Constraint::Table { on, .. } | Constraint::Equal(on) | Constraint::Parity(on)) = factor;
        on.iter_mut().for_each(|variable| *variable = renamed[variable]);
    }
    let mut alone = builder.build()?;
    alone.factors = factors;
    Ok((alone, open.iter().map(|variable| renamed[variable]).collect()))
}
