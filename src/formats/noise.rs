//! Noise files: channels attached to a circuit's gates, and errors in its readout.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::load::NoiseSource;
use super::modifiers::canonical_name;
use super::parameters::read_parameters;
use super::tensors::TensorResolver;
use super::text::read_filled_text;
use super::value::{Fields, Value};
use super::{LoadOptions, extension, malformed};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Definitions, Evaluator, Parameter, check_channel, split_write};
use crate::operator::{Dual, Sloped};
use crate::tensor::Tensor;

/// Instructions that take noise only from a rule that names them.
const NOT_GATES: [&str; 3] = ["measure", "reset", "delay"];

/// A qubit or a bit, with the ways in which a rule may name it.
pub(super) struct Site {
    pub name: Rc<str>,
    pub register: Rc<str>,
    /// Its position among all those declared, or the number of a physical qubit.
    number: usize,
}

impl Site {
    pub fn new(register: &Rc<str>, index: Option<usize>, number: usize) -> Self {
        let name = index.map_or_else(|| register.clone(), |index| format!("{register}[{index}]").into());
        Self { name, register: register.clone(), number }
    }

    fn is(&self, name: &str) -> bool {
        *self.name == *name || *self.register == *name
    }
}

enum Qubit {
    Named(String),
    Numbered(usize),
}

impl Qubit {
    fn read(value: &Value) -> Result<Self> {
        match value {
            Value::Text(name) => Ok(Self::Named(name.clone())),
            _ => value.count().map(Self::Numbered).map_err(|_| value.is_not("the name or the number of a qubit")),
        }
    }

    fn matches(&self, site: &Site) -> bool {
        match self {
            Self::Named(name) => site.is(name),
            Self::Numbered(number) => site.number == *number,
        }
    }
}

/// The `qubits` of a rule: some on their own, and some as the operands of one gate, in order.
#[derive(Default)]
struct Qubits {
    singles: Vec<Qubit>,
    tuples: Vec<Vec<Qubit>>,
}

impl Qubits {
    fn read(value: &Value) -> Result<Self> {
        let mut qubits = Self::default();
        for item in value.one_or_many() {
            match item {
                Value::List(tuple) => qubits.tuples.push(tuple.iter().map(Qubit::read).collect::<Result<_>>()?),
                _ => qubits.singles.push(Qubit::read(item)?),
            }
        }
        Ok(qubits)
    }

    /// Whether the rule covers `site` as one of these operands.
    fn cover(&self, site: &Site, operands: &[&Site]) -> bool {
        let is_tuple = |tuple: &Vec<Qubit>| {
            tuple.len() == operands.len() && tuple.iter().zip(operands).all(|(qubit, site)| qubit.matches(site))
        };
        self.singles.iter().any(|qubit| qubit.matches(site)) || self.tuples.iter().any(is_tuple)
    }
}

struct GateRule {
    gates: Option<Vec<String>>,
    qubits: Option<Qubits>,
    operators: Sloped<Tensor>,
    /// How many qubits the channel acts on.
    width: usize,
    label: String,
    has_applied: bool,
}

struct ReadoutRule {
    qubits: Option<Qubits>,
    /// Bits or registers, each with one of its writes or with all.
    bits: Option<Vec<(String, Option<usize>)>>,
    /// The chance of reading 1, for a qubit found in 0 and in 1.
    reads_one: [Dual; 2],
    has_applied: bool,
}

/// A channel on particular qubits.
pub(super) struct GateError {
    pub operators: Sloped<Tensor>,
    pub qubits: Vec<usize>,
    pub label: String,
}

/// All names of a gate, and its qubits.
type Instruction = (Vec<String>, Vec<usize>);

#[derive(Default)]
pub(super) struct Noise {
    file: Option<PathBuf>,
    pub parameters: Vec<Parameter>,
    gate_rules: Vec<GateRule>,
    readout_rules: Vec<ReadoutRule>,
    named_gates: FxHashSet<String>,
    /// A device has a rule for each of its gates, too many to search at every call.
    found: FxHashMap<Instruction, Rc<[GateError]>>,
}

