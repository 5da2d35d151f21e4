//! Lays out steps from left to right: [`wires`] above and mirrored below, and classical [`lines`] between them.

mod lines;
mod wires;

use super::figure::{Figure, Shape};
use super::sheet::{GAP, Sheet};
use super::text::{Mark, Text, shown};
use crate::graph::Observed;
use crate::model::{Action, Detail, Instruction, Model, Operation, Selector, WireId};
use crate::tensor::Tensor;
use lines::{Lines, Pass};
use wires::{Head, Port};

/// A figure that is much wider than a screen, and than it is high, gets breaks.
pub(super) fn lay_out(model: &Model, observed: &Observed) -> Figure {
    const SCREEN: f64 = 1300.0;
    let whole = lay_out_in_lines(model, observed, f64::INFINITY);
    let bounds = whole.bounds();
    let line_width = SCREEN.max(1.5 * bounds.height());
    if bounds.width() > 1.5 * line_width { lay_out_in_lines(model, observed, line_width) } else { whole }
}

fn lay_out_in_lines(model: &Model, observed: &Observed, line_width: f64) -> Figure {
    let mut timeline = Timeline {
        line_width,
        model,
        observed,
        sheet: Sheet::new(model.wires.len()),
        heads: vec![None; model.wires.len()],
        lines: Lines::new(model),
    };
    let uses = |wire: WireId| (0..model.steps.len()).filter(move |&at| touches(&model.steps[at], wire));
    let prepared = |wire: WireId| match uses(wire).next().map(|first| &model.steps[first]) {
        Some(Instruction::Apply(operation)) => matches!(operation.action, Action::Prepare(_) | Action::Reset),
        _ => false,
    };
    let last_uses: Vec<Option<usize>> = (0..model.wires.len()).map(|wire| uses(wire).next_back()).collect();
    timeline.start_wires(&(0..model.wires.len()).filter(|&wire| !prepared(wire)).collect::<Vec<_>>());
    for (at, step) in model.steps.iter().enumerate() {
        timeline.instruction(step, &|wire| last_uses[wire] == Some(at));
    }
    timeline.trace_out(&(0..model.wires.len()).collect::<Vec<_>>());
    for (position, factor) in model.factors.iter().enumerate() {
        let selectors: Vec<Selector> = factor.variables().iter().copied().map(Selector::Exact).collect();
        let (shape, text) = Shape::of(factor, position);
        timeline.break_if_full();
        timeline.classical_node(shape, text, &selectors);
    }
    timeline.end_lines();
    timeline.sheet.into_figure()
}

fn touches(step: &Instruction, wire: WireId) -> bool {
    match step {
        Instruction::Apply(operation) => operation.wires.contains(&wire),
        Instruction::Repeat { body, .. } => body.iter().any(|step| touches(step, wire)),
    }
}

struct Timeline<'m> {
    model: &'m Model,
    observed: &'m Observed,
    sheet: Sheet,
    line_width: f64,
    /// Where each wire has got to, unless it has ended or not begun.
    heads: Vec<Option<Head>>,
    lines: Lines,
}

