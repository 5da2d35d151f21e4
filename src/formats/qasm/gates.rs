//! Gate calls: broadcasting, expansion, modifiers and the noise that follows a gate.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::budget::{MOST_STEPS, ensure_within};
use super::execute::Interpreter;
use super::library::{Callee, Defined, standard};
use super::notes::Note;
use super::pieces::{self, Piece};
use super::scope::{Body, Register, Symbol, Variable};
use super::source::{Outcome, Span, unsupported};
use super::syntax::{Call, Modifier, Version};
use super::value::{Base, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::malformed;
use crate::formats::modifiers::{Modification, canonical};
use crate::model::{Gate, Matrix};
use crate::operator::{Dual, Sloped};
use crate::tensor::C64;

/// What the open gate calls have to know of each other.
#[derive(Default)]
pub(super) struct Expansion {
    /// While a gate expands as a unit, its pieces so far. Otherwise pieces go straight to the circuit.
    collected: Option<Vec<Piece>>,
    /// Whether a control or a fractional power is open, which makes a global phase visible.
    shows_phase: bool,
}

/// One gate with its parameters, whose qubits are yet to be given.
struct Instance<'a> {
    name: &'a Rc<str>,
    span: Span,
    callee: Callee,
    parameters: Vec<Dual>,
    modifications: Vec<Modification>,
}

