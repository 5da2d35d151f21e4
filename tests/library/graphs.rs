//! Plain factor graphs against a sum over all their configurations.

use fastrand::Rng;
use qfg::{Complex64, ErrorKind, Evidence, Factor, Model, Precision, Query, Remedy, Tensor};

use crate::support::{assert_close, cpu, engines, random_entries, reference};

enum Kind {
    Table(Vec<Complex64>),
    Equal,
    Parity,
}

struct Hypergraph {
    sizes: Vec<usize>,
    factors: Vec<(Kind, Vec<usize>)>,
    model: Model,
}

fn names(variables: &[usize]) -> Vec<String> {
    variables.iter().map(|variable| format!("x{variable}")).collect()
}

impl Hypergraph {
    /// With cycles, repeated and unused variables, size-1 alphabets, scalars and exact zeros.
    fn random(rng: &mut Rng, real: bool) -> Self {
        let sizes: Vec<usize> = (0..rng.usize(1..9)).map(|_| [1, 2, 2, 2, 3, 3, 4][rng.usize(..7)]).collect();
        let mut builder = sizes
            .iter()
            .enumerate()
            .fold(Model::builder(), |builder, (at, &size)| builder.variable(format!("x{at}"), size));
        let mut factors = Vec::new();
        for _ in 0..rng.usize(..11) {
            let mut on: Vec<usize> = (0..rng.usize(..5)).map(|_| rng.usize(..sizes.len())).collect();
            let (kind, factor) = if !on.is_empty() && rng.usize(..4) == 0 {
                on = (0..rng.usize(1..7))
                    .filter_map(|_| {
                        rng.choice((0..sizes.len()).filter(|&other| sizes[other] == sizes[on[0]]).collect::<Vec<_>>())
                    })
                    .collect();
                if rng.bool() {
                    (Kind::Parity, Factor::parity(names(&on)))
                } else {
                    (Kind::Equal, Factor::equal(names(&on)))
                }
            } else {
                let (shape, zeros): (Vec<usize>, f64) =
                    (on.iter().map(|&at| sizes[at]).collect(), [0.0, 0.0, 0.3][rng.usize(..3)]);
                let mut entries = random_entries(rng, shape.iter().product());
                for entry in entries.iter_mut().skip(1) {
                    *entry *= f64::from(rng.f64() >= zeros);
                }
                let entries: Vec<Complex64> =
                    entries.iter().map(|entry| if real { entry.norm().into() } else { entry * 2.0 }).collect();
                let conjugated =
                    Tensor::new(shape.clone(), entries.iter().map(Complex64::conj).collect::<Vec<_>>()).unwrap();
                let plain = Tensor::new(shape, entries.clone()).unwrap();
                (
                    Kind::Table(entries),
                    if rng.bool() {
                        Factor::table(conjugated, names(&on)).conjugate()
                    } else {
                        Factor::table(plain, names(&on))
                    },
                )
            };
            builder = builder.factor(factor);
            factors.push((kind, on));
        }
        Self { sizes, factors, model: builder.build().unwrap() }
    }

    fn some_variables(&self, rng: &mut Rng, most: usize) -> Vec<usize> {
        (0..rng.usize(..=most)).map(|_| rng.usize(..self.sizes.len())).collect()
    }

    fn exterior(&self, open: &[usize], given: Option<(usize, usize)>) -> Vec<Complex64> {
        let mut sums = vec![Complex64::ZERO; open.iter().map(|&at| self.sizes[at]).product()];
        for configuration in 0..self.sizes.iter().product() {
            let values: Vec<usize> = (0..self.sizes.len())
                .map(|at| configuration / self.sizes[..at].iter().product::<usize>() % self.sizes[at])
                .collect();
            let position = |on: &[usize]| on.iter().fold(0, |position, &at| position * self.sizes[at] + values[at]);
            let weight = |(kind, on): &(Kind, Vec<usize>)| match kind {
                Kind::Table(entries) => entries[position(on)],
                Kind::Equal => f64::from(on.iter().all(|&at| values[at] == values[on[0]])).into(),
                Kind::Parity => {
                    f64::from(on.iter().map(|&at| values[at]).sum::<usize>() % self.sizes[on[0]] == 0).into()
                }
            };
            if given.is_none_or(|(variable, value)| values[variable] == value) {
                sums[position(open)] += self.factors.iter().map(weight).product::<Complex64>();
            }
        }
        sums
    }
}

