//! Sections V to VII: the forms of a channel, and measurements as interactions.

use fastrand::Rng;
use qfg::{Complex64, ErrorKind, Evidence, Factor, Model, Query, Step, Tensor};

use super::{channel, example, from_paulis, liouville};
use crate::support::{assert_close, builtin, cpu, engines, isometry, random_entries, random_operators};

fn one_step(size: usize, step: Step) -> Model {
    Model::builder().wire("q", size).step(step).build().unwrap()
}

fn map_of(model: &Model, evidence: &Evidence) -> Vec<Complex64> {
    channel(&cpu(), model, &["q"], evidence).liouville().entries().to_vec()
}

#[test]
fn every_form_describes_the_same_map_between_wires_of_different_sizes() {
    let unitary = random_operators(&mut Rng::with_seed(1), &[], 6);
    let model = Model::builder().wire("a", 2).wire("b", 3).step(Step::unitary(unitary.clone(), ["a", "b"]));
    let model = model.build().unwrap().with_inputs(["a"]).unwrap();
    // Operator k leaves `a` in state k, and `b` starts in state 0.
    let operators: Vec<Complex64> = unitary.entries().iter().step_by(3).copied().collect();
    let expected = liouville(&operators, [3, 2]);
    let choi = |at: usize| {
        let [ket, bra] = [at / 6, at % 6].map(|pair| pair % 3 * 2 + pair / 3);
        operators.chunks(6).map(|operator| operator[ket] * operator[bra].conj()).sum()
    };
    for (engine, tolerance) in engines() {
        let answer = engine.run(&model, &Query::channel(["b"]), &Evidence::new()).unwrap();
        let (map, kraus) = (&answer.value, answer.value.kraus().unwrap());
        assert_eq!((map.liouville().shape(), kraus.shape(), answer.log10_evidence), (&[9, 4][..], &[2, 3, 2][..], 0.0));
        assert_close(map.liouville().entries(), &expected, tolerance, &engine);
        assert_close(map.choi().entries(), &(0..36).map(choi).collect::<Vec<_>>(), tolerance, &engine);
        assert_close(&liouville(kraus.entries(), [3, 2]), &expected, tolerance, &engine);
        assert_eq!(map.pauli_coefficients().unwrap_err().kind(), ErrorKind::InvalidQuery);
    }
}

#[test]
fn a_redundant_kraus_set_becomes_minimal_and_orthogonal() {
    let three = random_operators(&mut Rng::with_seed(2), &[3], 4);
    let six = three.entries().iter().map(|entry| entry * 0.6).chain(three.entries().iter().map(|entry| entry * 0.8));
    let model = one_step(4, Step::channel(Tensor::new([6, 4, 4], six.collect::<Vec<_>>()).unwrap(), ["q"]));
    for (engine, tolerance) in engines() {
        let kraus = channel(&engine, &model, &["q"], &Evidence::new()).kraus().unwrap();
        assert_eq!(kraus.shape(), [3, 4, 4], "{engine:?}");
        assert_close(&liouville(kraus.entries(), [4, 4]), &liouville(three.entries(), [4, 4]), tolerance, &engine);
        let overlap: Complex64 = (0..16).map(|at| kraus.entries()[at].conj() * kraus.entries()[16 + at]).sum();
        assert!(overlap.norm() < tolerance, "{engine:?}");
    }
}

#[test]
fn pauli_coefficients_count_the_first_qubit_as_most_significant() {
    let mut rng = Rng::with_seed(3);
    let [first, second]: [[Complex64; 4]; 2] = [0, 1].map(|_| random_entries(&mut rng, 4).try_into().unwrap());
    let step = |weights, wire| Step::operator(Tensor::new([2, 2], from_paulis(weights)).unwrap(), [wire]);
    let model =
        Model::builder().wire("a", 2).wire("b", 2).steps([step(first, "a"), step(second, "b")]).build().unwrap();
    let found = channel(&cpu(), &model, &["a", "b"], &Evidence::new()).pauli_coefficients().unwrap();
    assert_eq!(found.shape(), [1, 16]);
    let phase = first[0] * second[0] / found.entries()[0];
    let turned: Vec<Complex64> = found.entries().iter().map(|weight| weight * phase / phase.norm()).collect();
    assert_close(&turned, &(0..16).map(|at| first[at / 4] * second[at % 4]).collect::<Vec<_>>(), 1e-12, "a ⊗ b");
}

