//! Quasi-probabilities give a small probability only as a difference of large ones. An answer that this spoils must
//! come with a note, or be refused for its precision.

use qfg::{Answer, Distribution, ErrorKind, Evidence, Model, Picture, Precision, Query, Records, Result, Step, Tensor};

use crate::random_model::RandomModel;
use crate::support::{assert_close, builtin, cpu};

#[track_caller]
fn assert_right_or_flagged(answer: Result<Answer<Distribution>>, wanted: &[f64], tolerance: f64) {
    match answer {
        Ok(answer) if answer.notes.is_empty() => {
            assert_close(&answer.value.probabilities, wanted, tolerance, "no note")
        }
        Ok(_) => {}
        Err(error) => assert_eq!(error.kind(), ErrorKind::Range, "{error}"),
    }
}

/// Two couplings undo each other but for a small angle, which alone can flip `q`.
#[test]
fn rare_evidence_in_single_precision() {
    for angle in [0.02, 0.014, 0.006] {
        let model = Model::builder()
            .wire("q", 2)
            .wire("r", 2)
            .step(Step::unitary(builtin("ry(1)"), ["q"]))
            .step(Step::unitary(builtin("ry(0.7)"), ["r"]))
            .step(Step::unitary(builtin("rxx(0.9)"), ["q", "r"]))
            .step(Step::unitary(builtin(&format!("rxx({angle} - 0.9)")), ["q", "r"]))
            .step(Step::unitary(builtin("ry(-1)"), ["q"]))
            .step(Step::measure(["q"], "y"))
            .step(Step::unitary(builtin("rx(0.3)"), ["r"]))
            .step(Step::measure(["r"], "z"))
            .build()
            .unwrap();
        let zero = (1.0 - 0.7f64.cos() * 0.3f64.cos()) / 2.0;
        for picture in [Picture::Auto, Picture::Wigner] {
            let engine = cpu().precision(Precision::F32).picture(picture);
            let answer = engine.run(&model, &Query::probabilities(["z"]), &Evidence::new().given("y", 1));
            assert_right_or_flagged(answer, &[zero, 1.0 - zero], 5e-5);
        }
    }
}

/// Level 2 is empty. In phase space that takes a sum that cancels, and the record favours what rounding leaves of it.
#[test]
fn a_record_that_favours_an_empty_level() {
    let (sin, cos) = 0.5f64.sin_cos();
    let turn = Step::unitary(Tensor::real([3, 3], [cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0]).unwrap(), ["q"]);
    let effects = [[0.7, 0.7, 0.1], [0.3, 0.3, 0.9]].map(|[a, b, c]| [a, 0.0, 0.0, 0.0, b, 0.0, 0.0, 0.0, c]);
    let watch = Step::povm(Tensor::real([2, 3, 3], effects.concat()).unwrap(), ["q"], "y");
    for (precision, passes, tolerance) in
        [(Precision::F32, 10, 5e-5), (Precision::F64, 26, 1e-10), (Precision::F64, 40, 1e-10)]
    {
        let steps = [
            turn.clone(),
            turn.clone(),
            Step::repeat(passes, [turn.clone(), watch.clone()]),
            Step::measure(["q"], "z"),
        ];
        let model = Model::builder().wire("q", 3).steps(steps).build().unwrap();
        let record = Evidence::new().record("y", Records::new(vec![Some(1); passes]));
        let zero = (0.5 * (passes + 2) as f64).cos().powi(2);
        for picture in [Picture::Auto, Picture::Wigner] {
            let answer = cpu().precision(precision).picture(picture).run(&model, &Query::probabilities(["z"]), &record);
            assert_right_or_flagged(answer, &[zero, 1.0 - zero, 0.0], tolerance);
        }
    }
}

#[test]
fn a_random_model_with_rare_evidence() {
    let random = RandomModel::new(&mut fastrand::Rng::with_seed(3521));
    let evidence = Evidence::new().given("y6@0", 0).given("y6@1", 0);
    let query = Query::state(["w0"]);
    let wanted = cpu().run(&random.model, &query, &evidence).unwrap();
    match cpu().precision(Precision::F32).picture(Picture::Wigner).run(&random.model, &query, &evidence) {
        Ok(answer) if answer.notes.is_empty() => {
            assert_close(answer.value.entries(), wanted.value.entries(), 5e-5, "the state");
            assert_close(&[answer.log10_evidence], &[wanted.log10_evidence], 1e-5, "the evidence");
        }
        Ok(_) => {}
        Err(error) => assert_eq!(error.kind(), ErrorKind::Range, "{error}"),
    }
}
