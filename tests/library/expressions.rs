//! Expressions against matrices that are written out here.

use fastrand::Rng;
use qfg::{Complex64, ErrorKind, Evidence, Expression, Model, Observables, Query, Step, Tensor};

use crate::oracle::{Matrix, adjoint, product, sandwich, trace};
use crate::support::{assert_close, cpu, engines, expectations, isometry, toml};

const DIMENSIONS: [usize; 3] = [2, 3, 2];
const WIRES: [&str; 3] = ["s[0]", "c", "r"];
const SIZE: usize = 12;

/// Text, with its matrix on all wires.
struct Written(String, Matrix);

fn on_wires(wires: &[usize], entry: impl Fn(usize, usize) -> Complex64) -> Matrix {
    let digits = |state: usize| [state / 6, state / 2 % 3, state % 2];
    let own = |state: usize| wires.iter().fold(0, |position, &wire| position * DIMENSIONS[wire] + digits(state)[wire]);
    let others_agree =
        |row, column| (0..3).all(|wire| wires.contains(&wire) || digits(row)[wire] == digits(column)[wire]);
    let whole = |(row, column)| if others_agree(row, column) { entry(own(row), own(column)) } else { Complex64::ZERO };
    (0..SIZE * SIZE).map(|at| whole((at / SIZE, at % SIZE))).collect()
}

fn combined(terms: &[(Complex64, &Matrix)]) -> Matrix {
    (0..SIZE * SIZE).map(|at| terms.iter().map(|(weight, matrix)| weight * matrix[at]).sum()).collect()
}

fn identity() -> Matrix {
    on_wires(&[], |_, _| Complex64::ONE)
}

fn exponential(matrix: &Matrix) -> Matrix {
    let small = combined(&[((1.0 / 1024.0).into(), matrix)]);
    let horner = |sum: Matrix, order: u8| {
        combined(&[(Complex64::ONE, &identity()), (f64::from(order).recip().into(), &product(&small, &sum))])
    };
    (0..10).fold((1..=14).rev().fold(identity(), horner), |power, _| product(&power, &power))
}

fn leaf(rng: &mut Rng) -> Written {
    let wire = rng.usize(..3);
    let (size, when) =
        (DIMENSIONS[wire] as f64, |condition: bool, value: f64| Complex64::from(if condition { value } else { 0.0 }));
    let raise = |row: usize, column: usize| when(row + 1 == column, (column as f64 * (size - column as f64)).sqrt());
    let one = |name: &str, entry: &dyn Fn(usize, usize) -> Complex64| {
        Written(format!("{name}[{}]", WIRES[wire]), on_wires(&[wire], entry))
    };
    match rng.u8(..8) {
        0 => one("a", &|row, column| when(row + 1 == column, (column as f64).sqrt())),
        1 => one("adag", &|row, column| when(row == column + 1, (row as f64).sqrt())),
        2 => one("n", &|row, column| when(row == column, row as f64)),
        3 => one("Jz", &|row, column| when(row == column, (size - 1.0) / 2.0 - row as f64)),
        4 => one("Jy", &|row, column| (raise(row, column) - raise(column, row)) / Complex64::new(0.0, 2.0)),
        5 => one("ketbra(1, 0)", &|row, column| when((row, column) == (1, 0), 1.0)),
        6 => Written("CNOT[r, s[0]]".into(), on_wires(&[2, 0], |row, column| when(row == column ^ column >> 1, 1.0))),
        _ => Written("(g * 2 - u[-1])".into(), combined(&[(0.35.into(), &identity())])),
    }
}

fn random(rng: &mut Rng, depth: u8) -> Written {
    if depth == 0 {
        return leaf(rng);
    }
    let (Written(a, left), Written(b, right), one) = (random(rng, depth - 1), random(rng, depth - 1), Complex64::ONE);
    match rng.u8(..8) {
        0 => Written(format!("({a} + {b})"), combined(&[(one, &left), (one, &right)])),
        1 => {
            Written(format!("({a} - 0.5j * {b} / 2)"), combined(&[(one, &left), (Complex64::new(0.0, -0.25), &right)]))
        }
        2 | 3 => Written(format!("({a} * {b})"), product(&left, &right)),
        4 => Written(format!("dag({a} * {b})"), adjoint(&product(&left, &right))),
        5 => Written(format!("(-{a}**2 / 4)"), combined(&[((-0.25).into(), &product(&left, &left))])),
        6 => Written(format!("exp(0.1j * {a})"), exponential(&combined(&[(Complex64::new(0.0, 0.1), &left)]))),
        _ => Written(format!("sum((-1)**k / (k + 1) * {a} for k in range(2))"), combined(&[(0.5.into(), &left)])),
    }
}

