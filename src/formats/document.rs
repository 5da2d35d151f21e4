//! The schema of TOML and JSON model files.

use std::path::Path;

use super::parameters::read_parameters;
use super::tensors::TensorResolver;
use super::value::{Fields, Value};
use super::{LoadOptions, malformed};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Factor, Model, ModelBuilder, Step, place};

/// The keys that say what a step or a factor is, each with the other keys that may stand beside it.
type Kinds = [(&'static str, &'static [&'static str])];

const TOP_KEYS: &[&str] =
    &["version", "wires", "variables", "parameters", "tensors", "steps", "factors", "tolerance", "accuracy"];

const STEPS: &Kinds = &[
    ("prepare", &["on", "select"]),
    ("unitary", &["on", "select"]),
    ("evolve", &["time", "on", "select", "jumps", "homodyne", "count", "efficiency", "most", "to"]),
    ("operator", &["on", "select"]),
    ("channel", &["on", "select"]),
    ("measure", &["to", "basis", "select"]),
    ("instrument", &["on", "to", "select"]),
    ("povm", &["on", "to", "select"]),
    ("reset", &[]),
    ("draw", &["to", "select"]),
    ("normal", &["sigma", "to", "select"]),
    ("repeat", &["steps"]),
];

const FACTORS: &Kinds = &[("table", &["on", "conj"]), ("equal", &[]), ("parity", &[])];

/// The model in a parsed file, whose array paths are relative to `folder`.
pub(super) fn model_from(document: Value, folder: &Path, options: &LoadOptions) -> Result<Model> {
    let top = document.fields()?;
    check_top(top)?;
    let mut tensors = TensorResolver::new(folder, &options.arrays);
    let parameters = read_parameters(top, options, &mut tensors)?;
    options.ensure_inputs_among("parameter", parameters.iter().map(|parameter| parameter.name.as_str()))?;
    let mut builder = Model::builder();
    for (name, tensor) in tensors.named(top, &parameters)? {
        builder = builder.tensor(name, tensor);
    }
    builder = parameters.into_iter().fold(builder, ModelBuilder::declare);
    for (name, wire) in top.optional("wires", Value::fields)?.unwrap_or(Fields(&[])).0 {
        builder = with_wire(builder, name, wire).map_err(|error| error.at(format!("`wires`, `{name}`")))?;
    }
    for (name, size) in top.optional("variables", sizes)?.unwrap_or_default() {
        builder = builder.variable(name, size);
    }
    if let Some(tolerance) = options.tolerance.or(top.optional("tolerance", Value::real)?) {
        builder = builder.tolerance(tolerance);
    }
    if let Some(accuracy) = options.accuracy.or(top.optional("accuracy", Value::real)?) {
        builder = builder.accuracy(accuracy);
    }
    builder = builder.steps(steps(top.optional("steps", Value::list)?.unwrap_or_default(), &mut tensors)?);
    for (index, value) in top.optional("factors", Value::list)?.unwrap_or_default().iter().enumerate() {
        builder = builder.factor(Item::new("factor", index, value, FACTORS)?.factor(&mut tensors)?);
    }
    drop(document);
    builder.build()
}

fn with_wire(builder: ModelBuilder, name: &str, wire: &Value) -> Result<ModelBuilder> {
    let Ok(fields) = wire.fields() else { return Ok(builder.wire(name, wire.count()?)) };
    fields.allow(&[&["dimension", "count"]])?;
    let dimension = fields.required("dimension", Value::count)?;
    Ok(match fields.optional("count", Value::count)? {
        Some(count) => builder.wire_array(name, dimension, count),
        None => builder.wire(name, dimension),
    })
}

fn check_top(top: Fields) -> Result<()> {
    if top.get("size_dict").is_some() {
        let cause = "this file holds the structure of a network and no values, so it is for `plan` only";
        return Err(Error::new(ErrorKind::Unsupported, cause));
    }
    if let Some(version) = top.optional("version", Value::count)?.filter(|&version| version != 1) {
        let cause = format!("the file has version {version}, and this release reads version 1");
        return Err(Error::new(ErrorKind::Unsupported, cause));
    }
    top.allow(&[TOP_KEYS])?;
    // In TOML, whatever follows a `[header]` belongs to it.
    let is_table = |value: &Value| matches!(value, Value::Table(_));
    for (section, fields) in top.0.iter().filter_map(|(key, value)| Some((key, value.fields().ok()?))) {
        let misplaced = |key: &&&str| fields.get(key).is_some_and(|value| value.one_or_many().iter().any(is_table));
        if let Some(key) = TOP_KEYS.iter().find(misplaced) {
            let advice = format!("move it above the line `[{section}]`");
            return Err(malformed(format!("`{key}` stands inside `{section}`")).advise(advice));
        }
    }
    Ok(())
}

fn sizes(table: &Value) -> Result<Vec<(&str, usize)>> {
    let size = |name: &str, value: &Value| value.count().map_err(|error| error.at(format!("`{name}`")));
    table.fields()?.0.iter().map(|(name, value)| Ok((name.as_str(), size(name, value)?))).collect()
}

/// Recurses no deeper than the parsers let a file nest.
fn steps(list: &[Value], tensors: &mut TensorResolver) -> Result<Vec<Step>> {
    list.iter().enumerate().map(|(index, value)| Item::new("step", index, value, STEPS)?.step(tensors)).collect()
}

/// A step or a factor whose keys are known to belong together.
struct Item<'a> {
    what: &'static str,
    index: usize,
    keyword: &'static str,
    label: Option<&'a str>,
    fields: Fields<'a>,
}

impl<'a> Item<'a> {
    fn new(what: &'static str, index: usize, value: &'a Value, kinds: &Kinds) -> Result<Self> {
        let locate = |error: Error| error.at(format!("{what} {}", index + 1));
        let fields = value.fields().map_err(locate)?;
        let (keyword, others) = kind_of(fields, kinds).map_err(locate)?;
        let tensor_key = if matches!(keyword, "measure" | "reset" | "equal" | "parity") { "basis" } else { keyword };
        let reference =
            fields.get(tensor_key).and_then(|value| if let Value::Text(text) = value { Some(&**text) } else { None });
        let label = fields.optional("label", Value::text).map_err(locate)?.or(reference);
        let item = Self { what, index, keyword, label, fields };
        fields.allow(&[&[keyword], others, &["label"]]).map_err(|error| item.locate(error))?;
        Ok(item)
    }

    fn locate(&self, error: Error) -> Error {
        error.at(place(self.what, self.index, self.keyword, self.label))
    }

    fn step(&self, tensors: &mut TensorResolver) -> Result<Step> {
        let step = self.bare_step(tensors).map_err(|error| self.locate(error))?;
        let select = self.fields.optional("select", Value::names).map_err(|error| self.locate(error))?;
        Ok(self.label.into_iter().fold(step.select(select.unwrap_or_default()), Step::label))
    }

    fn bare_step(&self, tensors: &mut TensorResolver) -> Result<Step> {
        let fields = self.fields;
        let resolve = |(index, jump): (usize, &Value)| {
            tensors.resolve(jump).map_err(|error| error.at(format!("jump {}", index + 1)))
        };
        let jumps = fields.optional("jumps", |jumps| Ok(jumps.list().map_or_else(|_| vec![jumps], Vec::from_iter)))?;
        let jumps = jumps.unwrap_or_default().into_iter().enumerate().map(resolve).collect::<Result<Vec<_>>>()?;
        let on = fields.optional("on", Value::names)?.unwrap_or_default();
        let names = |key| fields.required(key, Value::names);
        let to = || fields.required("to", Value::text);
        let mut tensor = |key| tensors.resolve(fields.get(key).unwrap_or(&Value::Null));
        Ok(match self.keyword {
            key @ "prepare" => tensor(key)?.prepare().on(on),
            key @ "unitary" => tensor(key)?.unitary().on(on),
            key @ "evolve" => {
                let step = tensor(key)?.evolve(fields.required("time", Value::formula)?).on(on);
                with_detectors(jumps.into_iter().fold(step, Step::jump), fields, tensors)?
            }
            key @ "operator" => tensor(key)?.operator().on(on),
            key @ "channel" => tensor(key)?.channel().on(on),
            key @ "measure" if fields.get("basis").is_some() => tensor("basis")?.measure(to()?).on(names(key)?),
            key @ "measure" => Step::measure(names(key)?, to()?),
            key @ "instrument" => tensor(key)?.instrument(to()?).on(on),
            key @ "povm" => tensor(key)?.povm(to()?).on(on),
            key @ "reset" => Step::reset(names(key)?),
            key @ "draw" => tensor(key)?.draw(to()?),
            key @ "normal" => tensor(key)?.normal(fields.required("sigma", |sigma| tensors.resolve(sigma))?, to()?),
            key => Step::repeat(
                fields.required(key, Value::count)?,
                steps(fields.required("steps", Value::list)?, tensors)?,
            ),
        })
    }

    fn factor(&self, tensors: &mut TensorResolver) -> Result<Factor> {
        let factor = self.bare_factor(tensors).map_err(|error| self.locate(error))?;
        Ok(self.label.into_iter().fold(factor, Factor::label))
    }

    fn bare_factor(&self, tensors: &mut TensorResolver) -> Result<Factor> {
        let names = |key| self.fields.required(key, Value::names);
        let factor = match self.keyword {
            key @ "equal" => Factor::equal(names(key)?),
            key @ "parity" => Factor::parity(names(key)?),
            key => tensors.resolve(self.fields.get(key).unwrap_or(&Value::Null))?.table(names("on")?),
        };
        Ok(if self.fields.optional("conj", Value::flag)? == Some(true) { factor.conjugate() } else { factor })
    }
}

fn with_detectors(mut step: Step, fields: Fields, tensors: &mut TensorResolver) -> Result<Step> {
    if let Some(efficiency) = fields.optional("efficiency", |efficiency| tensors.resolve(efficiency))? {
        step = step.efficiency(efficiency);
    }
    if let Some(most) = fields.optional("most", Value::count)? {
        step = step.most(most);
    }
    let (key, operators) = match (fields.get("homodyne"), fields.get("count")) {
        (Some(_), Some(_)) => return Err(malformed("it has both `homodyne` and `count`").advise("use two steps")),
        (Some(operators), None) => ("homodyne", operators),
        (None, Some(operators)) => ("count", operators),
        (None, None) if fields.get("to").is_some() => return Err(malformed("`to` needs `homodyne` or `count`")),
        (None, None) => return Ok(step),
    };
    // With one name, a list is the entries of one operator, or the stack that `select` picks from.
    let names = fields.required("to", Value::names)?;
    let operators = if let Some(Value::List(_)) = fields.get("to") {
        operators.one_or_many()
    } else {
        std::slice::from_ref(operators)
    };
    if names.is_empty() || names.len() != operators.len() {
        let cause = format!("`{key}` lists {} operator(s), and `to` {} name(s)", operators.len(), names.len());
        return Err(Error::new(ErrorKind::Shape, cause));
    }
    for (operator, name) in operators.iter().zip(names) {
        let operator = tensors.resolve(operator).map_err(|error| error.at(format!("`{key}`")))?;
        step = if key == "count" { step.count(operator, name) } else { step.homodyne(operator, name) };
    }
    Ok(step)
}

fn kind_of(fields: Fields, kinds: &Kinds) -> Result<(&'static str, &'static [&'static str])> {
    let mut present = kinds.iter().filter(|kind| fields.get(kind.0).is_some());
    match (present.next(), present.next()) {
        (Some(&kind), None) => Ok(kind),
        (Some(first), Some(second)) => {
            Err(malformed(format!("it has both `{}` and `{}`", first.0, second.0)).advise("split it in two"))
        }
        (None, _) => {
            let keywords: Vec<&str> = kinds.iter().map(|kind| kind.0).collect();
            let others: Vec<&str> = kinds.iter().flat_map(|kind| kind.1).copied().collect();
            fields.allow(&[&keywords, &others, &["label"]])?;
            Err(malformed(format!("it needs one of the keys {}", keywords.join(", "))))
        }
    }
}