#[test]
fn exterior_functions_equal_the_sum_over_configurations() {
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let graph = Hypergraph::random(&mut rng, false);
        let open = graph.some_variables(&mut rng, 3);
        let given =
            graph.some_variables(&mut rng, 1).pop().map(|variable| (variable, rng.usize(..graph.sizes[variable])));
        let evidence =
            given.map_or_else(Evidence::new, |(variable, value)| Evidence::new().given(format!("x{variable}"), value));
        let wanted = graph.exterior(&open, given);
        for (engine, tolerance) in if seed % 10 == 0 { engines() } else { vec![(cpu(), 1e-10)] } {
            let got = engine.run(&graph.model, &Query::exterior_function(names(&open)), &evidence).unwrap().value;
            assert_close(got.entries(), &wanted, tolerance, (seed, &engine));
        }
    }
}

#[test]
fn marginals_and_rankings_equal_the_sum_over_configurations() {
    for seed in 0..100 {
        let graph = Hypergraph::random(&mut Rng::with_seed(seed), true);
        let (total, all): (f64, Vec<usize>) = (graph.exterior(&[], None)[0].re, (0..graph.sizes.len()).collect());
        let marginals = cpu().run(&graph.model, &Query::marginals(names(&all)), &Evidence::new()).unwrap().value;
        for (variable, got) in marginals.distributions().enumerate() {
            assert_close(
                got,
                &graph.exterior(&[variable], None).iter().map(|weight| weight.re / total).collect::<Vec<_>>(),
                1e-10,
                seed,
            );
        }
        // Listed many times over, the variables are too many for a table.
        let ranking =
            cpu().run(&graph.model, &Query::most_probable(names(&all.repeat(30)), 3), &Evidence::new()).unwrap().value;
        let mut wanted: Vec<f64> =
            graph.exterior(&all, None).iter().map(|weight| weight.re / total).filter(|&p| p > 0.0).collect();
        wanted.sort_by(|a, b| b.total_cmp(a));
        wanted.truncate(3);
        assert_close(
            &ranking.outcomes.iter().map(|outcome| outcome.probability).collect::<Vec<_>>(),
            &wanted,
            1e-10,
            seed,
        );
    }
}

#[test]
fn proposition_1_closing_a_box_keeps_the_exterior_function() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let graph = Hypergraph::random(&mut rng, false);
        let (open, chosen): (_, Vec<usize>) =
            (graph.some_variables(&mut rng, 3), (0..graph.factors.len()).filter(|_| rng.bool()).collect());
        let closed = cpu().close_box(&graph.model, chosen.clone(), names(&open)).unwrap();
        assert_eq!(closed.summary().factors, graph.factors.len() - chosen.len() + 1);
        let got = cpu().run(&closed, &Query::exterior_function(names(&open)), &Evidence::new()).unwrap().value;
        assert_close(got.entries(), &graph.exterior(&open, None), 1e-10, seed);
    }
}

/// Binary variables that are all coupled in pairs.
pub fn boltzmann_machine(count: usize) -> Model {
    let mut rng = Rng::with_seed(1);
    let mut builder = (0..count).fold(Model::builder(), |builder, at| builder.variable(format!("x{at}"), 2));
    for pair in (0..count).flat_map(|second| (0..second).map(move |first| [first, second])) {
        builder = builder
            .factor(Factor::table(Tensor::real([2, 2], [(); 4].map(|()| 0.5 + rng.f64())).unwrap(), names(&pair)));
    }
    builder.build().unwrap()
}

