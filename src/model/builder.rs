//! Building a model in code. Every file format goes through here too.

use super::assemble::assemble;
use super::checked::{Constraint, Model, Variable, Wire};
use super::naming::check_spelling;
use super::step::{Factor, FactorKind, Step, place};
use super::validity::{DEFAULT_TOLERANCE, ensure_finite, invalid};
use crate::error::{Error, ErrorKind, Result};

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
    wires: Vec<Wire>,
    variables: Vec<(String, usize)>,
    steps: Vec<Step>,
    factors: Vec<Factor>,
    tolerance: Option<f64>,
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
        self.wires.push(Wire { name: name.into(), dimension });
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

    /// Resolves the names, and checks the shapes and the validity conditions. An error names the step or the factor,
    /// counting from 1.
    pub fn build(self) -> Result<Model> {
        let tolerance = self.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        if !(tolerance > 0.0 && tolerance < 1.0) {
            return Err(invalid(format!("the tolerance is {tolerance}, and must lie between 0 and 1")));
        }
        let mut model = Model::default();
        for wire in self.wires {
            add_wire(&mut model, wire).map_err(|error| error.at("wires"))?;
        }
        for (name, size) in &self.variables {
            add_variable(&mut model, name, *size).map_err(|error| error.at("variables"))?;
        }
        assemble(&mut model, &self.steps, tolerance)?;
        for (index, factor) in self.factors.iter().enumerate() {
            let locate = |error: Error| error.at(place("factor", index, factor.keyword(), factor.label.as_deref()));
            let constraint = constraint(&model, factor).map_err(locate)?;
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
    if model.wire_ids.insert(wire.name.clone(), model.wires.len()).is_some() {
        return Err(invalid(format!("`{}` is declared twice", wire.name)));
    }
    model.wires.push(wire);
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

fn constraint(model: &Model, factor: &Factor) -> Result<Constraint> {
    let on = factor.on.iter().map(|text| model.variable(text)).collect::<Result<Vec<_>>>()?;
    match &factor.kind {
        FactorKind::Equal => check_one_alphabet(model, on).map(Constraint::Equal),
        FactorKind::Parity => check_one_alphabet(model, on).map(Constraint::Parity),
        FactorKind::Table(table) => {
            let sizes: Vec<usize> = on.iter().map(|&variable| model.alphabet(variable)).collect();
            if table.shape() != sizes {
                let (shape, names) = (table.shape(), factor.on.join(", "));
                let cause = format!("the table has shape {shape:?}, but its variables [{names}] need {sizes:?}");
                return Err(Error::new(ErrorKind::Shape, cause));
            }
            ensure_finite(table)?;
            Ok(Constraint::Table {
                table: table.to_dense()?,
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