#[test]
fn a_depolarising_channel_has_one_pauli_in_each_operator() {
    let model = one_step(2, Step::channel(builtin("depolarizing(0.1)"), ["q"]));
    for (engine, _) in engines() {
        let found = channel(&engine, &model, &["q"], &Evidence::new()).pauli_coefficients().unwrap();
        let terms: Vec<usize> = (0..16).filter(|&at| found.entries()[at].norm() > 0.0).collect();
        assert_eq!(terms, [0, 5, 10, 15], "{engine:?}");
    }
}

#[test]
fn a_tiny_map_keeps_its_scale_and_an_impossible_one_is_zero() {
    let half = Tensor::real([2, 2], [0.5, 0.0, 0.0, 0.5]).unwrap();
    let steps = [Step::repeat(2001, [Step::operator(half, ["q"])]), Step::measure(["idle"], "y")];
    let model = Model::builder().wire("q", 2).wire("idle", 2).steps(steps).build().unwrap().with_inputs(["q"]).unwrap();
    let given = |y| Evidence::new().given("y", y);
    let engine = cpu();
    let mut prepared = engine.prepare(&model, &Query::channel(["q"]), &given(0)).unwrap();

    let (tiny, amplitude) = (prepared.run(&given(0)).unwrap(), 2001.0 * 0.5f64.log10());
    let first = |array: Tensor| array.entries()[0].re.log10() + array.log10_scale();
    let found = [first(tiny.value.liouville()), first(tiny.value.kraus().unwrap()), tiny.log10_evidence];
    assert_close(&found, &[2.0 * amplitude, amplitude, 2.0 * amplitude], 1e-12, "logarithms");

    let zero = prepared.run(&given(1)).unwrap();
    assert_eq!((zero.value.choi().entries(), zero.log10_evidence), (&[Complex64::ZERO; 16][..], f64::NEG_INFINITY));
    assert_eq!(zero.value.kraus().unwrap().shape(), [0, 2, 2]);
}

#[test]
fn what_has_no_answer_is_refused() {
    let plain = one_step(2, Step::measure(["q"], "y"));
    let error = cpu().run(&plain, &Query::channel(["q"]), &Evidence::new()).unwrap_err();
    assert!(error.to_string().contains("with_inputs"), "{error}");
    assert!(plain.with_inputs(["q"]).unwrap().with_inputs(["q"]).is_err());

    let signs = Factor::table(Tensor::real([2], [1.0, -1.0]).unwrap(), ["y"]);
    let signed = Model::builder().wire("q", 2).step(Step::measure(["q"], "y")).factor(signs).build().unwrap();
    let error = channel(&cpu(), &signed, &["q"], &Evidence::new()).kraus().unwrap_err();
    assert!(error.to_string().contains("not completely positive"), "{error}");

    assert_eq!(builtin("X").unitary_interaction().unwrap_err().kind(), ErrorKind::Shape);
    let lossy = Tensor::real([1, 2, 2], [1.0, 0.0, 0.0, 0.5]).unwrap();
    assert_eq!(lossy.unitary_interaction().unwrap_err().kind(), ErrorKind::InvalidModel);
}

