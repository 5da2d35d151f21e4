//! Every query, backend and picture against the oracle, on seeded random models.

use fastrand::Rng;
use qfg::{Engine, ErrorKind, Evidence, Picture, Query, Records, Tensor};

use crate::oracle::{Action, product, trace};
use crate::random_model::{Known, RandomModel, hermitian, some_wires, text, wire_names};
use crate::support::{assert_close, cpu, engines, reference, seeds};

fn for_cases(count: u64, mut check: impl FnMut(&mut Rng, &RandomModel, &Known, u64)) {
    for seed in seeds(count) {
        let mut rng = Rng::with_seed(seed);
        let random = RandomModel::new(&mut rng);
        let known = random.evidence(&mut rng);
        check(&mut rng, &random, &known, seed);
    }
}

/// The CPU in all pictures and the reference; now and then, everything.
fn variants(seed: u64) -> Vec<(Engine, f64)> {
    let pictures =
        [Picture::Schrodinger, Picture::Heisenberg, Picture::Wigner].map(|picture| (cpu().picture(picture), 1e-10));
    let backends = if seed.is_multiple_of(8) { engines() } else { vec![(cpu(), 1e-10), (reference(), 1e-10)] };
    backends.into_iter().chain(pictures).collect()
}

#[test]
fn probabilities_states_and_expectations() {
    for_cases(120, |rng, random, known, seed| {
        let of = [random.variable(rng), random.variable(rng)];
        let oracle = random.oracle(known, of.iter().map(|variable| variable.0.clone()));
        let wires = some_wires(rng, &random.dimensions);
        let state = oracle.state(&wires);
        let observable = hermitian(rng, state.len().isqrt());
        let expectation =
            Query::expectation(Tensor::new([state.len().isqrt(); 2], observable.clone()).unwrap(), wire_names(&wires));
        for (engine, tolerance) in variants(seed) {
            let context = (seed, &engine);
            let joint = engine
                .run(&random.model, &Query::probabilities(of.iter().map(|variable| text(&variable.0))), &known.evidence)
                .unwrap();
            assert_close(&joint.value.probabilities, &oracle.joint(&of), tolerance, context);
            let density = engine.run(&random.model, &Query::state(wire_names(&wires)), &known.evidence).unwrap();
            assert_close(density.value.entries(), &state, tolerance, context);
            let value = engine.run(&random.model, &expectation, &known.evidence).unwrap();
            assert_close(&[value.value], &[trace(&product(&state, &observable)).re], tolerance, context);
            let logs = [joint.log10_evidence, density.log10_evidence, value.log10_evidence];
            assert_close(&logs, &[oracle.evidence().log10(); 3], tolerance, context);
        }
    });
}

#[test]
fn marginals() {
    for_cases(80, |rng, random, known, seed| {
        let checked = [(); 3].map(|()| random.variable(rng));
        let wanted = checked.clone().map(|variable| random.oracle(known, [variable.0.clone()]).joint(&[variable]));
        let log10_evidence = random.oracle(known, []).evidence().log10();
        let of = match rng.usize(..3) {
            0 => Vec::new(),
            1 => checked.iter().map(|variable| variable.0.0.clone()).collect(),
            _ => checked.iter().map(|variable| text(&variable.0)).collect(),
        };
        for (engine, tolerance) in variants(seed) {
            let answer = engine.run(&random.model, &Query::marginals(&of), &known.evidence).unwrap();
            assert_close(&[answer.log10_evidence], &[log10_evidence], tolerance, (seed, &engine));
            let marginals = answer.value;
            for (variable, wanted) in checked.iter().zip(&wanted) {
                assert_close(marginals.get(&text(&variable.0)).unwrap(), wanted, tolerance, (seed, &engine, variable));
            }
        }
    });
}

#[test]
fn samples_have_the_probabilities_that_they_report() {
    for_cases(80, |rng, random, known, seed| {
        // Listed often enough that no joint table is tried.
        let names: Vec<&String> =
            random.names.keys().filter(|_| rng.bool()).chain(random.names.keys().next()).collect();
        let of = names.iter().cycle().take(70).map(|name| format!("{name}@*"));
        let (query, evidence) = (Query::samples(of, 3, seed), random.oracle(known, []).evidence());
        for (engine, tolerance) in variants(seed) {
            let samples = engine.run(&random.model, &query, &known.evidence).unwrap().value;
            let (row, log10) = samples.rows().zip(samples.log10_probabilities()).nth(rng.usize(..3)).unwrap();
            let mut all = Known { values: known.values.clone(), ..Known::default() };
            for (variable, &value) in samples.variables().zip(row) {
                let (name, write) = variable.split_once('@').unwrap_or((&variable, "0"));
                assert_eq!(*all.values.entry((name.into(), write.parse().unwrap())).or_insert(value), value, "{seed}");
            }
            assert_close(
                &[*log10],
                &[(random.oracle(&all, []).evidence() / evidence).log10()],
                10.0 * tolerance,
                (seed, &engine),
            );
        }
    });
}

