//! Checkpoints that released versions wrote must keep resuming. Never rewrite the files in `tests/data`: add new ones.

use std::path::Path;
use std::sync::mpsc;

use qfg::{Checkpoint, Engine, Evidence, Factor, Model, Query, Records, Tensor};

use crate::support::{assert_close, cpu};

fn sliced(engine: Engine) -> qfg::Result<Vec<f64>> {
    let pairs = (0..10u32).flat_map(|second| (0..second).map(move |first| (first, second)));
    let coupling = |(first, second): (u32, u32)| {
        let table =
            Tensor::real([2, 2], [1.0, 0.5 + f64::from(first) / 8.0, 0.25 + f64::from(second) / 8.0, 0.75]).unwrap();
        Factor::table(table, [format!("x{first}"), format!("x{second}")])
    };
    let builder = (0..10).fold(Model::builder(), |builder, at| builder.variable(format!("x{at}"), 2));
    let model = pairs.map(coupling).fold(builder, qfg::ModelBuilder::factor).build()?;
    engine.memory(4000).run(&model, &Query::likelihoods(), &Evidence::new().given("x0", 1)).map(|answer| answer.value)
}

const MONITORED: &str = r#"
    wires = { q = 2 }
    steps = [{ repeat = 200, steps = [
        { evolve = "X", time = 0.25, jumps = [[[0, 0.5], [0, 0]]], on = ["q"] },
        { instrument = [[[0.6, 0], [0, 0.8]], [[0.8, 0], [0, 0.6]]], on = ["q"], to = "y" },
    ] }]"#;

fn record() -> Evidence {
    Evidence::new().record("y", Records::new((0..200).map(|at| (at % 5 > 0).then_some(at % 3 / 2))))
}

fn followed(engine: Engine) -> qfg::Result<Vec<f64>> {
    engine
        .run(
            &Model::from_toml(MONITORED)?,
            &Query::expectation_after_each_pass(Tensor::builtin("Z")?, ["q"]),
            &record(),
        )
        .map(|answer| answer.value)
}

fn smoothed(engine: Engine) -> qfg::Result<Vec<f64>> {
    let marginals = engine.memory(4000).run(&Model::from_toml(MONITORED)?, &Query::marginals(["y"]), &record())?.value;
    Ok(marginals.distributions().flatten().copied().collect())
}

#[test]
fn checkpoints_of_version_1_resume() {
    let jobs = [("sliced", sliced as fn(_) -> _), ("followed", followed), ("smoothed", smoothed)];
    for (name, job) in jobs {
        let (folder, (sender, fractions)) = (tempfile::tempdir().unwrap(), mpsc::channel());
        let (stored, copy) =
            (Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/data/{name}-1.qfg")), folder.path().join(name));
        std::fs::copy(stored, &copy).unwrap();
        let resumed =
            job(cpu().checkpoint(Checkpoint::new(copy)).on_progress(move |fraction| sender.send(fraction).unwrap()));
        assert_close(&resumed.unwrap(), &job(cpu()).unwrap(), 1e-11, name);
        assert!(fractions.try_recv().unwrap() > 0.5, "{name} started anew");
    }
}
