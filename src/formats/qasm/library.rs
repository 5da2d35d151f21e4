//! The gates that a program can call, and the names that one gate has.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::source::Outcome;
use super::syntax::{Definition, Identifier, Pragma, Statement, StatementKind, Version};
use crate::error::Error;
use crate::formats::malformed;
use crate::model::{Gate, Vendor};

/// Each with the name that stands for both.
const SECOND_NAMES: [(&str, &str); 4] = [("U", "u"), ("CX", "cx"), ("phase", "p"), ("cphase", "cp")];

pub(super) struct Library {
    defined: FxHashMap<Rc<str>, Defined>,
    /// While a body expands, the position of its definition: it calls only what was defined before.
    pub within: Option<usize>,
    /// Braket's programs include nothing, so any in version 3 may use its gates.
    pub vendor: Option<Vendor>,
}

#[derive(Clone)]
pub(super) struct Defined {
    pub definition: Rc<Definition>,
    pub position: usize,
    /// How many calls it expands to, counting the body of a loop once.
    pub calls: usize,
}

pub(super) enum Callee {
    Standard(Gate),
    Defined(Defined),
    GlobalPhase,
    /// In OpenQASM 2, a delay is an opaque gate.
    Delay,
    /// Tells Quantinuum's compiler how to schedule this many qubits.
    Barrier(usize),
}

pub(super) fn standard(name: &str) -> Option<Gate> {
    Gate::named(SECOND_NAMES.iter().find(|names| names.0 == name).map_or(name, |names| names.1))
}

fn number_after(name: &str, prefix: &str) -> Option<u64> {
    name.strip_prefix(prefix)?.parse().ok()
}

impl Library {
    pub fn new(version: Version) -> Self {
        Self {
            defined: FxHashMap::default(),
            within: None,
            vendor: (version == Version::Three).then_some(Vendor::Braket),
        }
    }

    pub fn define(&mut self, definition: &Rc<Definition>) -> Outcome<()> {
        let name = &definition.name;
        let calls = self.count_calls(definition.body.as_deref().unwrap_or_default())?;
        let defined = Defined { definition: definition.clone(), position: self.defined.len(), calls };
        match self.defined.insert(name.text.clone(), defined) {
            Some(_) => Err(name.span.blame(malformed(format!("the gate `{}` is defined twice", name.text)))),
            None => Ok(()),
        }
    }

    /// With the gates of these vendors.
    pub fn names(&self, vendors: &[Vendor]) -> Vec<&str> {
        let mut names: Vec<&str> = self.defined.keys().map(|name| &**name).collect();
        names.sort_unstable();
        let built_in =
            Gate::names().chain(["U", "CX", "gphase"]).chain(vendors.iter().flat_map(|vendor| vendor.names()));
        names.extend(built_in.map(|name| -> &str { name }));
        names
    }

    pub fn find(&self, name: &Identifier) -> Outcome<Callee> {
        let text = &*name.text;
        let defined = self.defined.get(text).filter(|defined| self.within.is_none_or(|own| defined.position < own));
        if let Some(defined) = defined.filter(|defined| defined.definition.body.is_some()) {
            return Ok(Callee::Defined(defined.clone()));
        }
        // Quantinuum's own library declares its gates as opaque. Anyone else's may mean something else by Braket's names.
        let is_quantinuum = self.vendor == Some(Vendor::Quantinuum);
        let vendor = self.vendor.filter(|_| is_quantinuum || defined.is_none());
        if let Some(gate) = standard(text).or_else(|| vendor?.gate(text)) {
            return Ok(Callee::Standard(gate));
        }
        let scheduled = number_after(text, "order").or(number_after(text, "group")).filter(|_| is_quantinuum);
        match (text, defined, scheduled) {
            ("gphase", ..) => Ok(Callee::GlobalPhase),
            ("delay", ..) => Ok(Callee::Delay),
            ("sleep", ..) if is_quantinuum => Ok(Callee::Delay),
            (_, Some(_), _) if number_after(text, "delay_").is_some() => Ok(Callee::Delay),
            (.., Some(qubits @ 2..=20)) => Ok(Callee::Barrier(qubits as usize)),
            (_, Some(defined), _) => Ok(Callee::Defined(defined.clone())),
            _ => Err(name.span.blame(Error::unknown("gate", text, self.names(self.vendor.as_slice())))),
        }
    }

    /// All names by which a rule of noise may mean this gate.
    pub fn spellings<'a>(&self, name: &'a str, callee: &Callee) -> Vec<&'a str> {
        let gate = match (callee, standard(name)) {
            (Callee::Delay, _) => return vec!["delay"],
            (&Callee::Standard(gate), _) | (_, Some(gate)) => gate,
            _ => return vec![name],
        };
        let seconds = SECOND_NAMES.iter().filter(|names| names.1 == gate.name).map(|names| names.0);
        let of_vendor = |vendor: Vendor| {
            vendor.names().filter(move |&other| vendor.gate(other).is_some_and(|own| own.name == gate.name))
        };
        let of_vendors = Vendor::ALL.into_iter().flat_map(of_vendor).filter(|&other| !self.defined.contains_key(other));
        [name]
            .into_iter()
            .chain([gate.name].into_iter().chain(seconds).chain(of_vendors).map(|name| -> &str { name }))
            .collect()
    }

    /// Checks that a body holds only what a gate may do, and counts the calls that it expands to.
    fn count_calls(&self, body: &[Statement]) -> Outcome<usize> {
        body.iter().try_fold(1usize, |total, statement| {
            let calls = match &statement.kind {
                StatementKind::Call(call) => match self.find(&call.name)? {
                    Callee::Defined(defined) => defined.calls,
                    _ => 1,
                },
                StatementKind::Block(body) => self.count_calls(body)?,
                StatementKind::For(header) => self.count_calls(&header.body)?,
                StatementKind::Barrier(_) | StatementKind::Pragma(Pragma::Unknown) => 0,
                _ => {
                    return Err(statement
                        .span
                        .blame(malformed("the body of a gate holds only gates, barriers and `for` loops")));
                }
            };
            Ok(total.saturating_add(calls))
        })
    }
}

impl Callee {
    /// How many parameters and qubits it takes.
    pub fn signature(&self) -> [usize; 2] {
        match self {
            Self::Standard(gate) => [gate.parameters, gate.controls + gate.targets],
            Self::Defined(defined) => [defined.definition.parameters.len(), defined.definition.qubits.len()],
            Self::GlobalPhase => [1, 0],
            Self::Delay => [1, 1],
            Self::Barrier(qubits) => [0, *qubits],
        }
    }
}