#[test]
fn samples_follow_their_distribution() {
    const SHOTS: usize = 1500;
    for_cases(12, |rng, random, known, seed| {
        let pair = [random.variable(rng), random.variable(rng)];
        let wanted = random.oracle(known, pair.iter().map(|variable| variable.0.clone())).joint(&pair);
        let whole_names =
            pair.iter().cycle().take(if rng.bool() { 66 } else { 0 }).map(|variable| format!("{}@*", variable.0.0));
        let query = Query::samples(pair.iter().map(|variable| text(&variable.0)).chain(whole_names), SHOTS, seed);
        let mut counts = vec![0.0; wanted.len()];
        cpu()
            .run(&random.model, &query, &known.evidence)
            .unwrap()
            .value
            .rows()
            .for_each(|row| counts[row[0] * pair[1].1 + row[1]] += 1.0);
        for (count, probability) in counts.into_iter().zip(wanted) {
            let mean = SHOTS as f64 * probability;
            assert!(
                (count - mean).abs() <= 5.0 * mean.max(0.0).sqrt() + if mean > 1e-9 { 3.0 } else { 0.5 },
                "{seed}: {count} for {mean}"
            );
        }
    });
}

#[test]
fn likelihoods_of_batches() {
    for_cases(80, |rng, random, _, seed| {
        let (name, _) = rng.choice(&random.names).unwrap();
        let drawn =
            cpu().run(&random.model, &Query::samples([format!("{name}@*")], 4, seed), &Evidence::new()).unwrap().value;
        let gaps = if rng.bool() { 0.3 } else { 0.0 };
        let records: Vec<Vec<Option<usize>>> =
            drawn.rows().map(|row| row.iter().map(|&value| (rng.f64() >= gaps).then_some(value)).collect()).collect();
        let wanted = records.iter().map(|record| {
            let values = record
                .iter()
                .enumerate()
                .filter_map(|(write, value)| Some(((name.clone(), write), (*value)?)))
                .collect();
            random.oracle(&Known { values, ..Known::default() }, []).evidence().log10()
        });
        let (wanted, evidence): (Vec<f64>, _) =
            (wanted.collect(), Evidence::new().record(name, Records::batch(records.clone()).unwrap()));
        for (engine, tolerance) in variants(seed) {
            assert_close(
                &engine.run(&random.model, &Query::likelihoods(), &evidence).unwrap().value,
                &wanted,
                tolerance,
                (seed, &engine),
            );
        }
    });
}

#[test]
fn expectations_after_each_pass() {
    let mut compared = 0;
    for_cases(100, |rng, random, known, seed| {
        let wires = some_wires(rng, &random.dimensions);
        let size = wires.iter().map(|&wire| random.dimensions[wire]).product();
        let observable = hermitian(rng, size);
        let (mut oracle, mut wanted) = (random.fresh_oracle(known, []), Vec::new());
        for action in &random.actions {
            let Action::Repeat(count, body) = action else {
                oracle.run(std::slice::from_ref(action));
                continue;
            };
            for _ in 0..*count {
                oracle.run(body);
                wanted.push(trace(&product(&oracle.state(&wires), &observable)).re);
            }
        }
        let query =
            Query::expectation_after_each_pass(Tensor::new([size, size], observable).unwrap(), wire_names(&wires));
        for (engine, tolerance) in variants(seed).into_iter().filter(|_| random.factor.is_none()) {
            match engine.run(&random.model, &query, &known.evidence) {
                Ok(answer) => {
                    assert_close(&answer.value, &wanted, tolerance, (seed, &engine));
                    compared += 1;
                }
                Err(error) if wanted.is_empty() => assert_eq!(error.kind(), ErrorKind::InvalidQuery),
                Err(error) => assert_eq!(error.kind(), ErrorKind::Unsupported, "{seed}: {error}"),
            }
        }
    });
    assert!(compared > 100);
}

#[test]
fn arbitrary_evidence_is_answered_or_called_impossible() {
    let mut impossible = 0;
    for_cases(150, |rng, random, _, seed| {
        let mut known = Known::default();
        for (variable, size) in [(); 4].map(|()| random.variable(rng)) {
            let value = *known.values.entry(variable.clone()).or_insert(rng.usize(..size));
            known.evidence = known.evidence.given(text(&variable), value);
        }
        let wanted = random.oracle(&known, []).evidence();
        match cpu().run(&random.model, &Query::state(["w0"]), &known.evidence) {
            Ok(answer) => assert!(
                (10f64.powf(answer.log10_evidence) - wanted).abs() < 1e-15 + 1e-9 * wanted,
                "{seed}: {wanted} {answer:?}"
            ),
            Err(error) => {
                assert!(error.kind() == ErrorKind::ImpossibleEvidence && wanted < 1e-15, "{seed}: {wanted}, {error}");
                impossible += 1;
            }
        }
    });
    assert!(impossible > 5);
}
