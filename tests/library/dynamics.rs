//! Sparse Hamiltonians and the Lindblad equation, against closed forms and dense evolution.

use fastrand::Rng;
use qfg::{Complex64, ErrorKind, Evidence, Model, Picture, Query, Records, Step, Tensor};

use crate::oracle::{Matrix, adjoint, product, sandwich};
use crate::random_model::hermitian;
use crate::support::{assert_close, builtin, cpu, engines, random_entries};

fn sparse(size: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Tensor {
    Tensor::sparse([size, size], entries.into_iter().map(|(row, column, value)| (row, column, value.into()))).unwrap()
}

/// The x component of a spin with this many levels.
fn spin_x(size: usize) -> Tensor {
    let coupling = |level: usize| 0.5 * ((level * (size - level)) as f64).sqrt();
    sparse(size, (1..size).flat_map(|level| [(level, level - 1, coupling(level)), (level - 1, level, coupling(level))]))
}

fn number(size: usize) -> Tensor {
    sparse(size, (0..size).map(|level| (level, level, level as f64)))
}

#[test]
fn a_large_spin_turns_as_a_small_one_does() {
    const SIZE: usize = 401;
    let turn = |time: f64| Step::evolve(spin_x(SIZE), time, ["x"]);
    let model = Model::builder()
        .wire("x", SIZE)
        .steps([turn(1.5), turn(0.0), turn(-0.25)])
        .step(Step::repeat(2, [turn(0.125)]))
        .build()
        .unwrap();
    let mean = |angle: f64| 200.0 * (1.0 - angle.cos());
    for (engine, tolerance) in engines() {
        assert_close(
            &[engine.run(&model, &Query::expectation(number(SIZE), ["x"]), &Evidence::new()).unwrap().value],
            &[mean(1.5)],
            tolerance,
            &engine,
        );
        let each = engine
            .run(&model, &Query::expectation_after_each_pass(number(SIZE), ["x"]), &Evidence::new())
            .unwrap()
            .value;
        assert_close(&each, &[mean(1.375), mean(1.5)], tolerance, &engine);
    }
}

#[test]
fn a_sparse_evolution_runs_backward_in_the_heisenberg_picture() {
    const SIZE: usize = 301;
    let twisted =
        Tensor::sparse([SIZE; 2], (1..SIZE).flat_map(|at| [(at, at - 1, Complex64::I), (at - 1, at, -Complex64::I)]))
            .unwrap();
    let steps = [
        Step::evolve(spin_x(SIZE), 0.02, ["x"]),
        Step::evolve(twisted, 0.9, ["x"]),
        Step::evolve(spin_x(SIZE), 0.03, ["x"]),
        Step::measure(["x"], "y"),
    ];
    let model = Model::builder().wire("x", SIZE).steps(steps).build().unwrap();
    let log10 = |picture| {
        cpu().picture(picture).run(&model, &Query::likelihoods(), &Evidence::new().given("y", 1)).unwrap().value
    };
    assert_close(&log10(Picture::Heisenberg), &log10(Picture::Schrodinger), 1e-11, ());
}

#[test]
fn memory_follows_the_non_zeros() {
    const SIZE: usize = 1 << 16;
    let model = Model::builder().wire("x", SIZE).step(Step::evolve(spin_x(SIZE), 1e-4, ["x"])).build().unwrap();
    let mut prepared = cpu().prepare(&model, &Query::expectation(number(SIZE), ["x"]), &Evidence::new()).unwrap();
    assert!(prepared.plan().peak_bytes < 400.0 * SIZE as f64, "{:?}", prepared.plan());
    assert_close(
        &[prepared.run(&Evidence::new()).unwrap().value],
        &[(SIZE - 1) as f64 * 5e-5f64.sin().powi(2)],
        1e-10,
        (),
    );
}

#[test]
fn a_driven_damped_cavity_holds_a_coherent_state() {
    const SIZE: usize = 14;
    let lowering = |rate: f64| (1..SIZE).map(move |level| (level - 1, level, rate * (level as f64).sqrt()));
    let drive =
        sparse(SIZE, lowering(0.2).flat_map(|(row, column, value)| [(row, column, value), (column, row, value)]));
    let model = Model::builder()
        .wire("x", SIZE)
        .step(Step::evolve(drive, 2.0, ["x"]).jumps([sparse(SIZE, lowering(1.0))]))
        .build()
        .unwrap();
    for (engine, tolerance) in engines() {
        let photons = engine.run(&model, &Query::expectation(number(SIZE), ["x"]), &Evidence::new()).unwrap().value;
        assert_close(&[photons], &[(0.4 * (1.0 - (-1f64).exp())).powi(2)], tolerance, &engine);
    }
}

#[test]
fn a_qubit_reaches_its_steady_state_after_any_time() {
    let model = Model::builder()
        .wire("q", 2)
        .step(Step::evolve(builtin("X"), 1e7, ["q"]).jumps([sparse(2, [(0, 1, 1.0)])]))
        .build()
        .unwrap();
    for picture in [Picture::Schrodinger, Picture::Heisenberg] {
        assert_close(
            &[cpu()
                .picture(picture)
                .run(&model, &Query::expectation(number(2), ["q"]), &Evidence::new())
                .unwrap()
                .value],
            &[4.0 / 9.0],
            1e-8,
            picture,
        );
    }
}

/// The Lindblad equation by its Taylor series, in short steps.
fn integrated(mut state: Matrix, hamiltonian: &Matrix, jumps: &[Matrix], time: f64) -> Matrix {
    let add =
        |a: &Matrix, weight: Complex64, b: &Matrix| a.iter().zip(b).map(|(a, b)| a + weight * b).collect::<Matrix>();
    let drift = jumps.iter().fold(hamiltonian.clone(), |drift, jump| {
        add(&drift, Complex64::new(0.0, -0.5), &product(&adjoint(jump), jump))
    });
    for _ in 0..20 {
        let mut term = state.clone();
        for power in 1..16 {
            let coherent = add(
                &add(&vec![Complex64::ZERO; term.len()], -Complex64::I, &product(&drift, &term)),
                Complex64::I,
                &product(&term, &adjoint(&drift)),
            );
            let change = jumps.iter().fold(coherent, |sum, jump| add(&sum, Complex64::ONE, &sandwich(jump, &term)));
            term = change.iter().map(|entry| entry * time / 20.0 / f64::from(power)).collect();
            state = add(&state, Complex64::ONE, &term);
        }
    }
    state
}

#[test]
fn a_variable_selects_the_hamiltonian_of_a_lindblad_step() {
    let mut rng = Rng::with_seed(1);
    let (hamiltonians, jumps) =
        ([(); 2].map(|()| hermitian(&mut rng, 3)), [(); 2].map(|()| random_entries(&mut rng, 9)));
    let evolve = Step::evolve(Tensor::new([2, 3, 3], hamiltonians.concat()).unwrap(), 0.8, ["x"]).select(["coin"]);
    let steps = [
        Step::draw(Tensor::real([2], [0.3, 0.7]).unwrap(), "coin"),
        evolve.jumps(jumps.iter().map(|jump| Tensor::new([3, 3], jump.clone()).unwrap())),
    ];
    let model = Model::builder().wire("x", 3).steps(steps).build().unwrap();
    let start: Matrix = (0..9).map(|at| f64::from(at == 0).into()).collect();
    let [heads, tails] = hamiltonians.map(|hamiltonian| integrated(start.clone(), &hamiltonian, &jumps, 0.8));
    let mixed: Matrix = heads.iter().zip(&tails).map(|(heads, tails)| 0.3 * heads + 0.7 * tails).collect();
    for picture in [Picture::Schrodinger, Picture::Heisenberg, Picture::Wigner] {
        for (given, wanted) in [("", &mixed), ("coin=1", &tails)] {
            let state =
                cpu().picture(picture).run(&model, &Query::state(["x"]), &given.parse().unwrap()).unwrap().value;
            assert_close(state.entries(), wanted, 1e-12, (picture, given));
        }
    }
}

#[test]
fn decay_between_recorded_measurements_equals_its_kraus_form() {
    let model = |decay: Step| {
        let body = [
            Step::unitary(builtin("rx(0.7)"), ["q"]),
            decay,
            Step::povm(Tensor::real([2, 2, 2], [0.8, 0.0, 0.0, 0.3, 0.2, 0.0, 0.0, 0.7]).unwrap(), ["q"], "y"),
        ];
        Model::builder().wire("q", 2).step(Step::repeat(30, body)).build().unwrap()
    };
    let lindblad = model(Step::evolve(sparse(2, []), 0.4, ["q"]).jumps([sparse(2, [(0, 1, 1.0)])]));
    let kraus = model(Step::channel(builtin(&format!("amplitude_damping({})", 1.0 - (-0.4f64).exp())), ["q"]));
    let evidence = Evidence::new().record("y", Records::new((0..30).map(|at| (at % 4 > 0).then_some(at % 3 / 2))));
    let smoothed = |engine: &qfg::Engine, model| {
        engine
            .run(model, &Query::marginals(["y"]), &evidence)
            .unwrap()
            .value
            .distributions()
            .flatten()
            .copied()
            .collect::<Vec<f64>>()
    };
    for (engine, tolerance) in engines() {
        assert_close(&smoothed(&engine, &lindblad), &smoothed(&cpu(), &kraus), tolerance, &engine);
    }
}

#[test]
fn bad_evolutions_are_refused() {
    let refused = |step: Step| Model::builder().wire("x", 2).step(step).build().unwrap_err();
    assert!(refused(Step::evolve(sparse(2, [(0, 1, 1.0)]), 1.0, ["x"])).to_string().contains("not Hermitian"));
    assert!(
        refused(Step::evolve(sparse(2, [(1, 1, f64::NAN)]), 1.0, ["x"]))
            .to_string()
            .contains("[1, 1] of the tensor is NaN")
    );
    assert!(refused(Step::evolve(builtin("Z"), -1.0, ["x"]).jumps([builtin("X")])).to_string().contains("negative"));
    assert!(refused(Step::unitary(builtin("Z"), ["x"]).jumps([builtin("X")])).to_string().contains("only `evolve`"));
    assert_eq!(Tensor::sparse([2, 2], [(2, 0, Complex64::ONE)]).unwrap_err().kind(), ErrorKind::Shape);
}