impl Noise {
    pub fn load(source: &NoiseSource, options: &LoadOptions) -> Result<Self> {
        match source {
            NoiseSource::File(path) => read_filled_text(path)
                .and_then(|text| Self::read(&text, Some(path), options))
                .map_err(|error| error.in_file(path)),
            NoiseSource::Text(text) => Self::read(text, None, options).map_err(|error| error.at("the noise")),
        }
    }

    fn read(text: &str, path: Option<&Path>, options: &LoadOptions) -> Result<Self> {
        let is_json = path.is_some_and(|path| extension(path) == "json") || text.trim_start().starts_with('{');
        let document = if is_json { Value::from_json(text) } else { Value::from_toml(text) }?;
        let top = document.fields()?;
        top.allow(&[&["errors", "readout", "parameters", "tensors"]])?;
        let mut tensors = TensorResolver::new(path.and_then(Path::parent).unwrap_or(Path::new("")), &options.arrays);
        let parameters = read_parameters(top, options, &mut tensors)?;
        let definitions = Definitions::new(parameters.clone(), tensors.named(top, &parameters)?)?;
        let mut evaluator = Evaluator::new(&definitions);
        evaluator.check_definitions(&())?;
        let mut channel =
            |value: &Value| evaluator.tensor(&tensors.resolve(value)?, &())?.try_map(|tensor| tensor.to_dense());
        let gate_rules = rules(top, "errors", |fields| GateRule::read(fields, &mut channel, options.tolerance))?;
        let named_gates = gate_rules.iter().flat_map(|rule| rule.gates.iter().flatten().cloned()).collect();
        let readout_rules = rules(top, "readout", |fields| ReadoutRule::read(fields, &mut evaluator))?;
        Ok(Self {
            file: path.map(Path::to_owned),
            parameters,
            gate_rules,
            readout_rules,
            named_gates,
            found: FxHashMap::default(),
        })
    }

    pub fn names_gate(&self, gate: &str) -> bool {
        self.named_gates.contains(gate)
    }

    pub fn has_gate_rules(&self) -> bool {
        !self.gate_rules.is_empty()
    }

    /// The channels that go with one instruction, in the order of the file. `gate` has all its names, and `qubits` are
    /// positions in `sites`.
    pub fn errors(&mut self, gate: Vec<String>, qubits: &[usize], sites: &[Site]) -> Result<Rc<[GateError]>> {
        let key = (gate, qubits.to_vec());
        if let Some(known) = self.found.get(&key) {
            return Ok(known.clone());
        }
        let mut errors = Vec::new();
        for index in 0..self.gate_rules.len() {
            let groups = self.gate_rules[index].targets(&key.0, qubits, sites);
            let groups = groups.map_err(|error| self.locate(error, "errors", index))?;
            let rule = &mut self.gate_rules[index];
            rule.has_applied |= !groups.is_empty();
            let error = |qubits| GateError { operators: rule.operators.clone(), qubits, label: rule.label.clone() };
            errors.extend(groups.into_iter().map(error));
        }
        Ok(self.found.entry(key).or_insert(errors.into()).clone())
    }

    /// The chance of reading 1 from 0 and from 1, by the last rule that covers this qubit and this write to a bit.
    pub fn readout(&mut self, qubit: &Site, written: Option<(&Site, usize)>) -> Option<[Dual; 2]> {
        let is_written = |(name, write): &(String, Option<usize>)| {
            written.is_some_and(|(bit, current)| bit.is(name) && write.is_none_or(|write| write == current))
        };
        let rule = self.readout_rules.iter_mut().rfind(|rule| {
            rule.qubits.as_ref().is_none_or(|qubits| qubits.cover(qubit, &[qubit]))
                && rule.bits.as_ref().is_none_or(|bits| bits.iter().any(is_written))
        })?;
        rule.has_applied = true;
        Some(rule.reads_one.clone())
    }

