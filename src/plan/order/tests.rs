use std::collections::BTreeSet;

use fastrand::Rng;

use super::anneal::Annealing;
use super::builder::{Builder, evaluate};
use super::greedy::Greedy;
use super::hypergraph::Hypergraph;
use super::simplify::Core;
use super::tree::sequential;
use super::*;

const OBJECTIVES: [Objective; 2] = [Objective::MultiplyAdds, Objective::Time];

fn auto(objective: Objective) -> Search {
    Search { objective, effort: Effort::Auto, seed: 0, hints: Vec::new(), cost_to_beat: f64::INFINITY, haste: 1.0 }
}

/// An automatic search that does at most about this many milliseconds of work.
fn brief(objective: Objective, milliseconds: f64) -> Search {
    Search { cost_to_beat: 5e-3 * milliseconds * MULTIPLY_ADDS_PER_SECOND, ..auto(objective) }
}

/// Has scalars, disconnected parts, shared, lone, open and unused indices, and indices of size 1.
fn random_network(tensors: usize, rng: &mut Rng) -> Network {
    let mut network = Network { inputs: vec![Vec::new(); tensors], ..Network::default() };
    for index in 0..rng.usize(..=2 * tensors + 1) {
        network.sizes.push(rng.usize(1..=5));
        let holders: BTreeSet<usize> = (0..rng.usize(..5)).filter_map(|_| rng.choice(0..tensors)).collect();
        holders.iter().for_each(|&tensor| network.inputs[tensor].push(index));
        network.output.extend((!holders.is_empty() && rng.usize(..8) == 0).then_some(index));
    }
    network.inputs.iter_mut().for_each(|legs| rng.shuffle(legs));
    network
}

fn closed(inputs: Vec<Vec<usize>>, size: usize) -> Network {
    let indices = inputs.iter().flatten().max().map_or(0, |last| last + 1);
    Network { inputs, output: Vec::new(), sizes: vec![size; indices] }
}

/// A factor on each pair of neighbouring sites, in random order.
fn grid(rows: usize, columns: usize, size: usize) -> Network {
    let across = (0..rows * columns).filter(|site| site % columns > 0).map(|site| vec![site - 1, site]);
    let mut inputs: Vec<_> = across.chain((columns..rows * columns).map(|site| vec![site - columns, site])).collect();
    Rng::with_seed(0).shuffle(&mut inputs);
    closed(inputs, size)
}

/// A state of all the qubits, then layers of gates on neighbouring pairs.
fn brickwork(qubits: usize, layers: usize) -> Network {
    let mut ends: Vec<usize> = (0..qubits).collect();
    let mut inputs = vec![ends.clone()];
    for qubit in (0..layers).flat_map(|layer| (layer % 2..qubits - 1).step_by(2)) {
        let next = qubits + 2 * (inputs.len() - 1);
        inputs.push(vec![next, next + 1, ends[qubit], ends[qubit + 1]]);
        (ends[qubit], ends[qubit + 1]) = (next, next + 1);
    }
    Network { output: ends, ..closed(inputs, 2) }
}

/// The cost straight from its definition. Panics unless the path uses every tensor exactly once.
fn naive_cost(network: &Network, order: &Order) -> Cost {
    let size = |index: &usize| if order.sliced.contains(index) { 1.0 } else { network.sizes[*index] as f64 };
    let entries = |legs: &BTreeSet<usize>| legs.iter().map(size).product::<f64>();
    let needed = |live: &[Option<BTreeSet<usize>>], index: &usize| {
        network.output.contains(index) || live.iter().flatten().any(|legs| legs.contains(index))
    };
    let mut live: Vec<_> = network.inputs.iter().map(|legs| Some(BTreeSet::from_iter(legs.clone()))).collect();
    for tensor in 0..live.len() {
        let legs = live[tensor].take().unwrap();
        live[tensor] = Some(legs.into_iter().filter(|index| needed(&live, index)).collect());
    }
    let slices = order.sliced.iter().map(|&index| network.sizes[index] as f64).product();
    let mut cost = Cost { multiply_adds: 0.0, traffic: 0.0, largest: 0.0, peak: 0.0, slices };
    for &(left, right) in &order.path {
        let held: f64 = live[network.inputs.len()..].iter().flatten().map(entries).sum();
        let (left, right) = (live[left].take().unwrap(), live[right].take().unwrap());
        let result = left.union(&right).copied().filter(|index| needed(&live, index)).collect();
        cost.multiply_adds += slices * entries(&(&left | &right));
        cost.traffic += slices * (entries(&left) + entries(&right) + entries(&result));
        cost.largest = cost.largest.max(entries(&result));
        cost.peak = cost.peak.max(held + entries(&result));
        live.push(Some(result));
    }
    assert_eq!(live.iter().flatten().count(), network.inputs.len().min(1));
    cost
}

