//! Finds the runs of gates on one wire whose product is classical, such as a Toffoli gate that is spelt in rotations.
//!
//! A run opens at a table that puts its wire into a superposition. It takes in each later table on that wire, with the
//! other wires as controls, and becomes one table once each input leads to a single output again.

use rustc_hash::FxHashMap;

use super::Reducer;
use crate::graph::small_table::SmallTable;
use crate::graph::{IndexId, Node, Source, Table};

/// A run may have four controls.
const MOST_ENTRIES: usize = 1 << 6;
const MOST_TABLES: usize = 256;
/// Only its end shows where a run has begun, so a wire has several that are open.
const MOST_OPEN: usize = 8;
/// The products that the search may make at first, and after each success. In most circuits it finds nothing.
const ALLOWANCE: f64 = 1000.0;
const ALLOWANCE_FOR_EACH_TABLE: f64 = 0.25;

struct Run {
    /// Their positions.
    tables: Vec<usize>,
    product: SmallTable,
    /// Where the wire has got to.
    end: IndexId,
}

impl Reducer<'_> {
    /// Goes through the tables in time order, so that a run meets its controls when they are known, if they ever are.
    pub(super) fn fuse_classical_runs(&mut self) {
        // By the position of their last table, oldest first.
        let mut open: FxHashMap<usize, Vec<Run>> = FxHashMap::default();
        let mut allowance = ALLOWANCE;
        for at in 0..self.nodes.len() {
            let (met, outputs) = self.pass(at, &mut open);
            allowance += ALLOWANCE_FOR_EACH_TABLE;
            if outputs.len() > 1 || allowance < met.len() as f64 {
                continue;
            }
            let Some(values) = self.paired_values(at) else { continue };
            allowance -= met.len() as f64;
            let output = outputs.first().copied();
            let mut runs: Vec<Run> =
                met.into_iter().filter_map(|run| self.extended(run, at, &values, output)).collect();
            if let Some(closed) = runs.iter().position(|run| run.product.is_classical_in(run.end)) {
                self.fuse(&runs[closed]);
                runs.truncate(closed);
                allowance = allowance.max(ALLOWANCE);
            } else if let Some(end) = output {
                let product = SmallTable::one().times(&values, |index| self.is_inside(index, &[at]), MOST_ENTRIES, 0);
                let product = product.filter(|product| !product.is_classical_in(end));
                runs.extend(product.map(|product| Run { tables: vec![at], product, end }));
                runs.drain(..runs.len().saturating_sub(MOST_OPEN));
            }
            open.extend((!runs.is_empty()).then_some((at, runs)));
        }
    }

    /// Goes past a node. Returns the runs that end in it, and the indices that begin there.
    fn pass(&mut self, at: usize, open: &mut FxHashMap<usize, Vec<Run>>) -> (Vec<Run>, Vec<IndexId>) {
        let (mut met, mut outputs) = (Vec::new(), Vec::new());
        for index in self.nodes[at].iter().flat_map(Node::indices) {
            let index = self.edges.root(index);
            match self.edges.latest[index].replace(at) {
                Some(last) => {
                    let ends_here = |run: &mut Run| self.edges.root(run.end) == index;
                    met.extend(open.get_mut(&last).into_iter().flat_map(|runs| runs.extract_if(.., ends_here)));
                }
                None if self.edges.earliest[index] >= at => outputs.push(index),
                // It began in an even superposition, whose table has been dropped.
                None if self.edges.is_quantum(index) => {
                    met.push(Run { tables: Vec::new(), product: SmallTable::one(), end: index })
                }
                None => {}
            }
        }
        (met, outputs)
    }

    /// `None` if it grows too large, or if the table at `at` reads its wire to control another.
    fn extended(
        &self,
        Run { mut tables, product, end }: Run,
        at: usize,
        values: &SmallTable,
        output: Option<IndexId>,
    ) -> Option<Run> {
        let end = self.edges.root(end);
        tables.push(at);
        if tables.len() > MOST_TABLES || output.is_some() && !self.is_inside(end, &tables) {
            return None;
        }
        let product = product.renamed(|index| self.edges.root(index))?;
        let product = product.times(values, |index| index == end && output.is_some(), MOST_ENTRIES, tables.len())?;
        Some(Run { tables, product, end: output.unwrap_or(end) })
    }

    fn paired_values(&self, at: usize) -> Option<SmallTable> {
        matches!(self.nodes[at], Some(Node::Table(Table { paired: true, .. })))
            .then(|| self.values(at, MOST_ENTRIES))?
    }

    fn meets(&self, at: usize, index: IndexId) -> bool {
        matches!(&self.nodes[at], Some(Node::Table(table)) if table.legs.iter().any(|leg| leg.index == index))
    }

    /// Whether each half of the graph sums it within these tables.
    fn is_inside(&self, index: IndexId, tables: &[usize]) -> bool {
        let uses = self.edges.uses[index];
        self.edges.is_quantum(index)
            && tables.iter().rev().filter(|&&at| self.meets(at, index)).take(uses).count() == uses
    }

    /// Puts their product in the place of the last. It is made anew, since reductions may have changed them.
    fn fuse(&mut self, run: &Run) {
        let mut tables = run.tables.clone();
        tables.retain(|&at| self.nodes[at].is_some());
        let mut product = SmallTable::one();
        for (done, &at) in tables.iter().enumerate() {
            let summed = |index| self.meets(at, index) && self.is_inside(index, &tables[..=done]);
            let Some(next) = self.paired_values(at).and_then(|own| product.times(&own, summed, MOST_ENTRIES, done))
            else {
                return;
            };
            product = next;
        }
        let Some(&last) = tables.last().filter(|_| product.is_classical_in(run.end)) else { return };
        let (tensor, legs) = product.into_view();
        for leg in &legs {
            self.edges.uses[leg.index] += 1;
            self.edges.neighbours[leg.index].push(last);
        }
        let old: Vec<Node> = tables.iter().filter_map(|&at| self.nodes[at].take()).collect();
        old.iter().flat_map(Node::indices).for_each(|index| self.release(index));
        let table = Table { source: Source::Tensor(tensor), offset: 0, legs, conjugate: false, paired: true };
        self.nodes[last] = Some(Node::Table(table));
        self.enqueue(last);
        self.simplify_the_queue();
    }
}
