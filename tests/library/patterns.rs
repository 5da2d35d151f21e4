//! Seeded models whose operators are diagonal, block-diagonal, shifts or ladders, against the dense oracle.

use std::collections::BTreeMap;

use fastrand::Rng;
use qfg::{Complex64, Evidence, Query, Records, Step, Tensor};

use crate::oracle::{Action, Matrix, product, trace};
use crate::random_model::{Known, RandomModel, hermitian, wire_names};
use crate::support::{assert_close, cpu, engines, isometry};

const CAVITY: usize = 0;
const PROBE: usize = 1;

fn matrix(size: usize, entries: impl IntoIterator<Item = (usize, usize, Complex64)>) -> Matrix {
    let mut matrix = vec![Complex64::ZERO; size * size];
    entries.into_iter().for_each(|(row, column, entry)| matrix[row * size + column] = entry);
    matrix
}

fn patterned_unitary(rng: &mut Rng, size: usize) -> Matrix {
    let (shift, block) = [(0, 1), (1, 1), (0, 2), (0, 3)][rng.usize(..4)];
    let mut levels: Vec<usize> = (0..size).collect();
    if rng.bool() {
        rng.shuffle(&mut levels);
    }
    let mut entries = Vec::new();
    for levels in levels.chunks(block) {
        let cells = levels.iter().flat_map(|row| levels.iter().map(move |&column| ((row + shift) % size, column)));
        let unitary = isometry(rng, levels.len(), levels.len());
        entries.extend(cells.zip(unitary).map(|((row, column), entry)| (row, column, entry)));
    }
    matrix(size, entries)
}

/// Two Kraus operators. The second moves each level down by `drop`.
fn ladder(rng: &mut Rng, size: usize, drop: usize) -> [Matrix; 2] {
    let rates: Vec<f64> = (0..size).map(|level| if level < drop { 0.0 } else { 0.1 + 0.5 * rng.f64() }).collect();
    [
        matrix(size, (0..size).map(|level| (level, level, (1.0 - rates[level]).sqrt().into()))),
        matrix(size, (drop..size).map(|level| (level - drop, level, rates[level].sqrt().into()))),
    ]
}

fn stack(matrices: &[Matrix], sparse: bool) -> Tensor {
    let size = matrices[0].len().isqrt();
    let tensor = |matrix: &Matrix| match sparse {
        true => Tensor::sparse([size; 2], matrix.iter().enumerate().map(|(at, &entry)| (at / size, at % size, entry))),
        false => Tensor::new([size; 2], matrix.clone()),
    };
    Tensor::stack(matrices.iter().map(|matrix| tensor(matrix).unwrap())).unwrap()
}

fn apply(wires: &[usize], select: Option<&str>, to: Option<&str>, operators: Vec<Vec<Vec<Matrix>>>) -> Action {
    let select = select.map(|name| (name.to_owned(), None, 2)).into_iter().collect();
    Action::Apply { wires: wires.to_vec(), select, to: to.map(str::to_owned), operators }
}

