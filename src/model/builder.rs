//! Building a model in code. Every file format goes through here too.

use std::sync::Arc;

use super::assemble::assemble;
use super::checked::{Constraint, Model, Variable, Wire};
use super::expression::{Definitions, Evaluator, Expression, Parameter};
use super::naming::check_spelling;
use super::recipe::Recipe;
use super::step::{Factor, FactorKind, Step, place};
use super::validity::{DEFAULT_TOLERANCE, ensure_finite, invalid};
use crate::error::{Error, ErrorKind, Result};
use crate::tensor::{C64, Tensor};

/// Of one array.
const MOST_WIRES: usize = 100_000;

/// Collects the parts of a [`Model`]. Nothing is checked until [`build`](Self::build).
///
/// ```
/// use qfg::{Model, Step, Tensor};
///
/// let bell = Model::builder()
///     .wire("a", 2)
///     .wire("b", 2)
///     .step(Step::unitary(Tensor::builtin("H")?, ["a"]))
///     .step(Step::unitary(Tensor::builtin("CNOT")?, ["a", "b"]))
///     .step(Step::measure(["a", "b"], "y"))
///     .build()?;
/// assert_eq!(bell.summary().names[0].alphabets, [4]);
/// # Ok::<(), qfg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ModelBuilder {
    /// An array has its count.
    wires: Vec<(Wire, Option<usize>)>,
    parameters: Vec<Parameter>,
    tensors: Vec<(String, Expression)>,
    variables: Vec<(String, usize)>,
    steps: Vec<Step>,
    factors: Vec<Factor>,
    tolerance: Option<f64>,
    accuracy: Option<f64>,
}

impl Model {
    /// Starts an empty model.
    pub fn builder() -> ModelBuilder {
        ModelBuilder::default()
    }
}

impl ModelBuilder {
    /// Adds a quantum system, which starts in basis state 0.
    pub fn wire(mut self, name: impl Into<String>, dimension: usize) -> Self {
        self.wires.push((Wire { name: name.into(), dimension }, None));
        self
    }

    /// Adds the wires `name[0]` to `name[count − 1]`. The name alone stands for all of them, in that order.
    pub fn wire_array(mut self, name: impl Into<String>, dimension: usize, count: usize) -> Self {
        self.wires.push((Wire { name: name.into(), dimension }, Some(count)));
        self
    }

    /// Names a real number for [expressions](Expression).
    pub fn parameter(self, name: impl Into<String>, value: f64) -> Self {
        self.declare(Parameter::new(name, Tensor::from_parts([], [value.into()])))
    }

    /// Names a list of real numbers for expressions, such as the samples of a pulse.
    pub fn parameter_list(self, name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<C64> = values.into_iter().map(C64::from).collect();
        self.declare(Parameter::new(name, Tensor::from_parts([values.len()], values)))
    }

    pub(crate) fn declare(mut self, parameter: Parameter) -> Self {
        self.parameters.push(parameter);
        self
    }

    /// Names a tensor, or any expression, for other expressions.
    pub fn tensor(mut self, name: impl Into<String>, value: impl Into<Expression>) -> Self {
        self.tensors.push((name.into(), value.into()));
        self
    }

    /// Adds a classical variable with the values `0..size`, for factors to constrain and steps to select on.
    pub fn variable(mut self, name: impl Into<String>, size: usize) -> Self {
        self.variables.push((name.into(), size));
        self
    }

    /// Appends a step.
    pub fn step(mut self, step: Step) -> Self {
        self.steps.push(step);
        self
    }

    /// Appends several steps.
    pub fn steps(mut self, steps: impl IntoIterator<Item = Step>) -> Self {
        self.steps.extend(steps);
        self
    }

    /// Multiplies the model by a factor.
    pub fn factor(mut self, factor: Factor) -> Self {
        self.factors.push(factor);
        self
    }

    /// How far tensors may be from unitary, Hermitian, positive or normalised. The default is 10⁻⁶.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The error allowed in a state, over all steps that depend on time. The default is 10⁻⁸.
    pub fn accuracy(self, accuracy: f64) -> Self {
        Self { accuracy: Some(accuracy), ..self }
    }

    /// Resolves the names, and checks the shapes and the validity conditions. An error names the step or the factor,
    /// counting from 1.
    pub fn build(self) -> Result<Model> {
        let kept = (!self.parameters.is_empty()).then(|| self.clone());
        let recipe = kept.map(|kept| {
            Recipe(Arc::new(move |parameters| Self { parameters: parameters.to_vec(), ..kept.clone() }.checked()))
        });
        Ok(Model { recipe, ..self.checked()? })
    }

