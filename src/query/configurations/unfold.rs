//! Unfolds a graph into a product: writes out the conjugate half, and plugs in what is known.

use std::cmp::Reverse;
use std::f64::consts::{LN_2, LN_10};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::product::{Edge, Factor, Half, Halves, LogTable, Product, VariableId};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::graph::{Graph, IndexId, Known, Node, Observed, Register, Source, Table};
use crate::memory::ensure_fits;
use crate::tensor::{C64, Tensor, Wide};

/// Every entry of every factor is read, so this bounds the time spent before the first configuration.
const MOST_ENTRIES: f64 = (1u64 << 30) as f64;

impl Product {
    pub fn of(graph: &Graph, observed: &Observed, halves: Halves) -> Result<Self> {
        let mut builder = Builder::new(graph, observed, halves);
        for node in &graph.nodes {
            let Node::Table(table) = node else {
                let cause = "an `evolve` step with `jumps`, or of a large dimension, has no table of weights to read";
                let advice = "give the step as a `unitary` or a `channel`, or ask for exact probabilities";
                return Err(Error::new(ErrorKind::Unsupported, cause).advise(advice).remedy(Remedy::Probabilities));
            };
            builder.table(table)?;
        }
        for &(left, right) in &graph.equalities {
            let size = graph.indices[left].size;
            let view = builder.view(0, [(left, size), (right, 1)], Half::Neither);
            builder.indicator(&view, |at| at / size == at % size)?;
        }
        for &index in graph.open.iter().flatten() {
            builder.view(0, [(index, 0)], Half::Neither);
        }
        Ok(builder.product)
    }
}

/// Where in an array the entry for each value of some variables is.
struct View {
    variables: Vec<VariableId>,
    strides: Strides,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Strides {
    offset: usize,
    /// The size and the stride of each variable.
    axes: Vec<(usize, usize)>,
}

/// Log magnitudes and phases.
type Polar = (Arc<[f64]>, Arc<[C64]>);

struct Builder<'a> {
    graph: &'a Graph,
    observed: &'a Observed,
    halves: Halves,
    /// How many legs and half edges meet each index.
    uses: Vec<usize>,
    /// Its variables are numbered as they are first met, which is in time order.
    product: Product,
    /// By storage, strides, conjugation and pairing: a gate that is used again shares its table.
    tables: FxHashMap<(usize, Strides, bool, bool), Polar>,
    entries_read: f64,
    entries_stored: f64,
}

fn held(graph: &Graph, observed: &Observed, register: Register) -> Option<usize> {
    observed.value(0, graph.registers[register]?)
}

impl<'a> Builder<'a> {
    fn new(graph: &'a Graph, observed: &'a Observed, halves: Halves) -> Self {
        let mut uses = vec![0; graph.indices.len()];
        let met = graph.nodes.iter().flat_map(Node::indices).chain(graph.open.iter().flatten().copied());
        met.for_each(|index| uses[index] += 1);
        let edges = graph.indices.iter().map(|index| {
            let known = index.known.and_then(|known| match known {
                Known::Constant(value) => Some(value),
                Known::Digit { register, divisor } => Some(held(graph, observed, register)? / divisor % index.size),
            });
            Edge { size: index.size, known, variables: Default::default() }
        });
        Self {
            graph,
            observed,
            halves,
            uses,
            product: Product { sizes: Vec::new(), factors: Vec::new(), edges: edges.collect() },
            tables: FxHashMap::default(),
            entries_read: 0.0,
            entries_stored: 0.0,
        }
    }

    /// The index that numbers the operators of a Pauli channel is split into bits, in which its flips are linear.
    fn variables_of(&mut self, index: IndexId, half: Half) -> Vec<VariableId> {
        let (size, classical) = (self.graph.indices[index].size, self.graph.indices[index].classical);
        let variables = &mut self.product.edges[index].variables[usize::from(half == Half::Lower && !classical)];
        if variables.is_empty() {
            let private = self.halves == Halves::Both && half == Half::Upper && classical && self.uses[index] == 1;
            let shape = if private && size.is_power_of_two() { vec![2; size.ilog2() as usize] } else { vec![size] };
            variables.extend(self.product.sizes.len()..self.product.sizes.len() + shape.len());
            self.product.sizes.extend(shape);
        }
        variables.clone()
    }

