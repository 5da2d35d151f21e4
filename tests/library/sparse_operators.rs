//! Operators that are given sparse, or as lists of tensors, mean what their dense forms do.

use fastrand::Rng;
use qfg::{Complex64, ErrorKind, Evidence, Model, Query, Step, Tensor};

use crate::support::{assert_close, builtin, cpu, random_operators};

/// Above the size up to which operators are made dense.
const SIZE: usize = 66;
const BLOCK: usize = 3;

type StepWith = fn(Tensor) -> Step;

/// `count` matrices with Σ AᴴA = I, each made of small blocks on levels that lie far apart.
fn operators(rng: &mut Rng, count: usize) -> Vec<Tensor> {
    let blocks: Vec<Tensor> = (0..SIZE / BLOCK).map(|_| random_operators(rng, &[count], BLOCK)).collect();
    let matrix = |which: usize| {
        let entries = blocks.iter().enumerate().flat_map(|(first, block)| {
            let level = move |at: usize| first + at * (SIZE / BLOCK);
            let entries = block.entries()[which * BLOCK * BLOCK..][..BLOCK * BLOCK].iter().enumerate();
            // In halves, since repeated entries must add up.
            entries.flat_map(move |(at, value)| [(level(at / BLOCK), level(at % BLOCK), value / 2.0); 2])
        });
        Tensor::sparse([SIZE; 2], entries).unwrap()
    };
    (0..count).map(matrix).collect()
}

fn effect(operator: &Tensor) -> Tensor {
    let entries: Vec<_> = operator.sparse_entries().unwrap().collect();
    let products = entries.iter().flat_map(|&(row, left, a)| {
        entries.iter().filter(move |other| other.0 == row).map(move |&(_, right, b)| (left, right, a.conj() * b))
    });
    Tensor::sparse([SIZE; 2], products).unwrap()
}

fn stack(parts: &[Tensor]) -> Tensor {
    Tensor::stack(parts.iter().cloned()).unwrap()
}

fn one_above_another(stack: &Tensor) -> Tensor {
    let rows = stack.shape()[..stack.shape().len() - 1].iter().product();
    Tensor::sparse([rows, SIZE], stack.sparse_entries().unwrap()).unwrap()
}

/// After a random bit `s`, on a state that has every level.
fn build(step: Step) -> qfg::Result<Model> {
    let spread = random_operators(&mut Rng::with_seed(0), &[], SIZE);
    let bit = Step::draw(Tensor::real([2], [0.3, 0.7])?, "s");
    Model::builder().wire("x", SIZE).steps([bit, Step::unitary(spread, ["x"]), step]).build()
}

fn final_state(step: Step) -> Vec<Complex64> {
    let model = build(step).unwrap();
    let has_outcome = model.summary().names.len() > 1;
    let evidence = if has_outcome { Evidence::new().given("y", 1) } else { Evidence::new() };
    let answer = cpu().run(&model, &Query::state(["x"]), &evidence).unwrap();
    [answer.value.entries(), &[answer.log10_evidence.into()]].concat()
}

#[test]
fn every_step_acts_as_its_dense_form_does() {
    let rng = &mut Rng::with_seed(1);
    let mut effects = |count| stack(&operators(rng, count).iter().map(effect).collect::<Vec<_>>());
    let [povm, other_povm, hamiltonians] = [3, 3, 2].map(&mut effects);
    let mut kraus = |count| stack(&operators(rng, count));
    let cases: [(Tensor, StepWith); 8] = [
        (kraus(2), |given| Step::operator(given, ["x"]).select(["s"])),
        (kraus(3), |given| Step::channel(given, ["x"])),
        (stack(&[kraus(3), kraus(3)]), |given| Step::channel(given, ["x"]).select(["s"])),
        (kraus(3), |given| Step::instrument(given, ["x"], "y")),
        (stack(&[operators(rng, 1).remove(0), operators(rng, 1).remove(0)]), |given| {
            Step::unitary(given, ["x"]).select(["s"])
        }),
        (povm.clone(), |given| Step::povm(given, ["x"], "y")),
        (stack(&[povm, other_povm]), |given| Step::povm(given, ["x"], "y").select(["s"])),
        (hamiltonians, |given| Step::evolve(given.clone(), 0.3, ["x"]).jumps([given]).select(["s"])),
    ];
    for (number, (sparse, step)) in cases.into_iter().enumerate() {
        let wanted = final_state(step(sparse.to_dense().unwrap()));
        assert_close(&final_state(step(one_above_another(&sparse))), &wanted, 1e-12, number);
        assert_close(&final_state(step(sparse)), &wanted, 1e-12, number);
    }
    let four = operators(rng, 4);
    let nested = stack(&[stack(&four[..2]), stack(&[four[2].to_dense().unwrap(), four[3].clone()])]);
    let wanted = final_state(Step::instrument(nested.to_dense().unwrap(), ["x"], "y"));
    assert_close(&final_state(Step::instrument(nested, ["x"], "y")), &wanted, 1e-12, "nested");
}

