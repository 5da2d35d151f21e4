//! The model under construction: qubits, bits, and the steps that a guard selects.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::budget::{Budget, MOST_STEPS, MOST_WIDTH, ensure_within};
use super::emitter::{Emitter, Template};
use super::logic::{Bit, Logic};
use super::operators::Calculator;
use super::pieces::{MOST_DENSE_QUBITS, Piece};
use super::word::Word;
use crate::error::Result;
use crate::formats::noise::{Noise, Site};
use crate::model::{Expression, Gate, Matrix, Model, Step, Variable};
use crate::operator::Sloped;
use crate::tensor::{C64, Tensor};

/// One classical bit. Only a global one has a site, and with it a name in the model.
#[derive(Default)]
struct Cell {
    site: Option<Site>,
    value: Bit,
    writes: usize,
}

pub(super) struct Circuit {
    pub logic: Logic,
    pub budget: Budget,
    pub noise: Noise,
    /// Whether the run reaches the statement being translated.
    pub guard: Bit,
    /// How often the bits have been read.
    pub reads: usize,
    emitter: Emitter,
    qubits: Vec<Site>,
    declared_qubits: Vec<usize>,
    physical_qubits: BTreeMap<usize, usize>,
    /// Qubits that hold the conjunction of many controls during a gate, and are 0 before and after it.
    scratch_qubits: Vec<usize>,
    cells: Vec<Cell>,
    unfinished: Bit,
}

impl Circuit {
    pub fn new(noise: Noise) -> Self {
        Self {
            logic: Logic::new(),
            budget: Budget::default(),
            noise,
            guard: Bit::TRUE,
            reads: 0,
            emitter: Emitter::default(),
            qubits: Vec::new(),
            declared_qubits: Vec::new(),
            physical_qubits: BTreeMap::new(),
            scratch_qubits: Vec::new(),
            cells: Vec::new(),
            unfinished: Bit::FALSE,
        }
    }

    pub fn spend(&mut self, work: usize) -> Result<()> {
        self.emitter.check_size()?;
        ensure_within(self.logic.nodes().len(), MOST_STEPS, "classical operations on measured bits")?;
        self.budget.spend(work.saturating_add(std::mem::take(&mut self.logic.work)))
    }