#[test]
fn an_interaction_with_a_probe_realises_a_channel_and_an_instrument() {
    let mut rng = Rng::with_seed(4);
    for leading in [&[3][..], &[2, 3]] {
        let operators = random_operators(&mut rng, leading, 3);
        let interaction = Step::unitary(operators.unitary_interaction().unwrap(), ["pointer", "rest", "q"]);
        let model =
            Model::builder().wire("q", 3).wire("pointer", leading[0]).wire("rest", *leading.get(1).unwrap_or(&1));
        let model = model.steps([interaction, Step::measure(["pointer"], "y")]).build().unwrap();
        assert_close(&map_of(&model, &Evidence::new()), &liouville(operators.entries(), [3, 3]), 1e-12, leading);
        for (y, chosen) in operators.entries().chunks(operators.entries().len() / leading[0]).enumerate() {
            assert_close(&map_of(&model, &Evidence::new().given("y", y)), &liouville(chosen, [3, 3]), 1e-12, y);
        }
    }
}

/// Section VI-A, with a probe in a random basis state.
#[test]
fn a_marginalised_interaction_is_a_projection_measurement() {
    let mut rng = Rng::with_seed(5);
    for size in [2, 3, 5] {
        let basis = random_operators(&mut rng, &[], size);
        let adjoint: Vec<_> = (0..size * size).map(|at| basis.entries()[at % size * size + at / size].conj()).collect();
        let square = size * size;
        let couples = |at: usize| {
            let (after, before) = (at / square, at % square);
            f64::from(after / size == before / size && (before / size + before + after).is_multiple_of(size))
        };
        let chances = isometry(&mut rng, size, 1);
        let probe = (0..square).map(|at| if at % (size + 1) == 0 { chances[at / size].norm_sqr() } else { 0.0 });
        let steps = [
            Step::prepare(Tensor::real([size, size], probe).unwrap(), ["probe"]),
            Step::unitary(Tensor::new([size, size], adjoint).unwrap(), ["q"]),
            Step::unitary(Tensor::real([square, square], (0..square * square).map(couples)).unwrap(), ["q", "probe"]),
            Step::unitary(basis.clone(), ["q"]),
        ];
        let interaction = Model::builder().wire("q", size).wire("probe", size).steps(steps).build().unwrap();
        let measurement = one_step(size, Step::measure_in(basis, ["q"], "y"));
        assert_close(&map_of(&interaction, &Evidence::new()), &map_of(&measurement, &Evidence::new()), 1e-12, size);
    }
}

/// Section VII: ψ(x, ξ) with ξ marginalised is a draw of ξ, and then the state ψ(·, ξ).
#[test]
fn a_separated_subsystem_becomes_a_random_variable() {
    let joint = isometry(&mut Rng::with_seed(6), 6, 1);
    let chances: Vec<f64> = joint.chunks(3).map(|part| part.iter().map(Complex64::norm_sqr).sum()).collect();
    let states: Vec<Complex64> = (0..6).map(|at| joint[at] / chances[at / 3].sqrt()).collect();
    let entangled = Step::prepare(Tensor::new([6], joint).unwrap(), ["xi", "q"]);
    let separated = Model::builder().wire("xi", 2).wire("q", 3).step(entangled);
    let drawn = Model::builder().wire("q", 3).steps([
        Step::draw(Tensor::real([2], chances).unwrap(), "xi"),
        Step::prepare(Tensor::new([2, 3], states).unwrap(), ["q"]).select(["xi"]),
    ]);
    let [separated, drawn] = [separated, drawn]
        .map(|model| cpu().run(&model.build().unwrap(), &Query::state(["q"]), &Evidence::new()).unwrap().value);
    assert_close(separated.entries(), drawn.entries(), 1e-12, "the state of q");
}

#[test]
fn cnot_is_an_equality_node_joined_to_a_parity_node() {
    let query = Query::exterior_function(["control_out", "target_out", "control_in", "target_in"]);
    let function = cpu().run(&example("paper/cnot"), &query, &Evidence::new()).unwrap().value;
    assert_eq!(function.entries(), builtin("CNOT").entries());
}
