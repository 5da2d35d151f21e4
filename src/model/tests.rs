//! The builder as a whole.

use super::step::MOST_NESTED_REPEATS;
use super::*;
use crate::error::ErrorKind;
use crate::tensor::Tensor;

fn real<const N: usize>(shape: &[usize], entries: [f64; N]) -> Tensor {
    Tensor::real(shape, entries).unwrap()
}

fn uniform(shape: &[usize]) -> Tensor {
    Tensor::real(shape, vec![1.0 / shape[shape.len() - 1] as f64; shape.iter().product()]).unwrap()
}

fn build(steps: impl IntoIterator<Item = Step>) -> crate::Result<Model> {
    Model::builder().wire("q", 2).wire("r", 3).steps(steps).build()
}

fn refusal(steps: impl IntoIterator<Item = Step>) -> String {
    build(steps).unwrap_err().to_string()
}

fn action(model: &Model, index: usize) -> &Action {
    let Instruction::Apply(operation) = &model.steps[index] else { panic!("step {index} is a repeat") };
    &operation.action
}

#[test]
fn writes_are_counted_without_unrolling() {
    let pass = [Step::measure(["q"], "y"), Step::repeat(2, [Step::measure(["r"], "y")])];
    let model = build([Step::repeat(1_000_000_000, pass), Step::measure(["q", "r"], "y")]).unwrap();
    let size = |text| model.alphabet(model.variable(text).unwrap());
    assert_eq!([size("y@0"), size("y@2"), size("y@2999999997"), size("y")], [2, 3, 2, 6]);
    assert_eq!(model.variable_name(model.variable("y").unwrap()), "y@3000000000");
    assert!(model.variable("y@3000000001").is_err());
    assert!(model.variable("Y").unwrap_err().to_string().contains("did you mean `y`"));
}

#[test]
fn a_repeat_of_zero_is_checked_and_leaves_nothing() {
    let model = build([Step::repeat(0, [Step::measure(["q"], "y")])]).unwrap();
    assert!(model.steps.is_empty() && model.variable("y").is_err());
    assert!(refusal([Step::repeat(0, [Step::reset(["p"])])]).contains("unknown wire `p`"));
}

#[test]
fn a_selection_must_fit_on_every_pass() {
    let chain = |count, next| {
        let pass = [Step::repeat(1, [Step::draw(uniform(&[2, next]), "s").select(["s"])])];
        build([Step::draw(uniform(&[2]), "s"), Step::repeat(count, pass)])
    };
    assert!(chain(5, 2).is_ok() && chain(1, 3).is_ok());
    assert!(chain(2, 3).unwrap_err().to_string().contains("2 values on the first pass and 3 later"));
    let early = Step::repeat(3, [Step::measure(["q"], "y"), Step::draw(uniform(&[2, 2]), "z").select(["y@1"])]);
    assert!(refusal([early]).contains("there is no `y@1`"));
}

#[test]
fn an_error_names_the_nested_step_and_the_slice() {
    let gates = real(&[2, 2, 2], [1.0, 0.0, 0.0, 1.0, 1.0, 1.0, 0.0, 1.0]);
    let pass = [Step::measure(["q"], "y"), Step::unitary(gates, ["q"]).select(["y"]).label("fix")];
    let error = build([Step::repeat(2, pass)]).unwrap_err();
    assert_eq!(error.place(), Some("step 1 (repeat), step 2 (unitary `fix`), for y=1"));
    assert_eq!(error.kind(), ErrorKind::InvalidModel);
}

