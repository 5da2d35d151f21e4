//! Finds the *support* at each cut: the elements that the start can reach and that can reach the question.
//!
//! It explores from one end, following exact zeros only, and then keeps what leads to the other. Populations, blocks
//! of one parity and sectors of a conserved charge all come out of that. Either end may be the narrow one.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::allowance::Allowance;
use super::element::{Element, Operator};
use super::readouts::Reader;
use super::wiring::{CutId, Map, Transition, Wiring};
use crate::program::Coordinates;
use crate::tensor::{C64, Tensor};

pub(super) struct Support {
    /// At each cut, in order.
    pub elements: Vec<Vec<Element>>,
    /// For each transition, its matrix on those elements; `None` if it has none that a chain can use.
    pub stacks: Vec<Option<Stack>>,
}

/// A sparse `[blocks · rows, columns]` matrix, with one block for each value of its relation's digits.
#[derive(Clone)]
pub(super) struct Stack {
    pub matrix: Tensor,
    pub blocks: usize,
    pub lost_entries: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    Start,
    Question,
}

impl Support {
    /// `None` if it is too large for the allowance, or if nothing leads from the start to the question.
    pub fn of(
        wiring: &Wiring<'_>,
        readers: &[Reader<'_>],
        coordinates: Coordinates,
        allowance: &mut Allowance,
    ) -> Option<Self> {
        let attempts: &[(End, f64)] = match coordinates {
            Coordinates::Amplitudes => &[(End::Start, 1.0)],
            Coordinates::Real => &[(End::Start, 0.03), (End::Question, 0.03), (End::Start, 0.5), (End::Question, 1.0)],
        };
        let explored = attempts.iter().find_map(|&(end, share)| {
            allowance.attempt(share, |own| Exploration::from(end, wiring, readers, coordinates, own))
        })?;
        explored.pruned(wiring, readers, coordinates)
    }
}

/// An entry of a transition's matrix, between the numbers of two elements.
#[derive(Clone, Copy)]
struct Edge {
    block: u32,
    /// The one that was explored first, and the one that it led to.
    near: u32,
    far: u32,
    value: C64,
}

/// The elements that have been met at one cut.
#[derive(Clone, Default)]
struct Cut {
    numbers: FxHashMap<Element, u32>,
    elements: Vec<Element>,
    /// Some edge that did not cancel leads to it.
    reached: Vec<bool>,
    /// Where the latest edge to it stands in its list.
    latest_edge: Vec<usize>,
    /// How many are reached and not yet followed further.
    waiting: usize,
}

impl Cut {
    fn number(&mut self, element: Element) -> u32 {
        *self.numbers.entry(element).or_insert_with(|| {
            self.elements.push(element);
            self.reached.push(false);
            self.latest_edge.push(0);
            self.elements.len() as u32 - 1
        })
    }
}

struct Exploration {
    end: End,
    cuts: Vec<Cut>,
    /// Of each transition.
    edges: Vec<Vec<Edge>>,
    lost_entries: Vec<bool>,
    queue: VecDeque<(CutId, u32)>,
}

impl Exploration {
    fn from(
        end: End,
        wiring: &Wiring<'_>,
        readers: &[Reader<'_>],
        coordinates: Coordinates,
        allowance: &mut Allowance,
    ) -> Option<Self> {
        /// Hashing an element and keeping it costs as much as this many terms.
        const PER_ELEMENT: f64 = 3.0;
        let count = wiring.transitions.len();
        let mut explored = Self {
            end,
            cuts: vec![Cut::default(); wiring.cut_count],
            edges: vec![Vec::new(); count],
            lost_entries: vec![false; count],
            queue: VecDeque::new(),
        };
        if end == End::Start {
            explored.seed(0, [Element::START]);
        } else {
            for reader in readers {
                explored.seed(reader.reading.cut, reader.visible(allowance)?);
            }
        }
        let mut leaving = vec![Vec::new(); wiring.cut_count];
        for (at, transition) in wiring.transitions.iter().enumerate() {
            leaving[explored.near_and_far(transition)[0]].push(at);
        }
        let mut operators: Vec<Option<Operator>> = (0..count).map(|_| None).collect();
        let mut unvisited = count;
        while let Some((cut, number)) = explored.queue.pop_front() {
            let element = explored.cuts[cut].elements[number as usize];
            for &at in &leaving[cut] {
                let transition = &wiring.transitions[at];
                unvisited -= usize::from(operators[at].is_none());
                let operator = operators[at]
                    .get_or_insert_with(|| Operator::new(&transition.map, coordinates, end == End::Question));
                let work = PER_ELEMENT + operator.work(element);
                // A hopeless case shows early. Those that wait here will take about as much each, and a support seldom
                // shrinks for long.
                let waiting = explored.cuts[cut].waiting as f64;
                (waiting * (work + 0.5 * PER_ELEMENT * unvisited as f64) <= 2.0 * allowance.left()).then_some(())?;
                allowance.spend(work)?;
                explored.follow(at, explored.near_and_far(transition)[1], number, element, operator);
            }
            explored.cuts[cut].waiting -= 1;
        }
        Some(explored)
    }

    fn near_and_far(&self, transition: &Transition) -> [CutId; 2] {
        if self.end == End::Start { [transition.from, transition.to] } else { [transition.to, transition.from] }
    }

    fn seed(&mut self, cut: CutId, elements: impl IntoIterator<Item = Element>) {
        for element in elements {
            let number = self.cuts[cut].number(element);
            self.reach(cut, number);
        }
    }

    fn reach(&mut self, cut: CutId, number: u32) {
        if !std::mem::replace(&mut self.cuts[cut].reached[number as usize], true) {
            self.cuts[cut].waiting += 1;
            self.queue.push_back((cut, number));
        }
    }

    /// Adds the edges from one element. Terms that meet are added up first, since they may cancel.
    fn follow(&mut self, transition: usize, far_cut: CutId, near: u32, element: Element, operator: &mut Operator) {
        let (edges, cut) = (&mut self.edges[transition], &mut self.cuts[far_cut]);
        let first = edges.len();
        operator.apply(element, |block, image, value| {
            let far = cut.number(image);
            let latest = &mut cut.latest_edge[far as usize];
            match edges.get_mut(*latest).filter(|edge| (edge.block, edge.near, edge.far) == (block, near, far)) {
                Some(edge) => edge.value += value,
                None => {
                    *latest = edges.len();
                    edges.push(Edge { block, near, far, value });
                }
            }
        });
        edges.extract_if(first.., |edge| edge.value == C64::ZERO).for_each(drop);
        self.lost_entries[transition] = operator.lost_entries;
        for at in first..edges.len() {
            self.reach(far_cut, self.edges[transition][at].far);
        }
    }

    /// Which elements lead on to the other end.
    fn useful(&self, wiring: &Wiring<'_>, readers: &[Reader<'_>], coordinates: Coordinates) -> Vec<Vec<bool>> {
        if coordinates == Coordinates::Amplitudes {
            return self.cuts.iter().map(|cut| cut.reached.clone()).collect();
        }
        let mut found: Vec<(CutId, u32)> = Vec::new();
        if self.end == End::Question {
            found.extend(self.cuts[0].numbers.get(&Element::START).map(|&number| (0, number)));
        } else {
            for reader in readers {
                let elements = (0..).zip(&self.cuts[reader.reading.cut].elements);
                let visible = elements.filter(|(_, element)| !reader.weights(**element).is_empty());
                found.extend(visible.map(|(number, _)| (reader.reading.cut, number)));
            }
        }
        let mut sources: Vec<Vec<Vec<(u32, u32)>>> =
            self.cuts.iter().map(|cut| vec![Vec::new(); cut.elements.len()]).collect();
        for (transition, edges) in wiring.transitions.iter().zip(&self.edges) {
            let [near, far] = self.near_and_far(transition);
            edges.iter().for_each(|edge| sources[far][edge.far as usize].push((near as u32, edge.near)));
        }
        let mut useful: Vec<Vec<bool>> = self.cuts.iter().map(|cut| vec![false; cut.elements.len()]).collect();
        while let Some((cut, number)) = found.pop() {
            if self.cuts[cut].reached[number as usize] && !std::mem::replace(&mut useful[cut][number as usize], true) {
                found.extend(sources[cut][number as usize].iter().map(|&(cut, number)| (cut as CutId, number)));
            }
        }
        useful
    }