    fn checked(self) -> Result<Model> {
        let tolerance = self.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        if !(tolerance > 0.0 && tolerance < 1.0) {
            return Err(invalid(format!("the tolerance is {tolerance}, and must lie between 0 and 1")));
        }
        if let Some(accuracy) = self.accuracy.filter(|&accuracy| !(accuracy > 0.0 && accuracy < 1.0)) {
            return Err(invalid(format!("the accuracy is {accuracy}, and must lie between 0 and 1")));
        }
        let definitions = Arc::new(Definitions::new(self.parameters, self.tensors)?);
        let mut model = Model { definitions: Arc::clone(&definitions), accuracy: self.accuracy, ..Model::default() };
        for (wire, count) in self.wires {
            let added = match count {
                Some(count) => add_wire_array(&mut model, wire, count),
                None => add_wire(&mut model, wire),
            };
            added.map_err(|error| error.at("wires"))?;
        }
        let mut evaluator = Evaluator::new(&definitions);
        evaluator.check_definitions(&model)?;
        for (name, size) in &self.variables {
            add_variable(&mut model, name, *size).map_err(|error| error.at("variables"))?;
        }
        assemble(&mut model, &self.steps, &mut evaluator, tolerance)?;
        for (index, factor) in self.factors.iter().enumerate() {
            let locate = |error: Error| error.at(place("factor", index, factor.keyword(), factor.label.as_deref()));
            let constraint = constraint(&model, factor, &mut evaluator).map_err(locate)?;
            model.factors.push(constraint);
        }
        Ok(model)
    }
}

fn add_wire(model: &mut Model, wire: Wire) -> Result<()> {
    check_spelling(&wire.name)?;
    if wire.dimension == 0 {
        return Err(invalid(format!("`{}` has dimension 0, and needs at least 1", wire.name)));
    }
    let is_an_array = model.wire_arrays.iter().any(|array| array.0 == wire.name);
    if is_an_array || model.wire_ids.insert(wire.name.clone(), model.wires.len()).is_some() {
        return Err(invalid(format!("`{}` is declared twice", wire.name)));
    }
    model.wires.push(wire);
    Ok(())
}

fn add_wire_array(model: &mut Model, Wire { name, dimension }: Wire, count: usize) -> Result<()> {
    check_spelling(&name)?;
    if !(1..=MOST_WIRES).contains(&count) {
        return Err(invalid(format!(
            "`{name}` has {count} wires, and an array has from 1 to the limit of {MOST_WIRES}"
        )));
    }
    if model.wire_ids.contains_key(&name) {
        return Err(invalid(format!("`{name}` is declared twice")));
    }
    let first = model.wires.len();
    (0..count).try_for_each(|at| add_wire(model, Wire { name: format!("{name}[{at}]"), dimension }))?;
    model.wire_arrays.push((name, first..first + count));
    Ok(())
}

fn add_variable(model: &mut Model, text: &str, size: usize) -> Result<()> {
    if size == 0 {
        return Err(invalid(format!("`{text}` has 0 values, and needs at least 1")));
    }
    if model.name_ids.contains_key(text) {
        return Err(invalid(format!("`{text}` is declared twice")));
    }
    let name = model.add_name(text, Some(size))?;
    model.names[name].writes = 1;
    model.alphabets[name].push(size, 1);
    Ok(())
}

fn constraint(model: &Model, factor: &Factor, evaluator: &mut Evaluator<'_>) -> Result<Constraint> {
    let on = factor.on.iter().map(|text| model.variable(text)).collect::<Result<Vec<_>>>()?;
    match &factor.kind {
        FactorKind::Equal => check_one_alphabet(model, on).map(Constraint::Equal),
        FactorKind::Parity => check_one_alphabet(model, on).map(Constraint::Parity),
        FactorKind::Table(table) => {
            let sloped = evaluator.tensor(table, &())?.try_map(|table| table.to_dense())?;
            let table = &sloped.value;
            let sizes: Vec<usize> = on.iter().map(|&variable| model.alphabet(variable)).collect();
            if table.shape() != sizes {
                let (shape, names) = (table.shape(), factor.on.join(", "));
                let cause = format!("the table has shape {shape:?}, but its variables [{names}] need {sizes:?}");
                return Err(Error::new(ErrorKind::Shape, cause));
            }
            ensure_finite(table)?;
            Ok(Constraint::Table {
                table: table.clone(),
                slopes: sloped.by_entry().map(|(entry, slope)| (entry, slope.clone())).collect(),
                on,
                conjugate: factor.conjugate,
                label: factor.label.clone(),
            })
        }
    }
}

fn check_one_alphabet(model: &Model, on: Vec<Variable>) -> Result<Vec<Variable>> {
    let &first = on.first().ok_or_else(|| invalid("it names no variable"))?;
    let Some(&other) = on.iter().find(|&&other| model.alphabet(other) != model.alphabet(first)) else { return Ok(on) };
    let [first, other] = [first, other].map(|it| format!("`{}` has {}", model.variable_name(it), model.alphabet(it)));
    Err(Error::new(ErrorKind::Shape, format!("the variables need one alphabet size, but {first} and {other}")))
}