    /// Of the rules that have never applied.
    pub fn notes(&self) -> Vec<String> {
        const MOST_LISTED: usize = 8;
        let note = |list: &str, applied: Vec<bool>| {
            let idle: Vec<String> =
                (1..).zip(applied).filter(|rule| !rule.1).map(|rule: (usize, _)| rule.0.to_string()).collect();
            let rules = match idle.len() {
                0 => return None,
                1 => format!("rule {}", idle[0]),
                2..=MOST_LISTED => format!("rules {}", idle.join(", ")),
                count => format!("rules {} and {} more", idle[..MOST_LISTED].join(", "), count - MOST_LISTED),
            };
            let file = self.file.as_ref().map_or("the noise".into(), |file| file.display().to_string());
            Some(format!("{rules} of `{list}` in {file} never applied to this circuit"))
        };
        let of_gates = note("errors", self.gate_rules.iter().map(|rule| rule.has_applied).collect());
        of_gates
            .into_iter()
            .chain(note("readout", self.readout_rules.iter().map(|rule| rule.has_applied).collect()))
            .collect()
    }

    /// A misspelt name would silently mean no noise. Numbers and physical qubits may go unused, as a device's do.
    pub fn check_names(&self, gates: &[&str], qubits: &[Site], bits: &[(&Site, usize)]) -> Result<()> {
        if self.gate_rules.is_empty() && self.readout_rules.is_empty() {
            return Ok(());
        }
        let qubit_names: FxHashSet<&str> = qubits.iter().flat_map(|site| [&*site.name, &*site.register]).collect();
        let check_qubits = |listed: &Option<Qubits>| {
            let all = listed.iter().flat_map(|listed| listed.singles.iter().chain(listed.tuples.iter().flatten()));
            let mut names = all.filter_map(|qubit| if let Qubit::Named(name) = qubit { Some(name) } else { None });
            let unknown = names.find(|name| !name.starts_with('$') && !qubit_names.contains(name.as_str()));
            unknown.map_or(Ok(()), |name| Err(Error::unknown("qubit", name, qubits.iter().map(|site| &*site.name))))
        };
        for (index, rule) in self.gate_rules.iter().enumerate() {
            let checked = rule.gates.iter().flatten().try_for_each(|gate| check_gate(gate, gates));
            checked.and(check_qubits(&rule.qubits)).map_err(|error| self.locate(error, "errors", index))?;
        }
        for (index, rule) in self.readout_rules.iter().enumerate() {
            let checked = rule.bits.iter().flatten().try_for_each(|(name, write)| check_bit(name, *write, bits));
            checked.and(check_qubits(&rule.qubits)).map_err(|error| self.locate(error, "readout", index))?;
        }
        Ok(())
    }

    fn locate(&self, error: Error, list: &str, index: usize) -> Error {
        self.file.iter().fold(error.at(place(list, index)), |error, file| error.in_file(file))
    }
}

fn place(list: &str, index: usize) -> String {
    format!("rule {} of `{list}`", index + 1)
}

fn rules<T>(top: Fields, list: &str, mut read: impl FnMut(Fields) -> Result<T>) -> Result<Vec<T>> {
    let items = top.get(list).map(Value::one_or_many).unwrap_or_default().iter().enumerate();
    items.map(|(index, item)| item.fields().and_then(&mut read).map_err(|error| error.at(place(list, index)))).collect()
}

fn check_gate(name: &str, gates: &[&str]) -> Result<()> {
    let plain = name.rsplit(" @ ").next().unwrap_or(name);
    let known = || gates.iter().copied().chain(NOT_GATES);
    if known().any(|gate| gate == plain) { Ok(()) } else { Err(Error::unknown("gate", plain, known())) }
}

fn check_bit(name: &str, write: Option<usize>, bits: &[(&Site, usize)]) -> Result<()> {
    let writes = bits.iter().filter(|bit| bit.0.is(name)).map(|bit| bit.1).max();
    let writes = writes.ok_or_else(|| Error::unknown("bit", name, bits.iter().map(|bit| &*bit.0.name)))?;
    match write.filter(|&write| write >= writes) {
        Some(write) => {
            let cause = format!("there is no `{name}@{write}`: writes count from 0, and `{name}` has {writes}");
            Err(Error::new(ErrorKind::UnknownName, cause))
        }
        None => Ok(()),
    }
}