    pub fn calculator(&mut self) -> Calculator<'_> {
        Calculator { logic: &mut self.logic, budget: &mut self.budget }
    }

    pub fn add_qubits(&mut self, register: &Rc<str>, size: Option<usize>) -> Result<Rc<[usize]>> {
        let (first, count) = (self.qubits.len(), size.unwrap_or(1));
        ensure_within(first + count, MOST_WIDTH, "qubits")?;
        let number = self.declared_qubits.len();
        self.qubits.extend((0..count).map(|index| Site::new(register, size.map(|_| index), number + index)));
        self.declared_qubits.extend(first..first + count);
        Ok((first..first + count).collect())
    }

    pub fn physical_qubit(&mut self, number: usize) -> usize {
        *self.physical_qubits.entry(number).or_insert_with(|| {
            self.qubits.push(Site::new(&format!("${number}").into(), None, number));
            self.qubits.len() - 1
        })
    }

    fn scratch_qubit(&mut self, index: usize) -> usize {
        if index == self.scratch_qubits.len() {
            self.scratch_qubits.push(self.qubits.len());
            self.qubits.push(Site::new(&"#and".into(), Some(index), usize::MAX));
        }
        self.scratch_qubits[index]
    }

    /// Those that the program has declared or named so far.
    pub fn all_qubits(&self) -> Vec<usize> {
        self.declared_qubits.iter().chain(self.physical_qubits.values()).copied().collect()
    }

    pub fn qubit_name(&self, qubit: usize) -> &str {
        &self.qubits[qubit].name
    }

    pub fn add_bits(&mut self, register: Option<&Rc<str>>, size: Option<usize>) -> Result<Rc<[usize]>> {
        let (first, count) = (self.cells.len(), size.unwrap_or(1));
        ensure_within(first + count, MOST_WIDTH, "bits")?;
        let site = |index| register.map(|register| Site::new(register, size.map(|_| index), first + index));
        self.cells.extend((0..count).map(|index| Cell { site: site(index), ..Cell::default() }));
        Ok((first..first + count).collect())
    }

    pub fn read(&mut self, cells: &[usize]) -> Word {
        self.reads += 1;
        Word::unsigned(cells.iter().map(|&cell| self.cells[cell].value).collect())
    }

    pub fn store(&mut self, cells: &[usize], value: &Word) -> Result<()> {
        for (at, &cell) in cells.iter().enumerate() {
            self.spend(1)?;
            let inputs = [self.guard, value.bit(at), self.cells[cell].value];
            let stored = self.logic.choose(inputs[0], inputs[1], inputs[2]);
            if let Some((name, _)) = self.next_write(Some(cell)) {
                self.emitter
                    .draw(&self.logic, inputs, &name, |[runs, new, old]| f64::from(if runs { new } else { old }));
            }
            self.cells[cell].value = stored;
        }
        Ok(())
    }

    /// The name of a visible bit, and the number of the write that is about to happen.
    fn next_write(&mut self, cell: Option<usize>) -> Option<(Rc<str>, usize)> {
        let cell = &mut self.cells[cell?];
        cell.writes += 1;
        Some((cell.site.as_ref()?.name.clone(), cell.writes - 1))
    }

    /// Where the guard is false, the cell keeps its value.
    pub fn measure(&mut self, qubit: usize, cell: Option<usize>) -> Result<Bit> {
        self.disturb("measure", qubit)?;
        let old = cell.map_or(Bit::FALSE, |cell| self.cells[cell].value);
        let visible = self.next_write(cell);
        let written = cell.and_then(|cell| self.cells[cell].site.as_ref()).zip(visible.as_ref().map(|write| write.1));
        let readout = self.noise.readout(&self.qubits[qubit], written);
        let (name, write) = visible.unwrap_or_else(|| (self.emitter.hidden_name(), 0));
        if self.guard == Bit::FALSE {
            self.emitter.draw(&self.logic, [old], &name, |[old]| f64::from(old));
            return Ok(old);
        }
        if let Some(reads_one) = readout {
            let hidden = self.emitter.hidden_name();
            self.project(qubit, Bit::FALSE, &hidden);
            let inputs = [self.guard, self.emitter.outcome(&mut self.logic, &hidden, 0), old];
            let chance = |[runs, found, old]: [bool; 3]| {
                if runs { reads_one[usize::from(found)].clone() } else { f64::from(old).into() }
            };
            self.emitter.draw(&self.logic, inputs, &name, chance);
        } else {
            self.project(qubit, old, &name);
        }
        let outcome = self.emitter.outcome(&mut self.logic, &name, write);
        cell.into_iter().for_each(|cell| self.cells[cell].value = outcome);
        Ok(outcome)
    }

    /// Measures into `name` where the guard holds, and elsewhere writes `old` and leaves the qubit alone.
    fn project(&mut self, qubit: usize, old: Bit, name: &str) {
        let on = [&*self.qubits[qubit].name];
        if self.guard == Bit::TRUE {
            return self.emitter.push(Step::measure(on, name));
        }
        let operators = |[runs, old]: [bool; 2]| {
            let diagonals = if runs { [true, false, false, true] } else { [!old, !old, old, old] }.map(f64::from);
            let entries = diagonals.chunks(2).flat_map(|diagonal| [diagonal[0], 0.0, 0.0, diagonal[1]]);
            entries.map(C64::from).collect::<Vec<_>>().into()
        };
        let template = Template { inputs: [self.guard, old], shape: &[2, 2, 2], label: Some("measure") };
        self.emitter.selected(&self.logic, template, operators, |tensor| tensor.instrument(name).on(on));
    }

    pub fn reset(&mut self, qubit: usize) -> Result<()> {
        if self.guard == Bit::TRUE {
            self.emitter.push(Step::reset([self.qubit_name(qubit)]));
        } else {
            self.channel(
                &Tensor::real([2, 2, 2], [1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0])?.into(),
                &[qubit],
                "reset",
            )?;
        }
        self.disturb("reset", qubit)
    }

    pub fn channel(&mut self, operators: &Sloped<Tensor>, qubits: &[usize], label: &str) -> Result<()> {
        self.spend(1)?;
        let on = qubits.iter().map(|&qubit| &*self.qubits[qubit].name);
        if self.guard == Bit::TRUE {
            self.emitter.push(Expression::sloped(operators.clone()).channel().on(on).label(label));
        } else if self.guard != Bit::FALSE {
            self.budget.spend(operators.value.entries().len() / 16)?;
            let mut idle = Matrix::identity(1 << qubits.len()).entries;
            idle.resize(operators.value.entries().len(), C64::ZERO);
            let template = Template { inputs: [self.guard], shape: operators.value.shape(), label: Some(label) };
            let entries = operators.clone().try_map(|operators| Ok(operators.entries().to_vec()))?;
            let slice = |[runs]: [bool; 1]| if runs { entries.clone() } else { idle.clone().into() };
            self.emitter.selected(&self.logic, template, slice, |tensor| tensor.channel().on(on));
        }
        Ok(())
    }

    /// Adds the noise of an instruction on one qubit.
    pub fn disturb(&mut self, instruction: &str, qubit: usize) -> Result<()> {
        self.spend(1)?;
        if self.noise.has_gate_rules() { self.add_noise(vec![instruction.into()], &[qubit]) } else { Ok(()) }
    }

    /// Of a gate with these names.
    pub fn add_noise(&mut self, gate: Vec<String>, qubits: &[usize]) -> Result<()> {
        for error in self.noise.errors(gate, qubits, &self.qubits)?.iter() {
            self.channel(&error.operators, &error.qubits, &error.label)?;
        }
        Ok(())
    }

    pub fn apply(&mut self, piece: &Piece) -> Result<()> {
        if self.guard == Bit::FALSE || (piece.controls.is_empty() && piece.targets.is_empty()) {
            return Ok(());
        }
        // Too many controls for one matrix are gathered, a few at a time, onto scratch qubits.
        let (mut controls, mut gathering) = (piece.controls.clone(), Vec::new());
        while controls.len() > 1 && controls.len() + piece.targets.len() > MOST_DENSE_QUBITS {
            let scratch = self.scratch_qubit(gathering.len());
            let mut gather = Piece::new(Gate::flip(), &[], &[scratch], &piece.label);
            gather.controls = controls.split_off(controls.len().saturating_sub(MOST_DENSE_QUBITS - 1));
            self.unitary(&gather, &gather.controls, Bit::TRUE)?;
            controls.push((scratch, true));
            gathering.push(gather);
        }
        self.unitary(piece, &controls, self.guard)?;
        gathering.iter().rev().try_for_each(|gather| self.unitary(gather, &gather.controls, Bit::TRUE))
    }

    fn unitary(&mut self, piece: &Piece, controls: &[(usize, bool)], guard: Bit) -> Result<()> {
        let matrix =
            controls.iter().rfold(Sloped::clone(&piece.matrix), |matrix, control| matrix.controlled(control.1));
        let (size, entries) = (matrix.value.size, matrix.try_map(|matrix| Ok(matrix.entries))?);
        self.spend(1 + size * size / 16)?;
        let qubits = controls.iter().map(|control| control.0).chain(piece.targets.iter().copied());
        let on = qubits.map(|qubit| &*self.qubits[qubit].name);
        let template = Template { inputs: [guard], shape: &[size; 2], label: Some(&piece.label) };
        let slice = |[runs]: [bool; 1]| if runs { entries.clone() } else { Matrix::identity(size).entries.into() };
        self.emitter.selected(&self.logic, template, slice, |tensor| tensor.unitary().on(on));
        Ok(())
    }

    /// Notes that the runs under the guard would go on with a `while` loop that is cut off here.
    pub fn mark_unfinished(&mut self) {
        self.unfinished = self.logic.or(self.unfinished, self.guard);
    }

    /// Refuses a noise file that names a gate, a qubit or a bit that the program does not have.
    pub fn check_noise(&self, gates: &[&str]) -> Result<()> {
        let bits: Vec<_> = self.cells.iter().filter_map(|cell| Some((cell.site.as_ref()?, cell.writes))).collect();
        self.noise.check_names(gates, &self.qubits, &bits)
    }

    pub fn into_model(mut self, tolerance: Option<f64>) -> Result<Model> {
        for site in self.cells.iter().filter(|cell| cell.writes == 0).filter_map(|cell| cell.site.as_ref()) {
            self.emitter.draw(&self.logic, [], &site.name, |[]| 0.0);
        }
        let unfinished = (self.unfinished != Bit::FALSE).then(|| self.emitter.hidden_name());
        unfinished
            .iter()
            .for_each(|name| self.emitter.draw(&self.logic, [self.unfinished], name, |[on]| f64::from(on)));
        let visible = self.all_qubits().into_iter().map(|qubit| &self.qubits[qubit]);
        let wires = visible.clone().chain(self.scratch_qubits.iter().map(|&qubit| &self.qubits[qubit]));
        let builder = wires.fold(Model::builder(), |builder, site| builder.wire(&*site.name, 2));
        let mut model =
            self.emitter.build(tolerance.into_iter().fold(builder, |builder, value| builder.tolerance(value)))?;
        model.unfinished = unfinished.map(|name| Variable { name: model.name_ids[&*name], write: 0 });
        model.notes = self.noise.notes();
        model.scratch_wires = self.scratch_qubits.len();
        model.wire_registers = registers(visible, |name| model.wire_ids[name]);
        model.bit_registers =
            registers(self.cells.iter().filter_map(|cell| cell.site.as_ref()), |name| model.name_ids[name]);
        Ok(model)
    }
}

/// Groups sites, which come register by register, with the highest of each first. A lone qubit or bit is a register
/// of one.
fn registers<'a>(sites: impl Iterator<Item = &'a Site>, id: impl Fn(&str) -> usize) -> Vec<(String, Vec<usize>)> {
    let sites: Vec<&Site> = sites.collect();
    let groups = sites.chunk_by(|a, b| a.register == b.register);
    groups
        .map(|group| (group[0].register.to_string(), group.iter().rev().map(|site| id(&site.name)).collect()))
        .collect()
}
