//! The nodes on the wires, each drawn in both halves.

use super::Timeline;
use super::lines::PORT_PITCH;
use crate::drawing::figure::{BOX, JOINT, NodeId, SQUARE, Shape};
use crate::drawing::sheet::{Level, room_for};
use crate::drawing::text::{Text, shown};
use crate::model::{NameId, Selector, WireId};

/// The upper half, then the lower.
const HALVES: [fn(usize) -> Level; 2] = [Level::Upper, Level::Lower];

/// The latest node on a wire in each half, and the labels for the edges that leave them.
#[derive(Clone)]
pub(super) struct Head {
    nodes: [NodeId; 2],
    labels: Option<[Text; 2]>,
}

/// An edge from a box to its twin.
#[derive(Clone, Copy)]
pub(super) enum Port {
    Read(Selector),
    /// The number of a Kraus operator.
    Summed,
    Write(NameId),
}

impl Timeline<'_> {
    /// Leads a wire into these nodes, and on from them.
    fn advance(&mut self, wire: WireId, nodes: [NodeId; 2]) {
        let Some(head) = self.heads[wire].replace(Head { nodes, labels: None }) else { return };
        for (half, level) in HALVES.into_iter().enumerate() {
            let label = head.labels.as_ref().map(|labels| labels[half].clone());
            self.sheet.along([head.nodes[half], nodes[half]], level(wire), label);
        }
    }

    fn joints(&mut self, shape: Shape, wire: WireId, x: f64) -> [NodeId; 2] {
        let nodes = HALVES.map(|level| self.sheet.node(shape, x, level(wire)));
        self.advance(wire, nodes);
        nodes
    }

    fn label_wire(&mut self, wire: WireId, suffix: &str) {
        let name = shown(&self.model.wires[wire].name);
        let labels = ["", "′"].map(|prime| Text::new(format!("{name}{prime}{suffix}")));
        if let Some(head) = &mut self.heads[wire] {
            self.sheet.keep_clear(wire, self.sheet.right_of(head.nodes[0]) + room_for(&labels[1]));
            head.labels = Some(labels);
        }
    }

    pub(super) fn name_wires(&mut self, wires: &[WireId]) {
        wires.iter().for_each(|&wire| self.label_wire(wire, ""));
    }

    /// Basis state 0 is a known value.
    pub(super) fn start_wires(&mut self, wires: &[WireId]) {
        for &wire in wires {
            let left = self.sheet.take(wire..=wire, SQUARE);
            self.joints(Shape::Known, wire, left + SQUARE / 2.0);
            self.label_wire(wire, " = 0");
        }
    }

    /// Joins the two halves of each wire that is still going, the innermost first so that the loops nest.
    pub(super) fn trace_out(&mut self, wires: &[WireId]) {
        for wire in (0..self.heads.len()).rev().filter(|wire| wires.contains(wire)) {
            let Some(Head { nodes, labels }) = self.heads[wire].take() else { continue };
            let left = self.sheet.take(wire..=self.sheet.band(), JOINT);
            let line = self.sheet.line(left);
            let joint = self.sheet.node(Shape::Equal, left + JOINT / 2.0, Level::Lane(line));
            for (half, level) in HALVES.into_iter().enumerate() {
                let label = labels.as_ref().map(|labels| labels[half].clone());
                self.sheet.along([nodes[half], joint], level(wire), label);
            }
        }
    }

    /// A box over `wires` and its twin. A matrix gets the paper's dot on the side of its rows.
    pub(super) fn boxes(&mut self, wires: &[WireId], texts: [Text; 2], ports: &[Port], is_matrix: bool) {
        let (Some(&top), Some(&bottom)) = (wires.iter().min(), wires.iter().max()) else { return };
        for port in ports {
            if let Port::Read(selector) = port {
                self.bring_to_hand(*selector);
            }
        }
        // Where a step writes several names, each needs room for its label.
        let label = |name: NameId| room_for(&Text::new(format!("{}@000…000", shown(&self.model.names[name].text))));
        let labels: Vec<f64> = ports
            .iter()
            .filter_map(|port| if let Port::Write(name) = *port { Some(label(name)) } else { None })
            .collect();
        let pitch = PORT_PITCH + if labels.len() > 1 { labels.into_iter().fold(0.0, f64::max) } else { 0.0 };
        let spread = pitch * ports.len().saturating_sub(1) as f64;
        let width = texts.iter().map(|text| Shape::Factor.size(Some(text)).0).fold(spread + BOX, f64::max);
        let left = self.sheet.take(top..=if ports.is_empty() { bottom } else { self.sheet.band() }, width);
        let adjacent = bottom - top + 1 == wires.len();
        let nodes = [0, 1].map(|half| {
            let levels = [top, bottom].map(HALVES[half]);
            self.sheet.wide_node(Shape::Factor, Some(texts[half].clone()), (left, width), levels, adjacent)
        });
        for &wire in wires {
            self.advance(wire, nodes);
            if is_matrix {
                self.sheet.dot(left + width, Level::Upper(wire));
                self.sheet.dot(left, Level::Lower(wire));
            }
        }
        for (at, &port) in ports.iter().enumerate() {
            self.port(port, nodes, left + (width - spread) / 2.0 + pitch * at as f64);
        }
    }

    fn port(&mut self, port: Port, nodes: [NodeId; 2], x: f64) {
        let joint = match port {
            Port::Summed => return self.sheet.across(nodes, x),
            Port::Read(selector) => self.tap(selector, x),
            Port::Write(name) => {
                let line = self.sheet.line(x - JOINT / 2.0);
                let joint = self.sheet.node(Shape::Equal, x, Level::Lane(line));
                self.begin_write(name, joint, line);
                joint
            }
        };
        nodes.into_iter().for_each(|node| self.sheet.across([node, joint], x));
    }

    /// One wire meets its outcome in an equality node. Several meet it in a box that makes them its digits.
    pub(super) fn measurement(&mut self, wires: &[WireId], outcome: Option<Port>) {
        if let [wire] = *wires {
            let x = self.sheet.take(wire..=self.sheet.band(), JOINT) + JOINT / 2.0;
            let nodes = self.joints(Shape::Equal, wire, x);
            outcome.into_iter().for_each(|port| self.port(port, nodes, x));
        } else {
            let text = Text::new(format!("measure{}", self.wire_order(wires)));
            self.boxes(wires, [text.clone(), text], outcome.as_slice(), false);
        }
    }

    pub(super) fn cnot(&mut self, control: WireId, target: WireId) {
        let x = self.sheet.take(control.min(target)..=control.max(target), JOINT) + JOINT / 2.0;
        let (controls, targets) = (self.joints(Shape::Equal, control, x), self.joints(Shape::Parity, target, x));
        controls.into_iter().zip(targets).for_each(|(control, target)| self.sheet.across([control, target], x));
    }
}
