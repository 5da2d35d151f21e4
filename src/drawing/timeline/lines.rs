//! Classical variables: each is a line in the band between the halves, tapped by an equality node wherever it is read.

use std::collections::{BTreeMap, BTreeSet};

use super::Timeline;
use crate::drawing::figure::{BOX, JOINT, NodeId, SQUARE, Shape};
use crate::drawing::sheet::{GAP, Level, LineId, room_for};
use crate::drawing::strand::{Strand, name_of};
use crate::drawing::text::Text;
use crate::model::{Instruction, Model, NameId, Selector, Variable};

/// How far a half edge sticks out of its last node.
const STUB: f64 = 18.0;
/// Between the vertical edges of one box, which leaves room for a stub.
pub(super) const PORT_PITCH: f64 = JOINT + STUB + SQUARE;

pub(super) struct Lines {
    all: Vec<Line>,
    /// How many times each name has been written, in the first pass of the enclosing repeats.
    writes: Vec<usize>,
    enclosing: Vec<Pass>,
}

struct Line {
    id: LineId,
    strand: Strand,
    head: NodeId,
    /// For the edge that leaves the head.
    label: Option<Text>,
    /// Where the half edge ends, unless it is tapped again.
    end: f64,
}

/// What one pass of a repeat writes and reads.
pub(super) struct Pass {
    count: usize,
    writes: BTreeMap<NameId, usize>,
    /// What it reads before writing it itself.
    inputs: BTreeSet<Selector>,
}

impl Pass {
    pub fn of(count: usize, body: &[Instruction]) -> Self {
        let mut pass = Self { count, writes: BTreeMap::new(), inputs: BTreeSet::new() };
        pass.add(body, 1);
        pass
    }

    fn add(&mut self, steps: &[Instruction], times: usize) {
        for step in steps {
            match step {
                Instruction::Repeat { count, body } => self.add(body, times * count),
                Instruction::Apply(operation) => {
                    let own = |selector: &Selector| matches!(selector, Selector::Latest(name) if self.writes.contains_key(name));
                    self.inputs.extend(operation.select.iter().filter(|selector| !own(selector)));
                    operation.to.into_iter().for_each(|(name, _)| *self.writes.entry(name).or_default() += times);
                }
            }
        }
    }
}

impl Lines {
    pub fn new(model: &Model) -> Self {
        Self { all: Vec::new(), writes: vec![0; model.names.len()], enclosing: Vec::new() }
    }

    pub fn enter(&mut self, pass: Pass) {
        self.enclosing.push(pass);
    }

    fn find(&self, selector: Selector) -> Option<usize> {
        self.all.iter().rposition(|line| match selector {
            Selector::Latest(name) => line.strand.first.name == name,
            Selector::Exact(variable) => line.strand.contains(variable),
        })
    }
}

fn name_in(selector: Selector) -> NameId {
    let (Selector::Latest(name) | Selector::Exact(Variable { name, .. })) = selector;
    name
}

