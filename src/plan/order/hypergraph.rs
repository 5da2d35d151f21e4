//! A network in the form that the searches work on.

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