fn model(steps: impl IntoIterator<Item = Step>) -> Model {
    let builder = Model::builder().wire_array("s", 2, 1).wire("c", 3).wire("r", 2);
    builder
        .parameter("g", 0.3)
        .parameter_list("u", [1.0, 0.25])
        .steps(steps)
        .build()
        .unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn random_expressions_are_their_matrices_as_observables_operators_and_hamiltonians() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let [hamiltonian, filter, first, second] = [2, 1, 3, 2].map(|depth| random(&mut rng, depth));
        let start = isometry(&mut rng, SIZE, 1);
        let steps = [
            Step::prepare(Tensor::new([SIZE], start.clone()).unwrap(), ["s", "c", "r"]),
            Expression::from(format!("{0} + dag({0})", hamiltonian.0)).evolve("1 / 4").on(["r"]),
            Expression::from(format!("{} + 3 * I[r]", filter.0)).operator(),
        ];
        let turn = Complex64::new(0.0, -0.25);
        let unitary = exponential(&combined(&[(turn, &hamiltonian.1), (turn, &adjoint(&hamiltonian.1))]));
        let whole = product(&combined(&[(Complex64::ONE, &filter.1), (3.0.into(), &identity())]), &unitary);
        let state = sandwich(&whole, &(0..SIZE * SIZE).map(|at| start[at / SIZE] * start[at % SIZE].conj()).collect());
        let wanted = [&first.1, &second.1].map(|observable| trace(&product(observable, &state)) / trace(&state));
        let (engine, tolerance) = engines().swap_remove(seed as usize % 5);
        let found = expectations(&engine, &model(steps), Observables::new([&first.0, &second.0]));
        assert_close(&found, &wanted, 10.0 * tolerance, (seed, &hamiltonian.0, &filter.0, &first.0, &second.0));
    }
}

#[test]
fn numbers_follow_python() {
    for (text, value) in [
        ("-2**2", -4.0),
        ("2**-1", 0.5),
        ("2**3**2", 512.0),
        ("-7 // 2", -4.0),
        ("-7 % 3", 2.0),
        ("7.5 % -2", -0.5),
        ("1_000 / 1e3 - .5", 0.5),
        ("abs(3 + 4j) * conj(1j) * 1j", 5.0),
        ("sum(i * j for i in range(3) for j in range(i, 6, 2))", 21.0),
    ] {
        assert_eq!(Tensor::builtin(text).unwrap().entries(), [value.into()], "{text}");
    }
}

#[test]
fn names_hide_what_is_built_in_except_in_brackets() {
    let model = toml(
        r#"
        wires = { t = 2, n = 2 }
        parameters = { n = 3, i = 2, X = "pi / 2" }
        tensors = { H = "n * Z", entries = [["i", "j"], ["-i", "t"]] }
        steps = [{ unitary = "rx(X)[t] * h[n]" }, { unitary = "t[n]" }, { evolve = 0, on = "n", time = 5 }]"#,
    );
    let found = expectations(
        &cpu(),
        &model,
        Observables::new(["Y[t]", "(H + n)[n]", "x[n] + 0 * n", "entries[t]", "t * I[t]"]),
    );
    // The entries are [[2, 1j], [-2, 5]], in the state (|0⟩ − i|1⟩)/√2.
    assert_close(
        &found,
        &[(-1.0).into(), 3.0.into(), 0.5f64.sqrt().into(), Complex64::new(4.0, -1.0), 5.0.into()],
        1e-12,
        "",
    );
}

#[test]
fn a_product_on_different_wires_is_several_steps() {
    let flips = (0..80).map(|site| format!("X[s[{site}]]")).collect::<Vec<_>>().join(" * ");
    let steps = [
        Expression::from("coherent(0.5j)[c] * thermal(0.25)[m]").prepare(),
        Expression::from(format!("(2 * H[s[0]]) * {flips} / 2")).unitary(),
        Expression::from("exp(-0.25j * sum(Z[s[i]] * Z[s[i + 1]] for i in range(11)))").unitary(),
    ];
    let model = Model::builder().wire_array("s", 2, 80).wire("c", 20).wire("m", 40).steps(steps).build().unwrap();
    let found = expectations(&cpu(), &model, Observables::new(["a[c]", "n[m]", "Z[s[79]]", "X[s[0]]"]));
    assert_close(&found, &[Complex64::new(0.0, 0.5), 0.25.into(), (-1.0).into(), (-0.5f64.cos()).into()], 1e-12, "");
}