impl Timeline<'_> {
    /// Starts the line of the next write to `name` at a node on it.
    pub(super) fn begin_write(&mut self, name: NameId, head: NodeId, id: LineId) {
        let repeats = self.lines.enclosing.iter().filter_map(|pass| Some((pass.count, *pass.writes.get(&name)?)));
        let strand = Strand { first: Variable { name, write: self.lines.writes[name] }, repeats: repeats.collect() };
        self.lines.writes[name] += 1;
        let label = strand.text(self.model, self.observed);
        self.lines.all.push(Line { id, strand, head, label: None, end: 0.0 });
        self.label_line(self.lines.all.len() - 1, label);
    }

    fn label_line(&mut self, at: usize, label: Text) {
        self.lengthen(at, self.sheet.right_of(self.lines.all[at].head) + room_for(&label).max(STUB));
        self.lines.all[at].label = Some(label);
    }

    fn lengthen(&mut self, at: usize, end: f64) {
        let line = &mut self.lines.all[at];
        line.end = line.end.max(end);
        self.sheet.extend_line(line.id, line.end + SQUARE);
        self.sheet.keep_clear(self.sheet.band(), line.end + SQUARE + GAP / 2.0);
    }

    /// A free variable's line starts just before it is first needed.
    fn begin_if_free(&mut self, name: NameId) {
        if self.model.names[name].free.is_some() && self.lines.writes[name] == 0 {
            let band = self.sheet.band();
            let left = self.sheet.take(band..=band, 0.0);
            let id = self.sheet.line(left);
            let head = self.sheet.node(Shape::End, left, Level::Lane(id));
            self.begin_write(name, head, id);
        }
    }

    /// Starts outside a repeat the lines that all its passes share.
    pub(super) fn bring_in(&mut self, pass: &Pass) {
        pass.inputs.iter().for_each(|&selector| self.begin_if_free(name_in(selector)));
    }

    /// Makes a line ready to be tapped. Where it stands for many writes, a label says which one is meant.
    pub(super) fn bring_to_hand(&mut self, selector: Selector) {
        self.begin_if_free(name_in(selector));
        let (Selector::Exact(variable), Some(at)) = (selector, self.lines.find(selector)) else { return };
        if self.lines.all[at].strand.len() > 1 {
            // A break in the edge, from which the new label starts.
            let band = self.sheet.band();
            let left = self.sheet.take(band..=band, 0.0);
            self.lead_to(at, Shape::End, left);
            self.label_line(at, Text::new(name_of(self.model, variable)));
        }
    }

    fn lead_to(&mut self, at: usize, shape: Shape, x: f64) -> NodeId {
        let line = &mut self.lines.all[at];
        let node = self.sheet.node(shape, x, Level::Lane(line.id));
        self.sheet.along([line.head, node], Level::Lane(line.id), line.label.take());
        line.head = node;
        node
    }

    pub(super) fn tap(&mut self, selector: Selector, x: f64) -> NodeId {
        let at = self.lines.find(selector).expect("a checked model reads only what has been written");
        let joint = self.lead_to(at, Shape::Equal, x);
        self.lengthen(at, x + JOINT / 2.0 + STUB);
        joint
    }

    /// A node in the band that reads these variables; with the line on which it stands.
    pub(super) fn classical_node(&mut self, shape: Shape, text: Option<Text>, reads: &[Selector]) -> (NodeId, LineId) {
        reads.iter().for_each(|&selector| self.bring_to_hand(selector));
        let (shape, text) = match shape {
            Shape::Equal if reads.len() > 1 => (Shape::Factor, Some(Text::new("="))),
            Shape::Parity if reads.len() > 1 => (Shape::Factor, Some(Text::new("⊕"))),
            _ => (shape, text),
        };
        let (spread, band) = (PORT_PITCH * reads.len().saturating_sub(1) as f64, self.sheet.band());
        let width = if shape == Shape::Factor { shape.size(text.as_ref()).0.max(spread + BOX) } else { JOINT };
        let left = self.sheet.take(band..=band, width);
        let id = self.sheet.line(left);
        let node = self.sheet.wide_node(shape, text, (left, width), [Level::Lane(id); 2], true);
        for (at, &selector) in reads.iter().enumerate() {
            let x = left + (width - spread) / 2.0 + PORT_PITCH * at as f64;
            let joint = self.tap(selector, x);
            self.sheet.across([joint, node], x);
        }
        (node, id)
    }

    /// What one pass hands to the next runs on through the side of the frame.
    pub(super) fn leave_repeat(&mut self, right: f64) {
        let Some(pass) = self.lines.enclosing.pop() else { return };
        for (&name, &stride) in &pass.writes {
            self.lines.writes[name] += (pass.count - 1) * stride;
            let latest = Selector::Latest(name);
            if let Some(at) = self.lines.find(latest).filter(|_| pass.inputs.contains(&latest)) {
                self.lengthen(at, right + STUB);
            }
        }
    }

    /// Each line ends as a half edge, or in a filled square.
    pub(super) fn end_lines(&mut self) {
        (0..self.model.names.len()).for_each(|name| self.begin_if_free(name));
        for at in 0..self.lines.all.len() {
            let line = &self.lines.all[at];
            if line.strand.is_known(self.observed) {
                self.lead_to(at, Shape::Known, line.end + SQUARE / 2.0);
            } else if line.label.is_some() || !self.model.names[line.strand.first.name].hidden {
                self.lead_to(at, Shape::End, line.end);
            }
        }
    }
}
