//! The example programs.

#[path = "../../examples/information_rate.rs"]
#[expect(dead_code, reason = "its main only prints what is tested here")]
mod information_rate;
#[path = "../../examples/quantum_jumps.rs"]
#[expect(dead_code, reason = "its main only prints what is tested here")]
mod quantum_jumps;

#[test]
fn smoothing_recovers_quantum_jumps_better_than_filtering() {
    let rates = quantum_jumps::error_rates(1).unwrap();
    assert!((rates.detector - 0.25).abs() < 0.04);
    assert!(
        rates.filtering < 0.5 * rates.detector && rates.smoothing < 0.6 * rates.filtering,
        "{} {}",
        rates.filtering,
        rates.smoothing
    );
}

#[test]
fn information_rates_meet_their_closed_forms() {
    use std::f64::consts::PI;
    let rate = |drive, coupling| information_rate::information_rate(10_000, drive, coupling).unwrap();
    let entropy = |p: f64| -p * p.log2() - (1.0 - p) * (1.0 - p).log2();
    assert!((rate(0.7, 0.0) - 1.0).abs() < 1e-9);
    // At full coupling an error shows the memory's level, which then flips with probability sin²(drive/2).
    assert!((rate(0.7, PI) - (1.0 - entropy(0.35f64.sin().powi(2)))).abs() < 0.03);
    // A memory that flips every time makes every other use a binary symmetric channel.
    assert!((rate(PI, 1.0) - (1.0 - 0.5 * entropy(0.5f64.sin().powi(2)))).abs() < 0.03);
}