#[test]
fn every_memory_budget_gives_the_same_answer() {
    let (model, none) = (boltzmann_machine(14), Evidence::new());
    let (joint, marginals) = (Query::probabilities(names(&(0..12).collect::<Vec<_>>())), Query::marginals([""; 0]));
    let flat = |marginals: qfg::Marginals| marginals.distributions().flatten().copied().collect::<Vec<f64>>();
    let wanted = (
        reference().run(&model, &joint, &none).unwrap().value,
        flat(reference().run(&model, &marginals, &none).unwrap().value),
    );
    for budget in [20_000, 40_000, 100_000] {
        let mut sliced = cpu().memory(budget).prepare(&model, &joint, &none).unwrap();
        assert!(sliced.plan().slices > 1.0 && sliced.plan().peak_bytes <= budget as f64, "{:?}", sliced.plan());
        assert_close(&sliced.run(&none).unwrap().value.probabilities, &wanted.0.probabilities, 1e-12, budget);
        assert_close(
            &flat(cpu().memory(budget).run(&model, &marginals, &none).unwrap().value),
            &wanted.1,
            1e-12,
            budget,
        );
    }
    assert_eq!(cpu().memory(100).run(&model, &joint, &none).unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn a_hopeless_job_is_refused_with_its_cost_and_the_override() {
    let error = cpu().run(&boltzmann_machine(90), &Query::probabilities(["x0"]), &Evidence::new()).unwrap_err();
    assert!(
        error.kind() == ErrorKind::TooLarge
            && error.to_string().contains("multiply-adds")
            && error.remedies().contains(&Remedy::Force),
        "{error}"
    );
}

#[test]
fn weights_that_are_not_probabilities_point_to_contract() {
    for weights in [[1.0.into(), Complex64::I], [2.0.into(), (-1.0).into()], [(-1.0).into(); 2]] {
        let model = Model::builder()
            .variable("x", 2)
            .factor(Factor::table(Tensor::new([2], weights).unwrap(), ["x"]))
            .build()
            .unwrap();
        assert!(
            cpu()
                .run(&model, &Query::probabilities(["x"]), &Evidence::new())
                .unwrap_err()
                .to_string()
                .contains("contract")
        );
        assert!(
            cpu().run(&model, &Query::marginals(["x"]), &Evidence::new()).unwrap_err().to_string().contains("contract")
        );
    }
}

/// Factors that favour one value by `10^(digits · count)`, then as many that favour the other as much.
fn tug_of_war(digits: i32, count: usize) -> Model {
    let factor = |weights: [f64; 2]| Factor::table(Tensor::real([2], weights).unwrap(), ["x"]);
    let pulls = [[1.0, 10f64.powi(-digits)], [10f64.powi(-digits), 1.0]].into_iter().flat_map(|pull| vec![pull; count]);
    pulls
        .chain([[1.0, 3.0]])
        .fold(Model::builder().variable("x", 2), |builder, pull| builder.factor(factor(pull)))
        .build()
        .unwrap()
}

#[test]
fn lack_of_range_is_told_or_repaired() {
    let (query, none) = (Query::probabilities(["x"]), Evidence::new());
    let in_time_order = cpu().picture(qfg::Picture::Schrodinger);
    assert_eq!(
        in_time_order.clone().precision(Precision::F32).run(&tug_of_war(20, 4), &query, &none).unwrap_err().kind(),
        ErrorKind::Range
    );
    let answer = in_time_order.run(&tug_of_war(20, 40), &query, &none).unwrap();
    assert_close(&answer.value.probabilities, &[0.25, 0.75], 1e-12, &answer);
    assert_close(&[answer.log10_evidence], &[4f64.log10() - 800.0], 1e-12, &answer);
    assert_eq!((answer.backend, answer.notes.len()), (qfg::Backend::Cpu, 0));
}