#[test]
fn each_validity_condition_is_checked() {
    let skew = || real(&[2, 2], [0.5, 0.1, 0.0, 0.5]);
    for (step, cause) in [
        (Step::prepare(real(&[2], [1.0, 1.0]), ["q"]), "not normalised"),
        (Step::prepare(skew(), ["q"]), "not Hermitian"),
        (Step::prepare(Tensor::identity(2), ["q"]), "trace"),
        (Step::unitary(Tensor::identity(2), ["r"]), "needs [3, 3]"),
        (Step::operator(real(&[2, 2], [0.0, 0.0, f64::NAN, 0.0]), ["q"]), "entry [1, 0] of the tensor is NaN"),
        (Step::channel(skew().reshaped([1, 2, 2]), ["q"]), "preserve the trace"),
        (Step::evolve(real(&[2, 2], [0.0, 1e-20, 0.0, 0.0]), 1.0, ["q"]), "not Hermitian"),
        (Step::evolve(Tensor::identity(2), f64::NAN, ["q"]), "not a number"),
        (Step::measure_in(skew(), ["q"], "y"), "not unitary"),
        (Step::instrument(uniform(&[3, 2, 2]), ["q"], "y"), "preserve the trace"),
        (Step::povm(uniform(&[2, 2, 2]), ["q"], "y"), "sum of the effects"),
        (
            Step::povm(real(&[2, 2, 2], [1.5, 0.0, 0.0, 0.0, -0.5, 0.0, 0.0, 1.0]), ["q"], "y"),
            "effect 1 is not positive",
        ),
        (Step::draw(real(&[2], [1.5, -0.5]), "y"), "not a probability"),
        (Step::draw(real(&[2], [0.5, 0.499]), "y"), "raise `tolerance`"),
        (Step::reset(["q", "r", "q"]), "`q` is named twice"),
        (Step::reset(["q"]).select(["y"]), "has none"),
        (Step::measure(["q"], "y@1"), "cannot be a name"),
    ] {
        let message = refusal([step]);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn selected_states_are_padded_to_one_rank() {
    let states = real(&[2, 2, 2], [0.5, 0.5, 0.5, 0.5, 0.36, 0.0, 0.0, 0.64]);
    let model = build([Step::draw(uniform(&[2]), "x"), Step::prepare(states, ["q"]).select(["x"])]).unwrap();
    let Action::Prepare(factor) = action(&model, 1) else { panic!("not a preparation") };
    let half = 0.5f64.sqrt();
    assert_eq!(factor.shape(), [2, 2, 2]);
    for (found, expected) in factor.entries().iter().zip([half, 0.0, half, 0.0, 0.0, 0.6, 0.8, 0.0]) {
        assert!((found - expected).norm() < 1e-15);
    }
}

#[test]
fn a_reused_tensor_has_one_normal_form() {
    let effects = real(&[2, 2, 2], [0.9, 0.0, 0.0, 0.2, 0.1, 0.0, 0.0, 0.8]);
    let model = build([(); 2].map(|()| Step::povm(effects.clone(), ["q"], "y"))).unwrap();
    let [Action::Kraus { operators: first, .. }, Action::Kraus { operators: second, .. }] =
        [0, 1].map(|at| action(&model, at))
    else {
        panic!("not instruments")
    };
    assert_eq!((first.storage_id(), first.shape()), (second.storage_id(), &[2, 1, 2, 2][..]));
}

#[test]
fn sizes_past_the_limits_are_refused() {
    let nested = |depth, count| (0..depth).fold(Step::reset(["q"]), |step, _| Step::repeat(count, [step]));
    assert!(build([nested(MOST_NESTED_REPEATS, 2)]).is_ok());
    for step in [nested(MOST_NESTED_REPEATS + 1, 1), nested(100_000, 1), nested(5, 1 << 20)] {
        assert_eq!(build([step]).unwrap_err().kind(), ErrorKind::TooLarge);
    }
    let wide = Model::builder().wire("a", usize::MAX).wire("b", 2).step(Step::measure(["a", "b"], "y"));
    assert_eq!(wide.build().unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn factors_must_agree_with_their_variables() {
    let with = |factor| Model::builder().variable("a", 2).step(Step::draw(uniform(&[3]), "y")).factor(factor).build();
    assert!(with(Factor::table(uniform(&[2, 3, 2]), ["a", "y", "a"]).conjugate()).is_ok());
    assert_eq!(with(Factor::table(uniform(&[3, 2]), ["a", "y"])).unwrap_err().kind(), ErrorKind::Shape);
    assert_eq!(with(Factor::parity(["a", "y"])).unwrap_err().place(), Some("factor 1 (parity)"));
    assert!(Model::builder().variable("y", 3).step(Step::draw(uniform(&[3]), "y")).build().is_err());
}
