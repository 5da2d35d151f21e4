//! The information rate of a quantum channel with memory, from one long sampled transmission.
//!
//! Each bit is sent as a qubit's basis state. On its way the qubit is turned by a memory qubit, which is itself driven
//! and so makes the errors come in bursts. For long sequences, I(X;Y)/n tends to (log p(x,y) − log p(x) − log p(y))/n.
//!
//! `cargo run --release --example information_rate`

use qfg::{Engine, Evidence, Model, Query, Records, Step, Tensor};

/// `drive` turns the memory between uses; `coupling` is how far an excited memory turns the signal.
fn channel(uses: usize, drive: f64, coupling: f64) -> qfg::Result<Model> {
    let transmission = [
        Step::draw(Tensor::real([2], [0.5, 0.5])?, "x"),
        Step::prepare(Tensor::builtin("I")?, ["signal"]).select(["x"]),
        Step::unitary(Tensor::builtin(&format!("rx({drive})"))?, ["memory"]),
        Step::unitary(Tensor::builtin(&format!("crx({coupling})"))?, ["memory", "signal"]),
        Step::measure(["signal"], "y"),
    ];
    Model::builder().wire("memory", 2).wire("signal", 2).step(Step::repeat(uses, transmission)).build()
}

/// In bits per use, with uniform inputs.
pub fn information_rate(uses: usize, drive: f64, coupling: f64) -> qfg::Result<f64> {
    let (model, engine) = (channel(uses, drive, coupling)?, Engine::new());
    let transmission = engine.run(&model, &Query::samples(["x@*", "y@*"], 1, 1), &Evidence::new())?.value;
    let (sent, received) = transmission.values().split_at(uses);
    let log10_probability = |name: &str, values: &[usize]| {
        let record = Evidence::new().record(name, Records::new(values.iter().copied().map(Some)));
        engine.run(&model, &Query::likelihoods(), &record).map(|answer| answer.log10_evidence)
    };
    let log10_ratio =
        transmission.log10_probabilities()[0] - log10_probability("x", sent)? - log10_probability("y", received)?;
    Ok(log10_ratio * std::f64::consts::LOG2_10 / uses as f64)
}

/// Prints the rate for memories of several speeds.
pub fn main() -> qfg::Result<()> {
    println!("drive  bits per use");
    for drive in [0.1, 0.3, 0.6, 1.0, 1.5] {
        println!("{drive:<5}  {:.3}", information_rate(50_000, drive, 2.0)?);
    }
    Ok(())
}