impl Interpreter<'_> {
    pub fn call(&mut self, call: &Call) -> Outcome<()> {
        if let Some(subroutine) =
            self.subroutines.get(&call.name.text).filter(|_| !self.scopes.body.is_in_a_gate).cloned()
        {
            if !call.modifiers.is_empty() {
                return Err(malformed("a subroutine takes no modifiers").into());
            }
            return self
                .invoke(&subroutine, &call.parameters.iter().chain(&call.operands).collect::<Vec<_>>())
                .map(drop);
        }
        let gate = Instance {
            name: &call.name.text,
            span: call.name.span,
            callee: self.library.find(&call.name)?,
            parameters: call.parameters.iter().map(|parameter| self.real(parameter)).collect::<Outcome<_>>()?,
            modifications: call.modifiers.iter().map(|modifier| self.modification(modifier)).collect::<Outcome<_>>()?,
        };
        let operands = call.operands.iter().map(|operand| self.qubits(operand)).collect::<Outcome<Vec<_>>>()?;
        gate.check_counts(operands.len())?;
        for index in 0..broadcast_width(&operands)? {
            let qubits: Vec<usize> =
                operands.iter().map(|operand| operand.items[if operand.single { 0 } else { index }]).collect();
            self.circuit.spend(qubits.len())?;
            if let Some(twice) = repeated(&qubits) {
                return Err(malformed(format!("the gate is given `{}` twice", self.circuit.qubit_name(twice))).into());
            }
            self.apply(&gate, &qubits)?;
        }
        Ok(())
    }

    fn modification(&mut self, modifier: &Modifier) -> Outcome<Modification> {
        Ok(match modifier {
            Modifier::Control { value, count } => {
                Modification::Control { value: *value, count: count.as_ref().map_or(Ok(1), |count| self.count(count))? }
            }
            Modifier::Inverse => Modification::Inverse,
            Modifier::Power(exponent) => Modification::Power(self.real(exponent)?),
        })
    }

    /// Noise follows the outermost gate that is standard, modified, or named by the noise file.
    fn apply(&mut self, gate: &Instance, qubits: &[usize]) -> Outcome<()> {
        if let Callee::Barrier(_) = gate.callee {
            return Ok(());
        }
        if let (Callee::Defined(defined), []) = (&gate.callee, &gate.modifications[..]) {
            let is_unit = standard(gate.name).is_some() || self.circuit.noise.names_gate(gate.name);
            if !is_unit {
                return self.expand_body(defined, &gate.parameters, qubits);
            }
        }
        let mut pieces = self.modified_pieces(gate, qubits)?;
        if let [only] = &mut pieces[..] {
            only.label = gate.label();
        }
        if let Some(collected) = &mut self.expansion.collected {
            self.circuit.spend(pieces.iter().map(|piece| piece.matrix.value.entries.len()).sum())?;
            collected.extend(pieces);
            return Ok(ensure_within(collected.len(), MOST_STEPS, "steps")?);
        }
        pieces.iter().try_for_each(|piece| self.circuit.apply(piece))?;
        if !self.circuit.noise.has_gate_rules() {
            return Ok(());
        }
        let modifiers = canonical(&gate.modifications);
        let names =
            self.library.spellings(gate.name, &gate.callee).into_iter().map(|name| format!("{modifiers}{name}"));
        Ok(self.circuit.add_noise(names.collect(), qubits)?)
    }

    fn modified_pieces(&mut self, gate: &Instance, qubits: &[usize]) -> Outcome<Vec<Piece>> {
        let mut first = gate.controls();
        let outer = self.expansion.shows_phase;
        self.expansion.shows_phase |= gate.modifications.iter().any(|modification| match modification {
            Modification::Control { .. } => true,
            Modification::Inverse => false,
            Modification::Power(exponent) => exponent.value.fract() != 0.0,
        });
        let mut pieces = self.plain_pieces(gate, &qubits[first..])?;
        self.expansion.shows_phase = outer;
        for modification in gate.modifications.iter().rev() {
            self.circuit.spend(pieces.iter().map(|piece| 1 + piece.matrix.value.entries.len() / 2).sum())?;
            match *modification {
                Modification::Control { value, count } => {
                    self.circuit.spend(pieces.len().saturating_mul(count))?;
                    first -= count;
                    let added = qubits[first..first + count].iter().map(|&qubit| (qubit, value));
                    pieces.iter_mut().for_each(|piece| drop(piece.controls.splice(..0, added.clone())));
                }
                Modification::Inverse => pieces::invert(&mut pieces),
                Modification::Power(ref exponent) => {
                    pieces = pieces::power(pieces, exponent, &qubits[first..], &mut self.circuit.budget)?
                }
            }
        }
        Ok(pieces)
    }

    fn plain_pieces(&mut self, gate: &Instance, qubits: &[usize]) -> Outcome<Vec<Piece>> {
        match &gate.callee {
            Callee::Delay | Callee::Barrier(_) => Ok(Vec::new()),
            Callee::GlobalPhase => {
                Ok(vec![Piece::new(turned(Matrix::identity(1).into(), &gate.parameters[0]), &[], &[], gate.name)])
            }
            Callee::Standard(standard) => {
                let mut matrix = standard.sloped_target(&gate.parameters);
                if self.expansion.shows_phase && self.version == Version::Three {
                    let phase = specified_phase(gate.name, &gate.parameters);
                    if (C64::cis(phase.value) - 1.0).norm() > 1e-14 {
                        self.notes.add(Note::PhaseOfU, gate.span);
                    }
                    matrix = turned(matrix, &phase);
                }
                let (controls, targets) = qubits.split_at(standard.controls);
                Ok(vec![Piece::new(matrix, controls, targets, gate.name)])
            }
            Callee::Defined(defined) => {
                let (outer, notes) = (self.expansion.collected.replace(Vec::new()), self.notes.clone());
                self.expand_body(defined, &gate.parameters, qubits)?;
                let pieces = std::mem::replace(&mut self.expansion.collected, outer).unwrap_or_default();
                let whole = self.as_standard(gate, &pieces, qubits)?;
                // It does what its name says, so nothing inside it has been misread.
                if whole.is_some() && !self.expansion.shows_phase {
                    self.notes = notes;
                }
                Ok(whole.unwrap_or(pieces))
            }
        }
    }

    /// Exporters spell out gates such as `rzz`. One that does what its name says is kept whole, with its exact zeros.
    fn as_standard(&mut self, gate: &Instance, pieces: &[Piece], qubits: &[usize]) -> Result<Option<Vec<Piece>>> {
        let same_signature = |standard: &Gate| Callee::Standard(*standard).signature() == gate.callee.signature();
        // Two gates that agree at one value of a parameter may differ in their slopes.
        let has_slopes = pieces.iter().any(|piece| !piece.matrix.slopes.is_empty());
        let Some(standard) = standard(gate.name).filter(same_signature).filter(|_| !has_slopes) else {
            return Ok(None);
        };
        let angles: Vec<f64> = gate.parameters.iter().map(|angle| angle.value).collect();
        let found = pieces::product(pieces, qubits, &mut self.circuit.budget)?;
        let (target, (controls, targets)) = (standard.target_matrix(&angles), qubits.split_at(standard.controls));
        // The standard library and Qiskit both write CNOT as `ctrl @ U(π, 0, π)`, though that has a phase of i.
        let is_loose_cnot = standard.name == "cx"
            && matches!(pieces, [only] if &*only.label == "ctrl @ U")
            && pieces::phase_between(&found, &target.clone().scaled(C64::I).controlled(true)).is_some();
        let phase = pieces::phase_between(&found, &standard.matrix(&angles)).or(is_loose_cnot.then_some(C64::ONE));
        Ok(phase.map(|phase| {
            let global =
                self.expansion.shows_phase.then(|| Piece::new(Matrix::new([phase]).snapped(), &[], &[], gate.name));
            std::iter::once(Piece::new(target, controls, targets, gate.name)).chain(global).collect()
        }))
    }

    fn expand_body(&mut self, defined: &Defined, parameters: &[Dual], qubits: &[usize]) -> Outcome<()> {
        let definition = &defined.definition;
        let opaque = || unsupported(&format!("the opaque gate `{}` has no definition, and is", definition.name.text));
        let body = definition.body.as_deref().ok_or_else(opaque)?;
        ensure_within(defined.calls, 2 * MOST_STEPS, "gate calls in one gate")?;
        let first_frame = self.scopes.open();
        for (name, value) in definition.parameters.iter().zip(parameters) {
            self.scopes
                .declare(name, Symbol::Variable(Variable::new(Base::Float, None, true, Value::Real(value.clone()))))?;
        }
        for (name, &qubit) in definition.qubits.iter().zip(qubits) {
            self.scopes
                .declare(name, Symbol::Register(Register { quantum: true, items: [qubit].into(), single: true }))?;
        }
        let own = Body { first_frame, is_in_a_gate: true };
        let outer = (std::mem::replace(&mut self.scopes.body, own), self.library.within.replace(defined.position));
        body.iter().try_for_each(|statement| self.run(statement).map(drop))?;
        (self.scopes.body, self.library.within) = outer;
        self.scopes.close();
        Ok(())
    }
}