/// A cavity and a probe, with a hidden bit `g` that the repeat only reads, and a record `y`.
fn patterned_model(rng: &mut Rng) -> RandomModel {
    let (levels, passes, sparse) = (rng.usize(3..8), rng.usize(20..50), rng.bool());
    let prior = [0.3f64, 0.7];
    let spread = if rng.bool() { isometry(rng, levels, levels) } else { patterned_unitary(rng, levels) };
    let mut all = vec![
        (Step::draw(Tensor::real([2], prior).unwrap(), "g"), {
            apply(&[], None, Some("g"), vec![prior.iter().map(|weight| vec![vec![weight.sqrt().into()]]).collect()])
        }),
        (Step::unitary(Tensor::new([levels; 2], spread.clone()).unwrap(), ["w0"]), {
            apply(&[CAVITY], None, None, vec![vec![vec![spread]]])
        }),
    ];

    let mut body = Vec::new();
    for _ in 0..rng.usize(1..4) {
        let wires: &[usize] = [&[CAVITY][..], &[CAVITY, PROBE], &[PROBE, CAVITY]][rng.usize(..3)];
        let size = levels * wires.len();
        if rng.usize(..4) == 0 {
            let operators = ladder(rng, size, 1);
            let step = Step::channel(stack(&operators, sparse), wire_names(wires));
            body.push((step, apply(wires, None, None, vec![vec![operators.to_vec()]])));
        } else {
            let pair = [patterned_unitary(rng, size), patterned_unitary(rng, size)];
            let step = Step::unitary(stack(&pair, sparse), wire_names(wires)).select(["g"]);
            body.push((step, apply(wires, Some("g"), None, pair.map(|unitary| vec![vec![unitary]]).to_vec())));
        }
    }
    let (wire, drop) = (rng.usize(..2), rng.usize(..2));
    let watch = ladder(rng, [levels, 2][wire], drop);
    let instrument = Tensor::stack(watch.clone().map(|operator| stack(&[operator], sparse))).unwrap();
    let action = apply(&[wire], None, Some("y"), vec![watch.map(|operator| vec![operator]).to_vec()]);
    body.push((Step::instrument(instrument, wire_names(&[wire]), "y"), action));
    if rng.bool() {
        let to_ground = (0..2).map(|level| matrix(2, [(0, level, Complex64::ONE)])).collect();
        body.push((Step::reset(["w1"]), apply(&[PROBE], None, None, vec![vec![to_ground]])));
    }
    let (steps, actions): (Vec<_>, _) = body.into_iter().unzip();
    all.push((Step::repeat(passes, steps), Action::Repeat(passes, actions)));
    RandomModel::of(vec![levels, 2], all, BTreeMap::from([("g".into(), (1, 2)), ("y".into(), (passes, 2))]))
}

/// Whole, with gaps, or ending early.
fn records(rng: &mut Rng, random: &RandomModel, count: usize) -> Vec<Vec<Option<usize>>> {
    let drawn = cpu().run(&random.model, &Query::samples(["y@*"], count, rng.u64(..)), &Evidence::new()).unwrap().value;
    let kind = rng.usize(..3);
    let record = |row: &[usize]| {
        let length = if kind == 2 { rng.usize(..=row.len()) } else { row.len() };
        let known = |(at, &value): (usize, &usize)| (at < length && (kind != 1 || rng.f64() < 0.7)).then_some(value);
        row.iter().enumerate().map(known).collect()
    };
    drawn.rows().map(record).collect()
}

fn known(record: &[Option<usize>]) -> Known {
    let values = record.iter().enumerate().filter_map(|(write, value)| Some((("y".to_owned(), write), (*value)?)));
    Known { values: values.collect(), evidence: Evidence::new().record("y", Records::new(record.to_vec())) }
}

#[test]
fn each_record_of_a_batch_agrees_with_the_oracle_and_with_its_own_run() {
    const RECORDS: usize = 24;
    for seed in 0..30 {
        let rng = &mut Rng::with_seed(seed);
        let random = patterned_model(rng);
        let (model, records, checked) = (&random.model, records(rng, &random, RECORDS), rng.usize(..RECORDS));
        let batch = Evidence::new().record("y", Records::batch(records.clone()).unwrap());
        let alone = known(&records[checked]);
        let probed = [(("g".to_owned(), 0), 2), (("y".to_owned(), rng.usize(..records[0].len())), 2)];
        let oracle = random.oracle(&alone, probed.iter().map(|variable| variable.0.clone()));
        let (levels, log10_evidence) = (random.dimensions[CAVITY], oracle.evidence().log10());
        let observable = hermitian(rng, levels);
        let expected = trace(&product(&oracle.state(&[CAVITY]), &observable)).re;
        let observable = Tensor::new([levels; 2], observable).unwrap();

        for (engine, tolerance) in engines().into_iter().skip(1).take(if seed % 5 == 0 { 4 } else { 1 }) {
            let context = (seed, &engine);
            let logs = engine.run(model, &Query::likelihoods(), &batch).unwrap().value;
            assert_close(&[logs[checked]], &[log10_evidence], tolerance, context);

            let states = engine.run(model, &Query::state(["w0"]).for_each_record(), &batch).unwrap().value;
            assert_close(states[checked].value.entries(), &oracle.state(&[CAVITY]), tolerance, context);
            let with_states: Vec<f64> = states.iter().map(|record| record.log10_evidence).collect();
            assert_close(&with_states, &logs, tolerance, context);

            let query = Query::expectation(observable.clone(), ["w0"]).for_each_record();
            assert_close(
                &[engine.run(model, &query, &batch).unwrap().value[checked].value],
                &[expected],
                tolerance,
                context,
            );

            let query = Query::expectation_after_each_pass(observable.clone(), ["w0"]);
            let curves = engine.run(model, &query.clone().for_each_record(), &batch).unwrap().value;
            let own = engine.run(model, &query, &alone.evidence).unwrap().value;
            assert_close(&curves[checked].value, &own, tolerance, context);
            assert_close(&own[own.len() - 1..], &[expected], tolerance, context);

            let marginals = engine.run(model, &Query::marginals(["g", "y"]).for_each_record(), &batch).unwrap().value;
            for variable @ ((name, write), _) in &probed {
                let got = marginals[checked].value.get(&format!("{name}@{write}")).unwrap();
                assert_close(got, &oracle.joint(std::slice::from_ref(variable)), tolerance, context);
            }
        }
    }
}

