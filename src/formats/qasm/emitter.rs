//! The list of steps. A step that depends on bits selects on them, and equal tensors are shared.

use std::hash::BuildHasher;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::budget::{MOST_ENTRIES, MOST_STEPS, ensure_within};
use super::logic::{Bit, Logic, nodes_of};
use crate::error::Result;
use crate::model::{Expression, Model, ModelBuilder, Step};
use crate::operator::{Dual, Sloped, directions_of};
use crate::tensor::{C64, Tensor};

/// Starts the names of the translator's own variables. No name in a program can.
const HIDDEN: char = '#';

/// What a step depends on, and the shape of its tensor for one value of that.
pub(super) struct Template<'a, const N: usize> {
    pub inputs: [Bit; N],
    pub shape: &'a [usize],
    pub label: Option<&'a str>,
}

#[derive(Default)]
pub(super) struct Emitter {
    steps: Vec<Step>,
    /// The variable that holds a node, for the nodes that have one so far.
    variables: FxHashMap<usize, String>,
    hidden_names: usize,
    /// By the hash of their shape and entries.
    tensors: FxHashMap<u64, Tensor>,
    /// The total size of the distinct tensors.
    entries: usize,
}

impl Emitter {
    pub fn check_size(&self) -> Result<()> {
        ensure_within(self.steps.len(), MOST_STEPS, "steps")?;
        ensure_within(self.entries, MOST_ENTRIES, "entries in distinct matrices")
    }

    pub fn push(&mut self, step: Step) {
        self.steps.push(step);
    }

    pub fn hidden_name(&mut self) -> Rc<str> {
        self.hidden_names += 1;
        format!("{HIDDEN}{}", self.hidden_names).into()
    }

    /// The bit that a write, already emitted, holds.
    pub fn outcome(&mut self, logic: &mut Logic, name: &str, write: usize) -> Bit {
        let bit = logic.outcome();
        self.variables.insert(bit.node(), format!("{name}@{write}"));
        bit
    }

    /// Writes a bit to `name`, which is 1 with a chance that depends on the inputs.
    pub fn draw<const N: usize, P: Into<Dual>>(
        &mut self,
        logic: &Logic,
        inputs: [Bit; N],
        name: &str,
        chance: impl Fn([bool; N]) -> P,
    ) {
        self.compute(logic, &inputs);
        self.push_draw(inputs, name, chance);
    }

    /// Appends the step whose tensor is `slice` of the values of the inputs.
    pub fn selected<const N: usize>(
        &mut self,
        logic: &Logic,
        template: Template<N>,
        slice: impl Fn([bool; N]) -> Sloped<Vec<C64>>,
        step: impl FnOnce(Expression) -> Step,
    ) {
        self.compute(logic, &template.inputs);
        self.push_selected(template, slice, step);
    }

    /// Gives each of the bits a variable, and first the nodes that it needs. Chains are long, so this does not recurse.
    fn compute(&mut self, logic: &Logic, bits: &[Bit]) {
        let mut wanted = nodes_of(bits);
        while let Some(&index) = wanted.last() {
            if self.variables.contains_key(&index) {
                wanted.pop();
                continue;
            }
            let node = logic.nodes()[index];
            if let Some(input) = nodes_of(&node.inputs).into_iter().find(|input| !self.variables.contains_key(input)) {
                wanted.push(input);
                continue;
            }
            let name = self.hidden_name();
            self.push_draw(node.inputs, &name, |inputs| f64::from(node.apply(inputs)));
            self.variables.insert(index, format!("{name}@0"));
        }
    }

    fn push_draw<const N: usize, P: Into<Dual>>(
        &mut self,
        inputs: [Bit; N],
        name: &str,
        chance: impl Fn([bool; N]) -> P,
    ) {
        let distribution = |values| {
            let Dual { value, slopes } = chance(values).into();
            let slopes = slopes.into_iter().map(|(direction, slope)| (direction, vec![(-slope).into(), slope.into()]));
            Sloped { value: vec![C64::from(1.0 - value), C64::from(value)], slopes: slopes.collect() }
        };
        self.push_selected(Template { inputs, shape: &[2], label: None }, distribution, |tensor| tensor.draw(name));
    }

    fn push_selected<const N: usize>(
        &mut self,
        template: Template<N>,
        slice: impl Fn([bool; N]) -> Sloped<Vec<C64>>,
        step: impl FnOnce(Expression) -> Step,
    ) {
        let at = |nodes: &[usize], row| slice(template.inputs.map(|bit| bit.value(nodes, row)));
        let mut nodes = nodes_of(&template.inputs);
        let mut slices: Vec<_> = (0..1 << nodes.len()).map(|row| at(&nodes, row)).collect();
        for index in (0..nodes.len()).rev() {
            if (0..slices.len()).all(|row| slices[row] == slices[row ^ (1 << index)]) {
                nodes.remove(index);
                slices = (0..1 << nodes.len()).map(|row| at(&nodes, row)).collect();
            }
        }
        let values = slices.iter().flat_map(|slice| slice.value.iter().copied());
        let tensor = self.shared([&vec![2; nodes.len()], template.shape].concat(), values.collect());
        let slope = |direction| {
            let of_slice = |slice: &Sloped<Vec<C64>>| {
                slice.slope_by(&direction).cloned().unwrap_or_else(|| vec![C64::ZERO; slice.value.len()])
            };
            let slope = Tensor::from_parts(tensor.shape(), slices.iter().flat_map(of_slice).collect::<Vec<_>>());
            (direction, slope)
        };
        let slopes = directions_of(&slices).into_iter().map(slope).collect();
        let tensor = Expression::sloped(Sloped { value: tensor, slopes });
        // The first node is the lowest bit of a row, so it is the last axis.
        let step = step(tensor).select(nodes.iter().rev().map(|node| &self.variables[node]));
        self.steps.push(template.label.into_iter().fold(step, Step::label));
    }

    fn shared(&mut self, shape: Vec<usize>, entries: Vec<C64>) -> Tensor {
        let hash = FxBuildHasher.hash_one((&shape, bytemuck::cast_slice::<_, u8>(&entries)));
        if let Some(known) =
            self.tensors.get(&hash).filter(|known| known.shape() == shape && known.entries() == entries)
        {
            return known.clone();
        }
        self.entries += entries.len();
        let tensor = Tensor::from_parts(shape, entries);
        self.tensors.insert(hash, tensor.clone());
        tensor
    }

    pub fn build(self, builder: ModelBuilder) -> Result<Model> {
        drop(self.tensors);
        let mut model = builder.steps(self.steps).build()?;
        model.names.iter_mut().for_each(|name| name.hidden = name.text.starts_with(HIDDEN));
        Ok(model)
    }
}