impl Timeline<'_> {
    fn break_if_full(&mut self) {
        if self.sheet.width_since_break() > self.line_width {
            let live = (0..self.heads.len()).filter(|&wire| self.heads[wire].is_some());
            self.sheet.add_break(live.map(|wire| (wire, Text::new(shown(&self.model.wires[wire].name)))).collect());
        }
    }

    /// Returns how deep repeats nest in it.
    fn instruction(&mut self, step: &Instruction, ends_wire: &dyn Fn(WireId) -> bool) -> usize {
        self.break_if_full();
        match step {
            Instruction::Apply(operation) => {
                self.operation(operation, operation.wires.iter().all(|&wire| ends_wire(wire)));
                0
            }
            Instruction::Repeat { count, body } => self.repeat(*count, body) + 1,
        }
    }

    fn repeat(&mut self, count: usize, body: &[Instruction]) -> usize {
        let (caption, everything) = (Text::new(format!("repeat {count}")), 0..=self.sheet.band());
        let pass = Pass::of(count, body);
        self.bring_in(&pass);
        let left = self.sheet.take(everything.clone(), 0.0);
        self.lines.enter(pass);
        let depth = body.iter().map(|step| self.instruction(step, &|_| false)).max().unwrap_or(0);
        self.sheet.keep_clear(0, left + caption.width() + GAP);
        let right = self.sheet.take(everything, 0.0);
        self.leave_repeat(right);
        self.sheet.frame(left, right, depth, caption);
        depth
    }

    fn operation(&mut self, operation: &Operation, is_last: bool) {
        let (wires, name) = (&operation.wires[..], self.name(operation));
        let mut ports: Vec<Port> = operation.select.iter().copied().map(Port::Read).collect();
        let written = operation.to.map(|(name, _)| Port::Write(name));
        let summed = |tensor: &Tensor| (tensor.shape()[operation.select.len() + 1] > 1).then_some(Port::Summed);
        match &operation.action {
            // The evolution before it has drawn this current.
            Action::Draw(_) if operation.keyword == "homodyne" => {}
            Action::Draw(_) => {
                let (node, line) = self.classical_node(Shape::Factor, Some(name), &operation.select);
                operation.to.into_iter().for_each(|(name, _)| self.begin_write(name, node, line));
            }
            Action::Reset => {
                self.trace_out(wires);
                self.start_wires(wires);
            }
            Action::Prepare(factor) => {
                self.trace_out(wires);
                ports.extend(summed(factor));
                let name = if summed(factor).is_some() { Text::new(format!("√{}", name.body)) } else { name };
                self.boxes(wires, adjoint_below(name), &ports, false);
                self.name_wires(wires);
            }
            Action::Measure { basis } => {
                let [plain, adjoint] = adjoint_below(name);
                if basis.is_some() {
                    self.boxes(wires, [adjoint.clone(), plain.clone()], &ports, true);
                }
                self.measurement(wires, written);
                if is_last {
                    wires.iter().for_each(|&wire| self.heads[wire] = None);
                } else if basis.is_some() {
                    self.boxes(wires, [plain, adjoint], &ports, true);
                }
            }
            Action::Kraus { operators, .. } if is_cnot(self.model, operation, operators) => {
                self.cnot(wires[0], wires[1])
            }
            action => {
                ports.extend(match action {
                    Action::Kraus { operators, .. } => summed(operators),
                    _ if operation.has_jumps() => Some(Port::Summed),
                    _ => None,
                });
                ports.extend(written);
                if let Some(Detail::Evolution(_, currents)) = operation.detail.as_deref() {
                    ports.extend(currents.iter().copied().map(Port::Write));
                }
                self.boxes(wires, adjoint_below(name), &ports, true);
            }
        }
    }

    /// The step's label or the paper's letter for it, with its wires if their order is not that of the rows.
    fn name(&self, operation: &Operation) -> Text {
        let letter = match (&operation.action, operation.keyword) {
            (Action::Prepare(factor), _) if factor.shape().last() == Some(&1) => "ψ",
            (Action::Prepare(_), _) => "ρ",
            (Action::Measure { .. }, _) => "B",
            (Action::Draw(_), _) => "p",
            (_, "unitary") => "U",
            (_, "evolve") => "H",
            (_, "channel" | "povm") => "E",
            _ => "A",
        };
        let name = operation.label.as_deref().map_or_else(|| letter.to_owned(), shown);
        let name = match (&operation.action, operation.keyword) {
            (Action::Evolve { time, .. }, "evolve") => evolution(operation, &name, *time),
            (Action::Dynamics(dynamics), "evolve") => evolution(operation, &name, dynamics.time),
            (_, "povm") => format!("√{name}"),
            _ => name,
        };
        Text::new(name + &self.wire_order(&operation.wires))
    }

    fn wire_order(&self, wires: &[WireId]) -> String {
        if wires.is_sorted() {
            return String::new();
        }
        let names: Vec<&str> = wires.iter().map(|&wire| self.model.wires[wire].name.as_str()).collect();
        format!("({})", shown(&names.join(", ")))
    }
}

fn evolution(operation: &Operation, hamiltonian: &str, time: f64) -> String {
    let time = if time.is_finite() { short(time) } else { "∞".into() };
    match () {
        () if operation.has_jumps() => format!("Lindblad({hamiltonian}, {time})"),
        () if operation.is_driven() || operation.is_limit() => format!("U({hamiltonian}, {time})"),
        () if hamiltonian.contains([' ', '+', '-']) => format!("exp(−i ({hamiltonian}) {time})"),
        () => format!("exp(−i {hamiltonian} {time})"),
    }
}

fn adjoint_below(name: Text) -> [Text; 2] {
    [name.clone(), name.marked(Some(Mark::Adjoint))]
}

/// To three digits, in brackets if negative.
fn short(number: f64) -> String {
    let scientific = format!("{number:.2e}");
    let plain = scientific.parse::<f64>().unwrap_or(number).to_string();
    let text = if plain.len() <= scientific.len() { plain } else { scientific };
    if number < 0.0 { format!("({text})") } else { text }
}

/// CNOT is an equality node joined to a parity node.
fn is_cnot(model: &Model, operation: &Operation, operators: &Tensor) -> bool {
    let two_qubits = operation.wires.len() == 2 && operation.wires.iter().all(|&wire| model.wires[wire].dimension == 2);
    let plain = operation.select.is_empty() && operation.to.is_none();
    two_qubits && plain && Tensor::builtin("CNOT").is_ok_and(|cnot| cnot.entries() == operators.entries())
}
