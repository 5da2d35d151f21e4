//! Models with structural zeros, and models too wide for exact look-ahead whose answers are known all the same.

use fastrand::Rng;
use qfg::{Complex64, Evidence, Factor, Model, Query, Step, Tensor};

use crate::support::{builtin, random_entries, random_operators, reference};

pub fn example(name: &str) -> Model {
    Model::load(format!("{}/examples/configurations/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn partition_sum(model: &Model, evidence: &Evidence) -> Complex64 {
    let sum = reference().run(model, &Query::exterior_function([""; 0]), evidence).unwrap().value;
    sum.entries()[0] * 10f64.powf(sum.log10_scale())
}

pub fn names(count: usize) -> Vec<String> {
    (0..count).map(|at| format!("x{at}")).collect()
}

pub fn plain(size: usize, count: usize, factors: impl IntoIterator<Item = Factor>) -> Model {
    let builder = names(count).into_iter().fold(Model::builder(), |builder, name| builder.variable(name, size));
    factors.into_iter().fold(builder, |builder, factor| builder.factor(factor)).build().unwrap()
}

/// Five variables of a prime or composite alphabet, under parities, equalities and complex tables with zeros.
pub fn random_graph(rng: &mut Rng) -> (Model, Evidence) {
    let (size, names) = ([2, 3, 4, 6][rng.usize(..4)], names(5));
    let mut factor = |kind: usize| {
        let arity = if kind < 2 { rng.usize(2..6) } else { 2 };
        let on: Vec<&String> = (0..arity).map(|_| &names[rng.usize(..5)]).collect();
        let entries = random_entries(rng, size * size).into_iter();
        let entries: Vec<_> = entries.map(|entry| (entry + 0.4) * f64::from(rng.usize(..5) > 0)).collect();
        let table = Tensor::new([size, size], entries).unwrap();
        match kind {
            0 | 1 => Factor::parity(on),
            2 if rng.bool() => Factor::equal(on),
            3 => Factor::table(table, on).conjugate(),
            _ => Factor::table(table, on),
        }
    };
    let model = plain(size, 5, (0..6).map(&mut factor).collect::<Vec<_>>());
    (model, if rng.bool() { Evidence::new().given("x0", rng.usize(..size)) } else { Evidence::new() })
}

/// Three qubits under every kind of step. With `weighted`, a plain factor weighs an outcome.
pub fn random_circuit(rng: &mut Rng, weighted: bool) -> (Model, Evidence) {
    let mut wires = ["a", "b", "c"];
    let mut steps = vec![Step::draw(Tensor::real([2], [0.3, 0.7]).unwrap(), "m"), Step::unitary(builtin("H"), ["a"])];
    for _ in 0..6 {
        rng.shuffle(&mut wires);
        let one = [wires[0]];
        steps.push(match rng.usize(..13) {
            0 => Step::unitary(builtin("CNOT"), wires[..2].to_vec()),
            1 => Step::unitary(builtin("ccx"), wires),
            2 => Step::channel(builtin("depolarizing(0.3)"), one),
            3 => Step::channel(builtin("amplitude_damping(0.3)"), one),
            4 => Step::instrument(random_operators(rng, &[2, 2], 2), one, "m"),
            5 => Step::measure_in(random_operators(rng, &[], 2), one, "m"),
            6 => Step::reset(one),
            7 => Step::prepare(Tensor::real([2, 2], [0.6, 0.2, 0.2, 0.4]).unwrap(), one),
            8 => Step::repeat(2, [Step::evolve(builtin("Y"), 0.3, one)]),
            9 => Step::measure(one, "m"),
            10 => Step::operator(Tensor::new([2, 2], random_entries(rng, 4)).unwrap(), one),
            _ => {
                let gates = [builtin("Y").entries(), random_operators(rng, &[], 2).entries()].concat();
                Step::unitary(Tensor::new([2, 2, 2], gates).unwrap(), one).select(["m"])
            }
        });
    }
    steps.extend([Step::measure(["b", "a"], "y"), Step::measure(["b", "a"], "again")]);
    let builder = Model::builder().wire("a", 2).wire("b", 2).wire("c", 2).steps(steps);
    let weight = Factor::table(Tensor::new([2], [Complex64::new(1.0, 0.5), 2.0.into()]).unwrap(), ["m"]);
    let model = if weighted { builder.factor(weight) } else { builder }.build().unwrap();
    let outcome = rng.usize(..2);
    let evidence = Evidence::new().given("again", outcome);
    (model, if rng.bool() { evidence.given("y@0", outcome) } else { evidence })
}

/// A code of 2⁶ words of 48 bits whose checks are all dense, with a weight on each bit; and the weight of each word.
pub fn dense_code(rng: &mut Rng) -> (Model, Vec<f64>) {
    const INFORMATION: usize = 6;
    const LENGTH: usize = 48;
    let masks: Vec<u64> = (0..LENGTH).map(|bit| if bit < INFORMATION { 1 << bit } else { rng.u64(1..64) }).collect();
    let mut checks: Vec<u64> = (INFORMATION..LENGTH).map(|bit| masks[bit] | 1 << bit).collect();
    for _ in 0..150 {
        let (to, from) = (rng.usize(..checks.len()), rng.usize(..checks.len()));
        checks[to] ^= if to == from { 0 } else { checks[from] };
    }
    let (names, ones): (_, Vec<f64>) = (names(LENGTH), (0..LENGTH).map(|_| 0.85 + 0.3 * rng.f64()).collect());
    let parities = checks
        .iter()
        .map(|check| Factor::parity((0..LENGTH).filter(|bit| check >> bit & 1 == 1).map(|bit| &names[bit])));
    let weights =
        names.iter().zip(&ones).map(|(name, &one)| Factor::table(Tensor::real([2], [1.0, one]).unwrap(), [name]));
    let weight =
        |word: u64| (0..LENGTH).filter(|&bit| (word & masks[bit]).count_ones() % 2 == 1).map(|bit| ones[bit]).product();
    (plain(2, LENGTH, parities.chain(weights)), (0..1 << INFORMATION).map(weight).collect())
}

/// Every pair of spins weighs `agree` if they do, and otherwise 1; with the partition sum.
pub fn complete_graph(spins: usize, agree: f64) -> (Model, f64) {
    let (names, table) = (names(spins), Tensor::real([2, 2], [agree, 1.0, 1.0, agree]).unwrap());
    let pairs = (0..spins).flat_map(|a| (0..a).map(move |b| (a, b)));
    let model = plain(2, spins, pairs.map(|(a, b)| Factor::table(table.clone(), [&names[a], &names[b]])));
    let ways = |up: usize| (0..up).map(|at| (spins - at) as f64 / (at + 1) as f64).product::<f64>();
    let agreeing = |up: usize| (spins * (spins - 1) / 2 - up * (spins - up)) as i32;
    (model, (0..=spins).map(|up| ways(up) * agree.powi(agreeing(up))).sum())
}