    fn pruned(self, wiring: &Wiring<'_>, readers: &[Reader<'_>], coordinates: Coordinates) -> Option<Support> {
        const DROPPED: u32 = u32::MAX;
        let (mut elements, mut positions) = (Vec::new(), Vec::new());
        for (cut, useful) in self.cuts.iter().zip(self.useful(wiring, readers, coordinates)) {
            let mut kept: Vec<usize> = (0..useful.len()).filter(|&number| useful[number]).collect();
            kept.sort_unstable_by_key(|&number| cut.elements[number]);
            let mut position = vec![DROPPED; useful.len()];
            (0..).zip(&kept).for_each(|(at, &number)| position[number] = at);
            elements.push(kept.iter().map(|&number| cut.elements[number]).collect::<Vec<_>>());
            positions.push(position);
        }
        readers.iter().all(|reader| !elements[reader.reading.cut].is_empty()).then_some(())?;
        let stack = |(at, transition): (usize, &Transition)| {
            let Transition { from, to, ref map, exponent } = *transition;
            let blocks = match map {
                Map::Paired(relation) | Map::Single(relation) => relation.block_count(),
                Map::Generator { .. } => 1,
            };
            let (rows, columns) = (&elements[to], &elements[from]);
            let entries = self.edges[at].iter().filter_map(|edge| {
                let (source, target) =
                    if self.end == End::Start { (edge.near, edge.far) } else { (edge.far, edge.near) };
                let (column, row) = (positions[from][source as usize], positions[to][target as usize]);
                let (column, row) = (column != DROPPED && row != DROPPED).then_some((column as usize, row as usize))?;
                // The adjoint's matrix is the transpose, in a basis whose elements all have one norm.
                let norms = if self.end == End::Start {
                    1.0
                } else {
                    columns[column].squared_norm() / rows[row].squared_norm()
                };
                Some((edge.block as usize * rows.len() + row, column, edge.value * norms))
            });
            // Each block has a place for every row, however few entries it has.
            let is_modest = (blocks * rows.len()) as f64 <= 64.0 * self.edges[at].len() as f64 + 1e7;
            let matrix = (is_modest && !rows.is_empty() && !columns.is_empty())
                .then(|| Tensor::from_entries([blocks * rows.len(), columns.len()], entries).ok())??;
            // What stands in for a lost entry must be negligible beside the rest of its block.
            let is_all_tiny = |block: usize| {
                let entries = (block * rows.len()..(block + 1) * rows.len()).flat_map(|row| matrix.row(row));
                entries.map(|entry| entry.1.l1_norm()).reduce(f64::max).is_some_and(|largest| largest < 1e-100)
            };
            if self.lost_entries[at] && (0..blocks).any(is_all_tiny) {
                return None;
            }
            Some(Stack { matrix: matrix.with_exponent(exponent), blocks, lost_entries: self.lost_entries[at] })
        };
        let stacks = wiring.transitions.iter().enumerate().map(stack).collect();
        Some(Support { elements, stacks })
    }
}
