//! Quantum jumps of a monitored qubit: knowing the later readings too, smoothing finds the hidden level more often
//! than filtering does.
//!
//! `cargo run --release --example quantum_jumps`

use qfg::{Engine, Evidence, Model, Query, Records};

/// The share of moments at which each method names the wrong level.
pub struct ErrorRates {
    /// Believing each reading.
    pub detector: f64,
    /// From the readings so far.
    pub filtering: f64,
    /// From all the readings.
    pub smoothing: f64,
}

/// Simulates one run, and recovers its levels from its readings.
pub fn error_rates(seed: u64) -> qfg::Result<ErrorRates> {
    let (model, engine) = (Model::from_toml(include_str!("quantum_jumps.toml"))?, Engine::new());
    let run = engine.run(&model, &Query::samples(["z@*", "y@*"], 1, seed), &Evidence::new())?.value;
    let (levels, readings) = run.values().split_at(run.values().len() / 2);

    let (mut filter, mut filtered) = (engine.filter(&model, ["y"], ["q"])?, Vec::new());
    for &reading in readings {
        filter.observe(&[Some(reading)])?;
        filtered.push(usize::from(filter.state()?.value.entries()[3].re > 0.5));
    }

    let record = Evidence::new().record("y", Records::new(readings.iter().copied().map(Some)));
    let marginals = engine.run(&model, &Query::marginals(["z"]), &record)?.value;
    let smoothed: Vec<usize> = marginals.distributions().map(|level| usize::from(level[1] > 0.5)).collect();

    let rate = |guesses: &[usize]| {
        guesses.iter().zip(levels).filter(|(guess, level)| guess != level).count() as f64 / levels.len() as f64
    };
    Ok(ErrorRates { detector: rate(readings), filtering: rate(&filtered), smoothing: rate(&smoothed) })
}

/// Prints the error rates.
pub fn main() -> qfg::Result<()> {
    let ErrorRates { detector, filtering, smoothing } = error_rates(1)?;
    println!("wrong levels: detector {detector:.3}, filtering {filtering:.3}, smoothing {smoothing:.3}");
    Ok(())
}