impl Instance<'_> {
    fn controls(&self) -> usize {
        let count = |modification: &Modification| {
            if let Modification::Control { count, .. } = modification { *count } else { 0 }
        };
        self.modifications.iter().map(count).sum()
    }

    fn check_counts(&self, operands: usize) -> Result<()> {
        let [parameters, qubits] = self.callee.signature();
        let (wanted, found, what) = match self.parameters.len() {
            found if found != parameters => (parameters, found, "parameter"),
            // A global phase may name qubits, to no effect.
            _ if matches!(self.callee, Callee::GlobalPhase) && operands > self.controls() => return Ok(()),
            _ => (qubits + self.controls(), operands, "qubit"),
        };
        let cause =
            || format!("`{}` takes {wanted} {what}{}, not {found}", self.label(), if wanted == 1 { "" } else { "s" });
        if wanted == found { Ok(()) } else { Err(Error::new(ErrorKind::Shape, cause())) }
    }

    /// The name with its modifiers, such as `ctrl(2) @ x`.
    fn label(&self) -> Rc<str> {
        if self.modifications.is_empty() {
            return self.name.clone();
        }
        (self.modifications.iter().map(Modification::to_string).collect::<String>() + self.name).into()
    }
}

/// The global phase by which OpenQASM 3's gate differs from Qiskit's matrix of that name.
fn specified_phase(name: &str, angles: &[Dual]) -> Dual {
    match (name, angles) {
        ("U", [theta, ..]) => theta * 0.5,
        ("u2" | "u3", [.., phi, lambda]) => &(phi * -0.5) - &(lambda * 0.5),
        _ => Dual::default(),
    }
}

/// Times a phase.
fn turned(matrix: Sloped<Matrix>, angle: &Dual) -> Sloped<Matrix> {
    let phase = C64::cis(angle.value);
    let slopes = matrix.slopes.into_iter().map(|(direction, slope)| (direction, slope.scaled(phase))).collect();
    let mut turned = Sloped { value: matrix.value.scaled(phase).snapped(), slopes };
    if !angle.slopes.is_empty() {
        turned.add_slopes(angle, &turned.value.clone().scaled(C64::I));
    }
    turned
}

/// How many times a gate applies: once for each qubit of its registers, which must have one size.
fn broadcast_width(operands: &[Register]) -> Result<usize> {
    let mut sizes = operands.iter().filter(|operand| !operand.single).map(|operand| operand.items.len());
    let width = sizes.next().unwrap_or(1);
    match sizes.find(|&size| size != width) {
        Some(other) => {
            Err(Error::new(ErrorKind::Shape, format!("the registers have different sizes, {width} and {other}")))
        }
        None => Ok(width),
    }
}

pub(super) fn repeated(qubits: &[usize]) -> Option<usize> {
    match *qubits {
        [] | [_] => None,
        [first, second] => (first == second).then_some(first),
        _ => {
            let mut seen = FxHashSet::default();
            qubits.iter().copied().find(|&qubit| !seen.insert(qubit))
        }
    }
}