impl GateRule {
    fn read(
        fields: Fields,
        channel: impl FnOnce(&Value) -> Result<Sloped<Tensor>>,
        tolerance: Option<f64>,
    ) -> Result<Self> {
        fields.allow(&[&["channel", "gates", "qubits"]])?;
        let tensor = fields.required("channel", channel)?;
        let (count, size) = match *tensor.value.shape() {
            [rows, size] if rows == size => (1, size),
            [count, rows, size] if rows == size => (count, size),
            _ => (0, 0),
        };
        if size < 2 || !size.is_power_of_two() {
            let cause = format!("the channel has shape {:?}, but needs [K, 2ⁿ, 2ⁿ] for n qubits", tensor.value.shape());
            return Err(Error::new(ErrorKind::Shape, cause));
        }
        let operators = tensor.try_map(|tensor| Ok(tensor.reshaped([count, size, size])))?;
        check_channel(&operators.value, size, tolerance)?;
        Ok(Self {
            gates: fields.optional("gates", Value::names)?.map(|names| names.into_iter().map(canonical_name).collect()),
            qubits: fields.optional("qubits", Qubits::read)?,
            operators,
            width: size.ilog2() as usize,
            label: fields.get("channel").and_then(|value| value.text().ok()).unwrap_or("noise").to_owned(),
            has_applied: false,
        })
    }

    /// The groups of qubits that get the channel: each operand on its own, or all together.
    fn targets(&self, names: &[String], qubits: &[usize], sites: &[Site]) -> Result<Vec<Vec<usize>>> {
        let gate = &*names[0];
        if !self
            .gates
            .as_ref()
            .map_or(!NOT_GATES.contains(&gate), |gates| gates.iter().any(|name| names.contains(name)))
        {
            return Ok(Vec::new());
        }
        let operands: Vec<&Site> = qubits.iter().map(|&qubit| &sites[qubit]).collect();
        let covered =
            |qubit: &&usize| self.qubits.as_ref().is_none_or(|listed| listed.cover(&sites[**qubit], &operands));
        match self.width {
            1 => Ok(qubits.iter().filter(covered).map(|&qubit| vec![qubit]).collect()),
            width if width != qubits.len() && self.gates.is_some() => {
                let cause = format!("the channel acts on {width} qubits, and `{gate}` on {}", qubits.len());
                Err(Error::new(ErrorKind::Shape, cause))
            }
            width => Ok(Vec::from_iter(
                (width == qubits.len() && qubits.iter().all(|qubit| covered(&qubit))).then(|| qubits.to_vec()),
            )),
        }
    }
}

impl ReadoutRule {
    fn read(fields: Fields, evaluator: &mut Evaluator<'_>) -> Result<Self> {
        fields.allow(&[&["flip", "qubits", "bits"]])?;
        let write = |text| split_write(text).map(|(name, write)| (name.to_owned(), write));
        let bits = fields.optional("bits", |bits| bits.names()?.into_iter().map(write).collect())?;
        let chance = |value: &Value| evaluator.real(&value.formula()?, &());
        let chances =
            fields.required("flip", |flip| flip.one_or_many().iter().map(chance).collect::<Result<Vec<_>>>())?;
        let reads_one = match &chances[..] {
            _ if !chances.iter().all(|chance| (0.0..=1.0).contains(&chance.value)) => None,
            [both] => Some([both.clone(), 1.0 - both]),
            [up, down] => Some([up.clone(), 1.0 - down]),
            _ => None,
        };
        let reads_one = reads_one.ok_or_else(|| malformed("`flip` is one probability, or two: [p(1|0), p(0|1)]"))?;
        Ok(Self { qubits: fields.optional("qubits", Qubits::read)?, bits, reads_one, has_applied: false })
    }
}
