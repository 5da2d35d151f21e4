//! A network in the form that the searches work on.

use rustc_hash::FxHashMap;

use super::network::Network;

/// A network without the indices that cost nothing: those of size 1, and closed ones that meet a single tensor.
#[derive(Clone, Debug)]
pub(super) struct Hypergraph {
    /// The indices of each tensor, ascending.
    pub tensors: Vec<Vec<usize>>,
    pub sizes: Vec<f64>,
    pub open: Vec<bool>,
    /// How many tensors hold each index, plus one if it is open.
    pub uses: Vec<u32>,
}

impl Hypergraph {
    /// One slice of `network`, with its indices numbered as they are there.
    pub fn of(network: &Network, sliced: &[usize]) -> Self {
        let mut sizes: Vec<f64> = network.sizes.iter().map(|&size| size as f64).collect();
        for &index in sliced {
            sizes[index] = 1.0;
        }
        Self::new(network.inputs.clone(), &network.output, sizes)
    }

    pub fn new(mut tensors: Vec<Vec<usize>>, output: &[usize], sizes: Vec<f64>) -> Self {
        let mut open = vec![false; sizes.len()];
        for &index in output {
            open[index] = true;
        }
        let mut uses: Vec<u32> = open.iter().map(|&open| open.into()).collect();
        for &index in tensors.iter().flatten() {
            uses[index] += 1;
        }
        for legs in &mut tensors {
            legs.retain(|&index| uses[index] > 1 && sizes[index] > 1.0);
            legs.sort_unstable();
        }
        Self { tensors, sizes, open, uses }
    }

    /// The entries of a tensor with these indices, saturated at `f64::MAX`.
    pub fn entries(&self, legs: &[usize]) -> f64 {
        legs.iter().map(|&index| self.sizes[index]).product::<f64>().min(f64::MAX)
    }

    /// The logarithms of the sizes in fixed point, so that sums of them can be updated exactly.
    pub fn integer_weights(&self) -> Vec<i64> {
        self.sizes.iter().map(|size| (8.0 * size.max(1.0).log2()).round() as i64).collect()
    }

    /// The tensors that hold each index, ascending.
    pub fn holders(&self) -> Vec<Vec<usize>> {
        let mut holders = vec![Vec::new(); self.sizes.len()];
        for (tensor, legs) in self.tensors.iter().enumerate() {
            for &index in legs {
                holders[index].push(tensor);
            }
        }
        holders
    }
}

/// The graph of some tensors on their own, with indices numbered afresh. Indices on the same tensors become one.
pub(super) fn compact<'a>(
    tensors: impl IntoIterator<Item = &'a [usize]>,
    sizes: &[f64],
    is_open: impl Fn(usize) -> bool,
) -> Hypergraph {
    let mut incidences = Vec::new();
    let mut legs: Vec<Vec<usize>> = Vec::new();
    for (tensor, indices) in tensors.into_iter().enumerate() {
        incidences.extend(indices.iter().map(|&index| (index, tensor)));
        legs.push(Vec::with_capacity(indices.len()));
    }
    incidences.sort_unstable();
    let holders: Vec<usize> = incidences.iter().map(|&(_, tensor)| tensor).collect();
    let mut bundles = FxHashMap::default();
    let (mut bundle_sizes, mut output, mut rest) = (Vec::new(), Vec::new(), &holders[..]);
    for run in incidences.chunk_by(|a, b| a.0 == b.0) {
        let (index, holders) = (run[0].0, &rest[..run.len()]);
        rest = &rest[run.len()..];
        let bundle = *bundles.entry((holders, is_open(index))).or_insert(bundle_sizes.len());
        if bundle == bundle_sizes.len() {
            bundle_sizes.push(1.0);
            holders.iter().for_each(|&tensor| legs[tensor].push(bundle));
            output.extend(is_open(index).then_some(bundle));
        }
        bundle_sizes[bundle] = (bundle_sizes[bundle] * sizes[index]).min(f64::MAX);
    }
    Hypergraph::new(legs, &output, bundle_sizes)
}