fn unsliced(path: Path) -> Order {
    Order { path, sliced: Vec::new() }
}

fn value_of(network: &Network, path: &Path, objective: Objective) -> f64 {
    Cost::of(network, &unsliced(path.clone())).value(objective)
}

fn assert_close(got: f64, want: f64) {
    assert!((got - want).abs() <= 1e-9 * want, "{got} is not {want}");
}

fn assert_complete(network: &Network, path: &Path) {
    let mut used: Vec<usize> = path.iter().flat_map(|&(left, right)| [left, right]).collect();
    used.sort_unstable();
    assert!(used.into_iter().eq(0..2 * network.inputs.len().saturating_sub(1)));
    assert!(path.iter().zip(network.inputs.len()..).all(|(&(left, right), result)| left.max(right) < result));
}

/// The least value of all the ways to finish `path`.
fn brute_force(network: &Network, live: &[usize], path: &mut Path, objective: Objective) -> f64 {
    if live.len() == 1 {
        return value_of(network, path, objective);
    }
    let mut best = f64::INFINITY;
    for (position, &left) in live.iter().enumerate() {
        for &right in &live[..position] {
            let others = live.iter().copied().filter(|&node| node != left && node != right);
            let rest: Vec<usize> = others.chain([network.inputs.len() + path.len()]).collect();
            path.push((left, right));
            best = best.min(brute_force(network, &rest, path, objective));
            path.pop();
        }
    }
    best
}

#[test]
fn costs_follow_their_definition() {
    let mut rng = Rng::with_seed(1);
    for tensors in (0..14).cycle().take(200) {
        let network = random_network(tensors, &mut rng);
        let path = if rng.bool() { sequential(tensors) } else { search(&network, &auto(Objective::Time)) };
        let order = Order { path, sliced: (0..network.sizes.len()).filter(|_| rng.usize(..6) == 0).collect() };
        let figures = |cost: Cost| [cost.multiply_adds, cost.traffic, cost.largest, cost.peak, cost.slices];
        for (got, want) in figures(Cost::of(&network, &order)).into_iter().zip(figures(naive_cost(&network, &order))) {
            assert_close(got, want);
        }
    }
}

#[test]
fn every_start_gives_a_complete_path() {
    let mut rng = Rng::with_seed(2);
    for tensors in 3..60 {
        let network = random_network(tensors, &mut rng);
        let graph = Hypergraph::of(&network, &[]);
        let builder = || Builder::new(&graph, Objective::Time, f64::MAX);
        let trees = [
            elimination::min_size(&mut builder()),
            min_fill::min_fill(&mut builder(), 0.5, &mut rng),
            Greedy::random(&mut rng).order(&mut builder(), &mut rng),
            sweep::sweep(&mut builder(), &mut rng),
            bisection::bisection(&mut builder(), &mut rng),
        ];
        for tree in trees.map(Option::unwrap) {
            assert_close(tree.value, naive_cost(&network, &unsliced(tree.depth_first())).value(Objective::Time));
        }
    }
}

#[test]
fn min_fill_adds_no_fill_to_a_chordal_graph() {
    // Each index is joined to the four before it, so no step needs more than five.
    let network = closed((1..60_usize).flat_map(|b| (b.saturating_sub(4)..b).map(move |a| vec![a, b])).collect(), 3);
    let graph = Hypergraph::of(&network, &[]);
    for seed in 0..10 {
        let mut builder = Builder::new(&graph, Objective::Time, f64::MAX);
        let tree = min_fill::min_fill(&mut builder, 1.0, &mut Rng::with_seed(seed)).unwrap();
        assert!(tree.multiply_adds.iter().all(|&multiply_adds| multiply_adds <= 243.0));
    }
}