    fn view(&mut self, offset: usize, legs: impl IntoIterator<Item = (IndexId, usize)>, half: Half) -> View {
        let mut view = View { variables: Vec::new(), strides: Strides { offset, axes: Vec::new() } };
        for (index, stride) in legs {
            if let Some(value) = self.product.edges[index].known {
                view.strides.offset += value * stride;
                continue;
            }
            let mut place = self.graph.indices[index].size;
            for variable in self.variables_of(index, half) {
                place /= self.product.sizes[variable];
                match view.variables.iter().position(|&other| other == variable) {
                    Some(axis) => view.strides.axes[axis].1 += place * stride,
                    None => {
                        view.variables.push(variable);
                        view.strides.axes.push((self.product.sizes[variable], place * stride));
                    }
                }
            }
        }
        view
    }

    fn table(&mut self, table: &Table) -> Result<()> {
        let legs = || table.legs.iter().map(|leg| (leg.index, leg.stride));
        let tensor = match &table.source {
            Source::Tensor(tensor) => tensor,
            Source::Indicator { register, .. } => {
                let view = self.view(table.offset, legs(), Half::Neither);
                return held(self.graph, self.observed, *register).map_or(Ok(()), |value| self.pin(&view, value));
            }
        };
        let halves: &[Half] = match (table.paired, self.halves) {
            (false, _) => &[Half::Neither],
            (true, Halves::Upper) => &[Half::Upper],
            (true, Halves::Both) => &[Half::Upper, Half::Lower],
        };
        for &half in halves {
            let view = self.view(table.offset, legs(), half);
            let polar = self.polar(tensor, table, &view.strides)?;
            self.push(&view, polar, half)?;
        }
        Ok(())
    }

    fn polar(&mut self, tensor: &Tensor, table: &Table, strides: &Strides) -> Result<Polar> {
        let key = (tensor.storage_id(), strides.clone(), table.conjugate, table.paired);
        // Tensors that share their storage may differ in scale.
        let shareable = tensor.exponent() == 0;
        if let Some(known) = self.tables.get(&key).filter(|_| shareable) {
            return Ok(known.clone());
        }
        let power = if self.halves == Halves::Upper && !table.paired { 0.5 } else { 1.0 };
        let polar = self.tabulate(strides, |at| {
            let entry = Wide::new(tensor.entries()[at], 0);
            let log = power * (entry.log10() * LN_10 + tensor.exponent() as f64 * LN_2);
            let phase = if entry.is_zero() { C64::ONE } else { entry.phase() };
            (log, if table.conjugate { phase.conj() } else { phase })
        })?;
        if shareable {
            self.tables.insert(key, polar.clone());
        }
        Ok(polar)
    }

    /// Makes the variables of `view` spell `value`: one small factor for each digit, however many there are.
    fn pin(&mut self, view: &View, value: usize) -> Result<()> {
        let mut digits: Vec<_> = view.variables.iter().zip(&view.strides.axes).collect();
        digits.sort_by_key(|(_, (_, stride))| Reverse(*stride));
        let mut left = value.checked_sub(view.strides.offset);
        for (&variable, &(size, stride)) in digits {
            let digit = left.map(|left| left / stride);
            left = left.map(|left| left % stride);
            let alone = View { variables: vec![variable], strides: Strides { offset: 0, axes: vec![(size, 1)] } };
            self.indicator(&alone, |at| Some(at) == digit)?;
        }
        let scalar = self.view(0, [], Half::Neither);
        self.indicator(&scalar, |_| left == Some(0))
    }

    fn indicator(&mut self, view: &View, holds: impl Fn(usize) -> bool) -> Result<()> {
        let polar = self.tabulate(&view.strides, |at| (f64::from(holds(at)).ln(), C64::ONE))?;
        self.push(view, polar, Half::Neither)
    }

    fn tabulate(&mut self, strides: &Strides, entry: impl Fn(usize) -> (f64, C64)) -> Result<Polar> {
        self.entries_stored += strides.axes.iter().map(|&(size, _)| size as f64).product::<f64>();
        ensure_fits("tabulating the factors", 64.0 * self.entries_stored)?;
        let positions = strides.axes.iter().fold(vec![strides.offset], |outer, &(size, stride)| {
            outer.iter().flat_map(|base| (0..size).map(move |digit| base + digit * stride)).collect()
        });
        let (logs, phases): (Vec<f64>, Vec<C64>) = positions.into_iter().map(entry).unzip();
        Ok((logs.into(), phases.into()))
    }

    fn push(&mut self, view: &View, (logs, phases): Polar, half: Half) -> Result<()> {
        self.entries_read += logs.len() as f64;
        if self.entries_read > MOST_ENTRIES {
            let cause = format!("with every pass counted, the factors have more than {MOST_ENTRIES:.1e} entries");
            return Err(Error::new(ErrorKind::TooLarge, cause));
        }
        let magnitude = LogTable::new(&view.variables, &self.product.sizes, logs);
        self.product.factors.push(Factor { magnitude, phases, half });
        Ok(())
    }
}