#[test]
fn selected_tensors_may_be_expressions() {
    let model = toml(
        r#"
        wires = { q = 2 }
        parameters = { p = 0.25 }
        steps = [
            { draw = ["1 - p", "p"], to = "on" },
            { evolve = [0, "t * X[q]"], select = ["on"], time = 1 },
            { instrument = ["ketbra(0, 0)[q]", "ketbra(1, 1)[q]"], to = "y" },
        ]"#,
    );
    let found = cpu().run(&model, &Query::probabilities(["y"]), &Evidence::new()).unwrap().value.probabilities;
    assert_close(&found[1..], &[0.25 * 0.5f64.sin().powi(2)], 1e-8, "");
}

#[test]
fn a_fault_is_pointed_at() {
    let deep = format!("{}X[q]{}", "(".repeat(5000), ")".repeat(5000));
    for (text, kind, words) in [
        ("2 * kapa * X[q]", ErrorKind::UnknownName, &["column 5", "    ^^^^", "did you mean `kappa`?"][..]),
        ("X[q] + Z[s[4]]", ErrorKind::Shape, &["column 10", "from 0 to 3"]),
        ("X[q] + a", ErrorKind::Shape, &["column 8", "takes its size from its wire"]),
        ("X[q]^2", ErrorKind::Format, &["column 5", "`**`"]),
        ("2X[q]", ErrorKind::Format, &["needs its `*`"]),
        ("CZ[q, q]", ErrorKind::InvalidModel, &["twice"]),
        ("a[q]", ErrorKind::InvalidModel, &["not Hermitian"]),
        ("X[q] * log(0)", ErrorKind::InvalidModel, &["not finite"]),
        (&deep, ErrorKind::TooLarge, &["limit of 100"]),
        ("sum(sum(X[q] for i in range(999)) for j in range(999))", ErrorKind::TooLarge, &["limit is 100000"]),
        ("(1 + X[q])**(10**9)", ErrorKind::Format, &["limit of 1024"]),
    ] {
        let builder = Model::builder().wire("q", 2).wire_array("s", 2, 4).parameter("kappa", 1.0);
        let error = builder.step(Expression::from(text).evolve(1.0)).build().unwrap_err();
        assert!(error.kind() == kind && words.iter().all(|word| error.to_string().contains(word)), "{error}");
    }
}

#[test]
fn no_mutation_of_an_expression_panics() {
    const SEEDS: [&str; 3] = [
        "sum(g * X[s[i]] * dag(a[c])**2 / (1 + i % 2) for i in range(1)) + exp(-1j * Jz[c])",
        "hold(u, t // 0.5) * (ketbra(0, 1)[r] + ketbra(1, 0)[r]) - interpolate(u, abs(t - 1)) * rx(pi)[s]",
        "coherent(1 + 1j)[c] * (fock(0) + fock(1))[r] * depolarizing(g)[s[0]]",
    ];
    let (mut rng, mut accepted) = (Rng::with_seed(0), 0);
    for round in 0..6000 {
        let mut text: Vec<char> = SEEDS[round % 3].chars().collect();
        for _ in 0..rng.usize(1..4) {
            let (at, donor) = (rng.usize(..text.len()), SEEDS[rng.usize(..3)]);
            let (first, end) = (rng.usize(..donor.len()), text.len().min(at + rng.usize(..12)));
            text.splice(
                at..end,
                donor[first..]
                    .chars()
                    .take(rng.usize(..12))
                    .chain(rng.choice(['é', '9', '-']).filter(|_| rng.u8(..8) == 0)),
            );
        }
        let text = Expression::from(text.into_iter().collect::<String>());
        for step in [
            text.clone().evolve(1.0),
            text.clone().operator(),
            text.clone().prepare().on(["c"]),
            Expression::from(0.0).evolve(1.0).jump(text),
        ] {
            let builder = Model::builder().wire_array("s", 2, 1).wire("c", 3).wire("r", 2).parameter("g", 0.3);
            accepted += usize::from(builder.parameter_list("u", [1.0, 0.25]).step(step).build().is_ok());
        }
    }
    assert!((20..12_000).contains(&accepted), "{accepted}");
}