#[test]
fn a_core_has_the_costs_of_the_steps_it_stands_for() {
    let mut rng = Rng::with_seed(3);
    for tensors in 3..60 {
        let network = random_network(tensors, &mut rng);
        let graph = Hypergraph::of(&network, &[]);
        let core = Core::of(&mut Builder::new(&graph, Objective::Time, f64::MAX)).unwrap();
        let path = core.project(&sequential(tensors));
        let value = core.absorbed_value + evaluate(&core.graph, &path, Objective::Time).unwrap().value;
        assert_close(value, naive_cost(&network, &unsliced(core.lift(&path))).value(Objective::Time));
    }
}

#[test]
fn small_networks_get_the_best_of_all_orders() {
    let mut rng = Rng::with_seed(4);
    for (tensors, objective) in
        (3..7).flat_map(|tensors| OBJECTIVES.map(|objective| (tensors, objective))).cycle().take(40)
    {
        let network = random_network(tensors, &mut rng);
        let path = search(&network, &Search { effort: Effort::Seconds(3600.0), ..auto(objective) });
        let best = brute_force(&network, &Vec::from_iter(0..tensors), &mut Path::new(), objective);
        assert_close(value_of(&network, &path, objective), best);
    }
}

#[test]
fn annealing_finds_the_optimum_of_small_networks() {
    let mut rng = Rng::with_seed(5);
    for objective in OBJECTIVES.into_iter().cycle().take(20) {
        let network = random_network(8, &mut rng);
        let graph = Hypergraph::of(&network, &[]);
        let annealing =
            Annealing { objective, temperature: 1.0, entries_cap: f64::INFINITY, work: 1_000_000, deadline: None };
        let annealed = annealing.reorder(&graph, &sequential(8), &mut rng);
        let optimal = exact::optimal(&graph, objective).unwrap();
        assert_close(value_of(&network, &annealed, objective), value_of(&network, &optimal, objective));
    }
}

#[test]
fn windows_improve_a_tree_that_is_too_large_to_anneal_whole() {
    let (network, objective) = (brickwork(12, 200), Objective::Time);
    let graph = Hypergraph::of(&network, &[]);
    assert!(graph.sizes.len() > anneal::MAX_INDICES);
    let tree = evaluate(&graph, &sequential(network.inputs.len()), objective).unwrap();
    let annealing =
        Annealing { objective, temperature: 0.3, entries_cap: f64::INFINITY, work: 10_000_000, deadline: None };
    let annealed = window::anneal(&graph, &tree, &annealing, &mut Rng::with_seed(6));
    let (solved, _) = window::solve(&graph, &tree, objective, 10_000_000, &mut Rng::with_seed(6));
    for path in [annealed, solved] {
        assert_complete(&network, &path);
        assert!(value_of(&network, &path, objective) < 0.9 * tree.value);
    }
}

#[test]
fn the_time_objective_fuses_gates() {
    let network = brickwork(24, 8);
    let fused = Cost::of(&network, &unsliced(search(&network, &brief(Objective::Time, 20.0))));
    let one_by_one = Cost::of(&network, &unsliced(sequential(network.inputs.len())));
    assert!(fused.traffic < one_by_one.traffic / 3.0);
    assert!(fused.value(Objective::Time) < one_by_one.value(Objective::Time) / 2.0);
}

#[test]
fn a_lattice_is_contracted_at_its_width() {
    let network = grid(10, 14, 8);
    let cost = Cost::of(&network, &unsliced(search(&network, &brief(Objective::MultiplyAdds, 40.0))));
    assert!(cost.largest <= 8_f64.powi(10));
}

#[test]
fn the_result_is_no_worse_than_a_hint() {
    let (network, objective) = (grid(8, 8, 8), Objective::MultiplyAdds);
    let hint = search(&network, &brief(objective, 20.0));
    let hasty = Search { cost_to_beat: 1.0, ..auto(objective) };
    let hinted = Search { hints: vec![hint.clone()], ..hasty.clone() };
    assert!(value_of(&network, &search(&network, &hasty), objective) > value_of(&network, &hint, objective));
    assert!(value_of(&network, &search(&network, &hinted), objective) <= value_of(&network, &hint, objective));
}

#[test]
fn automatic_effort_depends_on_the_seed_and_not_on_the_threads() {
    let network = grid(7, 8, 16);
    let plan = |threads: usize, seed: u64| {
        let options = Search { seed, ..brief(Objective::Time, 30.0) };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| slice(&network, search(&network, &options), 2e7, &options))
    };
    let order = plan(1, 7);
    assert_eq!(order, plan(3, 7));
    assert_ne!(order, plan(3, 8));
}