#[test]
fn shots_have_the_probabilities_that_they_report() {
    for seed in 100..130 {
        let rng = &mut Rng::with_seed(seed);
        let random = patterned_model(rng);
        let given = if rng.bool() { known(&records(rng, &random, 1)[0]) } else { Known::default() };
        let log10_evidence = random.oracle(&given, []).evidence().log10();
        let of: &[&str] = if rng.bool() { &["y@*", "g"] } else { &["y@*"] };
        for (engine, tolerance) in engines().into_iter().skip(1).take(if seed % 5 == 0 { 4 } else { 1 }) {
            let samples =
                engine.run(&random.model, &Query::samples(of.to_vec(), 50, seed), &given.evidence).unwrap().value;
            let (row, log10) = samples.rows().zip(samples.log10_probabilities()).nth(rng.usize(..50)).unwrap();
            let (record, hidden) = row.split_at(random.names["y"].0);
            let mut drawn = known(&record.iter().copied().map(Some).collect::<Vec<_>>());
            drawn.values.extend(hidden.iter().map(|&value| (("g".to_owned(), 0), value)));
            assert!(given.values.iter().all(|(variable, value)| drawn.values[variable] == *value), "{seed}");
            let wanted = random.oracle(&drawn, []).evidence().log10() - log10_evidence;
            assert_close(&[*log10], &[wanted], 10.0 * tolerance, (seed, &engine));
        }
    }
}

/// Any kind of step, in a batch large enough that its records go through the model together.
#[test]
fn a_batch_of_any_model_equals_its_records_one_by_one() {
    const RECORDS: usize = 200;
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let random = RandomModel::new(rng);
        let (model, name) = (&random.model, rng.choice(random.names.keys()).unwrap());
        let drawn =
            cpu().run(model, &Query::samples([format!("{name}@*")], RECORDS, seed), &Evidence::new()).unwrap().value;
        let gaps = if rng.bool() { 0.3 } else { 0.0 };
        let records: Vec<Vec<Option<usize>>> =
            drawn.rows().map(|row| row.iter().map(|&value| (rng.f64() >= gaps).then_some(value)).collect()).collect();
        let batch = Evidence::new().record(name, Records::batch(records.clone()).unwrap());
        let (state, marginals) = (Query::state(["w0"]), Query::marginals([""; 0]));
        let states = cpu().run(model, &state.clone().for_each_record(), &batch).unwrap().value;
        let all_marginals = cpu().run(model, &marginals.clone().for_each_record(), &batch).unwrap().value;
        let flat = |marginals: &qfg::Marginals| marginals.distributions().flatten().copied().collect::<Vec<f64>>();
        for record in [0, rng.usize(..RECORDS), RECORDS - 1] {
            let alone = Evidence::new().record(name, Records::new(records[record].clone()));
            let own = cpu().run(model, &state, &alone).unwrap();
            assert_close(states[record].value.entries(), own.value.entries(), 1e-10, seed);
            let logs = [states[record].log10_evidence, all_marginals[record].log10_evidence];
            assert_close(&logs, &[own.log10_evidence; 2], 1e-10, seed);
            let own = cpu().run(model, &marginals, &alone).unwrap().value;
            assert_close(&flat(&all_marginals[record].value), &flat(&own), 1e-10, seed);
        }
    }
}
