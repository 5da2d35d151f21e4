//! Rankings of variables that hold the outcomes of many wires, against closed forms.

use qfg::{Backend, Engine, Evidence, Factor, Model, ModelBuilder, Precision, Query, Ranking, Records, Step, Tensor};

use crate::support::{assert_close, builtin, cpu, engines};

fn wires(count: usize) -> Vec<String> {
    (0..count).map(|wire| format!("q{wire}")).collect()
}

fn qubits(count: usize) -> ModelBuilder {
    wires(count).into_iter().fold(Model::builder(), |builder, wire| builder.wire(wire, 2))
}

/// From all zeros to cos(½)|0…0⟩ + sin(½)|1…1⟩, which is measured into `y`.
fn cat(count: usize) -> Vec<Step> {
    let names = wires(count);
    let copies = names.windows(2).map(|pair| Step::unitary(builtin("CNOT"), pair.to_vec()));
    [Step::unitary(builtin("ry(1)"), ["q0"])]
        .into_iter()
        .chain(copies)
        .chain([Step::measure(names.clone(), "y")])
        .collect()
}

fn chance_of_ones() -> f64 {
    0.5f64.sin().powi(2)
}

#[track_caller]
fn assert_ranks(ranking: &Ranking, wanted: &[(&[usize], f64)], tolerance: f64) {
    let values: Vec<&[usize]> = ranking.outcomes.iter().map(|outcome| &outcome.values[..]).collect();
    assert_eq!(values, wanted.iter().map(|outcome| outcome.0).collect::<Vec<_>>());
    for (outcome, wanted) in ranking.outcomes.iter().zip(wanted) {
        assert_close(&[outcome.probability], &[wanted.1], tolerance, wanted);
    }
}

#[test]
fn forty_qubits_in_one_variable() {
    let model = qubits(40).steps(cat(40)).build().unwrap();
    let query = Query::most_probable(["y"], 3);
    let run = |engine: Engine| engine.run(&model, &query, &Evidence::new()).unwrap();
    for (engine, tolerance) in engines() {
        let ranking = run(engine).value;
        assert_eq!((&ranking.variables, &ranking.shape), (&vec!["y".to_owned()], &vec![1 << 40]));
        assert_ranks(&ranking, &[(&[0], 1.0 - chance_of_ones()), (&[(1 << 40) - 1], chance_of_ones())], tolerance);
    }
    assert_eq!(run(cpu().precision(Precision::F32)).precision, Precision::F32);
    let answer = run(Engine::new().backend(Backend::Reference).precision(Precision::F32));
    assert_eq!(answer.backend, Backend::Reference);
    assert_eq!(answer.notes, ["computed in f64: the reference has no f32"]);
}

#[test]
fn a_prepared_ranking_takes_wide_evidence() {
    const ONES: usize = (1 << 40) - 1;
    let model = qubits(40).steps(cat(40)).step(Step::measure(["q7"], "z")).build().unwrap();
    let given = |value| Evidence::new().given("y", value);
    let mut prepared = cpu().prepare(&model, &Query::most_probable(["z", "y"], 2), &given(0)).unwrap();
    assert_eq!(prepared.plan().slices, 1.0);
    for (z, y, chance) in [(0, 0, 1.0 - chance_of_ones()), (1, ONES, chance_of_ones())] {
        let answer = prepared.run(&given(y)).unwrap();
        assert_ranks(&answer.value, &[(&[z, y], 1.0)], 1e-12);
        assert_close(&[answer.log10_evidence], &[chance.log10()], 1e-12, y);
    }
    assert_eq!(prepared.run(&given(5)).unwrap_err().kind(), qfg::ErrorKind::ImpossibleEvidence);
}

#[test]
fn writes_in_a_repeat_with_a_record() {
    const ONES: usize = (1 << 30) - 1;
    let pass = [Step::reset(wires(30))].into_iter().chain(cat(30));
    let model = qubits(30).step(Step::repeat(5, pass)).build().unwrap();
    let ones = chance_of_ones();
    let third = cpu().run(&model, &Query::most_probable(["y@3"], 2), &Evidence::new()).unwrap();
    assert_ranks(&third.value, &[(&[0], 1.0 - ones), (&[ONES], ones)], 1e-12);

    let record = Evidence::new().record("y", Records::new([Some(ONES), Some(0), Some(0), None, Some(ONES)]));
    let all = cpu().run(&model, &Query::most_probable(["y@*"], 4), &record).unwrap();
    assert_ranks(&all.value, &[(&[ONES, 0, 0, 0, ONES], 1.0 - ones), (&[ONES, 0, 0, ONES, ONES], ones)], 1e-12);
    assert_close(&[all.log10_evidence], &[2.0 * (ones * (1.0 - ones)).log10()], 1e-12, "the record");
}

#[test]
fn writes_of_different_widths_and_dimensions_share_a_name() {
    let real = |entries: &[f64]| Tensor::real([entries.len()], entries.to_vec()).unwrap();
    let with_qutrit = wires(30).into_iter().chain(["t".to_owned()]);
    let model = qubits(30)
        .wire("t", 3)
        .variable("x", 2)
        .factor(Factor::table(real(&[1.0, 9.0]), ["x"]))
        .step(Step::prepare(real(&[0.6, 0.0, 0.8]), ["t"]))
        .step(Step::unitary(builtin("X"), ["q1"]))
        .step(Step::repeat(2, [Step::draw(real(&[0.0, 0.0, 1.0]), "y"), Step::measure(with_qutrit, "y")]))
        .step(Step::measure(["q1", "q0"], "later"))
        .step(Step::measure(wires(12), "y"))
        .build()
        .unwrap();
    let query = Query::most_probable(["later", "y@*", "x"], 3);
    let outcome = |t: usize, x: usize| [2, 2, 3 * (1 << 28) + t, 2, 3 * (1 << 28) + t, 1 << 10, x];
    let free = cpu().run(&model, &query, &Evidence::new()).unwrap().value;
    assert_ranks(&free, &[(&outcome(2, 1), 0.576), (&outcome(0, 1), 0.324), (&outcome(2, 0), 0.064)], 1e-12);
    let given = cpu().run(&model, &query, &Evidence::new().given("y@1", 3 * (1 << 28)).given("y@2", 2)).unwrap().value;
    assert_ranks(&given, &[(&outcome(0, 1), 0.9), (&outcome(0, 0), 0.1)], 1e-12);
}

#[test]
fn a_variable_that_a_factor_reads_stays_whole() {
    let mut weights = vec![1.0; 1 << 11];
    weights[(1 << 11) - 1] = 10.0;
    let others = (11..41).map(|wire| format!("q{wire}"));
    let model = qubits(41)
        .steps(cat(11))
        .step(Step::measure(others, "z"))
        .factor(Factor::table(Tensor::real([1 << 11], weights).unwrap(), ["y"]))
        .build()
        .unwrap();
    let ranking = cpu().run(&model, &Query::most_probable(["y", "z"], 2), &Evidence::new()).unwrap().value;
    let ones = 10.0 * chance_of_ones() / (1.0 + 9.0 * chance_of_ones());
    assert_ranks(&ranking, &[(&[(1 << 11) - 1, 0], ones), (&[0, 0], 1.0 - ones)], 1e-12);
}