#[test]
fn any_time_limit_gives_a_complete_path() {
    let network = grid(6, 6, 2);
    for seconds in [0.0, -1.0, f64::NAN, 1e-6, 0.02] {
        let options = Search { effort: Effort::Seconds(seconds), ..auto(Objective::Time) };
        let order = slice(&network, search(&network, &options), 40.0, &options);
        assert!(naive_cost(&network, &order).peak <= 40.0);
    }
}

#[test]
fn long_chains_and_stars_stay_narrow() {
    let chain = (0..30_000).map(|link| vec![link, link + 1]).collect();
    let star = (1..15_000).flat_map(|ray| [vec![0, ray], vec![ray]]).collect();
    for mut network in [closed(chain, 3), closed(star, 3)] {
        Rng::with_seed(8).shuffle(&mut network.inputs);
        let path = search(&network, &auto(Objective::Time));
        assert_complete(&network, &path);
        let cost = Cost::of(&network, &unsliced(path));
        assert!(cost.largest <= 9.0 && cost.peak <= 100.0, "{cost:?}");
    }
}

#[test]
fn hopeless_costs_saturate() {
    let network = closed(grid(20, 20, 2).inputs, usize::MAX);
    for objective in OBJECTIVES {
        let options = brief(objective, 5.0);
        let order = slice(&network, search(&network, &options), 1e9, &options);
        assert_complete(&network, &order.path);
        assert_eq!(Cost::of(&network, &order).value(objective), f64::MAX);
    }
}

#[test]
fn slices_meet_the_peak() {
    let mut rng = Rng::with_seed(9);
    for (tensors, objective) in (0..40).zip(OBJECTIVES.into_iter().cycle()) {
        let (network, options) = (random_network(tensors, &mut rng), brief(objective, 2.0));
        let path = search(&network, &options);
        let peak = Cost::of(&network, &unsliced(path.clone())).peak;
        assert!(slice(&network, path.clone(), peak, &options).sliced.is_empty());
        for limit in [peak - 1.0, peak / 10.0, 0.0].map(|limit| limit.max(8.0)) {
            let order = slice(&network, path.clone(), limit, &options);
            assert!(naive_cost(&network, &order).peak <= limit);
            assert!(order.sliced.is_sorted_by(|a, b| a < b));
        }
    }
}

#[test]
fn slices_meet_the_peak_of_a_network_too_large_to_anneal_whole() {
    // One wide tensor at the end of a long chain.
    let mut network = brickwork(12, 4);
    let first = network.sizes.len();
    network.inputs[0].push(first);
    network.inputs.extend((first..first + anneal::MAX_INDICES).map(|link| vec![link, link + 1]));
    network.sizes = vec![8; first + anneal::MAX_INDICES + 1];
    let options = brief(Objective::Time, 60.0);
    let order = slice(&network, search(&network, &brief(Objective::Time, 0.0)), 1e10, &options);
    assert_complete(&network, &order.path);
    assert!(!order.sliced.is_empty() && Cost::of(&network, &order).peak <= 1e10);
}

#[test]
fn open_indices_are_sliced_when_the_result_is_too_large() {
    let network = Network { inputs: vec![vec![0, 1], vec![1, 2]], output: vec![0, 2], sizes: vec![10, 50, 1000] };
    let order = slice(&network, vec![(0, 1)], 2000.0, &auto(Objective::Time));
    assert_eq!(order.sliced, [0]);
    assert_eq!(Cost::of(&network, &order).multiply_adds, 500_000.0);
}

#[test]
fn an_impossible_peak_leaves_only_scalars() {
    let network = grid(3, 3, 2);
    let options = auto(Objective::Time);
    assert_eq!(naive_cost(&network, &slice(&network, search(&network, &options), 0.0, &options)).largest, 1.0);
}

#[test]
fn reordering_cuts_the_overhead_of_slices() {
    let (network, objective) = (grid(9, 9, 16), Objective::MultiplyAdds);
    let path = search(&network, &brief(objective, 5.0));
    let value = |milliseconds| {
        Cost::of(&network, &slice(&network, path.clone(), 1e8, &brief(objective, milliseconds))).value(objective)
    };
    let whole = value_of(&network, &path, objective);
    assert!(value(40.0) - whole < (value(0.0) - whole) / 2.0);
}
