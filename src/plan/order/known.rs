//! The orders found for a model, kept for when its parameters take other values.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::network::{Network, Order, Path};
use super::options::Search;
use super::{search, slice};

/// A search that knew of a rival this much cheaper gave up too early to serve again.
const HASTIER: f64 = 4.0;

#[derive(Debug, Default)]
pub(crate) struct KnownOrders(Mutex<Shelf>);

#[derive(Debug, Default)]
struct Shelf {
    /// Until then orders are only noted, so that the first plan is the one that any other run would make.
    is_reusing: bool,
    orders: FxHashMap<Network, Vec<Known>>,
}

#[derive(Debug)]
struct Known {
    search: Search,
    /// The path that was sliced, and the entries that it had to fit in.
    slicing: Option<(Path, f64)>,
    order: Order,
}

impl KnownOrders {
    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn start_reusing(&self) {
        self.shelf().is_reusing = true;
    }

    /// As [`search`](search::search).
    pub fn search(&self, network: &Network, search: &Search) -> Path {
        self.recall(network, search, None, || Order { path: search::search(network, search), sliced: Vec::new() }).path
    }

    /// As [`slice`](slice::slice).
    pub fn slice(&self, network: &Network, path: Path, entries: f64, search: &Search) -> Order {
        self.recall(network, search, Some((path.clone(), entries)), || slice::slice(network, path, entries, search))
    }

    fn recall(
        &self,
        network: &Network,
        search: &Search,
        slicing: Option<(Path, f64)>,
        find: impl FnOnce() -> Order,
    ) -> Order {
        let serves = |known: &&Known| {
            let earlier = &known.search;
            let fits = match (&known.slicing, &slicing) {
                (Some(then), Some(now)) => then.0 == now.0 && (then.1..=1.25 * then.1).contains(&now.1),
                (then, now) => then == now,
            };
            fits && (earlier.objective, earlier.effort) == (search.objective, search.effort)
                && earlier.hints == search.hints
                && HASTIER * earlier.cost_to_beat >= search.cost_to_beat
        };
        let shelf = self.shelf();
        let known =
            shelf.orders.get(network).and_then(|known| known.iter().find(serves)).map(|known| known.order.clone());
        let is_reusing = shelf.is_reusing;
        drop(shelf);
        match known {
            Some(order) if is_reusing => order,
            Some(_) => find(),
            None => {
                let order = find();
                let known = Known { search: search.clone(), slicing, order: order.clone() };
                self.shelf().orders.entry(network.clone()).or_default().push(known);
                order
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::options::{Effort, Objective};
    use super::*;

    #[test]
    fn an_order_serves_again_only_for_the_same_search() {
        let network = Network { inputs: vec![vec![0], vec![0, 1], vec![1]], output: Vec::new(), sizes: vec![2, 3] };
        let search = Search {
            objective: Objective::Time,
            effort: Effort::Auto,
            seed: 0,
            hints: Vec::new(),
            cost_to_beat: 1e6,
            haste: 1.0,
        };
        let known = KnownOrders::default();
        let recall = |network: &Network, search: &Search, mark: usize| {
            known.recall(network, search, None, || Order { path: Vec::new(), sliced: vec![mark] }).sliced[0]
        };
        assert_eq!([recall(&network, &search, 1), recall(&network, &search, 2)], [1, 2]);
        known.start_reusing();
        assert_eq!(recall(&network, &Search { cost_to_beat: 2e6, ..search.clone() }, 3), 1);
        assert_eq!(recall(&network, &Search { cost_to_beat: 1e9, ..search.clone() }, 4), 4);
        assert_eq!(recall(&Network { sizes: vec![2, 4], ..network.clone() }, &search, 5), 5);
    }
}