fn diagonal_with(weight: f64, extra: &[(usize, usize, f64)]) -> Tensor {
    let entries = (0..SIZE).map(|at| (at, at, weight)).chain(extra.iter().copied());
    Tensor::sparse([SIZE; 2], entries.map(|(row, column, value)| (row, column, value.into()))).unwrap()
}

#[test]
fn invalid_operators_are_refused_in_the_words_for_dense_ones() {
    let pair =
        |weight, first: &[_], second: &[_]| stack(&[diagonal_with(weight, first), diagonal_with(weight, second)]);
    let povm = |given| Step::povm(given, ["x"], "y");
    let cases: [(Tensor, StepWith, &str); 6] = [
        (pair(1.0, &[], &[(7, 7, 1e-3)]), |given| Step::unitary(given, ["x"]).select(["s"]), "for s=1"),
        (pair(0.7, &[], &[]), |given| Step::channel(given, ["x"]), "preserve the trace"),
        (pair(0.7, &[], &[(3, 5, f64::NAN)]), |given| Step::channel(given, ["x"]), "entry [1, 3, 5]"),
        (pair(0.5, &[(3, 5, 0.1)], &[]), povm, "sum of the effects"),
        (pair(0.5, &[(5, 3, 0.1)], &[(5, 3, -0.1)]), povm, "effect 0 is not Hermitian: entry [3, 5]"),
        (pair(0.5, &[(3, 5, 0.7), (5, 3, 0.7)], &[(3, 5, -0.7), (5, 3, -0.7)]), povm, "eigenvalue -2.000e-1"),
    ];
    for (sparse, step, words) in cases {
        let message = build(step(sparse.clone())).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
        assert_eq!(message, build(step(sparse.to_dense().unwrap())).unwrap_err().to_string());
    }
    let cut = Tensor::sparse([SIZE + 1, SIZE], []).unwrap();
    assert!(build(Step::channel(cut, ["x"])).unwrap_err().to_string().contains("a multiple of 66 rows"));
    assert_eq!(Tensor::stack([builtin("X"), builtin("CNOT")]).unwrap_err().kind(), ErrorKind::Shape);
    assert_eq!(Tensor::stack([]).unwrap_err().kind(), ErrorKind::Shape);
}

#[test]
fn operators_that_no_memory_could_hold_dense_are_checked() {
    const LEVELS: usize = 1 << 17;
    let shift = Tensor::sparse([LEVELS; 2], (0..LEVELS).map(|at| ((at + 1) % LEVELS, at, Complex64::ONE))).unwrap();
    let effect = |coupling: f64| {
        let entries = (0..LEVELS).flat_map(|at| [(at, at, 0.5.into()), (at, at ^ 1, coupling.into())]);
        Tensor::sparse([LEVELS; 2], entries).unwrap()
    };
    let steps = [Step::unitary(shift, ["x"]), Step::povm(stack(&[effect(0.5), effect(-0.5)]), ["x"], "y")];
    let model = Model::builder().wire("x", LEVELS).steps(steps).build().unwrap();
    assert_eq!(model.summary().names[0].alphabets, [2]);
}

#[test]
fn a_list_of_tensors_is_their_stack() {
    let tensors = r#"tensors = { alias = "both", both = [["I", "flip"], "pair"], pair = ["Z", [[0, "-i"], ["i", 0]]], flip = "X", units = ["I", "i"] }"#;
    let model = Model::from_toml(tensors).unwrap();
    let paulis = [["I", "X"], ["Z", "Y"]].map(|names| stack(&names.map(builtin)));
    assert_eq!(model.tensor("alias").unwrap(), stack(&paulis));
    assert_eq!(model.tensor("units").unwrap().entries(), [Complex64::I; 2]);
    for (tensors, words) in [
        (r#"a = ["X", "CNOT"]"#, "item 2 has shape [4, 4]"),
        (r#"a = ["X", "flop"], flip = "X""#, "item 2: unknown name `flop`"),
        (r#"a = ["X", "b"], b = ["a", "X"]"#, "circle"),
        (r#"a = [1, "pie"]"#, "did you mean `pi`?"),
    ] {
        let message = Model::from_toml(&format!("tensors = {{ {tensors} }}")).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
